import os
import re
import shutil
import signal
import subprocess
import sys

import pytest
from recorded_files import STEP, numbered_points, write_ros1, write_ros2
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.simulator import TOPICS, simulate
from robust_filter_ros.errors import InputError
from robust_filter_ros.parameters.config import make_config
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.support.resources import share_folder

pytest.importorskip("rclpy", reason="needs ROS 2, or the package's `ros` extra")

from sensor_msgs.msg import Range

from robust_filter_ros.desk.live.harness import NODE
from robust_filter_ros.desk.live.replay import player_command

LAUNCH = ["ros2", "launch", share_folder() / "launch/replay.launch.py"]
BEACON = {"sensors": ["beacon"], "beacon": {"type": "position", "topic": "point"}}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Only the choice of player is tested: the installation here is a few empty files."""

    def make(packages=("ros2bag", "rosbag2_storage_mcap")):
        (index := tmp_path / "share/ament_index/resource_index/packages").mkdir(parents=True)
        for file in (*(index / name for name in packages), tmp_path / "ros2"):
            file.touch(0o755)
        monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
        monkeypatch.setenv("PATH", str(tmp_path))

    return make


@pytest.mark.parametrize(
    ("packages", "write", "rate", "program"),
    [
        (["ros2bag", "rosbag2_storage_mcap"], write_ros2, 0.5, "ros2"),
        (["ros2bag", "rosbag2_storage_mcap"], write_ros2, 2.5, sys.executable),
        (["ros2bag", "rosbag2_storage_mcap"], write_ros1, 0.5, sys.executable),
        (["ros2bag"], write_ros2, 0.5, sys.executable),
        ([], write_ros2, 0.5, sys.executable),
    ],
    ids=["installed", "too fast", "a ROS 1 bag", "no MCAP plug-in", "not installed"],
)
def test_ros2_bag_plays_where_it_can(tmp_path, install, packages, write, rate, program):
    install(packages)
    events = numbered_points(1)
    with Bag(write(tmp_path / "bag", [*events, ("/odometry/filtered", *events[0][1:])])) as bag:
        command = player_command(bag, make_config(BEACON), rate, "auto")
    assert command[0] == program
    assert f"play {bag.path} --rate {rate} --topics /point --" in " ".join(command)


@pytest.mark.skipif(not hasattr(Range, "variance"), reason="needs a ROS later than Humble")
def test_ros2_bag_is_not_given_humbles_ranges(tmp_path, install):
    install()
    humble, name = get_typestore(Stores.ROS2_HUMBLE), "sensor_msgs/msg/Range"
    old = humble.types[name](messages.header(1, "A"), 0, 0.0, 0.0, 0.0, 2.5)
    with Writer(tmp_path / "bag", version=9) as writer:
        connection = writer.add_connection("/uwb", name, typestore=humble)
        writer.write(connection, 1, humble.serialize_cdr(old, name))
    uwb = {"type": "range", "topic": "uwb", "anchors": {"A": [0.0] * 3}}
    config = make_config({"sensors": ["uwb"], "uwb": uwb})
    with Bag(tmp_path / "bag") as bag:
        assert player_command(bag, config, 1.0, "auto")[0] == sys.executable
        with pytest.raises(InputError, match="would lose every message of /uwb"):
            player_command(bag, config, 1.0, "ros2")


def replay(tmp_path, bag, player):
    """Runs the node and the replay's process, as the launch file does."""
    config = f"{bag}.yaml"
    node = [*NODE, "--ros-args", "--params-file", config, "-p", "use_sim_time:=true"]
    options = {"bag": bag, "config": config, "out": tmp_path / "out", "player": player}
    command = [sys.executable, "-m", "robust_filter_ros.cli.replay", "--rate=1000", "--truth="]
    command += [f"--{name}={value}" for name, value in options.items()]
    with subprocess.Popen(node) as process:
        try:
            return subprocess.run(command, capture_output=True, text=True, timeout=300)
        finally:
            process.terminate()


def test_a_replay_far_too_fast_for_the_node_loses_nothing(tmp_path, uncompiled):
    drive = simulate(seed=1, duration=20, imu_rate=100)
    drive.write(tmp_path / "drive")
    done = replay(tmp_path, tmp_path / "drive", "auto")
    assert done.returncode == 0, done.stderr
    samples = sum(event.topic == TOPICS["imu"] for event in drive.events)
    assert f"imu: the node answered {samples} of {samples} messages" in done.stdout
    assert "horizontal error" in done.stdout and "height error" in done.stdout
    assert "too late" not in (tmp_path / "out/outliers.csv").read_text()


def test_a_replay_that_loses_messages_counts_them_and_fails(tmp_path, uncompiled, monkeypatch):
    """In place of `ros2 bag play` stands a player that skips the first 30 messages."""
    stamps = range(STEP, 101 * STEP, STEP)
    write_ros2(
        tmp_path / "bag", [("/point", messages.point(t, "map", (1, 2, 3)), t) for t in stamps]
    )
    (tmp_path / "bag.yaml").write_text(dump_parameters(BEACON))
    play = f"{sys.executable} -m robust_filter_ros play $3 --start-offset {30 * STEP / 1e9}"
    (tmp_path / "ros2").write_text(f"#!/bin/sh\n{play}\n")
    (tmp_path / "ros2").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), os.pathsep)
    done = replay(tmp_path, tmp_path / "bag", "ros2")
    assert done.returncode == 1 and "30 messages were lost" in done.stderr
    assert "answered 70 of 100" in done.stdout and "RMSE" not in done.stdout


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs the ros2 command")
@pytest.mark.parametrize("module", ["tqdm", "rosbags"])
def test_the_launch_names_a_missing_library_with_its_cure(tmp_path, monkeypatch, module):
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.modules[{module!r}] = None")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), os.pathsep)
    done = subprocess.run([*LAUNCH, "bag:=bag"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 1
    assert re.search(f"pip install '?{module}", done.stdout + done.stderr)
    assert "syntax error" not in done.stdout + done.stderr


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
