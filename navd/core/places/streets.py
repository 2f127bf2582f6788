"""Points on named roads: a house's door, a crossing of two streets, a motorway's junction."""

import functools

import numpy as np

from navd.core.places.vocabulary import joined
from navd.core.roads.geo import METRES_PER_UNIT, UNITS_PER_DEGREE, distance_m
from navd.core.roads.model import (
    FERRY,
    LABEL_NAME,
    LABEL_REF,
    LINK,
    MOTORWAY,
    PRIVATE_BACKWARD,
    PRIVATE_FORWARD,
    TUNNEL,
    road_of,
)
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import HIT_DISTANCE, HIT_LAT, HIT_LON, HIT_ROAD
from navd.support.jit import Array

Point = tuple[float, float]

_DOOR_M, _PUBLIC_ROAD_M = 150.0, 400.0
_ONE_JUNCTION_M = 70.0  # as across a roundabout
_MOST_POINTS = 2000
_PRIVATE = PRIVATE_FORWARD | PRIVATE_BACKWARD


class Streets:
    def __init__(self, road_map: RoadMap) -> None:
        self._map = road_map
        self.points_of = functools.lru_cache(maxsize=64)(self._points_of)

    def door(self, lat: float, lon: float, address: str) -> Point | None:
        """The nearest point of the street that an address names."""
        hits, wanted = self._map.near(lat, lon, _DOOR_M, 48), joined(address).strip("0123456789")
        for hit in hits[np.argsort(hits[:, HIT_DISTANCE])].tolist():
            road = int(hit[HIT_ROAD])
            name = _key(self._map.label(2 * road).name)
            if (
                name
                and name in wanted
                and len(name) > len(wanted) - 4
                and not self._map.graph.flags[road] & (TUNNEL | MOTORWAY)
            ):
                return hit[HIT_LAT], hit[HIT_LON]
        return None

    def public_road(self, lat: float, lon: float) -> Point | None:
        hits = self._map.near(lat, lon, _PUBLIC_ROAD_M, 128)
        flags = self._map.graph.flags[hits[:, HIT_ROAD].astype(int)]
        hits = hits[flags & (_PRIVATE | TUNNEL | MOTORWAY | FERRY) == 0]
        return (
            tuple(hits[hits[:, HIT_DISTANCE].argmin(), HIT_LAT : HIT_LON + 1].tolist())
            if len(hits)
            else None
        )

    def crossings(self, one: int, other: int) -> list[Point]:
        """Where the roads with two texts as their names or numbers meet."""
        ends, others = (self.points_of(text)[0] for text in (one, other))
        if not len(ends) or not len(others) or one == other:
            return []
        scale = METRES_PER_UNIT * np.array([1, np.cos(np.radians(ends[0, 0] / UNITS_PER_DEGREE))])
        low, high = others.min(axis=0) - 20_000, others.max(axis=0) + 20_000
        ends = ends[((low <= ends) & (ends <= high)).all(axis=1)][:_MOST_POINTS]
        apart = (
            np.abs((ends[:, None] - others[:_MOST_POINTS]) * scale)
            .max(axis=2)
            .min(axis=1, initial=np.inf)
        )
        found: list[Point] = []
        for row in np.argsort(apart, kind="stable")[
            : np.count_nonzero(apart <= (0 if (apart == 0).any() else _ONE_JUNCTION_M))
        ]:
            lat, lon = (ends[row] / UNITS_PER_DEGREE).tolist()
            if all(distance_m(lat, lon, *point) > 2 * _ONE_JUNCTION_M for point in found):
                found.append((lat, lon))
        return found

    def exits(self, number: str, road: str) -> list[tuple[Point, str]]:
        """Each ramp with that number off a road of that number or name, or off any for ""."""
        road_map, graph, found = self._map, self._map.graph, []
        for segment, text in road_map.exit_numbers.items():
            if number in map(_key, text.split(";")):
                junction = graph.tail[segment]
                arms = graph.out[graph.first_out[junction] : graph.first_out[junction + 1]].tolist()
                labels = [
                    road_map.label(arm) for arm in arms if graph.flags[road_of(arm)] & LINK == 0
                ]
                names = [
                    name
                    for label in labels
                    for name in (*label.ref.split("; "), label.name)
                    if name
                ]
                if street_name := next((name for name in names if road in ("", _key(name))), None):
                    point = graph.first_point[road_of(segment) + (segment & 1)] - (segment & 1)
                    found.append(
                        (tuple((graph.points[point] / UNITS_PER_DEGREE).tolist()), street_name)
                    )
        return found

    def _points_of(self, text: int) -> tuple[Array, Array]:
        """The ends of its roads, and a point between the ends of each."""
        graph, labels = self._map.graph, self._map.stored.labels
        is_named = (labels[:, LABEL_NAME] == text) | (labels[:, LABEL_REF] == text)
        roads = np.flatnonzero(is_named[self._map.road_label])
        first, beyond = graph.first_point[roads], graph.first_point[roads + 1]
        middle = (first + beyond - 2) // 2
        between = (graph.points[middle].astype(np.int64) + graph.points[middle + 1]) // 2
        return graph.points[np.concatenate((first, beyond - 1))].astype(np.int64), between


_key = functools.lru_cache(maxsize=4096)(joined)
