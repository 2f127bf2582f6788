"""Keeps a car that has boarded on its ferry until it lands, since a ship keeps to no line."""

import math
from collections.abc import Iterable

import numpy as np

from navd.core.gps.receiver import Fix
from navd.core.matching.matcher import Match, Spot
from navd.core.roads.geo import distance_m, turn_angle
from navd.core.roads.model import FERRY, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import HIT_COLUMNS, HIT_DISTANCE, hits_among

_BOARDING_M = 250.0  # from a ferry's line, for a car that is on no road and runs along it
_ALONG_DEGREES = 35.0
_FARTHEST_M = 10_000.0  # that a ship strays from its line
_LANDING_M = 120.0  # from either end of the line, a road is believed
_ON_A_ROAD_M, _ASHORE_FIXES = 10.0, 15  # anywhere else, that many fixes must lie that near to one
_OTHER_LINE_M = 100.0  # how much nearer another ferry's line must be


class Crossing:
    def __init__(self, road_map: RoadMap) -> None:
        self._map = road_map
        self._roads = road_map.derived.array(
            "ferries", lambda: np.flatnonzero(road_map.graph.flags & FERRY).astype(np.int32)
        )
        self._aboard: Spot | None = None
        self._fixes_ashore = 0

    def corrected(self, fix: Fix, match: Match, route: Iterable[int] | None) -> Match:
        """`route` is the segments that follow the car's."""
        spot = match.spot
        if spot and self._map.graph.flags[road_of(spot.segment)] & FERRY:
            self._aboard, self._fixes_ashore = spot, 0
            return match
        if match.is_wild or not len(self._roads) or (spot and not self._aboard):
            return match
        at_sea = self._on_a_line(fix, next(iter(route or ()), None))
        if at_sea and spot:
            is_on_road = distance_m(*fix[:2], spot.lat, spot.lon) < _ON_A_ROAD_M
            self._fixes_ashore = (self._fixes_ashore + (not match.is_still)) * is_on_road
            length = self._map.graph.length.item(road_of(at_sea.segment))
            is_in_port = min(at_sea.share, 1 - at_sea.share) * length < _LANDING_M
            at_sea = None if is_in_port or self._fixes_ashore >= _ASHORE_FIXES else at_sea
        self._aboard = at_sea
        return Match(at_sea, match.heading, match.is_still) if at_sea else match

    def _on_a_line(self, fix: Fix, planned: int | None) -> Spot | None:
        graph, aboard = self._map.graph, self._aboard
        hits = np.empty((len(self._roads), HIT_COLUMNS))
        reach_m = _FARTHEST_M if aboard else _BOARDING_M
        count = hits_among(graph, self._map.boxes, self._roads, fix.lat, fix.lon, reach_m, hits)
        best, least = None, math.inf
        for row in hits[:count].tolist():
            road, _, share, lat, lon, bearing = row
            for back in (0, 1):
                segment = 2 * int(road) + back
                spot = Spot(
                    segment, 1 - share if back else share, lat, lon, (bearing + 180 * back) % 360
                )
                angle = (
                    math.inf if fix.course is None else abs(turn_angle(fix.course, spot.bearing))
                )
                if aboard:
                    is_same_line = segment in (aboard.segment, planned)
                    misfit = 0.0 if is_same_line else _OTHER_LINE_M * (1 + (angle > 90))
                else:
                    misfit = 0.0 if angle < _ALONG_DEGREES and 0 < share < 1 else math.inf
                if graph.speed[segment] and row[HIT_DISTANCE] + misfit < least:
                    best, least = spot, row[HIT_DISTANCE] + misfit
        return best
