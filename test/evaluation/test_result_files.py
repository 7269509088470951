"""Rows that are formatted in batches read exactly as Python would write them one by one."""

from decimal import Decimal

import numpy as np
import pytest

from robust_filter_ros.evaluation.decimals import fixed, lines, seconds
from robust_filter_ros.evaluation.files import ResultWriter
from robust_filter_ros.outputs import Channel, Estimate, Output, Report

AWKWARD = [0.0, -0.0, -1e-12, 0.99999999996, -9.9999996, 10.0, 5e-324, 0.03125, 0.00005, 2.5e-6]
AWKWARD += [4.5e9, 1e13, -1.7e308, np.inf, np.nan]


@pytest.mark.parametrize("places", [4, 6, 9])
def test_numbers_are_written_as_python_writes_them(places):
    rng = np.random.default_rng(0)
    usual = rng.normal(size=5000) * 10.0 ** rng.integers(-10, 3, 5000)
    near_halves = (rng.integers(-(10**7), 10**7, 100) + 0.5) / 10**places
    for values in (usual, *([1.0, value] for value in (*AWKWARD, *near_halves))):
        expected = "".join(f"{value:.{places}f}\n" for value in values)
        assert lines([fixed(np.array(values), places)], " ") == expected


@pytest.mark.parametrize("extreme", [1_700_000_000_123_456_789, 2**63, -(2**63), 10**25])
def test_stamps_are_exact(extreme):
    stamps = [0, -5, 10**9, -(10**10), extreme]
    assert lines([seconds(stamps)], " ").split() == [f"{Decimal(s) / 10**9:.9f}" for s in stamps]


def test_no_row_is_lost_between_batches_or_files(tmp_path):
    poses = np.random.default_rng(1).normal(0, 50, (5000, 7))
    trajectory, outliers = [], []
    with ResultWriter(tmp_path) as writer:
        for k, pose in enumerate(poses):
            second, (x, y, z) = k % 3000, pose[:3]
            channels = [Channel("x", 0.25, x, 2.0, y), Channel("z", 1.0, z, skipped="late")]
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
