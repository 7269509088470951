"""A simulated robot whose sensors a test can corrupt, and the result of replaying them."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from robust_filter_ros import Localizer, make_config
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.outputs import Level
from robust_filter_ros.sensors.pseudorange import EARTH_RATE, LIGHT_SPEED

START = 1_700_000_000 * 10**9
DATUM = [48.0, 11.0, 500.0]
ANCHORS = {
    "A": [-15.0, -15.0, 2.5],
    "B": [35.0, -15.0, 0.3],
    "C": [35.0, 35.0, 2.8],
    "D": [-15.0, 35.0, 0.5],
    "E": [10.0, 40.0, 3.0],
}
SENSORS = {
    "gnss": {"type": "navsatfix", "sigma": 1.0},
    "position": {"type": "position", "sigma": 0.3},
    "imu": {"type": "imu"},
    "wheels": {"type": "twist", "speed_sigma": 0.05, "yaw_rate_sigma": 0.01},
    "uwb": {"type": "range", "sigma": 0.1, "anchors": ANCHORS},
    "tdoa": {"type": "tdoa", "sigma": 0.1, "anchors": ANCHORS, "reference": "A"},
    "satellites": {"type": "pseudorange", "sigma": 2.0, "correlation_time": 0.0},
}
EXTRAS = {
    "rtk": {"type": "navsatfix"},
    "compass": {"type": "heading"},
    "velocity": {"type": "velocity", "sigma": 0.05},
    "barometer": {"type": "barometer"},
    "lidar": {"type": "twist", "differential": True},
}
RATES = {"gnss": 2, "position": 2, "imu": 25, "wheels": 5, "uwb": 4, "tdoa": 4, "satellites": 2}
RATES |= {"rtk": 4, "compass": 2, "velocity": 2, "barometer": 4, "lidar": 5}


def ns(seconds):
    return START + round(seconds * 1e9)


def localizer(*names, record=False, **parameters):
    """Parameters take `__` for a dot."""
    known = SENSORS | EXTRAS
    groups = {name: {**known[name], "topic": name} for name in names if name in known}
    changes = {name.replace("__", "."): value for name, value in parameters.items()}
    return Localizer(
        make_config({"datum": DATUM, "sensors": list(groups), **groups} | changes), record
    )


def delayed(events, seconds):
    """The same readings, stamped and received that much later."""
    shift, later = round(seconds * 1e9), []
    for topic, message, receipt in events:
        message = copy.copy(message)
        stamp = messages.stamp_of(message) + shift
        message.header = messages.header(stamp, message.header.frame_id)
        later.append((topic, message, receipt + shift))
    return later


def facing(yaw):
    """A level quaternion."""
    return (0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))


@dataclass
class Robot:
    """Drives a figure of eight, 20 m across at about 1 m/s, which is turned by `heading`."""

    seed: int = 0
    heading: float = 0.0
    pace: float = 0.1  # rad/s round the figure
    size: float = 10.0
    origin: tuple = (10.0, 10.0)
    datum: list = field(default_factory=lambda: DATUM)

    counts_ticks = False  # whether wheels at rest read exactly zero

    def __post_init__(self):
        self.rng, self.frame = np.random.default_rng(self.seed), LocalFrame(self.datum)

    def path(self, t, order=0):
        """A derivative of the position, as a complex number."""
        w, shift = self.pace, order * np.pi / 2
        wave = w**order * np.sin(w * t + shift) + 0.5j * (2 * w) ** order * np.sin(
            2 * w * t + shift
        )
        return self.size * wave * np.exp(1j * self.heading) + (order == 0) * complex(*self.origin)

    def speed(self, t):
        return abs(self.path(t, 1))

    def height(self, t):
        return 0.0

    def yaw(self, t):
        return np.angle(self.path(t, 1))

    def yaw_rate(self, t):
        return (self.path(t, 2) / self.path(t, 1)).imag if self.pace else 0.0

    def place(self, t, lever=0j):
        point = self.path(t) + lever * np.exp(1j * self.yaw(t))
        return np.array([point.real, point.imag, self.height(t)])

    def gnss(self, t, error=(0, 0, 0), lever=0j, frame="base_link", sigma=1.0, **fields):
        place = self.place(t, lever) + error + self.rng.normal(0, sigma, 3)
        return messages.fix(ns(t), frame, self.frame.to_geodetic(*place), **fields)

    def rtk(self, t, error=(0, 0, 0), sigma=0.02):
        """A fix that states its covariance. Its noise turns with `heading`, as the drive does."""
        east, north, up = self.rng.normal(0, sigma, 3)
        flat = complex(east, north) * np.exp(1j * self.heading)
        place = self.place(t) + error + (flat.real, flat.imag, up)
        return messages.fix(ns(t), "base_link", self.frame.to_geodetic(*place), [sigma**2] * 3)

    def position(self, t, error=(0, 0, 0)):
        return messages.point(ns(t), "map", self.place(t) + error + self.rng.normal(0, 0.3, 3))

    def imu(self, t, mount=(0, 0, 0), frame="base_link", orientation=False, gain=1.0, bias=0.0):
        """`gain` and `bias` are the gyro's, about z."""
        push, turn = self.path(t, 2) * np.exp(-1j * self.yaw(t)), Rotation.from_euler("xyz", mount)
        force = self.rng.normal([push.real, push.imag, 9.80665], 0.1)
        rate = self.rng.normal([0, 0, gain * self.yaw_rate(t) + bias], 0.005)
        attitude = (Rotation.from_euler("z", self.yaw(t)) * turn).as_quat() if orientation else None
        return messages.imu(ns(t), frame, *turn.inv().apply([force, rate]), attitude)

    def wheels(self, t, slip=0.0, gain=1.0, turn_gain=1.0):
        speed = gain * self.speed(t) + slip + self.rng.normal(0, 0.05)
        rate = turn_gain * self.yaw_rate(t) + self.rng.normal(0, 0.01)
        if not (self.speed(t) or self.yaw_rate(t) or slip) and self.counts_ticks:
            speed = rate = 0.0
        return messages.twist(ns(t), "base_link", speed, rate)

    def compass(self, t, error=0.0):
        """An Imu with nothing but an orientation, as u-blox's drivers send it."""
        yaw = self.yaw(t) + error + self.rng.normal(0, 0.01)
        message = messages.imu(ns(t), "base_link", messages.ZERO, messages.ZERO, facing(yaw))
        message.linear_acceleration_covariance[0] = message.angular_velocity_covariance[0] = -1
        message.orientation_covariance[::4] = 1000, 1000, 0.01**2
        return message

    def velocity(self, t):
        """East and north, in a TwistStamped."""
        message, over_ground = messages.twist(ns(t), "gps", 0, 0), self.path(t, 1)
        linear = message.twist.linear
        linear.x, linear.y = self.rng.normal([over_ground.real, over_ground.imag], 0.05).tolist()
        return message

    def barometer(self, t, error=0.0):
        """Under high pressure, in air of one temperature: not quite the standard atmosphere."""
        altitude = self.datum[2] + self.height(t) + error + self.rng.normal(0, 0.2)
        pressure, header = 103_000 * np.exp(-altitude / 8350), messages.header(ns(t), "base_link")
        return messages.new("sensor_msgs/FluidPressure", header, float(pressure), 0.0)

    def lidar(self, t, since=0.0):
        """Odometry with no twist, in the frame in which the base was at `since`."""
        point = (self.path(t) - self.path(since)) * np.exp(-1j * self.yaw(since))
        place = self.rng.normal([point.real, point.imag, 0], 0.003 * (t != since))
        pose = (*place, *facing(self.yaw(t) - self.yaw(since)))
        return messages.odometry(ns(t), "lidar_odom", "base_link", pose)

    def distances(self, t, anchors=ANCHORS):
        lengths = np.linalg.norm(np.array(list(anchors.values())) - self.place(t), axis=1)
        return dict(zip(anchors, lengths + self.rng.normal(0, 0.1, len(anchors))))

    def uwb(self, t, errors=None, anchors=ANCHORS):
        """A message for each anchor, a millisecond apart."""
        return [
            messages.anchor_range(ns(t + 0.001 * k), name, length + (errors or {}).get(name, 0))
            for k, (name, length) in enumerate(self.distances(t, anchors).items())
        ]

    def tdoa(self, t):
        lengths = self.distances(t)
        return [messages.anchor_range(ns(t), n, lengths[n] - lengths["A"]) for n in "BCDE"]

    def satellites(self, t, errors=0.0, doppler=False):
        """Nine in two systems, with a drifting clock and the Sagnac term."""
        k = np.arange(9)
        up, around = 0.3 + 0.13 * k, 2.4 * k
        sight = np.column_stack(
            [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
        )
        sky = self.frame.origin + 2.2e7 * sight @ self.frame.axes
        receiver = self.frame.origin + self.place(t) @ self.frame.axes
        sagnac = EARTH_RATE * np.cross(sky, receiver)[:, 2] / LIGHT_SPEED
        lengths = np.linalg.norm(sky - receiver, axis=1) + sagnac + 2e5 + 40 * t + 30 * (k % 2)
        columns = {
            "id": k // 2,
            "system": k % 2,
            "range": lengths + errors + self.rng.normal(0, 2, 9),
        }
        if doppler:  # the satellites' velocities enter the rates, though the sky stands still
            own = np.array([self.path(t, 1).real, self.path(t, 1).imag, 0.0])
            orbit = 600 * sight + 400 * np.cross(sight, [0, 0, 1])
            closing = ((orbit - own) * sight).sum(axis=1)
            columns["rate"] = closing + 40 + self.rng.normal(0, 0.05, 9)
            columns["rate_variance"] = np.full(9, 0.05**2)
            columns |= dict(zip(("vx", "vy", "vz"), (orbit @ self.frame.axes).T))
        return messages.table(ns(t), "earth", {**columns, **dict(zip("xyz", sky.T))})

    def stream(self, name, start, end, make=None, **options):
        """(topic, message, receipt) at the sensor's rate; `make(t)` replaces the honest sensor."""
        events = []
        for t in np.arange(start, end, 1 / RATES[name]):
            made = make(t) if make else getattr(self, name)(t, **options)
            for message in made if isinstance(made, list) else [made]:
                events.append((name, message, ns(t)))
        return events

    def streams(self, names, start, end):
        return [event for name in names for event in self.stream(name, start, end)]


@dataclass
class Route(Robot):
    """Drives at the speed and the yaw rate that two functions of time give, from `origin`."""

    speeds: Callable = lambda t: 1.0
    turns: Callable = lambda t: 0.0
    heights: Callable = lambda t: 0.0  # which the IMU and the velocities do not feel
    duration: float = 70.0

    counts_ticks = True

    def __post_init__(self):
        super().__post_init__()
        self.speed, self.yaw_rate, self.height = self.speeds, self.turns, self.heights
        self.times = times = np.arange(0, self.duration, 0.01)
        speeds, rates = ([f(t) for t in times.tolist()] for f in (self.speeds, self.turns))
        self.yaws = self.heading + cumulative_trapezoid(rates, times, initial=0)
        velocities = speeds * np.exp(1j * self.yaws)
        places = complex(*self.origin) + cumulative_trapezoid(velocities, times, initial=0)
        self.derivatives = places, velocities, np.gradient(velocities, times)

    def path(self, t, order=0):
        return np.interp(t, self.times, self.derivatives[order])

    def yaw(self, t):
        return np.interp(t, self.times, self.yaws)


def ramp(*corners):
    """A function of time through these (time, value) pairs, level before and after them."""
    times, values = np.array(corners, float).T
    return lambda t: float(np.interp(t, times, values))


class Replay:
    """Feeds events in the order of their receipt times."""

    def __init__(self, localizer, events, robot=None):
        self.localizer, self.robot = localizer, robot or Robot()
        events = sorted(events, key=lambda event: event[2])
        outputs, self.history = [], []  # the statuses by name, at each second of receipt
        for event, following in zip(events, [*events[1:], events[-1]]):
            outputs.append(localizer.feed(*event))
            if following[2] // 10**9 != event[2] // 10**9:
                statuses = {status.name: status for status in localizer.health(event[2])}
                self.history.append((1e-9 * (event[2] - START), statuses))
        self.estimates = [output.estimate for output in outputs if output.estimate]
        self.reports = [report for output in outputs for report in output.reports]
        self.notices = " | ".join(str(notice) for output in outputs for notice in output.notices)
        self.status = {status.name: status for status in localizer.health(events[-1][2])}

    def between(self, start, end):
        chosen = [(1e-9 * (e.stamp - START), e) for e in self.estimates]
        chosen = [(t, estimate) for t, estimate in chosen if start <= t < end]
        assert chosen, "no estimate in that time"
        return chosen

    def error(self, start, end=np.inf):
        """The largest horizontal error."""
        return max(
            abs(complex(*e.pose[:2]) - self.robot.path(t)) for t, e in self.between(start, end)
        )

    def rmse(self, start, end=np.inf):
        misses = [complex(*e.pose[:2]) - self.robot.path(t) for t, e in self.between(start, end)]
        return np.sqrt(np.mean(np.abs(misses) ** 2))

    def height_error(self, start):
        return max(abs(e.pose[2] - self.robot.height(t)) for t, e in self.between(start, np.inf))

    def statuses(self, name, start=-np.inf, end=np.inf):
        chosen = [statuses[name] for t, statuses in self.history if start <= t < end]
        assert chosen, "no status in that time"
        return chosen

    def complaints(self, name, start=-np.inf, end=np.inf):
        """Every message of a status that was not OK."""
        found = [s.message for s in self.statuses(name, start, end) if s.level != Level.OK]
        return " | ".join(dict.fromkeys(found))

    def blame(self, name, start=-np.inf, end=np.inf):
        """The highest probability of a fault."""
        return max(s.values.get("fault_probability", 0) for s in self.statuses(name, start, end))

    def learnt(self, sensor, name):
        return self.status[sensor].values[f"learnt/{name}"]

    def yaw_error(self, start):
        return max(
            abs(np.angle(np.exp(1j * (yaw_of(estimate) - self.robot.yaw(t)))))
            for t, estimate in self.between(start, np.inf)
        )

    def channels(self, sensor, start=-np.inf, end=np.inf):
        return [
            channel
            for report in self.reports
            if report.sensor == sensor and start <= 1e-9 * (report.stamp - START) < end
            for channel in report.channels
        ]

    def reasons(self, sensor):
        return " | ".join({str(each.skipped) for each in self.channels(sensor) if each.skipped})


def yaw_of(estimate):
    return Rotation.from_quat(estimate.pose[3:]).as_euler("ZYX")[0]
