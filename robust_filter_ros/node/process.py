"""Starts ROS and a node in this process, and shuts them down."""

import gc
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import rclpy
from rclpy.executors import Executor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from robust_filter_ros.errors import InputError

try:  # from late Jazzy on; it takes far less CPU
    from rclpy.experimental import EventsExecutor as make_executor
except ImportError:
    from rclpy.executors import SingleThreadedExecutor as make_executor


@contextmanager
def started(
    make_node: Callable[[list[str]], Any], args: list[str]
) -> Iterator[Callable[[Callable[[], object]], None]]:
    """Yields a function that spins the node until a condition holds. The node has a `steady_clock`
    and a `close`, and may end by setting `is_done`. Signals are the caller's."""
    try:
        rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # bad arguments, or a parameter file that ROS cannot parse
        cause = " ".join(re.sub(r", at \S+:\d+", "", str(error)).split())
        raise InputError(f"ROS refuses these arguments: {cause}") from None
    try:
        node = make_node(args)
        gc.freeze()  # or each full collection would stall a message to scan the libraries
        executor = make_executor()
        executor.add_node(node)
        yield partial(_spin_until, executor, node)
        node.close()
    finally:
        rclpy.shutdown()


def _spin_until(executor: Executor, node: Any, is_over: Callable[[], object]) -> None:
    """Asks `is_over` from a timer, and from the inbox too: under a flood, the events executor
    puts a timer behind all the messages that came before it."""
    over: Future = Future()

    def ask() -> None:
        if (is_over() or getattr(node, "is_done", False)) and not over.done():
            over.set_result(None)

    if inbox := getattr(node, "inbox", None):
        inbox.before_each_slice = ask
    node.create_timer(0.5, ask, clock=node.steady_clock)
    while not over.done():
        # Never without a timeout: in some builds the events executor's endless wait hangs.
        executor.spin_until_future_complete(over, timeout_sec=86_400.0)
