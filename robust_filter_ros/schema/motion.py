"""How a platform moves: the `motion.*` parameters and each `platform`'s defaults for them."""

from dataclasses import dataclass, replace

from robust_filter_ros.schema.settings import positive, setting


@dataclass(frozen=True, kw_only=True)
class Motion:
    """The defaults are those of `ground_robot`."""

    max_speed: float = positive(3.0, "Fastest travel; bounds where the platform can be.", "m/s")
    acceleration_noise: float = positive(
        0.5, "Random horizontal change of velocity over one second.", "m/s"
    )
    velocity_time: float = positive(
        10.0, "Time over which an unobserved velocity is forgotten.", "s"
    )
    climb_noise: float = positive(0.05, "Random change of vertical speed over one second.", "m/s")
    turn_noise: float = positive(1.5, "Random change of yaw rate over one second.", "rad/s")
    no_side_slip: bool = setting(bool, True, "The base moves only along its own x axis.")
    side_slip_sigma: float = positive(0.1, "How far `no_side_slip` is from exact.", "m/s")
    rests: bool = setting(bool, True, "Hold the velocity at zero while the IMU feels no motion.")
    height: float | None = setting(
        float,
        None,
        "Height prior: the usual z of the base in the map. Unset, it is 0 if only anchors "
        "give position, and there is no prior otherwise.",
        "m",
    )
    height_sigma: float = positive(0.3, "Spread of the base's z about `height`.", "m")


@dataclass(frozen=True, kw_only=True)
class Recovery:
    """When to give up the estimate for a sensor that keeps contradicting it."""

    delay: float = positive(
        8.0,
        "About how long a sensor must insist on another place after an outage, before the pose "
        "jumps there. In other situations the time is up to six times this.",
        "s",
    )
    unreachable_delay: float = positive(
        120.0, "The longest wait for a place that the platform cannot have reached.", "s"
    )


_GROUND_ROBOT = Motion()
PLATFORMS = {
    "ground_robot": _GROUND_ROBOT,
    "car": replace(
        _GROUND_ROBOT,
        max_speed=45.0,
        acceleration_noise=2.0,
        velocity_time=60.0,
        climb_noise=0.2,
        turn_noise=0.3,
        side_slip_sigma=0.2,
        height_sigma=1.0,
    ),
    "marine": replace(
        _GROUND_ROBOT,
        max_speed=15.0,
        acceleration_noise=0.12,
        velocity_time=120.0,
        climb_noise=0.2,
        turn_noise=0.2,
        no_side_slip=False,
        rests=False,
        height_sigma=1.0,
    ),
    "aerial": replace(
        _GROUND_ROBOT,
        max_speed=25.0,
        acceleration_noise=3.0,
        velocity_time=20.0,
        climb_noise=1.5,
        no_side_slip=False,
        rests=False,
        height_sigma=30.0,
    ),
    "handheld": replace(
        _GROUND_ROBOT,
        acceleration_noise=1.0,
        velocity_time=5.0,
        climb_noise=0.4,
        no_side_slip=False,
        height_sigma=2.0,
    ),
}
