"""A simulated robot that takes `cmd_vel`, and a mission that drives it under Nav2."""

from collections.abc import Sequence

from robust_filter_ros.node import run

DATUM = (48.0, 9.0, 500.0)  # as in config/closed_loop; there UTM's north is true north
FAULTS = ("none", "jump", "spikes", "outage", "blocked")


def robot(args: Sequence[str] | None = None) -> int:
    return run("robust_filter_robot", "node.closed_loop.base:SimulatedBase", args)


def mission(args: Sequence[str] | None = None) -> int:
    return run("robust_filter_mission", "node.closed_loop.route:Mission", args)
