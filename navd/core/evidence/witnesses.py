"""How many different vehicles have surely driven a road, so that no one's drives can be read.

A *witness* is a row of a road, a minute and a vehicle. A vehicle is a number. One of 0 or more is
the same on every day, and its minute is 0. A negative one names only a track or an upload, so it
may be the same commuter as yesterday's. Those count as different only if they are on the road
within minutes of each other.
"""

import numpy as np

from navd.core.evidence.traversals import Traversals
from navd.core.settings import MOST_WITNESSES
from navd.support.jit import Array

NO_WITNESSES = np.zeros((0, 3), np.int64)
ROAD, MINUTE, VEHICLE = range(3)
_TOGETHER_MINUTES = 12  # a car shares one road at most once in 15
_MINUTE_BITS = 28


def witnesses_of(passes: Traversals) -> Array:
    """With segments for roads."""
    minutes = np.where(passes.vehicles < 0, (passes.times + passes.seconds) // 60, 0)
    return np.column_stack((passes.segments, minutes, passes.vehicles)).astype(np.int64)


def pruned(witnesses: Array) -> Array:
    """Of each road's, no more than could ever decide its count."""
    rows = _distinct(witnesses)
    starts = _crowd_starts(rows)
    _, first, road = np.unique(rows[:, ROAD], return_index=True, return_inverse=True)
    last, at = np.append(first[1:], len(rows))[road] - 1, np.arange(len(rows))
    best = np.lexsort((starts - at, road))[first][road]  # the row that ends its largest crowd
    is_kept = (rows[:, MINUTE] == 0) | (at >= starts[last]) | ((starts[best] <= at) & (at <= best))
    return rows[is_kept & (at - starts < MOST_WITNESSES)]


def roads_seen_by(witnesses: Array, vehicles: int) -> Array:
    """The roads that at least so many have driven."""
    rows = _distinct(witnesses)
    return np.unique(rows[np.arange(len(rows)) - _crowd_starts(rows) + 1 >= vehicles, ROAD])


def _distinct(witnesses: Array) -> Array:
    """Each road and vehicle once, by road and then by minute."""
    rows = witnesses[np.lexsort(witnesses[:, [MINUTE, VEHICLE, ROAD]].T)]
    rows = rows[np.diff(rows[:, [ROAD, VEHICLE]], axis=0, prepend=-1 << 62).any(axis=1)]
    return rows[np.lexsort(rows[:, [VEHICLE, MINUTE, ROAD]].T)]


def _crowd_starts(rows: Array) -> Array:
    """For each row, the first that is on its road together with it."""
    moments = (rows[:, ROAD] << _MINUTE_BITS) + rows[:, MINUTE]
    return np.searchsorted(moments, moments - _TOGETHER_MINUTES)
