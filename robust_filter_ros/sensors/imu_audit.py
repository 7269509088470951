"""What would explain an IMU that disagrees with the estimated motion: a unit, a sign or a turn.

It only words a warning. The estimator decides by itself whether to believe the IMU.
"""

import cmath
import math

from robust_filter_ros.findings import Finding, declare

_MEMORY, _BIAS_MEMORY, _FEWEST = 240.0, 20, 16  # comparisons
_ENOUGH_TURNING, _ENOUGH_PUSHING = 0.5, 1.0  # sums of squares, in (rad/s)² and (m/s²)²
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

    def __init__(self, name: str) -> None:
        self._name = name
        self._rate, self._force = _Regression(_ENOUGH_TURNING), _Regression(_ENOUGH_PUSHING)
        self._last: tuple[float, float, float] | None = None  # time, speed and sway
        self._usual, self._taken = (0j, 0j), 0  # slopes and biases hide in these means

    def add_rate(self, gyro: float, yaw_rate: float) -> None:
        self._rate.add(gyro, yaw_rate)

    def add_force(self, time: float, force: complex, speed: float, yaw_rate: float) -> None:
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

    @property
    def is_clean(self) -> bool:
        """Whether the motion has shown that the axes are right."""
        return self._force.gain is not None and not self.finding()

    def finding(self) -> Finding | None:
        """None if nothing is clearly wrong."""
        rate, force = self._rate.gain, self._force.gain
        if rate is not None and rate.real < 0:
            return _REVERSED(self._name)
        if rate is not None and abs(math.log(rate.real)) > _GAIN_TOLERANCE:
            return _MISSCALED(self._name, gain=rate.real)
        if force is not None and abs(turn := -cmath.phase(force)) > _TURN_TOLERANCE:
            return _TURNED(self._name, degrees=math.degrees(turn), radians=turn)
        return None
