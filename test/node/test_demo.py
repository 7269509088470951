import re
import subprocess
import sys

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("matplotlib")
pytest.importorskip("rosbags")

from robust_filter_ros import cli
from robust_filter_ros.desk.recordings.bag import Bag


def test_the_demo_beats_the_kalman_filter_and_leaves_an_earlier_result_alone(tmp_path):
    earlier = tmp_path / "results/demo-1/demo.png"
    earlier.parent.mkdir(parents=True)
    earlier.write_text("earlier")
    command = [sys.executable, "-m", "robust_filter_ros", "demo", "--seed", "5"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    raw, kalman, robust = map(float, re.findall(r"([\d.]+) m +[\d.]+ m", done.stdout))
    assert raw > kalman > 2 * robust and robust < 1
    assert earlier.read_text() == "earlier"
    assert (tmp_path / "results/demo-2/demo.png").read_bytes().startswith(b"\x89PNG")
    with Bag(tmp_path / "results/demo-2/drive") as bag:
        assert {"/gnss/fix", "/ground_truth", "/ground_truth/outliers"} <= bag.topics.keys()
        empty = sum(fix.status.status < 0 for _, fix, _ in bag.messages(["/gnss/fix"]))
    # Indoors the receiver has no fix, and those messages are no good measurements that it flagged.
    assert int(re.search(r"and (\d+) good ones", done.stdout)[1]) < empty


def test_the_demo_refuses_a_used_folder_and_an_unknown_filter(tmp_path, capsys):
    (tmp_path / "kept").touch()
    assert cli.main(["demo", "--out", str(tmp_path)]) == 1
    assert "already exists" in capsys.readouterr().err
    assert cli.main(["demo", "--out", str(tmp_path / "new"), "--filter", "emrof"]) == 1
    assert "did you mean 'emorf'" in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["kept"]
