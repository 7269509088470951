"""Known points, each seen as a distance and a direction. It is written as a plug-in would be."""

import cmath
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from robust_filter_ros.plugin import (
    ATTITUDE,
    NO_SLOT,
    UNUSABLE,
    YAW,
    Array,
    Channel,
    InputError,
    Locating,
    Nuisance,
    Observation,
    Reading,
    Rig,
    Sensor,
    SensorConfig,
    Slots,
    Unusable,
    Vector,
    declare,
    id_text,
    mount_of,
    points_in_base,
    positive,
    read_columns,
    setting,
    terms_of,
)

# The kinds of channel. A direction is measured along its arc, so that all are in metres.
DISTANCE, BEARING, ELEVATION, FACING = range(4)
_SUFFIXES = ("", "/bearing", "/elevation", "/facing")
TAG = re.compile(r"tag\w+:(\d+)")  # the frames that apriltag_ros names by itself
MAX_LANDMARKS, _MOST_SEEN, _SLOTS = 4096, 32, 8
_NEAREST, _FARTHEST = 0.05, 1e4  # m
_SCALE, _MISALIGNMENT = 0.02, 0.02  # sigmas before anything is learnt; the second in rad
_LEAST_WHITE = 0.3  # of a stated sigma
_HEADINGS = np.arange(-4, 4) * math.tau / 8

_MOVED = declare(
    "landmark_wrong",
    "a landmark is steadily seen in the wrong place; has it been moved?",
    "check the surveyed position of the landmark that is rejected",
)
_TWICE = UNUSABLE(reason="seen twice in one message")
_NO_DISTANCE = UNUSABLE(reason="its distance is zero or not finite")
_UNKNOWN = declare(
    "unknown_landmark", "unknown landmark {id!r}", "add it to {sensor}.landmarks", subject="id"
)


@dataclass(frozen=True, kw_only=True)
class LandmarkConfig(SensorConfig):
    """Reflectors, posts or tags whose places in the map are known."""

    locates = names_channels = gives_heading = True
    message_types = ("sensor_msgs/msg/PointCloud2", "tf2_msgs/msg/TFMessage")
    learns = ("latency", "range_scale", "heading_offset", "noise")

    landmarks: dict[str, Vector] = setting(
        float, {}, "Each landmark's position in the map, by id.", "m", length=3, keyed=True
    )
    facing: dict[str, float] = setting(
        float,
        {},
        "By id, the way that a tag on a wall faces, or that the top of a flat one points: "
        "anticlockwise from the map's x axis.",
        "rad",
        minimum=-math.tau,
        maximum=math.tau,
        keyed=True,
    )
    sigma: float = positive(0.1, "Noise of a distance.", "m")
    bearing_sigma: float = positive(0.02, "Noise of a direction.", "rad")
    facing_sigma: float = positive(0.1, "Noise of the way that a tag is seen to face.", "rad")

    @property
    def surveyed(self) -> Mapping[str, Vector]:
        return self.landmarks

    def check(self) -> None:
        super().check()
        if not 1 <= len(self.landmarks) <= MAX_LANDMARKS:
            raise InputError(f"{self.name}.landmarks must hold 1 to {MAX_LANDMARKS} landmarks")
        if stray := self.facing.keys() - self.landmarks.keys():
            raise InputError(f"{self.name}.facing names {min(stray)!r}, which is no landmark")


class _Row(NamedTuple):
    """One channel."""

    id: str
    kind: int
    angle: float  # as it was seen from the base; 0 for a distance
    distance: float
    sigma: float


@dataclass(kw_only=True)
class Sightings(Locating):
    """Each term has the place of its landmark, and each channel a row."""

    rows: list[_Row]
    is_level: bool  # whether the sensor sees no heights, and so measures over the ground
    facings: Array  # for each channel, the way that its tag faces in the map
    scale: int
    misalignment: int

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        terms, n = self.terms, H.shape[2]
        learnt = (int(terms[0]["latency"]), self.misalignment)
        seen, J = points_in_base(states, terms["vector"], self.lever, *learnt)
        seen[..., 2] *= not self.is_level
        slopes, gain = np.zeros_like(seen), 1 + states[:, self.scale]
        level = seen[..., 0] + 1j * seen[..., 1] + 1e-9
        for i, ((_, kind, _, length, _), value) in enumerate(zip(self.rows, self.value.tolist())):
            angle = value / length
            flat, up, slope = level[:, i], seen[:, i, 2], slopes[:, i]
            if kind == DISTANCE:
                distance = np.hypot(abs(flat), up)
                e[:, i], slope[:] = (
                    value - gain * distance,
                    seen[:, i] * (gain / distance)[:, None],
                )
                H[:, i, self.scale] = distance
            elif kind == BEARING:
                e[:, i], across = length * _turn(flat, angle), length / flat
                slope[:, 0], slope[:, 1] = across.imag, across.real
            elif kind == ELEVATION:
                run = abs(flat)
                e[:, i], rise = length * (angle - np.arctan2(up, run)), length / (run**2 + up**2)
                slope[:, :2], slope[:, 2] = -seen[:, i, :2] * (rise * up / run)[:, None], rise * run
            else:  # the bearing of a point that lies far off, the way that the tag faces
                far = _FARTHEST**2 * np.array([[math.cos(a := self.facings[i]), math.sin(a), 0]])
                way, J[:, i : i + 1] = points_in_base(states, far, self.lever, *learnt)
                flat = way[:, 0, 0] + 1j * way[:, 0, 1]
                e[:, i], slope[:, 0], slope[:, 1] = (
                    _turn(flat, angle),
                    (1 / flat).imag,
                    (1 / flat).real,
                )
        H += (slopes[..., None, :] @ J[..., :n])[..., 0, :]

    def guesses(self, x: Array) -> list[Array]:
        """Round the first landmark, each at the heading from which that looks as it was seen."""
        (_, _, angle, length, _), place = self.rows[BEARING], self.terms["vector"][0]
        guesses = np.tile(x, (len(_HEADINGS), 1))
        guesses[:, ATTITUDE:YAW], guesses[:, YAW] = 0.0, _HEADINGS
        guesses[:, 0] = place[0] - length * np.cos(_HEADINGS + angle)
        guesses[:, 1] = place[1] - length * np.sin(_HEADINGS + angle)
        return list(guesses)

    @property
    def needed(self) -> int:
        """Three give the place and the heading. Unless a tag is oriented, two places fit them."""
        kinds = [row.kind for row in self.rows]
        return 3 + (FACING not in kinds) + kinds.count(ELEVATION)

    @property
    def is_conclusive(self) -> bool:
        return len(self.rows) >= self.needed

    def merged(self, others: Sequence[Locating]) -> "Sightings":
        """Of earlier sightings only the distances count, since the robot may have turned."""
        whole = self
        for part in cast(Sequence[Sightings], others):
            kept = [i for i, row in enumerate(part.rows) if row.kind == DISTANCE]
            whole = whole.but(
                channels=whole.channels + tuple(part.channels[i] for i in kept),
                value=np.r_[whole.value, part.value[kept]],
                noise=np.diag(np.r_[whole.noise.diagonal(), part.noise.diagonal()[kept]]),
                terms=np.concatenate([whole.terms, part.terms[kept]], dtype=whole.terms.dtype),
                rows=whole.rows + [part.rows[i] for i in kept],
            )
            whole.terms["channel"] = np.arange(len(whole.rows))
        return whole


def _turn(way: np.ndarray, angle: float) -> Array:
    """From each way, a complex number, to the `angle`."""
    return np.angle(cmath.exp(1j * angle) * way.conj())


class LandmarkSensor(Sensor[LandmarkConfig]):
    """A table, or the tags on TF."""

    config_type = LandmarkConfig
    free_states = raw_states = (YAW,)
    is_choosy = True
    rehearsed_with: ClassVar = {"landmarks": {"0": [3.0, 0.0, 0.0]}, "facing": {"0": math.pi}}

    def __init__(self, config: LandmarkConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._places = {id_text(name): place for name, place in config.landmarks.items()}
        self._facings = {id_text(name): angle for name, angle in config.facing.items()}
        self._slots = Slots(self, min(len(self._places), _SLOTS), _MOVED(), channels=2)
        along, across = self.learn_noise(_LEAST_WHITE), self.learn_noise(_LEAST_WHITE)
        self._whites, self._latency = (along, across, across, 0), self.learn_latency()
        self._learnt = {
            "scale": self.learn("range_scale", Nuisance(_SCALE), 1.0),
            "misalignment": self.learn("heading_offset", Nuisance(_MISALIGNMENT)),
        }

    @staticmethod
    def rehearsed(jump: float) -> list[dict[str, Any]]:
        place, turn = {"x": 3 + jump, "y": 0, "z": 0}, {"x": 0, "y": 1, "z": 0, "w": 1}
        tag = {"child_frame_id": "0", "transform": {"translation": place, "rotation": turn}}
        return [{"transforms": [tag | {"header": {"frame_id": ""}}]}]

    def concerns(self, message: Any) -> bool:
        """TF carries much else, and to see no landmark is no fault."""
        if hasattr(message, "transforms"):
            return bool(self._tags(message))
        return getattr(message, "width", 1) * getattr(message, "height", 1) > 0

    def header_stamp(self, message: Any) -> int | None:
        is_tf = hasattr(message, "transforms")
        return super().header_stamp(self._tags(message)[0] if is_tf else message)

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        frame, seen = self._of_tf(message) if hasattr(message, "transforms") else _of_table(message)
        mount, ids = self.mount(frame), [name for name, _, _ in seen]
        rows, skipped, is_level = list[_Row](), list[Channel](), seen[0][1][2] is None
        for name, (x, y, z), axes in sorted(seen, key=lambda each: math.hypot(*each[1][:2])):
            point = mount.rotation @ (x, y, z or 0.0)
            if name not in self._places:
                skipped.append(Channel(name, 1.0, skipped=_UNKNOWN(self.name, id=name)))
            elif ids.count(name) > 1:
                skipped.append(Channel(name, 1.0, skipped=_TWICE))
            elif not _NEAREST < np.linalg.norm(point) < _FARTHEST:
                skipped.append(Channel(name, 1.0, skipped=_NO_DISTANCE))
            elif len(rows) < 4 * _MOST_SEEN:
                rows += self._rows(
                    name, point, is_level, None if axes is None else mount.rotation @ axes
                )
        if not rows:
            return Reading(None, skipped)
        values = {
            r.id + _SUFFIXES[r.kind]: r.angle * r.distance if r.kind else r.distance for r in rows
        }
        columns = {
            "vector": [self._places[row.id] for row in rows],
            "white": [self._whites[row.kind] for row in rows],
        }
        model = {
            "terms": terms_of(len(rows), lever=mount.lever, latency=self._latency, **columns),
            "facings": np.array([self._facings.get(row.id, 0.0) for row in rows]),
        }
        sigmas = [row.sigma for row in rows]
        whole = self.reading(
            Sightings, stamp, values, sigmas, rows=rows, is_level=is_level, **model, **self._learnt
        )
        return whole._replace(skipped=skipped)

    def observe(self, sightings: Any, held: Any, gap: float) -> Observation:
        """Gives each landmark a ladder for the errors of its distance and its bearing."""
        held, rows, terms = held or {}, sightings.rows, sightings.terms.copy()
        slots, redrawn = self._slots.assign([row.id for row in rows], held)
        for term, row, (first, ladder) in zip(terms, rows, slots):
            if row.kind <= BEARING and (first, ladder) != NO_SLOT:
                term["offset"], term["ladder"] = first + row.kind, ladder
        return Observation(sightings.but(terms=terms), held, redrawn=redrawn)

    def _rows(self, name: str, point: Array, is_level: bool, axes: Array | None) -> Iterator[_Row]:
        """From a landmark's place, and a tag's axes as columns, in the base's axes."""
        config, (x, y, z) = self.config, point.tolist()
        run = max(math.hypot(x, y), _NEAREST)
        length = run if is_level else math.hypot(run, z)
        across = config.bearing_sigma * max(length, 1.0)
        yield _Row(name, DISTANCE, 0.0, length, config.sigma)
        yield _Row(name, BEARING, math.atan2(y, x), run, across)
        if not is_level:
            yield _Row(name, ELEVATION, math.atan2(z, run), length, across)
        if axes is not None and name in self._facings:
            # Detectors differ on whether z points out of a tag, but only its front can be seen.
            front = -math.copysign(1, axes[:, 2] @ point)
            east, north, _ = front * axes[:, 2 if abs(axes[2, 2]) < math.sqrt(0.5) else 1]
            yield _Row(name, FACING, math.atan2(north, east), 1.0, config.facing_sigma)

    def _tags(self, message: Any) -> list[Any]:
        """The transforms from a camera to a tag, and not those that place a tag in the map."""
        return [
            each
            for each in message.transforms
            if (id_text(each.child_frame_id) in self._places or TAG.fullmatch(each.child_frame_id))
            and id_text(each.header.frame_id) != self.rig.map_frame
        ]

    def _of_tf(self, message: Any) -> tuple[str, list[tuple[str, Any, Any]]]:
        tags, seen = self._tags(message), []
        frame = tags[0].header.frame_id
        if not self.is_mounted(frame):  # a camera's optical axes are never the base's
            raise Unusable(f"no static transform leads to the camera's frame {frame!r}")
        for tag in (tag for tag in tags if tag.header.frame_id == frame):
            name, pose = id_text(tag.child_frame_id), mount_of(tag.transform)
            number = None if name in self._places else TAG.fullmatch(name)
            point, axes = (pose.lever.tolist(), pose.rotation) if pose else ([math.nan] * 3, None)
            seen.append((number[1] if number else name, point, axes))
        return frame, seen


def _of_table(message: Any) -> tuple[str, list[tuple[str, Any, Any]]]:
    ids, xs, ys, zs = read_columns(message, ("id", "x", "y"), ("z",))
    zs = zs if any(zs) else [None] * len(zs)  # a planar scanner's driver fills z with zeros
    return message.header.frame_id, [(id_text(i), p, None) for i, *p in zip(ids, xs, ys, zs)]
