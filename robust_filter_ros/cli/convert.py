"""`robust-filter convert`: a dataset, a table, a log or RINEX to a ROS 2 bag with a config."""

import argparse
import re
import shlex
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from robust_filter_ros.desk.inspection.converted import config_for_log, config_for_tables
from robust_filter_ros.desk.recordings import logs
from robust_filter_ros.desk.recordings.converters import api, nclt, tabular
from robust_filter_ros.desk.recordings.converters.api_imu import Convention
from robust_filter_ros.desk.recordings.converters.clocks import gaps_between
from robust_filter_ros.desk.recordings.converters.columns import ROLES, UNIT_GROUPS
from robust_filter_ros.desk.recordings.converters.conversion import (
    Conversion,
    Poses,
    require_free_outputs,
)
from robust_filter_ros.desk.recordings.converters.injection import Injection
from robust_filter_ros.desk.recordings.converters.nclt_files import SERVER, download_day
from robust_filter_ros.desk.recordings.messages import TRUTH_TOPIC
from robust_filter_ros.desk.recordings.units import ACCELERATION, RATE, canonical
from robust_filter_ros.desk.recordings.writer import config_beside
from robust_filter_ros.errors import InputError
from robust_filter_ros.schema.motion import PLATFORMS
from robust_filter_ros.schema.settings import parse_settings, settings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    formats = parser.add_subparsers(dest="format", required=True, metavar="FORMAT")
    for name, summary, add in (
        ("nclt", "a day of the NCLT dataset", _add_nclt),
        ("api", "a track of the API dataset, with injected outliers", _add_api),
        ("csv", "your own tables of fixes, positions, ranges, IMU samples or speeds", _add_csv),
        ("log", f"an {logs.KINDS} log", _add_log),
        ("rinex", "a GNSS receiver's raw log, as pseudoranges and Doppler", _add_rinex),
    ):
        subparser = formats.add_parser(name, help=summary, description=summary)
        add(subparser)
        subparser.add_argument("bag", type=Path, help="the new bag; its config will be BAG.yaml")


def run(arguments: argparse.Namespace) -> None:
    bag = arguments.bag.expanduser()
    require_free_outputs(bag)
    conversion = arguments.convert(arguments)
    describe = {
        "log": lambda path: config_for_log(conversion, arguments.source.expanduser(), path),
        "csv": partial(config_for_tables, conversion),
    }
    conversion.write(bag, describe.get(arguments.format))
    counts: Counter[str] = Counter()
    for stream in conversion.streams:
        counts[stream.topic] += len(stream.stamps)
    seconds = np.ptp(np.concatenate([stream.stamps for stream in conversion.streams])) / 1e9
    print(f"Wrote {bag}, {seconds:.1f} s long:")
    print(*(f"{count:9d} {topic}" for topic, count in counts.items() if count), sep="\n")
    for note in conversion.notes:
        print(note)
    words = ["robust-filter", "run", str(bag), "--config", str(config_beside(bag))]
    if counts[TRUTH_TOPIC]:
        words += ["--truth", TRUTH_TOPIC]
    print("Next:", shlex.join([*words, "--out", f"{bag}-result"]))


def _add_nclt(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(convert=_convert_nclt)
    add = parser.add_argument
    add("source", help="a day's folder, its _sen.tar.gz or its gps.csv; with --download, the day")
    add("--truth", type=Path, metavar="FILE", help="the ground truth, if it is not found beside it")
    add("--download", type=Path, metavar="FOLDER", help="fetch the day's files into this folder")
    add("--server", default=SERVER, metavar="URL", help="a mirror to download from")


def _convert_nclt(arguments: argparse.Namespace) -> Conversion:
    source = Path(arguments.source).expanduser()
    if arguments.download:
        source = download_day(arguments.source, arguments.download, arguments.server)
    return nclt.convert(source, arguments.truth)


def _add_api(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(convert=_convert_api)
    add = parser.add_argument
    add("source", type=Path, help="a GT*.csv or an MRU file, or a folder that holds one")
    for name, spec in settings_of(Injection).items():
        text = spec.help + (f" [{spec.unit}]" if spec.unit else "")
        text += "" if spec.default is None else f" (default: {spec.default})"
        add(
            f"--{name}",
            type=spec.kind,
            default=spec.default,
            choices=spec.choices or None,
            help=text,
        )
    add(
        "--rows",
        type=_rows,
        default=slice(None),
        metavar="A:B",
        help="keep rows A to B - 1, from 0",
    )
    add("--imu", type=Path, metavar="FILE", help="another IMU file than the first beside the track")
    add("--imu-axes", default="", metavar="XYZ", help="where its axes point, such as FRD or FLU")
    add("--accel-unit", default="", choices=ACCELERATION, help="unset, found from gravity")
    add("--gyro-unit", default="", choices=RATE, help="unset, found from the true attitude")


def _convert_api(arguments: argparse.Namespace) -> Conversion:
    values = {name: getattr(arguments, name) for name in settings_of(Injection)}
    injection = Injection(**parse_settings(Injection, values))
    convention = Convention(arguments.imu_axes, arguments.accel_unit, arguments.gyro_unit)
    return api.convert(arguments.source, injection, arguments.rows, arguments.imu, convention)


def _add_csv(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(convert=_convert_csv)
    add = parser.add_argument
    add(
        "sources", type=Path, nargs="+", metavar="source", help="tables or `rostopic echo -p` dumps"
    )
    for flag, metavar, text in (
        ("--column", "ROLE=NAME", f"a column, by name or number from 1, for: {', '.join(ROLES)}"),
        ("--unit", "QUANTITY=UNIT", f"such as range=mm, for: {', '.join(UNIT_GROUPS)}"),
    ):
        add(flag, type=_pair, action="append", default=[], metavar=metavar, help=text)
    add("--anchors", type=Path, metavar="FILE", help="a table of id, x, y, z")
    add("--truth", type=Path, metavar="FILE", help=f"a TUM or CSV file, for {TRUTH_TOPIC}")
    add("--datum", type=float, nargs=3, metavar=("LAT", "LON", "ALT"), help="the map's origin")
    _add_platform(parser)


def _convert_csv(arguments: argparse.Namespace) -> Conversion:
    mapped, units = dict(arguments.column), dict(arguments.unit)
    result = tabular.convert(
        arguments.sources, arguments.platform, mapped, units, arguments.anchors
    )
    if arguments.datum:
        latitude, longitude, altitude = result.datum = tuple(arguments.datum)
        if not (abs(latitude) <= 90 and abs(longitude) <= 180 and np.isfinite(altitude)):
            raise InputError("--datum must be latitude and longitude in degrees, and altitude")
    if arguments.truth:
        _add_truth(result, arguments.truth, canonical(units.get("time", "")))
    stamps = {
        topic: np.concatenate([each.stamps for each in result.streams if each.topic == topic])
        for topic in {stream.topic for stream in result.streams}
    }
    result.notes += gaps_between(stamps)
    return result


def _add_truth(result: Conversion, path: Path, time_unit: str) -> None:
    from robust_filter_ros.desk.evaluation.truth import read_truth

    if not path.is_file():
        raise InputError(f"truth file '{path}' does not exist")
    # The truth may count as the sensors do, or in seconds, as a TUM file does. The span tells.
    readings, refusals = [], []
    for unit in dict.fromkeys(["", time_unit]):
        try:
            readings.append(read_truth(str(path), path, unit))
        except InputError as error:
            refusals.append(error)
    if not readings:
        raise refusals[-1]
    times = np.concatenate([stream.stamps for stream in result.streams]) / 1e9
    truth = max(readings, key=lambda each: _overlap(each.track.times, times))
    if truth.geodetic and not result.datum:
        result.datum = tuple(np.nan_to_num(truth.track.positions[0]))
    if "gnss" in result.sensors and not result.datum:
        raise InputError("a truth in metres needs --datum, to put the fixes in the same frame")
    track = truth.in_map(result.datum)
    result.add_truth(Poses(np.round(track.times * 1e6).astype(np.int64) * 1000, track.positions))


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The share of their whole span that two series of times have in common."""
    starts, ends = (first.min(), second.min()), (first.max(), second.max())
    return float((min(ends) - max(starts)) / max(max(ends) - min(starts), 1e-9))


def _add_log(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(convert=lambda arguments: logs.convert(arguments.source.expanduser()))
    parser.add_argument("source", type=Path, help="its kind is known by its content")


def _add_rinex(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(convert=_convert_rinex)
    add = parser.add_argument
    add("observations", type=Path, help="the receiver's RINEX observation file")
    add("navigation", type=Path, nargs="+", help="RINEX navigation files for the same hours")
    _add_platform(parser)


def _convert_rinex(arguments: argparse.Namespace) -> Conversion:
    from robust_filter_ros.desk.recordings.converters import rinex  # its library is an extra

    return rinex.convert(arguments.observations, arguments.navigation, arguments.platform)


def _add_platform(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--platform", default="ground_robot", choices=PLATFORMS, help="default: ground_robot"
    )


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip().lower(), value.strip()


def _rows(text: str) -> slice:
    if not (match := re.fullmatch(r"(\d*):(\d*)", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not like 250:1430")
    return slice(*(int(end) if end else None for end in match.groups()))
