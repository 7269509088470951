"""Feeds recorded messages to the localiser that the node uses."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from time import thread_time
from typing import Any

from robust_filter_ros.errors import InputError
from robust_filter_ros.evaluation.tally import Tally
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.numerics.jit import compilation_announced
from robust_filter_ros.outputs import Level, Output, Report, Status

Message = tuple[str, Any, int]  # topic, message, time of receipt in ns
Sink = Callable[[Output], None]
Watch = Callable[[float, Sequence[Status]], None]  # seconds from the first message, and the health

_SECOND = 1_000_000_000
_LONGEST_SILENCE = 600  # s


def replay(
    localizer: Localizer,
    messages: Iterable[Message],
    sinks: Sequence[Sink],
    watch: Watch,
    smooth: bool = False,
) -> dict[str, Any]:
    """Hands each output to every sink, and returns the counts, the timing and the final health.

    `watch` gets the health once in each second of the recording, and at its end.
    With `smooth`, which needs a localiser that records, the sinks get the smoother's outputs.
    """
    tally, count, busy, receipt = Tally(), 0, 0.0, 0
    sinks = [tally.add, *sinks]
    skipped: list[Report] = []
    with compilation_announced():
        localizer.warm_up()
    feed, first, asked = localizer.feed, 0, 0
    for topic, message, receipt in messages:
        if not count:
            first = asked = receipt
        elif not 0 <= receipt - asked < _SECOND:
            # Each second of a silence counts, up to a limit for a clock that leaps.
            due = range(asked + _SECOND, receipt + 1, _SECOND)
            for asked in due[-_LONGEST_SILENCE:] or [receipt]:
                watch((asked - first) / _SECOND, localizer.health(asked))
        began = thread_time()
        output = feed(topic, message, receipt)
        busy += thread_time() - began
        count += 1
        if smooth:
            tally.add(Output(None, [], output.notices))
            for report in output.reports:
                if channels := [channel for channel in report.channels if channel.skipped]:
                    skipped.append(report._replace(channels=channels))
            continue
        for sink in sinks:
            sink(output)
    health = localizer.health(receipt)
    watch((receipt - first) / _SECOND, health)
    if smooth:
        began = thread_time()
        for output in _with_skipped(localizer.smooth(), skipped):
            busy += thread_time() - began
            for sink in sinks:
                sink(output)
            began = thread_time()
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


def _with_skipped(smoothed: Iterable[Output], skipped: list[Report]) -> Iterator[Output]:
    """Puts back, in order of time, the channels that never reached the smoother."""
    waiting = deque(sorted(skipped, key=lambda report: report.stamp))
    for estimate, reports, notices in smoothed:
        if estimate is None and not notices:
            raise InputError("smoothing gave a pose that is not finite; run without --smooth")
        fused = {(report.sensor, report.stamp): report for report in reports}
        while estimate and waiting and waiting[0].stamp <= estimate.stamp:
            report = waiting.popleft()
            if rest := fused.get((report.sensor, report.stamp)):
                judged = {channel.name for channel in rest.channels}
                rest.channels.extend(c for c in report.channels if c.name not in judged)
            else:
                yield Output(None, [report], [])
        yield Output(estimate, reports, [])
    yield Output(None, list(waiting), [])
