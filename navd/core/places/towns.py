"""A map's settlements and regions: by name, by position and by area."""

import functools
import math
from collections import defaultdict

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from navd.core.places.index import POSTCODE, STREET, TOWN_REACH
from navd.core.places.query import words_in
from navd.core.places.vocabulary import is_latin, joined, sound_of, vocabulary
from navd.core.roads.geo import METRES_PER_DEGREE, UNITS_PER_DEGREE, distance_m
from navd.core.roads.model import PLACE_KIND, PLACE_LON, PLACE_NAME, PLACE_OTHERS
from navd.core.roads.roadmap import RoadMap

INSIDE, NEARBY, OUTSIDE = 2, 1, 0
_LONGEST_ARTICLE = 3  # letters, as in Tas-Sliema and El Paso
_NO_KIND = {STREET, POSTCODE, "building", "house", "residential", *TOWN_REACH}
_BY_SOUND = "~"  # starts the key of a name in another script
_DIVISIONS = "市区县省"  # which may be left off a Chinese name


@functools.lru_cache(maxsize=256)
def keys_of(names: str) -> set[str]:
    """Each way to type any of some names, as its words run together."""
    keys = set()
    for name in filter(None, names.replace(" / ", ";").split(";")):
        if words := words_in(name):
            rest = "".join(word.text for word in words[1:])
            keys |= {form + rest for form in (words[0].text, *words[0].forms)}
            keys |= (
                {rest} if 1 < len(words[0].text) <= _LONGEST_ARTICLE and len(rest) > 3 else set()
            )
    keys |= {key[:-1] for key in keys if key[-1] in _DIVISIONS and len(key) > 2}
    return keys | {_BY_SOUND + sound_of(key) for key in keys if not is_latin(key)}


class Towns:
    """A town is known by its row of the map's places."""

    def __init__(self, road_map: RoadMap) -> None:
        self._map, stored = road_map, road_map.stored
        self.at = functools.lru_cache(maxsize=256)(self._at)
        kinds = stored.places[:, PLACE_KIND]
        numbers = {road_map.text(kind): kind for kind in np.unique(kinds).tolist()}
        self.kind_texts = numbers
        self.kinds_by_word = {joined(kind): kind for kind in numbers if kind not in _NO_KIND}
        self.reach_m = {
            town: reach
            for kind, reach in TOWN_REACH.items()  # the biggest first
            for town in np.flatnonzero(kinds == numbers.get(kind, -1)).tolist()
        }
        self._rows, self._reaches = (
            np.array(list(self.reach_m), int),
            np.array(list(self.reach_m.values())),
        )
        self._degrees = stored.places[self._rows, : PLACE_LON + 1] / UNITS_PER_DEGREE
        self.named: defaultdict[str, list[int]] = defaultdict(list)
        for town in self.reach_m:
            names = (road_map.text(stored.places[town, at]) for at in (PLACE_NAME, PLACE_OTHERS))
            for key in keys_of(";".join(names)):
                self.named[key].append(town)
        self._names = list(self.named)
        self._borders: defaultdict[str, list[int]] = defaultdict(list)
        for border, text in enumerate(stored.border_names.tolist()):
            for key in keys_of(road_map.text(text)):
                self._borders[key].append(border)
        self._regions = {
            key for text in stored.regions.tolist() for key in keys_of(road_map.text(text))
        }
        codes = {locale.country for locale in road_map.locales}
        self._countries = {
            name: code for name, code in vocabulary().countries.items() if code in codes
        }
        self._regions.update(self._countries)
        for state in (pair for code in codes for pair in vocabulary().states.get(code or "", ())):
            self._regions.update(state[1:] if state[0] in self._regions else ())
        self._regions = {
            key
            for key in self._regions
            if len(key) > 2 or not key.isascii() or key in self._countries
        }
        posted = np.unique(stored.house_details[:, 0]).tolist()
        self._posted = {key for text in posted for key in keys_of(road_map.text(text))}

    def known_as(self, text: str) -> str | None:
        """The key of a town or region, from some typed words that are run together."""
        tables = self.named, self._borders, self._regions, self._posted
        keys = (text, text.rstrip(_DIVISIONS), _BY_SOUND + sound_of(text)) if len(text) > 1 else ()
        return next((key for key in keys if any(key in table for table in tables)), None)

    def nearly_known_as(self, text: str) -> str | None:
        if len(text) < 5:
            return None
        close = process.extractOne(text, self._names, scorer=OSA.distance, score_cutoff=1)
        return close[0] if close else None

    def is_region(self, key: str) -> bool:
        return key in self._regions and key not in self.named and key not in self._posted

    def holds(self, key: str, lat: float, lon: float, posted_town: str = "") -> int:
        """`posted_town` is the town of the place's postal address."""
        borders = self._borders.get(key, ())
        if key in keys_of(posted_town) or any(
            self._is_within(border, lat, lon) for border in borders
        ):
            return INSIDE
        towns = self.named.get(key, ())
        if key in self._countries and not (towns or borders):
            locale = self._map.locales[self._map.locale_near((lat, lon))]
            return INSIDE if locale.country == self._countries[key] else OUTSIDE
        if not towns:
            return (
                INSIDE
                if key in self._regions and not borders
                else NEARBY * (key in self._posted and not posted_town and not borders)
            )
        apart = min(
            distance_m(lat, lon, *self.place_of(town)) / self.reach_m[town] for town in towns
        )
        if not borders and (
            self.at(lat, lon) in towns or (apart < 1 and self._is_in_part_of(towns, lat, lon))
        ):
            return (
                NEARBY
                if joined(posted_town) in self.named and self._is_another_town(posted_town, towns)
                else INSIDE
            )
        is_near = apart < (0.4 if borders else 1) or self.at(lat, lon) in towns
        return NEARBY if is_near else OUTSIDE

    def place_of(self, town: int) -> tuple[float, float]:
        lat, lon = self._map.stored.places[town, : PLACE_LON + 1].tolist()
        return lat / UNITS_PER_DEGREE, lon / UNITS_PER_DEGREE

    def within(self, bounds: tuple[float, float, float, float]) -> list[int]:
        is_inside = ((bounds[:2] <= self._degrees) & (self._degrees < bounds[2:])).all(axis=1)
        return self._rows[is_inside].tolist()

    def _at(self, lat: float, lon: float) -> int:
        """The nearest for its size, or -1."""
        north, east = (self._degrees - (lat, lon)).T
        remoteness = (
            np.hypot(north, east * math.cos(math.radians(lat))) * METRES_PER_DEGREE / self._reaches
        )
        return self._rows.item(remoteness.argmin()) if remoteness.min(initial=2) < 2 else -1

    def _is_in_part_of(self, towns: list[int], lat: float, lon: float) -> bool:
        """Whether the nearest settlement is of another size, so that one may lie in the other."""
        return self.reach_m.get(self.at(lat, lon)) not in [self.reach_m[town] for town in towns]

    def _is_another_town(self, name: str, towns: list[int]) -> bool:
        return self.reach_m[self.named[joined(name)][0]] <= self.reach_m[towns[0]]

    def _is_within(self, border: int, lat: float, lon: float) -> bool:
        """By the number of its edges that lie to the east."""
        first, beyond = self._map.stored.border_first[border : border + 2]
        edges, y = self._map.stored.border_edges[first:beyond], lat * UNITS_PER_DEGREE
        y0, x0, y1, x1 = edges[(edges[:, 0] > y) != (edges[:, 2] > y)].T.astype(np.float64)
        return bool(
            np.count_nonzero(x0 + (y - y0) / (y1 - y0) * (x1 - x0) > lon * UNITS_PER_DEGREE) % 2
        )
