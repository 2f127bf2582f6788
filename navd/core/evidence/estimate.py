"""One tile's profiles, from all that is known of it."""

from collections.abc import Iterable, Mapping

import numpy as np

from navd.core.evidence.pooling import COLUMNS, Pool, column_of
from navd.core.evidence.stated_speeds import Day, estimate_profiles, recency_of
from navd.core.evidence.traversals import (
    BINS_PER_DAY,
    NO_TALLIES,
    SLOTS_PER_BIN,
    Tallies,
    summed,
)
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic import feed
from navd.core.traffic.areas import area_numbers
from navd.core.traffic.codes import CODE_MPS
from navd.core.traffic.profiles import NO_PROFILES, Profiles, combined, compacted
from navd.core.traffic.week import weekday_of
from navd.support.jit import Array

_DISPLACING_CARS = 100.0  # this many newer ones halve the weight of a road's older evidence
_RATIO_PER_CAR = 0.3  # how far from the expected time each car can vouch for
_BINS_TOGETHER = 4  # cars within these vouch for each other
_SATURDAY_BIN = 5 * BINS_PER_DAY


def tile_profiles(
    road_map: RoadMap, tile: str, days: Mapping[int, Day], timed: Tallies = NO_TALLIES
) -> Profiles:
    """From days of stated speeds, and from the times of single cars."""
    stated = _tallies_of(road_map, days)
    everything = summed([stated, timed])
    if not len(everything.segments):
        return NO_PROFILES
    roads = feed.roads_in_tile(road_map, tile)
    wanted = np.union1d(
        *(area_numbers(road_map.graph, part) for part in (roads, road_of(everything.segments)))
    )
    pool = Pool(road_map, everything, wanted)
    both = combined(pool.shrunk_to_areas(estimate_profiles(days), stated), pool.profiles(timed))
    return compacted(both)._replace(areas=pool.areas())


def by_recency(periods: Iterable[Tallies]) -> Tallies:
    """From the oldest period on. Evidence fades only as far as newer evidence replaces it."""
    total = NO_TALLIES
    for newer in periods:
        cars = np.bincount(newer.segments, newer.counts, total.segments.max(initial=0) + 1)
        kept = 0.5 ** np.minimum(cars[total.segments] / _DISPLACING_CARS, 1)
        older = total._replace(counts=total.counts * kept, seconds=total.seconds * kept)
        total = summed([older, _on_like_days(newer)])
    return total


def clipped_by_count(road_map: RoadMap, tallies: Tallies) -> Tallies:
    """Times from unknown cars, held as near to the map's as their number demands."""
    graph, (segments, bins, counts, seconds) = road_map.graph, tallies
    hours = (segments.astype(np.int64) * COLUMNS + column_of(bins)) // _BINS_TOGETHER
    which = np.unique(hours, return_inverse=True)[1]
    expected = (
        graph.length[road_of(segments)] / graph.speed[segments] + road_map.turns.wait[segments]
    )
    cars = np.bincount(which, counts)
    ratio, most = np.bincount(which, seconds / expected) / cars, 1 + _RATIO_PER_CAR * cars
    return tallies._replace(seconds=seconds * (ratio.clip(1 / most, most) / ratio)[which])


def _on_like_days(tallies: Tallies) -> Tallies:
    """Moved to Monday or Saturday, which takes less memory."""
    bins = tallies.bins % BINS_PER_DAY + _SATURDAY_BIN * (tallies.bins >= _SATURDAY_BIN)
    return tallies._replace(bins=bins)


def _tallies_of(road_map: RoadMap, days: Mapping[int, Day]) -> Tallies:
    """Each stated speed counts as one car."""
    total, weights = NO_TALLIES, recency_of(np.array([*days] or [0]))
    for (number, day), weight in zip(days.items(), weights.tolist(), strict=False):
        rows, slots = np.nonzero(day.codes)
        segments: Array = day.segments[rows]
        seconds = road_map.graph.length[road_of(segments)] / CODE_MPS[day.codes[rows, slots]]
        seconds += road_map.turns.wait[segments]
        bins = weekday_of(number) * BINS_PER_DAY + slots // SLOTS_PER_BIN
        seen = Tallies(segments, bins, np.full(len(rows), weight), seconds * weight)
        total = summed([total, _on_like_days(seen)])
    return total
