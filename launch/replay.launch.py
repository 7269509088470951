"""Plays a bag through the real node on simulated time, prints the error, and shuts down.

ros2 launch robust_filter_ros replay.launch.py bag:=drive config:=gnss_robot filter:=emorf rate:=5
"""

import shlex
import sys
import time
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration

from launch import Action, LaunchContext, LaunchDescription
from robust_filter_ros.cli.play import PLAYERS, RATE
from robust_filter_ros.errors import InputError
from robust_filter_ros.node.requirements import REPLAY, require
from robust_filter_ros.support.atomic import require_free
from robust_filter_ros.support.resources import find_config

ARGUMENTS = {  # name: (default, description)
    "bag": (None, "A bag, or a raw dataset if `convert` is set."),
    "config": ("", "A parameter file or a shipped one's name; unset, the converter's BAG.yaml."),
    "filter": ("", "The update rule; unset, that of the config."),
    "screen": ("", "false to allow for no lasting faults, so that the filter works alone."),
    "rate": ("1", RATE.help),
    "rviz": ("false", "true to open RViz as well."),
    "out": ("", "A new folder for the results; unset, results/replay-<time>."),
    "truth": ("", "A topic, or a TUM or CSV file; unset, /ground_truth if the bag has it."),
    "player": ("auto", "ros2 for `ros2 bag play`, own for ours, auto for one that loses nothing."),
    "convert": ("", "Format and options of `robust-filter convert`, for a `bag` that is not one."),
}


def begin(context: LaunchContext) -> list[Action]:
    """Checks what can be checked before anything starts, and converts a raw dataset."""
    # Not at the top: there, launch would report a missing library as a syntax error.
    require(REPLAY)
    from robust_filter_ros.desk.recordings.formats import is_bag
    from robust_filter_ros.desk.recordings.logs import kind_of

    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    try:
        RATE.parse("rate", float(given["rate"]))
    except ValueError:
        raise InputError(f"rate must be a number above 0, not {given['rate']!r}") from None
    source = Path(given["bag"]).expanduser().absolute()
    out = Path(given["out"] or time.strftime("results/replay-%Y%m%d-%H%M%S")).expanduser()
    require_free(out)
    on_failure = RegisterEventHandler(OnProcessExit(on_exit=stop_on_failure))
    if not (given["convert"] or given["config"]) and kind_of(source):
        given["convert"] = "log"  # which also writes a config
    if not given["convert"] or is_bag(source):
        return [on_failure, *replay(given, source, out)]
    bag = Path(f"{out}-bag")

    def when_converted(event: ProcessExited, context: LaunchContext) -> list[Action]:
        return [] if event.returncode or context.is_shutdown else replay(given, bag, out)

    words = ["convert", *shlex.split(given["convert"]), "--", str(source), str(bag)]
    return [on_failure, python("convert", "robust_filter_ros", words, when_converted)]


def replay(given: dict[str, str], bag: Path, out: Path) -> list[Action]:
    from robust_filter_ros.desk.recordings.writer import config_beside
    from robust_filter_ros.parameters.files import load_config

    if not bag.exists():
        raise InputError(f"bag '{bag}' does not exist")
    if not given["config"] and not config_beside(bag).is_file():
        raise InputError(f"give config:=, since there is no {config_beside(bag)}")
    config = find_config(given["config"] or config_beside(bag))
    load_config(config, {"filter": given["filter"]} if given["filter"] else {})
    node = {"config": str(config), "namespace": "", "use_sim_time": "true"}
    options = {name: given[name] for name in ("rate", "player", "truth")}
    options |= {"bag": str(bag), "config": str(config), "out": str(out)}
    words = [f"--{name}={value}" for name, value in options.items()]
    localization = Path(__file__).with_name("localization.launch.py")
    return [
        IncludeLaunchDescription(str(localization), launch_arguments=node.items()),
        python("replay", "robust_filter_ros.cli.replay", words, when_replayed),
    ]


def python(name: str, module: str, words: list[str], on_exit: object) -> ExecuteProcess:
    command = [sys.executable, "-u", "-m", module, *words]
    return ExecuteProcess(cmd=command, name=name, output="screen", on_exit=on_exit)


def when_replayed(event: ProcessExited, _: LaunchContext) -> list[Action]:
    return [] if event.returncode else [Shutdown(reason="the replay is over")]


def stop_on_failure(event: ProcessExited, context: LaunchContext) -> None:
    """Only an exception makes `ros2 launch` itself exit with an error."""
    if event.returncode and not context.is_shutdown and "rviz2" not in event.process_name:
        raise InputError(f"{event.process_name} failed; its message is above")


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(
            name,
            default_value=default,
            description=text,
            choices=PLAYERS if name == "player" else None,
        )
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=begin)])
