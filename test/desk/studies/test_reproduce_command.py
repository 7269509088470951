"""`robust-filter reproduce`, as a user runs it."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest

for library in ("joblib", "matplotlib", "rosbags"):
    pytest.importorskip(library)

from robust_filter_ros.cli import main  # noqa: E402
from robust_filter_ros.desk.recordings.converters.nclt import DATUM  # noqa: E402
from robust_filter_ros.desk.studies.scenarios import tdoa_trial  # noqa: E402
from robust_filter_ros.support.jit import COMPILED  # noqa: E402


def reproduce(out, *words):
    assert main(["reproduce", *map(str, words), "--quick", "--jobs", "1", "--out", str(out)]) == 0
    with (out / "results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def values(rows, **wanted):
    """Those of the rows in which each named column contains the given text."""
    return [float(r["value"]) for r in rows if all(text in r[c] for c, text in wanted.items())]


@pytest.mark.skipif(not COMPILED, reason="the studies need Numba to be quick")
@pytest.mark.parametrize(
    ("study", "table", "quantity", "level", "better", "worse"),
    [
        ("emorf", "Figure 4", "median", "0.4", "Perfect rejector", "Ind. VBKF"),
        ("emors", "Figure 7", "RMSE", "0.4", "Smoothing bound", "Filtering bound"),
        ("oikf", "Figure 2c", "MSE", "0.01", "OIKF-AM", "WRKF"),
        ("bdm", "lasting", "median", "0.8", "BDM", "SOR-UKF"),
    ],
)
def test_a_quick_study_writes_its_report(
    tmp_path, monkeypatch, study, table, quantity, level, better, worse
):
    def shortened(*settings):
        run = tdoa_trial(*settings)
        y, faults = run.measurements[:20], run.faults[:20]
        return replace(run, states=run.states[:21], measurements=y, faults=faults)

    monkeypatch.setattr("robust_filter_ros.desk.studies.emorf.tdoa_trial", shortened)
    rows = reproduce(tmp_path / "out", study)
    assert all(math.isfinite(float(row["value"])) for row in rows)
    where = {"table": table, "quantity": quantity, "level": level}
    assert values(rows, method=better, **where)[0] < values(rows, method=worse, **where)[0]
    assert "| auto |" in (tmp_path / "out/report.md").read_text(encoding="utf-8")
    assert (tmp_path / f"out/{study}.png").read_bytes().startswith(b"\x89PNG")


def test_a_seed_repeats_and_published_figures_stand_beside_ours(tmp_path, capsys):
    first, again, other = (
        reproduce(tmp_path / name, "bma_rvb", "--seed", seed) for name, seed in zip("abc", "112")
    )
    assert values(first, quantity="RMSE") == values(again, quantity="RMSE")
    assert values(first, quantity="RMSE") != values(other, quantity="RMSE")
    row = next(r for r in first if (r["method"], r["level"]) == ("CKF", "with outliers"))
    assert row["published"] == "21.5"
    assert float(row["low"]) < float(row["value"]) < float(row["high"])
    assert "**21.5**" in capsys.readouterr().out


def test_the_nclt_protocol_on_a_simulated_day(tmp_path):
    stamps = 1_365_177_511_000_000 + 1_000_000 * np.arange(100)
    north, spikes = 0.5 * np.arange(100), 200.0 * (np.arange(100) % 25 == 12)
    latitude = np.radians(DATUM[0]) + (north + spikes) / 6_364_600
    fixes = [
        f"{t},3,0,{a:.12f},{np.radians(DATUM[1]):.12f},270,0,0" for t, a in zip(stamps, latitude)
    ]
    (tmp_path / "gps.csv").write_text("\n".join(fixes) + "\n")
    truth = [f"{t},{n},0,0,0,0,0" for t, n in zip(stamps, north)]
    (tmp_path / "groundtruth.csv").write_text("\n".join(truth) + "\n")
    rows = reproduce(tmp_path / "out", "nclt", "--data", tmp_path)
    assert values(rows, table="Table I", method="Raw") == pytest.approx([40, 0], abs=0.1)
    assert max(values(rows, table="Table I", method="OIKF")) < 0.5


def test_the_api_protocol_on_a_simulated_flight(tmp_path):
    (flight := tmp_path / "data/=1+1").mkdir(parents=True)
    lines = [f"{k / 10},0,0,{-np.sin(k / 50)},0,0,0,0,0,0" for k in range(200)]
    (flight / "GT.csv").write_text("\n".join(["t,n,e,d,vn,ve,vd,r,p,y", *lines]) + "\n")
    rows = reproduce(tmp_path / "out", "api", "--data", tmp_path / "data")
    assert {row["level"] for row in rows} == {"_1_1"}
    assert min(values(rows, method="Raw")) > 10 and max(values(rows, method="OIKF")) < 1


@pytest.mark.skipif(not COMPILED, reason="4,000 fixes at each grid point need Numba")
def test_oikf_reaches_its_table_i_on_the_real_day(shared, monkeypatch):
    from robust_filter_ros.desk.evaluation.workers import workers
    from robust_filter_ros.desk.studies import oikf_recordings
    from robust_filter_ros.desk.studies.experiment import Plan

    rules = {"OIKF-AM": "oikf_am", "OIKF-EM": "oikf_em"}
    monkeypatch.setattr(oikf_recordings, "_RULE_NAMES", rules)  # the others only take time
    with workers(1) as pool:
        table = next(oikf_recordings.nclt(Plan(pool, "quick", 0, shared / "data/nclt/2013-04-05")))
    for name in rules:
        assert table.rows[name]["north"].value < 1.15 * 10.4
        assert table.rows[name]["east"].value < 1.15 * 13.0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["emorff"], "did you mean 'emorf'"),
        (["nclt"], "needs --data"),
        (["bdm", "--data", "."], "--data goes with"),
        (["nclt", "--data", "absent"], "does not exist"),
        (["api", "--data", "."], "holds no GT.csv"),
        (["--seed", "-1"], "--seed"),
        (["--out", "."], "already exists"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "earlier").write_text("kept")
    assert main(["reproduce", *words]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [file.name for file in tmp_path.rglob("*") if file.is_file()] == ["earlier"]
