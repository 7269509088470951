"""Starts the filter node. An argument that is left unset does not override the config.

ros2 launch robust_filter_ros localization.launch.py config:=gnss_robot filter:=emorf
"""

from ament_index_python import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from robust_filter_ros.node.requirements import NODE, require
from robust_filter_ros.support.resources import find_config, share_folder

ARGUMENTS = {  # name: (default, description)
    "config": (None, "A parameter file, or the name of a shipped one such as gnss_robot."),
    "filter": ("", "The update rule, such as auto, emorf or kf."),
    "screen": ("", "false to allow for no lasting faults, so that the filter works alone."),
    "namespace": ("", "Namespace of the node and of its relative topics."),
    "use_sim_time": ("", "true to take the time from /clock."),
    "rviz": ("false", "true to open RViz as well."),
}


def nodes(context: LaunchContext) -> list[Action]:
    require(NODE)
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    clock = {}
    if given["use_sim_time"]:
        clock["use_sim_time"] = IfCondition(given["use_sim_time"]).evaluate(context)
    rule: dict[str, str | bool] = {"filter": given["filter"]} if given["filter"] else {}
    if given["screen"]:
        rule["screen"] = IfCondition(given["screen"]).evaluate(context)
    node = Node(
        package="robust_filter_ros",
        executable="robust_filter_node",
        name="robust_filter",
        namespace=given["namespace"] or None,
        parameters=[str(find_config(given["config"])), *filter(None, [clock | rule])],
        output="screen",
    )
    if not IfCondition(given["rviz"]).evaluate(context):
        return [node]
    if "rviz2" not in get_packages_with_prefixes():
        cure = "Going on without RViz; to install it, run: sudo apt install ros-$ROS_DISTRO-rviz2"
        return [LogInfo(msg=cure), node]
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"] or None,
        arguments=["--display-config", str(share_folder() / "config" / "robust_filter.rviz")],
        parameters=[clock] if clock else None,
    )
    return [rviz, node]  # in this order, a broken RViz fails the launch before the node starts


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
