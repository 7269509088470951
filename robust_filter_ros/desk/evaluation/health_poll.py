"""When a replay asks for the health, which costs as much as several messages."""

from collections.abc import Callable, Iterable, Sequence

from robust_filter_ros.localizer import Localizer
from robust_filter_ros.outputs import DISTRUSTED, Output, Status

Watch = Callable[[float, Sequence[Status]], None]  # seconds from the first message, and the health

PATIENCE = 5  # s for which good health is taken to last, while nothing speaks against it


class HealthPoll:
    """Gives `watch` the health for each second. Good health is repeated, for up to `patience`
    seconds, as long as every topic is heard and every channel is trusted.
    """

    def __init__(self, localizer: Localizer, watch: Watch, patience: int) -> None:
        self._localizer, self._watch, self._patience = localizer, watch, patience
        self._heard: set[str] = set()  # in this second
        self._repeats_left = 0
        self.health: Sequence[Status] = ()

    def note(self, topics: Iterable[str], outputs: Iterable[Output]) -> None:
        """Takes the topics of some messages, and what became of those."""
        if self._repeats_left:
            self._heard.update(topics)
            if _is_eventful(outputs):
                self._repeats_left = 0

    def tell(self, seconds: float, now: int, afresh: bool = False) -> None:
        """Ends a second. `now` is on the clock of the receipt times."""
        afresh = afresh or not self._repeats_left or len(self._heard) < len(self._localizer.topics)
        self._heard.clear()
        if afresh:
            self.health = self._localizer.health(now)
            is_good = self.health[-1].values["trusted"] and not any(s.level for s in self.health)
            self._repeats_left = self._patience - 1 if is_good else 0
        else:
            self._repeats_left -= 1
        self._watch(seconds, self.health)


def _is_eventful(outputs: Iterable[Output]) -> bool:
    for output in outputs:
        if output.notices:
            return True
        for report in output.reports:
            for channel in report.channels:
                if channel.outlier > DISTRUSTED or channel.skipped:
                    return True
    return False
