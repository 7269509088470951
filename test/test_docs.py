"""The manual stays true: its examples run, its links lead somewhere, its reference is current."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from robust_filter_ros import make_config
from robust_filter_ros.parameters import reference
from robust_filter_ros.sensors import SENSORS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = {page.stem: page.read_text(encoding="utf-8") for page in PAGES}
EXAMPLES = {
    f"{page.stem}-{number}": code
    for page in PAGES
    for number, code in enumerate(
        re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M)
    )
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(name, tmp_path):
    if re.search("recordings|rosbags", EXAMPLES[name]):
        pytest.importorskip("rosbags")
    script = tmp_path / "example.py"
    script.write_text(f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{EXAMPLES[name]}")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()
    ] == []


def test_the_parameter_reference_is_current():
    assert (ROOT / "docs/parameters.md").read_text() == reference.page()


def test_every_sensor_and_learnt_value_is_described():
    for name, sensor in SENSORS.items():
        assert f"`{name}`" in TEXT["sensors"]
        for value in sensor.config_type.learns:
            assert f"`{value}`" in TEXT["calibration"]


@pytest.mark.parametrize("page", ["calibration", "sensors", "site"])
def test_the_sensors_in_yaml_are_valid(page):
    blocks = re.findall(r"^```yaml\n(.*?)^```", TEXT[page], re.S | re.M)
    assert blocks
    for groups in map(yaml.safe_load, blocks):
        make_config({"sensors": list(groups), **groups})


@pytest.mark.parametrize("line", sorted(set(re.findall(r"`(type: .*?)`", TEXT["sensors"]))))
def test_a_drivers_line_is_valid(line):
    sensor = yaml.safe_load(f"{{{line}, topic: in}}")
    if sensor["type"] == "range":
        sensor["anchors"] = {"0": [0.0, 0.0, 0.0]}
    make_config({"sensors": ["device"], "device": sensor})


def test_the_page_of_warnings_is_current():
    pytest.importorskip("rosbags")
    from robust_filter_ros.cli import warnings_page

    assert TEXT["warnings"] == warnings_page.page()
