"""The lines that a simulated car follows."""

import itertools
import random
from typing import NamedTuple

import numpy as np

from navd.core.guidance.steps import describe_leg
from navd.core.matching.reckoning import roll, spot_at
from navd.core.roads.geo import distance_m
from navd.core.roads.model import MOTORWAY, RESTRICTED, ROUNDABOUT, TUNNEL, reverse, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.costs import costs_of
from navd.core.routing.legs import METRES, MOVING_SECONDS, Leg, timed_leg
from navd.core.routing.options import DEFAULT_OPTIONS
from navd.core.routing.router import Query, Router
from navd.core.routing.snapping import Snap
from navd.protocol import LineString, Route
from navd.support.errors import NavdError
from navd.support.jit import Array
from navd.support.polyline import decode_polyline

_SIGNAL_S = 5.0  # a junction that costs this much on average has signals or a gate
_STOP_CHANCE = 0.35
_ASTRAY_M = 250.0
_LEAST_ASTRAY_M = 80.0


class Vertex(NamedTuple):
    """With what holds from it to the next."""

    lat: float
    lon: float
    speed: float
    is_tunnel: bool = False
    stop_s: float = 0.0


def path_along(road_map: RoadMap, legs: list[Leg], chance: random.Random) -> list[Vertex]:
    """At the speeds that the legs were timed with, stopping at some signals and at each stop."""
    graph = road_map.graph
    path: list[Vertex] = []
    for leg in legs:
        _, points, piece_first, _ = describe_leg(road_map, leg)
        metres, seconds = np.diff(leg.totals[:, [METRES, MOVING_SECONDS]], axis=0).T
        stop_s = 8.0 if path else 0.0
        for piece, segment in enumerate(leg.segments.tolist()):
            speed = metres[piece] / seconds[piece] if seconds[piece] > 0 else graph.speed[segment]
            is_tunnel = bool(graph.flags[road_of(segment)] & TUNNEL)
            for lat, lon in points[piece_first[piece] : piece_first[piece + 1]].tolist():
                path.append(Vertex(lat, lon, float(speed), is_tunnel, stop_s))
                stop_s = 0.0
            if road_map.turns.wait[segment] >= _SIGNAL_S and chance.random() < _STOP_CHANCE:
                stop_s = max(stop_s, chance.uniform(4, 30))
    return [*path, Vertex(points.item(-1, 0), points.item(-1, 1), 0.0)]


def path_of_route(route: Route) -> list[Vertex]:
    """For one who has only what the socket gives, at each step's mean speed."""
    path = []
    for step in (step for leg in route.legs for step in leg.steps):
        line = step.geometry
        points = (
            [(lat, lon) for lon, lat in line.coordinates]
            if isinstance(line, LineString)
            else decode_polyline(line)
        )
        speed = max(step.distance / step.duration, 2.0) if step.duration else 2.0
        path += [Vertex(*point, speed) for point in points]
    return [next(same) for _, same in itertools.groupby(reversed(path), lambda vertex: vertex[:2])][
        ::-1
    ]


def with_a_wrong_turn(
    router: Router, query: Query, leg: Leg, chance: random.Random
) -> tuple[Leg, Leg, float]:
    """The way astray, the way on from there, and the metres to the junction where it went wrong."""
    road_map, segments = router.map, leg.segments.tolist()
    graph, turns = road_map.graph, road_map.turns
    costs = costs_of(road_map, DEFAULT_OPTIONS, router.free_flow, query.departure)
    pieces = list(range(1, len(segments)))
    chance.shuffle(pieces)
    pieces.sort(key=lambda piece: not 0.1 < leg.totals[piece, METRES] / leg.distance < 0.9)
    for piece in pieces:
        state = router.state_after(segments[max(piece - 8, 0) : piece])
        for other in turns.segment[
            turns.next_state[turns.first[state] : turns.first[state + 1]]
        ].tolist():
            flags = graph.flags[road_of(other)]
            if (
                other in segments
                or reverse(other) in segments
                or flags & (RESTRICTED | ROUNDABOUT | TUNNEL)
            ):
                continue
            end, passed = roll(
                road_map, spot_at(road_map, other, 0.0), _ASTRAY_M * (2 if flags & MOTORWAY else 1)
            )
            astray = np.array(segments[:piece] + passed, np.int32)
            wrong = timed_leg(
                road_map, costs, astray, leg.first_state, (leg.start_share, end.share)
            )
            turned_at_m = leg.totals.item(piece, METRES)
            if (
                wrong.distance - turned_at_m < _LEAST_ASTRAY_M
                or wrong.weight == np.inf
                or set(passed) & set(segments)
            ):
                continue
            start = Snap(end.lat, end.lon, 0.0, router.onward(wrong.last_state, end.share))
            try:
                onward = router.plan(
                    Query((start, query.places[-1]), query.departure), router.free_flow
                )
            except NavdError:
                continue
            if onward.waypoints[0].gap_m < 1:  # else it was moved off a road that leaves the map
                return wrong, onward.routes[0][0], turned_at_m
    raise NavdError(
        "This route has no junction at which to take a wrong turn; choose a longer one."
    )


def lengths_along(path: list[Vertex]) -> Array:
    return np.cumsum([0.0, *(distance_m(*a[:2], *b[:2]) for a, b in itertools.pairwise(path))])
