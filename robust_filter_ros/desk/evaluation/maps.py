"""A track on the Earth, as GeoJSON and as GPX, with the spells of blame marked on it."""

import json
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from robust_filter_ros.desk.evaluation.logbook import Spell
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.models.geodesy import LocalFrame

_GPX = {"version": "1.1", "creator": "robust-filter", "xmlns": "http://www.topografix.com/GPX/1/1"}
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_RED = "#d92d20"


def iso_time(seconds: float) -> str:
    """A Unix time in ISO 8601."""
    time = _EPOCH + timedelta(seconds=seconds)
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def write_maps(
    folder: Path, track: Track, frame: LocalFrame, spells: Sequence[Spell], start: float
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
    _write_geojson(folder / "track.geojson", track, places, blamed)
    _write_gpx(folder / "track.gpx", track, places, blamed)


def _write_geojson(
    path: Path, track: Track, places: np.ndarray, blamed: Sequence[tuple[Spell, slice]]
) -> None:
    def feature(rows: slice, **properties: Any) -> dict[str, Any]:
        points, times = places[rows].tolist(), track.times[rows]
        line = {"type": "LineString", "coordinates": points * (2 if len(points) == 1 else 1)}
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
        texts = {"ele": f"{altitude:.3f}", "time": iso_time(track.times[row]), **texts}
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
