"""Imports point one way, and only the node needs ROS."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "robust_filter_ros"
# Each part may import from those before it.
ORDER = [
    *("errors", "schema", "storage", "numerics", "filters", "models", "tracking"),
    *("outputs", "estimation", "sensors", "parameters", "diagnostics", "localizer"),
    *("recordings", "inspection", "evaluation", "calibration", "studies"),
    *("node", "cli", "__main__"),
]
FILES = [file for file in sorted(PACKAGE.rglob("*.py")) if file != PACKAGE / "__init__.py"]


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
        owner = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        assert owner in ORDER
        for top, *rest in imported(file) if owner == part else ():
            assert top != PACKAGE.name or rest[0] in allowed, f"{file} imports {rest}"
            assert top != "rclpy" or part == "node", f"{file} imports rclpy"
