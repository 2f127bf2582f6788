"""Finds places by name, address or kind.

The word index picks the candidates: places that have most of the query's words, as they are, as
prefixes or with a typo. Each is then judged as a whole against the query, and ranked by that
fit, its importance and its nearness.
"""

import bisect
import functools
import math
import re
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from navd.core.places.addresses import sought_words, split_divisions
from navd.core.places.index import STREET, door_address
from navd.core.places.towns import Towns
from navd.core.places.words import words_of
from navd.core.roads import model
from navd.core.roads.geo import METRES_PER_DEGREE, UNITS_PER_DEGREE, distance_m
from navd.core.roads.roadmap import RoadMap
from navd.protocol import Found
from navd.support.errors import NotFoundError
from navd.support.jit import Array

_MOST_WORDS = 24
_CANDIDATES = 60
_MOST_TOWNS = 40
_PREFIX, _TYPO, _PREFIX_TYPO, _PART, _OF_TOWN = 0.9, 0.8, 0.6, 0.5, 0.9  # worth, where whole is 1
_LEAST_FIT = 0.42
_PER_DOUBLING = 0.012  # what twice the distance costs in fit
_IMPORTANCE = {
    **{"city": 0.09, "town": 0.07, "village": 0.05, "suburb": 0.04, STREET: 0.01},
    **{"aerodrome": 0.06, "station": 0.02, "hospital": 0.02, "helipad": -0.03},
}
_IN_NAMED_TOWN = 0.05  # what a place loses from the middle of that town to its edge
_FOR_A_HOUSE = 0.02
_OTHER_NAME = 0.95  # of the likeness, so that a place's own name comes first
_CHOICES = 5
_LEAST_NAMED = 0.4  # of a query such as "Highbury, England", the share that is the name
_SURE_COVER = 0.78  # every word, give or take a typo
_NEARNESS = re.compile("^(the)?(nearest|closest|nearby)|near(by|me)$|^(附近|最近)的?|^ближаиш..")
_UNCHECKED = 0.1  # what an address loses in fit if the map names none of its divisions
_SHORT_FORMS = {
    **{"st": "street", "rd": "road", "ave": "avenue", "av": "avenida", "dr": "drive", "ln": "lane"},
    **{"blvd": "boulevard", "sq": "square", "ct": "court", "hwy": "highway", "ул": "улица"},
}
_KINDS = {
    kind: names.split(",")
    for kind, names in {
        "fuel": (
            "fuel,petrol,petrolstation,gas,gasstation,diesel,fillingstation,"
            "加油站,加油,азс,заправка"
        ),
        "charging_station": (
            "charging,charger,chargingstation,evcharging,充电站,充电桩,充电,зарядка"
        ),
        "parking": "parking,carpark,parkinglot,停车场,停车,парковка",
        "aerodrome": "airport,airfield,机场,аэропорт",
        "station": "station,railwaystation,trainstation,火车站,вокзал",
        "hospital": "hospital,医院,больница",
        "pharmacy": "pharmacy,chemist,药店,аптека",
        "toilets": "toilets,toilet,restroom,wc,厕所,туалет",
        "restaurant": "restaurant,餐厅,ресторан",
        "supermarket": "supermarket,groceries,超市,супермаркет",
        "hotel": "hotel,酒店,гостиница",
        **{"cafe": "cafe,coffee", "atm": "atm,cashmachine", "car_wash": "carwash"},
    }.items()
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names}


class _Hit(NamedTuple):
    score: float
    place: int
    house: int | None = None
    covered: float = 1.0  # the share of the query that it accounts for


class Gazetteer:
    """Safe to use from several threads."""

    def __init__(self, road_map: RoadMap) -> None:
        self._map, self._places, self._houses = (
            road_map,
            road_map.stored.places,
            road_map.stored.houses,
        )
        self._names = functools.lru_cache(maxsize=8192)(self._plain_names)
        self._plain = functools.lru_cache(maxsize=8192)(self._plain_text)
        self._text = functools.lru_cache(maxsize=512)(road_map.text)

    @functools.cached_property
    def _words(self) -> list[str]:
        return self._map.stored.words.tobytes().decode(errors="replace").split("\n")[:-1]

    def search(self, query: str, near: tuple[float, float] | None, limit: int) -> list[Found]:
        hits = self._hits(self._sought(query), near, limit)
        return [self.describe(hit.place, hit.house, near) for hit in hits]

    def find(self, query: str, near: tuple[float, float] | None) -> Found:
        """The place that is meant. A loose match will do for a list, but not to drive to."""
        words = self._sought(query)
        hits, whole = self._hits(words, near, _CHOICES), "".join(words)
        divisions, _ = split_divisions(words)
        # A house that the map lacks still leaves its street.
        needed = _SURE_COVER * sum(not letter.isdigit() for letter in whole)
        for hit in hits:
            own_name = self._plain(self._places.item(hit.place, model.PLACE_NAME))
            is_named = len(own_name) >= _LEAST_NAMED * len(whole) and own_name in whole
            if (is_named and not divisions) or hit.covered * len(whole) >= needed:
                return self.describe(hit.place, hit.house, near)
        like = hits and f" (the most like it is {self.describe(*hits[0][1:3], None).name!r})"
        raise NotFoundError(
            f"Nothing on the map {self._map.info.name} is called {query!r}{like or ''}; "
            "check the spelling, or give LAT,LON."
        )

    def _sought(self, query: str) -> list[str]:
        return sought_words(query, self._towns.named, self._towns.regions)[:_MOST_WORDS]

    def _hits(self, words: list[str], near: tuple[float, float] | None, limit: int) -> list[_Hit]:
        if not words or not len(self._places):
            return []
        hits = self._around(words, near, limit) + self._in_named_town(words, limit)
        hits += self._in_divisions(words, near, limit)
        best = {(hit.place, hit.house): hit for hit in sorted(hits, key=lambda hit: hit.score)}
        return sorted(best.values(), key=lambda hit: -hit.score)[:limit]

    def _around(self, words: list[str], near: tuple[float, float] | None, limit: int) -> list[_Hit]:
        remoteness, kind = self._remoteness(near), _NEARNESS.sub("", "".join(words))
        return self._by_kind(kind, remoteness, limit) + self._by_name(words, remoteness, limit)

    def towns_within(self, bounds: tuple[float, float, float, float]) -> list[Found]:
        """The biggest first."""
        return [
            self.describe(town, None, None) for town in self._towns.within(bounds)[:_MOST_TOWNS]
        ]

    @functools.cached_property
    def _towns(self) -> Towns:
        return Towns(self._map)

    def describe(self, place: int, house: int | None, near: tuple[float, float] | None) -> Found:
        lat, lon, *texts, _, town = self._places[place].tolist()
        name, kind, address = map(self._map.text, texts)
        if house is not None:
            _, number, _, lat, lon = self._houses[house].tolist()
            name, kind = (
                door_address(name, self._map.text(number), self._map.info.country),
                "address",
            )
            # A long street runs through several.
            town = self._towns.at(lat / UNITS_PER_DEGREE, lon / UNITS_PER_DEGREE)
        town_name = self._map.text(self._places[town, model.PLACE_NAME]) if town >= 0 else ""
        lat, lon = lat / UNITS_PER_DEGREE, lon / UNITS_PER_DEGREE
        return Found(
            name or kind.replace("_", " ").capitalize(),
            lat,
            lon,
            kind,
            ", ".join(filter(None, (address, town_name))),
            round(distance_m(*near, lat, lon)) if near else None,
        )

    def _kind(self, place: int) -> str:
        return self._text(self._places.item(place, model.PLACE_KIND))

    def _in_named_town(self, words: list[str], limit: int) -> list[_Hit]:
        """For a query that starts or ends with a town: the rest of it, searched from there."""
        cuts = [(words[at:], words[:at]) for at in range(1, len(words))]
        for named, rest in [*cuts, *(cut[::-1] for cut in reversed(cuts))]:
            if (town := self._towns.named.get("".join(named))) is not None:
                centre, reach = self.describe(town, None, None), self._towns.reach_m[town]
                near, hits = (centre.lat, centre.lon), []
                for hit in self._around(rest, near, limit):
                    row = (
                        self._places[hit.place, :2]
                        if hit.house is None
                        else self._houses[hit.house, -2:]
                    )
                    part = distance_m(*near, *(row / UNITS_PER_DEGREE).tolist()) / reach
                    if part < 1:
                        hits.append(
                            hit._replace(score=min(hit.score, 1.03) - _IN_NAMED_TOWN * part)
                        )
                return hits
        return []

    def _in_divisions(
        self, words: list[str], near: tuple[float, float] | None, limit: int
    ) -> list[_Hit]:
        """For a Chinese address: the rest of it, in the narrowest division that the map names."""
        divisions, rest = split_divisions(words)
        if not divisions:
            return []
        for town in (name for whole in reversed(divisions) for name in (whole, whole[:-1])):
            if town in self._towns.named:
                return self._in_named_town([town, *rest], limit)
        share = len("".join(rest)) / len("".join(words))  # it may be another city's street
        return [
            hit._replace(score=hit.score - _UNCHECKED, covered=hit.covered * share)
            for hit in self._around(rest, near, limit)
        ]

    def _plain_text(self, text: int) -> str:
        return "".join(words_of(self._map.text(text)))

    def _plain_names(self, text: int) -> list[str]:
        return ["".join(words_of(name)) for name in self._map.text(text).split(";")]

    def _remoteness(self, near: tuple[float, float] | None) -> Array:
        """What each place's distance takes off its fit."""
        if near is None:
            return np.zeros(len(self._places), np.float32)
        north = self._places[:, model.PLACE_LAT] / UNITS_PER_DEGREE - near[0]
        east = (self._places[:, model.PLACE_LON] / UNITS_PER_DEGREE - near[1]) * math.cos(
            math.radians(near[0])
        )
        return _PER_DOUBLING * np.log2(
            1 + np.sqrt(north * north + east * east) * METRES_PER_DEGREE / 500
        )

    def _places_with(self, first_word: int, beyond_word: int) -> Array:
        first = self._map.stored.word_first_place
        return self._map.stored.word_places[first[first_word] : first[beyond_word]]

    def _number_of(self, word: str) -> int | None:
        at = bisect.bisect_left(self._words, word)
        return at if self._words[at : at + 1] == [word] else None

    def _by_kind(self, query: str, remoteness: Array, limit: int) -> list[_Hit]:
        close = process.extractOne(
            query, list(_KIND_OF), scorer=OSA.distance, score_cutoff=len(query) > 5
        )
        word = self._number_of(words_of(_KIND_OF[close[0]])[0]) if close else None
        if close is None or word is None:
            return []
        places = self._places_with(word, word + 1)
        kinds = self._places[places, model.PLACE_KIND]
        wanted = [
            kind for kind in np.unique(kinds).tolist() if self._map.text(kind) == _KIND_OF[close[0]]
        ]
        places = places[np.isin(kinds, wanted)]
        nearest = places[np.argsort(remoteness[places], kind="stable")[:limit]]
        return [
            _Hit((0.9 if close[1] else 1.2) - remoteness[place], place)
            for place in nearest.tolist()
        ]

    def _worth_by_place(self, word: str) -> Array:
        """How well each place's own words, or its town's, match one word of the query."""
        words, matches = self._words, []
        if len(word) > 4:  # two words may have been run together
            parts = (part for cut in range(2, len(word) - 1) for part in (word[:cut], word[cut:]))
            matches += [(_PART * len(part) / len(word), self._number_of(part)) for part in parts]
        if len(word) > 2 and not word.isdigit():
            typos = process.extract(
                word, words, scorer=OSA.distance, score_cutoff=1 + (len(word) > 5), limit=40
            )
            matches += [(_TYPO if distance == 1 else _PREFIX_TYPO, at) for _, distance, at in typos]
        matches += [
            (1.0, self._number_of(word)),
            (1.0, self._number_of(_SHORT_FORMS.get(word, word))),
        ]
        spans = [(worth, at, at + 1) for worth, at in matches if at is not None]
        spans.append(
            (
                _PREFIX,
                bisect.bisect_left(words, word),
                bisect.bisect_left(words, word + "\U0010ffff"),
            )
        )
        worths = np.zeros(len(self._places) + 1, np.float32)  # the last is for "no town"
        for worth, first, beyond in sorted(spans):
            worths[self._places_with(first, beyond)] = worth
        return worths

    def _by_name(self, words: list[str], remoteness: Array, limit: int) -> list[_Hit]:
        own, in_all = np.zeros((2, len(self._places)), np.float32)
        towns = self._places[:, model.PLACE_TOWN]
        for word in words:
            worths = self._worth_by_place(word)
            own += len(word) * worths[:-1]
            in_all += len(word) * np.maximum(worths[:-1], _OF_TOWN * worths[towns])
        cover = np.where(own > 0, in_all, 0) / sum(map(len, words))
        # Of places that have all the words, the one with the shortest name has the fewest others.
        names, first = self._places[:, model.PLACE_NAME], self._map.stored.text_first
        candidates = np.flatnonzero(cover)
        size = first[names[candidates] + 1] - first[names[candidates]]
        promise = (
            cover[candidates]
            - remoteness[candidates]
            - 0.004 * np.abs(size - len(" ".join(words).encode()))
        )
        candidates = candidates[np.argsort(-promise, kind="stable")[: _CANDIDATES + limit]]

        whole = "".join(_SHORT_FORMS.get(word, word) for word in words)
        numbers = self._house_numbers(words)
        hits = []
        for place, covered in zip(candidates.tolist(), cover[candidates].tolist(), strict=True):
            kind = self._kind(place)
            bonus = _IMPORTANCE.get(kind, 0.0) - remoteness.item(place)
            found = [max(self._hit(query, place, covered) for query in {whole, "".join(words)})]
            if kind == STREET and numbers:
                found += self._house_hits(place, covered * len(whole), numbers)
            hits += [
                hit._replace(score=hit.score + bonus) for hit in found if hit.score >= _LEAST_FIT
            ]
        return hits

    def _hit(self, query: str, place: int, covered: float) -> _Hit:
        """Its score is the fit alone."""
        _, _, name, kind, _, others, town = self._places[place].tolist()
        forms = [self._plain(name)]
        if place in self._towns.short_names:
            forms.append(self._towns.short_names[place])
        if self._text(kind) != STREET:
            forms.append(forms[0] + self._plain(kind))
        if town >= 0:
            forms.append(forms[0] + self._plain(self._places.item(town, model.PLACE_NAME)))
        likeness = max(OSA.normalized_similarity(query, form) for form in forms)
        for form in self._names(others) if others else ():
            likeness = max(likeness, _OTHER_NAME * OSA.normalized_similarity(query, form))
        if likeness > 0.75 and min(OSA.distance(query, form) for form in forms) <= 1:
            covered = max(covered, likeness, _TYPO)  # the typo may be in the spaces
        return _Hit(0.6 * min(covered, 1.0) + 0.4 * likeness, place, None, covered)

    def _house_numbers(self, words: list[str]) -> dict[int, str]:
        """Each run of words that might be a house number, with the query that it leaves."""
        numbers = {}
        for start in (at for at, word in enumerate(words) if any(map(str.isdigit, word))):
            for end in range(start + 1, min(start + 4, len(words)) + 1):
                rest = [_SHORT_FORMS.get(word, word) for word in words[:start] + words[end:]]
                if (word := self._number_of("".join(words[start:end]))) is not None and rest:
                    numbers[word] = "".join(rest).removesuffix("号")
        return numbers

    def _house_hits(self, street: int, letters: float, numbers: dict[int, str]) -> list[_Hit]:
        first, beyond = np.searchsorted(self._houses[:, model.HOUSE_STREET], (street, street + 1))
        hits = []
        for house, word in enumerate(self._houses[first:beyond, model.HOUSE_WORD].tolist(), first):
            if (rest := numbers.get(word)) is not None:
                hit = self._hit(rest, street, letters / max(len(rest), 1))
                hits.append(hit._replace(score=hit.score + _FOR_A_HOUSE, house=house))
        return hits
