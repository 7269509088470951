"""The logs of receivers and autopilots, known by their content, and read as if they were bags."""

import codecs
import re
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple

from robust_filter_ros.desk.recordings.formats import is_storage
from robust_filter_ros.errors import InputError

if TYPE_CHECKING:
    from robust_filter_ros.desk.recordings.converters.conversion import Conversion

_HEAD = 1 << 18  # bytes that tell the kind
_SIGNS = {  # by the module that reads it
    "ulog": re.compile(r"\AULog\x01\x12\x35"),
    "ardupilot": re.compile(r"\A\xa3\x95\x80|^FMT, ?\d+, ?\d+, ?\w+,", re.MULTILINE),
    "nmea": re.compile(r"\$[A-Z]{2}(GGA|GNS|RMC|GLL|GSV|GSA|VTG|HDT),"),
}


class Log(NamedTuple):
    """What a log says of its vehicle, and a bag of its messages that lasts as long as this does."""

    platform: str  # empty if it does not say
    sensors: dict[str, dict[str, Any]]
    notes: list[str]
    is_heading_mounted: bool  # whether a heading is the base's own, and not its antennas'
    folder: TemporaryDirectory

    @property
    def bag(self) -> Path:
        return Path(self.folder.name) / "bag"


def text_of(data: bytes) -> str:
    """Binary data may lie between the lines, so every byte is a character, unless a mark says that
    the file is UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def kind_of(path: Path) -> str:
    """Empty for anything but a log. A bag that holds NMEA sentences is still a bag."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    text = "" if is_storage(head) else text_of(head)
    return next((kind for kind, sign in _SIGNS.items() if sign.search(text)), "")


def convert(path: Path) -> "Conversion":
    if not (kind := kind_of(path)):
        cause = "is no NMEA, PX4 or ArduPilot log" if path.exists() else "does not exist"
        raise InputError(f"'{path}' {cause}")
    result: Conversion = import_module(f"{__name__}.{kind}").convert(path)
    if not result.sensors:
        raise InputError(" ".join([f"'{path}' holds nothing that can be fused.", *result.notes]))
    return result


def opened(path: Path) -> Log:
    """A command opens a bag several times, so the latest log is converted only once."""
    state = path.stat()
    return _opened(path, (state.st_ino, state.st_size, state.st_mtime_ns))


@lru_cache(1)
def _opened(path: Path, version: object) -> Log:
    result, folder = convert(path), TemporaryDirectory(prefix="robust-filter-")
    log = Log(result.platform, result.sensors, result.notes, kind_of(path) != "nmea", folder)
    result.write_bag(log.bag)
    return log
