"""From text to places, in any of the ways that one can be named."""

from collections.abc import Sequence

import numpy as np

from navd import protocol
from navd.core.guidance.planning import place_of
from navd.core.places.coordinates import parse_coordinates
from navd.core.places.links import Point, parse_link, plus_code_place, split_plus_code
from navd.core.places.saved import saved_as
from navd.core.places.search import Gazetteer
from navd.core.places.vocabulary import joined
from navd.core.roads.geo import distance_m
from navd.protocol import Found, SavedPlaces
from navd.support.errors import InvalidValueError, NotFoundError

_LONGEST_NAME = 200  # characters; only a link may be longer


class Finder:
    def __init__(self, gazetteer: Gazetteer, bounds: Sequence[float], saved: SavedPlaces) -> None:
        self._gazetteer, self._bounds, self._saved = gazetteer, bounds, saved

    def search(self, text: str, near: Point | None, limit: int) -> list[Found]:
        target, view = self._understood(text, near)
        if isinstance(target, Found):
            return [target]
        return self._gazetteer.search(target, view or near, limit)

    def resolve(self, place: protocol.Place | str, near: Point | None) -> protocol.Place:
        if not isinstance(place, str):
            return place
        target, view = self._understood(place, near)
        if isinstance(target, Found):
            return place_of(target)
        if joined(target) in ("home", "work"):
            raise NotFoundError(
                f"No place is saved as {target!r}; save one with `navd places save`."
            )
        try:
            return place_of(self._gazetteer.find(target, view or near))
        except NotFoundError:
            if view is None:
                raise
        warning = f"The map has no {target!r}, so this is only the middle of the link's view."
        return protocol.Place(*view, name=target, warning=warning)

    def any_of(self, text: str, near: Point | None, most: int) -> list[Found]:
        """The nearest that would all do, as for a kind or a brand. Empty if one place is meant."""
        target, view = self._understood(text, near)
        hits = [] if view or isinstance(target, Found) else self._gazetteer.hits(target, near, most)
        if not hits or not hits[0].is_one_of_a_kind or hits[0].faults:
            return []
        equals = (
            hit
            for hit in hits
            if hit.score > hits[0].score - 0.03 and hit.is_one_of_a_kind and not hit.faults
        )
        return [self._gazetteer.describe(hit, near, has_door=False) for hit in equals]

    def _understood(self, text: str, near: Point | None) -> tuple[Found | str, Point | None]:
        """A place that needs no search, or else what to search for; and a link's view."""
        target, view = parse_link(text) or (text, None)
        if isinstance(target, str):
            if len(target) > _LONGEST_NAME:
                raise InvalidValueError(
                    f"A place's text is over {_LONGEST_NAME} characters; shorten it."
                )
            if spot := saved_as(self._saved, target):
                away = round(distance_m(*near, spot.lat, spot.lon)) if near else None
                return Found(
                    spot.name, spot.lat, spot.lon, "saved", spot.address, away, door=spot.door
                ), view
            if code := split_plus_code(target):
                return _at(
                    plus_code_place(code[0], self._reference(*code, view or near)), near
                ), view
            target = parse_coordinates(target) or target
        return (target if isinstance(target, str) else _at(target, near)), view

    def _reference(self, code: str, town: str, near: Point | None) -> Point:
        """What a short plus code is near."""
        if town and code.index("+") < 8:
            found = self._gazetteer.find(town, near)
            return found.lat, found.lon
        lat, lon = np.reshape(self._bounds, (2, 2)).mean(axis=0).tolist()
        return near or (lat, lon)


def _at(point: Point, near: Point | None) -> Found:
    away = round(distance_m(*near, *point)) if near else None
    return Found(f"{point[0]:.6f}, {point[1]:.6f}", *point, "coordinates", "", away)
