"""Lower bounds on the weight to the destination, for the layered search.

An estimate weights the layers with each road's fastest speed in a window of time. The shorter
the window, the tighter the estimate, and it is valid only for a trip that ends inside it.
"""

import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from navd.jit import Array, kernel
from navd.layers.hierarchy import UNREACHABLE, Hierarchy, reweight
from navd.roads.graph import Graph
from navd.roads.roadmap import RoadMap
from navd.routing.costs import Costs, entry_penalty, weight_factor
from navd.traffic.speeds import Speeds, fastest_speeds, is_closed

UNITS_PER_SECOND = 100
_ALIGNMENT_S = 300  # departures this close together share an estimate
_WINDOWS_S = (1_800, 3_600, 14_400)
_MOST_KEPT = 4


class Estimate(NamedTuple):
    weights: Array  # of the layers' arcs
    fastest: Array  # by segment: m/s


class Estimator:
    def __init__(self, road_map: RoadMap, layers: Hierarchy) -> None:
        self._map, self._layers = road_map, layers
        self._kept: dict[tuple[object, ...], tuple[Speeds, Estimate]] = {}
        self._lock = threading.Lock()

    def widening(self, costs: Costs) -> Iterator[tuple[Estimate, float]]:
        """Ever wider estimates, each with the longest duration that it is valid for."""
        start = costs.departure // _ALIGNMENT_S * _ALIGNMENT_S
        if len(costs.speeds.week) or len(costs.speeds.live):
            for window in _WINDOWS_S:
                end = start + _ALIGNMENT_S + window
                yield self._estimate(costs, start, end), end - costs.departure
        yield self._estimate(costs, start, math.inf), math.inf

    def _estimate(self, costs: Costs, start: float, end: float) -> Estimate:
        speeds = costs.speeds
        is_timeless = end == math.inf and not len(speeds.live)
        key = (id(speeds), costs.avoid, None if is_timeless else (start, end))
        with self._lock:
            if kept := self._kept.pop(key, None):
                self._kept[key] = kept
                return kept[1]
        graph = self._map.graph
        fastest = fastest_speeds(graph, speeds, costs.clock, start, end)
        weights = np.empty(len(fastest), np.int32)
        # Only a closure that holds for every departure that shares this estimate may count.
        latest = costs._replace(departure=start + _ALIGNMENT_S)
        _least_weights(graph, self._map.turns.wait, latest, fastest, weights)
        estimate = Estimate(reweight(self._layers, graph, weights), fastest.astype(np.float32))
        with self._lock:
            # Holding the speeds keeps their id from being used again.
            kept_now = [item for item in self._kept.items() if item[1][0] is speeds]
            self._kept = dict([*kept_now[1 - _MOST_KEPT :], (key, (speeds, estimate))])
        return estimate


@kernel
def _least_weights(graph: Graph, wait: Array, costs: Costs, fastest: Array, weights: Array) -> None:
    for segment in range(len(weights)):
        weights[segment] = UNREACHABLE
        if fastest[segment] > 0 and not is_closed(costs.speeds, segment, costs.departure):
            seconds = graph.length[segment >> 1] / fastest[segment]
            weight = seconds * weight_factor(graph, costs, segment) + wait[segment]
            weight += entry_penalty(costs, segment)
            weights[segment] = min(weight * UNITS_PER_SECOND, UNREACHABLE // 16)
