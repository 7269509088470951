"""localization.launch.py and nav2.launch.py under the real launch system."""

import os
import tempfile
import time
import unittest
from importlib.util import find_spec
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="needs the launch system of a ROS 2 installation")
pytest.importorskip("launch_testing", reason="needs the launch system of a ROS 2 installation")

import launch_testing
import rclpy
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes
from live import ask
from rcl_interfaces.srv import GetParameters

from launch import LaunchDescription
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.support.resources import share_folder

NAMESPACE = f"launched_{os.getpid()}"
IN_FILE = {
    "filter": "chi2",
    "use_sim_time": True,
    "frequency": 5.0,
    "sensors": ["gnss"],
    "gnss": {"type": "navsatfix", "topic": "fix"},
}


@pytest.mark.launch_test
@launch_testing.parametrize(
    "file, arguments, expected",
    [
        ("localization", {"filter": "emorf", "use_sim_time": "false"}, ("emorf", False, "auto", 5)),
        ("localization", {"filter": "oikf_am", "config": "boat"}, ("oikf_am", False, "auto", 0)),
        ("localization", {}, ("chi2", True, "auto", 5)),  # what is unset does not override the file
        ("localization", {"screen": "false"}, ("chi2", True, "auto", 5)),
        ("nav2", {}, ("chi2", True, "both", 5)),
        ("nav2", {"config": None}, ("auto", False, "both", 30)),
    ],
)
def generate_test_description(file, arguments, expected):
    folder = tempfile.TemporaryDirectory()
    config = Path(folder.name, "config.yaml")
    # Under the node's full name, the most specific place from which a file can resist an argument.
    config.write_text(dump_parameters(IN_FILE).replace("/**", f"/{NAMESPACE}/robust_filter"))
    source = PythonLaunchDescriptionSource(str(share_folder() / f"launch/{file}.launch.py"))
    given = {"config": str(config), "namespace": NAMESPACE, **arguments}
    given = {name: value for name, value in given.items() if value}
    included = IncludeLaunchDescription(source, launch_arguments=given.items())
    return LaunchDescription([included, ReadyToTest()]), {"folder": folder}


class WhileRunning(unittest.TestCase):
    def test_the_node_has_the_filter_and_the_clock(self, proc_output, arguments, expected):
        proc_output.assertWaitFor(f"ready: {expected[0]} on gnss", timeout=300)
        context = rclpy.Context()
        context.init(args=[])
        self.addCleanup(context.try_shutdown)
        node = rclpy.create_node("asker", namespace=NAMESPACE, context=context)
        executor = rclpy.executors.SingleThreadedExecutor(context=context)
        executor.add_node(node)

        def wait(condition, seconds):
            deadline = time.monotonic() + seconds
            while not condition():
                if time.monotonic() > deadline:
                    raise TimeoutError("the node did not answer")
                executor.spin_once(timeout_sec=0.02)

        names = ["filter", "use_sim_time", "tf", "frequency", "gnss.screen"]
        answer = ask(node, wait, GetParameters, "robust_filter/get_parameters", names=names)
        rule, clock, tf, rate, screen = answer.values
        if expected[2] == "both" and find_spec("tf2_msgs"):  # as Nav2 has them
            assert node.count_publishers(f"/{NAMESPACE}/tf") == 1
            assert node.count_subscribers(f"/{NAMESPACE}/tf_static") == 1
        assert screen.bool_value == ("screen" not in arguments)
        assert (rule.string_value, clock.bool_value, tf.string_value, rate.double_value) == expected


@launch_testing.post_shutdown_test()
class AfterShutdown(unittest.TestCase):
    def test_the_node_exits_with_zero(self, proc_info, folder):
        folder.cleanup()
        assertExitCodes(proc_info)
