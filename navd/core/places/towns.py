"""A map's settlements: by name, by position and by area."""

import math

import numpy as np

from navd.core.places.index import TOWN_REACH
from navd.core.places.words import words_of
from navd.core.roads.geo import METRES_PER_DEGREE, UNITS_PER_DEGREE
from navd.core.roads.model import PLACE_KIND, PLACE_LON, PLACE_NAME, PLACE_OTHERS
from navd.core.roads.roadmap import RoadMap

_LONGEST_ARTICLE = 3  # letters, as in Tas-Sliema and El Paso


class Towns:
    """Each is known by its row of the map's places."""

    def __init__(self, road_map: RoadMap) -> None:
        places = road_map.stored.places
        kinds = places[:, PLACE_KIND]
        numbers = {road_map.text(kind): kind for kind in np.unique(kinds).tolist()}
        self.reach_m = {
            town: reach
            for kind, reach in TOWN_REACH.items()  # the biggest first
            for town in np.flatnonzero(kinds == numbers.get(kind, -1)).tolist()
        }
        self._rows, self._reaches = (
            np.array(list(self.reach_m), int),
            np.array(list(self.reach_m.values())),
        )
        self._degrees = places[self._rows, : PLACE_LON + 1] / UNITS_PER_DEGREE
        self.named: dict[str, int] = {}  # without spaces
        self.short_names: dict[int, str] = {}  # without the article too
        for town in self.reach_m:
            words = words_of(road_map.text(places[town, PLACE_NAME]))
            self.named.setdefault("".join(words), town)
            if len(words) > 1 and 1 < len(words[0]) <= _LONGEST_ARTICLE:
                self.short_names[town] = "".join(words[1:])
                self.named.setdefault(self.short_names[town], town)
        for town in self.reach_m:
            for name in filter(None, road_map.text(places[town, PLACE_OTHERS]).split(";")):
                self.named.setdefault("".join(words_of(name)), town)
        regions = map(road_map.text, road_map.stored.regions.tolist())
        self.regions = {"".join(words_of(name)) for name in regions} - {""}

    def within(self, bounds: tuple[float, float, float, float]) -> list[int]:
        is_inside = ((bounds[:2] <= self._degrees) & (self._degrees < bounds[2:])).all(axis=1)
        return self._rows[is_inside].tolist()

    def at(self, lat: float, lon: float) -> int:
        """The nearest for its size, or -1."""
        north, east = (self._degrees - (lat, lon)).T
        remoteness = (
            np.hypot(north, east * math.cos(math.radians(lat))) * METRES_PER_DEGREE / self._reaches
        )
        return self._rows.item(remoteness.argmin()) if remoteness.min(initial=2) < 2 else -1
