"""One HTML file that holds its data, its script and plotly.js, and fetches nothing."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from string import Template
from typing import Any

from robust_filter_ros.desk.evaluation.figures import formatted
from robust_filter_ros.desk.evaluation.maps import iso_time
from robust_filter_ros.desk.evaluation.ranking import Ranking, Table, overall
from robust_filter_ros.desk.evaluation.verdict import verdict

_FOLDER = Path(__file__).parent
_CHANNEL_COLUMNS = ["channel", "values", "rejected", "skipped", "mean residual", "NIS"]
_MOST_REASONS = 5
_A_REAL_CLOCK = 1e8  # s; a simulation, or a computer that never learnt the date, begins near zero


def write_report(folder: Path, rankings: Sequence[Ranking]) -> None:
    """Writes `report.html`, which `page.js` draws from the runs' summaries and plots."""
    from plotly.offline import get_plotlyjs

    content = {
        "overall": overall(rankings)._asdict(),
        "recordings": [_recording(ranking) for ranking in rankings],
    }
    # Without "<", no name from a recording can close the script element.
    data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    page, style, script = (
        (_FOLDER / f"page.{kind}").read_text(encoding="utf-8") for kind in ("html", "css", "js")
    )
    text = Template(page).substitute(style=style, data=data, plotly=get_plotlyjs(), script=script)
    (folder / "report.html").write_text(text, encoding="utf-8")


def _recording(ranking: Ranking) -> dict[str, Any]:
    runs, scene, facts = [], None, "No run finished."
    for name, (summary, plots) in ranking.results.items():
        series = dict(plots or {})
        own_scene = series.pop("scene")
        if scene is None:
            scene, config = own_scene, ranking.trial.config
            sensors = ", ".join(f"{s.name} ({s.type})" for s in config.sensor.values())
            minutes, kind = scene["duration"] / 60, "smoothed" if summary["smoothed"] else "causal"
            size = f"{minutes:.1f} min · {summary['messages']:,} messages"
            facts = " · ".join([*_where(summary), size, config.platform, sensors, kind])
        notices = [_counted(text, count) for text, count in summary["notices"].items()]
        health = [_health(sensor, summary) for sensor in ranking.trial.config.sensor]
        grade, reason = verdict(summary)
        texts = {"health": health, "notices": notices, "findings": summary["findings"]}
        texts |= {"grade": grade, "reason": reason}
        runs.append({"name": name, **texts, "learnt": _learnt(summary)._asdict(), **series})
    return {
        "name": str(ranking.trial.bag),
        "facts": facts,
        "note": ranking.note,
        "ranking": ranking.table()._asdict(),
        "has_rivals": len(ranking.outcomes) > 1,
        "scene": scene,
        "runs": runs,
    }


def _where(summary: dict[str, Any]) -> Iterator[str]:
    if summary["start"] > _A_REAL_CLOCK:
        yield f"{iso_time(summary['start'])[:19].replace('T', ' ')} UTC"
    if datum := summary["datum"]:
        turn = math.degrees(summary["datum_yaw"])
        turned = f", turned {turn:.1f}°" if turn else ""
        yield "datum {:.7f}°, {:.7f}°, {:.1f} m".format(*datum) + turned


def _health(sensor: str, summary: dict[str, Any]) -> dict[str, Any]:
    status = summary["health"][sensor]
    notes, rows = [f"At the end: {status['message']}"], []
    if counts := summary["sensors"].get(sensor):
        notes.append(f"{counts['measurements']:,} measurements were judged.")
        reasons = list(counts["skipped_because"].items())[:_MOST_REASONS]
        notes += [f"{count:,} of them had values skipped: {reason}" for reason, count in reasons]
        worst_first = sorted(counts["channels"].items(), key=lambda item: -item[1]["rejected"])
        rows = [_channel_row(*item) for item in worst_first]
    table = Table(_CHANNEL_COLUMNS, rows)._asdict()
    return {"name": sensor, "level": status["level"], "notes": notes, "table": table}


def _learnt(summary: dict[str, Any]) -> Table:
    def shown(value: Any) -> str:
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    rows = [
        [sensor, name, shown(value), shown(values.get(f"{name}_sigma", "–"))]
        for sensor, values in summary["calibration"].items()
        for name, value in values.items()
        if not (name.endswith("_sigma") and name.removesuffix("_sigma") in values)
    ]
    return Table(["sensor", "value", "learnt", "± one sigma"], rows)


def _channel_row(name: str, counts: dict[str, Any]) -> list[str]:
    total = counts["trusted"] + counts["rejected"] + counts["skipped"]
    shares = (f"{counts[kind] / total:.1%}" for kind in ("rejected", "skipped"))
    means = formatted(counts["mean_residual"], "+.3f"), formatted(counts["nis"], ".2f")
    return [name, f"{total:,}", *shares, *means]


def _counted(text: str, count: int) -> str:
    return text if count == 1 else f"{text} ({count:,} times)"
