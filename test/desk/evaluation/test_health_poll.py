"""A replay asks for the health only when it may have changed, yet accounts for every second."""

import numpy as np
import pytest

from robust_filter_ros.desk.evaluation.replay import replay
from robust_filter_ros.findings import UNUSABLE
from robust_filter_ros.outputs import Channel, Estimate, Level, Output, Report, Status

SECOND = 10**9
POSE = Estimate(0, np.zeros(7), None, None, None)
CALM = Output(POSE, [Report(0, "gps", [Channel("x", 0.1)])], [])


class Scripted:
    """A localiser whose messages are their own outputs, and that warns in the given seconds."""

    datum = datum_yaw = None

    def __init__(self, unwell=()):
        self.topics, self.unwell, self.asked = {"/a": [], "/b": []}, unwell, []

    def warm_up(self):
        pass

    def feed(self, topic, message, receipt):
        return message

    def health(self, now):
        self.asked.append(now / SECOND)
        level = Level.WARN if now / SECOND in self.unwell else Level.OK
        return [Status("gps", level, "", {"trusted": True})]


def drive(event=CALM, silent=()):
    """Twenty seconds of two topics, with `event` in the second that ends at 8."""
    for k in range(40):
        topic = "/b" if k % 2 else "/a"
        if (topic, k // 2) not in silent:
            yield topic, event if k == 15 else CALM, k * SECOND // 2


def watched(localizer, messages, **options):
    levels = []
    replay(localizer, messages, [], lambda t, h: levels.append((t, h[0].level)), **options)
    return levels


def test_good_health_is_repeated_for_a_few_seconds():
    localizer = Scripted()
    assert [t for t, _ in watched(localizer, drive())] == [*range(1, 20), 19.5]
    assert localizer.asked == [1, 6, 11, 16, 19.5]


@pytest.mark.parametrize(
    "trouble",
    [
        {"event": Output(POSE, [Report(0, "gps", [Channel("x", 0.9)])], [])},
        {
            "event": Output(
                POSE, [Report(0, "gps", [Channel("x", 0.0, skipped=UNUSABLE(reason="late"))])], []
            )
        },
        {"event": Output(POSE, [], [UNUSABLE(reason="reset: the clock jumped back")])},
        {"silent": [("/b", 7)]},
        {"silent": [(topic, second) for topic in ("/a", "/b") for second in (7, 8, 9)]},
    ],
)
def test_a_short_fault_is_followed_from_its_first_sign(trouble):
    levels = watched(Scripted(unwell=(8, 9)), drive(**trouble))
    assert [t for t, level in levels if level] == [8, 9]


def test_a_fault_without_a_sign_is_found_late_unless_there_is_no_patience():
    unwell = range(8, 14)
    assert [t for t, level in watched(Scripted(unwell), drive()) if level] == [11, 12, 13]
    assert [t for t, level in watched(Scripted(unwell), drive(), patience=1) if level] == [*unwell]


def test_a_crowded_second_reaches_the_sinks_whole_and_in_order():
    outputs, heard = [CALM._replace(estimate=POSE._replace(stamp=k)) for k in range(1000)], []
    messages = [("/a", output, k) for k, output in enumerate(outputs)]
    counts = replay(
        Scripted(), messages, [lambda o: heard.append(o.estimate.stamp)], lambda *_: None
    )
    assert heard == [*range(1000)] and counts["messages"] == 1000
