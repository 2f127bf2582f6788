"""The best leg between two sets of anchors, by any of the four algorithms."""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from navd.core.layers.hierarchy import CCH, derive_hierarchy
from navd.core.roads.model import reverse
from navd.core.roads.roadmap import RoadMap
from navd.core.routing import rna
from navd.core.routing.costs import AVOIDED_ENTRY_S, RESTRICTED_ENTRY_S, Costs, penalties_in
from navd.core.routing.legs import Leg, timed_leg
from navd.core.routing.options import RouteOptions, metric_of
from navd.core.routing.potentials import NO_POTENTIAL, Potentials, SlowQueryError
from navd.core.routing.ramp_hops import without_ramp_hops
from navd.core.routing.search import (
    ELAPSED,
    END_PENALTY,
    END_SECONDS,
    END_SHARE,
    END_STATE,
    MOST_QUERIES,
    NO_SURCHARGE,
    Found,
    Heuristic,
    Surcharge,
    Workspace,
    new_workspace,
    search,
    walk_back,
)
from navd.core.routing.snapping import Anchor, table_of
from navd.core.routing.walls import is_walled_in
from navd.core.traffic.speeds import Speeds, speeds_at, top_speed
from navd.core.traffic.week import SLOT_S
from navd.support.jit import Array

_HURRIED_STATES = 15_000.0  # all but the worst of a city's trips, since giving up wastes the work
_GREED = 1.1
_MOST_REUSED_NODES = 1_000_000  # a large map's buffers are then dropped, to give their memory back
_LARGE_MAP_STATES = 1_000_000

_Ends = tuple[Array, Array]  # tables of the starts and of the targets


@dataclass
class Effort:
    is_hurried: bool = False  # raise SlowQueryError sooner than take more than a few milliseconds
    nodes: int = 0  # settled states, and nodes of the layers above them
    fence_widenings: int = 0


@dataclass
class _SearchBuffers:
    """What one search at a time works with."""

    work: Workspace
    path: Array
    query: int = 0
    nodes: int = 0
    found: Found = field(init=False)
    leg: Leg | None = None  # of that, once it has been asked for


class Pathfinder:
    """Safe to use from several threads."""

    def __init__(self, road_map: RoadMap) -> None:
        self.map = road_map
        self.cch = road_map.derived.group(
            CCH, lambda: derive_hierarchy(road_map.graph, road_map.info.arcs)
        )
        self.potentials = Potentials(road_map, self.cch)
        no_fence = np.zeros(0, np.int32), np.zeros(0, bool)
        self.no_heuristic = Heuristic(self.cch, NO_POTENTIAL, 0.0, *no_fence)
        self._idle: list[_SearchBuffers] = []
        self._clustered: tuple[Speeds, float, list[rna.Layer]] | None = None

    def leg(
        self,
        options: RouteOptions,
        costs: Costs,
        starts: list[Anchor],
        targets: list[Anchor],
        effort: Effort,
        surcharge: Surcharge = NO_SURCHARGE,
    ) -> Leg | None:
        ends = table_of(starts, costs.u_turn_penalty_s), table_of(targets)
        heuristic = self.no_heuristic._replace(surcharge=surcharge)
        algorithm, metric = options.algorithm, metric_of(options)
        if is_walled_in(self.map, costs, starts, targets):
            return None
        with self._borrow_buffers() as buffers:
            if algorithm == "layered":
                self._layered(buffers, metric, costs, heuristic, ends, effort)
            elif algorithm == "rna":
                heuristic = heuristic._replace(pace=self._pace(costs))
                self._fenced(buffers, metric, costs, heuristic, ends, effort)
            else:
                pace = self._pace(costs) if algorithm == "astar" else 0.0
                self._search(buffers, costs, heuristic._replace(pace=pace), ends, effort)
            leg = self._leg_found(buffers, costs, *ends)
        return leg and without_ramp_hops(self.map, costs, leg)

    def settled_segments(self) -> Array:
        """Where the latest search went, for pictures of it."""
        buffers = self._idle[-1]
        return self.map.turns.segment[buffers.work.stamps == 2 * buffers.query + 1]

    def clustered_layers(self, costs: Costs) -> list[rna.Layer]:
        """The paper's layers, under the congestion at departure."""
        kept, slot = self._clustered, costs.departure // SLOT_S
        if kept is None or kept[0] is not costs.speeds or kept[1] != slot:
            speeds = speeds_at(self.map.graph, costs.speeds, costs.clock, costs.departure)
            kept = self._clustered = costs.speeds, slot, rna.cluster_layers(self.map.graph, speeds)
        return kept[2]

    @contextmanager
    def _borrow_buffers(self) -> Iterator[_SearchBuffers]:
        try:
            buffers = self._idle.pop()
        except IndexError:
            turns = self.map.turns
            buffers = _SearchBuffers(
                new_workspace(turns, self.cch), np.empty(len(turns.segment) + 1, np.int32)
            )
        yield buffers
        is_bloated = buffers.nodes > _MOST_REUSED_NODES and len(buffers.path) > _LARGE_MAP_STATES
        if buffers.query < MOST_QUERIES and not is_bloated:
            self._idle.append(buffers)

    @functools.cached_property
    def _top_free_mps(self) -> float:
        """Not worked out at the start, since it reads every segment."""
        return float(self.map.graph.speed.max())

    def _pace(self, costs: Costs) -> float:
        return 1 / top_speed(self._top_free_mps, costs.speeds)

    def _search(
        self,
        buffers: _SearchBuffers,
        costs: Costs,
        heuristic: Heuristic,
        ends: _Ends,
        effort: Effort,
    ) -> Found:
        buffers.query, buffers.leg = buffers.query + 1, None
        graph, turns = self.map.graph, self.map.turns
        most = _HURRIED_STATES if effort.is_hurried else math.inf
        found = buffers.found = Found(
            *search(graph, turns, costs, heuristic, buffers.work, buffers.query, *ends, most)
        )
        if found.settled > most:
            raise SlowQueryError
        effort.nodes += found.settled + found.layer_nodes
        buffers.nodes += found.settled + found.layer_nodes
        return found

    def _layered(
        self,
        buffers: _SearchBuffers,
        metric: RouteOptions,
        costs: Costs,
        heuristic: Heuristic,
        ends: _Ends,
        effort: Effort,
    ) -> None:
        """Under traffic, a tight heuristic is a lower bound only for routes up to some weight."""

        def search_within(most_s: float, greed: float = 1.0) -> tuple[Found, bool]:
            """And whether the bounds hold at any time."""
            potential = self.potentials.potential_for(metric, costs, most_s, effort.is_hurried)
            is_timeless = not len(potential.weights.excess_first)
            guided = heuristic._replace(potential=potential, greed=1.0 if is_timeless else greed)
            return self._search(buffers, costs, guided, ends, effort), is_timeless

        # The first search is greedy, and guided by the speeds of the first minutes. It is quick,
        # and the route that it finds gives the second a tight bound.
        found, is_timeless = search_within(0.0, _GREED)
        if is_timeless or (found.weight == math.inf and not found.gave_up):
            return
        # Speeds change with time, so now and then the exact search ends just above the greedy one.
        for _ in range(2):
            if (most_s := self._time_bound(buffers, costs) + 1) == math.inf:
                break
            _, is_timeless = search_within(most_s)
            is_within = self._time_bound(buffers, costs) <= most_s
            if is_timeless or (is_within and self._is_sound(buffers, costs, heuristic, ends)):
                return
            if is_within:  # but unsound, which a looser bound would not mend
                break
        search_within(math.inf)

    def _time_bound(self, buffers: _SearchBuffers, costs: Costs) -> float:
        """No better route than the one found takes longer. Infinite if penalties hide that."""
        found = buffers.found
        penalties = penalties_in(found.least_weight)
        if found.weight == math.inf or penalties_in(found.weight) != penalties:
            return math.inf
        # The weight of a very long drive, or of much that was to be avoided, cannot be told from
        # a penalty, which counts as a day.
        seconds = buffers.work.labels.item(last, ELAPSED) if (last := found.last_state) >= 0 else 0
        is_avoiding = costs.avoid or len(costs.penalised) or costs.border_s >= AVOIDED_ENTRY_S
        is_too_long = (found.weight if is_avoiding else seconds) > RESTRICTED_ENTRY_S / 3
        return math.inf if is_too_long else found.weight - penalties

    def _is_sound(
        self, buffers: _SearchBuffers, costs: Costs, heuristic: Heuristic, ends: _Ends
    ) -> bool:
        """Whether the route weighs what the search says.

        With several windows a state may be reached sooner after its successors are settled, and
        sooner may be before an incident has ended. A search with one window has no such fault.
        """
        if not len(costs.speeds.incidents.first):
            return True
        leg = self._leg_found(buffers, costs, *ends)
        assert leg
        if heuristic.surcharge is not NO_SURCHARGE:  # which the leg's weight leaves out
            return leg.weight < math.inf
        return math.isclose(leg.weight, buffers.found.weight)

    def _fenced(
        self,
        buffers: _SearchBuffers,
        metric: RouteOptions,
        costs: Costs,
        heuristic: Heuristic,
        ends: _Ends,
        effort: Effort,
    ) -> None:
        starts, targets = (
            self.map.turns.segment[table[:, END_STATE].astype(int)] for table in ends
        )
        tail = self.map.graph.tail
        fence, nodes, widenings = rna.descend(
            self.clustered_layers(costs), tail[reverse(starts)], tail[targets]
        )
        effort.nodes += nodes
        effort.fence_widenings += widenings
        heuristic = heuristic._replace(cell=fence.layer.community, is_open=fence.is_open)
        allowed = RESTRICTED_ENTRY_S
        while (weight := self._search(buffers, costs, heuristic, ends, effort).weight) >= allowed:
            if weight < math.inf and allowed == RESTRICTED_ENTRY_S:
                # A short cut over private land is no route, but a private end is.
                allowed += self._least_penalties(metric, costs, ends)
            if weight < allowed or not fence.widen():
                return
            effort.fence_widenings += 1

    def _least_penalties(self, metric: RouteOptions, costs: Costs, ends: _Ends) -> float:
        with self._borrow_buffers() as buffers:
            self._layered(buffers, metric, costs, self.no_heuristic, ends, Effort())
            return penalties_in(buffers.found.weight)

    def _leg_found(
        self, buffers: _SearchBuffers, costs: Costs, starts: Array, targets: Array
    ) -> Leg | None:
        found = buffers.found
        if found.weight == math.inf:
            return None
        if buffers.leg:
            return buffers.leg
        last, links = targets[found.target].tolist(), buffers.work.links
        at, start = walk_back(
            links, self.map.turns.segment, found.last_state, int(last[END_STATE]), buffers.path
        )
        first, segments = starts[start].tolist(), buffers.path[at:].copy()
        shares = first[END_SHARE], last[END_SHARE]
        head_start = first[END_SECONDS], first[END_PENALTY]
        state = int(first[END_STATE])
        buffers.leg = timed_leg(self.map, costs, segments, state, shares, head_start)
        return buffers.leg
