"""Weigh and update: each hypothesis is weighed by the filter's density, and corrected as the filter
says. What they make of the measurement together is its verdict."""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.belief import (
    OUTAGE,
    Belief,
    Model,
    Reading,
    Seen,
    size_rungs,
    wanders_like,
)
from robust_filter_ros.estimation.gaussian import absorb, project, shrink, spare
from robust_filter_ros.estimation.motion import INERTIAL
from robust_filter_ros.models.ladder import PLACE
from robust_filter_ros.models.rotation import place, triple, yaw_of
from robust_filter_ros.models.state import (
    ATTITUDE,
    IS_CALIBRATION,
    NOTES,
    PULL,
    VELOCITY,
    YAW_RATE,
    ZERO,
)
from robust_filter_ros.support.jit import Array, lean, routine, subroutine
from robust_filter_ros.support.linalg import gaussian_update

OUTLIER, RESIDUAL, SIGMA, BIAS = range(4)  # the rows of a verdict; it has a column for each channel
_EVIDENT = 3.5  # stated sigmas from which an error is reported
_MODEST = 4.0  # sigmas
_MOST_CROWDED = 4.0  # readings; any more would hide spikes
_FIRST_LESSON = 2.0  # s of measurements that the stated noise is worth at the start
_NEW_GRADE = 3.0  # the ratio of two stated sigmas from which a sensor has as good as started again
# R is kept above this share of U, so that P − Cᵀ M C cannot cancel to less than nothing.
_NOISE_FLOOR = 1e-5
_USUAL_PULL = 9.0  # squared sigmas of a correction, beyond which it teaches calibration less
_WILD = 100.0  # times that


class Verdict(NamedTuple):
    """What the belief makes of one measurement, channel by channel."""

    outlier: list[float]  # the probability of a spike or a lasting error
    residual: list[float]
    sigma: list[float]
    bias: list[float]  # NaN if the filter estimates none
    log_likelihood: float


@lean
def hear(belief: Belief, model: Model, reading: Reading, noise: Array, terms: np.ndarray) -> None:
    """Notes which ladders a measurement shows, and sets their lowest rungs to what it states. An
    error that is stated to be smaller shrinks, and one that is stated to be larger is widened."""
    if reading.placing and len(terms):
        place(belief.whole[0]["pivot"], 0, triple(terms[0]["lever"], 0))
    last = -1
    for t in range(len(terms)):
        c, i = terms[t]["ladder"], terms[t]["channel"]
        if c < 0 or c == last:
            continue
        ladder, part, last = model.ladders[c], belief.parts[c], c
        j = i + (ladder["role"] == PLACE and i + 1 < len(noise))
        old, stated = part["sizes"][0], math.sqrt(0.5 * (noise[i, i] + noise[j, j]))
        new, silence = ladder["lowest"] or stated, reading.time - part["heard"]
        if silence > OUTAGE or not 1 / _NEW_GRADE < new / old < _NEW_GRADE:
            is_just_back = reading.time - part["resumed"] < model.robot[0]["delay"]
            part["outage"], part["resumed"] = silence + is_just_back * part["outage"], reading.time
            part["is_sharper"] = silence <= OUTAGE and new < old
            # It is as likely to be wrong now as to go wrong in that long.
            part["dealt"] = min(part["dealt"], reading.time - OUTAGE)
        if silence > 0:  # an anchor may be in several differences of one message
            crowding = min(ladder["echo"] / silence, _MOST_CROWDED)
            part["crowding"] += (crowding - part["crowding"]) / _MOST_CROWDED
        part["heard"] = reading.time
        if not 0.95 < new / old < 1.05:
            size_rungs(part["sizes"], ladder, new)
            for k in range(belief.whole[0]["count"]):
                for a in range(ladder["first"], ladder["last"]):
                    state, lasting = model.errors[a]["state"], model.errors[a]["lasting"]
                    belief.P[k, state, state] += lasting**2 * max(new * new - old * old, 0.0)
                    if lasting and new < old and not belief.rungs[k, c]:
                        shrink(belief.x[k], belief.P[k], state, new / old)


@lean
def expect(belief: Belief, seen: Seen, noise: Array, terms: np.ndarray, scale: Array) -> None:
    """From H, writes C and U, and R with the white noise that each hypothesis has learnt. Readings
    that share their noise count as one between them. `scale` holds a one for each channel."""
    m = len(noise)
    for k in range(belief.whole[0]["count"]):
        project(belief.P[k], seen.H[k], seen.C[k], seen.U[k])
        for t in range(len(terms)):
            note, c = terms[t]["white"], terms[t]["ladder"]
            if note and terms[t]["sign"] > 0:  # not a reference, which every difference shares
                crowding = belief.parts[c]["crowding"] if c >= 0 else 0.0
                scale[terms[t]["channel"]] = math.sqrt(max(belief.x[k, note], crowding))
        for i in range(m):
            for j in range(m):
                seen.R[k, i, j] = scale[i] * noise[i, j] * scale[j]
            seen.R[k, i, i] += _NOISE_FLOOR * seen.U[k, i, i]


@subroutine
def novelty(model: Model, reading: Reading, terms: np.ndarray) -> float:
    """The share of a measurement's evidence that is new. Each satellite's own error lasts, yet no
    state holds it, so an epoch mostly repeats the last one."""
    if not len(terms) or terms[0]["aside"] == ZERO:
        return 1.0
    return min(2 * reading.gap / model.ladders[terms[0]["ladder"]]["lasts"], 1.0)


@lean
def weigh(belief: Belief, density: Array) -> float:
    """Multiplies each weight by a density, given by its logarithm. Returns that of the whole."""
    rows, count, top, total = belief.rows, belief.whole[0]["count"], -math.inf, 0.0
    for k in range(count):
        top = density[k] if density[k] > top else top
    for k in range(count):
        gain = density[k] - top
        rows[k]["weight"] *= 0.0 if math.isnan(gain) else math.exp(max(gain, -300.0))
        total += rows[k]["weight"]
    for k in range(count if total else 0):
        rows[k]["weight"] /= total
    return top + math.log(total + 1e-300)


@routine
def update(
    belief: Belief,
    model: Model,
    reading: Reading,
    seen: Seen,
    noise: Array,
    terms: np.ndarray,
    verdict: Array,
) -> float:
    """Weighs and corrects every hypothesis, and writes the verdict. Returns the log density."""
    m, n = len(noise), belief.P.shape[1]
    density = _weigh_measurement(belief, model, reading, seen, noise, terms, verdict)
    states, D = np.empty(2 * len(terms), np.int64), np.empty((m, n))
    work = np.empty((max(m + 1, len(states)), n))
    for k in range(belief.whole[0]["count"]):
        _correct(belief, model, reading, seen, terms, k, states, D, work)
    _judge(
        belief, seen, noise, terms, verdict, np.empty(m, np.bool_), np.full(len(belief.parts), -1)
    )
    return density


@lean
def _weigh_measurement(
    belief: Belief,
    model: Model,
    reading: Reading,
    seen: Seen,
    noise: Array,
    terms: np.ndarray,
    verdict: Array,
) -> float:
    x, rows, count, m = belief.x, belief.rows, belief.whole[0]["count"], len(noise)
    for i in range(m):  # as the leader saw it
        verdict[RESIDUAL, i] = seen.e[0, i]
        verdict[SIGMA, i] = math.sqrt(seen.U[0, i, i] + noise[i, i])
    for t in range(len(terms)):  # but for the error that it blames
        if terms[t]["ladder"] >= 0 and belief.rungs[0, terms[t]["ladder"]]:
            error = terms[t]["sign"] * _error(x[0], terms[t], seen.H[0])
            verdict[RESIDUAL, terms[t]["channel"]] += error
            verdict[BIAS, terms[t]["channel"]] += error
    for k in range(count):
        if rows[k]["explains"]:
            # A filter would doubt what so vague a prediction cannot check, and it would stay vague.
            seen.density[k] = _believe(seen.e[k], seen.U[k], seen.R[k], seen.w[k], seen.M[k])
            seen.outlier[k].fill(0.0)
        # With no IMU, the motion's habits are those of the wheels' readings, whatever their scale.
        for t in range(len(terms) if reading.steers and not rows[k]["felt"] else 0):
            seen.density[k] += math.log(max(1 + x[k, terms[t]["gain"]], 0.1))
        seen.density[k] *= novelty(model, reading, terms)
        if reading.is_flat >= 0:
            seen.density[k] += _of_altitude(model, belief.rungs[k], terms[0]["ladder"], reading)
    return weigh(belief, seen.density)


@lean
def _correct(
    belief: Belief,
    model: Model,
    reading: Reading,
    seen: Seen,
    terms: np.ndarray,
    k: int,
    states: np.ndarray,
    D: Array,
    work: Array,
) -> None:
    x, P, row, C, w, M = belief.x[k], belief.P[k], belief.rows[k], seen.C[k], seen.w[k], seen.M[k]
    share = min(reading.gap, 1.0) / min(model.priors[0]["noise_time"], reading.time + _FIRST_LESSON)
    _learn_noise(x, model.whites, terms, seen.e[k], seen.U[k], seen.R[k], share)
    spared = _untaught(terms, row["felt"] > 0, states)
    if spared:
        spare(P, C, states[:spared], D, work)
    excess = _pull(w, seen.U[k], seen.R[k]) / (len(w) + _USUAL_PULL)
    if excess > 1:
        _hold_back(model.nuisances, C, excess, reading.placing > 0, spared > 0, D)
    east, north, held = x[0], x[1], D[: len(w) * (spared > 0 or excess > 1)]
    absorb(x, P, C, w, M, held, row["felt"] == INERTIAL, work)
    x[PULL] += x[0] - east
    x[PULL + 1] += x[1] - north
    row["yaw"], row["explains"] = yaw_of(triple(x, ATTITUDE)), False


@subroutine
def _believe(e: Array, U: Array, R: Array, w: Array, M: Array) -> float:
    """Writes the plain Kalman update, and returns its log density."""
    for i in range(len(e)):
        for j in range(len(e)):
            M[i, j] = U[i, j] + R[i, j]
    square, peak = gaussian_update(e, w, M)
    return peak - 0.5 * square


@subroutine
def _of_altitude(model: Model, rungs: np.ndarray, c: int, reading: Reading) -> float:
    """The log of the chance that a fix has an altitude, or has none. A receiver that is far off
    loses it more often."""
    top, usual = model.ladders[c]["rungs"], reading.usually_flat
    ratio = model.priors[0]["flat_ratio"] ** min(wanders_like(rungs[c], top), top // 2)
    chance = ratio * usual / (1 + (ratio - 1) * usual)
    return math.log(chance if reading.is_flat else 1 - chance)


@subroutine
def _learn_noise(
    x: Array, bounds: Array, terms: np.ndarray, e: Array, U: Array, R: Array, share: float
) -> None:
    """A step up the slope of each channel's log density. A modest residual counts as noise even if
    it was taken for a spike. Otherwise understated noise would be learnt as spikes."""
    gain = min(share, 0.5) / max(len(terms), 2)
    for t in range(len(terms)):
        note, i = terms[t]["white"], terms[t]["channel"]
        square = e[i] ** 2 / (U[i, i] + R[i, i])
        if note and square < _MODEST**2:
            slope = (square - 1) * math.sqrt(R[i, i] / (U[i, i] + R[i, i]))
            least, most = bounds[-NOTES - note - 1, 0], bounds[-NOTES - note - 1, 1]
            x[note] = min(max(x[note] * (1 + gain * slope), least), most)


@subroutine
def _untaught(terms: np.ndarray, has_gyro: bool, states: np.ndarray) -> int:
    """Writes the states that this measurement must not correct, and returns their number."""
    count = 0
    for t in range(len(terms)):
        gain = terms[t]["gain"] if terms[t]["needs_gyro"] and not has_gyro else ZERO
        for state in (terms[t]["untaught"], gain):
            states[count] = state
            count += state != ZERO
    return count


@subroutine
def _pull(w: Array, U: Array, R: Array) -> float:
    """The squared size, in sigmas, of the residual that the filter has acted on."""
    total = 0.0
    for i in range(len(w)):
        for j in range(len(w)):
            total += w[i] * (U[i, j] + R[i, j]) * w[j]
    return total


@subroutine
def _hold_back(
    nuisances: Array, C: Array, excess: float, locates: bool, is_begun: bool, D: Array
) -> None:
    """Adds to the part D of C that is held back, when a filter follows a residual that is `excess`
    times too large. That teaches no calibration. And since a step far from linear would run away,
    a wild position moves only the position, and no wild measurement turns the robot."""
    if not is_begun:
        D.fill(0.0)
    for j in range(VELOCITY, len(nuisances)):
        kept = (locates or ATTITUDE <= j <= YAW_RATE) * (1 - _WILD / max(excess, _WILD))
        kept = 1 - 1 / excess**2 if nuisances[j, IS_CALIBRATION] else kept
        for i in range(len(C)):
            D[i, j] += kept * (C[i, j] - D[i, j])


@subroutine
def _error(x: Array, term: np.void, H: Array) -> float:
    """What a hypothesis holds to be the lasting error of one term."""
    error, aside = x[term["offset"]] if term["aside"] == ZERO else 0.0, term["aside"]
    for axis in range(3 if aside != ZERO else 0):
        error += H[term["channel"], aside + 2 * axis] * x[aside + 2 * axis]
    return error


@lean
def _judge(
    belief: Belief,
    seen: Seen,
    noise: Array,
    terms: np.ndarray,
    verdict: Array,
    is_wrong: np.ndarray,
    blamed: np.ndarray,
) -> None:
    """Writes each channel's chance of being wrong, and each ladder's of being at fault."""
    m, parts = len(noise), belief.parts
    verdict[OUTLIER].fill(0.0)
    for t in range(len(terms)):
        if terms[t]["ladder"] >= 0:
            parts[terms[t]["ladder"]]["fault"] = 0.0
    for k in range(belief.whole[0]["count"]):
        weight = belief.rows[k]["weight"]
        is_wrong.fill(False)
        for t in range(len(terms) if weight > 1e-9 else 0):
            c, i = terms[t]["ladder"], terms[t]["channel"]
            is_off = _error(belief.x[k], terms[t], seen.H[k]) ** 2 > _EVIDENT**2 * noise[i, i]
            if c >= 0 and is_off and belief.rungs[k, c]:
                parts[c]["fault"] += weight * (blamed[c] != k)
                is_wrong[i], blamed[c] = True, k
        for i in range(m if weight > 1e-9 else 0):
            verdict[OUTLIER, i] += weight * (1.0 if is_wrong[i] else seen.outlier[k, i])
    for i in range(m):
        verdict[OUTLIER, i] = min(verdict[OUTLIER, i], 1.0)
