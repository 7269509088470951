"""A simulated robot whose sensors a test can corrupt, and the result of replaying them."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros import Localizer, make_config
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.recordings import messages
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
RATES = {"gnss": 2, "position": 2, "imu": 25, "wheels": 5, "uwb": 4, "tdoa": 4, "satellites": 2}


def ns(seconds):
    return START + round(seconds * 1e9)


def localizer(*names, record=False, **parameters):
    """Parameters take `__` for a dot."""
    groups = {name: {**SENSORS[name], "topic": name} for name in names if name in SENSORS}
    config = make_config({"datum": DATUM, "sensors": list(groups), **groups})
    changes = {name.replace("__", "."): value for name, value in parameters.items()}
    return Localizer(config.updated(changes), record)


@dataclass
class Robot:
    """Drives a figure of eight, 20 m across at about 1 m/s, which is turned by `heading`."""

    seed: int = 0
    heading: float = 0.0
    pace: float = 0.1  # rad/s round the figure
    size: float = 10.0
    origin: tuple = (10.0, 10.0)
    datum: list = field(default_factory=lambda: DATUM)

    def __post_init__(self):
        self.rng, self.frame = np.random.default_rng(self.seed), LocalFrame(self.datum)

    def path(self, t, order=0):
        """A derivative of the position, as a complex number."""
        w, shift = self.pace, order * np.pi / 2
        wave = w**order * np.sin(w * t + shift) + 0.5j * (2 * w) ** order * np.sin(
            2 * w * t + shift
        )
        return self.size * wave * np.exp(1j * self.heading) + (order == 0) * complex(*self.origin)

    def yaw(self, t):
        return np.angle(self.path(t, 1))

    def yaw_rate(self, t):
        return (self.path(t, 2) / self.path(t, 1)).imag if self.pace else 0.0

    def place(self, t, lever=0j):
        point = self.path(t) + lever * np.exp(1j * self.yaw(t))
        return np.array([point.real, point.imag, 0.0])

    def gnss(self, t, error=(0, 0, 0), lever=0j, frame="base_link", sigma=1.0, **fields):
        place = self.place(t, lever) + error + self.rng.normal(0, sigma, 3)
        return messages.fix(ns(t), frame, self.frame.to_geodetic(*place), **fields)

    def position(self, t, error=(0, 0, 0)):
        return messages.point(ns(t), "map", self.place(t) + error + self.rng.normal(0, 0.3, 3))

    def imu(self, t, mount=(0, 0, 0), frame="base_link", orientation=False):
        push, turn = self.path(t, 2) * np.exp(-1j * self.yaw(t)), Rotation.from_euler("xyz", mount)
        force = self.rng.normal([push.real, push.imag, 9.80665], 0.1)
        rate = self.rng.normal([0, 0, self.yaw_rate(t)], 0.005)
        attitude = (Rotation.from_euler("z", self.yaw(t)) * turn).as_quat() if orientation else None
        return messages.imu(ns(t), frame, *turn.inv().apply([force, rate]), attitude)

    def wheels(self, t, slip=0.0):
        speed = abs(self.path(t, 1)) + slip + self.rng.normal(0, 0.05)
        return messages.twist(
            ns(t), "base_link", speed, self.yaw_rate(t) + self.rng.normal(0, 0.01)
        )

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

    def satellites(self, t, errors=0.0):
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


class Replay:
    """Feeds events in the order of their receipt times."""

    def __init__(self, localizer, events, robot=None):
        self.localizer, self.robot = localizer, robot or Robot()
        events = sorted(events, key=lambda event: event[2])
        outputs = [localizer.feed(*event) for event in events]
        self.estimates = [output.estimate for output in outputs if output.estimate]
        self.reports = [report for output in outputs for report in output.reports]
        self.notices = " | ".join(notice for output in outputs for notice in output.notices)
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
        return " | ".join({channel.skipped for channel in self.channels(sensor)})


def yaw_of(estimate):
    return Rotation.from_quat(estimate.pose[3:]).as_euler("ZYX")[0]
