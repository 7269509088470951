"""The rows of a result's text files."""

from decimal import Decimal

import numpy as np
import pytest

from robust_filter_ros.desk.evaluation.files import ResultWriter
from robust_filter_ros.findings import UNUSABLE
from robust_filter_ros.outputs import Channel, Estimate, Output, Report


@pytest.mark.parametrize("extreme", [1_700_000_000_123_456_789, 2**63, -(2**63), 10**25])
def test_stamps_are_exact(tmp_path, extreme):
    stamps = [0, -5, 10**9, -(10**10), extreme]
    with ResultWriter(tmp_path) as writer:
        writer.add(Output(None, [Report(s, "gps", [Channel("x", 0.0)]) for s in stamps], []))
    written = [row.split(",")[0] for row in (tmp_path / "outliers.csv").read_text().split()[1:]]
    assert written == [f"{Decimal(stamp) / 10**9:.9f}" for stamp in stamps]


def test_no_row_is_lost_between_files(tmp_path):
    poses = np.random.default_rng(1).normal(0, 50, (5000, 7))
    trajectory, outliers = [], []
    with ResultWriter(tmp_path) as writer:
        for k, pose in enumerate(poses):
            second, (x, y, z) = k % 3000, pose[:3]
            channels = [
                Channel("x", 0.25, x, 2.0, y),
                Channel("z", 1.0, z, skipped=UNUSABLE(reason="late")),
            ]
            estimate = Estimate(second * 10**9, pose, None, None, None)
            writer.add(Output(estimate, [Report(estimate.stamp, "gps", channels)], []))
            attitude = " ".join(f"{value:.9f}" for value in pose[3:])
            trajectory.append(f"{second:.9f} {x:.6f} {y:.6f} {z:.6f} {attitude}")
            outliers.append(f"{second:.9f},gps,x,0.2500,{x:.6f},2.000000,{y:.6f},")
            outliers.append(f"{second:.9f},gps,z,1.0000,{z:.6f},0.000000,,late")
        assert (tmp_path / "outliers.csv").stat().st_size, "the rows pile up in memory"
    assert (tmp_path / "trajectory.tum").read_text().splitlines() == trajectory[:3000]
    assert (tmp_path / "trajectory.2.tum").read_text().splitlines() == trajectory[3000:]
    assert (tmp_path / "outliers.csv").read_text().splitlines()[1:] == outliers
