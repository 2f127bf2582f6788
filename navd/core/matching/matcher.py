"""Online map matching: puts each fix on a road as it comes, using no later fix."""

import math
from typing import NamedTuple

import numpy as np

from navd.core.gps.receiver import Fix
from navd.core.matching import lattice
from navd.core.matching.lattice import (
    BEARING,
    COST,
    EAST,
    LAT,
    LON,
    NORTH,
    OFF_ROAD,
    ROUTE_M,
    SEGMENT,
    SHARE,
)
from navd.core.roads.geo import distance_m, moved, turn_angle
from navd.core.roads.roadmap import RoadMap
from navd.support.jit import Array

_LEAST_SIGMA_M, _USUAL_SIGMA_M, _MOST_SIGMA_M = 5.0, 6.0, 30.0
_STOPPED_MPS, _CREEPING_MPS, _MOVING_MPS = 0.3, 0.8, 1.6
_CREEP_M = 12.0  # a standing car's position is held until its fixes have wandered this far
_DRIFT_M = 50.0  # or this far, if the receiver measures no speed at all
_WILD_M = 35.0
_HARDEST_MPS2 = 8.0
_MOST_WILD_S = 4.0  # then it is the earlier fixes that were wrong
_FORGET_S = 60.0
_STEERING_MPS = 5.0  # a slower car's course says little of its road
_FIRST_SPREAD, _LEAST_SPREAD, _SPREAD_MEMORY_S = 5.0, 1.0, 30.0  # degrees
_NO_ROUTE = np.zeros(0, np.bool_)


class Spot(NamedTuple):
    """A point on a segment."""

    segment: int
    share: float
    lat: float
    lon: float
    bearing: float


class Offset(NamedTuple):
    """Metres from a segment to the fix, and the segment's bearing there."""

    segment: int
    east: float
    north: float
    bearing: float


class Match(NamedTuple):
    spot: Spot | None
    heading: float | None
    is_still: bool = False
    is_wild: bool = False
    margin: float = 0.0  # by how much the next road is less likely, in nats
    route_margin: float = 0.0  # likewise, the likeliest point of the route
    driven_m: float | None = None  # along roads since the match before
    from_route: tuple[Offset, ...] = ()  # for each segment of the route that is near


def spot_of(row: list[float]) -> Spot | None:
    if row[SEGMENT] == OFF_ROAD:
        return None
    return Spot(int(row[SEGMENT]), row[SHARE], row[LAT], row[LON], row[BEARING])


class Matcher:
    def __init__(self, road_map: RoadMap, model: lattice.Model | None = None) -> None:
        self._map, self._model = road_map, model or lattice.Model()
        self._room = lattice.new_room()
        self._on_route = _NO_ROUTE
        self.candidates = np.empty((0, lattice.COLUMNS))
        self._best = 0
        self._used: tuple[float, Fix] | None = None  # the last fix that the model took
        self._believed: tuple[float, Fix] | None = None  # the last that was not wild
        self._was_wild = False
        self._course_spread = _FIRST_SPREAD
        self._match = Match(None, None)

    def expect(self, route: Array | None) -> None:
        """Make a route's segments a little likelier than others."""
        self._on_route = _NO_ROUTE
        if route is not None:
            self._on_route = np.zeros(self._map.segments, np.bool_)
            self._on_route[route] = True

    def match(self, fix: Fix, seconds: float, has_gyro: bool = False) -> Match:
        if self._believed and not 0 <= seconds - self._believed[0] < _FORGET_S:
            self._used = self._believed = None
        if self._is_wild(fix, seconds):
            self._was_wild = True
            return self._match._replace(is_wild=True, driven_m=None)
        if self._was_wild and fix.is_derived and self._believed:  # derived from the wild one
            fix = fix._replace(speed=self._believed[1].speed, course=self._believed[1].course)
        self._believed, self._was_wild = (seconds, fix), False
        is_still = self._is_still(fix)
        if is_still and self._used and distance_m(*self._used[1][:2], *fix[:2]) < _held_m(fix):
            self._match = self._match._replace(is_still=True, driven_m=0.0)
        else:
            is_fine = has_gyro or (not fix.is_derived and (fix.speed or 0) > _STEERING_MPS)
            self._match = self._step(fix, seconds, is_still, is_fine)
        return self._match

    def _is_still(self, fix: Fix) -> bool:
        slowest = _MOVING_MPS if self._match.is_still else _CREEPING_MPS
        return fix.speed is not None and fix.speed < slowest

    def _is_wild(self, fix: Fix, seconds: float) -> bool:
        if self._believed is None:
            return False
        then, last = self._believed
        elapsed = seconds - then
        if elapsed > _MOST_WILD_S or last.speed is None:
            return False
        ahead_m, lat, lon = last.speed * elapsed, last.lat, last.lon
        if last.course is not None:
            course = math.radians(last.course)
            lat, lon = moved(lat, lon, ahead_m * math.sin(course), ahead_m * math.cos(course))
            ahead_m *= 0.5 if last.is_derived else 0.2
        swerve_m = _HARDEST_MPS2 / 2 * min(elapsed, 1.0) * elapsed
        return distance_m(lat, lon, fix.lat, fix.lon) > _WILD_M + ahead_m + swerve_m

    def _learn_spread(self, degrees: float, elapsed: float) -> None:
        """From the mean size of the misses, with each corner counted as a small one."""
        spread, gain = self._course_spread, min(elapsed, 1.0) / _SPREAD_MEMORY_S
        spread += gain * (math.sqrt(math.pi / 2) * min(degrees, 3 * spread) - spread)
        self._course_spread = max(spread, _LEAST_SPREAD)

    def _step(self, fix: Fix, seconds: float, is_still: bool, is_fine: bool) -> Match:
        """`is_fine` says that the course was measured, and not worked out from positions."""
        then, last = self._used or (seconds - 1, fix)
        course = None if is_still else fix.course
        seen = lattice.Observation(
            fix.lat,
            fix.lon,
            min(max(fix.accuracy or _USUAL_SIGMA_M, _LEAST_SIGMA_M), _MOST_SIGMA_M),
            -1.0 if course is None else float(course),
            fix.speed or 0.0,
            max(seconds - then, 0.05),
            distance_m(last.lat, last.lon, fix.lat, fix.lon),
            self._course_spread * is_fine,
        )
        before = self.candidates if self._used else self.candidates[:0]
        now = np.empty((lattice.MOST_CANDIDATES, lattice.COLUMNS))
        graph, turns, boxes = self._map.graph, self._map.turns, self._map.boxes
        count, best = lattice.advance(
            graph, turns, boxes, self._model, self._room, self._on_route, seen, before, now
        )
        followed = now[best, lattice.PARENT] == self._best and now[best, ROUTE_M] >= 0
        self.candidates, self._best, self._used = now[:count], best, (seconds, fix)

        rows = self.candidates.tolist()
        spot = spot_of(rows[best])
        if spot and course is not None and seen.course_spread:
            self._learn_spread(abs(turn_angle(course, spot.bearing)), seen.elapsed_s)
        margin = route_margin = math.inf
        from_route = []
        for row in rows:
            # The next road along meets this one at its end, and is no rival.
            if row[SEGMENT] != rows[best][SEGMENT] and (row[SEGMENT] < 0 or 0 < row[SHARE] < 1):
                margin = min(margin, row[COST])
            if len(self._on_route) and row[SEGMENT] >= 0 and self._on_route[int(row[SEGMENT])]:
                route_margin = min(route_margin, row[COST])
                from_route.append(Offset(int(row[SEGMENT]), row[EAST], row[NORTH], row[BEARING]))
        heading = self._match.heading if course is None else course
        driven_m = rows[best][ROUTE_M] if followed and spot else None
        return Match(
            spot, heading, is_still, False, margin, route_margin, driven_m, tuple(from_route)
        )


def _held_m(fix: Fix) -> float:
    is_stopped = not fix.is_derived and (fix.speed or 0) < _STOPPED_MPS
    return _DRIFT_M if is_stopped else _CREEP_M
