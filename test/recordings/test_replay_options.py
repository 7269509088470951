import os
import shutil
import signal
import subprocess
import sys

import pytest
from recorded_files import numbered_points, write_ros1, write_ros2

from robust_filter_ros.parameters.config import make_config
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.recordings.bag import Bag
from robust_filter_ros.storage.resources import share_folder

pytest.importorskip("rclpy", reason="needs ROS 2, or the package's `ros` extra")

from robust_filter_ros.cli.replay import player_command

LAUNCH = ["ros2", "launch", share_folder() / "launch/replay.launch.py"]
BEACON = {"sensors": ["beacon"], "beacon": {"type": "position", "topic": "point"}}


@pytest.mark.parametrize(
    ("packages", "write", "program"),
    [
        (["ros2bag", "rosbag2_storage_mcap"], write_ros2, "ros2"),
        (["ros2bag", "rosbag2_storage_mcap"], write_ros1, sys.executable),
        (["ros2bag"], write_ros2, sys.executable),
        ([], write_ros2, sys.executable),
    ],
    ids=["installed", "a ROS 1 bag", "no MCAP plug-in", "not installed"],
)
def test_ros2_bag_plays_where_it_can(tmp_path, monkeypatch, packages, write, program):
    """Only the choice is tested: the installation here is a few empty files."""
    (index := tmp_path / "share/ament_index/resource_index/packages").mkdir(parents=True)
    for file in (*(index / name for name in packages), tmp_path / "ros2"):
        file.touch(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    events = numbered_points(1)
    with Bag(write(tmp_path / "bag", [*events, ("/odometry/filtered", *events[0][1:])])) as bag:
        command = player_command(bag, make_config(BEACON), 2.5, "auto")
    assert command[0] == program
    assert f"play {bag.path} --rate 2.5 --topics /point --" in " ".join(command)


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs the ros2 command")
@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("filter:=emrof", "did you mean 'emorf'"),
        ("out:=bag", "already exists"),
        ("truth:=/no", "'/no'"),
    ],
)
def test_a_bad_argument_fails_the_launch_and_writes_nothing(tmp_path, argument, cause):
    write_ros2(tmp_path / "bag", numbered_points(1))
    (tmp_path / "bag.yaml").write_text(dump_parameters(BEACON))
    command = [*LAUNCH, "bag:=bag", argument]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1
    assert cause in done.stdout + done.stderr
    assert sorted(os.listdir(tmp_path)) == ["bag", "bag.yaml"]


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs the ros2 command")
def test_ctrl_c_during_a_replay_leaves_no_result(tmp_path):
    write_ros2(tmp_path / "bag", numbered_points(100))
    (tmp_path / "bag.yaml").write_text(dump_parameters(BEACON))
    command = [*LAUNCH, "bag:=bag", "out:=out", "rate:=0.001"]
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, **options, text=True, start_new_session=True) as launch:
        next(line for line in launch.stdout if "Playing with" in line)
        os.killpg(launch.pid, signal.SIGINT)
        assert "no result is written" in launch.communicate(timeout=60)[0]
    assert sorted(os.listdir(tmp_path)) == ["bag", "bag.yaml"]
