import csv
import json
import math
import os

import numpy as np
import pytest
from evaluation_data import POSITION, SIGMA, command, run, write_circle

from robust_filter_ros.desk.evaluation.differences import among, difference
from robust_filter_ros.desk.evaluation.holdout import Holdout
from robust_filter_ros.desk.evaluation.search import Axis, best_of, minimise
from robust_filter_ros.desk.evaluation.trial import Trial
from robust_filter_ros.desk.evaluation.tune import axes_of
from robust_filter_ros.desk.evaluation.workers import Failure, workers
from robust_filter_ros.errors import InputError
from robust_filter_ros.parameters.config import make_config
from robust_filter_ros.parameters.files import load_config

TRUTH = ("--truth", "/ground_truth")


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    """Its config overstates the noise sixteen times."""
    gps = POSITION | {"sigma": 16 * SIGMA}
    return write_circle(tmp_path_factory.mktemp("circle") / "bag", gps=gps)


def ranking(folder):
    with (folder / "ranking.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def rmse(row):
    return float(row["at_measurements.horizontal.rmse"])


def test_compare_ranks_each_bag_with_the_figures_of_run(tmp_path, capsys):
    gps = POSITION | {"screen": False}  # with it, no filter would see these spikes
    bags = [write_circle(tmp_path / name, span, gps=gps) for name, span in (("a", 40), ("b", 50))]
    flags = "--filters", "kf,emorf", "--jobs", 2, "--out", tmp_path / "out"
    assert command("compare", *bags, *TRUTH, *flags) == 0
    rows = ranking(tmp_path / "out")
    assert [row["filter"] for row in rows] == ["emorf", "kf", "raw gps"] * 2
    alone = run(bags[1], tmp_path / "alone", *TRUTH, "--filter", "kf")
    assert rmse(rows[4]) == pytest.approx(alone["at_measurements"]["horizontal"]["rmse"], 1e-5)
    mean = math.sqrt(rmse(rows[1]) * rmse(rows[4]))
    assert f"{mean:.2f}" in capsys.readouterr().out.partition("geometric mean")[2]


def test_compare_without_a_truth_and_with_a_run_that_fails(tmp_path, monkeypatch):
    original = Trial.run

    def fail_once(trial):
        return 1 / 0 if trial.config.filter == "chi2" else original(trial)

    monkeypatch.setattr(Trial, "run", fail_once)
    flags = "--filters", "chi2,kf,emorf", "--jobs", 1, "--out", tmp_path / "out"
    bag = write_circle(tmp_path / "bag", gps=POSITION | {"screen": False})
    assert command("compare", bag, *flags) == 1
    rows = ranking(tmp_path / "out")
    assert [row["filter"] for row in rows] == ["emorf", "kf", "raw gps", "chi2"]
    assert rows[-1]["failure"] == "ZeroDivisionError: division by zero"
    (recording,) = json.loads((tmp_path / "out/summary.json").read_text())["recordings"]
    assert list(recording["failures"]) == ["chi2"]
    assert (tmp_path / "out/report.html").exists()


def test_a_worker_that_dies_costs_only_its_own_job():
    with workers(2) as pool:
        results = pool.map(lambda n: os._exit(1) if n == 2 else 10 * n, range(6))
    assert isinstance(results.pop(2), Failure)
    assert results == [0, 10, 30, 40, 50]


def test_compare_and_tune_on_a_dask_cluster(bag, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        remote = "--scheduler", cluster.scheduler_address
        for name, where in (("dask", remote), ("local", ("--jobs", 1))):
            flags = *TRUTH, *where, "--out"
            assert command("compare", bag, "--filters", "kf,emorf", *flags, tmp_path / name) == 0
            assert command("tune", bag, "--budget", 5, *flags, tmp_path / f"{name}.yaml") == 0
        assert cluster.scheduler.n_tasks >= 7
    assert [*map(rmse, ranking(tmp_path / "dask"))] == [*map(rmse, ranking(tmp_path / "local"))]
    assert (tmp_path / "dask.yaml").read_text() == (tmp_path / "local.yaml").read_text()


def test_tune_refuses_to_work_without_a_truth(bag, tmp_path, capsys):
    assert command("tune", bag, "--out", tmp_path / "tuned.yaml") == 1
    assert "needs --truth" in capsys.readouterr().err and not (tmp_path / "tuned.yaml").exists()


def test_a_difference_is_real_only_beyond_chance():
    rng = np.random.default_rng(0)
    pairs = rng.normal(0, 0.5, (400, 2, 20)).tolist()
    assert 10 <= sum(difference(*pair).is_real for pair in pairs) <= 32  # one in twenty is 20
    rankings = [dict(zip("abcdef", runs)) for runs in rng.normal(0, 0.5, (200, 6, 10)).tolist()]
    assert 2 <= sum(any(d.is_real for d in among(each).values()) for each in rankings) <= 18
    halved = difference([0.0, None, *[0.0] * 5], [math.log(2)] * 7)
    assert halved == pytest.approx((2, 2, 2)) and halved.is_real


def test_outliers_in_height_decide_the_ranking(tmp_path):
    rows = np.c_[np.arange(400) / 10, np.zeros((400, 9))]
    rows[:, 1] = rows[:, 0]
    header = "time,n,e,d,vn,ve,vd,roll,pitch,yaw"
    np.savetxt(tmp_path / "GT_1.csv", rows, "%.3f", ",", header=header, comments="")
    flags = "--outliers", "bursts", "--noise", 0.1
    assert command("convert", "api", tmp_path / "GT_1.csv", tmp_path / "bag", *flags) == 0
    flags = "--filters", "kf,oikf_am", "--no-screen", "--jobs", 1, "--out", tmp_path / "out"
    assert command("compare", tmp_path / "bag", *TRUTH, *flags) == 0
    best, plain, _ = ranking(tmp_path / "out")
    assert best["filter"] == "oikf_am" and not best["unscreened.mean"]
    assert float(plain["at_measurements.vertical.rmse"]) > 10 * rmse(plain)


@pytest.mark.parametrize("truth", [TRUTH, ()])
def test_seeds_give_a_spread_and_say_which_differences_are_real(truth, tmp_path, capsys):
    bag, out = write_circle(tmp_path / "bag", 30), tmp_path / "out"
    flags = "--filters", "kf,emorf", "--seeds", 5, "--probability", 0.1, "--jobs", 1, "--out", out
    assert command("compare", bag, *truth, *flags) == 0
    rows = {row["filter"]: row for row in ranking(out)}
    assert float(rows["kf"]["unscreened.mean"]) > 2 * float(rows["emorf"]["unscreened.mean"])
    assert float(rows["kf"]["unscreened.spread"]) > 0
    assert float(rows["emorf"]["detection.recall"]) > 0.9
    with (out / "differences.csv").open() as file:
        pair = next(row for row in csv.DictReader(file) if row["screen"] == "unscreened")
    assert (pair["better"], pair["worse"], pair["real"]) == ("emorf", "kf", "true")
    said = capsys.readouterr().out
    assert "Without the screen, emorf is clearly ahead" in said
    assert ("stands in for one" in said) == (not truth)


def test_the_filter_sees_nothing_of_a_hidden_stretch():
    holdout = Holdout(make_config({"sensors": ["gps"], "gps": POSITION}))
    sent = [(topic, None, t * 10**9) for t in range(25) for topic in ("/position", "/imu")]
    hidden = set(sent) - set(holdout.visible(sent))
    assert hidden == {("/position", None, t * 10**9) for t in (10, 14, 15, 19, 20, 21)}


def test_tuning_on_the_truth_lowers_the_error_within_the_limits(bag, tmp_path):
    flags = "--parameter", "gps.sigma=2:20", "--jobs", 1, "--out", tmp_path / "tuned.yaml"
    assert command("tune", bag, *TRUTH, *flags) == 0
    assert load_config(tmp_path / "tuned.yaml").sensor["gps"].sigma == 2
    before = run(bag, tmp_path / "before", *TRUTH)
    after = run(bag, tmp_path / "after", *TRUTH, "--config", tmp_path / "tuned.yaml")
    errors = [each["at_measurements"]["horizontal"]["rmse"] for each in (before, after)]
    assert errors[1] < 0.7 * errors[0]


def test_the_search_keeps_its_budget_and_leaves_idle_parameters_alone():
    def costs(points):
        return [
            math.inf if a > 50 else math.log(a / 30) ** 2 + math.log(b) ** 2 for a, b, _ in points
        ]

    axes = [Axis(name, 5.0, 0.01, 1000.0) for name in "abc"]
    assert best_of(minimise(costs, axes, 100)) == pytest.approx((30, 1, 5), rel=0.15)
    assert best_of(minimise(costs, axes, 100))[2] == 5
    assert len(minimise(costs, axes, 9)) == 9


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ("gps.sigm", "did you mean 'gps.sigma'"),
        ("platform", "unknown parameter to tune"),
        ("gps.sigma=3:1", "LOW < HIGH"),
        ("gps.sigma=3", "NAME=LOW:HIGH"),
        ("history=1:100", "history must be"),
    ],
)
def test_bad_parameters_to_tune(request_, cause):
    with pytest.raises(InputError, match=cause):
        axes_of(make_config({"filter": "kf", "sensors": ["gps"], "gps": POSITION}), [request_])


def test_an_unknown_filter_stops_compare_before_any_run(bag, tmp_path, capsys):
    assert command("compare", bag, *TRUTH, "--filters", "kf,chi", "--out", tmp_path / "out") == 1
    assert "did you mean 'chi2'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
