"""A plan as an OSRM route response."""

import itertools

import numpy as np

from navd.core.guidance.annotations import LEVEL_SHARES, annotate
from navd.core.guidance.phrasing import Phrasebook, capitalised
from navd.core.guidance.steps import describe_leg, lines
from navd.core.guidance.summaries import summary_of, tell_apart
from navd.core.guidance.warnings import warnings_of
from navd.core.roads.geo import compass, offset_m, turn_angle
from navd.core.roads.roadmap import RoadMap
from navd.core.routing import rounds
from navd.core.routing.costs import costs_of
from navd.core.routing.encounters import Encounter, encounters_on
from navd.core.routing.legs import IS_CLOSED, METRES, MOVING_SECONDS, SECONDS, Leg
from navd.core.routing.matrix import costs_between
from navd.core.routing.router import Plan, Query, Router
from navd.core.routing.snapping import Place, Snap
from navd.core.routing.uses import uses_of
from navd.core.traffic.codes import LEVELS
from navd.core.traffic.speeds import Speeds
from navd.protocol import (
    Incident,
    Jam,
    Maneuver,
    Matrix,
    Route,
    RouteLeg,
    RouteResponse,
    Search,
    TrafficMode,
    Waypoint,
)
from navd.support.jit import Float32Array, Float64Array, Int32Array, kernel
from navd.support.times import iso_time

_CLOSED_LEVEL = LEVELS.index("closed")
_BESIDE_M, _BESIDE_DEGREES = 4.0, 25.0  # a place nearer to the road or its line is on neither side


def route_response(
    router: Router, plan: Plan, places: list[tuple[str | None, str | None]], mode: TrafficMode
) -> RouteResponse:
    """`places` has the name and the id of each place that was asked for."""
    algorithm = plan.query.options.algorithm
    routes = describe_routes(router, plan)
    legs = routes[0].legs
    steps = [legs[0].steps[0], *(leg.steps[-1] for leg in legs)]
    waypoints = [
        Waypoint(step.name, step.maneuver.location, round(point.gap_m, 1), *place)
        for step, point, place in zip(steps, plan.waypoints, places, strict=True)
    ]
    warnings = warnings_of(router.map, plan, routes[0])
    widened = plan.effort.fence_widenings > 0 if algorithm == "rna" else None
    search = Search(algorithm, plan.effort.nodes, widened)
    units = router.map.locales[router.map.locale_of(plan.routes[0][0].segments.item(0))].units
    return RouteResponse("Ok", waypoints, routes, search, mode, warnings, units)


def matrix_response(
    router: Router, query: Query, sources: int, speeds: Speeds, mode: TrafficMode
) -> Matrix:
    """The query's first places are the sources, and the others the destinations."""
    snaps, road_map = router.snapped_together(query.places), router.map
    pairs = list(zip(snaps, query.places, strict=True))
    starts = [rounds.departures(*pair) for pair in pairs[:sources]]
    targets = [rounds.arrivals(road_map, *pair, True)[0] for pair in pairs[sources:]]
    costs = costs_of(road_map, query.options, speeds, query.departure)
    found = costs_between(router.finder, query.options, costs, starts, targets).round(1)
    durations, distances = (
        np.where(np.isfinite(found[..., column]), found[..., column], np.array(None)).tolist()
        for column in (SECONDS, METRES)
    )
    waypoints = [
        Waypoint(
            road_map.label(road_map.turns.segment.item(point.anchors[0].state)).name,
            (round(point.lon, 6), round(point.lat, 6)),
            round(point.gap_m, 1),
        )
        for point in snaps
    ]
    return Matrix(durations, distances, waypoints[:sources], waypoints[sources:], mode)


def describe_routes(router: Router, plan: Plan) -> list[Route]:
    routes = [_describe_route(router, legs, plan) for legs in plan.routes]
    if len(routes) > 1:
        tell_apart([route.legs[0] for route in routes])
    return routes


def _describe_route(router: Router, legs: list[Leg], plan: Plan) -> Route:
    query, geometries = plan.query, plan.query.options.geometries
    described = [describe_leg(router.map, leg, geometries) for leg in legs]
    for (steps, *_), place in zip(described, query.places[1:], strict=True):
        steps[-1].maneuver.modifier = _side_of(place, steps[-1].maneuver)
    geometry = described[0].geometry
    if len(legs) > 1:
        points = np.concatenate([described[0].points, *(leg.points[1:] for leg in described[1:])])
        geometry = lines(points, np.array([[0, len(points) - 1]]), geometries)[0]
    route_legs = [
        RouteLeg(
            round(leg.distance, 2),
            round(leg.duration, 2),
            round(leg.weight, 2),
            summary_of(steps),
            steps,
        )
        for leg, (steps, *_) in zip(legs, described, strict=True)
    ]
    for route_leg, leg, shape in zip(route_legs, legs, described, strict=True):
        if query.options.annotations:
            route_leg.annotation = annotate(
                router.map, leg, *shape[1:3], query.departure, query.options.vehicle
            )
    uses = uses_of(router.map, plan.costs, legs)
    return Route(
        distance=round(sum(leg.distance for leg in route_legs), 2),
        duration=round(
            sum(leg.duration for leg in route_legs) + sum(leg.wait_s for leg in legs), 2
        ),
        weight=round(sum(leg.weight for leg in route_legs), 2),
        weight_name="routability",
        geometry=geometry,
        legs=route_legs,
        jams=jams_on(router.map, legs),
        unavoided=[name for name in uses if name in query.options.avoid],
        incidents=incidents_ahead(
            encounters_on(router.map, plan.costs.speeds, legs, query.departure)
        ),
        uses=uses,
    )


def add_instructions(route: Route, book: Phrasebook) -> None:
    for leg in route.legs:
        leg.steps[0].instruction = capitalised(book.setting_off(leg.steps[0]))
        for before, step in itertools.pairwise(leg.steps):
            step.instruction = capitalised(book.instruction(step, before, leg is route.legs[-1]))


def incidents_ahead(encounters: list[Encounter], driven_m: float = 0.0) -> list[Incident]:
    return [
        Incident(
            round(start_m := max(met.start_m - driven_m, 0.0), 1),
            round(met.end_m - driven_m - start_m, 1),
            met.kind,
            met.closed,
            met.text,
            iso_time(met.until) if met.until else None,
        )
        for met in encounters
        if met.end_m > driven_m
    ]


def jams_on(road_map: RoadMap, legs: list[Leg]) -> list[Jam]:
    jams, offset = [], 0.0
    for leg in legs:
        table = np.empty((len(leg.segments), 4))
        count = _find_jams(
            road_map.graph.speed, leg.top_mps, leg.segments, leg.totals, offset, table
        )
        rows = table[:count].tolist() if count else []
        jams += [
            Jam(start, length, LEVELS[int(level)], delay) for start, length, level, delay in rows
        ]
        offset += leg.distance
    return jams


def _side_of(place: Place | Snap, arrival: Maneuver) -> str | None:
    east, north = offset_m(*arrival.location[::-1], place.lat, place.lon)
    angle = turn_angle(arrival.bearing_before, compass(east, north))
    if (
        east**2 + north**2 < _BESIDE_M**2
        or not _BESIDE_DEGREES < abs(angle) < 180 - _BESIDE_DEGREES
    ):
        return None
    return "right" if angle > 0 else "left"


@kernel
def _find_jams(
    free: Float32Array,
    top_mps: float,
    segments: Int32Array,
    totals: Float64Array,
    offset: float,
    jams: Float64Array,
) -> int:
    """Rows of start, length, level and delay."""
    count = previous = 0
    for piece in range(len(segments)):
        metres = totals[piece + 1, METRES] - totals[piece, METRES]
        seconds = totals[piece + 1, MOVING_SECONDS] - totals[piece, MOVING_SECONDS]
        usual, level = metres / min(free[segments[piece]], top_mps), 0
        for share in LEVEL_SHARES:
            level += metres > 0 and usual < share * seconds
        level = _CLOSED_LEVEL if totals[piece + 1, IS_CLOSED] else level
        if level and level != previous:
            jams[count, 0], jams[count, 1] = offset + totals[piece, METRES], 0.0
            jams[count, 2], jams[count, 3] = level, 0.0
            count += 1
        if level:
            jams[count - 1, 1] += metres
            jams[count - 1, 3] += seconds - usual
        previous = level
    for jam in range(count):
        for column in range(4):
            jams[jam, column] = np.rint(10 * jams[jam, column]) / 10
    return count
