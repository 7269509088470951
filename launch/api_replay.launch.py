"""Replays a track of the API dataset. It also takes the arguments of replay.launch.py.

ros2 launch robust_filter_ros api_replay.launch.py bag:=Horizontal/GT_3.csv outliers:=bursts
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription

ARGUMENTS = {  # name: (default, description)
    "bag": (None, "A bag, a GT*.csv or an MRU file, or a folder that holds one."),
    "outliers": ("bernoulli", "What is injected into a raw track: bernoulli, bursts or none."),
    "seed": ("0", "Seed of the injected outliers."),
}


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    bag, outliers, seed = map(LaunchConfiguration, ARGUMENTS)
    given = {"bag": bag, "convert": ["api --outliers=", outliers, " --seed=", seed]}
    replay = str(Path(__file__).with_name("replay.launch.py"))
    return LaunchDescription(
        [*declared, IncludeLaunchDescription(replay, launch_arguments=given.items())]
    )
