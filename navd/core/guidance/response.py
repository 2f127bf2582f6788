"""A plan as an OSRM route response."""

import numpy as np

from navd.core.guidance.steps import describe_leg, lines
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.legs import IS_CLOSED, METRES, MOVING_SECONDS, Leg
from navd.core.routing.router import Plan, Router
from navd.core.traffic.codes import LEVELS
from navd.protocol import Jam, Route, RouteLeg, RouteResponse, Search, Step, TrafficMode, Waypoint
from navd.support.jit import Array, kernel

_LEVEL_SHARES = (0.78, 0.45, 0.14)  # of free flow: below these, general, jam and heavy jam
_CLOSED_LEVEL = LEVELS.index("closed")
_FAR_FROM_ROAD_M = 100.0
_UNAVOIDED = {
    "toll": "tolls",
    "motorway": "motorways",
    "ferry": "ferries",
    "unpaved": "unpaved roads",
}


def route_response(
    router: Router, plan: Plan, places: list[str | None], geometries: str, mode: TrafficMode
) -> RouteResponse:
    """`places` has the name of each place that was asked for."""
    query = plan.query
    routes = [describe_route(router, legs, query.avoid, geometries) for legs in plan.routes]
    legs = routes[0].legs
    steps = [legs[0].steps[0], *(leg.steps[-1] for leg in legs)]
    waypoints = [
        Waypoint(step.name, step.maneuver.location, round(point.gap_m, 1), place)
        for step, point, place in zip(steps, plan.waypoints, places, strict=True)
    ]
    warnings = [f"No route avoids {_UNAVOIDED[name]}." for name in routes[0].unavoided]
    if any(jam.level == "closed" for jam in routes[0].jams):
        warnings.append("The route starts or ends on a closed road.")
    names = "The start", *(f"Stop {n}" for n in range(1, len(waypoints) - 1)), "The destination"
    warnings += [
        f"{name} is {point.distance:.0f} m from the nearest road that can be reached."
        for name, point in zip(names, waypoints, strict=True)
        if point.distance > _FAR_FROM_ROAD_M
    ]
    widened = plan.effort.fence_widenings > 0 if query.algorithm == "rna" else None
    if widened:
        warnings.append("The layers' fence held no route, so it was widened.")
    search = Search(query.algorithm, plan.effort.nodes, widened)
    return RouteResponse("Ok", waypoints, routes, search, mode, warnings)


def describe_route(
    router: Router, legs: list[Leg], avoid: tuple[str, ...], geometries: str
) -> Route:
    described = [describe_leg(router.map, leg, geometries) for leg in legs]
    geometry = described[0].geometry
    if len(legs) > 1:
        points = np.concatenate([described[0].points, *(leg.points[1:] for leg in described[1:])])
        geometry = lines(points, np.array([[0, len(points) - 1]]), geometries)[0]
    route_legs = [
        RouteLeg(
            round(leg.distance, 2),
            round(leg.duration, 2),
            round(leg.weight, 2),
            _summary(steps),
            steps,
        )
        for leg, (steps, *_) in zip(legs, described, strict=True)
    ]
    return Route(
        distance=round(sum(leg.distance for leg in route_legs), 2),
        duration=round(sum(leg.duration for leg in route_legs), 2),
        weight=round(sum(leg.weight for leg in route_legs), 2),
        weight_name="routability",
        geometry=geometry,
        legs=route_legs,
        jams=jams_on(router.map, legs),
        unavoided=router.unavoided(legs, avoid),
    )


def jams_on(road_map: RoadMap, legs: list[Leg]) -> list[Jam]:
    jams, offset = [], 0.0
    for leg in legs:
        table = np.empty((len(leg.segments), 4))
        count = _find_jams(road_map.graph.speed, leg.segments, leg.totals, offset, table)
        rows = table[:count].tolist() if count else []
        jams += [
            Jam(start, length, LEVELS[int(level)], delay) for start, length, level, delay in rows
        ]
        offset += leg.distance
    return jams


def _summary(steps: list[Step]) -> str:
    """The two longest roads, in the order driven."""
    metres: dict[str, float] = {}
    for step in steps:
        if name := step.name or step.ref:
            metres[name] = metres.get(name, 0) + step.distance
    longest = sorted(metres, key=metres.__getitem__)[-2:]
    return ", ".join(name for name in metres if name in longest)


@kernel
def _find_jams(free: Array, segments: Array, totals: Array, offset: float, jams: Array) -> int:
    """Rows of start, length, level and delay."""
    count = previous = 0
    for piece in range(len(segments)):
        metres = totals[piece + 1, METRES] - totals[piece, METRES]
        seconds = totals[piece + 1, MOVING_SECONDS] - totals[piece, MOVING_SECONDS]
        usual, level = metres / free[segments[piece]], 0
        for share in _LEVEL_SHARES:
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
