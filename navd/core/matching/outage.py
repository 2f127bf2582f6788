"""Dead reckoning through one outage of the receiver, with a radius that holds the truth.

With no sensors the car goes on at its last speed. A speedometer gives the distance, and a gyro the
branch. The radius grows with whatever is left to guess.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterable

from navd.core.matching.matcher import Match, Spot
from navd.core.matching.reckoning import roll, spot_at
from navd.core.matching.steering import Guess, Steering, ahead_of
from navd.core.matching.ways_on import likeliest_way
from navd.core.roads.geo import distance_m
from navd.core.roads.model import TUNNEL, road_of
from navd.core.roads.roadmap import RoadMap

_SLOWEST_IN_TUNNEL = 0.5  # of the road's speed: a car that entered slowly has sped up
# How the radius grows. These hold the truth 95% of the time on real drives.
_ODOMETER_SHARE, _ODOMETER_ROOT_M = 0.02, 2.5  # of the distance, and of its square root
_SURPRISE_MPS2 = 1.2  # how fast a speed that nothing measures may part from the last one
_ASTRAY_FACTOR = 2.0  # two cars on different branches part at up to twice their speed
_ASTRAY_CHANCE = 0.05  # of another branch, past which the radius must hold that one too
_OFF_ROAD_SHARE = 0.15
_CLEAR_CHANCE = 0.5  # the estimate waits at a junction where no way is this likely
_ROUTE_SEGMENTS = 60


class Outage:
    def __init__(
        self,
        road_map: RoadMap,
        match: Match,
        place: tuple[float, float],
        speed: float,
        radius_m: float,
        came_by: Iterable[int],
    ) -> None:
        """It begins at the last fix. `came_by` is the segments that led there."""
        self._map, self.spot, self.heading = road_map, match.spot, match.heading
        self.place = match.spot[2:4] if match.spot else place
        self.speed, self._first_m = speed, radius_m
        self._came_by = deque(came_by, maxlen=_ROUTE_SEGMENTS)
        self._measured_m = self._guessed_m = self._astray_m = self._unmeasured_s = 0.0
        self._chance = 1.0  # that the car has taken every branch that the estimate has
        self._steering: Steering | None = None
        self._route: set[int] = set()
        self.route_margin = 0.0  # by how much the gyro makes the route less likely, in nats

    @property
    def radius_m(self) -> float:
        driven_m = self._measured_m
        along_m = _ODOMETER_SHARE * driven_m + _ODOMETER_ROOT_M * math.sqrt(driven_m)
        radius_m = math.hypot(self._first_m, along_m, self._guessed_m, self._astray_m)
        return max(radius_m, self._steering.spread_m if self._steering else 0.0)

    @property
    def is_in_a_tunnel(self) -> bool:
        return bool(self.spot and self._map.graph.flags[road_of(self.spot.segment)] & TUNNEL)

    def advance(
        self,
        elapsed: float,
        metres: float | None,
        turned: float | None,
        route: Iterable[int] | None,
    ) -> None:
        """`metres` and `turned` are the sensors', and `route` the segments after the car's."""
        if metres is None:
            metres, turned = self._unmeasured(elapsed), None
        else:
            self.speed, self._unmeasured_s = abs(metres) / elapsed, 0.0
            self._measured_m += abs(metres)
        if metres > 0 and turned is not None and self.heading is not None:
            self._steer(metres, turned, route)
        elif metres and (spot := self.spot):
            self.spot = self._ahead(spot, metres, route) if metres > 0 else self._back(spot, metres)
            self.place, self.heading, self._steering = self.spot[2:4], self.spot.bearing, None
        elif metres:
            self._steering = None
            self._off_the_roads(metres, turned)

    def return_to(self, spot: Spot, route: Iterable[int]) -> None:
        """The last fix seemed off the route, but not surely so. Most such cars are still on it."""
        behind_m = distance_m(*spot[2:4], *self.place)
        self.spot = roll(self._map, spot, behind_m, route)[0]
        self._astray_m = distance_m(*self.spot[2:4], *self.place)
        self.place, self._chance = self.spot[2:4], _CLEAR_CHANCE

    def _unmeasured(self, elapsed: float) -> float:
        usual = self._map.graph.speed.item(self.spot.segment) if self.spot else 0.0
        if self.is_in_a_tunnel and self.speed > 0:
            self.speed = max(self.speed, _SLOWEST_IN_TUNNEL * usual)
        self._unmeasured_s += elapsed
        most_mps = max(self.speed, 1.2 * usual - self.speed)  # it has stopped, or is on its way
        self._guessed_m += elapsed * min(_SURPRISE_MPS2 * self._unmeasured_s, most_mps)
        return self.speed * elapsed

    def _ahead(self, start: Spot, metres: float, route: Iterable[int] | None) -> Spot:
        chances = {}
        if route is None:
            likely = itertools.islice(likeliest_way(self._map, start.segment), _ROUTE_SEGMENTS // 6)
            chances = dict(itertools.takewhile(lambda pair: pair[1] >= _CLEAR_CHANCE, likely))
        spot, passed = roll(self._map, start, metres, chances if route is None else route)
        self._came_by.extend(passed[:-1])
        self._chance *= math.prod(chances.get(segment, 1.0) for segment in passed[1:])
        if self._chance < 1 - _ASTRAY_CHANCE or spot == start:
            self._astray_m += _ASTRAY_FACTOR * metres
        return spot

    def _back(self, start: Spot, metres: float) -> Spot:
        """The way that the car came."""
        length, segment = self._map.graph.length, start.segment
        into_m = start.share * length.item(road_of(segment)) + metres
        while into_m < 0 and self._came_by:
            if (before := self._came_by.pop()) != segment:
                segment, into_m = before, into_m + length.item(road_of(before))
        self._astray_m -= min(into_m, 0.0)
        return spot_at(self._map, segment, max(into_m, 0.0) / length.item(road_of(segment)))

    def _off_the_roads(self, metres: float, turned: float | None) -> None:
        if turned is None or self.heading is None:
            self._astray_m += abs(metres)
        else:
            self.place = ahead_of(self.place, self.heading + turned / 2, metres)
            self.heading = (self.heading + turned) % 360
            self._astray_m += _OFF_ROAD_SHARE * abs(metres)

    def _steer(self, metres: float, turned: float, route: Iterable[int] | None) -> None:
        assert self.heading is not None
        if self._steering is None:
            start = Guess(0.0, self.spot, self.place, self.heading)
            self._steering = Steering(self._map, start, self._first_m)
        if route is None:
            self._route.clear()
        else:
            self._route.update(itertools.islice(route, _ROUTE_SEGMENTS))
            self._route.update([self.spot.segment] if self.spot and not self.route_margin else [])
        best = self._steering.advance(metres, turned, self._route)
        if self.spot and not (best.spot and best.spot.segment == self.spot.segment):
            self._came_by.append(self.spot.segment)
        self.spot, self.place, self.heading = best.spot, best.place, best.heading % 360
        self.route_margin = self._steering.cost_of(self._route) if self._route else 0.0
        self._astray_m += 0.0 if best.spot else _OFF_ROAD_SHARE * metres
