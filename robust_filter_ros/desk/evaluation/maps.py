"""A track on the Earth, as GeoJSON and as GPX, with the spells of blame marked on it."""

import json
import math
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from robust_filter_ros.desk.evaluation.logbook import Spell
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.models.geodesy import LocalFrame

_GPX = {"version": "1.1", "creator": "robust-filter", "xmlns": "http://www.topografix.com/GPX/1/1"}
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_RED = "#d92d20"


class Heights(NamedTuple):
    """GeoJSON counts them from the ellipsoid, as fixes do, and GPX from the sea."""

    are_known: bool
    sea: float | None  # its height; None if the recording does not give that


def iso_time(seconds: float) -> str:
    """A Unix time in ISO 8601."""
    time = _EPOCH + timedelta(seconds=seconds)
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def write_maps(
    folder: Path,
    track: Track,
    frame: LocalFrame,
    heights: Heights,
    spells: Sequence[Spell],
    start: float,
) -> None:
    """Writes `track.geojson` and `track.gpx`. The spells count from the stamp `start`."""
    latitudes, longitudes, altitudes = frame.to_geodetic(*track.positions.T)
    places = np.column_stack(
        [np.round(longitudes, 8), np.round(latitudes, 8), np.round(altitudes, 3)]
    )
    blamed = []
    for spell in spells:
        first, last = np.searchsorted(track.times, (start + spell.start, start + spell.end))
        if spell.state == "blamed" and first < len(track):
            blamed.append((spell, slice(first, last + 1)))
    _write_geojson(folder / "track.geojson", track, places[:, : 2 + heights.are_known], blamed)
    sea = heights.sea if heights.are_known and heights.sea is not None else np.nan
    _write_gpx(folder / "track.gpx", track, places - [0, 0, sea], blamed)


def _cut(points: np.ndarray) -> list[list[list[float]]]:
    """A line as parts that do not cross the antimeridian (RFC 7946, 3.1.9)."""
    crossings = np.flatnonzero(abs(np.diff(points[:, 0])) > 180) + 1
    parts = [part.tolist() for part in np.split(points, crossings)]
    for before, after in pairwise(parts):
        (near, *ours), (far, *theirs) = before[-1], after[0]
        edge = math.copysign(180.0, near)
        share = (edge - near) / (far + 2 * edge - near or 1.0)
        between = [round(a + share * (b - a), 8) for a, b in zip(ours, theirs)]
        before.append([edge, *between])
        after.insert(0, [-edge, *between])
    return [part * (2 if len(part) == 1 else 1) for part in parts]


def _write_geojson(
    path: Path, track: Track, places: np.ndarray, blamed: Sequence[tuple[Spell, slice]]
) -> None:
    def feature(rows: slice, **properties: Any) -> dict[str, Any]:
        parts, times = _cut(places[rows]), track.times[rows]
        kind, points = ("MultiLineString", parts) if parts[1:] else ("LineString", parts[0])
        line = {"type": kind, "coordinates": points}
        span = {"start": iso_time(times[0]), "end": iso_time(times[-1])}
        return {"type": "Feature", "geometry": line, "properties": properties | span}

    features = [feature(slice(None), name="track")]
    for spell, rows in blamed:
        about = {"source": spell.source, "cause": spell.message, "probability": spell.probability}
        features.append(feature(rows, name=f"{spell.source} is blamed", stroke=_RED, **about))
    collection = {"type": "FeatureCollection", "features": features}
    path.write_text(json.dumps(collection, separators=(",", ":")) + "\n", "utf-8")


def _write_gpx(
    path: Path, track: Track, places: np.ndarray, blamed: Sequence[tuple[Spell, slice]]
) -> None:
    def point(parent: Element, tag: str, row: int, **texts: str) -> None:
        longitude, latitude, altitude = places[row].tolist()
        made = SubElement(parent, tag, lat=f"{latitude:.8f}", lon=f"{longitude:.8f}")
        height = {} if math.isnan(altitude) else {"ele": f"{altitude:.3f}"}
        texts = {**height, "time": iso_time(track.times[row]), **texts}
        for name, text in texts.items():
            # An anchor's name comes from the bag, and XML has no way to hold a control character.
            SubElement(made, name).text = "".join(filter(str.isprintable, text))

    root = Element("gpx", _GPX)
    for spell, rows in blamed:
        name = f"{spell.source} is blamed for {spell.end - spell.start:.0f} s"
        point(root, "wpt", rows.start, name=name, desc=spell.message)
    segment = SubElement(SubElement(root, "trk"), "trkseg")
    for row in range(len(track)):
        point(segment, "trkpt", row)
    indent(root, "", 0)
    ElementTree(root).write(path, "utf-8", xml_declaration=True)
