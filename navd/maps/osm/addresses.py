"""Addresses that are mapped on lines and relations, not on their own objects."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from navd.core.places.index import Site

_MOST_BETWEEN = 200  # numbers between two mapped ones
_STEPS = {"odd": 2, "even": 2, "all": 1}
_LETTERED = re.compile(r"(\d+) ?([a-zA-Z]?)")


def interpolated(
    method: str, corners: list[tuple[int, int]], ends: list[Site | None]
) -> Iterator[Site]:
    """Along an `addr:interpolation` way. `ends` has the address at each corner, if it has one."""
    points = np.array(corners, np.float64)
    shrink = np.cos(np.radians(points[0, 0] / 1e7))
    along = np.cumsum(np.append(0, np.hypot(*(np.diff(points, axis=0) * (1, shrink)).T)))
    numbered = [(along[at], site) for at, site in enumerate(ends) if site]
    for (start, one), (end, other) in itertools.pairwise(numbered):
        numbers = _between(method, one.number, other.number)
        for at, number in enumerate(numbers, 1):
            metres = start + (end - start) * at / (len(numbers) + 1)
            lat, lon = (round(float(np.interp(metres, along, axis))) for axis in points.T)
            yield one._replace(
                lat=lat,
                lon=lon,
                name="",
                kind="",
                other_names="",
                number=number,
                is_interpolated=True,
            )


def _between(method: str, first: str, last: str) -> list[str]:
    one, other = _LETTERED.fullmatch(first[:9]), _LETTERED.fullmatch(last[:9])
    if not (one and other):
        return []
    if method == "alphabetic":
        low, high = (ord(house[2].lower() or "`") for house in (one, other))
        return [one[1] + chr(letter) for letter in range(low, high, 1 if high > low else -1)[1:]]
    low, high = int(one[1]), int(other[1])
    step = _STEPS.get(method) or (int(method) if method.isdecimal() and len(method) < 4 else 0)
    numbers = range(low, high, step if high > low else -step)[1:] if step else range(0)
    return list(map(str, numbers)) if len(numbers) <= _MOST_BETWEEN else []
