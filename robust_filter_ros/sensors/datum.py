"""Where the map lies on the Earth: as configured; else as learnt, if the site's own sensors define
the map; else east, north and up from the first fixes that agree."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import INFO, WAITING, Finding, declare
from robust_filter_ros.models.geodesy import LocalFrame, to_ecef
from robust_filter_ros.models.locate import GATE, QUORUM
from robust_filter_ros.sensors.tie import Doubt, Sighting, Tie
from robust_filter_ros.support.jit import Array

_TIED = declare(
    "tied",
    "the map is now tied to the Earth",
    "to keep that, set datum to [{latitude:.8f}, {longitude:.8f}, {altitude:.2f}] and datum_yaw to "
    "{yaw:.4f}",
    INFO,
    says_cure=True,
)
_UNTIED = WAITING(reason="the map is not yet tied to the Earth")


class Datum:
    """`frame` is None until the origin is known. It outlives resets, so the map stays put."""

    def __init__(
        self,
        configured: Sequence[float] | None,
        yaw: float | None,
        is_of_a_site: bool,
        max_speed: float,
        notices: Callable[[Finding], None],
    ) -> None:
        self.frame = LocalFrame(configured, yaw or 0.0) if configured else None
        self.doubt: Doubt | None = None  # if it was learnt
        # Gives the estimate of an antenna, from a stamp and its lever arm.
        self.sight: Callable[[int, Array], Sighting | None] = lambda *_: None
        self._yaw, self._tie, self._tell = yaw, Tie(yaw) if is_of_a_site else None, notices
        self._max_speed = max_speed
        self._unlevelled: LocalFrame | None = None  # the frame, if its fixes had no altitude
        self._altitudes: list[float] = []
        self._offers: deque[tuple[int, Array, float]] = deque(maxlen=2 * QUORUM)

    @property
    def is_being_learnt(self) -> bool:
        return self.frame is None and self._tie is not None

    @property
    def yaw(self) -> float:
        """Of the map's x axis, anticlockwise from east. Raises Unusable while it is not known."""
        if self.is_being_learnt and self._yaw is None:
            raise Unusable(_UNTIED, outlier=0.0)
        return self.frame.yaw if self.frame else self._yaw or 0.0

    def offer(self, stamp: int, place: Sequence[float], sigma: float, lever: Array) -> LocalFrame:
        """Takes the latitude, longitude and altitude of an antenna. Raises Unusable unless that
        settles the frame."""
        if self._tie is None:
            return self._agree(stamp, place, sigma)
        seen = self.sight(stamp, lever)
        self.frame = self._tie.add(stamp, place, sigma, seen) if seen else None
        if self.frame is None:
            raise Unusable(_UNTIED, outlier=0.0)
        self.doubt = self._tie.doubt
        origin = dict(zip(("latitude", "longitude", "altitude"), self.frame.datum))
        self._tell(_TIED(**origin, yaw=self.yaw))
        return self.frame

    @property
    def lacks_altitude(self) -> bool:
        return self._unlevelled is not None and self._unlevelled is self.frame

    def level(self, stamp: int, altitude: float, lever: Array) -> None:
        """The first few altitudes say how high the map lies, so that the robot keeps its z."""
        seen = self.sight(stamp, lever)
        self._altitudes.append(altitude - (seen.place[2] if seen else 0.0))
        if self.frame and len(self._altitudes) >= QUORUM:
            origin = (*self.frame.datum[:2], float(statistics.median(self._altitudes)))
            self.frame = LocalFrame(origin, self.frame.yaw)

    def _agree(self, stamp: int, place: Sequence[float], sigma: float) -> LocalFrame:
        """Makes the place the datum if enough earlier ones agree. Its altitude is their median, or
        for now 0 if none has one."""
        latitude, longitude, altitude = place
        point = to_ecef(latitude, longitude, 0.0)
        slack = GATE * math.sqrt(2) * sigma
        altitudes = [
            height
            for then, other, height in self._offers
            if math.dist(point, other) < slack + self._max_speed * 1e-9 * abs(stamp - then)
        ]
        self._offers.append((stamp, point, altitude))
        if len(altitudes) + 1 < QUORUM:
            raise Unusable(WAITING(reason="waiting for fixes that agree on a datum"), outlier=0.0)
        known = sorted(height for height in (*altitudes, altitude) if math.isfinite(height))
        altitude = known[len(known) // 2] if known else 0.0
        self.frame = LocalFrame((latitude, longitude, altitude), self.yaw)
        self._unlevelled = None if known else self.frame
        return self.frame
