"""The logs of receivers and autopilots, known by their content, and read as if they were bags."""

import re
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any, NamedTuple

from robust_filter_ros.desk.recordings.admission import refuse_large, refuse_packed
from robust_filter_ros.desk.recordings.converters.conversion import Conversion
from robust_filter_ros.desk.recordings.formats import is_storage
from robust_filter_ros.errors import InputError

KINDS = "NMEA, u-blox, RTKLIB, PX4 or ArduPilot"
_HEAD = 1 << 18  # bytes that tell the kind
_SIGNS = (  # with the module that reads it. Zeros are left out, so UTF-16 reads as plain text.
    ("ulog", rb"\AULog\x01\x12\x35"),
    ("ardupilot", rb"\A\xa3\x95\x80|^FMT, ?\d+, ?\d+, ?\w+,"),
    ("ubx", rb"\xb5\x62\x01\x07[\x54\x5c]"),
    ("pos", rb"%\s+(GPST|UTC|JST)[\s,]+(latitude|x-ecef|e-baseline)"),
    ("nmea", rb"\$[A-Z]{2}(GGA|GNS|RMC|GLL|GSV|GSA|VTG|HDT),"),
    ("ubx", rb"\xb5\x62(\x02\x15|\x01[\x02\x03\x06])"),  # of which nothing can be fused
)


class Log(NamedTuple):
    """What a log says of its vehicle."""

    platform: str  # empty if it does not say
    sensors: dict[str, dict[str, Any]]
    notes: list[str]
    is_heading_mounted: bool  # whether a heading is the base's own, and not its antennas'

    @classmethod
    def of(cls, result: Conversion, path: Path) -> "Log":
        return cls(result.platform, result.sensors, result.notes, kind_of(path) != "nmea")


def kind_of(path: Path) -> str:
    """Empty for anything but a log. A bag that holds NMEA sentences is still a bag."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    refuse_packed(path, head)
    text = b"" if is_storage(head) else head.replace(b"\0", b"")
    return next((kind for kind, sign in _SIGNS if re.search(sign, text, re.MULTILINE)), "")


def convert(path: Path) -> Conversion:
    if not (kind := kind_of(path)):
        raise InputError(f"'{path}' {f'is no {KINDS} log' if path.exists() else 'does not exist'}")
    refuse_large(path)
    result: Conversion = import_module(f"{__name__}.{kind}").convert(path)
    if not result.sensors:
        raise InputError(" ".join([f"'{path}' holds nothing that can be fused.", *result.notes]))
    return result


def opened(path: Path) -> tuple[Log, TemporaryDirectory]:
    """The log, and a folder with a `bag` of its messages. A command opens a bag several times, so
    the latest log is converted only once."""
    state = path.stat()
    return _opened(path, (state.st_ino, state.st_size, state.st_mtime_ns, gettempdir()))


@lru_cache(1)
def _opened(path: Path, version: object) -> tuple[Log, TemporaryDirectory]:
    result, folder = convert(path), TemporaryDirectory(prefix="robust-filter-")
    result.write_bag(Path(folder.name, "bag"))
    return Log.of(result, path), folder
