"""The real node in a process of its own, with a second node that talks to it over DDS.

The demo, the tests and the benchmark drive the node through this. Each harness has a namespace of
its own, into which even /tf and /diagnostics are remapped.
"""

import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile

from robust_filter_ros.desk.live.player import temporary_node
from robust_filter_ros.desk.recordings.messages import TYPES, stamp_of
from robust_filter_ros.node.discovery import import_type
from robust_filter_ros.node.inbox import DEPTH
from robust_filter_ros.node.process import make_executor
from robust_filter_ros.parameters.config import make_config
from robust_filter_ros.parameters.files import NODE_NAME, dump_parameters

NODE = (sys.executable, "-m", "robust_filter_ros.node")
_GLOBAL_TOPICS = ("/tf", "/tf_static", "/diagnostics", "/clock")
_PATIENCE = 300.0  # s; enough to compile the kernels on a small, busy computer


class Harness:
    """A context manager. It collects the node's `poses` and `reports` while it spins."""

    def __init__(self, parameters: Mapping[str, Any], command: Sequence[str] = NODE) -> None:
        self._parameters = parameters
        self._command = command
        self._publishers: dict[str, Any] = {}

    def __enter__(self) -> "Harness":
        namespace = f"/harness_{uuid.uuid4().hex[:8]}"
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self._log = folder / "log"
            self._start(namespace, folder / "config.yaml")
            stack.callback(self.stop)
            self.node = stack.enter_context(temporary_node("harness", namespace))
            stack.callback(self.node.destroy_node)
            self._executor = make_executor(context=self.node.context)
            self._executor.add_node(self.node)
            stack.callback(self._executor.remove_node, self.node)
            self.poses = self.listen("odometry/filtered", Odometry)
            self.reports = self.listen(f"{NODE_NAME}/outliers", DiagnosticArray)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def log(self) -> str:
        """All that the node has printed."""
        return self._log.read_text(errors="replace")

    def stop(self) -> int:
        """Presses Ctrl-C, and returns the node's exit code."""
        self.process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(30)
        self.process.kill()
        return self.process.wait()

    def listen(self, topic: str, message_type: type) -> list[Any]:
        """A list that grows by each message on `topic`."""
        heard: list[Any] = []
        self.node.create_subscription(message_type, topic, lambda m: heard.append(m), 10 * DEPTH)
        return heard

    def connect(self, examples: Iterable[Sequence[Any]], qos: QoSProfile | int = DEPTH) -> None:
        """Advertises each (topic, message, ...)'s topic, and waits until the node has joined."""
        for topic, message, *_ in examples:
            if topic not in self._publishers:
                name = getattr(message, "__msgtype__", None)
                kind = import_type(name) if name else type(message)
                self._publishers[topic] = self.node.create_publisher(kind, topic.lstrip("/"), qos)
        self.wait(lambda: all(p.get_subscription_count() for p in self._publishers.values()))
        self.spin(0.3)  # the node's own view of the connections may lag behind ours

    def publish(self, topic: str, message: Any) -> None:
        """Sends a message of rclpy, or of `recordings.messages`, on a connected topic."""
        if hasattr(message, "__msgtype__"):
            message = bytes(TYPES.serialize_cdr(message, message.__msgtype__))
        self._publishers[topic].publish(message)

    def play(self, events: Sequence[tuple[str, Any, int]], ahead: int = 12) -> None:
        """Sends (topic, message, stamp) as fast as the node answers, at most `ahead` too early.
        That must be few, or a slow node would take them for a backlog and shed them."""
        for index, (topic, message, _) in enumerate(events):
            if index >= ahead:
                self.wait_for_answer(events[index - ahead][2])
            self.publish(topic, message)
        self.wait_for_answer(events[-1][2])

    def wait_for_answer(self, stamp: int) -> None:
        """Spins until a pose or a report has this stamp, or a later one."""
        streams = (self.poses, self.reports)
        self.wait(lambda: any(heard and stamp_of(heard[-1]) >= stamp for heard in streams), 60)

    def wait(self, condition: Callable[[], object], seconds: float = _PATIENCE) -> None:
        """Spins until `condition` holds. Raises an OSError if the node ends or time runs out."""
        deadline = time.monotonic() + seconds
        while not condition():
            if self.process.poll() is not None:
                raise ChildProcessError(f"the node has ended. Its output:\n{self.log}")
            if time.monotonic() > deadline:
                raise TimeoutError(f"the node did not answer over DDS. Its output:\n{self.log}")
            self._executor.spin_once(timeout_sec=0.02)

    def spin(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def _start(self, namespace: str, file: Path) -> None:
        file.write_text(dump_parameters(self._parameters), encoding="utf-8")
        inputs = [t for s in make_config(self._parameters).sensor.values() for t in s.topics]
        words = [*self._command, "--ros-args", "--params-file", str(file)]
        rules = [f"{t}:={t[1:]}" for t in (*inputs, *_GLOBAL_TOPICS) if t.startswith("/")]
        for rule in (f"__ns:={namespace}", *rules):
            words += ["--remap", rule]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(words, stdout=log, stderr=log)
