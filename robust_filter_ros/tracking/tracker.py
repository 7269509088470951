"""A robust Gaussian filter and smoother around the user's own models."""

from typing import Any

from numpy.typing import ArrayLike

from robust_filter_ros.errors import InputError
from robust_filter_ros.filters import make_filter
from robust_filter_ros.filters.rule import Correction, Rule
from robust_filter_ros.schema.settings import Setting
from robust_filter_ros.tracking.model import Model, checked_covariance, checked_vector
from robust_filter_ros.tracking.moments import make_moments
from robust_filter_ros.tracking.recursion import Step, corrected, innovation, predicted
from robust_filter_ros.tracking.smoother import Track, smooth

_PASSES = Setting(int, 20, "The most passes of the smoother.", minimum=1)


class Tracker:
    """Holds a state's `mean` and `cov`, and moves them with `predict` and `update`.

    `filter` is a rule's name, or a rule from `make_filter`. `moments` is "unscented", "cubature",
    "gauss_hermite" or "jacobian". With `record`, every step is kept for `smooth`. A call that
    raises leaves the tracker as it was.
    """

    def __init__(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        filter: str | Rule = "auto",
        *,
        moments: str = "unscented",
        record: bool = False,
    ) -> None:
        self.mean = checked_vector("mean", mean)
        self.cov = checked_covariance("cov", cov, len(self.mean))
        self._rule = filter if isinstance(filter, Rule) else make_filter(filter)
        self._memory: Any = None
        self._moments = make_moments(moments, len(self.mean))
        self._start = self.mean.copy(), self.cov.copy()
        self._steps: list[Step] | None = [] if record else None

    def predict(self, motion: Model) -> None:
        """Moves the state on by one step of `motion`."""
        if motion.size != len(self.mean):
            raise InputError(f"motion has {motion.size} outputs for {len(self.mean)} states")
        self.mean, self.cov, _ = predicted(self._moments, motion, self.mean, self.cov)
        if self._steps is not None:
            self._steps.append(Step(motion, []))

    def update(self, sensor: Model, measurement: ArrayLike) -> Correction:
        """Fuses one measurement, and returns what the rule made of it."""
        sensor.require_definite_noise()
        measured = checked_vector("measurement", measurement, sensor.size)
        e, U, C = innovation(self._moments, sensor, measured, self.mean, self.cov)
        result, self._memory = self._rule.step(
            e, U, sensor.noise_cov, sensor.channels, self._memory
        )
        self.mean, self.cov = corrected(self.mean, self.cov, C, result.score, result.information)
        if self._steps is not None:
            if not self._steps:
                self._steps.append(Step(None, []))
            self._steps[-1].measurements.append((sensor, measured))
        return result

    def smooth(self, max_passes: int = _PASSES.default) -> Track:
        """Every recorded state, given all the measurements so far."""
        if not self._steps:
            raise InputError("nothing to smooth: pass record=True, then predict and update")
        passes = _PASSES.parse("max_passes", max_passes)
        return smooth(self._steps, *self._start, self._rule, self._moments, passes)
