"""Finds the files of one NCLT day: in a folder, in its archive, or on the dataset's server."""

import gzip
import http.client
import logging
import re
import shutil
import tarfile
import tempfile
import urllib.error
import urllib.request
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath

from tqdm import tqdm

from robust_filter_ros.errors import InputError
from robust_filter_ros.support.atomic import staged

SERVER = "https://s3.us-east-2.amazonaws.com/nclt.perl.engin.umich.edu"
DAY = re.compile(r"\d{4}-\d\d-\d\d")

# The dataset's own name first, then those of reduced copies.
_PATTERNS = {
    "gnss": ("gps.csv", "*gps_1hz.csv"),
    "rtk": ("gps_rtk.csv",),
    "rtk_error": ("gps_rtk_err.csv",),
    "imu": ("ms25.csv", "*_ms25_*.csv"),
    "attitude": ("ms25_euler.csv",),
    "wheels": ("wheels.csv",),
    "odometry": ("odometry_mu_100hz.csv",),
    "summary": ("derived_1hz.csv",),
    "truth": ("groundtruth*.csv", "*_groundtruth*.csv"),
}
_TIMEOUT = 60.0  # s of silence

_log = logging.getLogger(__name__)


@contextmanager
def day_files(source: Path) -> Iterator[dict[str, Path]]:
    """The files by their part, such as "gnss". Those of an archive last as long as the block."""
    if not source.exists():
        hint = "; add --download FOLDER to fetch that day" if DAY.fullmatch(str(source)) else ""
        raise InputError(f"'{source}' does not exist{hint}")
    with tempfile.TemporaryDirectory() as scratch:
        if source.is_dir():
            files = _by_part(sorted(source.iterdir()))
        elif source.suffix.lower() == ".csv":
            files = _by_part([source]) or {"gnss": source}
        else:
            files = _by_part(_unpack(source, Path(scratch)))
        if not files.keys() & {"gnss", "rtk"}:
            days = sorted(file.parent.name for file in source.glob("*/*gps*.csv"))
            hint = f"; days inside it: {', '.join(dict.fromkeys(days))}" if days else ""
            raise InputError(f"'{source}' holds neither gps.csv nor gps_rtk.csv{hint}")
        if "truth" not in files and (truth := _truth_beside(source.resolve())):
            files["truth"] = truth
        yield files


def download_day(day: str, folder: Path, server: str = SERVER) -> Path:
    """Fetches the day's archive and truth, unless `folder` has them; returns the archive."""
    if not DAY.fullmatch(day):
        raise InputError(f"{day!r} is not a day such as 2013-04-05")
    if not re.match("https?://", server):
        raise InputError(f"the server must begin with http:// or https://, not {server!r}")
    archive, truth = folder / f"{day}_sen.tar.gz", folder / f"groundtruth_{day}.csv"
    if not _download(f"{server.rstrip('/')}/sensor_data/{archive.name}", archive):
        raise InputError(f"{server} has no recording of {day}")
    if not _download(f"{server.rstrip('/')}/ground_truth/{truth.name}", truth):
        _log.warning("%s has no ground truth of %s", server, day)
    return archive


def _by_part(files: list[Path]) -> dict[str, Path]:
    found = {}
    for part, patterns in _PATTERNS.items():
        for pattern in reversed(patterns):
            # A Mac leaves `._gps.csv` beside `gps.csv`.
            fits = [f for f in files if fnmatch(f.name.lower(), pattern) and f.name[0] != "."]
            if fits:
                found[part] = max(fits, key=lambda file: file.stat().st_size)
    return found


def _truth_beside(source: Path) -> Path | None:
    """The dataset keeps the truth apart from the sensors, under the day's name."""
    if not (day := DAY.search(source.name) or DAY.search(source.parent.name)):
        return None
    folders = [above / name for above in source.parents[:2] for name in ("", "ground_truth")]
    files = (folder / f"groundtruth_{day[0]}.csv" for folder in folders)
    return next((file for file in files if file.is_file()), None)


def _unpack(archive: Path, folder: Path) -> list[Path]:
    """Copies out the contents of plain files under their last names, so no path or link in an
    archive can lead outside `folder`."""
    patterns = [pattern for part in _PATTERNS.values() for pattern in part]
    try:
        with tarfile.open(archive) as tar:
            for member in tar:
                name = PurePosixPath(member.name.replace("\\", "/")).name
                is_wanted = member.isfile() and any(fnmatch(name.lower(), p) for p in patterns)
                if not is_wanted or not (contents := tar.extractfile(member)):
                    continue
                if (folder / name).exists():
                    raise InputError(f"'{archive}' holds more than one {name}; give one day")
                with (folder / name).open("xb") as file:
                    shutil.copyfileobj(contents, file)
            while tar.fileobj and tar.fileobj.read(1 << 20):  # gzip's checksum is at the end
                pass
    except (tarfile.TarError, EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"'{archive}' is damaged, or is not a tar archive") from None
    return sorted(folder.iterdir())


def _download(url: str, path: Path) -> bool:
    """Whether the server has the file. It appears at `path` only when all of it has come."""
    if path.is_file():
        return True
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT) as reply, staged(path) as partial:
            size = reply.length
            bar = tqdm(desc=path.name, total=size, unit="B", unit_scale=True, disable=None)
            with bar, partial.open("wb") as file:
                while block := reply.read(1 << 16):
                    bar.update(file.write(block))
                if size is not None and file.tell() != size:
                    raise ConnectionError(f"it ended after {file.tell()} of {size} bytes")
    except (OSError, http.client.HTTPException) as error:
        # S3 answers 403 for a missing file in a bucket that may not be listed.
        if isinstance(error, urllib.error.HTTPError) and error.code in (403, 404):
            return False
        raise InputError(f"cannot download {url}: {getattr(error, 'reason', error)}") from None
    return True
