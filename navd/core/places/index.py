"""Builds a map's places, houses and word index."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from navd.core.places.query import words_in
from navd.core.places.vocabulary import is_latin, sound_of
from navd.core.places.words import is_ideograph, words_of
from navd.core.roads.geo import METRES_PER_UNIT, UNITS_PER_DEGREE
from navd.core.roads.model import HOUSE_COLUMNS, PLACE_COLUMNS
from navd.support.jit import Array

STREET, POSTCODE = "street", "postcode"
_LONGEST_CODE = 8  # letters and digits, as in "A 1" and "NP20 2UB"
_MOST_OTHER_NAMES = 24
_CELL_M = 400.0  # pieces of one name in touching cells are one street
_SAME_SITE_M = 60.0
# How far each kind of settlement lends its name, in metres.
TOWN_REACH = {"city": 12_000, "town": 5_000, "village": 2_000, "suburb": 1_500, "hamlet": 700}
_NUMBER_FIRST = ("AU", "CA", "FR", "GB", "HK", "IE", "IN", "MT", "MY", "NZ", "SG", "US", "ZA")
_CELLS_AT_ONCE = 1024


class Site(NamedTuple):
    """A named place, an address, or both."""

    lat: int
    lon: int
    name: str
    kind: str
    street: str = ""
    number: str = ""
    other_names: str = ""
    postcode: str = ""
    town: str = ""  # of its postal address
    is_interpolated: bool = False


class PlaceArrays(NamedTuple):
    places: Array
    houses: Array
    house_details: Array
    words: Array
    word_first_place: Array
    word_places: Array


def door_address(street: str, number: str, country: str | None) -> str:
    return (f"{number} {street}" if country in _NUMBER_FIRST else f"{street} {number}").strip()


def index_places(
    sites: list[Site],
    street_points: Array,
    texts: list[str],
    number_text: Callable[[str], int],
    country: str | None,
) -> PlaceArrays:
    """`street_points` has rows of (lat, lon, name, other names) along every named road."""
    latitude = (
        math.radians(np.median(street_points[:, 0]) / UNITS_PER_DEGREE) if len(street_points) else 0
    )
    scale = METRES_PER_UNIT * np.array([1.0, math.cos(latitude)])
    numbered = [site for site in sites if site.number and site.street]
    addresses = _distinct(numbered, scale, lambda site: (*site[4:6], site.is_interpolated))
    doors = np.array([(a.lat, a.lon, number_text(a.street), 0) for a in addresses], np.int32)
    points = np.vstack((street_points, doors.reshape(-1, 4))) if addresses else street_points
    street_of, middles = _streets(points, len(street_points), scale)
    names = dict(enumerate(texts)) | {number_text(a.street): a.street for a in addresses}
    others = _other_names(street_of, points[:, 3], texts)
    places = [
        Site(lat, lon, names[text], STREET, other_names=others.get(street, ""))
        for street, (lat, lon, text, _) in enumerate(points[middles].tolist())
    ]
    places += _distinct([site for site in sites if site.kind], scale, lambda site: site[2:4])

    postings: defaultdict[str, list[int]] = defaultdict(list)
    for number, place in enumerate(places):
        for word in _words_for(place):
            postings[word].append(number)
    house_words = ["".join(words_of(address.number)) for address in addresses]
    words = sorted({*postings, *house_words})
    word_number = {word: number for number, word in enumerate(words)}

    houses = sorted(
        (
            street,
            number_text(address.number),
            word_number[word],
            address.lat,
            address.lon,
            number_text(address.town),
            number_text(address.postcode),
            address.is_interpolated,
        )
        for street, address, word in zip(
            street_of[len(street_points) :].tolist(), addresses, house_words, strict=True
        )
    )
    rows = [
        (
            *place[:2],
            *map(number_text, (*place[2:4], door_address(place.street, place.number, country))),
            number_text(place.other_names),
            town,
        )
        for place, town in zip(places, _towns(places, scale), strict=True)
    ]
    table = np.array(houses, np.int32).reshape(-1, HOUSE_COLUMNS + 3)
    return PlaceArrays(
        np.array(rows, np.int32).reshape(-1, PLACE_COLUMNS),
        table[:, :HOUSE_COLUMNS].copy(),
        table[:, HOUSE_COLUMNS:].copy(),
        np.frombuffer(bytearray("".join(f"{word}\n" for word in words).encode()), np.uint8),
        np.cumsum([0, *(len(postings[word]) for word in words)]).astype(np.int32),
        np.fromiter(itertools.chain.from_iterable(postings[word] for word in words), np.int32),
    )


def _words_for(place: Site) -> set[str]:
    words = set() if place.kind == STREET else set(words_of(place.kind))
    for name in f"{place.name};{place.other_names}".split(";"):
        words.update(
            spelled := words_of(name), (form for word in words_in(name) for form in word.forms)
        )
        foreign = [word for word in spelled if not is_latin(word)]
        words.update(
            sound_of("".join(foreign[at : at + size]))
            for at in range(len(foreign))
            for size in ((1, 2, 3, 4) if is_ideograph(foreign[at]) else (1,))
        )
        code = "".join(spelled)  # people leave the spaces out of these
        if len(code) <= _LONGEST_CODE and any(map(str.isdigit, code)):
            words.add(code)
    return words - {""}


def _other_names(street_of: Array, point_text: Array, texts: list[str]) -> dict[int, str]:
    """By street, from all of its ways."""
    names: defaultdict[int, set[str]] = defaultdict(set)
    pairs = np.column_stack((street_of, point_text))[point_text != 0]
    for street, text in np.unique(pairs, axis=0).tolist():
        names[street].update(texts[text].split(";"))
    return {
        street: ";".join(sorted(others)[:_MOST_OTHER_NAMES]) for street, others in names.items()
    }


def _distinct(
    sites: list[Site], scale: Array, key: Callable[[Site], tuple[object, ...]]
) -> list[Site]:
    """Without the second of a pair such as a shop's node and its building."""
    north, east = (scale / _SAME_SITE_M).tolist()
    kept, taken = [], set()
    for site in sorted(sites):
        what, y, x = key(site), int(site.lat * north), int(site.lon * east)
        if not any((what, y - dy, x + dx) in taken for dy in (0, 1) for dx in (-1, 0, 1)):
            taken.add((what, y, x))
            kept.append(site)
    return kept


def _streets(points: Array, on_roads: int, scale: Array) -> tuple[Array, Array]:
    """The street of each point, and each street's most central point, on a road if it has one."""
    if not len(points):
        return np.zeros(0, int), np.zeros(0, int)
    cells = points[:, 2].astype(np.int64)
    for axis in (0, 1):  # one at a time, since a country has tens of millions of points
        cells <<= 18
        cells += (points[:, axis] * scale[axis] // _CELL_M).astype(np.int32) + (1 << 16)
    keys = np.unique(cells)
    unvisited = {key: number for number, key in enumerate(keys.tolist())}
    around = [(dy << 18) + dx for dy in (-1, 0, 1) for dx in (-1, 0, 1)]
    cell_street, streets = np.empty(len(keys), np.int32), 0
    for key in keys.tolist():
        found = key in unvisited
        stack = [key]
        while stack:
            if (key := stack.pop()) in unvisited:
                cell_street[unvisited.pop(key)] = streets
                stack += [key + step for step in around]
        streets += found
    street, gaps = cell_street[np.searchsorted(keys, cells)], np.zeros(len(points), np.float32)
    del cells
    for axis in (0, 1):
        centres = np.bincount(street, points[:, axis]) / np.bincount(street)
        gaps += ((points[:, axis] - centres[street]) * scale[axis]) ** 2
    order = np.lexsort((gaps, np.arange(len(points)) >= on_roads, street))
    return street, order[np.searchsorted(street[order], np.arange(streets))]


def _towns(places: list[Site], scale: Array) -> list[int]:
    """For each place, the settlement that is nearest for its size, or -1."""
    towns = np.array([n for n, p in enumerate(places) if p.kind in TOWN_REACH and p.name], int)
    if not len(towns):
        return [-1] * len(places)
    metres = np.array([place[:2] for place in places]) * scale
    reach = np.array([TOWN_REACH[places[town].kind] for town in towns])
    cells, which = np.unique(metres // (_CELL_M / 2), axis=0, return_inverse=True)
    nearest, spots = [], metres[towns]
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        centres = (cells[start : start + _CELLS_AT_ONCE, None] + 0.5) * (_CELL_M / 2)
        outside = np.maximum(centres.min(axis=0) - spots, spots - centres.max(axis=0)).max(axis=1)
        near = np.append(np.flatnonzero(outside < 2 * reach), 0)
        remoteness = np.linalg.norm(centres - spots[near], axis=2) / reach[near]
        nearest.append(np.where(remoteness.min(1) < 2, towns[near][remoteness.argmin(1)], -1))
    town = np.concatenate(nearest)[which.reshape(-1)]
    return np.where(town == np.arange(len(places)), -1, town).tolist()
