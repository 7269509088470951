import numpy as np
import pytest
from recorded_files import api_flight, convert, read, xyz

from robust_filter_ros import InputError
from robust_filter_ros.desk.recordings.converters import api
from robust_filter_ros.desk.recordings.converters.injection import Injection
from robust_filter_ros.desk.recordings.messages import stamp_of
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.parameters.files import load_config


def labels(bag):
    return {(stamp_of(m), s.name) for m in read(bag, "/ground_truth/outliers") for s in m.status}


def test_bernoulli_outliers_have_the_paper_s_rate_and_size():
    measured, hit = Injection(outliers="bernoulli").apply(np.zeros(20_000))
    assert hit.mean() == pytest.approx(0.2, abs=0.01)
    assert measured[hit].mean() == pytest.approx(30 * np.sqrt(np.pi / 2), rel=0.03)
    assert ((measured > 0) == hit).all()


@pytest.mark.parametrize("count", [180, 181, 1000])
def test_bursts_are_three_separate_runs_of_thirty(count):
    for seed in range(20):
        _, hit = Injection(outliers="bursts", seed=seed).apply(np.zeros(count))
        edges = np.flatnonzero(np.diff(hit, prepend=False, append=False))
        assert (edges[1::2] - edges[::2]).tolist() == [30, 30, 30]
    with pytest.raises(InputError, match="at least 180 samples"):
        Injection(outliers="bursts").apply(np.zeros(179))


@pytest.mark.parametrize(("form", "axes"), [("bernoulli", "xyz"), ("bursts", "z"), ("none", "")])
def test_exactly_the_spoilt_samples_are_labelled(tmp_path, form, axes):
    api_flight(tmp_path / "flight")
    bag = tmp_path / "bag"
    assert convert("api", tmp_path / "flight", bag, "--outliers", form) == 0
    truth = read(bag, "/ground_truth")
    assert xyz(truth[10].pose.position) == [5, 2, 10]
    spoilt = {
        (stamp_of(true), f"position/{axis}")
        for true, measured in zip(truth, read(bag, "/position"), strict=True)
        for axis, a, b in zip("xyz", xyz(true.pose.position), xyz(measured.point))
        if a != b
    }
    assert {name[-1] for _, name in spoilt} == set(axes)
    assert not axes or labels(bag) == spoilt


def test_the_seed_decides_the_outliers(tmp_path):
    api_flight(tmp_path / "flight")
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        options = ("--outliers", "bernoulli", "--seed", seed, "--rows", "20:120")
        assert convert("api", tmp_path / "flight", tmp_path / name, *options) == 0
    assert labels(tmp_path / "a") == labels(tmp_path / "b") != labels(tmp_path / "c")
    assert [stamp_of(m) for m in read(tmp_path / "a", "/position")][::99] == [2e9, 11.9e9]


@pytest.mark.parametrize(
    ("found", "mounting", "accel", "gyro"),
    [
        ("FRD, m/s2, rad/s", np.diag([1, -1, -1]), 1, 1),
        ("LUF, g, deg/s", np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]]), 9.80665, np.pi / 180),
    ],
)
def test_the_imu_s_axes_and_units_are_found(tmp_path, capsys, found, mounting, accel, gyro):
    rates = api_flight(tmp_path / "flight", mounting, accel, gyro)
    assert convert("api", tmp_path / "flight/GT_3.csv", tmp_path / "bag") == 0
    assert f"read as {found}, which agrees" in capsys.readouterr().out
    samples = read(tmp_path / "bag", "/imu/data")
    assert np.allclose([xyz(sample.angular_velocity) for sample in samples], rates)
    assert xyz(samples[0].linear_acceleration) == pytest.approx([0, 0, 9.80665])


def test_an_imu_that_contradicts_the_truth_is_used_only_on_the_user_s_word(tmp_path):
    api_flight(tmp_path / "flight")
    axes, units = ("--imu-axes", "FLU"), ("--accel-unit", "m/s2", "--gyro-unit", "rad/s")
    assert convert("api", tmp_path / "flight", tmp_path / "a", *axes) == 0
    assert convert("api", tmp_path / "flight", tmp_path / "b", *axes, *units) == 0
    assert load_config(tmp_path / "a.yaml").sensors == ("position",)
    assert load_config(tmp_path / "b.yaml").sensors == ("position", "imu")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--imu-axes", "FLD"], "right-handed"),
        (["--probability", "2"], "probability must be at least 0 and at most 1"),
        (["--rows", "900:"], "the track has 200 rows"),
    ],
)
def test_bad_options_are_refused(tmp_path, capsys, options, cause):
    api_flight(tmp_path / "flight")
    assert convert("api", tmp_path / "flight", tmp_path / "bag", *options) == 1
    assert cause in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["flight"]


def test_the_vessel_gives_fixes_without_altitude_across_the_end_of_the_week(tmp_path):
    rows = (f"7,{(604_799.5 + i / 100) % 604_800:.2f},{32.8 + i * 1e-6},35.0\n" for i in range(100))
    file = tmp_path / "M2000279-2021-04-17-23-59-00.csv"
    file.write_text("Heave,GpsTime,Latitude,Longitude\n7,604799.49,0,0\n" + "".join(rows))
    bag = tmp_path / "bag"
    assert convert("api", tmp_path, bag, "--outliers", "bernoulli") == 0
    config, fixes, truth = (
        load_config(f"{bag}.yaml"),
        read(bag, "/gnss/fix"),
        read(bag, "/ground_truth"),
    )
    assert (config.platform, config.datum) == ("marine", (32.8, 35.0, 0.0))
    assert set(np.diff([stamp_of(fix) for fix in fixes])) == {10**7}
    assert xyz(truth[-1].pose.pose.position) == pytest.approx([0, 10.98, 0], abs=0.01)
    assert all(np.isnan(fix.altitude) for fix in fixes)
    frame = LocalFrame(config.datum)
    eastward = {
        stamp_of(f) for f in fixes if frame.from_geodetic(f.latitude, f.longitude, 0)[0] > 0.01
    }
    assert eastward == {stamp for stamp, name in labels(bag) if name == "gnss/east"}


def test_a_folder_of_several_tracks_lists_them(tmp_path):
    for name in ("Horizontal", "Vertical"):
        api_flight(tmp_path / name)
    with pytest.raises(InputError, match=r"2 tracks.*Horizontal/GT_3.csv, Vertical/GT_3.csv"):
        api.read_track(tmp_path)


@pytest.mark.parametrize(
    ("name", "end"), [("horizontal-3", [133.75, 50.24, 0]), ("vertical-4", [114.35, 45.78, -19.1])]
)
def test_the_real_flights(shared, name, end):
    folder = shared / "data/quadrotor" / name
    assert api.read_track(folder)[0].positions[-1] == pytest.approx(end, abs=0.01)
    assert "read as FLU, m/s2, deg/s, which agrees" in api.convert(folder, Injection()).notes[-1]


def test_named_columns_are_never_read_by_position(tmp_path):
    header = "time,distance,speed,heading,pitch,roll,height,North,East,Down\n"
    (tmp_path / "GT.csv").write_text(header + "0,1,2,3,4,5,6,7,8,9\n1,1,2,3,4,5,6,7,8,9\n")
    with pytest.raises(InputError, match="no column 'compass_heading'"):
        api.read_track(tmp_path)
