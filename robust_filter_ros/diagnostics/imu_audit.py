"""What would explain an IMU that disagrees with the estimated motion: a unit, a sign or a turn.

It only words a warning. The estimator decides by itself whether to believe the IMU.
"""

import cmath
import math

from robust_filter_ros.estimation.snapshot import NOBODY, Snapshot
from robust_filter_ros.findings import Finding, declare
from robust_filter_ros.models.inertial import MEAN_FORCE, MEAN_RATE
from robust_filter_ros.models.ladder import SPEED
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.sensors.sensor import Sensor

AXES = "axes"  # where among the IMU's warnings its finding is kept
_MEMORY, _BIAS_MEMORY, _FEWEST = 240.0, 20, 16  # comparisons
_ENOUGH_TURNING, _ENOUGH_PUSHING = 0.5, 1.0  # sums of squares, in (rad/s)² and (m/s²)²
_KNOWN_SPEED = 0.5  # m/s of spread; an estimate that is still settling shows no acceleration
_KNOWN_HEADING = 0.6  # rad²
_CORRELATED = 0.75
_GAIN_TOLERANCE, _TURN_TOLERANCE = 0.7, 0.6  # a logarithm; rad

_REVERSED = declare(
    "gyro_reversed",
    "its yaw rate has the wrong sign",
    "if it is upside down, set {sensor}.rotation",
    says_cure=True,
)
_MISSCALED = declare(
    "gyro_scale",
    "its yaw rate is {gain:.2g} times the robot's",
    "it must be in rad/s, and not in deg/s",
    says_cure=True,
)
_TURNED = declare(
    "imu_turned",
    "it seems to be turned by {degrees:.0f}° about z",
    "add {radians:.2f} to the yaw of {sensor}.rotation, or mend /tf_static",
    says_cure=True,
)


class _Regression:
    """Of felt = gain × true, in complex numbers, with fading sums."""

    def __init__(self, enough: float) -> None:
        self._enough, self._true, self._felt, self._product = enough, 0.0, 0.0, 0j
        self._count = 0

    def add(self, felt: complex, true: complex) -> None:
        kept, self._count = 1 - 1 / _MEMORY, self._count + 1
        self._true = kept * self._true + abs(true) ** 2
        self._felt = kept * self._felt + abs(felt) ** 2
        self._product = kept * self._product + felt * true.conjugate()

    @property
    def gain(self) -> complex | None:
        """None until the motion has shown one."""
        is_clear = abs(self._product) > _CORRELATED * math.sqrt(self._true * self._felt)
        is_enough = self._true > self._enough and self._count >= _FEWEST
        return self._product / self._true if is_clear and is_enough else None


class ImuAudit:
    """Takes the IMU's means and the estimate's twist, about twice a second."""

    def __init__(self, sensor: Sensor) -> None:
        self._sensor, self._name = sensor, sensor.name
        self._rate, self._force = _Regression(_ENOUGH_TURNING), _Regression(_ENOUGH_PUSHING)
        self._last: tuple[float, float, float] | None = None  # time, speed and sway
        self._usual, self._taken = (0j, 0j), 0  # slopes and biases hide in these means

    def compare(self, now: Snapshot, estimate: Estimate) -> None:
        """For an IMU that drives. What it finds is kept among the sensor's warnings."""
        sensor, is_steered = self._sensor, now.steering(now.stamp) != NOBODY
        is_judged = is_steered or estimate.pose_covariance[5, 5] < _KNOWN_HEADING
        if not (now.belief and sensor.rig.motion.no_side_slip and is_judged):
            return
        felt, twist = now.increment.tolist(), estimate.twist.tolist()
        force = complex(felt[MEAN_FORCE], felt[MEAN_FORCE + 1])
        if sensor.feels & SPEED and estimate.twist_covariance[0, 0] < _KNOWN_SPEED**2:
            self._add_force(1e-9 * now.stamp, force, twist[0], twist[5])
        if not now.belief.rows["felt"][0]:  # or the estimate's turning is the gyro's
            self._rate.add(felt[MEAN_RATE + 2], twist[5])
        if finding := self._finding():
            if AXES not in sensor.warnings:
                sensor.rig.notices.append(finding.signed())
            sensor.warnings[AXES] = finding  # its figure improves with time
        elif self._force.gain is not None:  # the motion has shown that the axes are right
            sensor.warnings.pop(AXES, None)

    def _add_force(self, time: float, force: complex, speed: float, yaw_rate: float) -> None:
        if self._last and 0 < time - self._last[0] < 2:
            # Both the force and the change of speed are means over the recent past.
            sway = 0.5 * (speed * yaw_rate + self._last[2])
            true = complex((speed - self._last[1]) / (time - self._last[0]), sway)
            usual_force, usual_true = self._usual if self._taken else (force, true)
            force, true = force - usual_force, true - usual_true
            self._force.add(force, true)
            self._taken = min(self._taken + 1, _BIAS_MEMORY)  # or one early error would linger
            self._usual = usual_force + force / self._taken, usual_true + true / self._taken
        self._last = time, speed, speed * yaw_rate

    def _finding(self) -> Finding | None:
        """None if nothing is clearly wrong."""
        rate, force = self._rate.gain, self._force.gain
        if rate is not None and rate.real < 0:
            return _REVERSED(self._name)
        if rate is not None and abs(math.log(rate.real)) > _GAIN_TOLERANCE:
            return _MISSCALED(self._name, gain=rate.real)
        if force is not None and abs(turn := -cmath.phase(force)) > _TURN_TOLERANCE:
            return _TURNED(self._name, degrees=math.degrees(turn), radians=turn)
        return None
