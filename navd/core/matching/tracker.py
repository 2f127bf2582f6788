"""Where the car is: from fixes while there are any, and by dead reckoning through an outage."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from navd.core.gps.receiver import Fix
from navd.core.matching.ferries import Crossing
from navd.core.matching.matcher import Match, Matcher
from navd.core.matching.reckoning import roll
from navd.core.roads.model import TUNNEL, road_of
from navd.core.roads.roadmap import RoadMap
from navd.protocol import Position, Road
from navd.support.times import iso_time

OPEN_SKY_S = 20.0  # how long dead reckoning lasts outside tunnels
TUNNEL_S = 900.0
_GRACE_S = 0.5  # how late a fix may be before it is missed
_SLOWEST_RATE_S = 30.0
_FACING_MPS = 10.0  # fast enough for the matcher to believe a heading
_SLOWEST_IN_TUNNEL = 0.5  # of the road's speed: a car that entered slowly has sped up


class Car(NamedTuple):
    seconds: float  # on the receiver's time line
    time: float | None
    fix: Fix
    match: Match
    is_estimated: bool = False
    is_remembered: bool = False  # from before the daemon started

    @property
    def is_trusted(self) -> bool:
        return not self.is_estimated and not self.match.is_wild

    @property
    def speed(self) -> float:
        return 0.0 if self.match.is_still else self.fix.speed or 0.0


class Tracker:
    def __init__(self, road_map: RoadMap | None) -> None:
        self._map = road_map
        self.matcher = Matcher(road_map) if road_map else None
        self._crossing = Crossing(road_map) if road_map else None
        self.car: Car | None = None
        self._fixed_at: float | None = None
        self._periods = (1.0, 1.0)  # between the last three fixes
        self._speed = 0.0
        self._open_sky_s = 0.0

    def follow(
        self, fix: Fix, seconds: float, time: float | None, route: Iterable[int] | None
    ) -> Car:
        """`route` is the segments that follow the car's, if it is on a route."""
        match = self.matcher.match(fix, seconds) if self.matcher else Match(None, fix.course)
        if self._crossing:
            match = self._crossing.corrected(fix, match, route)
        if match.is_wild and self._map and self.car and self.car.match.spot:
            metres = self._speed * max(seconds - self.car.seconds, 0)
            match = match._replace(spot=roll(self._map, self.car.match.spot, metres, route)[0])
        if match.is_wild and fix.is_derived:  # the jump is no speed
            fix = fix._replace(speed=self._speed)
        if self._fixed_at is not None:
            self._periods = self._periods[1], min(abs(seconds - self._fixed_at), _SLOWEST_RATE_S)
        self.car, self._fixed_at, self._open_sky_s = Car(seconds, time, fix, match), seconds, 0.0
        self._speed = self._speed if match.is_wild else self.car.speed
        return self.car

    @property
    def missed_at(self) -> float:
        """When the next fix, or estimate, is due at the latest."""
        if self.car is None:
            return math.inf
        wait = 1.0 if self.car.is_estimated else max(min(self._periods), 1.0) + _GRACE_S
        return self.car.seconds + wait

    @property
    def can_reckon(self) -> bool:
        if self.car is None or self.car.match.spot is None or self._fixed_at is None:
            return False
        return self._open_sky_s < OPEN_SKY_S and self.car.seconds - self._fixed_at < TUNNEL_S

    def dead_reckon(self, seconds: float, route: Iterable[int] | None) -> Car | None:
        """Estimates lie whole seconds after the last fix."""
        car, road_map = self.car, self._map
        if not (car and road_map and car.match.spot and self.can_reckon):
            return None
        elapsed = float(math.floor(seconds - car.seconds))
        segment = car.match.spot.segment
        if road_map.graph.flags[road_of(segment)] & TUNNEL:
            self._open_sky_s = 0.0
            if self._speed > 0:
                self._speed = max(
                    self._speed, _SLOWEST_IN_TUNNEL * road_map.graph.speed.item(segment)
                )
        elif (spent := self._open_sky_s + elapsed) > OPEN_SKY_S:
            self._open_sky_s = spent
            return None
        else:
            self._open_sky_s = spent
        spot, _ = roll(road_map, car.match.spot, self._speed * elapsed, route)
        heading = spot.bearing if self._speed else car.match.heading
        fix = Fix(spot.lat, spot.lon, self._speed, heading, None)
        time = None if car.time is None else car.time + elapsed
        match = Match(spot, heading, is_still=not self._speed)
        self.car = Car(car.seconds + elapsed, time, fix, match, is_estimated=True)
        return self.car


def parked_car(road_map: RoadMap, last: Position) -> Car:
    """The car as it was last seen, standing still."""
    match = Matcher(road_map).match(Fix(last.lat, last.lon, _FACING_MPS, last.heading, None), 0.0)
    fix = Fix(last.lat, last.lon, 0.0, last.heading, None)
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
        None if fix.accuracy is None else round(fix.accuracy, 1),
        "estimated" if car.is_estimated else "gps",
        road,
    )


def posted(limit: float | None) -> float | None:
    return None if limit is None or limit == math.inf else round(limit, 3)
