"""Results appear whole or not at all, and never replace earlier ones."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from robust_filter_ros.errors import DISK_FULL, InputError

_FULL = (*DISK_FULL, errno.EFBIG)


def require_free(path: Path) -> None:
    """Refuses a path that holds anything; an empty folder counts as free."""
    if path.is_symlink() or path.is_file() or (path.is_dir() and any(path.iterdir())):
        raise InputError(f"'{path}' already exists; choose another name or remove it")


def require_free_file(path: Path) -> None:
    """The same for a result that is one file."""
    if path.is_dir():
        raise InputError(f"--out must name a file; '{path}' is a folder")
    require_free(path)


def numbered(stem: str, suffix: str = "") -> Path:
    """The first of results/stem-1, results/stem-2 and so on that does not exist."""
    paths = (Path("results", f"{stem}-{number}{suffix}") for number in count(1))
    return next(path for path in paths if not os.path.lexists(path))


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yields an unused path at which to build a file or folder, and moves it to `path` if all
    goes well. What a killed process leaves behind is hidden and ends in `.partial`. An error in
    writing names `path`, and not that."""
    require_free(path)
    named, path = path, path.resolve()
    made, scratch = [folder for folder in path.parents if not folder.exists()], None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(".partial", f".{path.name}.", path.parent))
        yield scratch / path.name
        require_free(path)
        (scratch / path.name).replace(path)
    except OSError as error:
        is_ours = scratch is None or str(error.filename).startswith(str(scratch))
        if not (is_ours or error.errno in _FULL):
            raise
        raise OSError(error.errno, error.strerror, str(named)) from None
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):  # those that hold something stay
            for folder in made:
                folder.rmdir()
