"""A survey: the table of where each anchor stands."""

from pathlib import Path

import numpy as np

from robust_filter_ros.desk.recordings.converters.columns import ROLES
from robust_filter_ros.desk.recordings.tables import Table
from robust_filter_ros.desk.recordings.units import LENGTH
from robust_filter_ros.errors import InputError

Anchors = dict[str, list[float]]

_ID = (
    *ROLES["anchor"].names,
    *("anchor name", "point", "point id", "point name", "point number", "point no", "pt", "pt id"),
    *("station", "label", "number", "no", "node", "node id", "address"),
)
_AXES = (
    (*ROLES["x"].names, "easting", "e"),
    (*ROLES["y"].names, "northing", "n"),
    (*ROLES["z"].names, *ROLES["altitude"].names, "elev", "level", "rl", "h", "ht", "u"),
)


def read_survey(path: Path, notes: list[str]) -> Anchors:
    """Positions by id. What had to be assumed is added to `notes`."""
    table = Table(path, is_log=False)
    id_column, *axes = _named_columns(table) if table.names else _bare_columns(table, notes)
    places = np.zeros((len(table), 3))
    for axis, column in enumerate(axes):
        places[:, axis] = table.measure(column, LENGTH)
    if len(axes) < 3:
        notes.append(f"{path.name} gives no z, so every anchor is put at a height of 0.")
    anchors: Anchors = {}
    for row, (name, place) in enumerate(zip(table.ids(id_column), places)):
        if not name:
            raise table.error(row, "the anchor has no id")
        if name in anchors:
            raise table.error(row, f"the anchor {name!r} is listed twice")
        if not np.isfinite(place).all():
            raise table.error(row, f"the anchor {name!r} lacks a coordinate")
        anchors[name] = place.tolist()
    return anchors


def _named_columns(table: Table) -> list[int]:
    if table.find(*_AXES[0]) is None and table.find(*ROLES["latitude"].names) is not None:
        raise InputError(f"{table.path}: give the anchors as x and y in metres, not in degrees")
    name, x, y, z = (table.find(*names) for names in (_ID, *_AXES))
    if name is None and 0 not in (x, y, z) and table.names[0]:
        name = 0  # whatever it is called, the column before the coordinates names the points
    if name is None or x is None or y is None:
        present = ", ".join(table.names)
        raise InputError(f"{table.path}: needs the columns id, x, y and z. It has: {present}")
    if z is not None:
        return [name, x, y, z]
    others = (c for c in range(max(x, y) + 1, table.width) if c != name and table.is_numeric(c))
    if (column := next(others, None)) is not None:
        title = table.names[column]
        raise InputError(f"{table.path}: has no z. If {title!r} is the height, call it z")
    return [name, x, y]


def _bare_columns(table: Table, notes: list[str]) -> list[int]:
    width = table.width
    while width > 3 and not table.is_numeric(width - 1):  # descriptions
        width -= 1
    lacks_ids = width == 3 and table.is_numeric(0) and (table.numbers(0) % 1).any()
    if width not in (3, 4) or lacks_ids:
        raise table.error(0, "without a header, a survey's columns are id, x, y and optionally z")
    layout = ", ".join(("id", "x", "y", "z")[:width])
    notes.append(f"{table.path.name} has no header, and is read as {layout}.")
    return list(range(width))
