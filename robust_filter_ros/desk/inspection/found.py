"""A topic that was recognised as a sensor."""

from dataclasses import dataclass, field

from robust_filter_ros.desk.inspection.draft import Group
from robust_filter_ros.desk.inspection.samples import Sample
from robust_filter_ros.desk.recordings.series import Series


@dataclass
class Found:
    """Of several with one name, the draft takes that of the greatest merit."""

    name: str
    type: str
    samples: list[Sample]  # one, or one for each anchor
    frame: str = ""  # where it is mounted, if the messages say
    # What the data shows: velocity east, north and up for a sensor that locates; forward speed and
    # yaw rate for wheels; acceleration and rates for an IMU.
    series: Series | None = None
    merit: float = 0.0
    group: Group = field(default_factory=Group)

    def __post_init__(self) -> None:
        sample = self.samples[0]
        self.group.set("type", self.type, f"{sample.kind} at {sample.rate:.3g} Hz")
        if len(self.samples) == 1:
            self.group.set("topic", sample.topic)

    @property
    def topic(self) -> str:
        return self.samples[0].topic
