"""What would explain an IMU that disagrees with the estimated motion: a unit, a sign or a turn.

It only words a warning. The estimator decides by itself whether to believe the IMU.
"""

import cmath
import math

_MEMORY, _BIAS_MEMORY, _FEWEST = 240.0, 20.0, 16  # comparisons
_ENOUGH_TURNING, _ENOUGH_PUSHING = 0.5, 1.0  # sums of squares, in (rad/s)² and (m/s²)²
_CORRELATED = 0.75
_GAIN_TOLERANCE, _TURN_TOLERANCE = 0.7, 0.6  # a logarithm; rad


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
        self._usual: tuple[complex, complex] | None = None  # slopes and biases hide in these means

    def add_rate(self, gyro: float, yaw_rate: float) -> None:
        self._rate.add(gyro, yaw_rate)

    def add_force(self, time: float, force: complex, speed: float, yaw_rate: float) -> None:
        if self._last and 0 < time - self._last[0] < 2:
            # Both the force and the change of speed are means over the recent past.
            sway = 0.5 * (speed * yaw_rate + self._last[2])
            true = complex((speed - self._last[1]) / (time - self._last[0]), sway)
            usual_force, usual_true = self._usual or (force, true)
            force, true = force - usual_force, true - usual_true
            self._force.add(force, true)
            self._usual = usual_force + force / _BIAS_MEMORY, usual_true + true / _BIAS_MEMORY
        self._last = time, speed, speed * yaw_rate

    @property
    def is_clean(self) -> bool:
        """Whether the motion has shown that the axes are right."""
        return self._force.gain is not None and not self.finding()

    def finding(self) -> str:
        """Empty if nothing is clearly wrong."""
        rate, force, rotation = self._rate.gain, self._force.gain, f"{self._name}.rotation"
        if rate is not None and rate.real < 0:
            return f"its yaw rate has the wrong sign; if it is upside down, set {rotation}"
        if rate is not None and abs(math.log(rate.real)) > _GAIN_TOLERANCE:
            hint = ", which looks like deg/s" if rate.real > 20 else ""
            return f"its yaw rate is {rate.real:.2g} times the robot's{hint}; it must be in rad/s"
        if force is not None and abs(turn := -cmath.phase(force)) > _TURN_TOLERANCE:
            remedy = f"add {turn:.2f} to the yaw of {rotation}, or mend /tf_static"
            return f"it seems to be turned by {math.degrees(turn):.0f}° about z; {remedy}"
        return ""
