"""Deals out each hypothesis's probability among the transitions that it can take.

Every transition is scored in measurement space, which is cheap, and only the best become
hypotheses. The parent is debited for them all.
"""

import math

import numpy as np

from robust_filter_ros.estimation.bank import ROOM, copy_row, log_sum
from robust_filter_ros.estimation.likelihood import log_density
from robust_filter_ros.estimation.projection import MISFIT, SCORE, driving, fit
from robust_filter_ros.estimation.propagation import propagate, rest, stand
from robust_filter_ros.estimation.reduction import FLOOR
from robust_filter_ros.estimation.tables import GRADUAL, SUDDEN, condition
from robust_filter_ros.models.faults import SPEED
from robust_filter_ros.models.rotation import Triple, compose, place, rotate, triple
from robust_filter_ros.models.state import ATTITUDE, MOVING, POSITION, VELOCITY, YAW
from robust_filter_ros.support.jit import Array, kernel, subroutine

_SURPRISED = 2.0  # the misfit from which a transition that only widens may fit better
_BETTER = 1.0  # log-odds by which it must then do so
_NEGLIGIBLE = 3.5  # log-odds below a like hypothesis at which a new one adds nothing
_COARSEST = 2.0  # the scale beyond which a source fails no more often
# The columns of a candidate.
_PARENT, _TRANSITION, _CHANCE, _POSTERIOR, _IS_EARLY, _SCORE, _EXPLAINS = range(7)


@kernel
def branch(
    x: Array,
    P: Array,
    held: np.ndarray,
    rows: np.ndarray,
    sources: np.ndarray,
    offered: np.ndarray,
    modes: np.ndarray,
    transitions: np.ndarray,
    origins: np.ndarray,
    resets: np.ndarray,
    priors: np.ndarray,
    source: int,
    stamp: int,
    gap: float,
    upheaval: float,
    noise: Array,
    kinds: np.ndarray,
    joint: int,
    novelty: float,
    cue: Array,
    e: Array,
    H: Array,
    cross: Array,
    U: Array,
    own: Array,
    fits: Array,
    made: int,
    pivot: Array,
) -> int:
    """Appends the hypotheses that a measurement of `source` calls for, and returns how many there
    are then. `made` transitions have been taken before."""
    (count, m), total = e.shape, -math.inf
    posteriors, leaving = np.empty(count), np.zeros(count)
    for k in range(count):
        posteriors[k] = rows[k]["weight"] + novelty * fits[k, SCORE] + cue_of(held, k, cue)
        total = log_sum(total, posteriors[k])
    candidates, found = np.empty((4 * ROOM, _EXPLAINS + 1)), 0
    work, residual, S = np.empty((m + 1, m)), np.empty(m), np.empty((m, m))
    hopeless = total - FLOOR - _peak(noise, priors) if novelty == 1 else -math.inf
    for t in range(len(transitions)):
        transition = transitions[t]
        exposure, is_due = _exposure(transition, offered, t, sources, source, stamp, gap, upheaval)
        if not exposure > 0:
            continue
        chain, hazard = transition["chain"], _rate(transition, sources) * exposure
        is_on_clock = is_due and transition["onset"] == GRADUAL
        is_free = is_on_clock or (is_due and transition["narrows"] > 0)
        for k in range(count):
            is_driven = rows[k]["felt"] | rows[k]["steered"] > 0
            if not origins[t, held[k, chain]] or transition["barred"] == is_driven:
                continue
            leaving[k] += hazard * is_due
            is_tried = is_free or fits[k, MISFIT] > _SURPRISED
            is_tried = is_tried and rows[k]["weight"] + math.log(hazard) > hopeless
            if not is_tried or found == len(candidates):
                continue
            was, score, explains = held[k, chain], math.nan, False
            held[k, chain] = was if transition["to"] < 0 else transition["to"]
            gain = cue_of(held, k, cue) + rows[k]["weight"] - posteriors[k]
            if is_on_clock:
                gain += novelty * fits[k, SCORE]
            else:
                factor, scatter, ignored, _ = condition(held, k, modes, source)
                scatter *= sources[source]["scale"]
                stepping = transition["steps"] * (transition["source"] == source)
                inputs = driving(held, rows, k, sources, modes, source, stamp) & ~stepping
                spread = (factor, scatter, ignored | inputs, stepping, sources[source]["spiky"])
                unit = sources[transition["source"]]["scale"] if transition["is_scaled"] else 1.0
                _reset_view(x[k], P[k], e[k], H[k], cross[k], U[k], transition, resets, unit, work)
                score, misfit = fit(
                    work[m], work, noise, kinds, joint, spread, own, priors, residual, S
                )
                explains = misfit < _SURPRISED and fits[k, MISFIT] > _SURPRISED
                gain += novelty * score + _credit(transition, novelty, score - fits[k, SCORE])
            held[k, chain] = was
            posterior = posteriors[k] + math.log(hazard) + gain
            if (is_free or gain > _BETTER) and posterior > total - FLOOR:
                candidate = candidates[found]
                candidate[_PARENT], candidate[_TRANSITION], candidate[_CHANCE] = k, t, hazard
                candidate[_POSTERIOR], candidate[_IS_EARLY] = posterior, not is_due
                candidate[_SCORE], candidate[_EXPLAINS] = score, explains
                found += 1

    size = count
    for c in _best(candidates[:found], held, posteriors, transitions):
        k, t = int(candidates[c, _PARENT]), int(candidates[c, _TRANSITION])
        chance = candidates[c, _CHANCE]
        if candidates[c, _IS_EARLY]:
            leaving[k] += chance
            offered[t] = min(offered[t] + int(1e9 * chance / _rate(transitions[t], sources)), stamp)
        copy_row(x, P, held, rows, k, size)
        rows[size]["weight"] += math.log(chance)
        score = candidates[c, _SCORE]
        if not math.isnan(score):
            rows[size]["score"], rows[size]["explains"] = score, candidates[c, _EXPLAINS] > 0
            rows[size]["weight"] += _credit(transitions[t], novelty, score - fits[k, SCORE])
        made += 1
        take(
            x,
            P,
            np.empty((0, 0)),
            held,
            rows,
            size,
            sources,
            modes,
            transitions,
            resets,
            t,
            stamp,
            made,
            pivot,
        )
        candidates[c, _CHANCE], size = -size, size + 1
    for c in range(found):  # the transitions compete, so that their chances add up to less than 1
        if candidates[c, _CHANCE] < 0:
            hazard = leaving[int(candidates[c, _PARENT])]
            rows[int(-candidates[c, _CHANCE])]["weight"] += math.log(-math.expm1(-hazard) / hazard)
    for k in range(count):
        rows[k]["weight"] -= leaving[k]
    return size


@subroutine
def _peak(noise: Array, priors: np.ndarray) -> float:
    """The highest log density that any hypothesis could give to a measurement with this noise."""
    density, shortfall = log_density(np.zeros(len(noise)), noise.copy(), len(noise), 1, 0.0, priors)
    return density + shortfall


@subroutine
def _rate(transition: np.void, sources: np.ndarray) -> float:
    power, scale = transition["coarseness"], min(sources[transition["source"]]["scale"], _COARSEST)
    return transition["rate"] * (scale**power if power else 1.0)


@subroutine
def _credit(transition: np.void, novelty: float, gain: float) -> float:
    """What shows a sudden jump of some states is new, however much else of a measurement is old."""
    return (1 - novelty) * gain * (transition["onset"] == SUDDEN and transition["to"] < 0)


@subroutine
def cue_of(held: np.ndarray, k: int, cue: Array) -> float:
    """The log of the chance that hypothesis k gives to a message's cues."""
    total = 0.0
    for chain in range(held.shape[1] if len(cue) else 0):
        total += cue[held[k, chain]]
    return total


@subroutine
def _exposure(
    transition: np.void,
    offered: np.ndarray,
    t: int,
    sources: np.ndarray,
    source: int,
    stamp: int,
    gap: float,
    upheaval: float,
) -> tuple[float, bool]:
    """For how many seconds a transition is to be offered now, and whether they are used up. A
    gradual one that is not yet due may still be taken early, to explain a surprise."""
    waited = min(1e-9 * (stamp - offered[t]), transition["longest"])
    if transition["onset"] == SUDDEN and transition["source"] == source:
        offered[t] = stamp
        return waited + upheaval, True
    if transition["onset"] != GRADUAL or stamp >= sources[transition["source"]]["expiry"]:
        return 0.0, False
    if waited < transition["period"]:
        return min(waited, gap), False
    offered[t] = stamp
    return waited, True


@subroutine
def _reset_view(
    x: Array,
    P: Array,
    e: Array,
    H: Array,
    cross: Array,
    U: Array,
    transition: np.void,
    resets: np.ndarray,
    unit: float,
    work: Array,
) -> None:
    """Writes into `work` the U, and below it the e, that a transition would leave."""
    m = len(e)
    for i in range(m):
        work[m, i] = e[i] - H[i, YAW] * transition["turn"]
        for j in range(i + 1):
            work[i, j] = transition["stretch"] ** 2 * U[i, j]
    for r in range(transition["first"], transition["last"]):
        a, is_cleared = resets[r]["state"], resets[r]["is_cleared"]
        variance = (unit * resets[r]["sigma"]) ** 2 + (a == YAW) * transition["turn_sigma"] ** 2
        for i in range(m):
            work[m, i] += H[i, a] * (is_cleared * x[a] - resets[r]["shift"])
            for j in range(i + 1):
                work[i, j] += variance * H[i, a] * H[j, a]
                work[i, j] -= is_cleared * (H[i, a] * cross[j, a] + cross[i, a] * H[j, a])
        for s in range(transition["first"], transition["last"] if is_cleared else 0):
            b = resets[s]["state"]
            for i in range(m if resets[s]["is_cleared"] else 0):
                for j in range(i + 1 if H[i, a] else 0):
                    work[i, j] += H[i, a] * P[a, b] * H[j, b]
    for i in range(m):
        work[i, i] = max(work[i, i], 0.0)


@subroutine
def _best(
    candidates: Array, held: np.ndarray, posteriors: Array, transitions: np.ndarray
) -> np.ndarray:
    """The likeliest candidates that there is room for, less those that add nothing: beside an
    alternative, or beside a hypothesis that already is what a fault's end would make."""
    chosen, size = np.empty(ROOM - len(posteriors), np.int64), 0
    claims, tops = candidates[:, _POSTERIOR].copy(), np.full(len(transitions), -math.inf)
    for _ in range(len(candidates)):
        c = 0
        for other in range(len(claims)):
            c = other if claims[other] > claims[c] else c
        claim, claims[c] = claims[c], -math.inf
        k, transition = int(candidates[c, _PARENT]), transitions[int(candidates[c, _TRANSITION])]
        rival = tops[transition["family"]] = max(tops[transition["family"]], claim)
        for other in range(len(posteriors) if transition["narrows"] else 0):
            is_alike = True
            for chain in range(held.shape[1]):
                mode = transition["to"] if chain == transition["chain"] else held[k, chain]
                is_alike &= held[other, chain] == mode
            rival = max(rival, posteriors[other]) if is_alike else rival
        if claim > rival - _NEGLIGIBLE and size < len(chosen):
            chosen[size], size = c, size + 1
    return chosen[:size]


@kernel
def take(
    x: Array,
    P: Array,
    cross: Array,
    held: np.ndarray,
    rows: np.ndarray,
    k: int,
    sources: np.ndarray,
    modes: np.ndarray,
    transitions: np.ndarray,
    resets: np.ndarray,
    t: int,
    stamp: int,
    history: int,
    pivot: Array,
) -> None:
    """Makes transition t happen to hypothesis k, in place."""
    transition, row = transitions[t], rows[k]
    row["parent"], row["history"], row["transition"] = row["history"], history, t
    row["born"] = row["born"] if transition["keeps_age"] else stamp
    row["relocated"] = history if transition["relocates"] else row["relocated"]
    if transition["to"] >= 0:
        held[k, transition["chain"]] = transition["to"]
    for chain in range(held.shape[1] if transition["relocates"] and transition["to"] >= 0 else 0):
        mode = modes[held[k, chain]]  # its sensor was right all along
        held[k, chain] = mode["sound"] if mode["source"] == transition["source"] else held[k, chain]
    if transition["turn_sigma"]:
        turn = (transition["turn"], transition["turn_sigma"])
        _turn(x[k], P[k], cross, turn, pivot, row["steered"] & SPEED > 0)
    unit = sources[transition["source"]]["scale"] if transition["is_scaled"] else 1.0
    for r in range(transition["first"], transition["last"]):
        a = resets[r]["state"]
        if resets[r]["is_cleared"]:
            forget(x[k], P[k], cross, a)
        x[k, a] += resets[r]["shift"]
        P[k, a, a] += (unit * resets[r]["sigma"]) ** 2


@subroutine
def forget(x: Array, P: Array, cross: Array, state: int) -> None:
    """Makes a state exactly zero."""
    x[state] = 0.0
    for j in range(len(x)):
        P[state, j] = P[j, state] = 0.0
    for j in range(cross.shape[1]):
        cross[state, j] = 0.0


@subroutine
def _turn(
    x: Array, P: Array, cross: Array, by: tuple[float, float], pivot: Array, is_steered: bool
) -> None:
    """Turns the base about `pivot` by an angle with a sigma, and forgets what was known of its
    heading. A velocity that comes from wheels turns with it."""
    lever, turn = triple(pivot, 0), (0.0, 0.0, by[0])
    F, Q, J = np.empty((MOVING, MOVING)), np.empty((MOVING, MOVING)), np.zeros(MOVING)
    stand(F, Q)
    before = _by_yaw(x, lever, is_steered, J)
    for i in range(MOVING):
        F[i, YAW] -= J[i]
    place(x, ATTITUDE, compose(turn, triple(x, ATTITUDE)))
    if is_steered:
        place(x, VELOCITY, rotate(turn, triple(x, VELOCITY)))
    for j in range(MOVING):
        for i in range(VELOCITY if is_steered else ATTITUDE, ATTITUDE + 1, 3):
            F[i, j], F[i + 1, j], _ = rotate(turn, (F[i, j], F[i + 1, j], 0.0))
    after = _by_yaw(x, lever, is_steered, J)
    for i in range(3):
        x[POSITION + i] += before[i] - after[i]
    for i in range(MOVING):
        for j in range(MOVING):
            Q[i, j] = by[1] ** 2 * J[i] * J[j]
    drift = np.empty((3, len(x)))
    rest(drift)
    propagate(P, cross, F, Q, drift, np.empty((MOVING, len(x))))


@subroutine
def _by_yaw(x: Array, lever: Triple, is_steered: bool, J: Array) -> Triple:
    """Writes how the state moves when the base turns about `lever`. Returns that, in the map."""
    arm = rotate(triple(x, ATTITUDE), lever)
    J[YAW], J[POSITION], J[POSITION + 1] = 1.0, arm[1], -arm[0]
    if is_steered:
        J[VELOCITY], J[VELOCITY + 1] = -x[VELOCITY + 1], x[VELOCITY]
    return arm
