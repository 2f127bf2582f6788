"""Routes between places: snapping, legs and alternatives."""

import contextlib
import itertools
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
    reverse,
    road_of,
)
from navd.core.roads.roadmap import RoadMap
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
_TOGETHER_M = 30.0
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
        routes = [legs]
        if query.options.alternatives and len(legs) == 1:
            ends = _starts(snaps[0], query.places[0]), _targets(snaps[1])
            others = find_alternatives(self.finder, query.options, costs, ends, legs[0], effort)
            routes += [[leg] for leg in others]
        return Plan(query, snaps, routes, effort, costs)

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
        legs: list[Leg] = []
        starts, surcharge = _starts(snaps[0], query.places[0]), self._surcharge(query)
        for number, (last, stop) in enumerate(itertools.pairwise(snaps), 2):
            targets = _targets(stop)
            apart_m = distance_m(last.lat, last.lon, stop.lat, stop.lon)
            if effort.is_hurried and apart_m > _FARTHEST_HURRIED_M:
                raise SlowQueryError
            if number < len(snaps):  # arriving by a road that leads nowhere would end the trip
                marks = self.map.stored.marks
                targets = [a for a in targets if marks[a.state] & CAN_LEAVE] or targets
            if legs and _is_just_passed(legs[-1], targets, apart_m):
                targets = [Anchor(legs[-1].segments.item(-1), legs[-1].end_share)]
            leg = self.finder.leg(query.options, costs, starts, targets, effort, surcharge)
            if leg is None:
                return None
            legs.append(leg)
            if number < len(snaps):
                starts = self.onward(leg.last_state, leg.end_share)
                starts = starts[:1] if query.options.continue_straight else starts
                costs = costs._replace(departure=costs.departure + leg.duration)
        return legs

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
        """The starts for a car that is on a road: on as it faces, or back by turning round."""
        back = reverse(self.map.turns.segment.item(state))
        turned = [Anchor(back, 1 - share, True)] if self.map.graph.speed[back] > 0 else []
        return [Anchor(state, share), *turned]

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


def _is_just_passed(leg: Leg, targets: list[Anchor], apart_m: float) -> bool:
    """A stop a few metres back along the leg before is reached with that leg's own."""
    if apart_m > _TOGETHER_M:
        return False
    last = leg.segments.item(-1)
    is_ahead = any(anchor.state == last and anchor.share >= leg.end_share for anchor in targets)
    return not is_ahead and any(anchor.state in leg.segments[-3:] for anchor in targets)


def _facing_its_heading(point: Snap) -> Snap:
    facing = [anchor for anchor in point.anchors if not anchor.turns_round]
    return point._replace(anchors=facing or point.anchors)


def _starts(point: Snap, asked: Place | Snap) -> list[Anchor]:
    """At a junction, a car with no heading simply leaves by any road."""
    if isinstance(asked, Snap) or asked.heading is not None:
        return point.anchors
    return [anchor for anchor in point.anchors if anchor.share < 1] or point.anchors


def _targets(point: Snap) -> list[Anchor]:
    return [anchor for anchor in point.anchors if anchor.share > 0] or point.anchors
