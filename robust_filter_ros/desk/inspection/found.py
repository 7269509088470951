"""A topic that was recognised as a sensor."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.inspection.draft import Group
from robust_filter_ros.desk.inspection.samples import Sample
from robust_filter_ros.desk.recordings.series import Series
from robust_filter_ros.findings import Finding, declare

_MADE_UP_FOR = declare(
    "made_up_for",
    "{reason}, which its `{parameter}` now makes up for",
    "it is better to mend the driver, and then to remove {sensor}.{parameter}",
    says_cure=True,
)


@dataclass
class Found:
    """Of several with one name, the draft takes that of the greatest merit."""

    name: str
    type: str
    samples: list[Sample]  # one, or one for each anchor
    frame: str = ""  # where it is mounted, if the messages say
    # What the data shows: velocity east, north and up for a sensor that locates; forward speed and
    # yaw rate for wheels; acceleration and rates for an IMU.
    series: Series = field(default_factory=lambda: Series(np.empty(0), np.empty((0, 3))))
    merit: float = 0.0
    group: Group = field(default_factory=Group)
    has_own_frame: bool = False  # and not the base's
    stated: Rotation | None = None  # how TF says that it is turned on the base
    problems: list[Finding] = field(default_factory=list)

    def __post_init__(self) -> None:
        sample = self.samples[0]
        self.group.set("type", self.type, f"{sample.kind} at {sample.rate:.3g} Hz")
        if len(self.samples) == 1:
            self.group.set("topic", sample.topic)

    @property
    def topic(self) -> str:
        return self.samples[0].topic

    def cure(self, parameter: str, value: object, reason: str) -> None:
        """Makes up for a fault of its driver, and names that as a problem."""
        self.group.guess(parameter, value, f"{reason.capitalize()}.")
        self.problems.append(_MADE_UP_FOR(self.name, reason=reason, parameter=parameter))
