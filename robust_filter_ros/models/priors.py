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
    spike_chance: float = _prior(0.02, "", "The chance that a message may hold spikes")
    spike_share: float = _prior(0.49, "", "The share of that message's channels that are spikes")
    spike_width: float = _prior(4.7, "", "The usual size of a spike, in sigmas")
    overlap: float = _prior(3.0, "", "Hypotheses this many sigmas apart are still averaged")

    # Fixes and positions
    least_white: float = _prior(0.68, "", "The least share of a fix's sigma that is new each time")
    lasting: float = _prior(1.1, "", "The lasting part of its error, in stated sigmas")
    drift_rate: float = _prior(0.011, "1/s", "How often a receiver begins to drift")
    drift_decline: float = _prior(0.21, "", "How much rarer it is to begin at the next speed")
    drift_speed: float = _prior(0.3, "√m/s", "The speed of the slowest of three drifts")
    drift_ratio: float = _prior(3.7, "", "Each drift's speed over that of the one before")
    drift_time: float = _prior(21.0, "s", "How long a drift keeps its course")
    drift_roughness: float = _prior(0.23, "√s", "A drift's random walk, over its speed")
    drift_climb: float = _prior(0.081, "√s", "The further walk of its height, over its speed")
    fade_time: float = _prior(40.0, "s", "The slowest drift's offset fades in this time")
    fade_ratio: float = _prior(10.0, "", "Each drift's time of fading over the one before")
    worsen_rate: float = _prior(0.02, "1/s", "How often a drift becomes faster")
    ease_rate: float = _prior(0.027, "1/s", "How often it becomes slower")
    drift_duration: float = _prior(40.0, "s", "How long it lasts before the fixes snap back")
    jump_rate: float = _prior(0.0052, "1/s", "How often a sound sensor jumps to a wrong value")
    jump_decline: float = _prior(0.53, "", "How much rarer a jump is that is seven times as far")
    jump_again_rate: float = _prior(0.018, "1/s", "How often a sensor that is wrong jumps on")
    jump_speed: float = _prior(0.0036, "1/s", "How fast a jump's offset changes, over its size")
    jump_duration: float = _prior(11.0, "s", "How long a jump, a scatter or a freeze lasts")
    scatter_rate: float = _prior(0.0003, "1/s", "How often a sensor begins to scatter or freeze")
    scatter: float = _prior(11.0, "√m", "The smaller of two sizes of scatter")
    flat_ratio: float = _prior(6.6, "", "How much more often a grave fault loses the altitude")

    # Wheels
    slip_rate: float = _prior(0.003, "1/s", "How often wheels begin to spin, stall or skid")
    skid_rate: float = _prior(
        0.0018, "1/s", "How often their yaw rate begins to differ from a gyro's"
    )
    step_rate: float = _prior(0.002, "1/s", "How often they do so from one message to the next")
    slip_duration: float = _prior(1.5, "s", "How long they say nothing of the motion")
    step_duration: float = _prior(4.0, "s", "How long they are off by a steady amount")
    slip_walk: float = _prior(0.05, "1/√s", "The random walk of that amount, over its usual size")
    lively_chance: float = _prior(0.047, "", "The chance that steady readings begin to change")

    # The IMU
    bias_step_rate: float = _prior(0.00078, "1/s", "How often an IMU's bias steps")
    gyro_step: float = _prior(0.049, "rad/s", "The size of that step in the gyro")
    accel_step: float = _prior(0.55, "m/s²", "Its size in the accelerometer")
    broken_rate: float = _prior(0.00011, "1/s", "How often an IMU begins to read nonsense")
    broken_duration: float = _prior(16.0, "s", "How long that lasts")
    staleness: float = _prior(1.6, "1/s", "Log-odds against heeding an IMU that repeats itself")
    knock_rate: float = _prior(0.0014, "1/s", "How often a knock changes velocity and attitude")
    noisy_rate: float = _prior(0.0027, "1/s", "How often a sensor's real noise changes")
    noisy_duration: float = _prior(100.0, "s", "How long that lasts, or a step of a bias")
    noisy_ratio: float = _prior(4.0, "", "The factor by which it changes")
    quiet_ratio: float = _prior(0.7, "", "A quiet IMU's noise, over the stated")
    accel_scaling: float = _prior(0.02, "√s", "Its further noise density, over the acceleration")
    gyro_scaling: float = _prior(0.005, "√s", "The same for its gyro, over the rate")

    # The platform and the estimate
    manoeuvre_rate: float = _prior(0.046, "1/s", "How often the velocity changes unusually fast")
    manoeuvre: float = _prior(4.0, "", "That change, over `motion.acceleration_noise`")
    speeding: float = _prior(1.5, "1/s", "Log-odds against each `motion.max_speed` too much")
    usual_speed: float = _prior(0.7, "", "The share of that speed from which this counts")
    reversing: float = _prior(0.1, "1/s", "Log-odds against reversing, when no wheels show it")
    stretch_rate: float = _prior(0.001, "1/s", "How often dead reckoning is unusually wrong")
    misturn_rate: float = _prior(1e-07, "1/s", "How often the heading turns out to be far off")
    unexplained: float = _prior(5.9, "", "How many `recovery.delay`s a sensor must insist")
    lone_share: float = _prior(0.16, "", "How many if it is the only sensor")
    lone_time: float = _prior(25.0, "s", "And then within this many seconds of travel")
    drift_patience: float = _prior(2.0, "", "How much longer it must if it has drifted there")

    # Ranges
    blocked_rate: float = _prior(2e-05, "1/s", "How often an anchor begins to read steadily wrong")
    blocked_duration: float = _prior(22.0, "s", "How long that lasts")
    blocked: float = _prior(1.4, "m", "The size of that error")
    blocked_walk: float = _prior(0.044, "m/√s", "Its random walk")
    anchor_error: float = _prior(0.28, "", "A sound anchor's lasting error, in stated sigmas")
    anchor_time: float = _prior(80.0, "s", "How long it lasts")
    anchor_hold: float = _prior(0.7, "", "The share of what one range says of it that is held back")
    least_white_range: float = _prior(0.7, "", "The least share of a range's sigma that is new")

    # Calibration: the sigma of each value before anything is learnt
    recalibration_rate: float = _prior(1e-05, "1/s", "How often a value turns out to be far off")
    misconfigured: float = _prior(0.002, "", "The chance that one is far off from the start")
    latency: float = _prior(0.1, "s", "A stamp's latency")
    punctual: float = _prior(2.0, "", "The odds that a sensor of position has none")
    mounting: float = _prior(0.05, "rad", "The IMU's pitch and yaw on a wheeled base")
    axle: float = _prior(2.5, "s", "Its distance from the axle, over `side_slip_sigma`")
    warming: float = _prior(5e-4, "rad/s/√s", "The random walk of a parked gyro's bias")
    speed_scale: float = _prior(0.022, "", "The wheels' scale of speed")
    yaw_rate_scale: float = _prior(1.4, "s/rad", "That of their yaw rate, over `yaw_rate_sigma`")
    yaw_rate_bias: float = _prior(0.0035, "rad/s", "The bias of their yaw rate")
    heading_offset: float = _prior(0.02, "rad", "A heading's offset")
    calibration_time: float = _prior(2000.0, "s", "Those four wander by their sigma in this time")
    range_offset: float = _prior(0.097, "m", "The offset that all of a tag's ranges share")
    range_scale: float = _prior(0.012, "", "Their scale")

    def packed(self) -> np.ndarray:
        """As one record, for the kernels."""
        return np.array([astuple(self)], [(each.name, float) for each in fields(self)])


PRIORS = Priors()
