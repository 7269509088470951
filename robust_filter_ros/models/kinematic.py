"""Motion without an IMU: steered by wheels, or coasting on nothing but the platform's habits."""

import math

from robust_filter_ros.models.rotation import yaw_of
from robust_filter_ros.models.state import (
    ATTITUDE,
    HEIGHT,
    POSITION,
    TILT_SIGMA,
    UNKNOWN_YAW_VARIANCE,
    VELOCITY,
    YAW,
    YAW_RATE,
    drift,
)
from robust_filter_ros.numerics.jit import Array, kernel

_TURN_TIME = 1.0  # s over which an unobserved yaw rate is forgotten
_YAW_WALK = 0.5  # rad/√s of a heading that nothing observes
_COURSE_SIGMA = 0.7  # rad between course and heading, as the platform may be reversing


@kernel
def coast(
    x: Array,
    P: Array,
    dt: float,
    nuisances: Array,
    acceleration_noise: float,
    climb_noise: float,
    velocity_time: float,
    turn_noise: float,
    faces_forward: bool,
) -> tuple[Array, Array, Array]:
    """The moved state, F and Q when no sensor feels the motion."""
    moved, F, Q = drift(x, dt, nuisances)
    for axis in range(3):
        noise = climb_noise if axis == HEIGHT else acceleration_noise
        _revert(moved, F, Q, axis, dt, noise, velocity_time)
    F[YAW_RATE, YAW_RATE] = math.exp(-dt / _TURN_TIME)
    moved[YAW_RATE] *= F[YAW_RATE, YAW_RATE]
    Q[YAW_RATE, YAW_RATE] = 0.5 * _TURN_TIME * turn_noise**2 * (1 - F[YAW_RATE, YAW_RATE] ** 2)

    east, north, yaw = x[VELOCITY], x[VELOCITY + 1], yaw_of(x[ATTITUDE : ATTITUDE + 3])
    has_course = east**2 + north**2 > P[VELOCITY, VELOCITY] + P[VELOCITY + 1, VELOCITY + 1]
    if faces_forward and has_course and P[YAW, YAW] + _YAW_WALK**2 * dt > _COURSE_SIGMA**2:
        yaw = math.atan2(north, east)
        F[YAW, YAW], Q[YAW, YAW] = 0.0, _COURSE_SIGMA**2
    else:
        Q[YAW, YAW] = min(_YAW_WALK**2 * dt, max(UNKNOWN_YAW_VARIANCE - P[YAW, YAW], 0.0))
    _face(moved, F, Q, yaw)
    return moved, F, Q


@kernel
def steer(
    x: Array,
    dt: float,
    nuisances: Array,
    climb_noise: float,
    velocity_time: float,
    side_slip_sigma: float,
    no_side_slip: bool,
) -> tuple[Array, Array, Array]:
    """The moved state, F and Q along an arc, with velocity and yaw rate fixed in the base frame.

    They change only just after a wheel message, so that the next one measures the whole arc.
    """
    moved, F, Q = drift(x, dt, nuisances)
    _revert(moved, F, Q, HEIGHT, dt, climb_noise, velocity_time)
    yaw = yaw_of(x[ATTITUDE : ATTITUDE + 3])
    _face(moved, F, Q, yaw + x[YAW_RATE] * dt)
    F[YAW, YAW_RATE] = dt

    # Plane vectors as complex numbers: a product turns one, and 1j is the derivative of a turn.
    velocity = complex(x[VELOCITY], x[VELOCITY + 1])
    by_east, by_north, by_yaw = 1 + 0j, 1j, 0j
    if no_side_slip:
        ahead = complex(math.cos(yaw), math.sin(yaw))
        in_base = velocity * ahead.conjugate()
        velocity = in_base.real * ahead
        by_east, by_north = ahead.real * ahead, ahead.imag * ahead
        by_yaw = in_base.imag * ahead + 1j * velocity
    half_turn = complex(math.cos(0.5 * x[YAW_RATE] * dt), math.sin(0.5 * x[YAW_RATE] * dt))
    for row, factor, span in ((POSITION, half_turn * dt, 0.5 * dt), (VELOCITY, half_turn**2, dt)):
        for column, change in (
            (VELOCITY, by_east),
            (VELOCITY + 1, by_north),
            (YAW, by_yaw),
            (YAW_RATE, 1j * span * velocity),
        ):
            F[row, column], F[row + 1, column] = (factor * change).real, (factor * change).imag
    step, turned = velocity * half_turn * dt, velocity * half_turn**2
    moved[POSITION], moved[POSITION + 1] = x[POSITION] + step.real, x[POSITION + 1] + step.imag
    moved[VELOCITY], moved[VELOCITY + 1] = turned.real, turned.imag
    Q[POSITION, POSITION] = Q[POSITION + 1, POSITION + 1] = side_slip_sigma**2 * abs(step)
    return moved, F, Q


@kernel
def _face(x: Array, F: Array, Q: Array, yaw: float) -> None:
    """Sets the attitude in place. Nothing here feels roll and pitch, so they are level, roughly."""
    x[YAW] = (yaw + math.pi) % math.tau - math.pi
    for i in (ATTITUDE, ATTITUDE + 1):
        x[i], F[i, i], Q[i, i] = 0.0, 0.0, TILT_SIGMA**2


@kernel
def _revert(x: Array, F: Array, Q: Array, axis: int, dt: float, noise: float, time: float) -> None:
    """Moves one axis, in place, with a velocity that reverts to zero (Ornstein–Uhlenbeck)."""
    p, v = POSITION + axis, VELOCITY + axis
    lost = -math.expm1(-dt / time)
    F[p, v], F[v, v] = time * lost, 1 - lost
    x[p] += F[p, v] * x[v]
    x[v] *= F[v, v]
    Q[v, v] = 0.5 * noise**2 * time * lost * (2 - lost)
    Q[p, v] = Q[v, p] = 0.5 * (noise * time * lost) ** 2
    if lost < 1e-3:  # the exact form cancels to nothing
        Q[p, p] = noise**2 * dt**3 / 3
    else:
        Q[p, p] = (noise * time) ** 2 * (dt - time * lost * (1 + 0.5 * lost))
