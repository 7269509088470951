"""Fixtures that every test folder uses."""

import ctypes
import logging
import os
import signal
from pathlib import Path

import interfaces
import pytest

# Tests never reach a real robot, nor each other's nodes.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_LOCALHOST_ONLY"] = "1"  # Humble's spelling
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
# Its idle threads spin, and would take the cores from the other tests. NumPy may be loaded already,
# but xdist's workers and the commands that tests start inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Importing `launch` installs a logger class whose records never reach caplog.
logging.setLoggerClass(logging.Logger)
# A background job ignores Ctrl-C, and the processes that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# rosdep installs none of these.
OFFLINE_LIBRARIES = {
    "rosbags",
    "mcap",
    "lz4",
    "zstandard",
    "joblib",
    "matplotlib",
    "plotly",
    "tqdm",
}


class SkippedFile(pytest.File):
    reason = ""

    def collect(self):
        pytest.skip(f"{self.name}: {self.reason}", allow_module_level=True)


@pytest.hookimpl(tryfirst=True)
def pytest_pycollect_makemodule(module_path, parent):
    """Skips a file that needs a missing library. This runs ahead of launch_testing's plug-in,
    which imports each file so early that a skip would take the whole folder with it."""
    try:
        pytest.Module.from_parent(parent, path=module_path).obj  # noqa: B018
    except pytest.skip.Exception as skip:
        reason = skip.msg
    except pytest.Collector.CollectError as error:
        missing = getattr(error.__cause__, "name", None)
        if missing not in OFFLINE_LIBRARIES:
            return None
        reason = f"needs {missing}"
    except Exception:
        return None  # pytest reports it when it imports the file itself
    else:
        return None
    skipped = SkippedFile.from_parent(parent, path=module_path)
    skipped.reason = reason
    return skipped


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference vectors, which the project does not ship."""
    beside = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("ROBUST_FILTER_SHARED", beside))
    if not (folder / "data").is_dir():
        pytest.skip("needs the real recordings; set ROBUST_FILTER_SHARED to their folder")
    return folder


@pytest.fixture(scope="session")
def generated_prefix(pytestconfig, tmp_path_factory):
    cache = getattr(pytestconfig, "cache", None)
    prefix = interfaces.generate(
        cache.mkdir("interfaces") if cache else tmp_path_factory.mktemp("i")
    )
    # The loader has read LD_LIBRARY_PATH already, but it knows a library that is loaded by name.
    for kind in ("generator_c", "typesupport_c", "typesupport_fastrtps_c", "generator_py"):
        for library in prefix.glob(f"lib/*__rosidl_{kind}.so"):
            ctypes.CDLL(str(library))
    for library in prefix.glob("lib/*_introspection_c.so"):
        ctypes.CDLL(str(library))
    return prefix


@pytest.fixture
def generated_types(generated_prefix, monkeypatch):
    """Makes tf2_msgs and acme_uwb_msgs importable, here and in the nodes that a test starts."""
    monkeypatch.syspath_prepend(generated_prefix / "python")
    for name, value in interfaces.environment(generated_prefix).items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def uncompiled(monkeypatch):
    """The processes that a test starts run without Numba: quick to start, and slow to work."""
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")


# What the estimator should do, and does not yet; "Limits" in docs/estimator.md tells users. Each
# must still fail, so that its line is removed when it is mended.
SHORTFALLS = (
    "test_fixes_that_race_away_are_not_followed",
    "test_two_antennas_each_have_their_lever_arm[2.0]",
    "test_a_lone_receiver_that_drifts_and_snaps_back_is_followed_within_3_s",
    "test_an_imu_that_goes_wrong_beside_a_lone_receiver_is_named[gyro step]",
    "test_wheel_slip_is_an_outlier_and_wheels_bridge_an_outage",
    "test_a_small_step_of_the_gyro_is_found_by_wheels_that_are_coarser_than_it[",
    "test_wrong_wheels_are_named_and_rtk_is_followed[unsigned-alone]",
    "test_a_lone_sensor_that_scatters_is_mostly_ignored[every axis-auto]",
    "test_understated_noise_is_learnt_and_warned_of_but_a_generous_sigma_is_not[0.08-",
)


def pytest_collection_modifyitems(items):
    known = pytest.mark.xfail(reason="a known shortfall", raises=AssertionError, strict=True)
    for item in items:
        if item.name.startswith(SHORTFALLS):
            item.add_marker(known)
