"""The node beside a bare rclpy relay from Imu to Odometry, at 1 kHz IMU and 100 Hz ranges.

    python benchmarks/node.py [--seconds 20]

Each subject runs in its own process and gets the same simulated messages in real time. Latency
runs from our call of `publish` to the source stamp of the answer. It needs Jazzy or later.
"""

import argparse
import sys
import time
from contextlib import suppress

import rclpy
from markdown_table import print_table
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.experimental import EventsExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from sensor_msgs.msg import Imu

IMU_RATE, RANGE_RATE, SETTLING = 1000, 100, 4  # Hz, Hz, s


def relay(executor_name: str) -> None:
    """The least that a Python node can do: an Odometry for each Imu, with its stamp."""

    def answer(imu: Imu) -> None:
        odometry = Odometry()
        odometry.header.stamp = imu.header.stamp
        publisher.publish(odometry)

    rclpy.init()
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(Odometry, "odometry/filtered", 1000)
    qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(Imu, "imu/data", answer, qos)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        if executor_name == "default":
            rclpy.spin(node)
        else:
            executor = EventsExecutor()
            executor.add_node(node)
            executor.spin_until_future_complete(Future(), timeout_sec=1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=20, help="for each subject")
    seconds = parser.parse_args().seconds

    from robust_filter_ros.desk.live.harness import NODE
    from robust_filter_ros.node.isolation import isolate

    isolate()
    parameters, both = indoors(seconds, IMU_RATE, RANGE_RATE)
    imu_only = [event for event in both if event.topic == parameters["imu"]["topic"]]
    relays = {name: (sys.executable, __file__, "--relay", name) for name in ("default", "events")}
    rows = {
        "Relay, `rclpy.spin`": under_load(parameters, relays["default"], imu_only),
        "Relay, events executor": under_load(parameters, relays["events"], imu_only),
        "Node": under_load(parameters, NODE, both),
        "Node, `~/outliers` subscribed": under_load(parameters, NODE, both, with_reports=True),
    }
    plain, quick = (figures[0] for figures in list(rows.values())[:2])
    titles = ["Subject", "CPU", "Over each relay", "Latency: median, 99%", "Unanswered", "Memory"]
    cells = [
        [
            name,
            f"{cpu:.1%}",
            f"{cpu / plain:.2f}, {cpu / quick:.2f}",
            f"{median:.2f} ms, {p99:.2f} ms",
            str(lost),
            f"{memory[0]:.0f} → {memory[1]:.0f} MB",
        ]
        for name, (cpu, median, p99, lost, memory) in rows.items()
    ]
    print_table(titles, cells)
    print(
        f"Idle CPU: {idle(parameters, 0):.1%}; under a 1 kHz /clock: {idle(parameters, 1000):.1%}"
    )


def indoors(seconds: float, imu_rate: int, range_rate: int) -> tuple[dict, list]:
    """The parameters and the events of a drive among six anchors, with an IMU."""
    from robust_filter_ros.desk.recordings.simulator import simulate

    drive = simulate(0, SETTLING + seconds, imu_rate, range_rate, hall=(0, 1))
    sensors = {name: drive.parameters[name] for name in ("imu", "uwb")}
    topics = {sensor["topic"] for sensor in sensors.values()}
    return {"sensors": list(sensors), **sensors}, [e for e in drive.events if e.topic in topics]


def under_load(parameters: dict, command: tuple, events: list, with_reports: bool = False) -> tuple:
    """CPU share, two latencies in ms, unanswered messages, and memory at the start and the end."""
    import numpy as np
    import psutil

    from robust_filter_ros.desk.live.harness import Harness
    from robust_filter_ros.desk.recordings.messages import TYPES, stamp_of
    from robust_filter_ros.desk.recordings.simulator import START

    payloads = [bytes(TYPES.serialize_cdr(e.message, e.message.__msgtype__)) for e in events]
    sent, answered = {}, {}

    with Harness(parameters, command) as harness:
        poses, reports = harness.node.subscriptions
        if not with_reports:
            harness.node.destroy_subscription(reports)
        harness.connect(events)

        def collect() -> None:
            """Straight from DDS, which tells when each answer was sent."""
            while taken := poses.handle.take_message(Odometry, False):
                answered[stamp_of(taken[0])] = taken[1]["source_timestamp"]

        subject, start, before = psutil.Process(harness.process.pid), time.monotonic(), None
        for (topic, _, stamp), payload in zip(events, payloads):
            due = (stamp - START) / 1e9
            time.sleep(max(0, start + due - time.monotonic()))
            collect()
            if due >= SETTLING:
                before = before or usage(subject)
                sent[stamp] = time.time_ns()
            harness.publish(topic, payload)
        after = usage(subject)
        time.sleep(2)
        collect()
    latencies = [(answered[stamp] - sent[stamp]) / 1e6 for stamp in sent if stamp in answered]
    cpu = (after[1] - before[1]) / (after[0] - before[0])
    # By count: the answer to a message that another overtook has a later stamp than the message.
    first = min(sent)
    lost = len(sent) - sum(stamp >= first for stamp in answered)
    return cpu, *np.percentile(latencies, [50, 99]), lost, (before[2], after[2])


def idle(parameters: dict, clock_rate: int, seconds: int = 5) -> float:
    """The node's CPU share with no sensor data."""
    import psutil
    from rosgraph_msgs.msg import Clock

    from robust_filter_ros.desk.live.harness import Harness
    from robust_filter_ros.node.messages import set_stamp

    tick = Clock()
    with Harness({**parameters, "use_sim_time": True}) as harness:
        harness.connect([("clock", tick)])
        harness.wait(lambda: "ready" in harness.log)
        subject = psutil.Process(harness.process.pid)
        before = usage(subject)
        for step in range(seconds * clock_rate):
            harness.spin(before[0] + step / clock_rate - time.monotonic())
            set_stamp(tick.clock, step * 10**9 // clock_rate)
            harness.publish("clock", tick)
        harness.spin(before[0] + seconds - time.monotonic())
        after = usage(subject)
    return (after[1] - before[1]) / (after[0] - before[0])


def usage(process) -> tuple[float, float, float]:
    """The time, the CPU seconds of all threads, and the resident megabytes."""
    return time.monotonic(), sum(process.cpu_times()[:2]), process.memory_info().rss / 1e6


if __name__ == "__main__":
    # The relay imports nothing of the package, which is why `main` imports late.
    relay(sys.argv[2]) if sys.argv[1:2] == ["--relay"] else main()
