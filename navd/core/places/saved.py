"""The driver's own places. They are positions, so they outlast any map."""

import itertools
import re
from collections.abc import Iterable

import msgspec

from navd.core.places.vocabulary import joined, vocabulary
from navd.core.roads.geo import distance_m
from navd.protocol import Place, SavedPlace, SavedPlaces
from navd.support.errors import InvalidValueError, NotFoundError

MOST_SAVED, MOST_RECENT = 500, 20
_SAME_PLACE_M = 20.0


def saved_as(places: SavedPlaces, name: str) -> SavedPlace | None:
    """`home` and `work` answer to their names in any language."""
    return next((place for place in places.saved if _key(place.name) == _key(name)), None)


def with_saved(places: SavedPlaces, name: str, place: Place) -> SavedPlaces:
    if not name.strip():
        raise InvalidValueError("A saved place needs a name; give one.")
    others = tuple(other for other in places.saved if _key(other.name) != _key(name))
    if len(others) >= MOST_SAVED:
        raise InvalidValueError(f"At most {MOST_SAVED} places can be saved; remove one first.")
    new = SavedPlace(
        name.strip(), place.lat, place.lon, place.name or "", place.door, place.warning
    )
    return msgspec.structs.replace(places, saved=(*others, new))


def to_import(places: SavedPlaces, incoming: Iterable[SavedPlace]) -> list[SavedPlace]:
    """Those not saved yet, numbered where a name is taken, so that none replaces another."""
    taken, new = {_key(place.name): place for place in places.saved}, []
    for place in incoming:
        names = itertools.chain([place.name], (f"{place.name} ({n})" for n in itertools.count(2)))
        for name in names:
            if (other := taken.get(_key(name))) is None:
                new.append(taken.setdefault(_key(name), msgspec.structs.replace(place, name=name)))
                break
            is_alike = (
                other.name == name and distance_m(other.lat, other.lon, place.lat, place.lon) < 1
            )
            if is_alike:
                break
        if len(taken) > MOST_SAVED:
            raise InvalidValueError(
                f"At most {MOST_SAVED} places can be saved, and {len(places.saved)} are, "
                "so none was imported; remove some, or import fewer."
            )
    return new


def with_recent(places: SavedPlaces, place: Place) -> SavedPlaces:
    """A saved place is not listed again, since its name may later stand for another."""
    name = place.name or f"{place.lat:.6f}, {place.lon:.6f}"
    if (own := saved_as(places, name)) and _is_at(own, place):
        return places
    new = SavedPlace(name, place.lat, place.lon, place.address or "", place.door)
    others = (other for other in places.recent if not _is_at(other, place))
    return msgspec.structs.replace(places, recent=(new, *others)[:MOST_RECENT])


def without(places: SavedPlaces, name: str, at: Place | None = None) -> SavedPlaces:
    """Neither saved nor recent. Of several with that name, `at` says which."""
    saved, recent = (
        tuple(
            place
            for place in kept
            if _key(place.name) != _key(name) or (at and not _is_at(place, at))
        )
        for kept in (places.saved, places.recent)
    )
    if (saved, recent) == (places.saved, places.recent):
        raise NotFoundError(
            f"No saved or recent place is called {name!r}; list them to see the names."
        )
    return SavedPlaces(saved, recent)


def _is_at(one: SavedPlace, other: Place) -> bool:
    return distance_m(one.lat, one.lon, other.lat, other.lon) <= _SAME_PLACE_M


def _key(name: str) -> str:
    """Case, accents and punctuation do not count, but `1-12` is not `11-2`."""
    key = joined(name) or name.strip()
    return " ".join([vocabulary().saved.get(key, key), *re.findall(r"\d+", name)])
