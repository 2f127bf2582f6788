"""Turns that are shut at some times or cost more, apart from those that restrictions name."""

from collections.abc import Iterator, Mapping

import numpy as np

from navd.core.roads.geo import turn_angle
from navd.core.roads.graph import Graph
from navd.core.roads.model import FAST, LINK, ROUNDABOUT, reverse
from navd.core.roads.turns import FAST_U_TURN_S
from navd.maps.osm.nodes import RoadNode
from navd.maps.osm.restrictions import Path
from navd.maps.osm.timed_rules import Terms
from navd.support.jit import Array

_WIDEST_MEDIAN_M = 45.0
_TURNED_BACK = 150.0  # degrees


def timed_entries(
    graph: Graph, road_way_ids: Array, way_terms: Mapping[int, tuple[Terms, ...]]
) -> Iterator[tuple[Path, Terms]]:
    """Each turn onto a timed road. A car that is shut in may drive out."""
    terms_of = {
        2 * road + backward: way_terms[road_way_ids.item(road)][backward]
        for road in np.flatnonzero(np.isin(road_way_ids, list(way_terms))).tolist()
        for backward in (0, 1)
        if graph.speed[2 * road + backward]
    }
    for onto, terms in terms_of.items():
        is_alike_both_ways = terms_of.get(reverse(onto), terms) == terms
        for back in _leaving(graph, graph.tail[onto]):
            is_inside = is_alike_both_ways and terms_of.get(reverse(back)) == terms
            if terms != Terms() and graph.speed[reverse(back)] and not is_inside:
                yield (reverse(back), onto), terms


def timed_barriers(
    graph: Graph, tail_nodes: Array, nodes: Mapping[int, RoadNode]
) -> Iterator[tuple[Path, Terms]]:
    timed = [node for node, meaning in nodes.items() if meaning.terms != Terms()]
    for onto in np.flatnonzero(np.isin(tail_nodes, timed) & (graph.speed > 0)).tolist():
        for back in _leaving(graph, graph.tail[onto]):
            if back != onto and graph.speed[reverse(back)]:
                yield (reverse(back), onto), nodes[tail_nodes.item(onto)].terms


def median_crossings(graph: Graph) -> Iterator[tuple[Path, Terms]]:
    """From one carriageway of a fast road, by a short road, back along the other."""
    is_carriageway = np.repeat(graph.flags & (FAST | LINK | ROUNDABOUT) == FAST, 2)
    is_carriageway &= (graph.speed > 0) & (graph.speed.reshape(-1, 2)[:, ::-1].reshape(-1) == 0)
    is_on_one = np.zeros(len(graph.first_out), np.bool_)
    is_on_one[graph.tail[is_carriageway]] = True
    is_short = (graph.length <= _WIDEST_MEDIAN_M) & (graph.flags & ROUNDABOUT == 0)
    joins_two = is_on_one[graph.tail].reshape(-1, 2).all(axis=1)
    for gap in np.flatnonzero(np.repeat(is_short & joins_two, 2) & (graph.speed > 0)).tolist():
        for back in _leaving(graph, graph.tail[gap]):
            for onto in _leaving(graph, graph.tail[reverse(gap)]):
                angle = turn_angle(graph.bearing[back] + 180.0, graph.bearing[onto])
                if (
                    is_carriageway[reverse(back)]
                    and is_carriageway[onto]
                    and abs(angle) > _TURNED_BACK
                ):
                    yield (reverse(back), gap, onto), Terms(seconds=int(FAST_U_TURN_S / 2))


def _leaving(graph: Graph, junction: int) -> list[int]:
    return graph.out[graph.first_out[junction] : graph.first_out[junction + 1]].tolist()
