"""The files inside a bag, whole or cut off, as streams of serialised messages."""

import re
import shutil
import sqlite3
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import yaml
from rosbags.rosbag2 import Reader
from zstandard import ZstdDecompressor

from robust_filter_ros.desk.recordings.formats import mcap, ros1, sqlite
from robust_filter_ros.desk.recordings.formats.blocks import ZSTD_MAGIC, Storage, scan
from robust_filter_ros.errors import InputError

_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")


def is_bag(path: Path) -> bool:
    """Whether the names alone say that this is a bag, whole or not."""
    if path.is_dir():
        return any(file.name.endswith(_SUFFIXES) for file in path.iterdir())
    return path.name.endswith((*_SUFFIXES, ".bag", ".bag.active", "metadata.yaml"))


def is_storage(head: bytes) -> bool:
    """Whether a file that begins so is one of a bag's."""
    return head.startswith((ZSTD_MAGIC, ros1.MAGIC, mcap.MAGIC, sqlite.MAGIC))


def files_of(path: Path) -> tuple[list[Path], bool]:
    """A bag's files in recording order, and whether the recorder got to list them."""
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if path.is_file():
        return [path], True
    if not path.is_dir():
        raise InputError(f"bag '{path}' does not exist")
    if listed := _listed_files(path):
        if missing := [file.name for file in listed if not file.is_file()]:
            raise InputError(f"bag '{path}' is damaged: {', '.join(missing)} is missing")
        return listed, True
    found = {file for file in path.iterdir() if file.name.endswith(_SUFFIXES)}
    # A file beside its compressed copy was still being compressed.
    found -= {file.with_name(f"{file.name}.zstd") for file in found}
    if not found:
        inside = [*path.glob("*.bag"), *(file.parent for file in path.glob("*/metadata.yaml"))]
        hint = f"; bags inside it: {', '.join(sorted(b.name for b in inside))}" if inside else ""
        raise InputError(f"'{path}' is not a bag: it holds no .mcap or .db3 file{hint}")
    return sorted(found, key=_split_order), False


def open_file(path: Path, stack: ExitStack) -> tuple[Storage, bool]:
    """One file's messages, and whether the file is whole. `stack` closes it."""
    file = stack.enter_context(path.open("rb"))
    magic = file.read(16)
    if magic.startswith(ZSTD_MAGIC):
        plain = _scratch(stack)
        with path.open("rb") as packed, plain.open("wb") as unpacked:
            ZstdDecompressor().copy_stream(packed, unpacked)
        with plain.open("rb") as unpacked:
            if (head := unpacked.read(16)).strip(b"\0") and not is_storage(head):
                raise InputError(f"'{path}' is compressed with zstd; unpack it first")
        return open_file(plain, stack)
    if magic.startswith(ros1.MAGIC):
        indexed = ros1.open_indexed(file)
        return (indexed, True) if indexed else (scan(ros1.Layout(file)), False)
    if magic.startswith(mcap.MAGIC):
        layout = mcap.Layout(file)
        if indexed := layout.indexed():
            return indexed, True
        scanned = scan(layout)  # a recorder may also leave the index out, for speed
        return scanned, layout.is_closed and not scanned.met_damage
    if magic == sqlite.MAGIC:
        path = _plain_database(path, stack)
        database = Reader(path)
        if _opens(database, stack):
            return database, True
        return scan(sqlite.Layout(stack.enter_context(path.open("rb")))), False
    if not magic.strip(b"\0"):  # created just before the power went
        return scan(mcap.Layout(file)), False
    kinds = "MCAP, sqlite3 or ROS 1, nor a log of a receiver or an autopilot"
    raise InputError(f"'{path}' is damaged or is not a bag: it is not {kinds}")


def _listed_files(folder: Path) -> list[Path]:
    try:
        text = (folder / "metadata.yaml").read_bytes()
        metadata = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        return [folder / Path(name).name for name in names]
    except (FileNotFoundError, yaml.YAMLError, KeyError, TypeError):
        return []


def _split_order(file: Path) -> list[str | int]:
    """Puts `run_2` before `run_10`."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", file.name)]


def _opens(reader: Reader, stack: ExitStack) -> bool:
    try:
        reader.open()
    except Exception:  # damage surfaces as almost any exception
        return False
    stack.callback(reader.close)
    return True


def _scratch(stack: ExitStack) -> Path:
    # rosbags goes by the suffix.
    return Path(stack.enter_context(tempfile.TemporaryDirectory()), "bag.db3")


def _plain_database(path: Path, stack: ExitStack) -> Path:
    """The database as rosbags needs it: one .db3 file, whose name can stand in a URI."""
    log = path.with_name(f"{path.name}-wal")
    if log.is_file() and log.stat().st_size:  # merged in a copy, so that the bag stays untouched
        copy = _scratch(stack)
        shutil.copyfile(path, copy)
        shutil.copyfile(log, f"{copy}-wal")
        try:
            with closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            return copy
        except sqlite3.DatabaseError:
            pass  # the main file may still hold something
    if path.suffix != ".db3" or set(str(path)) & set("?#%"):
        link = _scratch(stack)
        link.symlink_to(path.resolve())
        return link
    return path
