"""closed_loop.launch.py under the real Nav2. Each drive takes about a minute."""

import json
import shutil
import subprocess

import pytest

index = pytest.importorskip("ament_index_python")

NEEDED = {
    *("robust_filter_ros", "nav2_controller", "nav2_planner", "nav2_lifecycle_manager"),
    *("nav2_navfn_planner", "nav2_regulated_pure_pursuit_controller"),
}


def test_the_drive_finishes_through_a_jump_of_the_fixes(tmp_path):
    if not shutil.which("ros2") or NEEDED - set(index.get_packages_with_prefixes()):
        pytest.skip("needs the ros2 command, Nav2, and this package in a sourced workspace")
    words = ["ros2", "launch", "robust_filter_ros", "closed_loop.launch.py", "fault:=jump"]
    done = subprocess.run(
        [*words, f"out:={tmp_path / 'score'}"], capture_output=True, text=True, timeout=600
    )
    assert "robust_filter connected with bond" in done.stdout
    score = json.loads((tmp_path / "score").read_text())
    assert score["goals"] == ["reached"] * 3 and score["cross_track_max"] < 1
