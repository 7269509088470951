import numpy as np
import pytest

from robust_filter_ros.desk.evaluation.truth import read_truth
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.writer import write_bag
from robust_filter_ros.errors import InputError

DATUM = (48.0, 11.0, 500.0)


def from_text(tmp_path, text, encoding="utf-8"):
    (tmp_path / "truth.csv").write_bytes(text.encode(encoding))
    return read_truth(str(tmp_path / "truth.csv"), tmp_path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("10.5 1.5 2 3 0 0 0 1\n11.5 4.5 5 6 0 0 0 1\n", "utf-8"),
        ("# timestamp tx ty tz qx qy qz qw\n10.5 1.5 2 3 0 0 0 1\n11.5 4.5 5 6 0 0 0 1\n", "utf-8"),
        ("t,x,y,z\n11.5,4.5,5,6\n10.5,1.5,2,3\n10.5,9.5,9,9\n12.5,nan,nan,nan\n", "utf-8"),
        ("Run 4\r\nTime;North;East;Down\r\n10,5;2;1,5;-3\r\n\r\n11,5;5;4,5;-6\r\n", "utf-16"),
        ("time_ms,x_cm,y_cm,z_cm\n10500,150,200,300\n11500,450,500,600\n", "utf-8-sig"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    track = from_text(tmp_path, text, encoding).track
    np.testing.assert_allclose(track.times, [10.5, 11.5])
    np.testing.assert_allclose(track.positions, [[1.5, 2, 3], [4.5, 5, 6]])


def test_latitude_and_longitude_go_through_the_datum(tmp_path):
    truth = from_text(tmp_path, "time,lat,lon\n1,48.0000,11.0000\n2,48.0010,11.0000\n")
    expected = [[0, 0, np.nan], [0, 111.2, np.nan]]
    np.testing.assert_allclose(truth.in_map(DATUM).positions, expected, atol=0.02)
    np.testing.assert_allclose(truth.in_map(None, anywhere=True).positions, expected, atol=0.02)
    with pytest.raises(InputError, match="needs a datum"):
        truth.in_map(None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,x,height\n1,2,3\n2,3,4\n", "column 'north'"),
        ("1,2,3,4,5,6,7\n2,2,3,4,5,6,7\n", "without a header"),
        ("t,x,y\n1,2,3\n2,oops,4\n3,4,5\n", "line 3"),
        ("t,lat,lon\n1,4807.5,1131.5\n2,4807.5,1131.5\n", "not in degrees"),
        ("t,x,y\n1,nan,3\n2,nan,4\n", "holds no position"),
    ],
)
def test_bad_files(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        from_text(tmp_path, text)


def test_topics(tmp_path):
    stamp, xyz, pose = 5 * 10**9, (1, 2, 3), (1, 2, 3, 0, 0, 0, 1)
    with write_bag(tmp_path / "bag") as bag:
        bag.write("/point", messages.point(stamp, "map", xyz))
        bag.write("/pose", messages.pose(stamp, "map", xyz))
        bag.write("/transform", messages.transform(stamp, "map", "base", xyz))
        bag.write("/odometry", messages.odometry(stamp, "map", "base", pose))
        bag.write("/flat", messages.odometry(stamp, "map", "base", pose, [1, 1, 1e6, 1, 1, 1]))
        bag.write("/fix", messages.fix(stamp - 1000, "gps", (1, 1, 1), status=-1))
        bag.write("/fix", messages.fix(stamp, "gps", (48, 11, 503)))
        bag.write("/twist", messages.twist(stamp, "base", 1, 0))
    expected = dict.fromkeys(("/point", "pose", "/transform", "/odometry"), xyz)
    for topic, position in {**expected, "/flat": (1, 2, np.nan), "/fix": (0, 0, 3)}.items():
        track = read_truth(topic, tmp_path / "bag").in_map(DATUM)
        np.testing.assert_allclose([*track.times, *track.positions[0]], [5, *position], atol=1e-6)
    with pytest.raises(InputError, match=r"is a TwistStamped\. Choices: Odometry"):
        read_truth("/twist", tmp_path / "bag")
