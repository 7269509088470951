"""Feeds recorded messages to the localiser that the node uses."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import starmap
from time import thread_time
from typing import Any

from robust_filter_ros.desk.evaluation.health_poll import PATIENCE, HealthPoll, Watch
from robust_filter_ros.desk.evaluation.tally import Tally
from robust_filter_ros.errors import InputError
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.outputs import Level, Output, Report
from robust_filter_ros.support.jit import compilation_announced

Message = tuple[str, Any, int]  # topic, message, time of receipt in ns
Sink = Callable[[Output], None]

_SECOND = 1_000_000_000
_LONGEST_SILENCE = 600  # s
_BATCH = 256  # messages


def replay(
    localizer: Localizer,
    messages: Iterable[Message],
    sinks: Sequence[Sink],
    watch: Watch,
    smooth: bool = False,
    patience: int = PATIENCE,
) -> dict[str, Any]:
    """Hands each output to every sink, and returns the counts, the timing and the final health.

    `watch` gets the health for each second of the recording and at its end, as
    `HealthPoll` says. With `smooth`, which needs a localiser that records, the sinks get the
    smoother's outputs.
    """
    tally, poll = Tally(), HealthPoll(localizer, watch, patience)
    count, busy, first, last = 0, 0.0, 0, 0
    sinks = [tally.add, *sinks]
    skipped: list[Report] = []
    start = None  # the time of the first message, on the clock of the stamps
    with compilation_announced():
        localizer.warm_up()
    # One job at a time for a whole batch keeps that job's code in the processor's cache.
    for ticks, batch in _batches(messages):
        first, last = first if count else batch[0][2], batch[-1][2]
        count += len(batch)
        for tick in ticks:
            poll.tell((tick - first) / _SECOND, tick)
        began = thread_time()
        outputs = list(starmap(localizer.feed, batch))
        busy += thread_time() - began
        if start is None:
            answered = zip((output.estimate for output in outputs), batch)
            start = next((pose.stamp - (m[2] - first) for pose, m in answered if pose), None)
        poll.note([message[0] for message in batch], outputs)
        if smooth:
            for output in outputs:
                tally.add(Output(None, [], output.notices))
                skipped += _skipped(output.reports)
            continue
        for sink in sinks:
            for output in outputs:
                sink(output)
    poll.tell((last - first) / _SECOND, last, afresh=True)
    health = poll.health
    if smooth:
        began = thread_time()
        for output in _with_skipped(localizer.smooth(), skipped):
            busy += thread_time() - began
            for sink in sinks:
                sink(output)
            began = thread_time()
    counts = tally.summary()
    if start is None or not counts["poses"]:
        causes = [f"{s.name}: {s.message}" for s in health if s.level != Level.OK]
        causes = [f"{count} messages gave no pose", *causes, *list(counts["notices"])[:3]]
        raise InputError("; ".join(map(str, causes)))
    return {
        "smoothed": smooth,
        "datum": localizer.datum and [float(value) for value in localizer.datum],
        "datum_yaw": localizer.datum_yaw,
        "start": start / _SECOND,
        "duration": (last - first) / _SECOND,
        "messages": count,
        "microseconds_per_message": 1e6 * busy / count,
        **counts,
        "health": {s.name: {"level": s.level.name, "message": s.message} for s in health},
    }


def _batches(messages: Iterable[Message]) -> Iterator[tuple[Sequence[int], list[Message]]]:
    """Messages of one second, after the times at which the seconds since the last batch ended."""
    ticks: Sequence[int] = ()
    batch: list[Message] = []
    start = None  # of this second
    for message in messages:
        receipt = message[2]
        if start is None:
            start = receipt
        elif not 0 <= receipt - start < _SECOND:
            yield ticks, batch
            # Each second of a silence counts, up to a limit for a clock that leaps.
            ticks = range(start + _SECOND, receipt + 1, _SECOND)[-_LONGEST_SILENCE:] or [receipt]
            start, batch = ticks[-1], []
        elif len(batch) == _BATCH:
            yield ticks, batch
            ticks, batch = (), []
        batch.append(message)
    if batch:
        yield ticks, batch


def _skipped(reports: Iterable[Report]) -> Iterator[Report]:
    """The parts of the reports that never reached the filter."""
    for report in reports:
        if channels := [channel for channel in report.channels if channel.skipped]:
            yield report._replace(channels=channels)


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
