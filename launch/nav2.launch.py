"""Starts the filter node as Nav2 needs it, in place of both EKFs and navsat_transform. It also
takes the arguments of localization.launch.py. Have the base read `cmd_vel_gated`.

ros2 launch robust_filter_ros nav2.launch.py config:=my_robot.yaml
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter, SetRemap

from launch import LaunchDescription

DEFAULTS = {"two_d_mode": True, "tf": "both", "frequency": 30.0}  # a config may set others


def generate_launch_description() -> LaunchDescription:
    config = DeclareLaunchArgument(
        "config", default_value="nav2", description="A parameter file, or a shipped one's name."
    )
    gated = DeclareLaunchArgument(
        "gate",
        default_value="true",
        description="Pass cmd_vel on to cmd_vel_gated as far as the pose is trusted, and cancel "
        "Nav2's goals if the filter dies.",
    )
    creep_speed = DeclareLaunchArgument(
        "creep_speed", default_value="0.3", description="In m/s, while the pose is in some doubt."
    )
    gate = Node(
        package="robust_filter_ros",
        executable="robust_filter_gate",
        namespace=LaunchConfiguration("namespace", default=""),
        parameters=[{"creep_speed": LaunchConfiguration("creep_speed")}],
        condition=IfCondition(LaunchConfiguration("gate")),
        output="screen",
    )
    localization = IncludeLaunchDescription(
        str(Path(__file__).with_name("localization.launch.py")),
        launch_arguments=[("config", LaunchConfiguration("config"))],
    )
    defaults = [SetParameter(name, value) for name, value in DEFAULTS.items()]
    # Nav2 keeps each robot's transforms in its namespace. Without one, this changes nothing.
    remappings = [SetRemap(f"/{topic}", topic) for topic in ("tf", "tf_static")]
    return LaunchDescription(
        [config, gated, creep_speed, gate, GroupAction([*defaults, *remappings, localization])]
    )
