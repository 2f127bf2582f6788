"""Picks the places that are worth judging against a query: those with most of its rarer words."""

import bisect
import functools
import itertools
import math

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from navd.core.places.query import Word
from navd.core.places.vocabulary import sound_of
from navd.core.roads.geo import METRES_PER_DEGREE, UNITS_PER_DEGREE
from navd.core.roads.model import PLACE_LAT, PLACE_LON, PLACE_NAME
from navd.core.roads.roadmap import RoadMap
from navd.support.jit import Array

_BEGUN, _MISTYPED, _PART = 0.6, 0.75, 0.5  # worth, where the whole word is 1
_MORE_CANDIDATES, _CLOSE = 14, 0.3  # beyond the least, while they promise nearly as much
_PER_DOUBLING = 0.012  # what twice the distance takes off a place's score


class WordIndex:
    def __init__(self, road_map: RoadMap) -> None:
        self._stored = road_map.stored

    @functools.cached_property
    def _words(self) -> list[str]:
        return self._stored.words.tobytes().decode(errors="replace").split("\n")[:-1]

    @functools.cached_property
    def _lettered_words(self) -> list[str]:
        return [word for word in self._words if word.isalpha()]

    def places_with(self, word: str) -> Array:
        return self._places_of(*self._span(word))

    def remoteness(self, places: Array, near: tuple[float, float] | None) -> Array:
        """What each place's distance takes off its score."""
        if near is None:
            return np.zeros(len(places))
        north = self._stored.places[places, PLACE_LAT] / UNITS_PER_DEGREE - near[0]
        east = self._stored.places[places, PLACE_LON] / UNITS_PER_DEGREE - near[1]
        return remoteness_of(
            np.hypot(north, east * math.cos(math.radians(near[0]))) * METRES_PER_DEGREE
        )

    def candidates(
        self,
        words: list[Word],
        weights: list[float],
        near: tuple[float, float] | None,
        is_loose: bool,
        least: int,
    ) -> list[int]:
        """Loosely, even a word that the map has may be mistyped."""
        spans = [self._spans(word, is_loose) for word in words]
        for at, (word, after) in enumerate(itertools.pairwise(words)):
            for form in after.forms:  # one word, typed as two
                for choices in spans[at : at + 2]:
                    choices.append((1.0, *self._span(word.text + form)))
        found, scores, size = [np.zeros(0, np.int32)], [np.zeros(0)], 0
        for word, weight, choices in zip(words, weights, spans, strict=True):
            lists = [
                (worth, self._places_of(*span))
                for worth, *span in sorted(choices, reverse=True)
                if span[0] < span[1]
            ]
            if lists and (
                common := sum(len(places) for worth, places in lists if worth == lists[0][0])
            ):
                places, first = np.unique(
                    np.concatenate([places for _, places in lists]), return_index=True
                )
                worths = np.repeat(
                    [worth for worth, _ in lists], [len(places) for _, places in lists]
                )
                found.append(places)
                scores.append(
                    worths[first] * weight * math.log(2 + len(self._stored.places) / common)
                )
            size += (len(word.text.encode()) + 1) * (weight == 1)
        places, which = np.unique(np.concatenate(found), return_inverse=True)
        total = np.bincount(which, np.concatenate(scores))
        # Of places that have all the words, the one with the shortest name has the fewest others.
        names, first = self._stored.places[places, PLACE_NAME], self._stored.text_first
        longer = (first[names + 1] - first[names] - size).clip(-4)
        promise = total / total.max(initial=1e-9) - self.remoteness(places, near) - 0.004 * longer
        best = np.argsort(-promise, kind="stable")[: least + _MORE_CANDIDATES]
        is_close = promise[best] > promise.max(initial=0) - _CLOSE
        return places[best[: max(least, np.count_nonzero(is_close))]].tolist()

    def _spans(self, word: Word, is_loose: bool) -> list[tuple[float, int, int]]:
        """Rows of the sorted words that a typed one may stand for, each with its worth."""
        text = word.text
        forms = {text, text + "s", text.removesuffix("s"), *word.forms, sound_of(text)}
        spans = [(1.0, *self._span(form)) for form in forms]
        is_known = any(len(self._places_of(first, beyond)) for _, first, beyond in spans)
        if text[0].isdigit() or (is_known and not is_loose):
            return spans
        if len(text) > 1:
            spans.append((_BEGUN, self._span(text)[0], self._span(text + "\U0010ffff")[0]))
        for typed in {text, sound_of(text)} if len(text) > 2 else ():
            close = process.extract(
                typed,
                self._lettered_words,
                scorer=OSA.distance,
                score_cutoff=1 + (len(typed) > 7),
                limit=20,
            )
            spans += [
                (_MISTYPED / max(distance, 1), *self._span(near_word))
                for near_word, distance, _ in close
            ]
        for cut in range(2, len(text) - 1):  # two words, typed as one
            spans += [
                (_PART * len(part) / len(text), *self._span(part))
                for part in (text[:cut], text[cut:])
            ]
        return spans

    def _span(self, word: str) -> tuple[int, int]:
        at = bisect.bisect_left(self._words, word)
        return at, at + (self._words[at : at + 1] == [word])

    def _places_of(self, first_word: int, beyond_word: int) -> Array:
        first = self._stored.word_first_place
        return self._stored.word_places[first[first_word] : first[beyond_word]]


def remoteness_of(metres: "Array | float") -> Array:
    return _PER_DOUBLING * np.log2(1 + np.asarray(metres) / 500)
