"""Sets our smoother beside GTSAM's robust batch solution on one range recording.

pip install gtsam && python benchmarks/smoother.py DATA
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from case import Case
from cases import CASES
from markdown_table import print_table

from robust_filter_ros.desk.evaluation.track import Track

try:
    import gtsam
except ImportError:
    sys.exit("this benchmark needs GTSAM: pip install gtsam")

EPOCH = 0.1  # s between GTSAM's states, the period of the ranges


def batch(case: Case, start: Track, loss: Any) -> tuple[Track, float]:
    """GTSAM's track and the CPU seconds that it took to build the graph and optimise.

    A position every 0.1 s, with the platform's acceleration noise on their second differences and
    its height prior, and a range factor at the nearest one. Every factor is GTSAM's own C++.
    """
    began, motion, uwb = time.process_time(), case.config.motion, case.config.sensor["uwb"]
    times = np.arange(case.messages[0][2] / 1e9, case.messages[-1][2] / 1e9 + EPOCH, EPOCH)
    graph, values, models = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel
    anchors = {name: len(times) + index for index, name in enumerate(uwb.anchors)}
    for name, key in anchors.items():
        values.insert(key, np.array(uwb.anchors[name]))
        graph.addPriorPoint3(key, np.array(uwb.anchors[name]), models.Isotropic.Sigma(3, 1e-4))

    per_second = np.array([motion.acceleration_noise] * 2 + [motion.climb_noise])
    bend = np.diag(1 / (per_second * EPOCH**1.5))
    # One prior a second, as loose as the platform's.
    level = np.array([[0, 0, np.sqrt(EPOCH) / motion.height_sigma]])
    for key, guess in enumerate(start.positions[np.maximum(start.latest(times), 0)]):
        values.insert(key, guess)
        linear = [gtsam.JacobianFactor(key, level, np.zeros(1), models.Unit.Create(1))]
        if key >= 2:
            terms = key - 2, bend, key - 1, -2 * bend, key, bend
            linear.append(gtsam.JacobianFactor(*terms, np.zeros(3), models.Unit.Create(3)))
        for factor in linear:
            origin = gtsam.Values()
            for each in factor.keys():  # noqa: SIM118 (not a dict)
                origin.insert(each, np.zeros(3))
            graph.add(gtsam.LinearContainerFactor(factor, origin))

    noise = models.Robust.Create(loss, models.Isotropic.Sigma(1, uwb.sigma))
    for _, message, stamp in case.messages:
        key = round((stamp / 1e9 - times[0]) / EPOCH)
        graph.add(gtsam.RangeFactor3(key, anchors[message.header.frame_id], message.range, noise))
    solution = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    positions = np.array([solution.atPoint3(key) for key in range(len(times))])
    return Track(times, positions), time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real recordings")
    ranged = [name for name in CASES if name.startswith("hanyang")]
    parser.add_argument("--case", default=ranged[0], choices=ranged)
    arguments = parser.parse_args()
    case = CASES[arguments.case](arguments.data)

    results = {}
    for name, smooth in (("auto", False), ("auto", True), ("emorf", True)):
        case.run({"filter": name}, smooth)  # loads the compiled kernels
        began = time.process_time()
        track = case.run({"filter": name}, smooth).poses().track
        title = f"`{name}`, {'smoothed' if smooth else 'causal'}"
        results[title] = track, time.process_time() - began
    start, losses = results["`auto`, causal"][0], gtsam.noiseModel.mEstimator
    for title, loss in (
        ("Huber", losses.Huber.Create(1.345)),
        ("Cauchy", losses.Cauchy.Create(2.385)),
    ):
        results[f"GTSAM, {title} loss"] = batch(case, start, loss)

    rows = []
    for title, (track, seconds) in results.items():
        errors = (track.at(case.truth.times) - case.truth.positions)[:, :2]
        rows.append([title, f"{np.sqrt(2 * np.mean(errors**2)):.3f}", f"{seconds:.2f}"])
    print_table([arguments.case, "Horizontal RMSE (m)", "CPU (s)"], rows)


if __name__ == "__main__":
    main()
