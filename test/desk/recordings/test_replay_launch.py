"""The NCLT and API launch files under the real launch system."""

import re
import tempfile
import unittest
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("launch_ros", reason="needs the launch system of a ROS 2 installation")
pytest.importorskip("launch_testing", reason="needs the launch system of a ROS 2 installation")

import launch_testing
from ament_index_python import get_packages_with_prefixes
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes
from recorded_files import api_flight, convert, nclt_day

from launch import LaunchDescription
from robust_filter_ros.support.resources import share_folder


@pytest.mark.launch_test
@launch_testing.parametrize("dataset, rule", [("nclt", "emorf"), ("api", "oikf_am")])
def generate_test_description(dataset, rule):
    scratch = tempfile.TemporaryDirectory()
    folder = Path(scratch.name)
    given = {"filter": rule, "rate": "8", "out": str(folder / "out"), "bag": str(folder / "source")}
    if dataset == "nclt":  # a converted bag
        # A missing RViz must cost the replay nothing. One that is installed needs a display.
        given["rviz"] = str("rviz2" not in get_packages_with_prefixes())
        day = nclt_day(folder / "day")
        (day / "ms25.csv").unlink()
        assert convert("nclt", day, given["bag"]) == 0
    else:  # the raw dataset
        api_flight(folder / "source")
        (folder / "source/First_IMU_3.csv").unlink()
        given["outliers"] = "bursts"
    file = str(share_folder() / f"launch/{dataset}_replay.launch.py")
    included = IncludeLaunchDescription(file, launch_arguments=given.items())
    return LaunchDescription([included, ReadyToTest()]), {"scratch": scratch}


@launch_testing.post_shutdown_test()
class AfterTheReplay(unittest.TestCase):
    def test_nothing_is_lost_and_the_error_is_printed(
        self, proc_info, proc_output, dataset, rule, scratch
    ):
        self.addCleanup(scratch.cleanup)
        assertExitCodes(proc_info)
        text = b"".join(output.text for output in proc_output).decode()
        assert f"ready: {rule} on" in text
        sensor, count = ("gnss", 100) if dataset == "nclt" else ("position", 200)
        assert f"{sensor}: the node answered {count} of {count} messages" in text
        # The raw fixes are 13 m off (NCLT), and the raw heights 19 m (API).
        assert float(re.search(r"RMSE ([\d.]+) m", text)[1]) < 4
        assert float(re.search(r"height error .* RMSE ([\d.]+) m", text)[1]) < 10
        out = Path(scratch.name, "out")
        times, heights = np.loadtxt(out / "trajectory.tum", usecols=(0, 3), unpack=True)
        assert np.ptp(times) > 15
        assert np.median(heights) == pytest.approx(2 if dataset == "nclt" else 10, abs=1)
        assert (out / "outliers.csv").read_text().count(f",{sensor},") >= count


class DuringTheReplay(unittest.TestCase):
    def test_the_replay_ends_by_itself(self, proc_info, proc_output):
        proc_output.assertWaitFor("horizontal error", timeout=400, stream="stdout")
        proc_info.assertWaitForShutdown("replay", timeout=60)
