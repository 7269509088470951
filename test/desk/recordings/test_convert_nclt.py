import io
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from recorded_files import NCLT_DATUM, NCLT_START, convert, nclt_day, read, xyz
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.converters import nclt
from robust_filter_ros.desk.recordings.messages import stamp_of
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.parameters.files import load_config

DAY = "2012-01-08"
TRUTH = f"groundtruth_{DAY}.csv"


@pytest.fixture
def day(tmp_path):
    return nclt_day(tmp_path / "data" / DAY, seconds=4)


def archive_of(day, *extras):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for member in extras:
            tar.addfile(member, io.BytesIO(b"1,1,1\n"))
        for file in sorted(set(day.iterdir()) - {day / TRUTH}):
            tar.add(file, f"{DAY}/{file.name}")
    return packed.getvalue()


def yaw_of(q):
    return Rotation.from_quat([*xyz(q), q.w]).as_euler("xyz")[2]


def test_everything_is_turned_into_ros_frames(day, tmp_path):
    bag = tmp_path / "bag"
    assert convert("nclt", day, bag) == 0
    truth = next(
        m for m in read(bag, "/ground_truth") if stamp_of(m) == (NCLT_START + 2 * 10**6) * 1000
    )
    assert xyz(truth.pose.position) == pytest.approx([0.0999, 1.9967, 2], abs=1e-4)
    assert yaw_of(truth.pose.orientation) == pytest.approx(np.pi / 2 - 0.1)
    fix = read(bag, "/gnss/fix")[10]
    place = LocalFrame(NCLT_DATUM).from_geodetic(fix.latitude, fix.longitude, fix.altitude)
    assert place == pytest.approx((0.0999, 1.9967, 2.5), abs=1e-3)
    imu = read(bag, "/imu/data")[100]
    assert xyz(imu.linear_acceleration) + xyz(imu.angular_velocity) == [0, -0.05, 9.8, 0, 0, -0.05]
    assert yaw_of(imu.orientation) == pytest.approx(np.pi / 2 - 0.1)
    with Bag(bag) as opened:
        mounts = {
            t.child_frame_id: xyz(t.transform.translation) for t in opened.static_transforms()
        }
    assert mounts == {"gnss": [0, 0.25, 0.51], "rtk": [-0.24, 0, 1.24], "imu": [-0.11, 0.18, 0.71]}
    config = load_config(f"{bag}.yaml")
    assert (config.sensors, config.datum) == (("gnss", "imu", "wheels"), NCLT_DATUM)


@pytest.mark.parametrize("absent", ["ms25.csv", "wheels.csv", "odometry_mu_100hz.csv"])
def test_the_twist_comes_from_whichever_files_there_are(day, tmp_path, absent):
    (day / absent).unlink()
    assert convert("nclt", day, tmp_path / "bag") == 0
    twist = read(tmp_path / "bag", "/wheels")[10].twist
    assert (twist.linear.x, twist.angular.z) == pytest.approx((1, -0.05), abs=1e-4)


def test_a_fix_logged_twice_is_kept_once_and_no_fix_says_so(tmp_path):
    rows = [(0, 2, 0.1, "nan"), (20, 3, 0.1, 5), (200, 2, 0.2, "nan"), (400, 1, 0, "nan")]
    lines = (
        f"{NCLT_START + 1000 * t},{mode},0,{lat},0.5,{alt},0,0\n" for t, mode, lat, alt in rows
    )
    (tmp_path / "gps.csv").write_text("".join(lines))
    assert convert("nclt", tmp_path / "gps.csv", tmp_path / "bag") == 0
    found = [(m.status.status, str(m.altitude)) for m in read(tmp_path / "bag", "/gnss/fix")]
    assert found == [(0, "5.0"), (0, "nan"), (-1, "nan")]


def test_a_truth_with_a_header_has_no_height(day, tmp_path, capsys):
    truth = tmp_path / "truth.csv"
    truth.write_text(f"utime,east_m,north_m,yaw_rad\n{NCLT_START},1,2,0\n")
    assert convert("nclt", day, tmp_path / "bag", "--truth", truth) == 0
    (pose,) = (message.pose for message in read(tmp_path / "bag", "/ground_truth"))
    assert (xyz(pose.pose.position), pose.covariance[14]) == ([1, 2, 0], 1e6)
    truth.write_text(f"utime,east_m,north_m\n{NCLT_START + 10**11},1,2\n")
    assert convert("nclt", day, tmp_path / "other", "--truth", truth) == 1
    assert "of another day?" in capsys.readouterr().err


def test_an_archive_gives_the_same_bag_and_writes_nothing_outside(day, tmp_path, monkeypatch):
    (scratch := tmp_path / "deep/scratch").mkdir(parents=True)
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    (day / "gps_rtk.csv").unlink()
    link = tarfile.TarInfo("gps_rtk.csv")
    link.type, link.linkname = tarfile.SYMTYPE, str(day / "gps.csv")
    strays = [tarfile.TarInfo("../../gps_rtk_err.csv"), tarfile.TarInfo(str(tmp_path / "deep/x"))]
    for stray in strays:
        stray.size = 6
    (archive := tmp_path / f"{DAY}_sen.tar.gz").write_bytes(archive_of(day, link, *strays))
    assert convert("nclt", day, tmp_path / "a/bag") == 0
    (day / TRUTH).rename(tmp_path / TRUTH)
    assert convert("nclt", archive, tmp_path / "b/bag") == 0
    assert (tmp_path / "a/bag/bag.mcap").read_bytes() == (tmp_path / "b/bag/bag.mcap").read_bytes()
    assert list((tmp_path / "deep").rglob("*")) == [scratch]


def test_a_cut_off_archive_is_refused(day, tmp_path, capsys):
    (tmp_path / "day.tar.gz").write_bytes(archive_of(day)[:-5])
    assert convert("nclt", tmp_path / "day.tar.gz", tmp_path / "bag") == 1
    assert "is damaged" in capsys.readouterr().err


@pytest.mark.parametrize("taken", ["bag", "bag.yaml"])
def test_nothing_is_overwritten(day, tmp_path, taken):
    (tmp_path / taken).write_text("mine")
    assert convert("nclt", day, tmp_path / "bag") == 1
    assert {file.name for file in tmp_path.iterdir()} == {"data", taken}
    assert (tmp_path / taken).read_text() == "mine"


@pytest.fixture
def server(day, monkeypatch):
    """Serves `files` on this host, and sends only `share` of each."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            local.asked.append(self.path)
            if self.path not in local.files:
                return self.send_error(404)
            body = local.files[self.path]
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return self.wfile.write(body[: int(local.share * len(body))])

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "*")
    with HTTPServer(("127.0.0.1", 0), Handler) as local:
        local.share, local.asked = 1, []
        local.files = {
            f"/sensor_data/{DAY}_sen.tar.gz": archive_of(day),
            f"/ground_truth/{TRUTH}": (day / TRUTH).read_bytes(),
        }
        local.options = ["--server", f"http://127.0.0.1:{local.server_port}", "--download"]
        threading.Thread(target=local.serve_forever, args=[0.01], daemon=True).start()
        yield local
        local.shutdown()


def test_a_day_is_downloaded_once(server, tmp_path):
    for name in ("first", "second"):
        assert convert("nclt", DAY, tmp_path / name, *server.options, tmp_path / "cache") == 0
        assert len(read(tmp_path / name, "/ground_truth")) == 198
    assert server.asked == list(server.files)


def test_a_broken_download_leaves_nothing(server, tmp_path, capsys):
    server.share = 0.5
    assert convert("nclt", DAY, tmp_path / "bag", *server.options, tmp_path / "cache") == 1
    assert "it ended after" in capsys.readouterr().err
    assert not (tmp_path / "cache").exists()
    assert not (tmp_path / "bag").exists()


def test_a_missing_truth_is_a_warning_and_a_missing_day_an_error(server, tmp_path, caplog, capsys):
    del server.files[f"/ground_truth/{TRUTH}"]
    assert convert("nclt", DAY, tmp_path / "bag", *server.options, tmp_path / "cache") == 0
    assert "has no ground truth" in caplog.text
    assert convert("nclt", "2012-01-09", tmp_path / "b", *server.options, tmp_path / "cache") == 1
    assert "has no recording of 2012-01-09" in capsys.readouterr().err


def test_the_real_fixes_are_as_far_off_as_is_known(shared):
    folder = shared / "data/nclt/2013-04-05"
    fixes = nclt.read_fixes(folder / "derived_gps_1hz.csv")
    truth = nclt.read_truth(folder / "derived_groundtruth_1hz.csv")
    true = [np.interp(fixes.stamps, truth.stamps, axis) for axis in truth.positions.T[:2]]
    rmse = np.sqrt(np.mean((fixes.east_north() - np.transpose(true)) ** 2, axis=0))
    assert rmse == pytest.approx([259, 336], abs=1)


def test_the_reduced_copy_s_wheels_turn_as_its_truth_does(shared):
    folder = shared / "data/nclt/2013-04-05"
    wheels = next(s for s in nclt.convert(folder).streams if s.topic == "/wheels")
    truth = nclt.read_truth(folder / "derived_groundtruth_1hz.csv")
    yaw = np.unwrap(Rotation.from_quat(truth.orientations).as_euler("xyz")[:, 2])
    rates = [wheels.build(i).twist.angular.z for i in range(5, len(wheels.stamps), 10)]
    assert np.corrcoef(rates, np.diff(yaw))[0, 1] > 0.8
