import gzip
import json
import subprocess
import sys

import numpy as np
import pytest
from recorded_files import convert, read
from rinex_drive import (
    DRIFT,
    SATELLITES,
    SPIN,
    SYSTEMS,
    UNIX,
    VELOCITY,
    C,
    navigation,
    observations,
    place,
)

from robust_filter_ros.cli import main
from robust_filter_ros.desk.recordings.messages import stamp_of
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.parameters.files import load_config

pytest.importorskip("pyrtklib5", reason="needs the rinex extra")


@pytest.fixture(scope="module")
def drive():
    return observations()


@pytest.fixture
def rinex(tmp_path, monkeypatch):
    """Converts the files' contents to `bag`; gives the exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*contents):
        names = [f"log*{index}.gz" for index in range(len(contents))]
        for name, content in zip(names, contents):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return convert("rinex", *names, "bag", "--platform", "car")

    return run


def epochs(bag="bag"):
    for cloud in read(bag, "/gnss/pseudoranges"):
        yield stamp_of(cloud), cloud.data.view([(field.name, "<f8") for field in cloud.fields])


def left_over(rows, position, velocity):
    """The ranges and rates less what the geometry explains, and the lines of sight."""
    x, y, z = (rows[axis] for axis in "xyz")
    turn = SPIN * np.linalg.norm(np.c_[x, y, z] - position, axis=1) / C
    lines = np.c_[x + turn * y, y - turn * x, z] - position
    lengths = np.linalg.norm(lines, axis=1)
    sights = lines / lengths[:, None]
    closing = np.sum(sights * (np.c_[rows["vx"], rows["vy"], rows["vz"]] - velocity), axis=1)
    return rows["range"] - lengths, rows["rate"] - closing, sights


def assert_right(systems="GREC", count=20, has_doppler=True):
    """At the true place and time nothing but one smooth clock is left, for every satellite."""
    found, clocks = list(epochs()), []
    assert len(found) == count
    for second, (stamp, rows) in enumerate(found):
        t = (stamp - UNIX * 10**9) / 1e9
        assert t == pytest.approx(second, abs=0.004)
        expected = [(SYSTEMS[s.system], s.number) for s in SATELLITES if s.system in systems]
        assert list(zip(rows["system"], rows["id"])) == expected
        ranges, rates, _ = left_over(rows, place(t), VELOCITY)
        assert np.ptp(ranges) < 0.3
        assert np.abs(rates - DRIFT).max() < 0.02 if has_doppler else np.isnan(rates).all()
        clocks.append(ranges.mean())
    assert np.diff(clocks) == pytest.approx(DRIFT, abs=0.1)


def test_a_moving_receiver_is_left_with_its_own_clock_alone(rinex, drive):
    assert rinex(drive, navigation(systems="GR"), navigation(systems="EC")) == 0
    assert_right()
    stamp, rows = next(epochs())
    assert stamp == pytest.approx(UNIX * 10**9 - 2_000_000, abs=1000)
    assert left_over(rows, place(-0.002), VELOCITY)[0] == pytest.approx(2e-3 * C, abs=0.3)
    assert load_config("bag.yaml").platform == "car"


def test_the_bag_runs_with_its_config(rinex, drive, tmp_path):
    assert rinex(drive, navigation()) == 0
    assert main(["run", "bag", "--config", "bag.yaml", "--out", "result"]) == 0
    datum = json.loads((tmp_path / "result/summary.json").read_text())["datum"]
    t, *found = np.loadtxt(tmp_path / "result/trajectory.tum")[-1, :3]
    assert found == pytest.approx(LocalFrame(datum).from_ecef(place(t - UNIX))[:2], abs=5)


def test_weak_and_low_signals_count_for_less(rinex, drive):
    assert rinex(drive, navigation(systems="GEC")) == 0
    _, rows = next(epochs())
    elevations = np.array([s.sight(0)[2] for s in SATELLITES if s.system != "R"])
    # The higher a satellite's number, the weaker it is made.
    is_worse = (rows["id"][:, None] >= rows["id"]) & (elevations[:, None] < elevations)
    for name in ("variance", "rate_variance"):
        assert (rows[name][:, None] > rows[name])[is_worse].all()
        assert rows[name][rows["id"] == 19].min() > rows[name][rows["id"] == 7].min()


@pytest.mark.parametrize(
    "options",
    [
        {"clock": lambda t: DRIFT * t - 1e-3 * C * (t > 9)},
        {"clock": lambda t: DRIFT * t - 1e-3 * C * (t > 9), "doppler": 0},
        {"clock": lambda t: DRIFT * t + 4321 * (t > 9)},
        {"clock": lambda t: 3.0 * (t % 2)},
        {"doppler": -1},
        {"scale": "GLO"},
        {"scale": "BDT"},
    ],
    ids=["reset", "reset, no Doppler", "jump", "steered", "reversed Doppler", "UTC", "BeiDou time"],
)
def test_every_receivers_habits_give_the_same_table(rinex, options):
    assert rinex(observations(**options), navigation()) == 0
    assert_right(has_doppler=options.get("doppler") != 0)


@pytest.mark.parametrize(("version", "systems"), [(2.11, "G"), (4.0, "GEC")])
def test_other_versions_are_read(rinex, version, systems):
    assert rinex(observations(version, systems), navigation(version, systems)) == 0
    assert_right(systems)


@pytest.mark.parametrize(
    ("save", "count"),
    [
        (lambda text: gzip.compress(text.encode()), 20),
        (lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"), 20),
        (lambda text: text[:-40], 19),
    ],
    ids=["gzip", "Windows", "cut off"],
)
def test_files_are_read_however_they_were_saved(rinex, drive, tmp_path, save, count):
    assert rinex(save(drive), save(navigation() + navigation().split("HEADER\n")[1])) == 0
    assert_right(count=count)
    assert len(list(tmp_path.iterdir())) == 4


def test_events_and_epochs_out_of_order_lose_nothing(rinex, drive):
    head, *records = drive.split("> ")
    event = "2023 03 01 02 00  4.5000000  5  0\n"
    text = "> ".join([head, *records[10:], *records[:5], event, *records[4:10]])
    assert rinex(text, navigation()) == 0
    assert_right()


def test_one_wild_satellite_is_left_for_the_filter_to_judge(rinex, drive):
    assert rinex(drive.replace("G10  2", "G10  9"), navigation()) == 0
    stamp, rows = next(epochs())
    assert stamp == pytest.approx(UNIX * 10**9 - 2_000_000, abs=1000)
    ranges = left_over(rows, place(-0.002), VELOCITY)[0]
    assert (np.abs(ranges - 2e-3 * C) > 0.3).tolist() == [i == 1 for i in range(20)]


def test_satellites_that_are_left_out_are_named(rinex, drive, capsys):
    healthy = f"{2:19.12E}{0:19.12E}"
    assert rinex(drive, navigation(systems="GRC").replace(healthy, f"{2:19.12E}{1:19.12E}", 1)) == 0
    printed = capsys.readouterr().out
    assert "Satellites: 4 GPS, 5 GLONASS, 5 BeiDou." in printed
    assert "unhealthy: GPS 7." in printed
    assert "without an ephemeris: Galileo 7, Galileo 10," in printed


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (lambda obs, nav: (nav, nav), "holds no observations, but 'N: GNSS NAV DATA'"),
        (lambda obs, nav: (obs, obs), "holds no ephemerides"),
        (lambda obs, nav: (b"\xb5b\x02\x15" * 99, nav), "not a RINEX file"),
        (lambda obs, nav: (b"", nav), "not a RINEX file"),
        (lambda obs, nav: (f"{'3.0':60}CRINEX VERS   / TYPE\n{obs}", nav), "crx2rnx"),
        (lambda obs, nav: (obs[:200], nav), "no END OF HEADER"),
        (lambda obs, nav: (obs.split(">")[0], nav), "holds no epoch"),
        (lambda obs, nav: (obs.replace("2023 03 01", "2023 03 09"), nav), "cover 2023-03-09T02"),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_cause(
    rinex, drive, tmp_path, capsys, files, cause
):
    assert rinex(*files(drive, navigation())) == 1
    assert cause in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 2


def test_without_the_library_the_cure_is_given(tmp_path):
    code = "import sys; sys.modules['pyrtklib5'] = None; from robust_filter_ros.cli import main; "
    code += f"sys.exit(main(['convert', 'rinex', 'a', 'b', {str(tmp_path / 'bag')!r}]))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "pip install pyrtklib5" in done.stderr


def test_a_real_receivers_strong_signals_fit_its_surveyed_place(shared, tmp_path):
    folder = shared / "data/hong-kong"
    assert convert("rinex", *folder.glob("*.obs"), *folder.glob("hksc*"), tmp_path / "bag") == 0
    truth = np.loadtxt(folder / "groundTruth_TST.csv", delimiter=",")
    found, origin = list(epochs(tmp_path / "bag"))[2:150], LocalFrame(truth[0, 2:]).origin
    assert found[0][0] / 1e9 == pytest.approx(
        315964800 + 2108 * 604800 + truth[0, 1] - 18, abs=0.01
    )
    speeds, spreads = [], []
    for _, rows in found:
        rows = rows[rows["rate_variance"] < 0.1**2]
        ranges, rates, sights = left_over(rows, origin, 0)
        velocity = np.linalg.lstsq(np.c_[-sights, np.ones(len(rows))], rates, rcond=None)[0]
        speeds.append(np.linalg.norm(velocity[:3]))
        for system in SYSTEMS.values():
            if len(own := ranges[rows["system"] == system]) > 1:
                spreads += list(np.abs(own - np.median(own)))
    assert np.median(speeds) < 0.1
    assert np.median(spreads) < 2
