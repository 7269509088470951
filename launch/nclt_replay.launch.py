"""Replays a day of NCLT. It also takes the arguments of replay.launch.py.

ros2 launch robust_filter_ros nclt_replay.launch.py bag:=2013-04-05_sen.tar.gz rate:=20
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    bag = DeclareLaunchArgument("bag", description="A bag, a day's folder or its _sen.tar.gz.")
    replay = str(Path(__file__).with_name("replay.launch.py"))
    given = {"bag": LaunchConfiguration("bag"), "convert": "nclt"}
    return LaunchDescription(
        [bag, IncludeLaunchDescription(replay, launch_arguments=given.items())]
    )
