"""RINEX files, read by RTKLIB."""

import codecs
import gzip
import logging
import math
import re
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from robust_filter_ros.errors import InputError

try:
    import pyrtklib5 as rtklib
except Exception as error:  # a compiled module can fail in many ways
    raise InputError(
        f"reading RINEX needs RTKLIB ({error}); install it with: pip install pyrtklib5"
    ) from None

_OBSERVATIONS, _NAVIGATION = "O", "NGHJL"  # the letter in a header's first line
_END_OF_FILE = -2
# RINEX 4 adds records of other layouts, which RTKLIB would take for these.
_CLASSIC_RECORD = re.compile(rb"> EPH [GRECJ]\d\d (LNAV|FDMA|INAV|FNAV|D1|D2)\b")
_IONOSPHERE_RECORD = re.compile(rb"> ION G.. LNAV\b")

_log = logging.getLogger(__name__)


def read_navigation(paths: Sequence[Path]) -> Any:
    """RTKLIB's `nav_t`, with the ephemerides of all the files."""
    navigation = rtklib.nav_t()
    for path in paths:
        before = navigation.n + navigation.ng
        with _plain_copy(path, _NAVIGATION) as copy:
            rtklib.readrnx(copy, 1, "", rtklib.obs_t(), navigation, rtklib.sta_t())
        if not any(navigation.ion_gps[index] for index in range(8)):
            for index, value in enumerate(_ionosphere(_whole_lines(path.expanduser()))):
                navigation.ion_gps[index] = value
        if navigation.n + navigation.ng == before:
            _log.warning("%s: holds no ephemeris that can be used", path)
    rtklib.uniqnav(navigation)
    return navigation


def read_epochs(path: Path) -> Iterator[tuple[Any, int]]:
    """RTKLIB's array of `obsd_t`, in GPS time, and its length. Each overwrites the last."""
    with _plain_copy(path, _OBSERVATIONS) as copy:
        reader, file = rtklib.rnxctr_t(), rtklib.FileWrapper(copy, "r")
        rtklib.init_rnxctr(reader)
        try:
            if not rtklib.open_rnxctr(reader, file):
                raise InputError(f"{path}: its header is damaged or has no END OF HEADER")
            while (status := rtklib.input_rnxctr(reader, file)) != _END_OF_FILE:
                if status > 0:
                    records, count = reader.obs.data, reader.obs.n
                    time = _gps_time(records[0].time, reader.tsys)
                    for index in range(count):
                        records[index].time = time
                    yield records, count
        finally:
            rtklib.free_rnxctr(reader)


def _gps_time(time: Any, scale: int) -> Any:
    if scale == rtklib.TSYS_UTC:  # which is what RINEX means by GLO
        return rtklib.utc2gpst(time)
    return rtklib.bdt2gpst(time) if scale == rtklib.TSYS_CMP else rtklib.timeadd(time, 0.0)


@contextmanager
def _plain_copy(path: Path, kinds: str) -> Iterator[str]:
    """RTKLIB expands wildcards in a name and unpacks over the user's files, so it gets a copy."""
    path = path.expanduser()
    if not path.is_file():
        raise InputError(f"'{path}' {'is a folder' if path.is_dir() else 'does not exist'}")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "plain")
        lines = _whole_lines(path)
        first = next(lines, b"").removeprefix(codecs.BOM_UTF8)
        _check_kind(path, first.decode("ascii", "replace"), kinds)
        with copy.open("wb") as file:
            file.write(first)
            file.writelines(lines if kinds == _OBSERVATIONS else _classic_records(lines))
        yield str(copy)


def _whole_lines(path: Path) -> Iterator[bytes]:
    """Without a last line that was cut off, whose numbers may have lost digits."""
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if is_packed else path.open("rb") as file:
        try:
            for number, line in enumerate(file):
                if line.endswith(b"\n") or not number:
                    yield line.rstrip(b"\r\n") + b"\n"
                elif line.strip(b" \r\0\x1a"):
                    _log.warning("%s: the last record is cut off, and is left out", path)
        except EOFError:
            _log.warning("%s: the archive is cut off; using what comes before", path)
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path}: the archive is damaged: {error}") from None


def _check_kind(path: Path, first_line: str, kinds: str) -> None:
    if "CRINEX" in first_line:
        raise InputError(f"{path}: is Hatanaka-compressed; unpack it with crx2rnx")
    if not first_line[60:].startswith("RINEX VERSION / TYPE"):
        raise InputError(
            f"{path}: not a RINEX file, plain or gzipped. Unpack other archives, and convert a "
            "receiver's own format with RTKLIB's convbin"
        )
    if first_line[20] not in kinds:
        wanted = "observations" if kinds == _OBSERVATIONS else "ephemerides"
        raise InputError(
            f"{path}: holds no {wanted}, but {first_line[20:40].strip()!r}. Give the observation "
            "file, then the navigation files, then the new bag"
        )


def _ionosphere(lines: Iterator[bytes]) -> list[float]:
    """Klobuchar's eight coefficients, which RINEX 4 has moved from the header to a record."""
    for line in lines:
        if _IONOSPHERE_RECORD.match(line):
            # Four fields of 19 letters on each line, of which the very first is the date.
            text = b"".join(row[4:].rstrip().ljust(76) for row in islice(lines, 3)).upper()
            with suppress(ValueError):
                values = [
                    float(text[19 * k : 19 * k + 19].replace(b"D", b"E")) for k in range(1, 9)
                ]
                if all(map(math.isfinite, values)):
                    return values
    return []


def _classic_records(lines: Iterable[bytes]) -> Iterator[bytes]:
    is_kept = True
    for line in lines:
        if line.startswith(b">"):
            is_kept = bool(_CLASSIC_RECORD.match(line))
        elif is_kept and line.strip():
            yield line
