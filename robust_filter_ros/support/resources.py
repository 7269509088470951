"""Finds the shipped configs and launch files, in a checkout, a pip install or a colcon install."""

from pathlib import Path

from robust_filter_ros.errors import InputError


def share_folder() -> Path:
    """The folder that holds `config/` and `launch/`."""
    package = Path(__file__).resolve().parents[1]
    installed = (prefix / "share" / package.name for prefix in package.parents)
    for folder in (package.parent, *installed):
        if (folder / "package.xml").is_file() and (folder / "config").is_dir():
            return folder
    raise InputError(f"the shipped configs are not installed beside {package}")


def find_config(name: str | Path) -> Path:
    """The file at `name`, or else the shipped config of that name, such as `husky`."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    shipped = {file.stem: file for file in sorted((share_folder() / "config").glob("*.yaml"))}
    stem = str(name).removesuffix(".yaml")
    if stem not in shipped:
        raise InputError(f"config '{name}' is not a file, nor one of: {', '.join(shipped)}")
    return shipped[stem]
