"""What is refused of any log or table before it is read."""

from pathlib import Path

from robust_filter_ros.errors import InputError

LARGEST = 16 << 30  # bytes; a day of an autopilot's log is about half of that
_PACKED = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"PK\x03\x04": "zip",
    b"7z\xbc\xaf": "7-Zip",
    b"\x04\x22\x4d\x18": "LZ4",
}


def refuse_packed(path: Path, head: bytes) -> None:
    for magic, name in _PACKED.items():
        if head.startswith(magic):
            raise InputError(f"'{path}' is compressed with {name}; unpack it first")


def refuse_large(path: Path) -> None:
    if path.stat().st_size > LARGEST:
        raise InputError(f"'{path}' is over the limit of {LARGEST >> 30} GiB; split it")
