"""What Nav2 needs of the real node: both transforms, a steady rate, and the services."""

import math

import numpy as np
import pytest
from live import BEACON, SECOND, START, LiveNode, latch, matrix, matrix_of, near, points, pose_of
from nav_msgs.msg import Odometry
from pyproj import Geod
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from std_srvs.srv import Trigger

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.messages import stamp_of
from robust_filter_ros.node.messages import set_stamp

pytestmark = pytest.mark.usefixtures("generated_types", "uncompiled")

DATUM = [48.0, 11.0, 500.0]
WHEELS = {"type": "twist", "topic": "wheels"}
GNSS = {"type": "navsatfix", "topic": "fix", "sigma": 0.3}
ROBOT = {"sensors": ["gnss", "wheels"], "gnss": GNSS, "wheels": WHEELS}
STEP = SECOND // 20


def north_of_datum(metres):
    return DATUM[0] + metres / 111_200, *DATUM[1:]


def drive(first, last, fixes=True):
    """North at 1 m/s: the wheels at every step, and a fix at every fourth."""
    for step in range(first, last):
        stamp = START + step * STEP
        yield "wheels", messages.twist(stamp, "base_link", 1.0, 0.0), stamp
        if fixes and step % 4 == 0:
            stamp += SECOND // 100
            yield "fix", messages.fix(stamp, "base_link", north_of_datum(step / 20)), stamp


def tick(live, stamp):
    message = Clock()
    set_stamp(message.clock, stamp)
    live.publish("clock", message)


def links(heard, child):
    return {stamp_of(t): t for m in heard for t in m.transforms if t.child_frame_id == child}


@pytest.mark.parametrize("flat", [True, False])
def test_the_chain_gives_both_poses_and_only_the_map_jumps(flat):
    from robot_localization.srv import SetPose
    from tf2_msgs.msg import TFMessage

    request = SetPose.Request()
    request.pose.pose.pose.position.x, request.pose.pose.pose.orientation.w = 30.0, 1.0
    parameters = {**ROBOT, "tf": "both", "two_d_mode": flat, "datum": [*DATUM[:2], 495.0]}
    with LiveNode(parameters) as live:
        heard, local = live.listen("tf", TFMessage), live.listen("odometry/local", Odometry)
        latch(live, messages.transform(0, "base_footprint", "base_link", (0.2, 0, 0.1)))
        live.connect(drive(0, 1))
        live.play(list(drive(0, 20, fixes=False)))
        live.wait(lambda: len(local) == 20, 30)
        assert not live.poses and not links(heard, "odom")
        live.play(list(drive(20, 100)), ahead=1)
        live.ask(SetPose, "set_pose", pose=request.pose)
        live.play(list(drive(100, 120, fixes=False)))
        assert live.call(Trigger, "reset").success
        live.play(list(drive(120, 140, fixes=False)))
        live.play(list(drive(140, 180)), ahead=1)
        assert live.status("tf").message == "map → odom → base_footprint"
        assert "Traceback" not in live.log

    assert {(m.header.frame_id, m.child_frame_id) for m in local} == {("odom", "base_link")}
    times, xs = np.array([(stamp_of(m) / SECOND, pose_of(m)[0]) for m in local]).T
    assert np.diff(times).max() < 0.051 and np.abs(np.diff(xs) - np.diff(times)).max() < 0.05
    assert xs[-1] == pytest.approx(9, abs=0.5)
    assert local[-1].pose.covariance[0] > local[20].pose.covariance[0] > 0
    assert np.ptp([pose_of(m)[0] for m in live.poses]) > 29

    lower, upper = links(heard, "base_footprint"), links(heard, "odom")
    assert len(lower) >= 180 and len(upper) > 100
    in_map, in_odom = ({stamp_of(m): matrix(*pose_of(m)) for m in s} for s in (live.poses, local))
    part = np.s_[:2] if flat else np.s_[:]
    for stamp, link in upper.items():
        assert (link.header.frame_id, lower[stamp].header.frame_id) == ("map", "odom")
        base = matrix_of(lower[stamp]) @ matrix(0.2, 0, 0.1, 0, 0, 0, 1)
        np.testing.assert_allclose(base[part], in_odom[stamp][part], atol=1e-3 if flat else 1e-9)
        chain = matrix_of(link) @ base
        np.testing.assert_allclose(chain[part], in_map[stamp][part], atol=0.05 if flat else 1e-9)
    if flat:
        assert all(is_flat(link) for link in (*lower.values(), *upper.values()))
    else:
        assert matrix_of(upper[max(upper)])[2, 3] == pytest.approx(5, abs=1)


def is_flat(link):
    t, q = link.transform.translation, link.transform.rotation
    return max(abs(t.z), abs(q.x), abs(q.y)) < 1e-12


def test_map_to_odom_is_flat_over_an_odometry_that_is_not():
    from tf2_msgs.msg import TFMessage

    tilt = Rotation.from_euler("xyz", (0.2, 0.3, 1)).as_quat()

    def odometry(stamp):
        return messages.tf([messages.transform(stamp, "odom", "base_link", (1, 2, 3), tilt)])

    events = points(near((3, 4, 50), 30))
    with LiveNode({**BEACON, "tf": "map_to_odom", "two_d_mode": True}) as live:
        heard = live.listen("tf", TFMessage)
        live.connect([*events, ("tf", odometry(START))])
        live.publish("tf", odometry(START))
        live.play(events)
        live.publish("tf", odometry(events[-1][2] + STEP))
        live.wait(lambda: links(heard, "odom"), 30)
    (link,) = links(heard, "odom").values()
    assert is_flat(link)
    assert (matrix_of(link) @ (1, 2, 3, 1))[:2] == pytest.approx((3, 4), abs=0.2)


def test_a_second_odometry_is_named_and_the_map_is_left_to_a_node_that_knows_it():
    from tf2_msgs.msg import TFMessage

    def foreign(parent, child):
        return messages.tf([messages.transform(START, parent, child, (7, 0, 0))])

    with LiveNode({"sensors": ["wheels"], "wheels": WHEELS, "tf": "both"}) as live:
        heard = live.listen("tf", TFMessage)
        live.connect([*drive(0, 1, fixes=False), ("tf", foreign("map", "odom"))])
        live.play(list(drive(0, 10, fixes=False)))
        assert live.status("tf").message == "map → odom → base_link"
        live.publish("tf", foreign("map", "odom"))
        live.wait(lambda: live.status("tf").message == "odom → base_link", 60)
        heard.clear()
        live.play(list(drive(10, 20, fixes=False)))
        live.publish("tf", foreign("odom", "base_link"))
        status = live.status("tf", "another node gives odom → base_link too")
    assert status.level == status.WARN and links(heard, "base_link") and not links(heard, "odom")


@pytest.mark.parametrize("lead", [0, 10**6 * SECOND], ids=["our clock", "the sensors' own clock"])
def test_frequency_predicts_through_a_silence_and_survives_a_restart_of_time(lead):
    parameters = {"sensors": ["wheels"], "wheels": WHEELS, "tf": "both", "frequency": 10.0}
    with LiveNode({**parameters, "use_sim_time": True}) as live:
        local = live.listen("odometry/local", Odometry)
        live.connect([*drive(0, 1, fixes=False), ("clock", Clock())])
        for _ in range(2):
            live.poses.clear()
            for step in range(100):
                now = START + step * STEP
                tick(live, now)
                live.spin(0.02)
                if step < 80:
                    live.publish("wheels", messages.twist(now + lead, "base_link", 1.0, 0.0))
                    live.wait_for_answer(now + lead)
            live.wait(lambda end=now + lead - 2 * STEP: stamp_of(live.poses[-1]) >= end, 30)
            live.spin(0.2)
            steady = [m for m in live.poses if stamp_of(m) > START + lead + SECOND]
            assert 30 <= len(steady) <= 41 and min(np.diff([stamp_of(m) for m in steady])) > 0
            assert abs(stamp_of(steady[-1]) - now - lead) <= 3 * STEP
            assert pose_of(steady[-1])[0] > 4.2  # the wheels fell silent at 4 m
            live.reports.clear()
    xs = [pose_of(m)[0] for m in local]
    assert min(np.diff(xs)) >= 0 and max(np.diff(xs)) < 0.5 and xs[-1] > 9


def test_the_conversions_wait_for_a_datum_and_follow_it():
    from geographic_msgs.msg import GeoPoint, GeoPose
    from geometry_msgs.msg import Point
    from robot_localization import srv

    longitude, latitude, _ = Geod(ellps="WGS84").fwd(DATUM[1], DATUM[0], 30, 200)
    waypoint = GeoPoint(latitude=latitude, longitude=longitude)  # with no altitude, as is usual
    fixes = [("fix", messages.fix(t, "base_link", DATUM), t) for _, _, t in drive(0, 40, False)]
    with LiveNode({**ROBOT, "two_d_mode": True}) as live:
        live.connect(fixes)
        live.status("gnss")
        assert not live.node.create_client(srv.FromLL, "fromLL").service_is_ready()
        live.play(fixes[:20])
        p = live.ask(srv.FromLL, "fromLL", ll_point=waypoint).map_point
        assert (p.x, p.y, p.z) == pytest.approx((100, 100 * math.sqrt(3), 0), abs=0.05)
        back = live.ask(srv.ToLL, "toLL", map_point=p).ll_point
        assert (back.latitude, back.longitude) == pytest.approx((latitude, longitude), abs=1e-8)
        assert back.altitude == pytest.approx(500, abs=0.1)

        bad = GeoPoint(latitude=120.0)
        if hasattr(srv, "FromLLArray"):
            both = live.ask(srv.FromLLArray, "fromLLArray", ll_points=[waypoint, bad]).map_points
            assert both[0] == p and math.isnan(both[1].x)
        assert math.isnan(live.ask(srv.FromLL, "fromLL", ll_point=bad).map_point.x)
        far = Point(x=math.inf)
        assert math.isnan(live.ask(srv.ToLL, "toLL", map_point=far).ll_point.latitude)
        live.ask(srv.SetDatum, "datum", geo_pose=GeoPose(position=bad))
        assert "datum refused" in live.log

        waypoint.altitude = 500.0
        live.ask(srv.SetDatum, "datum", geo_pose=GeoPose(position=waypoint))
        origin = live.ask(srv.FromLL, "fromLL", ll_point=waypoint).map_point
        assert math.hypot(origin.x, origin.y) < 1e-6
        live.play(fixes[20:])
        live.wait(lambda: stamp_of(live.poses[-1]) == fixes[-1][2], 30)
        assert "Traceback" not in live.log
    assert pose_of(live.poses[-1])[:2] == pytest.approx((-p.x, -p.y), abs=0.1)


def test_a_node_in_a_namespace_answers_where_nav2s_waypoint_follower_asks():
    from geographic_msgs.msg import GeoPoint
    from robot_localization import srv

    with LiveNode({**ROBOT, "datum": list(DATUM), "tf": "both"}) as live:
        waypoint = GeoPoint(latitude=DATUM[0] + 1e-3, longitude=DATUM[1])
        answers = [live.ask(srv.FromLL, name, ll_point=waypoint) for name in ("fromLL", "/fromLL")]
    assert answers[0] == answers[1] and answers[0].map_point.y == pytest.approx(111.2, abs=0.2)
