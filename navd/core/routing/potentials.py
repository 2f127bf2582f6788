"""Potentials: lower bounds on the weight to the destination, which are `layered`'s A* heuristic.

In free flow the CCH's distances are exact but for turns. Under traffic the CCH is customized again,
with each road's fastest speed in several windows of time.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from navd.core.layers.distances import Columns
from navd.core.layers.hierarchy import CCH, DOWN, UNREACHABLE, UP
from navd.core.layers.weights import (
    Weights,
    customize,
    note_places,
    relax_lower_triangles,
    room_above,
    unchanged,
)
from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.graph import Graph
from navd.core.roads.model import reverse, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.costs import RESTRICTED_ENTRY_S, Costs, entry_penalty, weight_factor
from navd.core.routing.options import DEFAULT_OPTIONS, RouteOptions
from navd.core.traffic.speeds import Speeds, Windows, find_fastest, is_closed, windows_for
from navd.support.jit import (
    LANES,
    Array,
    Float32Array,
    Float64Array,
    Int32Array,
    Int64Array,
    inlined,
    kernel,
)

UNITS_PER_SECOND = 100
_PENALTY_UNITS = int(RESTRICTED_ENTRY_S * UNITS_PER_SECOND)
_ALIGNMENT_S = 300  # departures this close together share a potential
# The windows' ends in minutes, for trips in a town and for longer ones.
_SHORT_TRIPS = np.array((10, 20, 30, 45, 60, 75, 90, 120), np.float64)
_LONG_TRIPS = np.array((15, 30, 60, 90, 150, 240, 480, math.inf))
_MOST_KEPT, _MOST_KEPT_BYTES = 4, 48 << 20
# With traffic on more segments than this, slow roads count only in the cells around the start.
_MOST_SEGMENTS, _CELL = 200_000, UNITS_PER_DEGREE // 5


class SlowQueryError(Exception):
    """A hurried query needs more work than it may do."""


class Potential(NamedTuple):
    weights: Weights
    windows: Windows
    columns: Columns


class Potentials:
    def __init__(self, road_map: RoadMap, cch: CCH) -> None:
        self._map, self._cch, self._lock = road_map, cch, threading.Lock()
        self._kept: dict[tuple[object, ...], tuple[Speeds, Weights, Windows]] = {}
        self._bases: dict[RouteOptions, Array] = {}

    def potential_for(
        self, metric: RouteOptions, costs: Costs, most_s: float, start: int, is_hurried: bool
    ) -> Potential:
        """A potential for a search from the segment `start`, under the costs of `metric`.

        It is a lower bound for every route that takes at most `most_s` seconds. The smaller that
        is, the fewer hours of traffic it must allow for, and the tighter it is.
        """
        speeds, first = costs.speeds, costs.departure // _ALIGNMENT_S * _ALIGNMENT_S
        count = len(speeds.profiled) + len(speeds.reported) + len(speeds.in_areas)
        if not count:
            return Potential(
                unchanged(self._base(metric, costs, is_hurried)), _NO_WINDOWS, _ANY_COLUMN
            )
        is_short = costs.departure + most_s <= first + 60 * _SHORT_TRIPS[-1]
        place = self._map.graph.points[self._map.graph.first_point[road_of(start)]]
        cell = tuple((place // _CELL).tolist()) if count > _MOST_SEGMENTS else None
        key = (id(speeds), metric, first, is_short, cell)
        with self._lock:
            if kept := self._kept.pop(key, None):
                self._kept[key] = kept
        if kept is None:
            if is_hurried:
                raise SlowQueryError
            ends = first + 60 * (_SHORT_TRIPS if is_short else _LONG_TRIPS)
            windows = windows_for(speeds, first, ends)
            self._make_room(speeds)
            # Holding the speeds keeps their id from being used again.
            kept = speeds, self._customize(metric, costs, windows, cell), windows
            with self._lock:
                self._kept[key] = kept
        left_s = (costs.departure + min(most_s, 1e7) - kept[2].ends).clip(-1, 1e7)
        return Potential(*kept[1:], Columns(left_s * UNITS_PER_SECOND, _PENALTY_UNITS))

    def warm_up(self, costs: Costs) -> None:
        """Call the kernels that traffic needs, with none."""
        self._customize(DEFAULT_OPTIONS, costs, _NO_WINDOWS, (0, 0))

    def _make_room(self, speeds: Speeds) -> None:
        with self._lock:
            kept = [item for item in self._kept.items() if item[1][0] is speeds][1 - _MOST_KEPT :]
            while (
                len(kept) > 1
                and sum(entry[1].timed.nbytes for _, entry in kept) > _MOST_KEPT_BYTES / 2
            ):
                del kept[0]
            self._kept = dict(kept)

    def _base(self, metric: RouteOptions, costs: Costs, is_hurried: bool) -> Array:
        """In free flow. Besides the default metric, the latest two are kept."""

        def work_out() -> Array:
            graph = self._map.graph
            weights = np.empty(len(graph.tail), np.int32)
            _find_free_weights(graph, self._map.turns.wait, costs, weights)
            return customize(self._cch, graph, weights)

        if metric == DEFAULT_OPTIONS:
            return self._map.derived.array("base_weights", work_out)
        if (base := self._bases.get(metric)) is None:
            if is_hurried:
                raise SlowQueryError
            self._bases = {
                other: kept
                for other, kept in list(self._bases.items())[-1:]
                if kept.nbytes < _MOST_KEPT_BYTES
            }
            base = self._bases[metric] = work_out()
        return base

    def _customize(
        self, metric: RouteOptions, costs: Costs, windows: Windows, cell: tuple[int, ...] | None
    ) -> Weights:
        graph, speeds, room = self._map.graph, costs.speeds, np.empty(LANES)
        segments = np.concatenate((speeds.profiled, speeds.reported, speeds.in_areas))
        if cell:
            box = np.array([(side + shift) * _CELL for shift in (-1, 2) for side in cell])
            segments = segments[
                : _keep_those_that_matter(graph, costs, windows, box, room, segments)
            ]
        weights, junctions = room_above(
            self._cch, graph, self._base(metric, costs, False), segments
        )
        places = np.empty(len(self._cch.parent), np.int32)
        _customize_junctions(
            self._cch,
            graph,
            self._map.turns.wait,
            costs,
            windows,
            junctions,
            places,
            room,
            weights,
        )
        return weights


_NO_WINDOWS = Windows(0.0, _SHORT_TRIPS, np.zeros(0, np.int64), np.zeros(0))
_ANY_COLUMN = Columns(np.zeros(LANES), _PENALTY_UNITS)
NO_POTENTIAL = Potential(unchanged(np.zeros((0, 0), np.int32)), _NO_WINDOWS, _ANY_COLUMN)


@inlined
def _least_weight(graph: Graph, wait: Float32Array, costs: Costs, segment: int, mps: float) -> int:
    weight = (
        graph.length[road_of(segment)] / mps * weight_factor(graph, costs, segment) + wait[segment]
    )
    weight += entry_penalty(costs, segment)
    return (
        int(min(weight * UNITS_PER_SECOND, UNREACHABLE // 16)) if weight < math.inf else UNREACHABLE
    )


@kernel
def _find_free_weights(graph: Graph, wait: Float32Array, costs: Costs, weights: Int32Array) -> None:
    for segment in range(len(weights)):
        weights[segment] = _least_weight(graph, wait, costs, segment, graph.speed[segment])


@kernel
def _keep_those_that_matter(
    graph: Graph,
    costs: Costs,
    windows: Windows,
    box: Int64Array,
    fastest: Float64Array,
    segments: Int32Array,
) -> int:
    """Move to the front those in a box, and those that are closed or may beat free flow."""
    count = 0
    for segment in segments:
        point, free = graph.points[graph.first_point[road_of(segment)]], graph.speed[segment]
        matters = box[0] <= point[0] < box[2] and box[1] <= point[1] < box[3]
        if not matters:
            find_fastest(costs.speeds, costs.clock, windows, segment, free, fastest)
            matters = fastest[-1] > free or is_closed(costs.speeds, segment)
        segments[count], count = segment, count + matters
    return count


@kernel
def _customize_junctions(
    cch: CCH,
    graph: Graph,
    wait: Float32Array,
    costs: Costs,
    windows: Windows,
    junctions: Int32Array,
    place_of: Int32Array,
    fastest: Float64Array,
    weights: Weights,
) -> None:
    for junction in junctions:
        note_places(cch, weights, junction, place_of)
        for leaving in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            other = graph.tail[reverse(leaving)]
            for way in range(2 if other > junction else 0):
                segment, row = leaving ^ way, weights.timed[DOWN if way else UP]
                free = graph.speed[segment]
                if free == 0 or is_closed(costs.speeds, segment):
                    continue
                find_fastest(costs.speeds, costs.clock, windows, segment, free, fastest)
                weight = 0
                for lane in range(LANES):
                    if lane == 0 or fastest[lane] != fastest[lane - 1]:
                        weight = _least_weight(graph, wait, costs, segment, fastest[lane])
                    row[place_of[other] + lane] = min(row[place_of[other] + lane], weight)
        relax_lower_triangles(cch, weights, junction, place_of)
