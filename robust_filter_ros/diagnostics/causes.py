"""Names what has gone wrong with a sensor, from what the belief holds its error to be. A name never
changes the pose."""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.diagnostics.imu_audit import AXES
from robust_filter_ros.estimation.belief import BASE_LADDER, Belief
from robust_filter_ros.estimation.snapshot import NEVER, NOBODY, Snapshot
from robust_filter_ros.findings import Finding, declare
from robust_filter_ros.models import inertial
from robust_filter_ros.models.inertial import ACCEL_BIAS, GYRO_BIAS
from robust_filter_ros.models.ladder import IMU, Ladder
from robust_filter_ros.models.state import SLIP, YAW_RATE
from robust_filter_ros.sensors.heading import WRONG_HEADING
from robust_filter_ros.sensors.imu import ImuSensor
from robust_filter_ros.sensors.points import SAME_PLACE, PointSensor
from robust_filter_ros.sensors.pseudorange import PseudorangeSensor
from robust_filter_ros.sensors.ranges import RangeSensor
from robust_filter_ros.sensors.sensor import Sensor
from robust_filter_ros.sensors.twist import WRONG_SPEED, WRONG_TURNING, TwistSensor

_FROZEN_FOR, _REPEATS = 2_000_000_000, 3  # ns; fixes
_SCATTERING = 6.0  # times the stated sigma
_CREEPING = 0.02  # 1/s; an error that changes by a smaller share of itself has jumped
_FAR_OFF = 2.5  # times a bias's usual size
_FASTEST_DRIFT = 2.0  # stated sigmas in a second
_MISALIGNED = 0.2  # rad
_CLEAR_TURN = 0.15  # rad/s

_IN_THE_OPEN = "this is usual beside walls and trees; in the open, check the antenna and its cable"
_JUMPED = declare(
    "jumped", "its positions have jumped to a place that the robot has not gone to", _IN_THE_OPEN
)
_DRIFTING = declare(
    "drifting",
    "its positions drift away from the robot's path, as they do beside buildings",
    "in the open, check the antenna, and the mountings of the other sensors",
)
_SCATTERED = declare("scattered", "its positions scatter far more than it states", _IN_THE_OPEN)
_FROZEN = declare(
    "frozen",
    "its position is frozen while other sensors show motion",
    "check whether its driver repeats the last position when it has none",
)
_REFLECTED = declare(
    "satellites_wrong",
    "nearly all its ranges are wrong, as they are among tall buildings",
    "in the open, check the antenna",
)
_SHIELDED = declare(
    "ranges_wrong",
    "nearly all its ranges are wrong; is the tag shielded, or the survey mistaken?",
    "if it lasts, check the tag's antenna, the survey and {sensor}.unit",
)
_SWAPPED = declare(
    "wheels_swapped",
    "its yaw rate contradicts the other sensors in its sign",
    "check that left and right are not swapped",
)
_STUCK = declare(
    "wheels_stuck",
    "its speed contradicts the other sensors, and so does its yaw rate; is it stuck?",
    "if the robot was moving freely, check the encoders and their driver",
)
_STEPPED = declare(
    "bias_step",
    "its {part}'s bias has stepped; is it warm, clipping or damaged?",
    "the new bias is learnt; if it recurs, check its temperature, its mounting and its range",
    subject="part",
)
_WILD_FORCE = declare(
    "acceleration_wrong",
    "its acceleration contradicts the other sensors",
    "check its axes, and whether vibration clips it",
    says_cure=True,
)
_BROKEN = declare(
    "imu_wrong",
    "it contradicts the other sensors, and is left out",
    "check its axes and units",
    says_cure=True,
)


class Suspicion(NamedTuple):
    probability: float
    cause: Finding | None = None


def suspicion(sensor: Sensor, now: Snapshot) -> Suspicion:
    """The likeliest way in which a sensor is at fault."""
    belief, registry = now.belief, sensor.rig.registry
    assert belief
    own = [c for source in registry.sources if source.name == sensor.name for c in source.ladders]
    # A ladder whose sensor has fallen silent is no longer judged.
    is_heard = belief.parts["heard"] > belief.whole["time"][0] - sensor.config.timeout
    faults = (belief.parts["fault"] * is_heard).tolist()
    found = [Suspicion(0.0), *(Suspicion(faults[c], registry.ladders[c].cause) for c in own)]
    is_misaligned = abs(belief.x[: belief.count, sensor.misalignment]) > _MISALIGNED
    if is_misaligned.any():
        found.append(Suspicion(float(belief.weights @ is_misaligned), WRONG_HEADING()))
    if isinstance(sensor, ImuSensor) and now.driver == sensor.index and sensor.config.screen:
        found += _of_imu(sensor, now, belief)
    elif isinstance(sensor, TwistSensor) and sensor.config.screen:
        found = _of_wheels(sensor, now, belief, found)
    elif sensor.locates and sensor.config.screen:
        found = _of_place(sensor, now, belief, found)
    return max(found, key=lambda each: each.probability)


def noise_of(sensor: Sensor, now: Snapshot) -> float:
    """Its white noise as it has been learnt, over the stated."""
    assert now.belief
    if isinstance(sensor, ImuSensor):
        vibration = now.increment[inertial.FORCE_SCATTER] * now.increment[inertial.PERIOD]
        return max(math.sqrt(vibration) / sensor.config.accel_noise, 1.0)
    learnt = now.belief.weights @ now.belief.x[: now.belief.count, sensor.whites[:1]]
    return math.sqrt(learnt.max(initial=1.0))


def _of_place(
    sensor: Sensor, now: Snapshot, belief: Belief, found: list[Suspicion]
) -> list[Suspicion]:
    record, is_wild = now.records[sensor.index], noise_of(sensor, now) > _SCATTERING
    if isinstance(sensor, RangeSensor):
        most = sorted(each.probability for each in found)[len(found) // 2]
        return [Suspicion(1.0, _SHIELDED())] if is_wild or most > 0.5 else found
    if isinstance(sensor, PseudorangeSensor):
        return [Suspicion(max(*(each.probability for each in found), is_wild), _REFLECTED())]
    if not isinstance(sensor, PointSensor):
        return found
    if NEVER < record.stale < now.stamp - _FROZEN_FOR:
        return [Suspicion(1.0, _FROZEN())]
    named = _named(sensor.rig.registry.ladders[sensor.ladders[0]], belief, sensor.ladders[0])
    last = [fix.value[:2] for fix in list(record.recent)[-_REPEATS:]]
    is_repeat = len(last) == _REPEATS and np.ptp(last, axis=0).max() < SAME_PLACE
    cause = _FROZEN() if is_repeat else _SCATTERED() if is_wild else named
    return [Suspicion(each.probability, each.cause or cause) for each in found]


def _named(ladder: Ladder, belief: Belief, c: int) -> Finding:
    x, first = belief.x[0], ladder.errors[0].state
    error, rate = math.hypot(x[first], x[first + 2]), math.hypot(x[first + 1], x[first + 3])
    is_steady = not belief.rungs[0, c] or rate < _CREEPING * error
    return _JUMPED() if is_steady else _DRIFTING()


def _of_wheels(
    sensor: TwistSensor, now: Snapshot, belief: Belief, found: list[Suspicion]
) -> list[Suspicion]:
    """A slip is theirs too, unless an IMU agrees with them or the fixes may as well be drifting."""
    driver = sensor.rig.registry.sources[now.imu.source] if now.imu else None
    if isinstance(driver, ImuSensor) and AXES in driver.warnings and belief.rows["felt"][0]:
        return [Suspicion(0.0)]  # an IMU that is known to be turned cannot testify against them
    chances = {each.cause: each.probability for each in found}
    speed, turning = chances.get(WRONG_SPEED(), 0.0), chances.get(WRONG_TURNING(), 0.0)
    if min(speed, turning) > 0.5:
        return [Suspicion(max(speed, turning), _STUCK())]
    sigma = math.sqrt(now.placer.noise[0, 0]) if now.placer else math.inf
    is_plain = math.hypot(*belief.x[0, SLIP : SLIP + 2]) > _FASTEST_DRIFT * sigma
    if now.steering(now.stamp) == sensor.index and is_plain and not belief.rows["felt"][0]:
        speed = min(speed + belief.parts["fault"][BASE_LADDER], 1.0)
    (_, read), rate = now.records[sensor.index].memory or (0.0, 0.0), belief.x[0, YAW_RATE]
    cause = _SWAPPED() if read * rate < -(_CLEAR_TURN**2) else WRONG_TURNING()
    return [Suspicion(float(speed), WRONG_SPEED()), Suspicion(turning, cause)]


def _of_imu(sensor: ImuSensor, now: Snapshot, belief: Belief) -> list[Suspicion]:
    if not now.imu:
        return []
    if inertial.is_frozen(now.increment):
        return [Suspicion(1.0, _BROKEN())]
    ladders, config, weights = sensor.rig.registry.ladders, sensor.config, belief.weights
    c = next((c for c, ladder in enumerate(ladders) if ladder.role == IMU), None)
    if c is None:
        return []
    x, rungs = belief.x[: belief.count], belief.rungs[: belief.count, c]

    def is_off(first: int, usual: float) -> np.ndarray:
        return (rungs > 0) & (np.linalg.norm(x[:, first : first + 3], axis=1) > _FAR_OFF * usual)

    is_left_out, is_wild = rungs == ladders[c].rungs, rungs == ladders[c].rungs - 1
    force, rate = (
        is_off(ACCEL_BIAS, config.accel_bias_sigma),
        is_off(GYRO_BIAS, config.gyro_bias_sigma),
    )
    if not (sensor.rig.motion.no_side_slip or now.steering(now.stamp) != NOBODY):
        # An IMU feels every push. So where nothing else reckons, a large slip is its own error.
        is_slipping = belief.rungs[: belief.count, BASE_LADDER] > 1
        is_wild, force = is_wild | is_slipping, force | is_slipping
    ways = {
        _BROKEN(): is_left_out,
        _WILD_FORCE(): force & is_wild,
        _STEPPED(part="gyro"): rate,
        _STEPPED(part="accelerometer"): force,
    }
    cause = max(ways, key=lambda way: weights @ ways[way])
    return [Suspicion(min(float(weights @ (is_left_out | force | rate)), 1.0), cause)]
