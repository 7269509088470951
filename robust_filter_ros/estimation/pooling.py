"""A sensor that is faster than ten readings a second says little more than one of ten would, since
readings so close in time share their errors. So those that agree are averaged before they are
fused. Then neither the evidence against a sensor nor the load grows with its rate."""

from robust_filter_ros.estimation.snapshot import Record
from robust_filter_ros.estimation.verdict import Verdict
from robust_filter_ros.models.measurement import Measurement

PERIOD = 95_000_000  # ns
_ALIKE = 3.5  # sigmas


def like_the_last(record: Record, measurement: Measurement) -> Verdict | None:
    """The verdict on the last one that was fused, if this one agrees with that."""
    if not record.fused:
        return None
    (last, verdict), noise = record.fused, measurement.noise
    if last.channels != measurement.channels:
        return None
    for i, (old, new) in enumerate(zip(last.value.tolist(), measurement.value.tolist())):
        if (new - old) ** 2 > _ALIKE**2 * noise.item(i, i):
            return None
    return verdict
