"""The legs of a route with stops.

Which way the car faces at a stop decides how it can leave. So both ways of reaching each stop are
kept until the next leg has shown which is better.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from navd.core.roads.geo import compass, distance_m, offset_m, turn_angle
from navd.core.roads.model import CAN_ARRIVE, CAN_LEAVE, LEFT_HAND, reverse, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.shapes import place_along
from navd.core.roads.turns import U_TURN_S
from navd.core.routing.costs import Costs
from navd.core.routing.legs import Leg, timed_leg
from navd.core.routing.snapping import Anchor, Place, Snap

U_TURN_AT_A_STOP_S = 180.0  # of weight: a van that turns round in a street holds everyone up
_TOGETHER_M = 30.0
_BESIDE_M = 1.0  # a place that is nearer to the road's line is on neither side

FindLeg = Callable[[Costs, list[Anchor], list[Anchor]], Leg | None]


def legs_through(
    road_map: RoadMap,
    find: FindLeg,
    costs: Costs,
    places: Sequence[Place | Snap],
    snaps: list[Snap],
    continue_straight: bool,
) -> list[Leg] | None:
    if len(places) > 2:
        costs = costs._replace(u_turn_penalty_s=max(costs.u_turn_penalty_s, U_TURN_AT_A_STOP_S))

    def extended(legs: list[Leg], targets: list[Anchor]) -> list[Leg] | None:
        at, starts, later = len(legs), departures(snaps[0], places[0]), costs
        if legs:
            starts = onward(road_map, legs[-1].last_state, legs[-1].end_share)
            starts = starts[:1] if continue_straight or _is_silent(places[at]) else starts
            if _is_just_passed(legs[-1], targets, snaps[at], snaps[at + 1]):
                targets = [Anchor(legs[-1].segments.item(-1), legs[-1].end_share)]
            spent_s = sum(leg.duration + leg.wait_s for leg in legs)
            later = costs._replace(departure=costs.departure + spent_s)
        leg, stop = find(later, starts, targets), places[at + 1]
        if leg and isinstance(stop, Place) and stop.wait_s and at + 2 < len(places):
            leg = replace(leg, wait_s=stop.wait_s)
        return [*legs, leg] if leg else None

    def best_to(targets: list[Anchor]) -> list[Leg] | None:
        return min(
            filter(None, (extended(legs, targets) for legs in kept)), key=_weight, default=None
        )

    kept: list[list[Leg]] = [[]]
    for at in range(1, len(places)):
        groups = arrivals(road_map, snaps[at], places[at], at == len(places) - 1)
        found = list(filter(None, map(best_to, groups)))
        if not found and sum(map(len, groups)) < len(targets_of(snaps[at])):
            found = list(filter(None, [best_to(targets_of(snaps[at]))]))
        if not found:
            return None
        most = min(map(_weight, found)) + costs.u_turn_penalty_s + U_TURN_S
        kept = [
            legs
            for legs in found
            if _weight(legs) <= most or continue_straight or _is_silent(places[at])
        ]
    return min(kept, key=_weight)


def arrivals(
    road_map: RoadMap, point: Snap, place: Place | Snap, is_last: bool
) -> list[list[Anchor]]:
    """The ways of reaching a stop, in groups that are as good as each other for going on."""
    targets, marks = targets_of(point), road_map.stored.marks
    if isinstance(place, Place) and place.is_kerb_side:
        targets = [one for one in targets if _is_at_the_kerb(road_map, one, place)] or targets
    if is_last:
        return [targets]
    for needed in (CAN_LEAVE, CAN_ARRIVE):  # a road that leads nowhere would end the trip
        targets = [one for one in targets if marks[one.state] & needed] or targets
    return [[one] for one in targets] if len(targets) == 2 else [targets]


def departures(point: Snap, asked: Place | Snap) -> list[Anchor]:
    """At a junction, a car with no heading simply leaves by any road."""
    if isinstance(asked, Snap) or asked.heading is not None:
        return point.anchors
    return [anchor for anchor in point.anchors if anchor.share < 1] or point.anchors


def targets_of(point: Snap) -> list[Anchor]:
    return [anchor for anchor in point.anchors if anchor.share > 0] or point.anchors


def onward(road_map: RoadMap, state: int, share: float) -> list[Anchor]:
    """The starts for a car that is on a road: on as it faces, or back by turning round."""
    back = reverse(road_map.turns.segment.item(state))
    turned = [Anchor(back, 1 - share, True)] if road_map.graph.speed[back] > 0 else []
    return [Anchor(state, share), *turned]


def joined_at_silent_stops(
    road_map: RoadMap, costs: Costs, legs: list[Leg], places: Sequence[Place | Snap]
) -> list[Leg]:
    joined = legs[:1]
    for leg, start in zip(legs[1:], places[1:], strict=False):
        if _is_silent(start):
            first = joined.pop()
            spent_s = sum(one.duration + one.wait_s for one in joined)
            segments = np.concatenate((first.segments, leg.segments[1:]))
            ends = first.first_state, (first.start_share, leg.end_share), first.head_start
            whole = timed_leg(
                road_map, costs._replace(departure=costs.departure + spent_s), segments, *ends
            )
            joined.append(replace(whole, wait_s=leg.wait_s))
        else:
            joined.append(leg)
    return joined


def metres_left_at_stops(legs: list[Leg]) -> tuple[float, ...]:
    """From the end of each leg to the end of the last."""
    after = itertools.accumulate((leg.distance for leg in reversed(legs[1:])), initial=0.0)
    return tuple(after)[::-1]


def with_arrivals(places: Sequence[Place | Snap]) -> list[int]:
    """The numbers of the places at which a leg starts or ends."""
    last = len(places) - 1
    return [at for at, place in enumerate(places) if at in (0, last) or not _is_silent(place)]


def _is_silent(place: Place | Snap) -> bool:
    return isinstance(place, Place) and place.is_silent


def _weight(legs: list[Leg]) -> float:
    return sum(leg.weight for leg in legs)


def _is_at_the_kerb(road_map: RoadMap, anchor: Anchor, place: Place) -> bool:
    segment, graph = road_map.turns.segment.item(anchor.state), road_map.graph
    lat, lon, bearing, _ = place_along(graph, segment, float(anchor.share))
    if distance_m(lat, lon, place.lat, place.lon) < _BESIDE_M:
        return True
    is_on_the_left = turn_angle(bearing, compass(*offset_m(lat, lon, place.lat, place.lon))) < 0
    return is_on_the_left == bool(graph.flags[road_of(segment)] & LEFT_HAND)


def _is_just_passed(leg: Leg, targets: list[Anchor], last: Snap, stop: Snap) -> bool:
    """A stop a few metres back along the leg before is reached with that leg's own."""
    if distance_m(last.lat, last.lon, stop.lat, stop.lon) > _TOGETHER_M:
        return False
    end = leg.segments.item(-1)
    is_ahead = any(anchor.state == end and anchor.share >= leg.end_share for anchor in targets)
    return not is_ahead and any(anchor.state in leg.segments[-3:] for anchor in targets)
