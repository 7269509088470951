"""The map's origin on the Earth: the configured one, or else the first fixes that agree."""

import math
from collections import deque
from collections.abc import Sequence

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.locate import GATE, QUORUM
from robust_filter_ros.models.geodesy import LocalFrame, to_ecef
from robust_filter_ros.numerics.jit import Array


class Datum:
    """`frame` is None until the origin is known. It outlives resets, so the map stays put."""

    def __init__(self, configured: Sequence[float] | None, max_speed: float) -> None:
        self.frame = LocalFrame(configured) if configured else None
        self._max_speed = max_speed
        self._offers: deque[tuple[int, Array, float]] = deque(maxlen=2 * QUORUM)

    def offer(self, stamp: int, place: Sequence[float], sigma: float) -> LocalFrame:
        """Makes a latitude, longitude and altitude the datum if enough earlier ones agree.
        Its altitude is their median, or 0 if none has one."""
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
            raise Unusable("starting: waiting for fixes that agree on a datum", outlier=0.0)
        known = sorted(height for height in (*altitudes, altitude) if math.isfinite(height))
        self.frame = LocalFrame((latitude, longitude, known[len(known) // 2] if known else 0.0))
        return self.frame
