"""Drives a simulated robot to three goals under Nav2, prints its score, and ends. It runs on this
computer alone, in a ROS domain of its own, so that its commands reach no real robot.

ros2 launch robust_filter_ros closed_loop.launch.py fault:=jump localizer:=robot_localization
"""

import os
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from robust_filter_ros.node.closed_loop import FAULTS
from robust_filter_ros.node.isolation import isolate
from robust_filter_ros.support.resources import share_folder

CONFIGS = share_folder() / "config" / "closed_loop"
ARGUMENTS = {  # name: (default, choices, description)
    "localizer": ("robust_filter", ("robust_filter", "robot_localization"), "What gives TF."),
    "fault": ("none", FAULTS, "What goes wrong after 3 m."),
    "gate": ("true", ("true", "false"), "Whether the base is behind robust_filter's gate."),
    "config": (str(CONFIGS / "robust_filter.yaml"), None, "The parameters of robust_filter."),
    "seed": ("0", None, "Of the sensors' noise, the first heading and the fault's direction."),
    "out": ("", None, "A new file for the score, as JSON."),
}


def robot_localization() -> list[Action]:
    def node(executable: str, name: str, odometry: str) -> Node:
        return Node(
            package="robot_localization",
            executable=executable,
            name=name,
            parameters=[str(CONFIGS / "robot_localization.yaml")],
            remappings=[("odometry/filtered", odometry)],
        )

    return [
        node("ekf_node", "ekf_odom", "odometry/local"),
        node("ekf_node", "ekf_map", "odometry/filtered"),
        node("navsat_transform_node", "navsat_transform", "odometry/filtered"),
    ]


def nav2(managed: list[str]) -> list[Action]:
    servers = {"planner_server": "nav2_planner", "controller_server": "nav2_controller"}
    manager = Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        parameters=[{"autostart": True, "node_names": [*managed, *servers]}],
    )
    parameters = [str(CONFIGS / "nav2.yaml")]
    return [
        *(Node(package=p, executable=e, parameters=parameters) for e, p in servers.items()),
        manager,
    ]


def nodes(context: LaunchContext) -> list[Action]:
    isolate()
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    is_ours = given["localizer"] == "robust_filter"
    robot = Node(
        package="robust_filter_ros",
        executable="robust_filter_robot",
        parameters=[{"fault": given["fault"], "seed": int(given["seed"])}],
        remappings=[("cmd_vel", "cmd_vel_gated")] * (is_ours and given["gate"] == "true"),
    )
    mission = Node(
        package="robust_filter_ros",
        executable="robust_filter_mission",
        parameters=[{"out": os.path.abspath(given["out"])}] if given["out"] else None,
        output="screen",
        on_exit=Shutdown(),
    )
    ours = IncludeLaunchDescription(str(Path(__file__).with_name("nav2.launch.py")))
    localizer = [ours] if is_ours else robot_localization()
    where = LogInfo(msg=f"To watch, set ROS_DOMAIN_ID={os.environ['ROS_DOMAIN_ID']}")
    return [where, robot, *localizer, *nav2(["robust_filter"] * is_ours), mission]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, choices=choices, description=description)
        for name, (default, choices, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
