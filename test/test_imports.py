"""Imports point one way, and only the node and the tools that talk to it need ROS."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "robust_filter_ros"
# Each part may import from those before it.
ORDER = [
    *("findings", "errors", "catalogue", "schema", "support", "filters", "models", "tracking"),
    *("outputs", "estimation", "sensors", "parameters", "diagnostics", "localizer", "plugin"),
    "node",  # before all of desk/, whose libraries a robot need not have
    *("recordings", "inspection", "evaluation", "calibration", "studies"),
    *("live", "cli", "__main__"),
]
FILES = sorted({*PACKAGE.rglob("*.py")} - {PACKAGE / "__init__.py", PACKAGE / "desk/__init__.py"})


def part_of(names):
    return names[names[0] == "desk"].removesuffix(".py")


def imported(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("part", ORDER)
def test_a_part_imports_only_what_lies_before_it(part):
    allowed = ORDER[: ORDER.index(part) + 1]
    for file in FILES:
        owner = part_of(file.relative_to(PACKAGE).parts)
        assert owner in ORDER
        if file.stem in ("landmarks", "magnetometer"):  # these two are loaded as plug-ins are
            owner = "plugin"
        for top, *rest in imported(file) if owner == part else ():
            assert top != PACKAGE.name or part_of(rest) in allowed, f"{file} imports {rest}"
            assert top != "rclpy" or part in ("node", "live"), f"{file} imports rclpy"
