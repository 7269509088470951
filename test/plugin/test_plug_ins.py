"""The example package is installed with pip, and used as a user would."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from evaluation_data import write_circle
from scenario import ns

from robust_filter_ros import findings
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.filters.kf import Kalman
from robust_filter_ros.plugin import check_filter, check_sensor
from robust_filter_ros.sensors import SENSORS

EXAMPLE = Path(__file__).with_name("example")
BROKEN = """[robust_filter_ros.filters]
broken = no_such_module:Filter
alien = pathlib:Path
kf = no_such_module:Filter
[robust_filter_ros.sensors]
broken = no_such_module:Sensor
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Holds the example, and a package whose plug-ins do not load."""
    folder = tmp_path_factory.mktemp("plug_ins")
    source, site = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    pip = "-m", "pip", "install", "--no-index", "--no-build-isolation", "--target", site, source
    done = subprocess.run([sys.executable, *pip], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (bad := site / "bad-1.dist-info").mkdir()
    (bad / "METADATA").write_text("Metadata-Version: 2.1\nName: bad\nVersion: 1\n")
    (bad / "entry_points.txt").write_text(BROKEN)
    return site


def cli(site, *words):
    line = [sys.executable, "-m", "robust_filter_ros", *map(str, words)]
    paths = os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        line, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def test_a_filter_is_compared_in_other_processes_and_a_broken_one_stops_nobody(site, tmp_path):
    bag, out = write_circle(tmp_path / "bag", 12), tmp_path / "out"
    done = cli(
        site, "compare", bag, "--truth", "/ground_truth", "--no-screen", "--jobs", 2, "--out", out
    )
    assert done.returncode == 0 and "'broken' (no_such_module:Filter) fails to load" in done.stderr
    (recording,) = json.loads((out / "summary.json").read_text())["recordings"]
    assert {"huber", "kf"} <= {run["filter"] for run in recording["runs"]}


@pytest.mark.parametrize(
    ("name", "cause"), [("broken", "No module named"), ("alien", "no subclass")]
)
def test_who_chooses_a_broken_filter_is_told_why(site, tmp_path, name, cause):
    done = cli(
        site, "run", write_circle(tmp_path / "bag", 5), "--filter", name, "--out", tmp_path / "o"
    )
    assert done.returncode == 1 and f"the plug-in '{name}'" in done.stderr and cause in done.stderr


def test_a_filter_runs_a_papers_study(site, tmp_path):
    done = cli(
        site,
        "reproduce",
        "bma_rvb",
        "--quick",
        "--filters",
        "huber",
        "--jobs",
        1,
        "--out",
        tmp_path / "o",
    )
    assert done.returncode == 0 and "| huber |" in done.stdout


def test_a_sensor_is_chosen_in_yaml(site, tmp_path):
    from robust_filter_ros.desk.recordings.writer import write_bag

    with write_bag(tmp_path / "bag") as bag:
        for t in range(20):  # sinking at 0.1 m/s
            bag.write("/p", messages.pressure(ns(t), "base_link", 101_325 + 980.7 * t), ns(t))
    group = {"platform": "marine", "sensors": ["gauge"], "gauge": {"type": "depth", "topic": "/p"}}
    (tmp_path / "bag.yaml").write_text(json.dumps({"/**": {"ros__parameters": group}}))
    assert cli(site, "run", tmp_path / "bag", "--smooth", "--out", tmp_path / "out").returncode == 0
    assert np.loadtxt(tmp_path / "out/trajectory.tum")[-1, 3] == pytest.approx(-1.9, abs=0.1)


def test_the_examples_keep_the_contract_and_a_wrong_derivative_does_not(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    monkeypatch.setattr(findings, "KINDS", {})  # which the page of warnings lists
    from example_filter import Huber
    from example_sensor import Depth, DepthSensor

    check_filter(Huber())
    monkeypatch.setitem(SENSORS, "depth", DepthSensor)
    message = messages.pressure(ns(0), "base_link", 110_000.0)
    check_sensor({"type": "depth"}, message)
    right = Depth.linearise
    monkeypatch.setattr(Depth, "linearise", lambda *given: (right(*given), given[3].__imul__(-1)))
    with pytest.raises(AssertionError, match="column 2 of H"):
        check_sensor({"type": "depth"}, message)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda answer, e: answer._replace(information=3 * answer.information), "negative"),
        (lambda answer, e: answer._replace(outlier=0.0), "shapes"),
        (lambda answer, e: answer._replace(score=np.random.random(len(e))), "replayed"),
        (lambda answer, e: (e.fill(0), answer)[1], "alters"),
    ],
)
def test_the_contract_names_what_a_filter_breaks(spoil, fault):
    class Spoilt(Kalman):
        def step(self, e, *rest):
            return spoil(super().step(e, *rest)[0], e), None

    with pytest.raises(AssertionError, match=fault):
        check_filter(Spoilt())


def test_the_manual_shows_the_examples():
    page = (EXAMPLE.parents[2] / "docs/extending.md").read_text()
    assert all(file.read_text() in page for file in EXAMPLE.glob("*.py"))


@pytest.mark.parametrize("name", ["landmarks", "magnetometer"])
def test_two_of_our_sensors_need_only_the_public_module(name):
    source = Path(sys.modules[SENSORS[name].__module__].__file__).read_text()
    imports = [line for line in source.splitlines() if "robust_filter_ros" in line]
    assert imports == ["from robust_filter_ros.plugin import ("]
