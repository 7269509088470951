"""`run` on many bags, and the exit codes that a script acts on."""

import csv
import errno
import os
import subprocess
import sys

import pytest
from evaluation_data import command, write_circle

from robust_filter_ros.desk.evaluation.files import ResultWriter


@pytest.mark.parametrize(
    ("wanted", "code", "words"),
    [
        ("resets<=0", 0, ""),
        ("trusted_share >= 0.5", 0, ""),
        ("problems<=0", 0, ""),
        ("largest_step<=0.001", 3, "must be <= 0.001"),
        ("protection_level.max>=1e9", 3, "protection_level.max is"),
        ("largest_stpe<=9", 3, "did you mean 'largest_step'"),
        ("resets<1", 1, "is not like"),
        ("resets<=nan", 1, "is not like"),
    ],
)
def test_a_requirement_decides_the_exit_code(tmp_path, capsys, wanted, code, words):
    bag = write_circle(tmp_path / "bag", 9)
    assert command("run", bag, "--require", wanted, "--out", tmp_path / "out") == code
    assert words in capsys.readouterr().err
    assert (tmp_path / "out/summary.json").exists() == (code != 1)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_fleet_is_ranked_by_trouble_and_survives_a_bad_bag(tmp_path, monkeypatch, capsys, jobs):
    monkeypatch.chdir(tmp_path)
    write_circle(tmp_path / "a/day", 30)
    write_circle(tmp_path / "b/day", 60, outage=(10, 50))
    (tmp_path / "=<b>bad").write_text("no bag")
    bags = "a/day", "=<b>bad", "b/day"
    assert command("run", *bags, "--jobs", jobs, "--out", "out", "--require", "jumps<=9") == 1
    with open("out/runs.csv", newline="") as table:
        bad, troubled, sound = csv.DictReader(table)
    assert (bad["bag"], bad["verdict"]) == ("'=<b>bad", "failed") and "not a bag" in bad["failure"]
    assert (troubled["folder"], troubled["verdict"]) == ("day-2", "poor")
    assert "silent" in troubled["mend_first"] and float(troubled["trusted_share"]) < 0.5
    assert (sound["folder"], sound["mend_first"]) == ("day", "")
    assert sorted(os.listdir("out")) == ["day", "day-2", "report.html", "runs.csv"]
    page = (tmp_path / "out/report.html").read_text()
    assert "<b>" not in page and 'href="day-2/summary.json"' in page
    assert "Failed: =<b>bad" in capsys.readouterr().err


def test_one_miss_in_a_fleet_exits_with_three(tmp_path):
    bags = write_circle(tmp_path / "short", 9), write_circle(tmp_path / "long", 20)
    flags = "--jobs", 1, "--require", "duration<=15", "--out", tmp_path / "out"
    assert command("run", *bags, *flags) == 3
    assert "duration is 19.8" in (tmp_path / "out/runs.csv").read_text().splitlines()[1]


def test_a_full_disk_is_reported_under_the_name_that_was_given(tmp_path, monkeypatch, capsys):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(ResultWriter, "add", fail)
    bag, out = write_circle(tmp_path / "bag", 5), tmp_path / "new/out"
    assert command("run", bag, "--out", out, "--write-bag") == 1
    assert capsys.readouterr().err.endswith(f"error: '{out}': No space left on device\n")
    assert not out.parent.exists()


def test_a_folder_that_cannot_be_made_is_named(tmp_path, capsys):
    bag = write_circle(tmp_path / "bag", 5)
    assert command("run", bag, "--out", out := tmp_path / "bag.yaml/out") == 1
    assert f"error: '{out}': " in capsys.readouterr().err


def test_a_reader_that_has_had_enough_gets_no_error(tmp_path):
    words = ["init", write_circle(tmp_path / "bag", 5), "--out", tmp_path / "config"]
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [sys.executable, "-m", "robust_filter_ros", *words], stdout=writing, stderr=subprocess.PIPE
    )
    os.close(writing)
    assert done.stderr == b"" and (tmp_path / "config").exists()


def test_a_fleet_gives_the_same_figures_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs distributed")
    bags = [write_circle(tmp_path / name, 12) for name in "ab"]
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        remote = "--scheduler", cluster.scheduler_address
        assert command("run", *bags, *remote, "--out", tmp_path / "dask") == 0
        assert cluster.scheduler.n_tasks >= 2
    assert command("run", *bags, "--jobs", 1, "--out", tmp_path / "local") == 0
    assert (tmp_path / "dask/runs.csv").read_text() == (tmp_path / "local/runs.csv").read_text()


def help_into(output):
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    words = [sys.executable, "-m", "robust_filter_ros", "--help"]
    return subprocess.run(words, stdout=output, stderr=subprocess.PIPE, env=buffered, text=True)


def test_the_help_into_a_closed_pipe_gives_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        assert help_into(pipe).stderr == ""


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_an_output_that_is_full_is_named_once():
    with open("/dev/full", "w") as full:
        done = help_into(full)
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert "the standard output" in done.stderr and "No space left" in done.stderr
