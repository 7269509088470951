"""The life of the node's process: start ROS, spin, and stop cleanly."""

import gc
import re

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.task import Future

from robust_filter_ros.errors import InputError
from robust_filter_ros.node.filter_node import FilterNode

try:  # from late Jazzy on; it takes less than half the CPU
    from rclpy.experimental import EventsExecutor as make_executor
except ImportError:
    make_executor = SingleThreadedExecutor


def run(args: list[str]) -> None:
    """Returns, or raises KeyboardInterrupt, when the node is asked to stop."""
    try:
        rclpy.init(args=args)
    except RuntimeError as error:  # bad arguments, or a parameter file that ROS cannot parse
        raise InputError(" ".join(re.sub(r", at \S+:\d+", "", str(error)).split())) from None
    try:
        node = FilterNode()
        gc.freeze()  # or each full collection would stall a message to scan the libraries
        executor = make_executor()
        executor.add_node(node)
        while rclpy.ok():
            # Not `spin`: in some builds the events executor's endless wait overflows, and hangs.
            executor.spin_until_future_complete(Future(), timeout_sec=1.0)
    except Exception:
        if rclpy.ok():  # otherwise a signal took ROS away in the middle of a call
            raise
    finally:
        rclpy.try_shutdown()
