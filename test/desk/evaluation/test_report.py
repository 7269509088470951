"""The report, opened from disk in a real browser."""

import shutil

import numpy as np
import pytest
from evaluation_data import (
    POSITION,
    START,
    command,
    path_at,
    run,
    stamp,
    write_circle,
    write_config,
)

from robust_filter_ros.desk.evaluation.logbook import Logbook
from robust_filter_ros.desk.evaluation.report.plots import plots_of
from robust_filter_ros.desk.evaluation.trace import Trace
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.writer import write_bag
from robust_filter_ros.outputs import Channel, Estimate, Output, Report
from robust_filter_ros.parameters.config import make_config

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
SHOWN = "id => Object.fromEntries(document.getElementById(id).data.map(t => [t.name, t.x?.length]))"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (executable := next(found, None)):
        pytest.skip("needs Chromium or Chrome on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=QUIET)


@pytest.fixture
def page(browser):
    """Fails the test if the page raises, logs an error or asks for anything but itself."""
    page, faults = browser.new_page(viewport={"width": 1400, "height": 1100}, offline=True), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("console", lambda entry: entry.type == "error" and faults.append(entry.text))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    yield page
    page.close()
    assert not faults


def drawn(page, name):
    page.wait_for_selector(f'body[data-drawn="{name}"]')


def test_ranking_selection_zoom_and_recordings(page, tmp_path):
    plain = {"gps": {**POSITION, "screen": False}}  # so that `kf` rejects nothing
    bags = write_circle(tmp_path / "first", **plain), write_circle(tmp_path / "second", 30, **plain)
    flags = "--truth", "/ground_truth", "--filters", "kf,emorf", "--jobs", 1
    assert command("compare", *bags, *flags, "--out", tmp_path / "out") == 0
    page.goto((tmp_path / "out/report.html").as_uri())
    drawn(page, "emorf")
    assert page.locator("#ranking td:first-child").all_inner_texts() == ["emorf", "kf", "raw gps"]
    on_map = page.evaluate(SHOWN, "map")
    assert on_map["raw gps"] > 280 and on_map["truth"] > 280 and 13 <= on_map["rejected gps"] < 22
    assert {"protection level", "error of emorf", "error of raw gps"} < set(
        page.evaluate(SHOWN, "time")
    )
    assert page.locator("#time .heatmaplayer image").count() == 1
    assert "300 measurements" in page.inner_text("#health")

    box = page.locator("#time .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.75, box["y"] + 50, steps=3)
    page.mouse.up()
    page.wait_for_function(f"() => ({SHOWN})('map').truth < 100")
    assert page.evaluate(SHOWN, "map")["truth"] == pytest.approx(75, abs=5)

    page.click("#ranking td:text-is('kf')")
    drawn(page, "kf")
    assert page.evaluate(SHOWN, "map")["rejected gps"] == 0
    page.select_option("#recording", index=1)
    drawn(page, "emorf")
    assert page.inner_text("h1").endswith("second")
    assert 130 < page.evaluate(SHOWN, "map")["raw gps"] <= 150


def test_without_a_truth_and_with_markup_in_a_name(page, tmp_path):
    name = "</script><b>A&amp;1</b>"
    anchors = {name: [-30.0, -30.0, 0.0], "B": [30.0, -30.0, 5.0], "C": [30.0, 30.0, 0.0]}
    anchors["D"] = [-30.0, 30.0, 5.0]
    with write_bag(tmp_path / "<i>bag") as bag:
        for t in np.arange(0, 10, 0.1):
            for anchor, place in anchors.items():
                length = np.linalg.norm(path_at(t) - place)
                bag.write("/uwb", messages.anchor_range(stamp(t), anchor, length))
    write_config(tmp_path / "<i>bag", gps={"type": "range", "topic": "/uwb", "anchors": anchors})
    run(tmp_path / "<i>bag", tmp_path / "out", "--report")
    page.goto((tmp_path / "out/report.html").as_uri())
    drawn(page, "emorf")
    assert page.inner_text("h1").endswith("<i>bag")
    assert name in page.locator("#health td:first-child").all_inner_texts()
    assert f"gps/{name}" in page.locator("#time .y2tick").all_text_contents()
    assert page.locator("main b, header i").count() == 0
    assert {"protection level", "distance to raw gps"} < set(page.evaluate(SHOWN, "time"))
    assert page.locator("#ranking-card").is_hidden()
    assert page.locator("main section").first.inner_text().startswith("Verdict")
    assert {"speed", "heading", "height"} == set(page.evaluate(SHOWN, "course"))
    toolbar, legend = (
        page.locator(f"#time .{part}").bounding_box() for part in ("modebar", "legend")
    )
    assert toolbar["x"] >= legend["x"] + legend["width"]


def test_a_fault_begins_at_the_same_time_in_the_verdict_and_in_the_table(page, tmp_path):
    with write_bag(tmp_path / "bag") as bag:
        for t in np.arange(0, 60, 0.2):
            bag.write("/position", messages.point(stamp(t), "map", path_at(t) + 90 * (30 < t < 36)))
    write_config(tmp_path / "bag")
    summary = run(tmp_path / "bag", tmp_path / "out", "--report")
    (jump,) = (finding for finding in summary["findings"] if finding["code"] == "jumped")
    page.goto((tmp_path / "out/report.html").as_uri())
    drawn(page, "emorf")
    source, start, *_ = page.locator("#blame tbody tr").first.locator("td").all_inner_texts()
    assert source == "gps" and int(start) == jump["time"] in (31, 32)
    assert f"first at {start} s" in page.inner_text("#problems")
    assert "2023-11-14 22:13:20 UTC" in page.inner_text("#facts")


def test_eighty_minutes_are_thinned_without_hiding_a_spike():
    trace = Trace(make_config({"filter": "kf", "sensors": ["gps"], "gps": POSITION}))
    times, covariance = np.arange(0, 4800, 0.1), np.eye(6)
    path = path_at(times)
    for tick, (t, position) in enumerate(zip(times, path)):
        spike = tick == 12_345
        estimate = Estimate(
            stamp(t), np.r_[position + 500 * spike, 0, 0, 0, 1], covariance, np.zeros(6), None
        )
        trace.add(Output(estimate, [Report(stamp(t), "gps", [Channel("x", float(spike))])], []))
    plots = plots_of(trace, Logbook(), START, Track(times + START, path), smoothed=False)
    assert len(plots["track"]["x"]) <= 6000 and max(plots["track"]["x"]) > 400
    assert len(plots["error"]["y"]) <= 2500 and max(plots["error"]["y"]) == pytest.approx(707.1)
    (cells,) = plots["timeline"]["cells"]
    assert len(cells) < 1300 and cells.count(100) == 1


def test_a_heading_that_is_unknown_is_not_drawn_as_zero():
    trace = Trace(make_config({"sensors": ["gps"], "gps": POSITION}))
    for t, variance in enumerate((np.pi**2 / 3, 0.01)):
        pose, covariance = np.r_[t, 0, 0, 0, 0, 0, 1.0], variance * np.eye(6)
        estimate = Estimate(stamp(t), pose, covariance, np.zeros(6), None)
        trace.add(Output(estimate, [Report(stamp(t), "gps", [Channel("x", 0.0)])], []))
    assert plots_of(trace, Logbook(), START, None, smoothed=False)["course"]["heading"] == [None, 0]
