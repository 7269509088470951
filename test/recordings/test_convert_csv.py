import numpy as np
import pytest
from recorded_files import convert, read, xyz

from robust_filter_ros.parameters.files import load_config
from robust_filter_ros.recordings.messages import stamp_of

ANCHORS = "id,x,y,z\n007,0,0,1\n=B,5,0,1.5\n"
IMU = "t,ax,ay,az,gx,gy,gz\n1,0,0,{},0,0,{}\n"


@pytest.fixture
def csv(tmp_path, monkeypatch):
    """Converts the text, with further files by name, to `bag`; gives the exit code."""
    monkeypatch.chdir(tmp_path)

    def run(text, *options, **files):
        for name, content in {"log": text, **files}.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        return convert("csv", "log.csv", "bag", *options)

    return run


def ranges():
    return [(message.header.frame_id, message.range) for message in read("bag", "/uwb/range")]


def test_one_log_may_hold_several_sensors_at_their_own_rates(csv):
    header = (
        "Time;Lat;Lon;Accuracy (m);AccX [g];AccY [g];AccZ [g];GyrX (°/s);GyrY (°/s);GyrZ (°/s)\n"
    )
    assert csv(header + "2,5;;;;0;0;1;0;0;90\n1,5;48,5;-11,25;2;0;0;1;0;0;90\n") == 0
    (fix,), imu = read("bag", "/gnss/fix"), read("bag", "/imu/data")
    assert (fix.latitude, fix.longitude, fix.position_covariance[4]) == (48.5, -11.25, 4)
    assert np.isnan(fix.altitude)
    assert [stamp_of(sample) for sample in imu] == [1.5e9, 2.5e9]
    assert (imu[0].linear_acceleration.z, imu[0].angular_velocity.z) == (9.80665, np.pi / 2)
    assert imu[0].orientation_covariance[0] == -1
    assert load_config("bag.yaml").sensors == ("gnss", "imu")


def test_columns_and_units_can_be_given(csv):
    columns = ["--column=time=1", "--column=anchor=3", "--column=range=2"]
    units = ["--unit=range=mm", "--unit=time=ms", "--anchors=survey.csv"]
    assert csv("100,1500,007\n200,2500,=B\n", *columns, *units, survey=ANCHORS) == 0
    assert ranges() == [("007", 1.5), ("=B", 2.5)]
    assert stamp_of(read("bag", "/uwb/range")[0]) == 10**8
    assert load_config("bag.yaml").sensor["uwb"].anchors == {"007": (0, 0, 1), "=B": (5, 0, 1.5)}


def test_ranges_may_have_a_column_for_each_anchor(csv):
    assert csv("t,007,=B\n1,1.5,\n2,2.5,3.5\n", "--anchors=survey.csv", survey=ANCHORS) == 0
    assert ranges() == [("007", 1.5), ("007", 2.5), ("=B", 3.5)]


def test_anchors_without_a_position_are_named(csv, capsys):
    assert csv("t,id,distance\n1,A,2\n") == 0
    assert "no position for the anchors A" in capsys.readouterr().out


def test_a_dump_keeps_its_stamps_status_and_covariance(csv):
    names = ["header.stamp", "status.status", "latitude", "longitude", "altitude"]
    names += [f"position_covariance{i}" for i in range(9)]
    header = "%time," + ",".join(f"field.{name}" for name in names)
    assert csv(f"{header}\n130000000000,120000000001,-1,1.5,2.5,3.5,1,0.5,0,0.5,2,0,0,0,3\n") == 0
    (fix,) = read("bag", "/gnss/fix")
    assert (stamp_of(fix), fix.status.status) == (120000000001, -1)
    assert fix.position_covariance.tolist() == [1, 0.5, 0, 0.5, 2, 0, 0, 0, 3]


def test_an_odometry_dump_gives_a_twist_at_the_time_of_receipt_if_it_has_no_stamps(csv):
    names = "header.stamp child_frame_id pose.pose.position.x pose.pose.position.y"
    names += " twist.twist.linear.x twist.twist.angular.z"
    header = "%time," + ",".join(f"field.{name}" for name in names.split())
    assert csv(f"{header}\n5000,0,base_link,1,2,0.5,0.25\n") == 0
    (wheels,) = read("bag", "/wheels")
    assert (stamp_of(wheels), wheels.twist.linear.x, wheels.twist.angular.z) == (5000, 0.5, 0.25)
    assert load_config("bag.yaml").sensors == ("wheels",)


def test_a_truth_in_degrees_sets_the_datum(csv):
    text = "time,lat,lon,alt\n1,48,11,500\n2,48.001,11,500\n"
    assert csv(text, "--truth=truth.csv", truth=text) == 0
    assert load_config("bag.yaml").datum == (48, 11, 500)
    end = read("bag", "/ground_truth")[1].pose.position
    assert xyz(end) == pytest.approx([0, 111.2, 0], abs=0.01)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("t,a,b\n1,2,3\n", [], "no sensor among its columns (t, a, b)"),
        ("x,y\n1,2\n", [], "no time column"),
        ("t,x,y\n1,2,3\n", ["--column=lattitude=x"], "did you mean 'latitude'?"),
        ("t,x,y\n1,2,3\n", ["--column=z=zz"], "unknown column 'zz'"),
        ("t,x,y\n1,2,3\n", ["--unit=position=yd"], "unknown unit of position 'yd'"),
        ("t,lat,lon\n1,481234567,111234567\n", [], "line 2: latitude and longitude are not"),
        ("t,lat,lon\n1,,\n", [], "no row holds a whole fix"),
        (IMU.format(1, 0), [], "--unit accel=g"),
        (IMU.format(9.8, 45), [], "--unit gyro=deg/s"),
        ("t,lat,lon,x,y\n1,2,3,4,5\n", ["--datum", "91", "0", "0"], "--datum must be"),
    ],
)
def test_what_is_unclear_is_refused_and_leaves_nothing(csv, tmp_path, capsys, text, options, cause):
    assert csv(text, *options) == 1
    assert cause in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["log.csv"]


def test_real_dumps_bring_their_anchors(shared, tmp_path):
    folder = shared / "data/hanyang-uwb/nlos-b3"
    assert convert("csv", *folder.glob("A*.csv"), folder / "gnss.csv", tmp_path / "bag") == 0
    anchors = load_config(tmp_path / "bag.yaml").sensor["uwb"].anchors
    assert (len(anchors), anchors["3"]) == (4, (2.21, 0.19, 1.79))
    assert stamp_of(read(tmp_path / "bag", "/gnss/fix")[0]) == 1733053256750406490
    assert len(read(tmp_path / "bag", "/uwb/range")) == 6297
