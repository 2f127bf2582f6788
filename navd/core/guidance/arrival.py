"""Notices that the next stop, or the destination, has been reached."""

import math

import numpy as np

from navd.core.guidance.course import Course
from navd.core.guidance.deviation import Deviation
from navd.core.matching.tracker import Car
from navd.core.roads.geo import distance_m
from navd.core.roads.model import MOTORWAY, Kind, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import HIT_ROAD

_AT_THE_DOOR_M = 15.0
_NEAR_M = 50.0
_GROUNDS_M, _STREET_M = 150.0, 4.0  # the second is half of a street's width
_PARKED_S = 4.0
_LONGEST_RED_S = 150.0
_QUEUE_M = 120.0  # how far from its signals a car may be waiting
_STILL_TO_GO_M = 75.0
_LEFT_BY_M = 25.0
_DETOUR_M = 200.0  # with more route than this still to go, passing close by is only passing
_STRAYED_M = 400.0  # unless the driver left the route this near, and so chose the way


class Arrival:
    """For one stop. It outlasts any number of new routes."""

    def __init__(self, road_map: RoadMap, place: tuple[float, float], is_last: bool) -> None:
        self._map, self._place, self._is_last = road_map, place, is_last
        self._closest_m = math.inf
        self._still_since: float | None = None
        self._has_strayed = False

    def is_reached(self, course: Course, car: Car, deviation: Deviation) -> bool:
        is_measured = car.is_estimated and car.match.is_still and 0 < car.doubt_m <= _NEAR_M
        if not (car.is_trusted or is_measured) or car.is_remembered:
            return False
        left_m = course.leg_ends[course.leg] - course.at_m
        is_at_door = left_m <= max(_AT_THE_DOOR_M, 0.75 * car.speed)
        if deviation.is_on_route and car.match.spot and is_at_door:
            return True
        lon, lat = course.route.legs[course.leg].steps[-1].maneuver.location
        metres = min(distance_m(*car.fix[:2], *place) for place in (self._place, (lat, lon)))
        spot = car.match.spot
        is_near = self.is_on_its_grounds(car) or (
            metres <= _NEAR_M
            and not (spot and self._map.graph.flags[road_of(spot.segment)] & MOTORWAY)
        )

        if not (is_near and car.match.is_still):
            self._still_since = None
        elif self._still_since is None:
            self._still_since = car.seconds
        elif car.seconds - self._still_since >= self._patience_s(course, car, deviation, left_m):
            return True
        self._has_strayed |= deviation.is_astray and metres < _STRAYED_M
        if metres <= _NEAR_M and is_near and (self._has_strayed or left_m < _DETOUR_M):
            self._closest_m = min(self._closest_m, metres)
        has_left = metres > self._closest_m + _LEFT_BY_M and not self.is_on_its_grounds(car)
        return has_left and not self._is_last and (deviation.is_astray or left_m >= _DETOUR_M)

    def is_on_its_grounds(self, car: Car) -> bool:
        """In a car park or yard of a place that lies off the street, with no street in between."""
        graph, spot = self._map.graph, car.match.spot
        metres = distance_m(*car.fix[:2], *self._place)
        if metres > _GROUNDS_M or (spot and graph.kind[road_of(spot.segment)] < Kind.SERVICE):
            return False
        between = np.linspace(self._place, car.fix[:2], int(metres / _STREET_M) + 2).tolist()
        roads = (
            self._map.near(lat, lon, _STREET_M)[:, HIT_ROAD].astype(int) for lat, lon in between
        )
        return all((graph.kind[near] >= Kind.SERVICE).all() for near in roads)

    def _patience_s(self, course: Course, car: Car, deviation: Deviation, left_m: float) -> float:
        """How long a car must stand nearby. One that may be waiting in traffic gets far longer."""
        spot = car.match.spot
        if spot is None:
            return _PARKED_S
        if deviation.is_astray or spot.segment not in course.segments:
            to_end_m = (1 - spot.share) * self._map.graph.length[road_of(spot.segment)]
            is_waiting = bool(self._map.stored.delay[spot.segment] and to_end_m < _QUEUE_M)
        else:
            is_waiting = left_m > _STILL_TO_GO_M or course.has_signals_within(_QUEUE_M)
        return _LONGEST_RED_S if is_waiting else _PARKED_S
