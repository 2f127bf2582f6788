"""Potentials: lower bounds on the weight to the destination, which are `layered`'s A* heuristic.

A search takes the tightest bounds that have been prepared and that hold for it. With any of them it
finds the same route, so preparation only saves time, and can be left to another thread.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from navd.core.layers.distances import Columns
from navd.core.layers.hierarchy import CCH
from navd.core.layers.weights import Weights
from navd.core.roads.roadmap import RoadMap
from navd.core.routing import bounds
from navd.core.routing.bounds import UNITS_PER_SECOND, LatLon, TimedBounds, WeeklyBounds
from navd.core.routing.costs import RESTRICTED_ENTRY_S, Costs
from navd.core.routing.options import DEFAULT_OPTIONS, RouteOptions
from navd.core.traffic.fastest import Tops, Windows
from navd.core.traffic.speeds import Speeds
from navd.support.jit import LANES, Array

_PENALTY_UNITS = int(RESTRICTED_ENTRY_S * UNITS_PER_SECOND)
_LEAD_S = 60.0  # windows start this early, since the clock may step back a little
_RENEWAL_S = 300.0  # from their start
_TIGHT_S, _USEFUL_S = 2 * _RENEWAL_S, 6600.0
_MOST_WEEKLY, _MOST_BASE_BYTES = 3, 48 << 20


class SlowQueryError(Exception):
    """A hurried query needs more work than it may do."""


class Potential(NamedTuple):
    weights: Weights
    tops: Tops
    windows: Windows
    columns: Columns


class Need(NamedTuple):
    """What bounds are prepared for: searches from about this place and time."""

    metric: RouteOptions
    costs: Costs
    place: LatLon


_NO_TOPS = Tops(np.zeros(0), np.zeros(0, np.bool_), np.zeros(0))
_NO_WINDOWS = Windows(0.0, np.zeros(LANES))
_NO_COLUMN = Columns(np.full(LANES, math.inf), _PENALTY_UNITS)
NO_POTENTIAL = Potential(Weights(np.zeros((0, 0), np.int32)), _NO_TOPS, _NO_WINDOWS, _NO_COLUMN)


class Potentials:
    """Any thread may use it. Its lists are replaced and never changed."""

    def __init__(self, road_map: RoadMap, cch: CCH) -> None:
        self._map, self._cch = road_map, cch
        self._preparing, self._customizing = threading.Lock(), threading.Lock()
        self._bases: dict[RouteOptions, Array] = {}
        # Each with the `rows` of speeds that it is known to hold for.
        self._weekly: list[tuple[RouteOptions, Array, WeeklyBounds]] = []
        self._present: list[tuple[RouteOptions, TimedBounds]] = []  # the car's, and the ones before
        self._asked: list[tuple[RouteOptions, TimedBounds]] = []  # for another time or place
        self._missed: Need | None = None
        self.wanted: Need | None = None  # by two searches in a row, for `prepare_wanted`

    def potential_for(
        self, metric: RouteOptions, costs: Costs, most_s: float, is_hurried: bool
    ) -> Potential:
        """A lower bound for every route that takes at most `most_s` seconds.

        The smaller that is, the fewer hours of traffic it must allow for, and the tighter it is.
        """
        if not has_traffic(costs.speeds):
            return NO_POTENTIAL._replace(weights=Weights(self._base(metric, costs, is_hurried)))
        if most_s < math.inf and (timed := self._timed(metric, costs, _USEFUL_S)):
            left_s = costs.departure + most_s - timed[0].windows.ends
            columns = Columns(left_s * UNITS_PER_SECOND, _PENALTY_UNITS)
            return Potential(timed[0].weights, timed[0].tops, timed[0].windows, columns)
        weekly = self._weekly_for(metric, costs, is_hurried)
        return Potential(weekly.weights, weekly.tops, _NO_WINDOWS, _NO_COLUMN)

    def note_search(self, need: Need) -> None:
        """One search with loose bounds is cheaper than preparing tight ones, but many are not."""
        if self._is_met(need, _TIGHT_S):
            return
        last, self._missed = self._missed, need
        is_like = last and last.metric == need.metric and last.costs.speeds is need.costs.speeds
        if last and is_like and 0 <= need.costs.departure - last.costs.departure < _RENEWAL_S:
            self.wanted = last

    def is_prepared(self, need: Need) -> bool:
        return self._is_met(need, _RENEWAL_S)

    def prepare(self, need: Need) -> None:
        """For the car's present. The bounds before these serve until their traffic is replaced."""
        with self._preparing:
            if not self.is_prepared(need):
                self._present = self._present[:1]
                self._present = [(need.metric, self._work_out(need)), *self._present]

    def prepare_wanted(self) -> None:
        with self._preparing:
            if (need := self.wanted) and not self._is_met(need, _TIGHT_S):
                self._asked = []
                self._asked = [(need.metric, self._work_out(need))]
            self.wanted = self._missed = None

    def warm_up(self, costs: Costs) -> None:
        """Call the kernels that traffic needs, with none."""
        weekly = bounds.weekly_bounds(
            self._map, self._cch, costs, self._base(DEFAULT_OPTIONS, costs)
        )
        bounds.timed_bounds(self._map, self._cch, costs, weekly, 0.0, (0.0, 0.0))

    def _timed(self, metric: RouteOptions, costs: Costs, oldest_s: float) -> list[TimedBounds]:
        """Those that hold, with the latest first."""
        holding = [
            one
            for its_metric, one in (*self._asked, *self._present)
            if 0 <= costs.departure - one.windows.start < oldest_s
            if its_metric == metric and one.hold_for(costs.speeds)
        ]
        return sorted(holding, key=lambda one: -one.windows.start)

    def _is_met(self, need: Need, oldest_s: float) -> bool:
        if not has_traffic(need.costs.speeds):
            return True
        return any(one.are_tight_at(need.place) for one in self._timed(*need[:2], oldest_s))

    def _work_out(self, need: Need) -> TimedBounds:
        metric, costs, place = need
        weekly = self._weekly_for(metric, costs, False)
        for _, last in self._present:
            is_recent = 0 <= costs.departure - last.windows.start < _RENEWAL_S
            is_like = last.weights.weekly is weekly.weights.weekly and last.are_tight_at(place)
            if (
                is_recent
                and is_like
                and (found := bounds.amended(self._map, self._cch, costs, last))
            ):
                return found
        start = costs.departure - _LEAD_S
        return bounds.timed_bounds(self._map, self._cch, costs, weekly, start, place)

    def _weekly_for(self, metric: RouteOptions, costs: Costs, is_hurried: bool) -> WeeklyBounds:
        speeds = costs.speeds
        for its_metric, rows, weekly in self._weekly:
            if its_metric == metric and rows is speeds.rows:
                return weekly
        if is_hurried:
            raise SlowQueryError
        with self._customizing:
            known = (one for its_metric, _, one in self._weekly if its_metric == metric)
            found = next((one for one in known if one.hold_for(self._map.graph, speeds)), None)
            found = found or bounds.weekly_bounds(
                self._map, self._cch, costs, self._base(metric, costs)
            )
            self._weekly = [(metric, speeds.rows, found), *self._weekly][:_MOST_WEEKLY]
        return found

    def _base(self, metric: RouteOptions, costs: Costs, is_hurried: bool = False) -> Array:
        """In free flow. Besides the default metric, the latest two are kept."""

        def work_out() -> Array:
            return bounds.base_bounds(self._map, self._cch, costs)

        if metric == DEFAULT_OPTIONS:
            return self._map.derived.array("base_weights", work_out)
        if (base := self._bases.get(metric)) is None:
            if is_hurried:
                raise SlowQueryError
            self._bases = {
                other: kept
                for other, kept in list(self._bases.items())[-1:]
                if kept.nbytes < _MOST_BASE_BYTES
            }
            base = self._bases[metric] = work_out()
        return base


def has_traffic(speeds: Speeds) -> bool:
    return speeds.has_profiles or len(speeds.live) + len(speeds.incidents.facts) > 0
