"""Warnings of driving over the limit, and of speed cameras and incidents ahead."""

import math

from navd.core.guidance.phrasing import Phrasebook
from navd.core.matching.tracker import Car, posted
from navd.core.navigator.horizon import RoadAhead
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import Alerts
from navd.protocol import Alert

_OVER_S = 3.0  # so long over the limit before it is said, which leaves time to brake at a sign
_CALM_S = 10.0  # so long within the limit before it can be said again
_REPEAT_S = 180.0
_CAMERA_S, _CAMERA_M = 18.0, 200.0  # ahead: the farther of the two
_INCIDENT_S, _INCIDENT_M = 45.0, 400.0  # likewise
_SAME_CAMERA_S, _SAME_INCIDENT_S = 120.0, 1800.0

_SLOWEST_MPS = 3.0


class Alerter:
    def __init__(self, road_map: RoadMap, settings: Alerts, book: Phrasebook) -> None:
        self._map, self._settings, self._book = road_map, settings, book
        self._over_since = math.inf
        self._told: tuple[float, float] | None = None  # the limit, and when
        self._last_over = -math.inf
        self._told_of: dict[object, tuple[float, float]] = {}  # when, and for how long that counts

    def speeding(self, car: Car, weight_kg: float) -> list[Alert]:
        spot, now = car.match.spot, car.seconds
        if not (spot and car.is_trusted and self._settings.speeding):
            self._over_since = math.inf
            return []
        limit = posted(self._map.speed_limit(spot.segment, car.time, weight_kg))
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

    def camera(self, car: Car, ahead: RoadAhead, at_m: float) -> list[Alert]:
        """`at_m` is the car's place on the road ahead."""
        reach_m = max(_CAMERA_S * car.speed, _CAMERA_M) if car.speed > _SLOWEST_MPS else 0
        for row, camera in ahead.cameras.items():
            metres, section = camera.start - at_m, camera.section
            if 0 < metres <= reach_m and self._is_news(row, car, _SAME_CAMERA_S):
                phrase = next(filter(self._book.has, [f"section_{section}"]), "camera")
                words = self._words(phrase, distance=self._book.distance(metres))
                return [Alert("camera", *words, camera.speed_limit, round(metres, 1), section)]
        return []

    def incident(self, car: Car, ahead: RoadAhead, at_m: float) -> list[Alert]:
        """For a car with no trip, whose prompts would tell of it."""
        reach_m = max(_INCIDENT_S * car.speed, _INCIDENT_M) if car.speed > _SLOWEST_MPS else 0
        for met in ahead.encounters:
            metres, kind = met.start_m - at_m, "closure" if met.closed else met.kind
            if not (0 < metres <= reach_m and self._book.has(f"incident_{kind}")):
                continue
            # Publishers give one thing several records, and a queue a new id at each update.
            pieces = zip(ahead.segments, ahead.starts, strict=True)
            road = [segment for segment, start_m in pieces if start_m <= met.start_m][-1]
            keys = {(kind, road), met.id or (kind, road)}
            if sum(self._is_news(key, car, _SAME_INCIDENT_S) for key in keys) == len(keys):
                what, distance = self._book.say(f"incident_{kind}"), self._book.distance(metres)
                words = self._words("incident_in", incident=what, distance=distance)
                return [Alert("incident", *words, None, round(metres, 1))]
        return []

    def _is_news(self, key: object, car: Car, for_s: float) -> bool:
        self._told_of = {
            other: told
            for other, told in self._told_of.items()
            if abs(car.seconds - told[0]) < told[1]
        }
        is_news = key not in self._told_of
        self._told_of.setdefault(key, (car.seconds, for_s))
        return is_news

    def _words(self, phrase: str, **values: object) -> tuple[str, str]:
        """A language file that lacks the phrase gives an alert with no text."""
        book = self._book
        text = book.sentence(book.say(phrase, **values)) if book.has(phrase) else ""
        return text, book.language.code
