"""Lower bounds on the weight to the destination, for the layered search.

An estimate weights the layers with each road's fastest speed in a window of time. The shorter
the window, the tighter the estimate, and it is valid only for a trip that ends inside it.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from navd.core.layers.hierarchy import UNREACHABLE, Hierarchy, reweight
from navd.core.roads.graph import Graph
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.costs import Costs, entry_penalty, weight_factor
from navd.core.traffic.speeds import Speeds, fastest_speeds, is_closed
from navd.core.traffic.week import SLOT_S
from navd.support.jit import Array, kernel

UNITS_PER_SECOND = 100
_ALIGNMENT_S = 300  # departures this close together share an estimate
# Windows end with a slot, since a moment more would admit the whole of the next slot's speed.
# A large map has fewer, since each costs memory and a re-weighting.
_WINDOWS, _FEW_WINDOWS = (2, 3, 4, 5, 6, 8, 16), (3, 16)
_MOST_ARCS_FOR_ALL = 500_000


class SlowQueryError(Exception):
    """A hurried query needs more work than it may do."""


class Estimate(NamedTuple):
    weights: Array  # of the layers' arcs
    fastest: Array  # by segment: m/s


class Estimator:
    def __init__(self, road_map: RoadMap, layers: Hierarchy) -> None:
        self._map, self._layers = road_map, layers
        self._kept: dict[tuple[object, ...], tuple[Speeds, Estimate]] = {}
        self._lock = threading.Lock()
        self._windows = _WINDOWS if len(layers.head) <= _MOST_ARCS_FOR_ALL else _FEW_WINDOWS

    def lasting(self, costs: Costs, least_s: float, is_hurried: bool) -> tuple[Estimate, float]:
        """The tightest estimate for a trip that long, and the longest that it holds for."""
        start = costs.departure // _ALIGNMENT_S * _ALIGNMENT_S
        varies = costs.speeds.has_profiles or len(costs.speeds.live)
        ends = ((start // SLOT_S + slots) * SLOT_S - 1e-3 for slots in self._windows if varies)
        end = next((end for end in ends if end - costs.departure >= least_s), math.inf)
        return self._estimate(costs, start, end, is_hurried), end - costs.departure

    def _estimate(self, costs: Costs, start: float, end: float, is_hurried: bool) -> Estimate:
        speeds = costs.speeds
        is_timeless = end == math.inf and not len(speeds.live)
        key = (id(speeds), costs.avoid, costs.vehicle, None if is_timeless else (start, end))
        with self._lock:
            if kept := self._kept.pop(key, None):
                self._kept[key] = kept
                return kept[1]
        if is_hurried:
            raise SlowQueryError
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
            self._kept = dict([*kept_now[-len(self._windows) :], (key, (speeds, estimate))])
        return estimate


@kernel
def _least_weights(graph: Graph, wait: Array, costs: Costs, fastest: Array, weights: Array) -> None:
    for segment in range(len(weights)):
        weights[segment] = UNREACHABLE
        if fastest[segment] > 0 and not is_closed(costs.speeds, segment, costs.departure):
            seconds = graph.length[segment >> 1] / fastest[segment]
            weight = seconds * weight_factor(graph, costs, segment) + wait[segment]
            weight += entry_penalty(costs, segment)
            if weight < math.inf:
                weights[segment] = min(weight * UNITS_PER_SECOND, UNREACHABLE // 16)
