"""Motion without an IMU: steered by wheels, or coasting on nothing but the platform's habits."""

import math

import numpy as np

from robust_filter_ros.models.rotation import Triple, cross, place, rotate, triple, wrap, yaw_of
from robust_filter_ros.models.state import (
    ACCELERATION,
    ATTITUDE,
    HEIGHT,
    POSITION,
    TILT_SIGMA,
    UNKNOWN_YAW_VARIANCE,
    VELOCITY,
    YAW,
    YAW_RATE,
    ground_velocity,
)
from robust_filter_ros.schema.motion import Motion
from robust_filter_ros.support.jit import Array, subroutine

_PACKED = (
    *("max_speed", "acceleration_noise", "velocity_time", "climb_noise", "turn_noise"),
    *("no_side_slip", "side_slip_sigma", "rests", "height_sigma"),
)
MAX_SPEED, ACCELERATION_NOISE, VELOCITY_TIME, CLIMB_NOISE, TURN_NOISE = range(5)
NO_SIDE_SLIP, SIDE_SLIP_SIGMA, RESTS, HEIGHT_SIGMA = range(5, 9)

TURN_TIME = 1.0  # s over which an unobserved yaw rate is forgotten
_YAW_WALK = 0.5  # rad/√s of a heading that nothing observes
_SLIDING_SPEED = 4.0  # m/s
_COURSE_SIGMA = 0.7  # rad between course and heading, as the platform may be reversing


def packed(motion: Motion) -> Array:
    """The platform's parameters, as the kernels take them."""
    return np.array([getattr(motion, name) or 0.0 for name in _PACKED], float)


@subroutine
def coast(x: Array, F: Array, Q: Array, P: Array, dt: float, motion: Array) -> None:
    """Moves the state in place when no sensor feels the motion, with F and Q."""
    for axis in range(3):
        noise = motion[CLIMB_NOISE] if axis == HEIGHT else motion[ACCELERATION_NOISE]
        _revert(x, F, Q, axis, dt, noise, motion[VELOCITY_TIME])
    kept = F[YAW_RATE, YAW_RATE] = math.exp(-dt / TURN_TIME)
    x[YAW_RATE] *= kept
    Q[YAW_RATE, YAW_RATE] = 0.5 * TURN_TIME * motion[TURN_NOISE] ** 2 * (1 - kept**2)

    velocity, yaw = ground_velocity(x), yaw_of(triple(x, ATTITUDE))
    has_course = abs(velocity) ** 2 > P[VELOCITY, VELOCITY] + P[VELOCITY + 1, VELOCITY + 1]
    if motion[NO_SIDE_SLIP] and has_course and P[YAW, YAW] + _YAW_WALK**2 * dt > _COURSE_SIGMA**2:
        yaw = math.atan2(velocity.imag, velocity.real)
        F[YAW, YAW], Q[YAW, YAW] = 0.0, _COURSE_SIGMA**2
    else:
        # A heading that is unknown must go on changing too, or a compass that is taken to be
        # wrong would be easier to predict than a sound one.
        Q[YAW, YAW] = min(_YAW_WALK**2 * dt, UNKNOWN_YAW_VARIANCE)
        room = UNKNOWN_YAW_VARIANCE - Q[YAW, YAW]
        F[YAW, YAW] = math.sqrt(room / P[YAW, YAW]) if P[YAW, YAW] > room else 1.0
    _face(x, F, Q, yaw)


@subroutine
def about_point(before: Triple, x: Array, F: Array, Q: Array, lever: Triple) -> None:
    """Makes a step from the attitude `before` swing the base round a point fixed to it, in place.

    A guessed heading must not move the antenna, whose place is what was measured.
    """
    old, new = rotate(before, lever), rotate(triple(x, ATTITUDE), lever)
    for j, axis in enumerate(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))):
        was, now, a = cross(old, axis), cross(new, axis), ATTITUDE + j
        x[POSITION + j] += old[j] - new[j]
        for i in range(3):
            F[POSITION + i, a] += now[i] * F[a, a] - was[i]
            Q[POSITION + i, a] = Q[a, POSITION + i] = now[i] * Q[a, a]
            for k in range(3):
                Q[POSITION + i, POSITION + k] += now[i] * Q[a, a] * now[k]


@subroutine
def steer(x: Array, F: Array, Q: Array, dt: float, motion: Array) -> None:
    """Moves the state in place along an arc, with velocity and yaw rate fixed in the base frame.

    They change only just after a wheel message, so that the next one measures the whole arc.
    """
    _revert(x, F, Q, HEIGHT, dt, motion[CLIMB_NOISE], motion[VELOCITY_TIME])
    yaw = yaw_of(triple(x, ATTITUDE))
    _face(x, F, Q, yaw + x[YAW_RATE] * dt)
    F[YAW, YAW_RATE] = dt

    # Plane vectors as complex numbers: a product turns one, and 1j is the derivative of a turn.
    velocity = complex(x[VELOCITY], x[VELOCITY + 1])
    by_east, by_north, by_yaw = 1 + 0j, 1j, 0j
    if motion[NO_SIDE_SLIP]:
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
    x[POSITION], x[POSITION + 1] = x[POSITION] + step.real, x[POSITION + 1] + step.imag
    x[VELOCITY], x[VELOCITY + 1] = turned.real, turned.imag
    x[ACCELERATION], x[ACCELERATION + 1] = -x[YAW_RATE] * turned.imag, x[YAW_RATE] * turned.real


@subroutine
def slide(x: Array, Q: Array, dt: float, sigma: float) -> None:
    """A wheeled base slides by `sigma` in each metre, and by less at a car's speeds."""
    speed = min(math.hypot(x[VELOCITY], x[VELOCITY + 1]), _SLIDING_SPEED)
    for i in (POSITION, POSITION + 1):
        Q[i, i] += sigma**2 * speed * dt


@subroutine
def _face(x: Array, F: Array, Q: Array, yaw: float) -> None:
    """Sets the attitude in place. Nothing here feels roll and pitch, so they are level, roughly."""
    x[YAW] = wrap(yaw)
    place(x, ACCELERATION, (0.0, 0.0, 0.0))
    for i in (ATTITUDE, ATTITUDE + 1):
        x[i], F[i, i], Q[i, i] = 0.0, 0.0, TILT_SIGMA**2


@subroutine
def _revert(x: Array, F: Array, Q: Array, axis: int, dt: float, noise: float, time: float) -> None:
    """Moves one axis, in place, with a velocity that reverts to zero."""
    p, v = POSITION + axis, VELOCITY + axis
    F[p, v], F[v, v], Q[p, p], Q[p, v], Q[v, v] = reverting(dt, noise, time)
    Q[v, p] = Q[p, v]
    x[p] += F[p, v] * x[v]
    x[v] *= F[v, v]


@subroutine
def reverting(dt: float, noise: float, time: float) -> tuple[float, float, float, float, float]:
    """For a velocity that reverts to zero (Ornstein–Uhlenbeck): the shares of it that the place
    gains and that it keeps; and the noise's variance of the place, of both, and of the velocity."""
    lost = -math.expm1(-dt / time)
    if lost < 1e-3:  # the exact form cancels to nothing
        wander = noise**2 * dt**3 / 3
    else:
        wander = (noise * time) ** 2 * (dt - time * lost * (1 + 0.5 * lost))
    both, own = 0.5 * (noise * time * lost) ** 2, 0.5 * noise**2 * time * lost * (2 - lost)
    return time * lost, 1 - lost, wander, both, own
