"""Which column of a user's log plays which role, and in which unit."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robust_filter_ros.desk.recordings.converters import clocks, grades
from robust_filter_ros.desk.recordings.tables import TIME_NAMES, Table
from robust_filter_ros.desk.recordings.units import (
    ACCELERATION,
    ANGLE,
    LENGTH,
    RATE,
    SPEED,
    TIME,
    Units,
    canonical,
)
from robust_filter_ros.errors import InputError, unknown

_DEGREES: Units = {"deg": 1.0, "rad": 1 / ANGLE["deg"]}
UNIT_GROUPS: dict[str, Units] = {  # what `--unit` can set
    "time": TIME | dict.fromkeys([clocks.DAYS, *clocks.CLOCKS], 1.0),
    "angle": _DEGREES,
    "altitude": LENGTH,
    "position": LENGTH,
    "range": LENGTH,
    "accel": ACCELERATION,
    "gyro": RATE,
    "speed": SPEED,
    "yaw_rate": RATE,
}


class Role(NamedTuple):
    """The names are tried in order; `Table.find` ignores case, punctuation and units."""

    names: Sequence[str]
    group: str = ""  # of its unit


def _names(text: str, axis: str = "") -> list[str]:
    return [name + axis for name in text.split()]


_POSITION = "pose.pose.position. pose.position. point. position pos p"
_ACCEL = "linear_acceleration acceleration accel acc a"
_GYRO = "angular_velocity gyroscope gyro gyr omega g w"
ROLES = {
    "time": Role((*TIME_NAMES, "gps time", "epoch"), "time"),
    "latitude": Role(_names("latitude lat gps_lat gps_latitude"), "angle"),
    "longitude": Role(_names("longitude lon long lng gps_lon gps_longitude"), "angle"),
    "altitude": Role(_names("altitude alt height elevation ele gps_alt"), "altitude"),
    "sigma": Role(_names("sigma horizontal_accuracy h_acc accuracy eph"), "altitude"),
    "sigma_east": Role(_names("sde sigma_east std_east std_lon"), "altitude"),
    "sigma_north": Role(_names("sdn sigma_north std_north std_lat"), "altitude"),
    "sigma_up": Role(_names("sdu sigma_up std_up std_alt vertical_accuracy v_acc epv"), "altitude"),
    "hdop": Role(["hdop"]),
    "quality": Role(_names("quality fix_quality gps_quality gps_qual solution solution_status")),
    "fix_type": Role(_names("fix_type gps_fix_type")),
    "rtklib_q": Role(["q"]),
    "status": Role(["status.status"]),
    **{
        axis: Role([axis, direction, *_names(_POSITION, axis)], "position")
        for axis, direction in zip("xyz", ("east", "north", "up"))
    },
    "range": Role(_names("range distance dist distance_from_tag"), "range"),
    "anchor": Role(_names("anchor anchor_id beacon beacon_id id name header.frame_id")),
    **{f"a{a}": Role(_names(_ACCEL, a), "accel") for a in "xyz"},
    **{f"g{a}": Role(_names(_GYRO, a), "gyro") for a in "xyz"},
    **{f"q{a}": Role(_names("orientation quat q", a)) for a in "xyzw"},
    "orientation_variance": Role(["orientation_covariance0"]),
    "speed": Role(_names("twist.twist.linear.x twist.linear.x speed"), "speed"),
    "yaw_rate": Role(_names("twist.twist.angular.z twist.angular.z yaw_rate"), "yaw_rate"),
}
_GRADINGS = {"quality": grades.GGA, "fix_type": grades.MAVLINK, "rtklib_q": grades.RTKLIB}
_MOST_NAMES = 16


class Columns:
    """A table read by role. `mapped` gives a role a column's name, or its number from 1."""

    def __init__(self, table: Table, mapped: Mapping[str, str], units: Mapping[str, str]) -> None:
        self.table = table
        self._mapped = mapped
        self._used: set[int] = set()
        self._units = {group: canonical(unit) for group, unit in units.items()}

    @property
    def is_odometry(self) -> bool:
        """Whether it is a dump of nav_msgs/Odometry, whose position the user has not asked for."""
        signs = "child_frame_id", "twist.twist.linear.x"  # PlotJuggler leaves text out
        return self.table.find(*signs) is not None and "x" not in self._mapped

    def has(self, *roles: str) -> bool:
        """Whether each of these roles has a column."""
        return all(self._column(role) is not None for role in roles)

    def names_unit(self, role: str) -> bool:
        """Whether the user or the header says what the role's unit is."""
        return ROLES[role].group in self._units or bool(self.table.unit(self._require(role)))

    @cached_property
    def stamps(self) -> np.ndarray:
        """Nanoseconds. A dump whose driver left every stamp at zero has the time of receipt."""
        is_dump = any(name.lower().startswith("field.") for name in self.table.names)
        unit = self._units.get("time", "ns" if is_dump else "")
        self._used.add(column := self._require("time"))
        if unit and unit not in TIME:
            return clocks.stamps_of(self.table, column, unit)
        stamps = self.table.stamps(column, unit)
        if not stamps.any() and (receipt := self.table.find("time")) is not None:
            stamps = self.table.stamps(receipt, unit)
        if len(stamps) > 1 and not stamps.any():
            raise InputError(f"{self.table.path}: every time is zero; record a bag instead")
        return stamps

    def check_times(self, stamps: np.ndarray, sensor: str) -> None:
        """Unless their unit is known, refuses times that cannot be this sensor's."""
        column = self._require("time")
        is_stated = self.names_unit("time") or not self.table.is_numeric(column)
        if not is_stated and (cause := clocks.implausible(stamps, sensor)):
            raise InputError(f"{self.table.path}: {cause}")

    def left_out(self) -> str:
        """The names of the columns that nothing has read."""
        columns = (c for c in range(self.table.width) if self.table.owns(c))
        used = self._used | self.table.fraction_columns(self._used)
        names = self.table.names or [str(number + 1) for number in range(self.table.width)]
        unused = [names[c] for c in columns if c not in used and c < len(names) and names[c]]
        more = f" and {len(unused) - _MOST_NAMES} more" if len(unused) > _MOST_NAMES else ""
        return ", ".join(unused[:_MOST_NAMES]) + more

    def values(self, *roles: str) -> np.ndarray:
        """(rows, roles) in ROS's units; NaN for a role without a column."""
        values = np.full((len(self.table), len(roles)), np.nan)
        for index, role in enumerate(roles):
            if (column := self._column(role)) is not None:
                values[:, index] = self._measure(column, ROLES[role].group)
        return values

    def places(self) -> np.ndarray:
        """Latitude, longitude and altitude."""
        places = self.values("latitude", "longitude", "altitude")
        angles = map(self._require, ("latitude", "longitude"))
        places[:, :2], columns = self.table.signed(places[:, :2], *angles)
        self._used.update(columns)
        return places

    def ids(self, role: str) -> list[str]:
        """The cells of a role's column."""
        self._used.add(column := self._require(role))
        return self.table.ids(column)

    def grades(self) -> np.ndarray | None:
        """Of the fixes, by a column of numbers or of words; None without one."""
        if (role := next(filter(self.has, _GRADINGS), None)) is None:
            return None
        if self.table.is_numeric(self._require(role)):
            numbers = self.values(role)[:, 0]
            if (odd := np.isfinite(numbers) & ~np.isin(numbers, range(-1, 10))).any():
                row = int(odd.argmax())  # such as a percentage, which would spoil every fix
                cause = f"{numbers[row]:g} is no grade of fix; if the {role} is another thing"
                raise self.table.error(row, f"{cause}, rename its column")
            return grades.graded(numbers, _GRADINGS[role])
        named = list(map(grades.grade_named, words := self.ids(role)))
        if None in named:
            row = named.index(None)
            raise self.table.error(row, f"{words[row]!r} is no grade of fix, such as RTK float")
        return np.array(named, int)

    def fix_covariances(self, grade: np.ndarray | None) -> np.ndarray:
        """A dump's whole covariances, or else variances from sigmas or from grade and HDOP. NaN if
        the table has none of these."""
        if self.table.find("position_covariance0") is not None and "sigma" not in self._mapped:
            columns = [self.table.require(f"position_covariance{i}") for i in range(9)]
            self._used.update(columns)
            return self.table.numbers(*columns)
        level = (
            ("sigma_east", "sigma_north")
            if self.has("sigma_east", "sigma_north")
            else ("sigma",) * 2
        )
        stated, hdop = self.values(*level, "sigma_up"), self.values("hdop")[:, 0]
        if grade is None:
            grade = np.full(len(hdop), self.has("hdop") or self.has(*level), int)
        return grades.fix_variances(grade, hdop, stated)

    def anchor_columns(self, anchors: Iterable[str]) -> dict[str, np.ndarray]:
        """The distances in columns that are named after anchors."""
        columns = {name: self.table.find(name, f"range {name}", f"dist {name}") for name in anchors}
        return {name: self._measure(c, "range") for name, c in columns.items() if c is not None}

    def nothing_found(self) -> InputError:
        """The error for a table that has the columns of no sensor."""
        names = ", ".join(self.table.names[:30]) or f"{self.table.width} without a header"
        return InputError(
            f"{self.table.path}: no sensor among its columns ({names}). Name them with --column, "
            "as in latitude=2; a sensor needs latitude and longitude, x and y, range, "
            "ax to gz, or speed and yaw_rate"
        )

    def _measure(self, column: int, group: str) -> np.ndarray:
        self._used.add(column)
        if group in self._units:
            return self.table.numbers(column) * UNIT_GROUPS[group][self._units[group]]
        return (
            self.table.measure(column, UNIT_GROUPS[group]) if group else self.table.numbers(column)
        )

    def _column(self, role: str) -> int | None:
        if role not in self._mapped:
            return self.table.find(*ROLES[role].names)
        name = self._mapped[role]
        if (column := self.table.find(name)) is None and name.isdecimal():
            return int(name) - 1 if self.table.owns(int(name) - 1) else None
        return column

    def _require(self, role: str) -> int:
        if (column := self._column(role)) is None:
            raise InputError(
                f"{self.table.path}: no {role} column; name it with --column {role}=NAME"
            )
        return column


def check_choices(logs: list[Columns], mapped: Mapping[str, str], units: Mapping[str, str]) -> None:
    """Refuses a role, a column or a unit that does not exist."""
    for role, name in mapped.items():
        if role not in ROLES:
            raise unknown("role for --column", role, ROLES)
        if not any(log.has(role) for log in logs):
            raise unknown("column", name, {name for log in logs for name in log.table.names})
    for group, unit in units.items():
        if group not in UNIT_GROUPS:
            raise unknown("quantity for --unit", group, UNIT_GROUPS)
        if canonical(unit) not in UNIT_GROUPS[group]:
            raise unknown(f"unit of {group}", unit, UNIT_GROUPS[group])
