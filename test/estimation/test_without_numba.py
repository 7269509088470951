"""Numba is optional, also when it is installed but broken."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from robust_filter_ros.support import jit
from robust_filter_ros.support.jit import COMPILED, compilation_announced

DRIVE = """
from scenario import Replay, Robot, localizer
from robust_filter_ros.support.jit import COMPILED
print(COMPILED, Replay(localizer("rtk"), Robot().stream("rtk", 0, 3)).error(2))
"""


def test_a_numba_that_fails_to_import_is_done_without(tmp_path):
    fault = "module 'coverage' has no attribute 'types'"
    (tmp_path / "numba.py").write_text(f"raise AttributeError({fault!r})")
    here = Path(__file__).parent
    paths = [tmp_path, here, here.parent, here.parents[1], *sys.path]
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


KERNEL = """
from robust_filter_ros.support.jit import compilation_announced, kernel
@kernel
def double(value):
    return 2 * value
with compilation_announced():
    print(double(21))
"""


def run_script(file, **variables):
    environment = {**os.environ, **variables}
    done = subprocess.run([sys.executable, file], env=environment, capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr
    return done.stderr


@pytest.mark.skipif(not COMPILED, reason="Numba is not installed")
@pytest.mark.parametrize(("pattern", "left"), [("*.nbi", b""), ("*.nbc", b"\0" * 64)])
def test_a_cache_that_a_power_cut_has_damaged_is_compiled_again(tmp_path, pattern, left):
    (script := tmp_path / "script.py").write_text(KERNEL)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert "Later starts reuse it" in run_script(script, **cache)
    next(tmp_path.rglob(pattern)).write_bytes(left)
    assert "damaged; compiling again" in run_script(script, **cache)
    assert not run_script(script, **cache)


@pytest.mark.skipif(not COMPILED, reason="Numba is not installed")
def test_with_nowhere_to_keep_compiled_code_the_log_names_the_cure(tmp_path):
    (script := tmp_path / "script.py").write_text(KERNEL)
    (blocked := tmp_path / "__pycache__").touch()  # a file, in which nothing can be made
    folders = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked))
    assert "until NUMBA_CACHE_DIR names a folder" in run_script(script, **folders)


@pytest.mark.skipif(not COMPILED, reason="Numba is not installed")
def test_our_own_dispatch_for_an_old_numba_tells_types_and_layouts_apart():
    call = jit._keyed_here(jit.numba.njit(lambda pair: pair[0] + pair[1][0, 1] + pair[1][1, 1]))
    grid = np.arange(16).reshape(4, 4)
    for array in (grid, grid + 0.5, grid.T, grid[::2, ::2], grid):
        for number in (1, 0.25):
            assert call((number, array)) == number + array[0, 1] + array[1, 1]


@pytest.mark.parametrize("words", [["robust_filter_ros", "run", "bag"], ["robust_filter_ros.node"]])
def test_a_library_that_numpy_has_broken_is_named_with_a_cure_that_pins_numpy(tmp_path, words):
    pytest.importorskip("rclpy" if words[1:] == [] else "rosbags")
    (tmp_path / "transforms3d.py").write_text("import numpy\nnumpy.no_longer_here")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    command = [sys.executable, "-m", *words]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert f"install --upgrade transforms3d numpy=={np.__version__}" in done.stderr
