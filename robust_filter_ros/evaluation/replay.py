"""Feeds recorded messages to the localiser that the node uses."""

from collections.abc import Callable, Iterable, Sequence
from time import perf_counter
from typing import Any

from robust_filter_ros.errors import InputError
from robust_filter_ros.evaluation.tally import Tally
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.outputs import Level, Output

Message = tuple[str, Any, int]  # topic, message, time of receipt in ns
Sink = Callable[[Output], None]


def replay(
    localizer: Localizer, messages: Iterable[Message], sinks: Sequence[Sink], smooth: bool = False
) -> dict[str, Any]:
    """Hands each output to every sink, and returns the counts, the timing and the final health.

    With `smooth`, which needs a localiser that records, the sinks get the smoother's outputs.
    """
    tally, count, busy, receipt = Tally(), 0, 0.0, 0
    sinks = [tally.add, *sinks]
    localizer.warm_up()
    for topic, message, receipt in messages:
        began = perf_counter()
        output = localizer.feed(topic, message, receipt)
        busy += perf_counter() - began
        count += 1
        if smooth:
            tally.add(Output(None, [], output.notices))
            continue
        for sink in sinks:
            sink(output)
    health = localizer.health(receipt)
    if smooth:
        began = perf_counter()
        for output in localizer.smooth():
            busy += perf_counter() - began
            for sink in sinks:
                sink(output)
            began = perf_counter()
    counts = tally.summary()
    if not counts["poses"]:
        causes = [f"{s.name}: {s.message}" for s in health if s.level != Level.OK]
        causes = [f"{count} messages gave no pose", *causes, *list(counts["notices"])[:3]]
        raise InputError("; ".join(causes))
    return {
        "smoothed": smooth,
        "datum": localizer.datum and [float(value) for value in localizer.datum],
        "messages": count,
        "microseconds_per_message": 1e6 * busy / count,
        **counts,
        "health": {s.name: {"level": s.level.name, "message": s.message} for s in health},
    }
