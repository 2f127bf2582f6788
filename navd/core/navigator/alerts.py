"""Warnings of driving over the limit, and of speed cameras ahead."""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Literal

from navd.core.guidance.phrasing import Phrasebook
from navd.core.matching.matcher import Spot
from navd.core.matching.reckoning import likeliest_after
from navd.core.matching.tracker import Car, posted
from navd.core.roads.model import SECTION_END, SECTION_START, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import Alerts
from navd.protocol import Alert

_OVER_S = 3.0  # so long over the limit before it is said, which leaves time to brake at a sign
_CALM_S = 10.0  # so long within the limit before it can be said again
_REPEAT_S = 180.0
_CAMERA_S, _CAMERA_M = 18.0, 200.0  # ahead: the farther of the two
_SAME_CAMERA_S = 120.0
_SLOWEST_MPS = 3.0
_MOST_SEGMENTS = 60
_SECTIONS: dict[int, Literal["start", "end"]] = {SECTION_START: "start", SECTION_END: "end"}


class Alerter:
    def __init__(self, road_map: RoadMap, settings: Alerts, book: Phrasebook) -> None:
        self._map, self._settings, self._book = road_map, settings, book
        self._over_since, self._weight_kg = math.inf, 0.0
        self._told: tuple[float, float] | None = None  # the limit, and when
        self._last_over = -math.inf
        self._cameras_told: dict[int, float] = {}

    def follow(self, car: Car, route: Iterable[int] | None, weight_kg: float) -> list[Alert]:
        """`route` is the segments that follow the car's, if it is on a route."""
        spot, self._weight_kg = car.match.spot, weight_kg
        if spot is None or not car.is_trusted:
            self._over_since = math.inf
            return []
        alerts = self._speeding(car, spot) if self._settings.speeding else []
        is_watching = self._settings.cameras and len(self._map.stored.cameras)
        return alerts + (self._camera(car, spot, route) if is_watching else [])

    def _speeding(self, car: Car, spot: Spot) -> list[Alert]:
        limit, now = self._limit(spot.segment, car), car.seconds
        if limit is None or car.speed <= limit + self._settings.tolerance_kmh / 3.6:
            self._over_since = math.inf
            if limit and car.speed <= limit and now - self._last_over > _CALM_S:
                self._told = None
            return []
        self._over_since, self._last_over = min(self._over_since, now), now
        is_known = self._told and limit >= self._told[0] and 0 <= now - self._told[1] < _REPEAT_S
        if now - self._over_since < _OVER_S or is_known:
            return []
        self._told = limit, now
        return [Alert("speeding", *self._words("speeding", limit=self._book.limit(limit)), limit)]

    def _camera(self, car: Car, spot: Spot, route: Iterable[int] | None) -> list[Alert]:
        cameras, length = self._map.stored.cameras, self._map.graph.length
        reach_m = max(_CAMERA_S * car.speed, _CAMERA_M) if car.speed > _SLOWEST_MPS else 0
        start_m = -spot.share * length.item(road_of(spot.segment))
        ahead = itertools.chain([spot.segment], self._likely(spot) if route is None else route)
        told = {
            row: at
            for row, at in self._cameras_told.items()
            if abs(car.seconds - at) < _SAME_CAMERA_S
        }
        self._cameras_told = told
        for segment in itertools.islice(ahead, _MOST_SEGMENTS):
            if start_m > reach_m:
                break
            for row in range(*(bisect.bisect_left(cameras[:, 0], segment + n) for n in (0, 1))):
                metres = start_m + cameras.item(row, 1)
                if 0 < metres <= reach_m and row not in told:
                    told[row] = car.seconds
                    return [self._camera_alert(row, metres, self._limit(segment, car))]
            start_m += length.item(road_of(segment))
        return []

    def _camera_alert(self, row: int, metres: float, limit: float | None) -> Alert:
        kinds = self._map.stored.camera_kinds
        section = _SECTIONS.get(kinds.item(row)) if len(kinds) else None
        phrase = next(filter(self._book.has, [f"section_{section}"]), "camera")
        words = self._words(phrase, distance=self._book.distance(metres))
        return Alert("camera", *words, limit, round(metres, 1), section)

    def _limit(self, segment: int, car: Car) -> float | None:
        return posted(self._map.speed_limit(segment, car.time, self._weight_kg))

    def _likely(self, spot: Spot) -> Iterator[int]:
        segment: int | None = spot.segment
        while segment is not None and (segment := likeliest_after(self._map, segment)) is not None:
            yield segment

    def _words(self, phrase: str, **values: object) -> tuple[str, str]:
        """A language file that lacks the phrase gives an alert with no text."""
        book = self._book
        text = book.sentence(book.say(phrase, **values)) if book.has(phrase) else ""
        return text, book.language.code
