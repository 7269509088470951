"""Results appear whole or not at all, and never replace earlier ones."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from robust_filter_ros.errors import InputError


def require_free(path: Path) -> None:
    """Refuses a path that holds anything; an empty folder counts as free."""
    if path.is_symlink() or path.is_file() or (path.is_dir() and any(path.iterdir())):
        raise InputError(f"'{path}' already exists; choose another name or remove it")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yields an unused path at which to build a file or folder, and moves it to `path` if all
    goes well. What a killed process leaves behind is hidden and ends in `.partial`."""
    require_free(path)
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.", suffix=".partial", dir=path.parent))
    try:
        yield scratch / path.name
        require_free(path)
        (scratch / path.name).replace(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
