"""The process behind the replay launch files, and no command of its own: it waits for the filter
node, has the bag played, saves what the node publishes, and prints the error."""

import argparse
import logging
import signal
import sys
from pathlib import Path

import numpy as np

from robust_filter_ros.desk.evaluation.metrics import describe_error, errors_at_samples
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.live.replay import replay
from robust_filter_ros.errors import InputError, described
from robust_filter_ros.parameters.files import load_config

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def _replay(arguments: argparse.Namespace) -> None:
    config = load_config(arguments.config)
    options = (arguments.out, arguments.rate, arguments.player, arguments.truth)
    track, truth, answered, losses = replay(arguments.bag, config, *options)
    for name, (taken, sent) in answered.items():
        print(f"{name}: the node answered {taken} of {sent} messages")
    print(f"Wrote {len(track)} poses to {arguments.out}")
    if losses:
        raise InputError(
            f"{' and '.join(losses)} were lost, so no error is given; "
            "use player:=own, which waits for the node, or `robust-filter run`"
        )
    if truth:
        print(describe_error(track, truth))
        if not config.two_d_mode:
            _print_height_error(track, truth)
    else:
        print("No truth, so no error is given.")


def _print_height_error(track: Track, truth: Track) -> None:
    errors = np.abs(errors_at_samples(track, truth)[1][:, 2])
    if len(errors := errors[np.isfinite(errors)]):
        print(
            f"height error over {len(errors)} poses: RMSE {np.sqrt(np.mean(errors**2)):.2f} m, "
            f"median {np.median(errors):.2f} m, maximum {errors.max():.2f} m"
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    kinds = {"bag": Path, "config": Path, "out": Path, "rate": float, "player": str, "truth": str}
    for name, kind in kinds.items():
        parser.add_argument(f"--{name}", type=kind, required=True)
    arguments = parser.parse_args()
    logging.basicConfig(format="%(levelname)s: %(message)s")
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt)
    try:
        _replay(arguments)
    except (InputError, OSError, KeyboardInterrupt) as error:
        print(f"error: {described(error)}", file=sys.stderr)
        return 1
    return 0


def _interrupt(*_: object) -> None:
    for number in _STOP_SIGNALS:  # under `ros2 launch` Ctrl-C arrives twice
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt("interrupted, so no result is written")


if __name__ == "__main__":
    sys.exit(main())
