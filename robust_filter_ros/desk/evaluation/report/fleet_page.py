"""One page with a row for each of many runs."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

from robust_filter_ros.desk.evaluation.figures import formatted

_FOLDER = Path(__file__).parent
_FIGURES = {  # a column of runs.csv, its title and its form
    "duration": ("length (s)", ".0f"),
    "trusted_share": ("trusted", "share"),
    "protection_level.median": ("protection level (m)", "length"),
    "at_measurements.horizontal.rmse": ("RMSE (m)", "length"),
    "jumps": ("jumps", "d"),
}


def write_fleet_page(path: Path, rows: Sequence[Mapping[str, Any]], linked: str) -> None:
    """Each run's name leads to the file `linked` in its folder."""
    shown = {k: v for k, v in _FIGURES.items() if any(row.get(k) is not None for row in rows)}
    titles = ["recording", "verdict", *(title for title, _ in shown.values()), "mend first"]
    lines = ["".join(f"<th>{title}</th>" for title in titles)]
    for row in rows:
        name = escape(row["bag"])
        if "folder" in row:
            name = f'<a href="{quote(row["folder"], errors="replace")}/{linked}">{name}</a>'
        troubles = filter(None, (row.get(key) for key in ("failure", "missed", "mend_first")))
        cells = [
            name,
            '<span class="grade {verdict}">{verdict}</span>'.format(**row),
            *(formatted(row.get(key), form) for key, (_, form) in shown.items()),
            "<br>".join(map(escape, troubles)),
        ]
        lines.append("".join(f"<td>{each}</td>" for each in cells))
    page, style = ((_FOLDER / name).read_text("utf-8") for name in ("fleet.html", "page.css"))
    table = "\n".join(f"<tr>{line}</tr>" for line in lines)
    path.write_text(
        Template(page).substitute(style=style, count=len(rows), rows=table), "utf-8", "replace"
    )
