"""Small simulated recordings whose right answers are known."""

import json

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from robust_filter_ros.cli import main
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.writer import config_beside, write_bag
from robust_filter_ros.parameters.files import dump_parameters

START = 1_700_000_000
SIGMA = 0.5
SPIKE = 30.0
POSITION = {"type": "position", "topic": "/position", "sigma": SIGMA}


def path_at(t):
    """A climbing circle of radius 20 m at 1 m/s."""
    return np.stack([20 * np.cos(t / 20), 20 * np.sin(t / 20), t / 100], axis=-1)


def stamp(t):
    return START * 10**9 + round(t * 1e6) * 1000


def write_config(bag, **parameters):
    parameters = {"filter": "emorf", "sensors": ["gps"], "gps": POSITION, **parameters}
    config_beside(bag).write_text(dump_parameters(parameters))


def write_circle(bag, seconds=60, outage=(0, 0), laps=1, **parameters):
    """Positions at 5 Hz. From the 50th on, every 20th has a labelled spike in x."""
    rng, receipt = np.random.default_rng(0), stamp(0)
    with write_bag(bag) as writer:
        for tick in [*range(5 * seconds)] * laps:
            t, receipt = tick / 5, receipt + 200_000_000
            writer.write("/ground_truth", messages.pose(stamp(t), "map", path_at(t)), receipt)
            if outage[0] <= t < outage[1]:
                continue
            measured = rng.normal(path_at(t), SIGMA)
            if tick >= 50 and tick % 20 == 10:
                measured[0] += SPIKE
                label = messages.diagnostics(stamp(t), [("gps/x", 1, "", {})])
                writer.write("/ground_truth/outliers", label, receipt)
            writer.write("/position", messages.point(stamp(t), "map", measured), receipt)
    write_config(bag, **parameters)
    return bag


def command(*words):
    return main([str(word) for word in words])


def run(bag, out, *flags):
    """The summary of a run that must succeed."""
    assert command("run", bag, "--out", out, *flags) == 0
    return json.loads((out / "summary.json").read_text())


def write_vendor_bag(path, kind, definition, build, times):
    """`build(message_class, t)` gives the messages of each time, all on /radio."""
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg(definition, kind))
    with Writer(path, version=8) as bag:
        topic = bag.add_connection("/radio", kind, typestore=store)
        for t in times:
            for message in build(store.types[kind], t):
                bag.write(topic, stamp(t), store.serialize_cdr(message, kind))
    return path
