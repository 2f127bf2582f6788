"""Plans from where a car is and how it is moving."""

from dataclasses import replace

import msgspec
import numpy as np

from navd import protocol
from navd.core.matching.reckoning import roll
from navd.core.matching.tracker import Car
from navd.core.routing.costs import Vehicle
from navd.core.routing.legs import Leg, timed_leg
from navd.core.routing.router import Plan, Query, Router
from navd.core.routing.snapping import Place, Snap
from navd.core.traffic.speeds import Speeds
from navd.support.errors import NoRouteError

_REACTION_S = 2.5  # a turn nearer than this cannot be taken


def start_of(router: Router, car: Car) -> Place | Snap:
    spot = car.match.spot
    if spot is None or car.match.heading is None:  # a car that has not moved may face either way
        return Place(car.fix.lat, car.fix.lon, car.match.heading if car.speed else None)
    return Snap(spot.lat, spot.lon, 0.0, router.onward(spot.segment, spot.share))


def plan_ahead_of(
    router: Router, car: Car, query: Query, speeds: Speeds, came_by: list[int]
) -> Plan:
    """`query` starts at the car. `came_by` is the segments that led to it, for restrictions."""
    spot, start = car.match.spot, query.places[0]
    if spot is None or not isinstance(start, Snap):
        return router.plan(query, speeds)
    state = router.state_after([*came_by, spot.segment])
    query = replace(
        query, places=(start._replace(anchors=router.onward(state, spot.share)), *query.places[1:])
    )
    plan = router.plan(query, speeds)
    ahead, passed = roll(router.map, spot, _REACTION_S * car.speed)
    first = plan.routes[0][0]
    if first.turns_round or first.segments[: len(passed)].tolist() == passed[: len(first.segments)]:
        return plan

    committed = Snap(
        ahead.lat,
        ahead.lon,
        0.0,
        router.onward(router.state_after([*came_by, *passed]), ahead.share)[:1],
    )
    try:
        later = router.plan(replace(query, places=(committed, *query.places[1:])), speeds)
    except NoRouteError:
        return plan
    costs = router.costs(speeds, query.departure, query.avoid, vehicle=query.vehicle)

    def from_the_car(leg: Leg) -> Leg:
        segments = np.concatenate((passed[:-1], leg.segments)).astype(np.int32)
        return timed_leg(router.map, costs, segments, state, (spot.share, leg.end_share))

    routes = [[from_the_car(legs[0]), *legs[1:]] for legs in later.routes]
    is_open = routes[0][0].weight < np.inf and later.waypoints[0] is committed
    return (
        replace(later, routes=routes, waypoints=plan.waypoints[:1] + later.waypoints[1:])
        if is_open
        else plan
    )


def size_of(*vehicles: protocol.Vehicle | None) -> Vehicle:
    """Each measure from the first vehicle that has it."""
    given = [msgspec.structs.astuple(vehicle) for vehicle in vehicles if vehicle]
    if not any(map(any, given)):
        return Vehicle()
    values = (next(filter(None, own), 0) for own in zip(Vehicle(), *given, strict=True))
    return Vehicle(
        *(round(value * unit) for value, unit in zip(values, (100, 100, 100, 1), strict=True))
    )


def stop_at(place: protocol.Place, has_heading: bool = False) -> Place:
    door = place.door and (place.door[1], place.door[0])
    return Place(place.lat, place.lon, place.heading if has_heading else None, door)


def place_of(found: protocol.Found) -> protocol.Place:
    name = None if found.kind == "coordinates" else found.name
    return protocol.Place(found.lat, found.lon, name=name, door=found.door, warning=found.warning)
