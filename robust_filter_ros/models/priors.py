"""Every prior of the estimator that is not a parameter, in one table. A rate says how often
something begins, and a duration how long it lasts on average."""

from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np

from robust_filter_ros.schema.settings import positive


def _prior(value: float, unit: str, meaning: str) -> Any:
    return positive(value, meaning, unit)


@dataclass
class Priors:
    """docs/fitting.md says how they were chosen. Sizes in √m are multiplied by the square root of
    the sensor's sigma in metres, since a precise sensor that fails does not fail precisely."""

    # The likelihood, and the pose that is read off the mixture
    spike_chance: float = _prior(0.012, "", "The chance that a message may hold spikes")
    spike_share: float = _prior(0.6, "", "The share of that message's channels that are spikes")
    spike_width: float = _prior(5.1, "", "The usual size of a spike, in sigmas")
    overlap: float = _prior(2.1, "", "Hypotheses this many sigmas apart are still averaged")

    # Fixes and positions
    least_white: float = _prior(0.8, "", "The least share of a fix's sigma that is new each time")
    lasting: float = _prior(1.4, "", "The lasting part of its error, in stated sigmas")
    drift_rate: float = _prior(0.0077, "1/s", "How often a receiver begins to drift")
    drift_coarseness: float = _prior(1.0, "", "That rate grows as this power of the root of sigma")
    drift_decline: float = _prior(0.17, "", "How much rarer it is to begin at the next speed")
    drift_speed: float = _prior(0.48, "√m/s", "The speed of the slowest of four drifts")
    drift_ratio: float = _prior(3.3, "", "Each drift's speed over that of the one before")
    drift_time: float = _prior(16.0, "s", "How long a drift keeps its course")
    drift_roughness: float = _prior(0.19, "√s", "A drift's random walk, over its speed")
    drift_climb: float = _prior(0.12, "√s", "The further walk of its height, over its speed")
    fade_time: float = _prior(30.0, "s", "The slowest drift's offset fades in this time")
    fade_ratio: float = _prior(15.0, "", "Each drift's time of fading over the one before")
    worsen_rate: float = _prior(0.004, "1/s", "How often a drift becomes faster")
    ease_rate: float = _prior(0.07, "1/s", "How often it becomes slower")
    drift_duration: float = _prior(37.0, "s", "How long it lasts before the fixes snap back")
    drifting_start: float = _prior(0.1, "", "The chance that it is drifting from the first fix")
    drift_age: float = _prior(18.0, "s", "The offset that it then has, over its speed")
    jump_rate: float = _prior(0.014, "1/s", "How often a sound sensor jumps to a wrong value")
    jump_decline: float = _prior(0.58, "", "How much rarer a jump is that is seven times as far")
    jump_again_rate: float = _prior(0.011, "1/s", "How often a sensor that is wrong jumps on")
    jump_speed: float = _prior(0.0025, "1/s", "How fast a jump's offset changes, over its size")
    jump_duration: float = _prior(15.0, "s", "How long a jump, a scatter or a freeze lasts")
    scatter_rate: float = _prior(0.0003, "1/s", "How often a sensor begins to scatter or freeze")
    scatter: float = _prior(9.4, "√m", "The smaller of two sizes of scatter")
    flat_ratio: float = _prior(9.1, "", "How much more often a grave fault loses the altitude")

    # Wheels
    slip_rate: float = _prior(0.00023, "1/s", "How often wheels begin to spin, stall or skid")
    skid_rate: float = _prior(
        0.00062, "1/s", "How often their yaw rate begins to differ from a gyro's"
    )
    veer_rate: float = _prior(0.0015, "1/s", "How often their speed or yaw rate creeps off")
    step_rate: float = _prior(4e-05, "1/s", "How often they do so from one message to the next")
    stuck_rate: float = _prior(0.0015, "1/s", "How often one of those two faults brings the other")
    slip_duration: float = _prior(3.6, "s", "How long a slip lasts")
    step_duration: float = _prior(9.1, "s", "How long they are off by a steady amount")
    stuck_duration: float = _prior(3.4, "s", "How long they say nothing of the motion at all")
    slip_walk: float = _prior(0.03, "1/√s", "The random walk of that amount, over its usual size")
    slide: float = _prior(4.1, "m/s", "The speed up to which the base slides more and more")
    lively_chance: float = _prior(0.058, "", "The chance that steady readings begin to change")

    # The IMU
    bias_step_rate: float = _prior(0.00054, "1/s", "How often an IMU's bias steps")
    gyro_step: float = _prior(0.054, "rad/s", "The size of that step in the gyro")
    accel_step: float = _prior(0.43, "m/s²", "Its size in the accelerometer")
    broken_rate: float = _prior(0.0003, "1/s", "How often an IMU begins to read nonsense")
    broken_duration: float = _prior(60.0, "s", "How long that lasts")
    staleness: float = _prior(6.0, "1/s", "Log-odds of a sound IMU freezing, or a slip standing")
    knock_rate: float = _prior(0.00066, "1/s", "How often a knock changes velocity and attitude")
    noisy_rate: float = _prior(0.0015, "1/s", "How often a sensor's real noise changes")
    understated: float = _prior(0.1, "", "The chance that it is too large from the start")
    noisy_duration: float = _prior(100.0, "s", "How long that lasts, or a step of a bias")
    noisy_ratio: float = _prior(3.6, "", "The factor by which it changes")
    quiet_accel: float = _prior(0.3, "", "A quiet accelerometer's noise, over the stated")
    quiet_gyro: float = _prior(0.63, "", "The same for a gyro")
    shock: float = _prior(
        5.3, "", "A jolt of this many `motion.acceleration_noise` is not believed"
    )
    accel_scaling: float = _prior(0.02, "√s", "Its further noise density, over the acceleration")
    gyro_scaling: float = _prior(0.0041, "√s", "The same for its gyro, over the rate")

    # The platform and the estimate
    manoeuvre_rate: float = _prior(0.11, "1/s", "How often the velocity changes unusually fast")
    manoeuvre: float = _prior(4.0, "", "That change, over `motion.acceleration_noise`")
    speeding: float = _prior(2.8, "1/s", "Log-odds against each `motion.max_speed` too much")
    usual_speed: float = _prior(0.67, "", "The share of that speed from which this counts")
    reversing: float = _prior(0.25, "1/s", "Log-odds against reversing, when no wheels show it")
    skidding: float = _prior(2.0, "s/rad", "Further side-slip in a turn, in `side_slip_sigma`s")
    heaving: float = _prior(2.0, "", "The base's speed along its own z axis, in the same unit")
    stretch_rate: float = _prior(0.002, "1/s", "How often dead reckoning is unusually wrong")
    misturn_rate: float = _prior(1.6e-07, "1/s", "How often the heading turns out to be far off")
    unexplained: float = _prior(6.0, "", "How many `recovery.delay`s a sensor must insist")
    lone_share: float = _prior(0.19, "", "How many if it is the only sensor")
    lone_time: float = _prior(25.0, "s", "And then within this many seconds of travel")
    standing: float = _prior(2.0, "", "At most this many times as long as the estimate has stood")
    lifetimes: float = _prior(3.0, "", "The same for a place out of reach, and since the start")
    drift_patience: float = _prior(3.0, "", "How much longer it must if it has drifted there")

    # Ranges
    blocked_rate: float = _prior(
        7.7e-05, "1/s", "How often an anchor begins to read steadily wrong"
    )
    blocked_duration: float = _prior(21.0, "s", "How long that lasts")
    blocked: float = _prior(0.82, "m", "The size of that error")
    blocked_walk: float = _prior(0.046, "m/√s", "Its random walk")
    anchor_error: float = _prior(0.45, "", "A sound anchor's lasting error, in stated sigmas")
    anchor_time: float = _prior(89.0, "s", "How long it lasts")
    anchor_hold: float = _prior(
        0.65, "", "The share of what one range says of it that is held back"
    )
    least_white_range: float = _prior(0.7, "", "The least share of a range's sigma that is new")

    # Calibration: the sigma of each value before anything is learnt
    recalibration_rate: float = _prior(5.2e-06, "1/s", "How often a value turns out to be far off")
    misconfigured: float = _prior(0.0032, "", "The chance that one is far off from the start")
    latency: float = _prior(0.18, "s", "A stamp's latency")
    punctual: float = _prior(0.04, "", "The odds that a sensor of position has no latency")
    mounting: float = _prior(0.05, "rad", "The IMU's pitch and yaw on a wheeled base")
    axle: float = _prior(2.5, "s", "Its distance from the axle, over `side_slip_sigma`")
    warming: float = _prior(5e-4, "rad/s/√s", "The random walk of a parked gyro's bias")
    speed_scale: float = _prior(0.039, "", "The wheels' scale of speed")
    yaw_rate_scale: float = _prior(1.0, "s/rad", "That of their yaw rate, over `yaw_rate_sigma`")
    yaw_rate_bias: float = _prior(0.0032, "rad/s", "The bias of their yaw rate")
    heading_offset: float = _prior(0.02, "rad", "A heading's offset")
    calibration_time: float = _prior(2000.0, "s", "Those four wander by their sigma in this time")
    range_offset: float = _prior(0.065, "m", "The offset that all of a tag's ranges share")
    range_scale: float = _prior(0.01, "", "Their scale")

    def packed(self) -> np.ndarray:
        """As one record, for the kernels."""
        return np.array([astuple(self)], _RECORD)


# Made once, since Numba compares any other copy with it field by field at each call.
_RECORD = np.dtype([(each.name, float) for each in fields(Priors)])
PRIORS = Priors()
