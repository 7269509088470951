"""Signals, missing libraries and --version, as a shell meets them."""

import gc
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from evaluation_data import command, write_circle
from tqdm import tqdm

from robust_filter_ros.cli.stopping import Stopped, stoppable
from robust_filter_ros.desk.evaluation.workers import _deaf_children, workers

COMMAND = [sys.executable, "-m", "robust_filter_ros"]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_an_interrupt_that_is_swallowed_comes_again_but_spares_the_cleaning_up():
    cleaned = []
    with pytest.raises(Stopped) as stop, stoppable():
        try:
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGTERM)
            time.sleep(60)
        finally:
            signal.raise_signal(signal.SIGINT)
            cleaned.append(True)
    assert stop.value.exit_code == 143 and cleaned
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_an_interrupt_that_becomes_another_error_is_still_an_interrupt():
    with pytest.raises(Stopped, match="interrupted"), stoppable():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as error:
            raise SystemError("returned a result with an exception set") from error


def test_a_signal_waits_until_the_workers_have_been_started():
    started = []
    with pytest.raises(Stopped), stoppable():
        with _deaf_children():
            signal.raise_signal(signal.SIGTERM)
            started.append(True)
        time.sleep(60)
    assert started


def test_an_interrupt_between_two_results_cancels_the_rest_without_a_warning(monkeypatch, recwarn):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(tqdm, "update", interrupt)
    with suppress(KeyboardInterrupt), workers(2) as pool:
        pool.map(time.sleep, [0, 60, 60, 60])
    gc.collect()
    assert not [warning for warning in recwarn if "joblib" in warning.filename]


@pytest.fixture(scope="module")
def long_bag(tmp_path_factory):
    return write_circle(tmp_path_factory.mktemp("long") / "bag", 1200)


@pytest.mark.parametrize(
    ("words", "number"),
    [
        (["run"], signal.SIGTERM),
        (["tune", "--truth", "/ground_truth", "--jobs", "2"], signal.SIGTERM),
        (["compare", "--jobs", "2"], signal.SIGINT),
    ],
)
def test_a_signal_leaves_no_file_and_no_worker(long_bag, tmp_path, uncompiled, words, number):
    psutil = pytest.importorskip("psutil", reason="needs psutil")
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([*COMMAND, *words, long_bag], text=True, **options) as process:
        try:
            children = psutil.Process(process.pid).children
            wait_until(lambda: any(tmp_path.glob("results/.*")))
            wait_until(lambda: "--jobs" not in words or len(children()) >= 4)  # two are trackers
            # A terminal signals the whole group, and `kill` the command alone.
            (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
            error = process.communicate(timeout=120)[1]  # ends when no worker holds the pipe
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 128 + number
    assert re.fullmatch("(note: .*\n)*robust-filter: (interrupted|terminated)\n", error)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("library", "words", "cure"),
    [
        ("tqdm", ["run", "bag"], "-m pip install tqdm"),
        ("rosbags", ["init", "bag"], "-m pip install 'rosbags>="),
        ("rclpy", ["demo"], "source your ROS"),
    ],
)
def test_a_missing_library_is_one_line_with_its_cure(tmp_path, library, words, cure):
    code = f"import sys; sys.modules[{library!r}] = None; import robust_filter_ros.cli as c; "
    code += f"sys.exit(c.main({words}))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and f"'{library}' is missing" in line and cure in line


def test_the_version_is_the_packages(capsys):
    with pytest.raises(SystemExit):
        command("--version")
    version = capsys.readouterr().out.split()[1]
    assert f'version="{version}"' in (Path(__file__).parents[2] / "setup.py").read_text()
