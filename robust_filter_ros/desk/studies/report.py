"""Writes tables as Markdown, CSV and plots."""

import csv
import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import LogLocator, NullLocator

from robust_filter_ros.desk.studies.tables import Figure, Level, Table

LEGEND = "Brackets hold 95% bootstrap intervals. Published figures are in bold."


def markdown(table: Table) -> str:
    """A heading and a table with a row for each method."""
    cells = [[table.axis, *map(_label, table.levels)], ["---"] * (len(table.levels) + 1)]
    for name, row in table.rows.items():
        published = table.published.get(name, {})
        cells.append([name, *(_cell(row[at], published.get(at)) for at in table.levels)])
    lines = "\n".join(f"| {' | '.join(row)} |" for row in cells)
    return f"### {table.title}: {table.quantity}\n\n{lines}\n\n{table.note}".rstrip() + "\n"


def write(folder: Path, results: Mapping[str, Sequence[Table]], preface: str) -> None:
    """Makes `folder`, with report.md, results.csv and a picture for each study."""
    folder.mkdir()
    parts = [f"# The papers' studies\n\n{preface} {LEGEND}\n"]
    for study, tables in results.items():
        _plot(tables).savefig(folder / f"{study}.png", dpi=90)
        parts += [f"## {study}\n\n![{study}]({study}.png)\n", *map(markdown, tables)]
    (folder / "report.md").write_text("\n".join(parts), encoding="utf-8")
    with (folder / "results.csv").open("w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        names = "study table quantity axis level method value low high published settings"
        rows.writerow(names.split())
        for study, tables in results.items():
            for table in tables:
                for name, row in table.rows.items():
                    for level, (value, interval, settings) in row.items():
                        place = study, table.title, table.quantity, table.axis, level, name
                        published = table.published.get(name, {}).get(level, "")
                        low, high = interval or ("", "")
                        rows.writerow([*place, value, low, high, published, settings])


def _label(level: Level) -> str:
    return level if isinstance(level, str) else f"{level:g}"


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _cell(figure: Figure, published: float | None) -> str:
    text = _number(figure.value)
    if figure.interval:
        text += f" [{', '.join(map(_number, figure.interval))}]"
    if published is not None:
        text += f" **{published:g}**"
    return f"{text} at {figure.settings}" if figure.settings else text


def _plot(tables: Sequence[Table]) -> Canvas:
    """A panel for each table, above one legend."""
    columns = min(len(tables), 3)
    heights = [3.7] * math.ceil(len(tables) / columns) + [0.6]
    canvas = Canvas(figsize=(4.8 * columns, sum(heights)), constrained_layout=True)
    grid = canvas.add_gridspec(len(heights), columns, height_ratios=heights)
    names = dict.fromkeys(name for table in tables for name in table.rows)
    colours = {name: f"C{index}" for index, name in enumerate(names)}
    legend: dict[str, Any] = {}
    for index, table in enumerate(tables):
        axes = canvas.add_subplot(grid[index])
        _panel(axes, table, colours)
        for handle, label in zip(*axes.get_legend_handles_labels()):
            legend.setdefault(label, handle)
    axes = canvas.add_subplot(grid[-1, :])
    axes.legend(legend.values(), legend.keys(), loc="center", ncol=2 * columns, frameon=False)
    axes.set_axis_off()
    return canvas


def _panel(axes: Axes, table: Table, colours: Mapping[str, str]) -> None:
    """Curves with bands where the levels are a scale; otherwise the methods side by side."""
    curves = len(table.levels) > 1 and not isinstance(table.levels[0], str)
    for rank, (name, row) in enumerate(table.rows.items()):
        x = np.arange(len(row)) + (0 if curves else 0.7 * ((rank + 0.5) / len(table.rows) - 0.5))
        values, colour = [figure.value for figure in row.values()], colours[name]
        low, high = np.transpose([f.interval or (f.value, f.value) for f in row.values()])
        style = "--" if not row[table.levels[0]].interval else "o-" if curves else "o"
        axes.plot(x, values, style, color=colour, label=name, markersize=4, linewidth=1.2)
        if curves:
            axes.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)
        else:
            axes.vlines(x, low, high, color=colour, linewidth=1)
        if name in table.published:
            printed = [table.published[name].get(level, np.nan) for level in row]
            axes.plot(x, printed, "x", color=colour, markersize=7)
            axes.plot([], [], "kx", label="published")
    lowest, highest = axes.dataLim.intervaly
    if 0 < 10 * lowest < highest:
        axes.set_yscale("log")
        if highest < 1000 * lowest:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set(major_formatter="{x:g}", minor_locator=NullLocator())
    axes.set_xticks(range(len(table.levels)), [_label(level) for level in table.levels])
    axes.set(xlabel=table.axis, ylabel=table.quantity, xlim=(-0.4, len(table.levels) - 0.6))
    axes.set_title(textwrap.fill(table.title, 50), fontsize=10)
    axes.grid(alpha=0.25)
