"""localization.launch.py and nav2.launch.py under the real launch system."""

import os
import tempfile
import unittest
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
from rcl_interfaces.srv import GetParameters

from launch import LaunchDescription
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.storage.resources import share_folder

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
    def test_the_node_has_the_filter_and_the_clock(self, proc_output, expected):
        proc_output.assertWaitFor(f"ready: {expected[0]} on gnss", timeout=300)
        context = rclpy.Context()
        context.init(args=[])
        self.addCleanup(context.try_shutdown)
        node = rclpy.create_node("asker", namespace=NAMESPACE, context=context)
        client = node.create_client(GetParameters, "robust_filter/get_parameters")
        assert client.wait_for_service(60)
        names = ["filter", "use_sim_time", "tf", "frequency"]
        future = client.call_async(GetParameters.Request(names=names))
        executor = rclpy.executors.SingleThreadedExecutor(context=context)
        rclpy.spin_until_future_complete(node, future, executor, timeout_sec=60)
        rule, clock, tf, rate = future.result().values
        assert (rule.string_value, clock.bool_value, tf.string_value, rate.double_value) == expected


@launch_testing.post_shutdown_test()
class AfterShutdown(unittest.TestCase):
    def test_the_node_exits_with_zero(self, proc_info, folder):
        folder.cleanup()
        assertExitCodes(proc_info)
