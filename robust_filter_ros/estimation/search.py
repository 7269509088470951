"""Other places where the robot may be, which no step from the estimate would find. Distances are
far from linear, and a sensor that is not screened has no error that could be the estimate's."""

import math

import numpy as np

from robust_filter_ros.estimation.belief import BASE_LADDER, Belief, Model
from robust_filter_ros.estimation.branching.headings import HEADINGS, share_headings
from robust_filter_ros.estimation.branching.rates import STANDING, UNSEEN_TRAVEL
from robust_filter_ros.estimation.gaussian import turn
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.tables import Setup
from robust_filter_ros.models.ladder import FADES, Source
from robust_filter_ros.models.locate import latest_round, locate
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.rotation import triple, wrap
from robust_filter_ros.models.state import CLIMB, HEIGHT, VELOCITY, YAW, correct, correct_each
from robust_filter_ros.support.jit import Array

PERIOD = 500_000_000  # ns between two searches for one source
_MIRROR_CHANCE, _MIRROR_SIGMA = 0.005, 0.5  # at each search; m
_LANDING, _LANDING_TURN = 1.0, 0.1  # m; rad
# An estimate is too vague to linearise about if its sigma is this many times a channel's, and that
# many times that of the place which the channels give by themselves.
_VAGUE, _SHARPER = 30.0, 5.0
_TURNS = np.radians(np.arange(-180, 180, 3))
_UNKNOWN_HEADING, _HINT = 1.5, 0.35  # sigmas in rad
_MISLED = 0.03  # the odds of each other heading, since most compasses are roughly right


def search(now: Snapshot, source: Source, setup: Setup, model: Model, variances: Array) -> None:
    """Adds hypotheses. `variances` are those of a fresh start."""
    belief, record = now.belief, now.records[source.index]
    assert belief
    x, record.searched = belief.x[0].copy(), now.stamp
    if (height := source.mirrored_height(x)) is not None:
        step = {HEIGHT: height - x[HEIGHT], CLIMB: -2 * x[CLIMB]}
        _add(belief, _MIRROR_CHANCE, step, {HEIGHT: _MIRROR_SIGMA})
    insisted, recovery, motion = 1e-9 * (now.stamp - record.agreed), setup.recovery, setup.motion
    ladders = [setup.registry.ladders[c] for c in source.ladders]
    has_own_way = record.recent[-1].point is not None and any(each.rungs > 1 for each in ladders)
    spread = belief.P[0, 0, 0] + belief.P[0, 1, 1]
    is_due = insisted >= recovery.delay
    if has_own_way or not (is_due or spread > _VAGUE**2 * record.recent[-1].noise[0, 0]):
        return
    errors = [e.state for each in ladders for e in each.errors if e.habit == FADES]
    free, known = (
        [0, 1, HEIGHT, *source.free_states],
        belief.P[0].diagonal()[: len(variances)].copy(),
    )
    known[free], known[errors], x[errors] = variances[free], 0.0, 0.0
    fix = locate(latest_round(record.recent), x, known)
    if fix is None or not (is_due or spread > _SHARPER**2 * (fix.P[0, 0] + fix.P[1, 1])):
        return
    reach = motion.max_speed * (1e-9 * (now.stamp - now.supported) + UNSEEN_TRAVEL)
    longest = min(recovery.unreachable_delay, STANDING * 1e-9 * (now.supported - now.started))
    if math.dist(fix.x[:2], x[:2]) > reach and insisted < longest:
        return
    step = {i: fix.x[i] - x[i] for i in free}
    speed = motion.acceleration_noise / 2
    sigmas = dict.fromkeys(free, _LANDING) | {VELOCITY: speed, VELOCITY + 1: speed}
    k = _add(belief, 0.5, step, sigmas | {YAW: _LANDING_TURN})
    belief.x[k, errors] = belief.P[k, errors] = belief.P[k, :, errors] = 0.0
    belief.rungs[k, [BASE_LADDER, *source.ladders]] = 0
    belief.rows["key"][k] = belief.rungs[k] @ model.ladders["code"]


def face(belief: Belief, measurement: Measurement) -> None:
    """If the heading is wholly unknown, the one that fits best leads, and the others stay alive."""
    if belief.P[0, YAW, YAW] < _UNKNOWN_HEADING**2:
        return
    states, turns = np.tile(belief.x[0], (len(_TURNS), 1)), np.zeros((len(_TURNS), YAW + 1))
    turns[:, YAW] = _TURNS
    correct_each(states, turns)
    angle = float(_TURNS[np.square(measurement.linearised(states)[0]).sum(axis=1).argmin()])
    for x, P, row in zip(belief.x, belief.P, belief.rows[: belief.count]):
        turn(x, P, angle, _HINT, triple(belief.whole[0]["pivot"], 0), False)
        row["yaw"] = wrap(row["yaw"] + angle)
    if belief.count + HEADINGS < len(belief.x):
        share_headings(belief, np.r_[1.0, np.full(HEADINGS - 1, _MISLED)], False, False)


def add_stories(belief: Belief, other: Belief, chance: float) -> None:
    """Gives that share of every weight to the likeliest hypotheses of an `other` belief."""
    chosen = np.argsort(-other.weights)[:HEADINGS]
    added = slice(belief.count, belief.count + len(chosen))
    belief.weights[:] *= 1 - chance
    for array, others in zip(belief[:4], other):
        array[added] = others[chosen]
    belief.rows["weight"][added] *= chance
    belief.whole["count"] = added.stop


def _add(belief: Belief, chance: float, step: dict[int, float], sigmas: dict[int, float]) -> int:
    """Gives that share of every weight to a copy of the leader, moved and widened."""
    k, delta = belief.count, np.zeros(belief.P.shape[1])
    for array in belief[:4]:
        array[k] = array[0]
    belief.weights[:] *= 1 - chance
    belief.rows["weight"][k], belief.whole["count"] = chance, k + 1
    delta[list(step)] = list(step.values())
    correct(belief.x[k], delta)
    belief.P[k, list(sigmas), list(sigmas)] += np.square(list(sigmas.values()))
    return k
