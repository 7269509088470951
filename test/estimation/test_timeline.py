"""Putting late events in their place, with a step that only lists what it is given."""

import numpy as np
import pytest

from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.timeline import Timeline

MILLISECOND = 1_000_000


def listing(now, event):
    now.candidates += (event,)
    return len(now.candidates)


@pytest.mark.parametrize("late_share", [0.002, 0.05, 1.0])
@pytest.mark.parametrize("period", [1, 100], ids=lambda period: f"{period} ms")
def test_any_order_within_the_window_gives_the_same_state(late_share, period):
    rng, stamps = np.random.default_rng(0), range(0, 1000 * period, period)
    delays = rng.uniform(0, 60 * period, 1000) * (rng.random(1000) < late_share)
    timeline = Timeline(Snapshot([]), listing, 60 * period * MILLISECOND)
    for stamp in np.array(stamps)[np.argsort(stamps + delays)].tolist():
        key = (stamp * MILLISECOND,)
        assert key[0] > timeline.sealed and key not in timeline
        if key > timeline.newest:
            place = timeline.append(key, stamp)
        else:
            (place,) = timeline.rewrite((), [(key, stamp)])
        assert timeline.state.candidates[place - 1] == stamp
    assert timeline.state.candidates == tuple(stamps)
    assert len(timeline.since(0)) < 250
