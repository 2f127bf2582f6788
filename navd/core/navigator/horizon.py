"""The road ahead: the route if the car is on one, and otherwise the likeliest way on."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Literal

import numpy as np

from navd import protocol
from navd.core.guidance.curves import sharp_curves
from navd.core.matching.matcher import Spot
from navd.core.matching.tracker import posted
from navd.core.matching.ways_on import likeliest_way
from navd.core.roads.model import SECTION_END, SECTION_START, TUNNEL, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.shapes import points_along
from navd.core.routing.costs import Costs
from navd.core.routing.encounters import Encounter, encounters_on
from navd.core.routing.legs import timed_leg
from navd.protocol import Ahead
from navd.support.polyline import encode_lines
from navd.support.times import iso_time

_REACH_M, _RENEWAL_M = 2_100.0, 200.0
_SECTIONS: dict[int, Literal["start", "end"]] = {SECTION_START: "start", SECTION_END: "end"}


class RoadAhead:
    """From one spot. Distances are metres from there, and each part is worked out when asked."""

    def __init__(
        self,
        road_map: RoadMap,
        spot: Spot,
        route: Iterable[int] | None,
        last_share: float,
        costs: Costs,
    ) -> None:
        """`route` is the segments after the spot's, and `last_share` where on the last it ends."""
        self._map, self._costs, self.is_route = road_map, costs, route is not None
        length = road_map.graph.length
        onward = (
            (one for one, _ in likeliest_way(road_map, spot.segment)) if route is None else route
        )
        self.segments = [spot.segment]
        self.starts = [-spot.share * length.item(road_of(spot.segment))]

        for segment in onward:
            start_m = self.starts[-1] + length.item(road_of(self.segments[-1]))
            if start_m >= _REACH_M or (route is None and segment in self.segments):
                last_share = 1.0
                break
            self.segments.append(segment)
            self.starts.append(start_m)
        last_m = length.item(road_of(self.segments[-1]))
        self.length = max(min(self.starts[-1] + last_share * last_m, _REACH_M), 0.0)
        self._shares = spot.share, min((self.length - self.starts[-1]) / last_m, 1.0)

    def metres_to(self, spot: Spot) -> float | None:
        """None once the car has left it, or has come far enough to need a new one."""
        into_m = spot.share * self._map.graph.length.item(road_of(spot.segment))
        for segment, start_m in zip(self.segments, self.starts, strict=True):
            if segment == spot.segment and abs(start_m + into_m) < _RENEWAL_M:
                return start_m + into_m
        return None

    @cached_property
    def cameras(self) -> dict[int, Ahead]:
        """By their rows in the map."""
        table, kinds, found = self._map.stored.cameras, self._map.stored.camera_kinds, {}
        spans = (np.searchsorted(table[:, 0], self.segments, side) for side in ("left", "right"))
        for segment, start_m, low, high in zip(self.segments, self.starts, *spans, strict=True):
            for row in range(low, high):
                if 0 < (at_m := start_m + table.item(row, 1)) <= self.length:
                    section = _SECTIONS.get(kinds.item(row)) if len(kinds) else None
                    limit = self._limit(segment)
                    found[row] = Ahead("camera", round(at_m, 1), speed_limit=limit, section=section)
        return found

    @cached_property
    def encounters(self) -> list[Encounter]:
        segments, costs = np.array(self.segments, np.int32), self._costs
        leg = timed_leg(self._map, costs, segments, self.segments[0], self._shares)
        return encounters_on(self._map, costs.speeds, [leg], costs.departure)

    def describe(self, has_cameras: bool) -> protocol.Horizon:
        run = [(segment, *self._shares) for segment in self.segments]
        points = points_along(self._map.graph, run)
        found = [
            *self._limits(),
            *sharp_curves(self._map, self.segments, self.starts, points),
            *self._tunnels(),
            *(self.cameras.values() if has_cameras else ()),
            *map(_incident, self.encounters),
        ]
        geometry = encode_lines(points, np.array([[0, len(points) - 1]]))[0]
        ahead = sorted(found, key=lambda one: one.start)
        return protocol.Horizon(geometry, round(self.length, 1), self.is_route, ahead)

    def _limit(self, segment: int) -> float | None:
        return posted(
            self._map.speed_limit(segment, self._costs.departure, self._costs.size.weight)
        )

    def _limits(self) -> Iterator[Ahead]:
        for limit, start_m, length in self._stretches(self._limit):
            if limit or start_m:
                yield Ahead("speed_limit", start_m, length, speed_limit=limit)

    def _tunnels(self) -> Iterator[Ahead]:
        flags = self._map.graph.flags
        for is_tunnel, start_m, length in self._stretches(
            lambda s: flags.item(road_of(s)) & TUNNEL
        ):
            if is_tunnel:
                yield Ahead("tunnel", start_m, length)

    def _stretches(
        self, value_of: Callable[[int], float | None]
    ) -> Iterator[tuple[float | None, float, float]]:
        """Each value, with where it starts and how long it holds."""
        pairs = zip(map(value_of, self.segments), self.starts, strict=True)
        firsts = [next(same) for _, same in itertools.groupby(pairs, lambda pair: pair[0])]
        for (value, start_m), (_, end_m) in itertools.pairwise([*firsts, (None, self.length)]):
            yield value, round(max(start_m, 0.0), 1), round(end_m - max(start_m, 0.0), 1)


def _incident(met: Encounter) -> Ahead:
    return Ahead(
        "incident",
        round(met.start_m, 1),
        round(met.end_m - met.start_m, 1),
        incident=met.kind,
        closed=met.closed,
        text=met.text,
        until=iso_time(met.until) if met.until else None,
    )
