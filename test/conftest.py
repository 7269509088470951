"""Fixtures that every test folder uses."""

import os
from pathlib import Path

import pytest

# Tests never reach a real robot, nor each other's nodes.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_LOCALHOST_ONLY"] = "1"  # Humble's spelling
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference vectors, which the project does not ship."""
    beside = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("ROBUST_FILTER_SHARED", beside))
    if not (folder / "data").is_dir():
        pytest.skip("needs the real recordings; set ROBUST_FILTER_SHARED to their folder")
    return folder
