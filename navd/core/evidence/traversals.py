"""The times that single cars took on roads, and their totals by time of week."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from navd.core.roads.roadmap import RoadMap
from navd.core.traffic.week import SLOTS_PER_DAY, local_slots, weekday_of
from navd.support.jit import Array

PARKED_S = 150.0  # a longer stop is not traffic
SLOTS_PER_BIN = 2
BINS_PER_DAY = SLOTS_PER_DAY // SLOTS_PER_BIN
BINS_PER_WEEK = 7 * BINS_PER_DAY
PERIOD_DAYS = 28


class Traversals(NamedTuple):
    segments: Array
    times: Array  # when the car entered, since 1970
    seconds: Array  # with the wait at the segment's end, and without the turn there
    shares: Array  # of the segment; `seconds` has that share of the usual wait too
    vehicles: Array  # see `witnesses.py`


class Tallies(NamedTuple):
    """Sums of traversals, by segment and half hour of the local week."""

    segments: Array
    bins: Array
    counts: Array
    seconds: Array


_NO_TIMES = np.zeros(0)
NO_TRAVERSALS = Traversals(np.zeros(0, np.int32), _NO_TIMES, _NO_TIMES, _NO_TIMES, np.zeros(0, int))
NO_TALLIES = Tallies(np.zeros(0, np.int32), np.zeros(0, np.int16), *np.zeros((2, 0), np.float32))


def joined_traversals(parts: Iterable[Traversals]) -> Traversals:
    return Traversals(*map(np.concatenate, zip(NO_TRAVERSALS, *parts, strict=True)))


def tallies_by_period(road_map: RoadMap, traversals: Traversals) -> dict[int, Tallies]:
    """A *period* is four weeks, counted from 1970."""
    days, slots = local_slots(road_map, traversals.segments, traversals.times)
    bins, periods = weekday_of(days) * BINS_PER_DAY + slots // SLOTS_PER_BIN, days // PERIOD_DAYS
    columns = traversals.segments, bins, traversals.shares, traversals.seconds
    return {
        period: summed([Tallies(*(column[periods == period] for column in columns))])
        for period in np.unique(periods).tolist()
    }


def summed(parts: Iterable[Tallies]) -> Tallies:
    """With one row for each segment and bin, in that order."""
    segments, bins, counts, seconds = map(np.concatenate, zip(NO_TALLIES, *parts, strict=True))
    cells, which = np.unique(segments.astype(np.int64) * BINS_PER_WEEK + bins, return_inverse=True)
    return Tallies(
        (cells // BINS_PER_WEEK).astype(np.int32),
        (cells % BINS_PER_WEEK).astype(np.int16),
        np.bincount(which, counts).astype(np.float32),
        np.bincount(which, seconds).astype(np.float32),
    )
