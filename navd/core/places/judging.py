"""Judges a place against a query by accounting for every word.

The place's name takes the words that spell it. Each other word must be its kind, its street, its
number, a town or region that holds it, or its postcode. Anything less is a *doubt*, which a route
passes on as a warning, or a *fault*, for which it refuses.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from navd.core.places.houses import House, Houses, number_at
from navd.core.places.index import POSTCODE, STREET, TOWN_REACH, door_address
from navd.core.places.names import BY_SOUND, Spelling, short_names, spelling
from navd.core.places.query import Word, runs_of
from navd.core.places.streets import Streets
from navd.core.places.towns import INSIDE, NEARBY, Towns
from navd.core.places.vocabulary import joined, vocabulary
from navd.core.places.word_index import WordIndex
from navd.core.roads.geo import UNITS_PER_DEGREE, distance_m
from navd.core.roads.model import HOUSE_POSTCODE, HOUSE_TOWN, PLACE_KIND, PLACE_NAME, PLACE_OTHERS
from navd.core.roads.roadmap import RoadMap
from navd.protocol import Precision

_LONGEST_PHRASE = 6  # words
_POSTCODE = re.compile(r"\d{4,9}|[a-z]{1,2}\d[a-z\d]?\d[a-z]{2}|\d{4}[a-z]{2}|(?:[a-z]\d){3}")
_DISTRICT = re.compile(r"[a-z]{1,2}\d[a-z\d]?")  # the first half of a British postcode
_POSTCODE_M = 4_000.0  # a place further than this from a postcode's middle is not in it
_CODE_LETTERS = 2  # of a province or state, as in "Milano MI"
_OTHER_NAME = 0.01  # so that a place's own name comes first
_FOR_A_TOWN = 0.025  # so that a name that has the town in it comes first
_DOUBT, _FAULT = 0.12, 0.5  # what each takes off a score
_HOUSE_FITS: dict[str, tuple[Precision, float, str]] = {
    "same": ("house", 0.0, ""),
    "unit": ("house", 0.02, ""),
    "interpolated": ("interpolated", 0.01, ""),
    "alike": ("house", 0.0, "its number is not quite {number}"),
    "between": (
        "interpolated",
        0.02,
        "the map lacks that number, so it is placed between its neighbours",
    ),
}


class Parts(NamedTuple):
    """The parts of a map that search uses."""

    map: RoadMap
    words: WordIndex
    towns: Towns
    houses: Houses
    streets: Streets


@dataclass(slots=True)
class Hit:
    name: str
    kind: str
    lat: float
    lon: float
    precision: Precision
    place: int = -1
    address: str = ""  # its street, or its street and number
    posted_town: str = ""
    postcode: str = ""
    score: float = 1.0
    doubts: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()
    is_spelled: bool = True  # the query has all of its name, with no slip
    is_one_of_a_kind: bool = False  # any of its kind or brand would do
    named: frozenset[int] = frozenset()  # the words that spell its name
    free: set[int] = field(default_factory=set)  # the words that are yet to be accounted for

    def doubt(self, clause: str, cost: float = _DOUBT) -> None:
        self.doubts, self.score = (*self.doubts, clause), self.score - cost

    def fault(self, clause: str, cost: float = _FAULT) -> None:
        self.faults, self.score = (*self.faults, clause), self.score - cost


class Judge:
    """For one query."""

    def __init__(self, parts: Parts, words: list[Word]) -> None:
        self._parts, self.words = parts, words
        self._spellings: dict[str, Spelling | None] = {}
        self._judged: set[int] = set()
        runs = runs_of(list(range(len(words))), words, _LONGEST_PHRASE)
        self.areas = [(key, span) for text, span in runs if (key := self._area_called(text, span))]
        self.kinds = [(kinds, span) for text, span in runs if (kinds := self._kinds_called(text))]
        self.postcodes = [
            (text, span) for text, span in runs if len(span) <= 2 and _POSTCODE.fullmatch(text)
        ]

    def hit_at(self, place: int) -> Hit:
        lat, lon, *texts, _, _ = self._parts.map.stored.places[place].tolist()
        name, kind, address = map(self._parts.map.text, texts)
        precision: Precision = (
            "street" if kind == STREET else "town" if kind in TOWN_REACH else "place"
        )
        return Hit(
            name,
            kind,
            lat / UNITS_PER_DEGREE,
            lon / UNITS_PER_DEGREE,
            precision,
            place,
            address,
            free=set(range(len(self.words))),
        )

    def by_name(self, place: int) -> list[Hit]:
        """Nothing for a place that it has judged before."""
        hit = None if place in self._judged else self.named(place)
        self._judged.add(place)
        return (
            [self.account_for_the_rest(placed) for placed in self._on_its_street(hit)]
            if hit
            else []
        )

    def named(self, place: int) -> Hit | None:
        """With the words taken that are its name, kind and street."""
        hit = self.hit_at(place)
        others = self._parts.map.text(self._parts.map.stored.places[place, PLACE_OTHERS])
        spelled = [
            (spelling, number > 0)
            for number, name in enumerate([hit.name, *others.split(";"), *short_names(hit.name)])
            if name and (spelling := self._spelling(name))
        ]
        if not spelled:
            return None
        best, is_other = max(
            spelled,
            key=lambda pair: (
                len(pair[0].used)
                - pair[0].lost
                - 0.3 * pair[0].omitted
                - 0.01 * (pair[0].untidy + pair[1])
            ),
        )
        hit.free, hit.named = hit.free - best.used, best.used
        hit.is_one_of_a_kind = hit.precision == "place" and hit.kind != POSTCODE
        has_its_kind = self._take_kind(hit)
        hit.score -= _OTHER_NAME * (is_other + best.untidy + 3 * best.omits_type) + 0.2 * best.lost
        if best.least < BY_SOUND:
            hit.doubt("it is not spelled quite as you typed it", 0.08)
        if best.omitted and not has_its_kind:
            hit.doubt("you typed only a part of its name", 0.04 + 0.02 * best.omitted)
        if best.least < BY_SOUND and best.omitted and len(best.used) > 1 and best.lost > 0.45:
            hit.fault("too little of its name is there", 0.1)
        hit.is_spelled = not hit.doubts
        if (
            hit.address
            and hit.free
            and (street := self._spelling(hit.address))
            and street.least >= BY_SOUND
        ):
            hit.free -= street.used
        return hit

    def account_for_the_rest(self, hit: Hit) -> Hit:
        known, words = vocabulary(), self.words
        is_placed = self._take_areas(hit)
        is_placed |= self._take_postcode(hit, is_placed)
        after_towns = {
            span.stop
            for _, span in self.areas + self.postcodes
            if span.start > 1 or words[span.start].part
        }
        for at in sorted(hit.free):
            text = words[at].text
            if text in known.units and hit.precision != "town":
                hit.free -= {at, at + 1}
            is_code = (
                is_placed
                and at in after_towns
                and (_DISTRICT.fullmatch(text) or (len(text) == _CODE_LETTERS and text.isalpha()))
            )
            if text in known.minor or (text in known.near and hit.is_one_of_a_kind) or is_code:
                hit.free.discard(at)
                hit.score -= 0.005
                if (
                    at + 1 in hit.named
                    and text in known.minor
                    and text != "the"
                    and hit.kind == STREET
                ):
                    hit.doubt(f"its name has no {text!r}", 0.02)
        if hit.free:
            typed = " ".join(words[at].text for at in sorted(hit.free))
            used_parts = {word.part for at, word in enumerate(words) if at not in hit.free}
            is_apart = all(
                words[at].part not in used_parts and words[at].part > min(used_parts, default=0)
                for at in hit.free
            )
            abroad = known.countries.get(joined(typed))
            if (
                (town := self._parts.towns.nearly_known_as(joined(typed)))
                and hit.precision != "town"
                and self._parts.towns.holds(town, hit.lat, hit.lon, hit.posted_town) == INSIDE
            ):
                hit.doubt("its town is not spelled as you typed it")
            elif all(words[at].text[0].isdigit() for at in hit.free) and hit.precision != "town":
                hit.doubt(f"nothing about it is numbered {typed}", 0.2)
            elif is_apart and (is_placed or hit.precision == "town") and not (abroad and is_placed):
                hit.doubt(f"the map does not know {typed!r}")
            else:
                share = len(typed) / sum(len(word.text) + 1 for word in words)
                hit.fault(f"it has nothing to do with {typed!r}", 0.3 + 0.6 * share)
        return hit

    def _spelling(self, name: str) -> Spelling | None:
        if name not in self._spellings:
            self._spellings[name] = spelling(self.words, name)
        return self._spellings[name]

    def _area_called(self, text: str, span: range) -> str | None:
        """Its first word may be a short form."""
        first = self.words[span.start]
        longer = sorted(first.forms) if len(span) > 1 else []
        texts = text, *(form + text[len(first.text) :] for form in longer)
        return next(filter(None, map(self._parts.towns.known_as, texts)), None)

    def _kinds_called(self, text: str) -> set[str]:
        """By a language's table, or by OpenStreetMap's own word."""
        for form in (text, text.removesuffix("s")):
            town_kinds = self._parts.towns.kinds_by_word.get(form)
            if kinds := vocabulary().kinds.get(form, set()) | (
                {town_kinds} if town_kinds else set()
            ):
                return kinds
        return set()

    def _take_kind(self, hit: Hit) -> bool:
        for kinds, span in self.kinds:
            if hit.kind in kinds and not hit.free.isdisjoint(span):
                hit.free -= set(span)
                return True
        return False

    def _on_its_street(self, hit: Hit) -> Iterator[Hit]:
        """A street gives each house that the query could mean, and itself."""
        if hit.kind != STREET:
            yield hit
            return
        words, units = self.words, vocabulary().units
        starts = [at for at in sorted(hit.free) if words[at].text[0].isdigit()]
        starts = [at for at in starts if at == 0 or words[at - 1].text not in units] or starts
        numbers = [number_at(words, hit.free, at) for at in starts]
        numbers = [
            pair for pair in numbers if not any(pair[1].start in other[1][1:] for other in numbers)
        ]
        for key, span in numbers[:3]:
            for house in self._parts.houses.numbered(hit.place, key)[:8]:
                yield self._at_house(hit, house, key, span)
        self._move_into_its_town(hit)
        coded = {
            at
            for text, span in self.postcodes
            if len(numbers) > 1 or self._postcode_places(text)
            for at in span
        }
        if wanted := [pair for pair in numbers if pair[1].start not in coded]:
            hit.free -= set(wanted[0][1])
            hit.doubt(f"the map lacks number {wanted[0][0]}, so this is only the street", 0.17)
        yield hit

    def _at_house(self, street: Hit, house: House, key: str, span: range) -> Hit:
        road_map, (precision, cost, doubt) = self._parts.map, _HOUSE_FITS[house.fit]
        name = door_address(street.name, house.number, road_map.info.country)
        hit = replace(
            street, name=name, kind="address", lat=house.lat, lon=house.lon, precision=precision
        )
        hit.address, hit.free, hit.score = street.name, street.free - set(span), street.score - cost
        if len(details := road_map.stored.house_details):
            hit.posted_town, hit.postcode = map(
                road_map.text, details[house.row, [HOUSE_TOWN, HOUSE_POSTCODE]]
            )
        if doubt:
            hit.doubt(doubt.format(number=key))
        return hit

    def _move_into_its_town(self, hit: Hit) -> None:
        """A long street's middle may lie in another town than the one that is named."""
        towns, stored = self._parts.towns, self._parts.map.stored
        key = next(
            (key for key, span in self.areas if hit.free.issuperset(span) and key in towns.named),
            None,
        )
        if key and not hit.doubts and towns.holds(key, hit.lat, hit.lon) != INSIDE:
            points = (
                self._parts.streets.points_of(stored.places.item(hit.place, PLACE_NAME))[1]
                / UNITS_PER_DEGREE
            )
            if len(points):
                centre = towns.place_of(towns.named[key][0])
                lat, lon = points[((points - centre) ** 2).sum(axis=1).argmin()].tolist()
                if (
                    distance_m(lat, lon, hit.lat, hit.lon) < 15_000
                    and towns.holds(key, lat, lon) == INSIDE
                ):
                    hit.lat, hit.lon, hit.score = lat, lon, hit.score - 0.01

    def _take_areas(self, hit: Hit) -> bool:
        """True if a town in the query holds the place."""
        towns, is_placed = self._parts.towns, False
        for key, span in self.areas:
            if hit.free.issuperset(span):
                hit.free -= set(span)
                typed = " ".join(self.words[at].text for at in span)
                hit.score -= _FOR_A_TOWN
                verdict = towns.holds(key, hit.lat, hit.lon, hit.posted_town)
                is_placed |= verdict == INSIDE and not towns.is_region(key)
                if verdict == NEARBY:
                    hit.doubt(f"it may lie just outside {typed!r}", 0.19)
                elif verdict != INSIDE:
                    hit.fault(f"it is not in {typed!r}", 0.4)
                elif key in towns.named and key not in joined(hit.posted_town):
                    town = towns.named[key][0]
                    apart = (
                        distance_m(hit.lat, hit.lon, *towns.place_of(town)) / towns.reach_m[town]
                    )
                    hit.score -= 0.01 * min(apart, 1)
        return is_placed

    def _take_postcode(self, hit: Hit, is_placed: bool) -> bool:
        for text, span in self.postcodes:
            if hit.free.issuperset(span):
                hit.free -= set(span)
                if joined(hit.postcode).startswith(text):
                    return True
                apart = [
                    distance_m(hit.lat, hit.lon, *place) for place in self._postcode_places(text)
                ]
                if apart and min(apart) < _POSTCODE_M:
                    hit.score -= 0.01 + 0.02 * bool(hit.postcode) + 0.03 * min(apart) / _POSTCODE_M
                    return True
                if apart or not is_placed:
                    hit.doubt(f"the map does not put it in {text.upper()}")
                break
        return False

    def _postcode_places(self, text: str) -> list[tuple[float, float]]:
        places = self._parts.map.stored.places[self._parts.words.places_with(text)]
        places = places[places[:, PLACE_KIND] == self._parts.towns.kind_texts.get(POSTCODE, -1)]
        return [(lat, lon) for lat, lon in (places[:20, :2] / UNITS_PER_DEGREE).tolist()]
