"""Figures for each step from one point of a leg to the next."""

import math

import numpy as np

from navd.core.roads.geo import METRES_PER_DEGREE, UNITS_PER_DEGREE
from navd.core.roads.model import road_of
from navd.core.roads.packing import node_ids_at
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.shapes import place_along
from navd.core.routing.legs import IS_CLOSED, METRES, MOVING_SECONDS, SECONDS, WEIGHT, Leg
from navd.core.traffic.codes import LEVELS
from navd.protocol import Annotation, Vehicle
from navd.support.jit import Array

LEVEL_SHARES = (0.78, 0.45, 0.14)  # of free flow: below these, general, jam and heavy jam


def annotate(
    road_map: RoadMap, leg: Leg, points: Array, piece_first: Array, time: float, vehicle: Vehicle
) -> Annotation:
    """A piece's time, with the turn at its end, is shared out by length."""
    points = points if len(points) > 1 else points[[0, 0]]
    north, east = np.diff(points, axis=0).T
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(points[:-1, 0]))
    metres = np.hypot(north, east) * METRES_PER_DEGREE
    piece = np.searchsorted(piece_first[1:-1], np.arange(len(metres)), "right")
    along = np.append(0, np.cumsum(metres)) * leg.distance / max(metres.sum(), 1e-9)
    reached = leg.totals[:, METRES] + 1e-9 * np.arange(len(leg.totals))
    along[-1] = reached[-1]
    seconds, weights = (
        np.interp(along, reached, leg.totals[:, part]) for part in (SECONDS, WEIGHT)
    )
    part = np.diff(leg.totals, axis=0)
    usual_s = part[:, METRES] / np.minimum(road_map.graph.speed[leg.segments], leg.top_mps)
    levels = sum(usual_s < share * part[:, MOVING_SECONDS] for share in LEVEL_SHARES)
    levels = np.where(leg.totals[1:, IS_CLOSED], LEVELS.index("closed"), levels)
    limits = [
        road_map.speed_limit(segment, time, vehicle.weight_kg or 0)
        for segment in leg.segments.tolist()
    ]
    limits = [0.0 if limit == math.inf else limit and round(limit, 3) for limit in limits]
    distance, duration, weight = (
        np.diff(totals.round(2)).round(2).tolist() for totals in (along, seconds, weights)
    )
    return Annotation(
        distance,
        duration,
        weight,
        [LEVELS[level] for level in levels[piece].tolist()],
        [limits[at] for at in piece.tolist()],
        _nodes(road_map, leg, points),
    )


def _nodes(road_map: RoadMap, leg: Leg, points: Array) -> list[int]:
    """The first and the last are those just outside the leg, as in OSRM."""
    graph, roads = road_map.graph, road_of(leg.segments)
    spans = map(np.arange, graph.first_point[roads], graph.first_point[roads + 1])
    passed = np.concatenate(list(spans))
    numbers = dict(zip(map(tuple, graph.points[passed].tolist()), passed.tolist(), strict=True))
    first, last = leg.segments.item(0), leg.segments.item(-1)
    before = place_along(graph, first, leg.start_share)[3]
    after = place_along(graph, last, leg.end_share)[3] + (-1 if last & 1 else 1)
    inner = np.rint(points[1:-1] * UNITS_PER_DEGREE).astype(int).tolist()
    indexes = [before, *(numbers.get(tuple(place), before) for place in inner), after]
    return node_ids_at(road_map.stored, np.array(indexes)).tolist()
