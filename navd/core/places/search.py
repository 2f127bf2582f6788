"""Finds the place that a query means: by name, address, kind, crossing or motorway junction."""

import functools
import re
from dataclasses import replace

import numpy as np

from navd.core.places.houses import Houses
from navd.core.places.index import STREET
from navd.core.places.judging import Hit, Judge, Parts
from navd.core.places.query import runs_of, words_in
from navd.core.places.streets import Point, Streets
from navd.core.places.towns import Towns
from navd.core.places.vocabulary import vocabulary
from navd.core.places.word_index import WordIndex, remoteness_of
from navd.core.places.words import is_ideograph, words_of
from navd.core.roads.geo import distance_m
from navd.core.roads.model import PLACE_KIND, PLACE_NAME
from navd.core.roads.roadmap import RoadMap
from navd.protocol import Found
from navd.support.errors import NotFoundError

_LEAST_CANDIDATES = 6
_MOST_TOWNS = 40
_LEAST_SCORE = 0.1  # to be listed at all
_AS_GOOD = 0.004  # a place that fits this nearly as well could be meant too
_ELSEWHERE_M, _NEXT_DOOR_M = 1_000.0, 100.0
_FOR_A_KIND = 0.2  # "pub" means the nearest, not one of that name
_OF_A_TOWN = 0.3  # the weight of a word that names a town, in picking candidates
_IMPORTANCE = {
    **{"city": 0.07, "town": 0.06, "village": 0.05, "suburb": 0.04, STREET: 0.01, "address": 0.01},
    **{"aerodrome": 0.06, "station": 0.02, "hospital": 0.02, "helipad": -0.03},
}
_REACHED_BY_PUBLIC_ROAD = {"aerodrome", "terminal", "station", "hospital", "mall"}
_AFTER_A_STREET = r"(?<=[路街道巷])(?=.)"  # where two names meet with nothing between them
_NUMBERED = re.compile(r"([a-z]*)(\d{1,4}[a-z]?)")


class Gazetteer:
    """Safe to use from several threads."""

    def __init__(self, road_map: RoadMap) -> None:
        self._map = road_map

    @functools.cached_property
    def _parts(self) -> Parts:
        road_map = self._map
        return Parts(
            road_map, WordIndex(road_map), Towns(road_map), Houses(road_map), Streets(road_map)
        )

    def search(self, query: str, near: Point | None, limit: int) -> list[Found]:
        return [self.describe(hit, near) for hit in self.hits(query, near, limit)]

    def find(self, query: str, near: Point | None) -> Found:
        """The place that is meant. A poor match will do for a list, but not to drive to."""
        hits = self.hits(query, near, 3)
        if hits and not hits[0].faults:
            return self.describe(hits[0], near)
        misses = ", ".join(dict.fromkeys(repr(self._in_full(hit)) for hit in hits))
        like = misses and f" (the most like it {'is' if len(hits) == 1 else 'are'} {misses})"
        raise NotFoundError(
            f"Nothing on the map {self._map.info.name} is called {query!r}{like}; "
            "check the spelling, or give LAT,LON."
        )

    def hits(self, query: str, near: Point | None, limit: int) -> list[Hit]:
        """The best first."""
        if not (words := words_in(query)):
            return []
        judge = Judge(self._parts, words)
        hits = self._exits(judge) + self._of_a_kind(judge, near, limit)
        hits += self._by_name(judge, near, False, limit)
        if all(hit.faults or not hit.is_spelled for hit in hits):
            hits += self._by_name(judge, near, True, limit)
        if all(hit.doubts or hit.faults for hit in hits):
            hits += self._crossings(query, near)
        return self._ranked(hits, near)[:limit]

    def towns_within(self, bounds: tuple[float, float, float, float]) -> list[Found]:
        """The biggest first."""
        judge, towns = Judge(self._parts, []), self._parts.towns.within(bounds)[:_MOST_TOWNS]
        return [self.describe(judge.hit_at(town), None) for town in towns]

    def describe(self, hit: Hit, near: Point | None, has_door: bool = True) -> Found:
        streets, door = self._parts.streets, None
        if has_door and hit.kind in _REACHED_BY_PUBLIC_ROAD:
            door = streets.public_road(hit.lat, hit.lon)
        elif has_door and hit.address:
            door = streets.door(hit.lat, hit.lon, hit.address)
        clauses = "; ".join(hit.faults + hit.doubts)
        return Found(
            _shown(hit),
            round(hit.lat, 7),
            round(hit.lon, 7),
            hit.kind,
            ", ".join(filter(None, (hit.address * (hit.kind != "address"), self._town_of(hit)))),
            round(distance_m(*near, hit.lat, hit.lon)) if near else None,
            "poor" if hit.faults else "doubtful" if hit.doubts else "exact",
            hit.precision,
            f"{self._in_full(hit)} may not be the place that you mean: {clauses}."
            if clauses
            else None,
            door and (round(door[1], 7), round(door[0], 7)),
        )

    def _town_of(self, hit: Hit) -> str:
        town = self._parts.towns.at(hit.lat, hit.lon)
        has_one = town >= 0 and town != hit.place
        return hit.posted_town or (
            self._map.text(self._map.stored.places[town, PLACE_NAME]) if has_one else ""
        )

    def _in_full(self, hit: Hit) -> str:
        return ", ".join(filter(None, (_shown(hit), self._town_of(hit))))

    def _ranked(self, hits: list[Hit], near: Point | None) -> list[Hit]:
        def worth(hit: Hit) -> tuple[bool, float]:
            away = float(remoteness_of(distance_m(*near, hit.lat, hit.lon))) if near else 0.0
            return not hit.faults, hit.score + _IMPORTANCE.get(hit.kind, 0.0) - away / (
                1 if hit.is_one_of_a_kind else 2
            )

        best = {
            (hit.name, hit.kind, hit.lat, hit.lon): hit
            for hit in sorted(hits, key=worth)
            if hit.score >= _LEAST_SCORE
        }
        ranked = sorted(best.values(), key=worth, reverse=True)
        if ranked and not (first := ranked[0]).is_one_of_a_kind and not first.faults:
            alike = (
                hit
                for hit in ranked[1:]
                if hit.score > first.score - _AS_GOOD
                and (hit.kind, len(hit.doubts)) == (first.kind, len(first.doubts))
            )
            reach_m = _NEXT_DOOR_M if first.kind == "address" else _ELSEWHERE_M
            if other := next(
                (
                    hit
                    for hit in alike
                    if distance_m(hit.lat, hit.lon, first.lat, first.lon) > reach_m
                    and first.kind != "motorway_junction"
                ),
                None,
            ):
                first.doubt(
                    f"there is another{(town := self._town_of(other)) and f' in {town}'}", 0.0
                )
        return ranked

    def _by_name(self, judge: Judge, near: Point | None, is_loose: bool, limit: int) -> list[Hit]:
        towns, weights = self._parts.towns, [1.0] * len(judge.words)
        for key, span in reversed(judge.areas):
            if len(span) < len(judge.words):
                weights[span.start : span.stop] = [_OF_A_TOWN] * len(span)
                near = towns.place_of(towns.named[key][0]) if key in towns.named else near
        for _, span in judge.postcodes:
            weights[span.start : span.stop] = [_OF_A_TOWN] * len(span)
        weights = [
            min(weight, _OF_A_TOWN) if word.text[0].isdigit() else weight
            for word, weight in zip(judge.words, weights, strict=True)
        ]
        places = self._parts.words.candidates(
            judge.words, weights, near, is_loose, max(_LEAST_CANDIDATES, limit)
        )
        places += [town for key, _ in judge.areas for town in towns.named.get(key, ())[:4]]
        hits = [hit for place in places for hit in judge.by_name(place)]
        if any(len(span) == len(judge.words) for _, span in judge.kinds):
            for hit in hits:
                if hit.doubts:  # with no hospital on the map, Hospital Road will not do
                    hit.fault("it is not of that kind", 0.0)
        return hits

    def _of_a_kind(self, judge: Judge, near: Point | None, limit: int) -> list[Hit]:
        """For a query that is only a kind, perhaps with "nearest" and a town."""
        index, towns, known = self._parts.words, self._parts.towns, vocabulary()
        hits: list[Hit] = []
        for kinds, span in judge.kinds:
            areas = [
                (key, area_words)
                for key, area_words in judge.areas
                if set(area_words).isdisjoint(span)
            ]
            rest = set(range(len(judge.words))).difference(
                span, *(area_words for _, area_words in areas)
            )
            if hits or any(judge.words[at].text not in known.near | known.minor for at in rest):
                continue
            centre = next(
                (towns.place_of(towns.named[key][0]) for key, _ in areas if key in towns.named),
                near,
            )
            places = np.concatenate(
                [index.places_with(words_of(kind)[0]) for kind in sorted(kinds)]
            )
            texts = [towns.kind_texts.get(kind, -1) for kind in kinds]
            places = places[np.isin(self._map.stored.places[places, PLACE_KIND], texts)]
            for place in places[
                np.argsort(index.remoteness(places, centre), kind="stable")[:limit]
            ].tolist():
                hit = judge.hit_at(place)
                hit.free, hit.is_one_of_a_kind = hit.free - set(span), True
                hit.score += 0.0 if areas else _FOR_A_KIND
                hits.append(judge.account_for_the_rest(hit))
        return hits

    def _exits(self, judge: Judge) -> list[Hit]:
        """For a query such as "M4 J26" or "exit 26, M4"."""
        words, known = judge.words, vocabulary()
        for text, span in runs_of(list(range(len(words))), words, 3):
            if (parts := _NUMBERED.fullmatch(text)) and parts[1] in known.exits:
                road = "".join(
                    word.text
                    for at, word in enumerate(words)
                    if at not in span and (word.text not in known.minor or len(word.text) == 1)
                )
                found = self._parts.streets.exits(parts[2], road)
                hits = [
                    Hit(
                        f"{name}, junction {parts[2].upper()}",
                        "motorway_junction",
                        *point,
                        "place",
                        score=1.2,
                    )
                    for point, name in found
                ]
                for hit in hits if len({name for _, name in found}) > 1 else ():
                    hit.doubt("another road has a junction with that number")
                if hits:
                    return hits
        return []

    def _crossings(self, query: str, near: Point | None) -> list[Hit]:
        phrases = "|".join(
            word if is_ideograph(word) else rf"\b{word}\b" for word in vocabulary().crossings
        )
        whole = query.strip()
        query = min((whole.removesuffix(end) for end in vocabulary().crossing_ends), key=len)
        marks = list(re.finditer(rf"[&@/+×]|{phrases}", query, re.IGNORECASE))
        if query != whole and not marks:
            marks = list(re.finditer(_AFTER_A_STREET, query))
        start = marks.pop(0).end() if marks and marks[0].start() == 0 else 0
        hits = []
        for mark in marks[:3]:
            judges = [
                Judge(self._parts, words_in(text))
                for text in (query[start : mark.start()], query[mark.end() :])
            ]
            ones, others = (self._streets_called(judge, near) for judge in judges)
            for one, other in ((one, other) for one in ones for other in others):
                texts = (
                    self._map.stored.places.item(hit.place, PLACE_NAME) for hit in (one, other)
                )
                for lat, lon in self._parts.streets.crossings(*texts):
                    hit = replace(
                        other,
                        name=f"{one.name} & {other.name}",
                        kind="crossing",
                        lat=lat,
                        lon=lon,
                        precision="place",
                    )
                    hit.free, hit.doubts = (
                        set(other.free),
                        tuple(dict.fromkeys(one.doubts + other.doubts)),
                    )
                    hit.score = min(one.score, other.score)
                    hits.append(judges[1].account_for_the_rest(hit))
        return hits

    def _streets_called(self, judge: Judge, near: Point | None) -> list[Hit]:
        """One of each name, with the words that its name leaves, which may only be a town."""
        weights = [1.0] * len(judge.words)
        places = self._parts.words.candidates(judge.words, weights, near, False, _LEAST_CANDIDATES)
        in_areas = {at for _, span in judge.areas + judge.postcodes for at in span}
        named = {
            hit.name: hit
            for place in places
            if (hit := judge.named(place)) and hit.kind == STREET and hit.free <= in_areas
        }
        return sorted(named.values(), key=lambda hit: 0.1 * len(hit.free) - hit.score)[:3]


def _shown(hit: Hit) -> str:
    return hit.name or hit.kind.replace("_", " ").capitalize()
