"""Pools sparse evidence, so that a road or hour with little of it takes after like roads nearby.

What is estimated is the *delay ratio*: the time that cars take over the time that the map expects.
It starts at 1, and is refined level by level: for all streets within about 8 km, for one class of
road there, for that class within about 1.5 km, and last for one road. Each level moves the ratio
towards its own sum of times, the further the more evidence it has.

Tables here have a column for each half hour of a working day, and then of a weekend day.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from navd.core.evidence.traversals import BINS_PER_DAY, SLOTS_PER_BIN, Tallies
from navd.core.roads.model import LABEL_NAME, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic.areas import CLASSES, FACTORS, ROW, UNCHANGED, Areas, area_numbers, rows_in
from navd.core.traffic.codes import FASTEST_CODE, LOG_STEP, code_of
from navd.core.traffic.profiles import Profiles, distinct_rows, joined, mean_time_codes
from navd.core.traffic.week import SLOTS_PER_DAY
from navd.support.jit import Array

COLUMNS = 2 * BINS_PER_DAY
_IS_WEEKEND = np.array([0, 0, 0, 0, 0, 1, 1])


class _PriorWeight(NamedTuple):
    """The evidence that moves a ratio half way: for the whole day, and for one hour."""

    day: float
    hour: float


class _Level(NamedTuple):
    cells: int  # along the side of a square, which counts with the eight around it
    is_by_class: bool  # or else only fast roads are kept apart
    prior_weight: _PriorWeight  # in seconds of driving


_LEVELS = (
    _Level(5, False, _PriorWeight(1200.0, 1200.0)),
    _Level(5, True, _PriorWeight(600.0, 4000.0)),
    _Level(1, True, _PriorWeight(300.0, 1000.0)),
)
_ROAD_PRIOR = _PriorWeight(10.0, 10.0)  # in cars
# Where a fleet drives much, the roads that it shuns are slower than those that it takes. A road
# with `_FEW_CARS` is half way between the slowest and the fastest.
_SHUNNED_CODES, _FAVOURED_CODES, _FEW_CARS = 12.5, 5.0, 20.0
_COVERED_S = 600.0  # of driving in an area, at which half of that holds
# One street's jam says little of others: (streets seen, the share of a ratio that carries over).
_GENERALITY = (1, 2, 3, 5), (0.1, 0.6, 0.9, 1.0)
_SIDE_WEIGHT = 0.3  # of the evidence in the next square
_BLUR_HOURS = 0.6
# Evidence from a few hours, such as the rush hours, says nothing of the rest of the day.
_FEW_HOURS, _MANY_HOURS = 6, 12
_RATIOS = 0.4, 12.0  # the least and the most
_NOTICEABLE_CODES = 3.0  # a road's hour that is nearer than this to its area's is not kept apart
_SEGMENTS_AT_ONCE = 2048  # bounds the memory that an estimate takes


def _blur() -> Array:
    """How much each column counts for each other one."""
    hours, weekend = np.arange(COLUMNS) * 24 / BINS_PER_DAY, np.arange(COLUMNS) // BINS_PER_DAY
    apart = np.abs((hours[:, None] - hours + 12) % 24 - 12) / _BLUR_HOURS
    weights = np.exp(-(apart**2) / 2) * (apart < 3)
    return (weights * (weekend[:, None] == weekend)).astype(np.float32)


_BLUR = _blur()


class Pool:
    """The delay ratios of the areas round some evidence."""

    def __init__(self, road_map: RoadMap, tallies: Tallies, wanted: Array) -> None:
        """`wanted` is the numbers of the areas that may be estimated, in order."""
        self._map = road_map
        areas = area_numbers(road_map.graph, road_of(tallies.segments))
        seen, which = np.unique(areas, return_inverse=True)
        sums = self._sums(tallies, which, len(seen))
        top = _LEVELS[0]
        near = np.concatenate([square for square, _ in _around(_squares(seen, top))])
        self._numbers = wanted[np.isin(_squares(wanted, top), near)]
        self._ratios = np.ones((len(self._numbers), COLUMNS), np.float32)
        self._breadth = np.zeros((len(self._numbers), 1), np.float32)
        for level in _LEVELS:
            taken, expected = _gathered(sums, _squares(seen, level), _squares(self._numbers, level))
            self._breadth = np.maximum(self._breadth, _breadth_of(expected))
            day, hours = _factors(self._ratios, taken, expected, self._breadth, *level.prior_weight)
            self._ratios = (self._ratios * day * hours).clip(*_RATIOS)
        self._seconds = expected @ _BLUR  # of evidence, in the nearest squares
        self._codes = _codes_of(self._ratios)
        streets = self._streets_seen(tallies, _squares(areas, top))
        streets = np.maximum(streets, self._breadth * streets.max(axis=1, keepdims=True))
        self._generality = np.interp(streets, *_GENERALITY)
        covered = expected.sum(axis=1, keepdims=True)
        self._coverage = self._breadth * covered / (covered + _COVERED_S)

    def areas(self) -> Areas:
        codes = np.rint((self._codes - _SHUNNED_CODES * self._coverage) * self._generality)
        rows = np.flatnonzero(codes.any(axis=1))
        curves, week = _weeks(UNCHANGED + codes[rows].clip(1 - UNCHANGED))
        return Areas(self._numbers[rows], week, curves)

    def profiles(self, tallies: Tallies) -> Profiles:
        """Of the roads that cars were timed on. The tallies are in order of segment."""
        firsts = np.flatnonzero(np.diff(tallies.segments, prepend=-1))
        cuts = firsts[_SEGMENTS_AT_ONCE::_SEGMENTS_AT_ONCE]
        parts = zip(*(np.split(column, cuts) for column in tallies), strict=True)
        return joined([self._road_profiles(Tallies(*part)) for part in parts if len(part[0])])

    def shrunk_to_areas(self, stated: Profiles, tallies: Tallies) -> Profiles:
        """Stated speeds, of which those seen only once or twice lean on their neighbours'."""
        parts = [stated]
        for first in range(0, len(stated.segments), _SEGMENTS_AT_ONCE):
            rows = np.arange(first, min(first + _SEGMENTS_AT_ONCE, len(stated.segments)))
            parts.append(self._shrunk_to_areas(stated, rows, tallies))
        return joined(parts)

    def _streets_seen(self, tallies: Tallies, squares: Array) -> Array:
        """By area and column, how many different streets round it have evidence."""
        road_map, roads = self._map, road_of(tallies.segments)
        names = road_map.stored.labels[road_map.road_label[roads], LABEL_NAME]
        streets = np.where(names > 0, names, -road_map.road_way[roads])
        _, first, which = np.unique(streets, return_index=True, return_inverse=True)
        is_seen = np.zeros((len(first), COLUMNS), np.float32)
        is_seen[which, column_of(tallies.bins)] = 1
        counts = np.broadcast_to(is_seen @ _BLUR > 0, (2, *is_seen.shape))
        return _gathered(counts, squares[first], _squares(self._numbers, _LEVELS[0]), 1.0)[0]

    def _sums(self, tallies: Tallies, rows: Array, count: int) -> Array:
        """The seconds taken and expected between junctions, by row and column."""
        cells = rows * COLUMNS + column_of(tallies.bins)
        taken = tallies.seconds - tallies.counts * self._map.turns.wait[tallies.segments]
        expected = tallies.counts * self._free_seconds(tallies.segments)
        sums = [np.bincount(cells, seconds, count * COLUMNS) for seconds in (taken, expected)]
        return np.array(sums, np.float32).reshape(2, count, COLUMNS)

    def _free_seconds(self, segments: Array) -> Array:
        return self._map.graph.length[road_of(segments)] / self._map.graph.speed[segments]

    def _areas_of(self, segments: Array) -> Array:
        return rows_in(self._numbers, area_numbers(self._map.graph, road_of(segments)))

    def _road_profiles(self, tallies: Tallies) -> Profiles:
        segments, which = np.unique(tallies.segments, return_inverse=True)
        areas, free_s = self._areas_of(segments), self._free_seconds(segments)[:, None]
        taken, cars = self._sums(tallies, which, len(segments)) / free_s
        breadth = self._breadth[areas]
        day, hours = _factors(self._ratios[areas], taken, cars, breadth, *_ROAD_PRIOR)
        # Whole steps from the area's curve keep its shape, which then costs few bytes.
        steps = _codes_of(hours.clip(*_RATIOS))
        steps *= np.abs(steps) >= _NOTICEABLE_CODES
        rarity = _FEW_CARS / (_FEW_CARS + cars.sum(1, keepdims=True))
        shunned = self._coverage[areas] * (
            rarity * (_SHUNNED_CODES + _FAVOURED_CODES) - _FAVOURED_CODES
        )
        day = day.clip(*_RATIOS) * np.exp(shunned * LOG_STEP)
        free = code_of(self._map.graph.speed[segments, None] / day)
        ratios = self._codes[areas] + steps
        is_known = (breadth > 0) | (cars @ _BLUR > 0)
        curves, week = _weeks((free + ratios).clip(1, FASTEST_CODE) * is_known)
        evidence = np.ceil((cars @ _BLUR).max(axis=1) / 2).clip(1, 255).astype(np.uint8)
        return Profiles(segments, week, evidence, curves)

    def _shrunk_to_areas(self, stated: Profiles, rows: Array, tallies: Tallies) -> Profiles:
        segments = stated.segments[rows]
        span = slice(*np.searchsorted(tallies.segments, (segments[0], segments[-1] + 1)))
        part = Tallies(*(column[span] for column in tallies))
        seconds = self._sums(part, np.searchsorted(segments, part.segments), len(rows))[1] @ _BLUR
        areas, seen = self._areas_of(segments), seconds / self._free_seconds(segments)[:, None]
        others = np.maximum(self._seconds[areas] - seconds, 0)
        # The area's ratio counts only as far as other roads' evidence lies behind it.
        lean = (others / (others + _LEVELS[-1].prior_weight.hour)) ** 2 / np.maximum(seen, 1) ** 3
        usual = code_of(
            self._map.graph.speed[segments, None] * FACTORS[UNCHANGED + self._codes[areas]]
        )
        table = stated.table(rows)
        codes = np.stack((table, _by_slot(usual)[:, _IS_WEEKEND] * (table > 0)))
        weights = _by_slot(lean)[:, _IS_WEEKEND]
        curves, week = distinct_rows(
            mean_time_codes(codes, np.stack((np.ones_like(weights), weights))).reshape(
                -1, SLOTS_PER_DAY
            )
        )
        return Profiles(
            segments, week.astype(np.int32).reshape(-1, 7), stated.evidence[rows], curves
        )


def column_of(bins: Array) -> Array:
    return _IS_WEEKEND[bins // BINS_PER_DAY] * BINS_PER_DAY + bins % BINS_PER_DAY


def _factors(
    prior: Array,
    taken: Array,
    expected: Array,
    breadth: Array,
    day_weight: float,
    hour_weight: float,
) -> tuple[Array, Array]:
    """What the evidence makes of a prior ratio: a factor for the day, and one for each column."""
    expected = expected * prior
    whole = (taken.sum(1, keepdims=True) + day_weight) / (
        expected.sum(1, keepdims=True) + day_weight
    )
    day = 1 + breadth * (whole.clip(*_RATIOS) - 1)
    return day, (taken @ _BLUR + hour_weight) / (day * expected @ _BLUR + hour_weight)


def _breadth_of(expected: Array) -> Array:
    """From 0 to 1, by how many hours of the day have evidence."""
    hours = expected.reshape(len(expected), 2, 24, -1).any(axis=(1, 3)).sum(1, keepdims=True)
    return np.interp(hours, (_FEW_HOURS, _MANY_HOURS), (0, 1)).astype(np.float32)


def _squares(numbers: Array, level: _Level) -> Array:
    cells, classes = np.divmod(numbers, CLASSES)
    square = cells // ROW // level.cells * ROW + cells % ROW // level.cells
    is_street = (classes > 0) & (classes < CLASSES - 1)
    return square * CLASSES + (classes if level.is_by_class else np.where(is_street, 1, classes))


def _around(squares: Array, weight: float = 1.0) -> Iterator[tuple[Array, float]]:
    """Each square and the eight around it, with their weights."""
    for north in (-1, 0, 1):
        for east in (-1, 0, 1):
            yield squares + (north * ROW + east) * CLASSES, weight ** (abs(north) + abs(east))


def _gathered(sums: Array, squares: Array, wanted: Array, side: float = _SIDE_WEIGHT) -> Array:
    """For each wanted square, the sums of the rows that lie in and around it."""
    held, rows = np.unique(squares, return_inverse=True)
    by_square = np.zeros((len(held) + 1, 2, COLUMNS), np.float32)  # row -1 stays empty
    np.add.at(by_square, rows, sums.transpose(1, 0, 2))
    distinct, which = np.unique(wanted, return_inverse=True)
    near = [weight * by_square[rows_in(held, square)] for square, weight in _around(distinct, side)]
    return np.sum(near, axis=0)[which].transpose(1, 0, 2)


def _codes_of(ratios: Array) -> Array:
    """How many codes faster each ratio makes a road."""
    return np.rint(-np.log(ratios) / LOG_STEP).astype(np.int16).clip(1 - UNCHANGED, 100)


def _by_slot(table: Array) -> Array:
    return np.repeat(table, SLOTS_PER_BIN, axis=1).reshape(len(table), 2, SLOTS_PER_DAY)


def _weeks(codes: Array) -> tuple[Array, Array]:
    """The distinct curves of a table, and each row's curve on each weekday."""
    curves, which = distinct_rows(_by_slot(codes.astype(np.uint8)).reshape(-1, SLOTS_PER_DAY))
    return curves, np.ascontiguousarray(which.reshape(-1, 2)[:, _IS_WEEKEND], np.int32)
