"""`robust-filter play`: publishes a bag with /clock, once something listens."""

import argparse
import math
import sys
from contextlib import closing

from robust_filter_ros.schema.settings import Setting

PLAYERS = ("auto", "ros2", "own")  # that a replay launch file can use
RATE = Setting(float, 1.0, "Speed, as a multiple of real time.", minimum=0, exclusive=True)
_SECONDS = Setting(float, None, "A length of time.", "s", minimum=0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", help="a ROS 2 bag's folder or file, or a ROS 1 bag")
    add("--rate", type=float, default=RATE.default, help="a multiple of real time (default: 1)")
    add("--start-offset", type=float, default=0.0, metavar="S", help="skip this many seconds")
    add("--topics", nargs="+", default=[], metavar="TOPIC", help="play only these")
    waiting = parser.add_mutually_exclusive_group()
    waiting.add_argument(
        "--wait-for",
        nargs="+",
        default=[],
        metavar="TOPIC",
        help="begin when each of these has a subscriber (default: when any topic has)",
    )
    waiting.add_argument("--no-wait", action="store_true", help="begin at once")
    add("--timeout", type=float, metavar="S", help="fail if the wait takes longer")


def run(arguments: argparse.Namespace) -> None:
    rate = RATE.parse("--rate", arguments.rate)
    offset = _SECONDS.parse("--start-offset", arguments.start_offset)
    timeout = _SECONDS.parse("--timeout", arguments.timeout)
    # Not at the top: the launch files import this module before they check for libraries.
    from robust_filter_ros.desk.live.player import Player, temporary_node
    from robust_filter_ros.desk.recordings.bag import Bag

    with (
        Bag(arguments.bag) as bag,
        temporary_node("robust_filter_player") as node,
        closing(Player(node, bag, arguments.topics)) as player,
    ):
        if not arguments.no_wait:
            if sys.stderr.isatty():
                print("Waiting for subscribers; --no-wait begins at once.", file=sys.stderr)
            player.wait(arguments.wait_for, math.inf if timeout is None else timeout)
        print(f"Played {player.play(rate, offset)} messages.")
