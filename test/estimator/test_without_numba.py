"""Numba is optional, also when it is installed but broken."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from robust_filter_ros.numerics.jit import COMPILED, compilation_announced

DRIVE = """
from scenario import Replay, Robot, localizer
from robust_filter_ros.numerics.jit import COMPILED
print(COMPILED, Replay(localizer("rtk"), Robot().stream("rtk", 0, 3)).error(2))
"""


def test_a_numba_that_fails_to_import_is_done_without(tmp_path):
    fault = "module 'coverage' has no attribute 'types'"
    (tmp_path / "numba.py").write_text(f"raise AttributeError({fault!r})")
    here = Path(__file__).parent
    paths = [tmp_path, here, here.parents[1], *sys.path]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, paths))}
    done = subprocess.run(
        [sys.executable, "-c", DRIVE], env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    compiled, error = done.stdout.split()
    assert compiled == "False"
    assert float(error) < 0.3
    assert f"Numba cannot be used (AttributeError: {fault})" in done.stderr


def test_compiling_is_announced_once_and_only_when_it_happens(caplog):
    if not COMPILED:
        pytest.skip("Numba is not installed")
    import numba

    double = numba.njit(lambda value: 2 * value)
    for _ in range(2):
        with compilation_announced():
            double(1), double(1.0)
    assert caplog.text.count("Compiling") == 1
