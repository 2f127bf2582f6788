"""The road graph as kernels see it, derived from the stored arrays when a map is opened."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navd.core.roads.geo import UNITS_PER_DEGREE, compass, offset_m
from navd.core.roads.model import (
    FAST,
    LEFT_HAND,
    STYLE_FLAGS,
    STYLE_KIND,
    STYLE_LIMIT,
    Kind,
    Locale,
    Stored,
    reverse,
    road_of,
)
from navd.core.roads.speeds.by_class import class_speeds
from navd.support.jit import (
    Array,
    Float32Array,
    Int32Array,
    UInt8Array,
    UInt16Array,
    inlined,
    kernel,
)

_BEARING_REACH_M = 15.0  # a road's first metre or two often point anywhere
_FAST_LIMIT, _SLOW_LIMIT = 8000, 5100  # in a style's units
_SHORTEST_ROAD_M = 0.01  # keeps shares of a road defined where two nodes coincide


class Graph(NamedTuple):
    tail: Int32Array  # by segment
    speed: Float32Array  # by segment: m/s in free flow, 0 against a one-way
    bearing: Float32Array  # by segment: degrees, as it leaves its tail
    first_out: Int32Array  # by junction, into `out`
    out: Int32Array  # the segments that leave each junction, drivable or not
    length: Float32Array  # by road: m
    kind: UInt8Array  # by road
    flags: UInt16Array  # by road
    first_point: Int32Array  # by road, into `points`
    points: Int32Array  # (lat, lon), both ends of each road included


def derive_graph(
    stored: Stored, junctions: int, class_speeds_kmh: Sequence[float], locales: Sequence[Locale]
) -> Graph:
    style = np.repeat(stored.way_style, np.diff(stored.way_first_road))
    first_out, out = group_by(stored.tail, junctions)
    limit = stored.styles[:, STYLE_LIMIT]
    is_fast = (limit >= _FAST_LIMIT) | (limit < 0) | (stored.styles[:, STYLE_KIND] <= Kind.TRUNK)
    is_fast &= (stored.styles[:, STYLE_KIND] <= Kind.SECONDARY) & ~(
        (limit > 0) & (limit < _SLOW_LIMIT)
    )
    graph = Graph(
        tail=stored.tail,
        speed=class_speeds(stored.styles, class_speeds_kmh)[style].reshape(-1),
        bearing=np.empty(len(stored.tail), np.float32),
        first_out=first_out,
        out=out,
        length=np.empty(len(style), np.float32),
        kind=stored.styles[:, STYLE_KIND].astype(np.uint8)[style],
        flags=(stored.styles[:, STYLE_FLAGS] | FAST * is_fast).astype(np.uint16)[style],
        first_point=stored.first_point,
        points=stored.points,
    )
    sides = np.array([LEFT_HAND * (locale.driving_side == "left") for locale in locales], np.uint16)
    graph.flags[:] |= sides[road_locales(stored)] if len(stored.way_locale) else sides[0]
    _measure_roads(graph)
    return graph


def road_ways(stored: Stored) -> Array:
    return np.repeat(np.arange(len(stored.way_ids), dtype=np.int32), np.diff(stored.way_first_road))


def road_locales(stored: Stored) -> Array:
    """Empty if the map has only one."""
    roads = np.diff(stored.way_first_road) if len(stored.way_locale) else 0
    return np.repeat(stored.way_locale, roads)


@inlined
def kerb_side_of(graph: Graph, segment: int) -> float:
    """1 where cars keep to the right, and -1 where they keep to the left."""
    return -1.0 if graph.flags[road_of(segment)] & LEFT_HAND else 1.0


def group_by(keys: Array, groups: int) -> tuple[Array, Array]:
    """Where each group starts, and the positions of `keys` listed group by group."""
    first, members = np.zeros(groups + 2, np.int32), np.empty(len(keys), np.int32)
    _counting_sort(np.ascontiguousarray(keys, np.int32), first, members)
    return first[:-1], members


def runs(start: Array, size: Array) -> Array:
    """The ranges of each size from each start, end to end."""
    numbers = np.arange(size.sum())
    numbers += np.repeat(start - (np.cumsum(size) - size), size)
    return numbers


def heads(graph: Graph) -> Array:
    """The junction at which each segment ends."""
    return graph.tail.reshape(-1, 2)[:, ::-1].reshape(-1)


def junction_places(graph: Graph) -> Array:
    """Each junction's (lat, lon) in degrees."""
    places = np.zeros((len(graph.first_out) - 1, 2))
    places[graph.tail] = graph.points[tail_points(graph)] / UNITS_PER_DEGREE
    return places


def tail_points(graph: Graph) -> Array:
    """The number of the point at which each segment starts."""
    return np.column_stack((graph.first_point[:-1], graph.first_point[1:] - 1)).reshape(-1)


@kernel
def _counting_sort(keys: Int32Array, first: Int32Array, members: Int32Array) -> None:
    for key in keys:
        first[key + 2] += 1
    for group in range(2, len(first)):
        first[group] += first[group - 1]
    for position in range(len(keys)):
        members[first[keys[position] + 1]] = position
        first[keys[position] + 1] += 1


@inlined
def place_of(graph: Graph, point: int) -> tuple[float, float]:
    return graph.points[point, 0] / UNITS_PER_DEGREE, graph.points[point, 1] / UNITS_PER_DEGREE


@inlined
def step_m(graph: Graph, point: int, to_point: int) -> tuple[float, float]:
    """Metres east and north from one point to another."""
    lat, lon = place_of(graph, point)
    to_lat, to_lon = place_of(graph, to_point)
    return offset_m(lat, lon, to_lat, to_lon)


@inlined
def step_length(graph: Graph, point: int, to_point: int) -> float:
    east, north = step_m(graph, point, to_point)
    return math.sqrt(east * east + north * north)


@inlined
def point_span(graph: Graph, segment: int) -> tuple[int, int, int]:
    """A segment's first point, its last, and the step from one to the next."""
    low, high = graph.first_point[road_of(segment)], graph.first_point[road_of(segment) + 1] - 1
    return (high, low, -1) if segment & 1 else (low, high, 1)


@inlined
def arrival_bearing(graph: Graph, segment: int) -> float:
    """From 180 to 540."""
    return graph.bearing[reverse(segment)] + 180.0


@kernel
def _measure_roads(graph: Graph) -> None:
    for road in range(len(graph.length)):
        length = 0.0
        for point in range(graph.first_point[road], graph.first_point[road + 1] - 1):
            length += step_length(graph, point, point + 1)
        graph.length[road] = max(length, _SHORTEST_ROAD_M)
    for segment in range(len(graph.tail)):
        east, north = offset_along(graph, segment, _BEARING_REACH_M)
        graph.bearing[segment] = compass(east, north)


@inlined
def offset_along(graph: Graph, segment: int, metres: float) -> tuple[float, float]:
    """East and north from a segment's start to where it first gets that far away, or its end."""
    first, last, step = point_span(graph, segment)
    east = north = 0.0
    for point in range(first + step, last + step, step):
        to_east, to_north = step_m(graph, first, point)
        near, far = math.hypot(east, north), math.hypot(to_east, to_north)
        if far >= metres:
            part = (metres - near) / max(far - near, 1e-9)
            return east + part * (to_east - east), north + part * (to_north - north)
        east, north = to_east, to_north
    return east, north
