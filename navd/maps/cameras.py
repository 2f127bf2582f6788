"""Puts speed cameras on the segments that they watch."""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from navd.core.roads.geo import UNITS_PER_DEGREE, compass, offset_m, turn_angle
from navd.core.roads.graph import Graph
from navd.core.roads.model import SECTION_END, SECTION_START, SPOT_CAMERA, Kind, road_of
from navd.core.roads.shapes import place_along
from navd.core.roads.spatial import HIT_COLUMNS, derive_boxes, roads_near
from navd.maps.osm.extract import Enforcement, Extract, Node
from navd.support.jit import Array

_REACH_M = 30.0
_SIDE_ROAD_M = 15.0  # how much farther a main road may be than a side road, and still be meant
_ON_THE_ROAD_M = 0.5
_M_PER_DEGREE = 0.2  # likewise for a road that runs more nearly the watched way

_Spot = tuple[float, int, float, float]  # its cost, segment, metres along that, and distance


def camera_arrays(extract: Extract, graph: Graph) -> tuple[Array, Array]:
    """A map's `cameras` and `camera_kinds`."""
    boxes, hits = functools.cache(lambda: derive_boxes(graph)), np.empty((32, HIT_COLUMNS))

    def spots_near(node: Node) -> list[_Spot]:
        near = hits[: roads_near(graph, boxes(), *_degrees(node), _REACH_M, hits)].tolist()
        if not near:
            extract.dropped["speed cameras that are near no road"] += 1
        return [
            (
                gap_m + _SIDE_ROAD_M * is_aside,
                segment,
                abs(backward - share) * graph.length[road],
                gap_m,
            )
            for number, gap_m, share, *_ in near
            for road in [int(number)]
            for is_aside in [graph.kind[road] > Kind.TERTIARY and gap_m > _ON_THE_ROAD_M]
            for backward, segment in enumerate((2 * road, 2 * road + 1))
            if graph.speed[segment]
        ]

    rows, directed = set[tuple[int, int, int]](), set[Node]()
    for relation in extract.enforcements:
        found = set(_enforced(graph, relation, spots_near))
        rows, directed = rows | found, directed.union(relation.devices if found else ())
    for node, tags in extract.cameras.items():
        spots = [] if node in directed else sorted(spots_near(node))
        for _, segment, metres, gap_m in spots:
            facing = tags.get("direction") if gap_m <= _ON_THE_ROAD_M else None
            is_away = facing == ("backward", "forward")[segment & 1]
            if road_of(segment) == road_of(spots[0][1]) and not is_away:
                rows.add((segment, round(metres), SPOT_CAMERA))
    table = np.array(sorted(rows), np.int32).reshape(-1, 3)
    return table[:, :2].copy(), table[:, 2].copy()


def _enforced(
    graph: Graph, relation: Enforcement, spots_near: Callable[[Node], list[_Spot]]
) -> Iterator[tuple[int, int, int]]:
    """The watched way runs from each `from` to the `to`, or else to the device."""
    for start, end in itertools.product(relation.starts, relation.ends or relation.devices[-1:]):
        places = [(device, SPOT_CAMERA) for device in relation.devices or [start]]
        for node, kind in (
            [(start, SECTION_START), (end, SECTION_END)] if relation.is_section else places
        ):
            heading = compass(*offset_m(*_degrees(start), *_degrees(end)))
            fits = []
            for cost, segment, metres, _ in spots_near(node) if start != end else ():
                share = metres / graph.length[road_of(segment)]
                off = abs(turn_angle(place_along(graph, segment, share)[2], heading))
                # At a junction, a section's start is on the road out, and all else on the road in.
                is_outside = share > 0.999 if kind == SECTION_START else share < 0.001
                fits += [(cost + _M_PER_DEGREE * off + is_outside, segment, metres)] * (off < 90)
            if fits:
                _, segment, metres = min(fits)
                yield segment, round(metres), kind


def _degrees(node: Node) -> tuple[float, float]:
    return node[1] / UNITS_PER_DEGREE, node[2] / UNITS_PER_DEGREE
