"""Finds, on any map, a trip whose middle can jam and be driven round."""

import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from navd import protocol
from navd.core.guidance.steps import describe_leg
from navd.core.matching.reckoning import spot_at
from navd.core.navigator.queries import PreparedMap
from navd.core.roads.geo import distance_m
from navd.core.roads.model import LINK, MOTORWAY, TUNNEL, Kind, road_of
from navd.core.routing.legs import METRES, Leg
from navd.core.routing.router import Query
from navd.core.routing.snapping import Place
from navd.core.settings import Congestion
from navd.core.traffic.codes import FIRST_LEVEL, LEVELS
from navd.core.traffic.speeds import Reports, with_reports
from navd.core.traffic.week import local_clock
from navd.demo.town import END, START
from navd.field.simulation.paths import Vertex, lengths_along
from navd.support.errors import NavdError

_JAM_FROM, _JAM_TO = 0.42, 0.68  # of the route
_CLOSED_FROM, _CLOSED_M = 0.55, 200.0
_LEAST_SAVING_S = 120.0
_CRAWL_MPS, _QUEUE_S = 2.5, 75.0
_TRIES = 300
_FARTHEST_M = 4_000.0


class Scenario(NamedTuple):
    start: protocol.Place
    end: protocol.Place
    jam: list[list[float]]  # GeoJSON coordinates
    jammed_road: str

    def geojson(self, readings: list[dict[str, str]]) -> dict[str, Any]:
        line = {"type": "LineString", "coordinates": self.jam}
        features = [
            {"type": "Feature", "properties": reading, "geometry": line} for reading in readings
        ]
        return {"type": "FeatureCollection", "features": features}


def rush_hours(now: datetime) -> Iterator[dict[str, str]]:
    """Two weeks of weekday mornings."""
    for days in range(1, 15):
        seven = (now - timedelta(days)).replace(hour=7, minute=0, second=0, microsecond=0)
        for quarter in range(2, 10) if seven.weekday() < 5 else ():
            yield {"level": "jam", "time": (seven + timedelta(minutes=15 * quarter)).isoformat()}


def crawling(path: list[Vertex]) -> list[Vertex]:
    """At a walking pace through its middle."""
    along = lengths_along(path)
    is_jammed = (_JAM_FROM * along[-1] <= along) & (along <= _JAM_TO * along[-1])
    return [
        v._replace(speed=_CRAWL_MPS) if slow else v for v, slow in zip(path, is_jammed, strict=True)
    ]


def queueing(path: list[Vertex], tunnel: list[tuple[float, float]]) -> list[Vertex]:
    """With no fix between the tunnel's first point and its last, and a stop at its second."""
    near = [
        min(range(len(path)), key=lambda at: distance_m(*path[at][:2], *point)) for point in tunnel
    ]
    return [
        vertex._replace(is_tunnel=near[0] <= at < near[-1], stop_s=_QUEUE_S * (at == near[1]))
        for at, vertex in enumerate(path)
    ]


def stretch_to_close(path: list[Vertex]) -> list[tuple[float, float]]:
    along = lengths_along(path)
    marks = np.linspace(_CLOSED_FROM * along[-1], _CLOSED_FROM * along[-1] + _CLOSED_M, 8)
    lats, lons = (np.interp(marks, along, [vertex[axis] for vertex in path]) for axis in (0, 1))
    return list(zip(lats.tolist(), lons.tolist(), strict=True))


def find_scenario(prepared: PreparedMap, is_town: bool) -> Scenario:
    router, graph = prepared.router, prepared.map.graph
    for start, end in (
        [(prepared.resolve(START, None), prepared.resolve(END, None))]
        if is_town
        else _pairs(prepared)
    ):
        query = Query((Place(start.lat, start.lon), Place(end.lat, end.lon)), 0.0)
        try:
            leg = router.plan(query, router.free_flow).routes[0][0]
            first, beyond = _middle(leg)
            jammed = leg.segments[first:beyond]
            codes = np.full(len(jammed), FIRST_LEVEL + LEVELS.index("heavy_jam"), np.uint8)
            reports, clock = (
                Reports(jammed, codes, np.zeros(len(jammed))),
                local_clock(prepared.map, 0),
            )
            speeds = with_reports(graph, router.free_flow, clock, reports, Congestion())
            detour = router.plan(query, speeds).routes[0][0]
        except NavdError:
            continue
        avoided = np.setdiff1d(jammed, detour.segments)
        lost_s = (
            graph.length[road_of(avoided)] / graph.speed[avoided]
        ).sum() * 5  # the jam fades as the car nears it
        before = leg.segments[: np.searchsorted(leg.totals[:, METRES], 0.2 * leg.distance)]
        branches_late = np.isin(before, detour.segments).all() or is_town
        if (
            branches_late
            and leg.weight < 600
            and lost_s - (detour.weight - leg.weight) > _LEAST_SAVING_S
        ):
            name = prepared.map.label(jammed[graph.length[road_of(jammed)].argmax()].item()).name
            _, points, piece_first, _ = describe_leg(prepared.map, leg)
            line = points[piece_first[first] : piece_first[beyond] + 1, ::-1]
            return Scenario(start, end, line.tolist(), name or "the route")
    raise NavdError("This map has no trip with a way round a jam; give a larger one, or none.")


def _middle(leg: Leg) -> tuple[int, int]:
    """The first piece to jam, and the one beyond the last."""
    first, beyond = np.searchsorted(
        leg.totals[:-1, METRES], np.array([_JAM_FROM, _JAM_TO]) * leg.distance
    )
    return first, beyond


def _pairs(prepared: PreparedMap) -> Iterator[tuple[protocol.Place, protocol.Place]]:
    """On streets near the middle of the map's roads, about as far apart as the map allows."""
    graph, chance = prepared.map.graph, random.Random(1)
    firsts = graph.points[graph.first_point[:-1]].astype(float)
    roads = np.argsort(np.hypot(*(firsts - np.median(firsts, axis=0)).T))[:8000]
    is_street = (graph.kind[roads] <= Kind.RESIDENTIAL) & (
        graph.flags[roads] & (MOTORWAY | LINK | TUNNEL) == 0
    )
    streets = roads[is_street].tolist() or roads.tolist()
    for attempt in range(_TRIES):
        start, end = (spot_at(prepared.map, 2 * chance.choice(streets), 0.5) for _ in range(2))
        if 0.6 * (1 - attempt / _TRIES) < distance_m(*start[2:4], *end[2:4]) / _FARTHEST_M < 1:
            names = (prepared.map.label(spot.segment).name or None for spot in (start, end))
            yield (
                protocol.Place(start.lat, start.lon, name=next(names)),
                protocol.Place(end.lat, end.lon, name=next(names)),
            )
