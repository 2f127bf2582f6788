"""Where the car is: from fixes while there are any, and by dead reckoning through an outage."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from navd.core.gps.receiver import Fix
from navd.core.matching.ferries import Crossing
from navd.core.matching.matcher import Match, Matcher, Spot
from navd.core.matching.outage import Outage
from navd.core.matching.reckoning import roll
from navd.core.matching.sensors import Sensors
from navd.core.roads.geo import distance_m, turn_angle
from navd.core.roads.roadmap import RoadMap
from navd.protocol import Position, Road
from navd.support.times import iso_time

OPEN_SKY_S = 20.0  # how long dead reckoning lasts outside tunnels, with no speedometer
TUNNEL_S = 900.0
_MOST_RADIUS_M = 2_000.0  # a speedometer carries it on until it is this doubtful
_RADIUS_SIGMAS = 2.45  # hold 95% of errors that are normal along both axes
_UNSTATED_RADIUS_M = 15.0
_DRIFTING_MPS, _DRIFT_M = 3.0, 50.0  # a standing car's fixes move no faster, and no farther
_GRACE_S = 0.5  # how late a fix may be before it is missed
_LATE_FIX_S = 6.0  # a shorter outage may be only a slow receiver
_GYRO_S, _GYRO_MISS = 6.0, 20.0  # how long the gyro is relied on, and up to how many degrees
_SLOWEST_RATE_S = 30.0
_FACING_MPS = 10.0  # fast enough for the matcher to believe a heading


class Car(NamedTuple):
    seconds: float  # on the receiver's time line
    time: float | None
    fix: Fix
    match: Match
    is_estimated: bool = False
    is_remembered: bool = False  # from before the daemon started
    is_reversing: bool = False
    turned: float | None = None  # degrees clockwise since the position before, by the gyro

    @property
    def doubt_m(self) -> float:
        """The radius of an estimate, and 0 for a fix."""
        return _RADIUS_SIGMAS * (self.fix.accuracy or 0.0) if self.is_estimated else 0.0

    @property
    def is_trusted(self) -> bool:
        return not self.is_estimated and not self.match.is_wild

    @property
    def speed(self) -> float:
        return 0.0 if self.match.is_still else self.fix.speed or 0.0


class RouteAhead(NamedTuple):
    segments: Iterable[int]  # that follow the car's
    last_seen: Spot | None = None  # on the route, if the car now seems to be just off it


class Tracker:
    def __init__(self, road_map: RoadMap | None) -> None:
        self._map = road_map
        self.matcher = Matcher(road_map) if road_map else None
        self._crossing = Crossing(road_map) if road_map else None
        self.car: Car | None = None
        self._fixed_at: float | None = None
        self._periods = (1.0, 1.0)  # between the last three fixes
        self._speed = 0.0
        self.sensors = Sensors()
        self._outage: Outage | None = None
        self._open_sky_s = self._unmeasured_s = 0.0
        self._came_by: deque[int] = deque(maxlen=16)

    @property
    def has_had_a_fix(self) -> bool:
        return self._fixed_at is not None

    def follow(self, fix: Fix, seconds: float, time: float | None, ahead: RouteAhead | None) -> Car:
        route = ahead.segments if ahead and not ahead.last_seen else None
        received, fix = fix, self._with_the_speedometer(fix, seconds)
        turned = self.sensors.turned(self.car.seconds, seconds) if self.car else None
        fix = self._with_the_gyro(fix, seconds, turned)
        match = (
            self.matcher.match(fix, seconds, turned is not None)
            if self.matcher
            else Match(None, fix.course)
        )
        if self._crossing:
            match = self._crossing.corrected(fix, match, route)
        if match.is_wild and self._map and self.car and self.car.match.spot:
            metres = self._speed * max(seconds - self.car.seconds, 0)
            match = match._replace(spot=roll(self._map, self.car.match.spot, metres, route)[0])
        if match.is_wild and fix.is_derived:  # the jump is no speed
            fix = fix._replace(speed=self._speed)
        if self._fixed_at is not None:
            self._periods = self._periods[1], min(abs(seconds - self._fixed_at), _SLOWEST_RATE_S)
        if not match.is_wild:
            self.sensors.compare(received, seconds)
        if match.spot and match.spot.segment not in list(self._came_by)[-1:]:
            self._came_by.append(match.spot.segment)
        is_reversing = self._is_reversing(seconds)
        self.car = Car(seconds, time, fix, match, is_reversing=is_reversing, turned=turned)
        self._fixed_at, self._outage, self._open_sky_s, self._unmeasured_s = seconds, None, 0.0, 0.0
        self._speed = self._speed if match.is_wild else self.car.speed
        return self.car

    @property
    def missed_at(self) -> float:
        """When the next fix, or estimate, is due at the latest."""
        if self.car is None:
            return math.inf
        wait = 1.0 if self.car.is_estimated else max(min(self._periods), 1.0) + _GRACE_S
        return self.car.seconds + wait

    def dead_reckon(self, seconds: float, route: RouteAhead | None) -> Car | None:
        """Estimates lie whole seconds after the last fix."""
        if not ((car := self.car) and self._map):
            return None
        elapsed = max(float(math.floor(seconds - car.seconds)), 1.0)
        span = car.seconds, car.seconds + elapsed
        if self._outage is None:
            radius_m = _RADIUS_SIGMAS * car.fix.accuracy if car.fix.accuracy else _UNSTATED_RADIUS_M
            start = car.match, car.fix[:2], self._speed, radius_m, self._came_by
            self._outage = Outage(self._map, *start)
        outage, metres = self._outage, self.sensors.driven_m(*span)
        is_measured = metres is not None
        self._unmeasured_s = 0.0 if is_measured else self._unmeasured_s + elapsed
        is_covered = is_measured or outage.is_in_a_tunnel
        self._open_sky_s = 0.0 if is_covered else self._open_sky_s + elapsed
        is_over = self._open_sky_s > OPEN_SKY_S or self._unmeasured_s > TUNNEL_S
        if outage.radius_m > _MOST_RADIUS_M if is_measured else is_over or outage.spot is None:
            return None
        turned, ahead = self.sensors.turned(*span), route.segments if route else None
        if route and route.last_seen:
            is_due = turned is None and span[1] - (self._fixed_at or 0) > _LATE_FIX_S
            if is_due:
                outage.return_to(route.last_seen, route.segments)
            ahead = None
            metres = 0.0 if is_due else metres
        outage.advance(elapsed, metres, turned, ahead)
        speed = self._speed = (self.sensors.speed(span[1]) or 0.0) if is_measured else outage.speed
        fix = Fix(*outage.place, speed, outage.heading, outage.radius_m / _RADIUS_SIGMAS)
        time = None if car.time is None else car.time + elapsed
        match = Match(outage.spot, outage.heading, not speed, route_margin=outage.route_margin)
        is_reversing = self._is_reversing(span[1])
        self.car = Car(span[1], time, fix, match, is_estimated=True, is_reversing=is_reversing)
        return self.car

    def _is_reversing(self, seconds: float) -> bool:
        return self.sensors.is_reversing and self.sensors.speed(seconds) is not None

    def _with_the_gyro(self, fix: Fix, seconds: float, turned: float | None) -> Fix:
        """The gyro gives the quick changes of the course, and the receiver the slow ones."""
        last = self.car
        if turned is None or fix.course is None or last is None or last.fix.course is None:
            return fix
        # A course that comes from positions is that of a moment ago.
        miss = turn_angle(last.fix.course + turned * (0.5 if fix.is_derived else 1.0), fix.course)
        if last.is_estimated or abs(miss) > _GYRO_MISS + abs(turned) * fix.is_derived:
            return fix
        gain = min((seconds - last.seconds) / _GYRO_S, 1.0)
        gain *= not (fix.is_derived and abs(turned) > _GYRO_MISS)
        return fix._replace(course=(last.fix.course + turned + gain * miss) % 360)

    def _with_the_speedometer(self, fix: Fix, seconds: float) -> Fix:
        """A car that stands keeps its place, and one that reverses the way that it faces."""
        if (speed := self.sensors.speed(seconds)) is None:
            return fix
        if fix.course is not None and self.sensors.is_reversing:
            fix = fix._replace(course=(fix.course + 180) % 360)
        if speed or (fix.speed or 0) > _DRIFTING_MPS:
            return fix._replace(speed=speed) if speed and fix.is_derived else fix
        last = self.car
        if last and not last.is_estimated and last.fix.speed == 0:
            is_drift = distance_m(*last.fix[:2], *fix[:2]) < _DRIFT_M
            fix = fix._replace(lat=last.fix.lat, lon=last.fix.lon) if is_drift else fix
        return fix._replace(speed=0.0, is_derived=False)


def parked_car(road_map: RoadMap, last: Position) -> Car:
    """The car as it was last seen, standing still."""
    match = Matcher(road_map).match(Fix(last.lat, last.lon, _FACING_MPS, last.heading, None), 0.0)
    if last.source == "estimated" and last.road is None:  # as in a garage
        match = match._replace(spot=None)
    sigma_m = last.accuracy and last.accuracy / _RADIUS_SIGMAS
    fix = Fix(last.lat, last.lon, 0.0, last.heading, sigma_m)
    return Car(0.0, None, fix, match._replace(is_still=True), is_estimated=True, is_remembered=True)


def position_of(road_map: RoadMap | None, car: Car, weight_kg: float = 0) -> Position:
    fix, spot, road = car.fix, car.match.spot, None
    if road_map and spot:
        label, limit = (
            road_map.label(spot.segment),
            road_map.speed_limit(spot.segment, car.time, weight_kg),
        )
        road = Road(
            road_map.way_id(spot.segment),
            label.name,
            label.ref,
            round(spot.lat, 7),
            round(spot.lon, 7),
            round(spot.bearing, 1) % 360,
            posted(limit),
            limit == math.inf,
        )
    return Position(
        None if car.time is None else iso_time(car.time),
        round(fix.lat, 8),
        round(fix.lon, 8),
        None if fix.speed is None else round(fix.speed, 3),
        None if car.match.heading is None else round(car.match.heading, 2) % 360,
        None if fix.accuracy is None else round(_RADIUS_SIGMAS * fix.accuracy, 1),
        "estimated" if car.is_estimated else "gps",
        road,
    )


def posted(limit: float | None) -> float | None:
    return None if limit is None or limit == math.inf else round(limit, 3)
