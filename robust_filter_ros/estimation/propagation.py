"""Carries beliefs forward by the best means at hand: the IMU, else wheels, else kinematics."""

import numpy as np

from robust_filter_ros.estimation.belief import Belief
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models.inertial import ImuSample, level, strapdown
from robust_filter_ros.models.kinematic import coast, steer
from robust_filter_ros.models.rotation import yaw_of
from robust_filter_ros.models.state import ATTITUDE, TILT_SIGMA, VELOCITY, YAW_RATE, Layout
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.sensors import ImuConfig

IMU_TIMEOUT = 500_000_000  # ns of silence after which an IMU no longer drives
_BLACKOUT = 5.0  # s
_SMOOTH_TIME = 0.05  # s over which one IMU sample stands for the motion


class Propagator:
    """Its methods change the snapshot that they are given."""

    def __init__(self, config: Config, layout: Layout) -> None:
        self._motion, self._nuisances = config.motion, layout.nuisances
        self._imus = {n: s for n, s in config.sensor.items() if isinstance(s, ImuConfig)}

    def advance(self, now: Snapshot, stamp: int, sample: ImuSample | None = None) -> None:
        """Moves to `stamp`. `sample` is the driving IMU's, if it is taken then."""
        dt, motion, imu = 1e-9 * (stamp - now.stamp), self._motion, now.imu
        steered = now.is_steered(stamp)
        if dt > _BLACKOUT and now.beliefs and (now.inertial or now.is_steered(now.stamp)):
            now.announce(f"all sensors were silent for {dt:.0f} s, or the clock stepped forward")
            self.forget_velocity(now)
        now.stamp = stamp
        if not now.beliefs or not (dt or sample):
            return
        now.odometer += dt * now.fastest(motion)
        if now.inertial and imu and stamp - imu.stamp <= IMU_TIMEOUT:
            noise, after = self._imus[imu.sensor], (sample or imu).value
            blur = (1 + (1e-9 * (stamp - imu.stamp) / _SMOOTH_TIME) ** 2) ** 0.5
            drive = (imu.value, after, imu.lever, blur * noise.accel_noise, blur * noise.gyro_noise)
            moved = [b.moved(*strapdown(b.x, dt, self._nuisances, *drive)) for b in now.beliefs]
        elif steered:
            now.inertial = False
            slip = (motion.side_slip_sigma, motion.no_side_slip)
            arc = (dt, self._nuisances, motion.climb_noise, motion.velocity_time, *slip)
            moved = [b.moved(*steer(b.x, *arc)) for b in now.beliefs]
        else:
            now.inertial, best = False, now.beliefs[0]  # nothing is left to tell headings apart
            speeding = (motion.acceleration_noise, motion.climb_noise, motion.velocity_time)
            turning = (motion.turn_noise, motion.no_side_slip)
            step = coast(best.x, best.P, dt, self._nuisances, *speeding, *turning)
            moved = [best.turned(*step, now.pivot)]
        now.beliefs = tuple(moved)

    def loosen(self, now: Snapshot) -> None:
        """Lets velocity and yaw rate change as much as they can before the next twist."""
        Q = np.zeros_like(now.beliefs[0].P)
        Q[VELOCITY, VELOCITY] = self._motion.acceleration_noise**2 * now.wheel_period
        Q[VELOCITY + 1, VELOCITY + 1] = Q[VELOCITY, VELOCITY]
        Q[YAW_RATE, YAW_RATE] = self._motion.turn_noise**2 * now.wheel_period
        now.beliefs = tuple(belief.widened(Q) for belief in now.beliefs)

    def forget_velocity(self, now: Snapshot) -> None:
        """Leaves the best belief, with no idea of where it is going in the plane."""
        x, plane = now.beliefs[0].x.copy(), [VELOCITY, VELOCITY + 1]
        x[plane] = 0.0
        now.beliefs = (now.beliefs[0].redrawn(x, plane, [self._motion.max_speed**2 / 4] * 2),)

    @staticmethod
    def levelled(now: Snapshot, belief: Belief) -> Belief:
        """`belief` with roll and pitch taken from gravity."""
        x, attitude = belief.x.copy(), slice(ATTITUDE, ATTITUDE + 3)
        x[attitude] = level(now.feel[:3], yaw_of(x[attitude]))
        return belief.redrawn(x, [ATTITUDE, ATTITUDE + 1], [TILT_SIGMA**2] * 2)
