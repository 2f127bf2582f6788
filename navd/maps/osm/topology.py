"""Cuts ways into roads at their junctions."""

from array import array
from typing import NamedTuple

import numpy as np

from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.graph import runs
from navd.maps.osm.extract import Extract
from navd.support.jit import Array

_CURVE_BITS = 26  # a cell is about a metre wide


class Topology(NamedTuple):
    """Ways in their stored order, and their roads. Junctions are numbered in no useful order."""

    way_order: Array  # the extract's number for each way
    way_first_road: Array
    first_point: Array
    points: Array
    point_nodes: Array  # OpenStreetMap's ids
    tail: Array
    tail_nodes: Array
    junctions: int
    delay: Array
    marks: Array


def cut_into_roads(extract: Extract) -> Topology:
    """It empties the extract's nodes, which are most of a country's memory."""
    size = np.frombuffer(extract.way_size, np.int32)
    ids = np.frombuffer(extract.way_nodes, np.int64)
    places = np.frombuffer(extract.way_points, np.int32).reshape(-1, 2)
    extract.way_nodes, extract.way_points = array("q"), array("i")
    start = np.cumsum(size) - size
    # Neighbours on a space-filling curve are neighbours in memory, which the R-tree relies on.
    way_order = np.lexsort(
        (np.array(extract.way_ids), _hilbert(*places[start + size // 2].T.astype(np.int64)))
    )
    rows = runs(start[way_order], size[way_order])
    ids, places = ids[rows], places[rows]
    last = np.cumsum(size[way_order]) - 1
    first = last - size[way_order] + 1

    del rows
    node_ids, node, uses = _distinct(_joined_at_the_antimeridian(ids, places))
    blocks, cuts, marks, node_delay = _node_effects(extract, node_ids)
    is_cut = ((uses > 1) | cuts)[node]
    is_cut[first] = is_cut[last] = True
    begins, ends = _road_spans(is_cut, first, last)
    is_loop = node[begins] == node[ends]
    is_cut[(begins[is_loop] + ends[is_loop]) // 2] = True  # so that a road's two ends differ
    begins, ends = _road_spans(is_cut, first, last)

    tail_node = node[np.column_stack((begins, ends)).reshape(-1)]
    # Each road that meets a blocking barrier gets a junction of its own there.
    key = np.where(blocks[tail_node], len(node_ids) + np.arange(len(tail_node)), tail_node)
    distinct, tail = np.unique(key, return_inverse=True)
    delay = _segment_delays(node_delay[node], begins, ends)
    del node, uses, key, node_delay
    kept = runs(begins, ends - begins + 1).astype(np.int32)
    return Topology(
        way_order=way_order,
        way_first_road=np.append(np.searchsorted(begins, first), len(begins)).astype(np.int32),
        first_point=np.append(0, np.cumsum(ends - begins + 1)).astype(np.int32),
        points=places[kept],
        point_nodes=ids[kept],
        tail=tail.astype(np.int32),
        tail_nodes=node_ids[tail_node],
        junctions=len(distinct),
        delay=delay,
        marks=marks[tail_node],
    )


def _joined_at_the_antimeridian(ids: Array, places: Array) -> Array:
    """OpenStreetMap cuts a road there, into a node at 180 degrees and one at -180."""
    rows = np.flatnonzero(np.abs(places[:, 1]) == 180 * UNITS_PER_DEGREE)
    _, first, same = np.unique(places[rows, 0], return_index=True, return_inverse=True)
    joined = ids.copy() if len(rows) else ids
    joined[rows] = ids[rows[first[same]]]
    return joined


def _distinct(ids: Array) -> tuple[Array, Array, Array]:
    """As np.unique with the inverse and the counts, in half of its memory."""
    order = np.argsort(ids).astype(np.int32)
    ordered = ids[order]
    is_first = np.append(True, ordered[1:] != ordered[:-1])
    numbers = np.empty(len(ids), np.int32)
    numbers[order] = np.cumsum(is_first, dtype=np.int32) - 1
    return (
        ordered[is_first],
        numbers,
        np.diff(np.flatnonzero(is_first).astype(np.int32), append=np.int32(len(ids))),
    )


def _road_spans(is_cut: Array, way_first: Array, way_last: Array) -> tuple[Array, Array]:
    begins, ends = is_cut.copy(), is_cut.copy()
    begins[way_last] = ends[way_first] = False
    return np.flatnonzero(begins), np.flatnonzero(ends)


def _node_effects(extract: Extract, node_ids: Array) -> tuple[Array, Array, Array, Array]:
    blocks, cuts = np.zeros((2, len(node_ids)), bool)
    marks, delay = np.zeros(len(node_ids), np.uint8), np.zeros((len(node_ids), 2), np.int16)
    positions = np.searchsorted(node_ids[:-1], list(extract.nodes)).tolist()
    for at, (node_id, meaning) in zip(positions, extract.nodes.items(), strict=True):
        if node_ids[at] == node_id:
            blocks[at], cuts[at] = meaning.blocks, meaning.cuts_its_way
            if not meaning.blocks:
                marks[at], delay[at] = meaning.marks, meaning.delay_s
    return blocks, cuts, marks, delay


def _segment_delays(delay: Array, begins: Array, ends: Array) -> Array:
    """A node's delay goes to the segments that pass it or end at it."""
    total = np.cumsum(np.vstack((np.zeros((1, 2), np.int16), delay)), axis=0, dtype=np.int32)
    forward, backward = total[ends + 1, 0] - total[begins + 1, 0], total[ends, 1] - total[begins, 1]
    return np.minimum(np.column_stack((forward, backward)), 255).astype(np.uint8).reshape(-1)


def _hilbert(lat: Array, lon: Array) -> Array:
    """Over the whole Earth, so that an edit at the map's edge does not reorder every way."""
    y, x = ((values + (1 << 31)) >> (32 - _CURVE_BITS) for values in (lat, lon))
    position = np.zeros(len(x), np.int64)
    for bit in range(_CURVE_BITS - 1, -1, -1):
        right, upper = (x >> bit) & 1, (y >> bit) & 1
        position = 4 * position + ((3 * right) ^ upper)
        mirror = -(right & (1 - upper))  # all ones in the lower right quarter
        x, y = np.where(upper, x, y ^ mirror), np.where(upper, y, x ^ mirror)
    return position
