"""Routes between places: snapping, legs and alternatives."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import msgspec
import numpy as np

from navd.core.roads.geo import distance_m
from navd.core.roads.model import (
    CAN_ARRIVE,
    CAN_LEAVE,
    SIZE_HEIGHT,
    SIZE_SEGMENT,
    SIZE_THROUGH_WEIGHT,
    road_of,
)
from navd.core.roads.roadmap import RoadMap
from navd.core.routing import rounds
from navd.core.routing.alternatives import find_alternatives
from navd.core.routing.bounds import LatLon
from navd.core.routing.costs import Costs, costs_of
from navd.core.routing.encounters import encounters_on
from navd.core.routing.legs import Leg, retimed
from navd.core.routing.options import DEFAULT_OPTIONS, RouteOptions, metric_of
from navd.core.routing.pathfinder import Effort, Pathfinder
from navd.core.routing.potentials import Need, SlowQueryError
from navd.core.routing.search import NO_SURCHARGE, Surcharge
from navd.core.routing.snapping import Anchor, Place, Snap, snap
from navd.core.traffic.speeds import Speeds, speeds_from
from navd.protocol import Vehicle
from navd.support.errors import NoRouteError, NoSegmentError, RoadsClosedError
from navd.support.jit import Array

_FRAGMENT_M = 5_000.0  # an island with less road than this may be a fault in the map
_ELSEWHERE_FACTOR = 4.0  # on the time of ways that are not preferred

_FARTHEST_HURRIED_M = 100_000.0  # a longer route may have to wait for the disk
_FARTHER_M = 500.0  # how much farther than its nearest road a stranded place may be moved


@dataclass(frozen=True, slots=True)
class Query:
    places: tuple[Place | Snap, ...]  # the start, the stops and the destination
    departure: float
    options: RouteOptions = DEFAULT_OPTIONS
    # What a trip has learned of its driver.
    u_turn_penalty_s: float = 0.0
    preferred_ways: tuple[int, ...] = ()  # OpenStreetMap's ids


@dataclass(frozen=True, slots=True)
class Plan:
    query: Query
    waypoints: list[Snap]
    routes: list[list[Leg]]  # the best first
    effort: Effort
    costs: Costs  # that it was planned with
    # A silent stop ends no leg, so the fields above leave it out. This has every stop.
    left_at_stops_m: tuple[float, ...] = (0.0,)
    track_m: float = 0.0  # how much of the route's end follows a track
    warnings: tuple[str, ...] = ()


class Router:
    """Safe to use from several threads."""

    def __init__(self, road_map: RoadMap) -> None:
        self.map = road_map
        self.finder = Pathfinder(road_map)
        self.free_flow = speeds_from(road_map)
        self._island_metres = road_map.derived.array(
            "island_metres", lambda: np.bincount(road_map.island, road_map.graph.length)
        )

    def plan(self, query: Query, speeds: Speeds, is_hurried: bool = False) -> Plan:
        effort = Effort(is_hurried)
        costs = costs_of(self.map, query.options, speeds, query.departure, query.u_turn_penalty_s)
        snaps = [p if isinstance(p, Snap) else snap(self.map, p) for p in query.places]
        if query.options.strict_headings:
            snaps = [_facing_its_heading(point) for point in snaps]
        legs = self._legs(query, costs, snaps, effort)
        if legs is None and (moved := self._on_connected_roads(query, snaps)) != snaps:
            snaps, legs = moved, self._legs(query, costs, moved, effort)
        if legs is None and any(costs.size):
            snaps, legs = self._short_of_limits(query, costs, snaps, effort)
        if legs is None:
            raise self._refusal(query, costs, snaps, effort)
        if query.options.algorithm == "layered":
            start = snaps[0].lat, snaps[0].lon
            self.finder.potentials.note_search(Need(metric_of(query.options), costs, start))
        routes, left_m = [legs], rounds.metres_left_at_stops(legs)
        if query.options.alternatives and len(legs) == 1:
            starts = rounds.departures(snaps[0], query.places[0])
            ends = starts, rounds.arrivals(self.map, snaps[1], query.places[1], True)[0]
            others = find_alternatives(self.finder, query.options, costs, ends, legs[0], effort)
            routes += [[leg] for leg in others]
        elif len(kept := rounds.with_arrivals(query.places)) < len(snaps):
            routes = [rounds.joined_at_silent_stops(self.map, costs, legs, query.places)]
            query = replace(query, places=tuple(query.places[at] for at in kept))
            snaps = [snaps[at] for at in kept]
        return Plan(query, snaps, routes, effort, costs, left_m)

    def snapped_together(self, places: Sequence[Place | Snap]) -> list[Snap]:
        """Any that is on a stub, or on a scrap of road apart from most, is moved off it."""
        snaps = [place if isinstance(place, Snap) else snap(self.map, place) for place in places]
        island = Counter(map(self._island_of, snaps)).most_common(1)[0][0]
        marks, needed, is_usable = self.map.stored.marks, CAN_LEAVE | CAN_ARRIVE, None
        for at, point in enumerate(snaps):
            own, segments = (
                self._island_of(point),
                (self.map.turns.segment[a.state] for a in point.anchors),
            )
            is_scrap = self._island_metres[own] < min(_FRAGMENT_M, self._island_metres[island] / 2)
            if is_scrap or (
                own == island and all(marks[one] & needed != needed for one in segments)
            ):
                if is_usable is None:
                    is_usable = np.repeat(self.map.island == island, 2) & (marks & needed == needed)
                with contextlib.suppress(NoSegmentError):
                    snaps[at] = self._moved_to(is_usable, places[at], point)
        return snaps

    def need(self, options: RouteOptions, speeds: Speeds, time: float, place: LatLon) -> Need:
        """For `Potentials.prepare`."""
        metric = metric_of(options)
        return Need(metric, costs_of(self.map, metric, speeds, time), place)

    def _refusal(
        self, query: Query, costs: Costs, snaps: list[Snap], effort: Effort
    ) -> NoRouteError:
        legs = self._legs(query, costs._replace(speeds=self.free_flow), snaps, effort)
        if legs is None:
            cause = "one-ways or restrictions bar every way"
            return NoRouteError(f"There is no route, because {cause}; choose a place nearby.")
        legs = retimed(self.map, costs, legs)
        met = encounters_on(self.map, costs.speeds, legs, costs.departure)
        ends, until = [one.until for one in met if one.closed], ""
        if ends and all(ends):
            zone = self.map.zones[self.map.locale_of(legs[0].segments.item(0))]
            until = (
                f" until {datetime.fromtimestamp(max(filter(None, ends)), zone):%H:%M on %Y-%m-%d}"
            )
        return RoadsClosedError(
            f"There is no route, because closed roads cut every way{until}; choose a place nearby."
        )

    def _legs(
        self, query: Query, costs: Costs, snaps: list[Snap], effort: Effort
    ) -> list[Leg] | None:
        if len({self._island_of(point) for point in snaps}) > 1:
            return None
        pairs = itertools.pairwise(snaps)
        if effort.is_hurried and any(
            distance_m(*a[:2], *b[:2]) > _FARTHEST_HURRIED_M for a, b in pairs
        ):
            raise SlowQueryError
        options, surcharge = query.options, self._surcharge(query)

        def find(costs: Costs, starts: list[Anchor], targets: list[Anchor]) -> Leg | None:
            return self.finder.leg(options, costs, starts, targets, effort, surcharge)

        return rounds.legs_through(
            self.map, find, costs, query.places, snaps, options.continue_straight
        )

    def _short_of_limits(
        self, query: Query, costs: Costs, snaps: list[Snap], effort: Effort
    ) -> tuple[list[Snap], list[Leg] | None]:
        """Move stops off roads that the vehicle does not fit. Raises if its size bars every way."""
        sizes, is_usable = self.map.stored.sizes, self.map.graph.speed > 0
        limits = sizes[:, SIZE_HEIGHT:SIZE_THROUGH_WEIGHT]
        is_usable[sizes[((limits > 0) & (limits < costs.size)).any(axis=1), SIZE_SEGMENT]] = False
        with contextlib.suppress(NoSegmentError):
            stops = zip(query.places[1:], snaps[1:], strict=True)
            moved = [snaps[0], *(self._moved_to(is_usable, *stop) for stop in stops)]
            if legs := self._legs(query, costs, moved, effort):
                return moved, legs
        small = replace(query, options=msgspec.structs.replace(query.options, vehicle=Vehicle()))
        if self._legs(
            small, costs_of(self.map, small.options, costs.speeds, query.departure), snaps, effort
        ):
            raise NoRouteError(
                "There is no route, because the vehicle is too high, wide, long or heavy for "
                "every way; choose a place nearby."
            )
        return snaps, None

    def _surcharge(self, query: Query) -> Surcharge:
        if not query.preferred_ways:
            return NO_SURCHARGE
        (ways, ids), first = self.map.ways_by_id, self.map.stored.way_first_road
        spans = (np.searchsorted(ids, query.preferred_ways, side) for side in ("left", "right"))
        found = [way for low, high in zip(*spans, strict=True) for way in ways[low:high].tolist()]
        roads = sorted({road for way in found for road in range(first[way], first[way + 1])})
        return Surcharge(np.array(roads, np.int32), np.ones(len(roads)), _ELSEWHERE_FACTOR)

    def onward(self, state: int, share: float) -> list[Anchor]:
        return rounds.onward(self.map, state, share)

    def state_after(self, segments: list[int]) -> int:
        """The state of a car that has driven these, so that restrictions begun on them hold."""
        turns, state = self.map.turns, segments[0]
        for segment in segments[1:]:
            onward = turns.next_state[turns.first[state] : turns.first[state + 1]].tolist()
            state = next((other for other in onward if turns.segment[other] == segment), segment)
        return state

    def _island_of(self, point: Snap) -> int:
        return self.map.island.item(road_of(self.map.turns.segment.item(point.anchors[0].state)))

    def _on_connected_roads(self, query: Query, snaps: list[Snap]) -> list[Snap]:
        """Move places off car parks and stubs that the map does not join to the rest."""
        metres = self._island_metres
        islands = {self._island_of(point) for point in snaps}
        for point in snaps:
            near = self.map.near(point.lat, point.lon, _FARTHER_M, 1024)
            islands.update(self.map.island[near[:, 0].astype(int)].tolist())
        for island in sorted(islands, key=lambda island: -metres[island]):
            sizes = (metres[i] for i in map(self._island_of, snaps) if i != island)
            if all(size < min(_FRAGMENT_M, metres[island] / 2) for size in sizes):
                try:
                    return self._snapped_to(island, query, snaps)
                except NoSegmentError:
                    continue
        if len({self._island_of(point) for point in snaps}) == 1:
            return snaps
        raise NoRouteError(
            "There is no route, because no road or ferry on this map joins those places; "
            "choose other places or a wider map."
        )

    def _snapped_to(self, island: int, query: Query, snaps: list[Snap]) -> list[Snap]:
        is_on_island = np.repeat(self.map.island == island, 2) & (self.map.graph.speed > 0)
        needs = [CAN_LEAVE, *itertools.repeat(CAN_LEAVE | CAN_ARRIVE, len(snaps) - 2), CAN_ARRIVE]
        return [
            self._moved_to(is_on_island & (self.map.stored.marks & needed == needed), place, point)
            for place, point, needed in zip(query.places, snaps, needs, strict=True)
        ]

    def _moved_to(self, is_usable: Array, place: Place | Snap, point: Snap) -> Snap:
        """A car on a usable road stays as it is, and so keeps the way that it faces."""
        if isinstance(place, Snap):
            if any(is_usable[self.map.turns.segment[anchor.state]] for anchor in place.anchors):
                return place
            place = Place(place.lat, place.lon)
        return snap(self.map, place, is_usable, point.gap_m + _FARTHER_M)


def _facing_its_heading(point: Snap) -> Snap:
    facing = [anchor for anchor in point.anchors if not anchor.turns_round]
    return point._replace(anchors=facing or point.anchors)
