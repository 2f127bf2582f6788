"""House numbers as they are mapped and typed, and where on its street each one lies."""

import bisect
import functools
import re
from collections import defaultdict
from typing import NamedTuple

from anyascii import anyascii

from navd.core.places.query import Word, words_in
from navd.core.places.vocabulary import vocabulary
from navd.core.roads.geo import UNITS_PER_DEGREE, distance_m
from navd.core.roads.model import HOUSE_IS_INTERPOLATED, HOUSE_STREET
from navd.core.roads.roadmap import RoadMap

_WIDEST_RANGE = 60  # of a mapped number such as 10-12, and between two neighbours
_FARTHEST_NEIGHBOURS_M = 600.0
_LEADING = re.compile(r"\d{1,6}")
_RANGE = re.compile(r"(\d{1,6})[a-z]?-(\d{1,6})[a-z]?")
_BLOCK_NUMBERED = ("JP", "KR")  # where 3-5 is one house, and not the houses from 3 to 5
_SUFFIXES = ("bis", "ter")


class House(NamedTuple):
    lat: float
    lon: float
    number: str  # as it is to be shown
    row: int  # of the map's houses; or of the nearer neighbour
    fit: str  # `same`, a `unit`, `interpolated` by the map, `between` its neighbours, or `alike`


def number_at(words: list[Word], free: set[int], start: int) -> tuple[str, range]:
    """The number that starts at a word, as a key such as `7k2`, and the words that it takes."""
    buildings, key, at = vocabulary().buildings, words[start].text, start + 1
    while at in free:
        word, has_digits_next = words[at], at + 1 in free and words[at + 1].text[0].isdigit()
        letters = word.text.rstrip("0123456789")
        if letters in buildings and (letters != word.text or has_digits_next):
            key += min(buildings[letters]) + word.text[len(letters) :]
        elif word.text[0].isdigit() and (word.after or words[at - 1].text in buildings):
            key += word.after + word.text
        elif word.text == "to" and has_digits_next:
            key, at = f"{key}-{words[at + 1].text}", at + 1
        elif word.part == words[start].part and (
            word.text in _SUFFIXES
            or (
                len(word.text) <= 1 + (letters == word.text and word.text[0] in buildings)
                and word.text.isalpha()
                and word.text < "\u3000"
            )
        ):
            key += word.text
        else:
            break
        at += 1
    key = re.sub(r"(?<=[\d\w])(?:стр|[cс])(?=\d)", "s", key)
    return anyascii(key).lower(), range(start, at)


class Houses:
    def __init__(self, road_map: RoadMap) -> None:
        self._map, self._houses = road_map, road_map.stored.houses
        self._has_ranges = road_map.info.country not in _BLOCK_NUMBERED
        self._by_key = functools.lru_cache(maxsize=256)(self._read_street)
        self._keys = functools.lru_cache(maxsize=4096)(self._read_number)

    def rows_on(self, street: int) -> range:
        streets = self._houses[:, HOUSE_STREET]  # numpy's own search would copy this column
        return range(bisect.bisect_left(streets, street), bisect.bisect_right(streets, street))

    def numbered(self, street: int, key: str) -> list[House]:
        """All that could be meant, since a long street may use a number once in each town."""
        by_key, leading = self._by_key(street), _LEADING.match(key)
        found = [self._house(row, fit) for row, fit in by_key.get(key, ())]
        if leading and not found:
            fit = "same" if self._has_ranges and _RANGE.fullmatch(key) else "alike"
            found = [self._house(row, fit) for row, _ in by_key.get(leading[0], ())]
        is_plain = self._has_ranges or key.isdecimal()
        return found + (
            self._between(by_key, int(leading[0])) if is_plain and leading and not found else []
        )

    def _house(self, row: int, fit: str) -> House:
        _, number, _, lat, lon = self._houses[row].tolist()
        details = self._map.stored.house_details
        if fit == "same" and len(details) and details[row, HOUSE_IS_INTERPOLATED]:
            fit = "interpolated"
        return House(
            lat / UNITS_PER_DEGREE, lon / UNITS_PER_DEGREE, self._map.text(number), row, fit
        )

    def _between(self, by_key: dict[str, list[tuple[int, str]]], number: int) -> list[House]:
        """From the nearest numbers on the same side of the street."""
        sides = (range(number + step, number + step * _WIDEST_RANGE // 2, step) for step in (-2, 2))
        low, high = (next((n for n in side if str(n) in by_key), None) for side in sides)
        if low is None or high is None:
            return []
        part, found = (number - low) / (high - low), []
        for one in (self._house(*row) for row in by_key[str(low)][:4]):
            for other in (self._house(*row) for row in by_key[str(high)][:4]):
                if distance_m(*one[:2], *other[:2]) < _FARTHEST_NEIGHBOURS_M:
                    lat, lon = (a + part * (b - a) for a, b in zip(one[:2], other[:2], strict=True))
                    found.append(House(lat, lon, str(number), one.row, "between"))
        return found

    def _read_street(self, street: int) -> dict[str, list[tuple[int, str]]]:
        by_key, rows = defaultdict(list), self.rows_on(street)
        for row, text in enumerate(self._houses[rows.start : rows.stop, 1].tolist(), rows.start):
            for key, fit in self._keys(text):
                by_key[key].append((row, fit))
        return by_key

    def _read_number(self, text: int) -> list[tuple[str, str]]:
        """Each key that a mapped number answers to."""
        number = self._map.text(text)
        if number.isdecimal():
            return [(number, "same")]
        words, keys = words_in(number), {}
        free = set(range(len(words)))
        for start in (at for at, word in enumerate(words) if word.text[0].isdigit()):
            if start in free:
                key, taken = number_at(words, free, start)
                free -= set(taken)
                keys[key] = (
                    "unit" if start and words[start - 1].text in vocabulary().units else "same"
                )
                if self._has_ranges and (ends := _RANGE.fullmatch(key)):
                    low, high = int(ends[1]), int(ends[2])
                    inside = range(low, high + 1, 1 + ((high - low) % 2 == 0))
                    keys |= dict.fromkeys(
                        (*map(str, inside[:_WIDEST_RANGE]), *key.split("-")), "same"
                    )
                elif leading := _LEADING.match(key):
                    keys.setdefault(leading[0], "alike")
        return list(keys.items())
