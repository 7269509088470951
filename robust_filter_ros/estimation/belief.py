"""What the kernels work on: the belief, which changes; the model, which does not; and the reading
that takes the belief one step further."""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.models.channels import NO_LADDER
from robust_filter_ros.models.ladder import MOST_RUNGS
from robust_filter_ros.support.in_place import copy_gaussian
from robust_filter_ros.support.jit import Array, lean, routine, subroutine

CAPACITY = 20  # hypotheses that are kept from one step to the next
ROOM = 48  # and that there may be within a step
BASE_LADDER = 0
OUTAGE = 5.0  # s of silence

HYPOTHESIS = np.dtype(
    [
        ("weight", float),  # its probability
        ("key", np.int64),  # the same for hypotheses that have the same rungs
        ("yaw", float),
        ("since", float),  # since when it has held an error of place
        ("felt", np.int64),  # which of speed and turning it has from an IMU
        ("is_parked", np.int64),
        ("explains", np.int64),  # whether it was just made, and explains the measurement
        ("champion", np.int64),  # of which ladder it is one, or NO_LADDER; see `sudden`
        ("has_led", np.int64),  # whether it goes on from the last step's leader
    ]
)
# What is known of one ladder under every hypothesis. Times are in seconds from the start.
PART = np.dtype(
    [
        ("sizes", float, (MOST_RUNGS,)),  # of the error on each rung
        ("heard", float),  # when a measurement last showed it
        ("crowding", float),  # how many of its readings come within its `echo`
        ("outage", float),  # how long its last silence was,
        ("resumed", float),  # when that ended or its stated sigma changed greatly,
        ("is_sharper", np.int64),  # and whether that sigma fell
        ("dealt", float),  # when its sudden transitions were last dealt out
        ("fault", float),  # the probability that its error is plainly beyond the stated
    ]
)
WHOLE = np.dtype(
    [
        ("count", np.int64),  # of hypotheses
        ("time", float),
        ("dealt", float),  # when the gradual transitions were last dealt out
        ("constrained", float),  # when the platform's constraints were last applied
        ("under_way", float),  # s for which the platform has moved,
        ("driven", float),  # and has done so within its `max_speed`
        ("is_stale", np.int64),  # whether this step's measurement is left out as a repeat
        ("pivot", float, (3,)),  # the antenna that last gave a position, on the base
        ("shift", float, (4,)),  # from the leader to the published x, y, z and yaw
        ("lead", float),  # s by which the published pose is ahead of the state
        ("clock", np.int64),  # the state of the latency that `lead` only undoes; else ZERO
    ]
)


class Belief(NamedTuple):
    """A sum of Gaussians. The first four arrays have a row for each hypothesis, and the first row
    leads. The kernels alter them in place. They count hypotheses by k, and ladders by c."""

    x: Array
    P: Array
    rungs: np.ndarray  # one on each ladder
    rows: np.ndarray  # HYPOTHESIS
    parts: np.ndarray  # PART, for each ladder
    whole: np.ndarray  # one WHOLE
    spread: Array  # the published covariances of pose and twist

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.whole.item(0)[0]

    @property
    def weights(self) -> Array:
        return self.rows["weight"][: self.count]

    def copy(self) -> "Belief":
        """Without the spare rows."""
        count = self.count
        return Belief(*(_copied(a[:count]) for a in self[:4]), *map(_copied, self[4:]))

    def with_room(self) -> "Belief":
        """With the spare rows, and one through which two can be swapped."""
        grown = [np.empty((ROOM + 1, *used.shape[1:]), used.dtype) for used in self[:4]]
        for new, used in zip(grown, self):
            new[: len(used)] = used
        return Belief._make((*grown, *self[4:]))


def _copied(array: np.ndarray) -> np.ndarray:
    """NumPy copies records field by field, which is several times slower than as plain words."""
    return array.view(np.int64).copy().view(array.dtype) if array.dtype.names else array.copy()


class Model(NamedTuple):
    """A robot's settings and ladders as arrays; `tables.py` makes them."""

    priors: np.ndarray
    robot: np.ndarray
    motion: Array
    nuisances: Array
    whites: Array
    ladders: np.ndarray
    errors: np.ndarray
    transitions: np.ndarray


class Reading(NamedTuple):
    """The circumstances of one step. All are floats, so that a drive's are one array."""

    time: float  # s from the start
    gap: float = 0.0  # since this source last spoke
    age: float = 0.0  # of a mean
    placing: float = 0.0  # how many channels, from the first, say where the robot is
    felt: float = 0.0  # which of speed and turning an IMU gives,
    steered: float = 0.0  # which the wheels gave until now,
    steers: float = 0.0  # and which this measurement gives
    loosening: float = 0.0  # s of change of speed and turn that the next arc is owed
    overrun: float = 0.0  # s by which the arcs may run ahead
    is_still: float = 0.0  # according to the wheels
    is_placed: float = 0.0  # whether a position has just been heard
    has_baseline: float = 0.0  # whether two antennas show the heading
    was_stale: float = 0.0  # whether this source's last measurement was left out as a repeat
    is_repeat: float = 0.0  # the rest are the source's `Cues`
    is_flat: float = -1.0
    usually_flat: float = 0.0
    speed_step: float = 0.0
    turn_step: float = 0.0


class Seen(NamedTuple):
    """One measurement under each hypothesis, and what the filter answers."""

    e: Array
    H: Array
    C: Array  # H P
    U: Array  # H P Hᵀ
    R: Array
    w: Array  # the correction is x += Cᵀ w; for a Kalman filter, w = M e
    M: Array  # and P −= Cᵀ M C; for a Kalman filter, M = (U + R)⁻¹
    outlier: Array
    density: Array  # its logarithm


@routine
def unseen(m: int, n: int) -> Seen:
    """Room for m channels and n states."""
    lines, wide, square = (
        np.empty((3, ROOM, m)),
        np.empty((2, ROOM, m, n)),
        np.empty((3, ROOM, m, m)),
    )
    density = np.zeros(ROOM)
    return Seen(
        lines[0], wide[0], wide[1], square[0], square[1], lines[1], square[2], lines[2], density
    )


@lean
def copy_row(x: Array, P: Array, rungs: np.ndarray, rows: np.ndarray, source: int, to: int) -> None:
    copy_gaussian(x, P, source, to)
    for ladder in range(rungs.shape[1]):
        rungs[to, ladder] = rungs[source, ladder]
    rows[to] = rows[source]


@subroutine
def key_with(belief: Belief, model: Model, k: int, c: int, rung: int) -> int:
    """The key that hypothesis k would have on that rung of ladder c."""
    return belief.rows[k]["key"] + (rung - belief.rungs[k, c]) * model.ladders[c]["code"]


@subroutine
def set_rung(belief: Belief, model: Model, k: int, c: int, rung: int) -> None:
    belief.rows[k]["key"] = key_with(belief, model, k, c, rung)
    belief.rungs[k, c] = rung


@subroutine
def offspring(belief: Belief, model: Model, k: int, c: int, rung: int, weight: float) -> int:
    """Appends a copy of hypothesis k on that rung of ladder c, and returns its row."""
    child = belief.whole[0]["count"]
    copy_row(belief.x, belief.P, belief.rungs, belief.rows, k, child)
    set_rung(belief, model, child, c, rung)
    belief.rows[child]["weight"], belief.whole[0]["count"] = weight, child + 1
    belief.rows[child]["champion"] = NO_LADDER
    return child


@subroutine
def wanders_like(rung: int, top: int) -> int:
    """The rung that an error wanders like. For a held one, the lowest or an upper one."""
    return rung if rung < top else (rung - top) * ((top + 1) // 2)


@lean
def size_rungs(sizes: Array, ladder: np.void, lowest: float) -> None:
    """Spaces the rungs evenly in the logarithm. A held error wanders as `wanders_like` says."""
    top = ladder["rungs"]
    ratio = math.pow(
        max(ladder["highest"] / lowest, 10.0) if ladder["highest"] else 300.0, 1 / max(top - 1, 1)
    )
    for rung in range(top):
        sizes[rung] = lowest * ratio**rung
    sizes[top], sizes[top + 1] = lowest * ladder["creep"], sizes[wanders_like(top + 1, top)]
