"""OIKF, Tables I to III: real tracks, one axis at a time, with noise tuned on the truth."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from robust_filter_ros.desk.recordings.converters.api import read_track, track_files
from robust_filter_ros.desk.recordings.converters.injection import Injection
from robust_filter_ros.desk.recordings.converters.nclt import read_fixes, read_truth
from robust_filter_ros.desk.recordings.converters.nclt_files import day_files
from robust_filter_ros.desk.studies.experiment import Plan
from robust_filter_ros.desk.studies.tables import Figure, Level, Table, bootstrap, root_mean
from robust_filter_ros.errors import InputError
from robust_filter_ros.support.jit import Array
from robust_filter_ros.tracking.model import Model
from robust_filter_ros.tracking.models import constant_velocity
from robust_filter_ros.tracking.tracker import Tracker

_RAW = "Raw"
_RULE_NAMES = {
    "KF": "kf",
    "ORKF": "orkf",
    "χ² test": "chi2",
    "Student's t": "student_t",
    "OIKF-AM": "oikf_am",
    "OIKF-EM": "oikf_em",
    "auto": "auto",
}
# Published RMSE in metres: raw, then the rules above; None where the paper has no row.
_PUBLISHED = {
    "north": (349.3, 92.3, 27.7, 12.3, 11.5, 10.4, 10.3),
    "east": (266.1, 164.4, 28.0, 14.2, 13.8, 13.0, 13.0),
    "horizontal": (10.4, 0.9, 0.8, 0.3, None, 0.1, 0.1),
    "vertical": (6.4, 1.8, 1.0, 0.5, None, 0.3, 0.3),
    "vessel": (373.0, 267.0, 48.0, 6.0, None, 2.4, 2.4),
}
_ORDINARY = (0.1, 25.0)  # the q² and r² that one would guess for a walking robot with GNSS
_BLOCKS = 20  # errors are correlated in time, so the bootstrap resamples long blocks

Noise = tuple[float, float]  # q² and r²


class Series(NamedTuple):
    """One axis of a track."""

    seconds: Array
    measured: Array
    truth: Array
    start: float


def nclt(plan: Plan) -> Iterator[Table]:
    """Table I, scored at each fix, and the same filters without the tuning."""
    assert plan.data is not None
    with day_files(plan.data) as files:
        if not {"gnss", "truth"} <= files.keys():
            raise InputError(f"'{plan.data}' needs both gps.csv and a ground truth")
        fixes, truth = read_fixes(files["gnss"]), read_truth(files["truth"])
    kept = np.flatnonzero(
        fixes.valid & (fixes.stamps >= truth.stamps[0]) & (fixes.stamps <= truth.stamps[-1])
    )
    if len(kept) < _BLOCKS:
        raise InputError(f"'{plan.data}' has only {len(kept)} fixes within its ground truth")
    kept = kept[np.argsort(fixes.stamps[kept], kind="stable")]
    seconds, known = ((t - truth.stamps[0]) / 1e9 for t in (fixes.stamps[kept], truth.stamps))
    cases = {}
    for name, axis in (("north", 1), ("east", 0)):
        measured = fixes.east_north()[kept, axis]
        true = np.interp(seconds, known, truth.positions[:, axis])
        cases[name] = [Series(seconds, measured, true, measured[0])]
    grid = _grid((-4, 0), (0, 4), plan.choose(2.0, 1.0, 0.5))
    table = _best("Table I: NCLT, tuned on the truth", "direction", cases, grid, plan)
    table.published = _published({name: name for name in cases})
    table.note = "The published figures are of 2013-04-05, at 5 Hz."
    yield table
    yield _best(
        "NCLT, untuned: q² = {:g}, r² = {:g}".format(*_ORDINARY),
        "direction",
        cases,
        [_ORDINARY],
        plan,
    )


def api(plan: Plan) -> Iterator[Table]:
    """Tables II and III: a flight's height, or a vessel's two axes, with outliers injected."""
    assert plan.data is not None
    tracks, kinds = {}, {}
    for file in track_files(plan.data):
        name = _short_name(file, plan.data)
        while name in tracks:
            name += "_"
        poses, datum = read_track(file)
        axes = poses.positions.T[:2] if datum else poses.positions.T[2:]
        tracks[name] = (poses.stamps - poses.stamps[0]) / 1e9, axes
        kinds[name] = "vessel" if datum else file.resolve().parent.name.lower().partition("-")[0]
    runs, grid = plan.choose(1, 4, 10), _grid((-4, 2), (-4, 4), plan.choose(4.0, 2.0, 1.0))
    for form, source in (("bursts", "its authors' code"), ("bernoulli", "its text")):
        seeds = itertools.count(plan.seed * 10**6)
        cases = {
            name: [
                Series(seconds, Injection(outliers=form, seed=seed).apply(axis)[0], axis, axis[0])
                for axis, seed in zip(list(axes) * runs, seeds)
            ]
            for name, (seconds, axes) in tracks.items()
        }
        title = f"Tables II and III: outliers injected as in {source}; {runs} runs, tuned"
        table = _best(title, "track", cases, grid, plan)
        table.published = _published(kinds)
        table.note = "The published figures are of the paper's own tracks and outliers."
        yield table


def _short_name(file: Path, root: Path) -> str:
    """A track's path within `root`, with nothing that a spreadsheet or Markdown would act on."""
    path = file.relative_to(root) if root.is_dir() else Path(file.name)
    text = path.with_suffix("").as_posix().removesuffix("/GT")
    return "".join(c if c.isalnum() or (i and c in "/-_ ") else "_" for i, c in enumerate(text))


def _published(kinds: Mapping[str, str]) -> dict[str, dict[Level, float]]:
    figures: dict[str, dict[Level, float]] = {}
    for level, kind in kinds.items():
        for name, value in zip((_RAW, *_RULE_NAMES), _PUBLISHED.get(kind, ())):
            if value is not None:
                figures.setdefault(name, {})[level] = value
    return figures


def _grid(process: tuple[int, int], noise: tuple[int, int], step: float) -> list[Noise]:
    """Every pair of q² and r² between these powers of ten."""
    q2, r2 = (10.0 ** np.arange(low, high + step / 2, step) for low, high in (process, noise))
    return list(itertools.product(q2.tolist(), r2.tolist()))


def _best(
    title: str, axis: str, cases: Mapping[str, list[Series]], grid: Sequence[Noise], plan: Plan
) -> Table:
    """Each method's RMSE in each case, at the point of `grid` where it is least."""
    rules = _RULE_NAMES | {name: name for name in plan.filters}
    keys = list(itertools.product(rules, cases))
    jobs = [(rules[name], cases[case], noise) for name, case in keys for noise in grid]
    results = np.reshape(plan.map(_filtered_error, jobs, title), (len(keys), len(grid), _BLOCKS))
    raw = {case: _blocks([s.measured - s.truth for s in cases[case]]) for case in cases}
    rows: dict[str, dict[Level, Figure]] = {_RAW: {c: bootstrap(raw[c], root_mean) for c in cases}}
    for (name, case), candidates in zip(keys, results):
        best = candidates.mean(axis=1).argmin()
        settings = "q² {:.3g}, r² {:.3g}".format(*grid[best]) if len(grid) > 1 else ""
        figure = bootstrap(candidates[best], root_mean)._replace(settings=settings)
        rows.setdefault(name, {})[case] = figure
    return Table(title, axis, "RMSE (m)", rows)


def _blocks(errors: Sequence[Array]) -> Array:
    """Block sums of squares, scaled so that their mean is the mean square."""
    squares = np.concatenate(errors) ** 2
    sums = np.array([block.sum() for block in np.array_split(squares, _BLOCKS)])
    return sums * _BLOCKS / len(squares)


def _filtered_error(job: tuple[str, list[Series], Noise]) -> Array:
    rule, runs, (q2, r2) = job
    motion = lru_cache(None)(lambda dt: constant_velocity(dt, q2, axes=1))
    sensor, errors = Model(lambda states: states[:, :1], r2, vectorized=True), []
    for seconds, measured, truth, start in runs:
        tracker, estimates = Tracker([start, 0.0], np.diag([r2, 1.0]), rule), []
        for dt, value in zip(np.diff(seconds, prepend=seconds[0]).round(3), measured):
            tracker.predict(motion(dt))
            tracker.update(sensor, value)
            estimates.append(tracker.mean[0])
        errors.append(estimates - truth)
    return _blocks(errors)
