"""Every prior of the estimator that is not a parameter, in one table. A rate says how often
something begins, and a duration how long it lasts on average."""

from dataclasses import dataclass
from typing import Any

from robust_filter_ros.schema.settings import positive


def _prior(value: float, unit: str, meaning: str) -> Any:
    return positive(value, meaning, unit)


@dataclass
class Priors:
    """docs/estimator.md says how they were chosen."""

    # Fixes and positions
    drift_rate: float = _prior(0.015, "1/s", "A receiver begins to drift at one of three speeds")
    drift_speed: float = _prior(0.5, "m/s", "The slowest of those")
    drift_ratio: float = _prior(4.0, "", "Each speed over the one before")
    drift_duration: float = _prior(15.0, "s", "The slowest drift lasts")
    brevity: float = _prior(1.8, "", "Each drift's duration over the next faster one's")
    drift_roughness: float = _prior(0.7, "m/√s", "Random walk of a drifting fix")
    drift_time: float = _prior(30.0, "s", "A drift keeps its course for")
    offset_time: float = _prior(40.0, "s", "The offset of the two slower drifts fades over")
    jump_rate: float = _prior(0.01, "1/s", "A sensor jumps to a wrong value")
    jump_duration: float = _prior(2.0, "s", "It stays there for")
    jump_time: float = _prior(200.0, "s", "Meanwhile its error changes by its own size in")
    scatter_rate: float = _prior(0.1, "1/s", "After a jump, it goes on to scatter")
    scatter: float = _prior(50.0, "m", "By about")
    no_altitude: float = _prior(2.0, "1/s", "Log-odds of a fault while the altitude is lost")
    least_white: float = _prior(0.4, "", "Least share of a fix's sigma that is new each time")
    restless_walk: float = _prior(0.3, "1/√s", "Further walk of a restless receiver, in sigmas")

    # Motion, and the sensors of motion
    slip_rate: float = _prior(0.0005, "1/s", "Wheels begin to spin, stall or skid")
    slip_duration: float = _prior(1.5, "s", "That lasts")
    misread_rate: float = _prior(1e-6, "1/s", "Wheels turn out to be wrong for good")
    serving_time: float = _prior(3.0, "s", "That rate falls by e with each such time of motion")
    worn_share: float = _prior(1e-9, "", "The share of it that remains")
    broken_rate: float = _prior(1e-4, "1/s", "An IMU turns out to be wrong")
    unbound_rate: float = _prior(1e-13, "1/s", "A limit of speed that has held does")
    proving_time: float = _prior(8.0, "s", "That limit has held after moving for")
    broken_duration: float = _prior(100.0, "s", "Wrong wheels, or a wrong limit, last")
    imu_duration: float = _prior(6.0, "s", "An IMU stays left out without fresh evidence for")
    noisy_rate: float = _prior(0.003, "1/s", "Any sensor becomes noisier than stated")
    noisy_duration: float = _prior(100.0, "s", "That lasts")
    noisy_ratio: float = _prior(4.0, "", "Its noise then, over the stated")
    knock_rate: float = _prior(0.005, "1/s", "A knock changes the velocity")
    manoeuvre_rate: float = _prior(0.5, "1/s", "Wheels show a sharper turn or stop than usual")
    speeding: float = _prior(1.0, "1/s", "Log-odds against each `motion.max_speed` too much")
    blind_speed: float = _prior(0.7, "", "Share of that speed within which a blind guess stays")
    reversing: float = _prior(0.1, "1/s", "Log-odds against reversing, when no wheels show it")

    # The estimate
    stretch_rate: float = _prior(0.002, "1/s", "Dead reckoning is `noisy_ratio` times as wrong")
    misturn_rate: float = _prior(1e-5, "1/s", "The heading is far off")
    pull_time: float = _prior(150.0, "s", "A pull by the fixes may prove to be wrong for")
    pull_factor: float = _prior(3.0, "", "The error that it can explain, over its size")
    jolt_time: float = _prior(30.0, "s", "Blaming the motion for a surprise may prove wrong for")
    unexplained: float = _prior(2.0, "", "Times `recovery.delay` for an error that has no cause")
    prompt: float = _prior(0.1, "", "Share of `recovery.delay` that such an error then needs")
    jolted: float = _prior(0.25, "", "The share that an error after such a surprise needs")
    floor: float = _prior(0.01, "", "Odds that the follower is right, before that delay")
    checked_floor: float = _prior(0.002, "", "The same where another sensor gives the position too")
    lone_floor: float = _prior(0.2, "", "The same where no other sensor is a witness")
    shaky_floor: float = _prior(3.0, "", "The same where the leader's place is shaky")
    settling_time: float = _prior(2.0, "s", "A receiver's first place after an outage is so for")
    tails: float = _prior(2.0, "", "Published variance of position over a Gaussian filter's")

    # Calibration: the sigma of each value
    recalibration_rate: float = _prior(1e-4, "1/s", "A value turns out to lie far outside it")
    latency: float = _prior(0.1, "s", "A stamp's latency")
    mounting: float = _prior(0.05, "rad", "The IMU's pitch and yaw on a wheeled base")
    axle: float = _prior(2.5, "s", "Its distance from the axle, over `side_slip_sigma`")
    warming: float = _prior(5e-4, "rad/s/√s", "Random walk of a parked gyro's bias")
    speed_scale: float = _prior(0.02, "", "The wheels' scale of speed")
    yaw_rate_scale: float = _prior(1.0, "s/rad", "That of their yaw rate, over `yaw_rate_sigma`")
    yaw_rate_bias: float = _prior(0.002, "rad/s", "The bias of their yaw rate")
    heading_offset: float = _prior(0.02, "rad", "A heading's offset")
    calibration_time: float = _prior(2000.0, "s", "Those four wander by their sigma over")
    range_offset: float = _prior(0.1, "m", "The offset that all of a tag's ranges share")
    range_scale: float = _prior(0.01, "", "Their scale")
    anchor_error: float = _prior(0.2, "", "An anchor's lasting error, in stated sigmas")
    anchor_time: float = _prior(300.0, "s", "It lasts")
    anchor_hold: float = _prior(0.8, "", "Share of what one range says of it that is held back")
    least_white_range: float = _prior(0.55, "", "Least share of a range's sigma that is new")


PRIORS = Priors()
