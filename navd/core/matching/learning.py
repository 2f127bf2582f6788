"""Speeds that the car has measured itself, on roads that it was sure of."""

from typing import NamedTuple

from navd.core.evidence.traversals import PARKED_S
from navd.core.matching.tracker import Car
from navd.core.roads.model import FERRY, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.turns import turn_seconds

_SURE_MARGIN = 1.0  # nats
_LONGEST_GAP_S = 3.0
_LEAST_SHARE = 0.5
_LEAST_MOVING_SHARE = 0.5  # of the time on a segment, however much the map's signals explain


class Traversal(NamedTuple):
    segment: int
    time: float  # when the car entered
    mps: float  # between junctions
    metres: float
    seconds: float  # with the wait at the end, and without the turn there


class Learner:
    def __init__(self, road_map: RoadMap) -> None:
        self._map = road_map
        self._last: Car | None = None
        self._metres = self._seconds = self._still_s = 0.0
        self._is_sure = self._has_moved = False

    def observe(self, car: Car) -> Traversal | None:
        """The road that the car has just left, if it was timed."""
        last, self._last = self._last, car
        spot, before = car.match.spot, last and last.match.spot
        driven_m, elapsed = car.match.driven_m, car.seconds - last.seconds if last else 0.0
        self._still_s = self._still_s + elapsed if car.match.is_still else 0.0
        self._has_moved = not car.match.is_still or (self._has_moved and self._still_s < PARKED_S)
        is_measured = last and last.is_trusted and car.is_trusted and 0 < elapsed <= _LONGEST_GAP_S
        if (
            not (is_measured and spot and before and car.time and self._has_moved)
            or driven_m is None
        ):
            self._begin(0.0, 0.0)
        elif spot.segment == before.segment:
            self._metres, self._seconds = self._metres + driven_m, self._seconds + elapsed
            self._is_sure |= car.match.margin >= _SURE_MARGIN
        else:
            length, pace = self._map.graph.length, elapsed / max(driven_m, 0.1)
            rest_m = min((1 - before.share) * length.item(road_of(before.segment)), driven_m)
            seconds = self._seconds + rest_m * pace
            turn_s = turn_seconds(self._map.turns, before.segment, spot.segment)
            seconds = max(seconds - turn_s, _LEAST_MOVING_SHARE * seconds)
            done = self._finish(before.segment, car.time, self._metres + rest_m, seconds)
            into_m = min(spot.share * length.item(road_of(spot.segment)), driven_m)
            self._begin(into_m, into_m * pace)
            return done
        return None

    def _begin(self, metres: float, seconds: float) -> None:
        self._metres, self._seconds, self._is_sure = metres, seconds, False

    def _finish(self, segment: int, time: float, metres: float, seconds: float) -> Traversal | None:
        graph = self._map.graph
        is_whole = metres >= _LEAST_SHARE * graph.length.item(road_of(segment)) and seconds > 0
        if self._is_sure and is_whole and not graph.flags[road_of(segment)] & FERRY:
            # Routes add the wait at the junction themselves.
            moving_s = max(
                seconds - self._map.turns.wait.item(segment), _LEAST_MOVING_SHARE * seconds
            )
            return Traversal(segment, time - seconds, metres / moving_s, metres, seconds)
        return None
