"""The paper's top-down search (RNA): each layer's path fences in the search of the layer below.

A community is a node at the mean of its members' places. In the paper an edge costs the straight
line between its nodes, and a fence is the path's communities alone. Here an edge costs the time to
drive that line at the speed of its fastest road, and a fence takes in the path's neighbours too.
That still knows nothing of one-ways inside a community, so the route may not be the fastest, and
the fence may hold none. It is then widened.
"""

import math
from typing import NamedTuple

import numpy as np

from navd.core.layers.communities import Network, cluster, merge
from navd.core.roads.geo import METRES_PER_DEGREE
from navd.core.roads.graph import Graph, group_by, heads, junction_places
from navd.core.roads.heap import Heap, new_heap, pop, push
from navd.core.roads.model import road_of
from navd.support.jit import Array, BoolArray, Float64Array, Int32Array, kernel

LAYERS = 3  # above the roads, as in the paper's table 3
_FIRST_RINGS = 2  # of neighbours. With one, Milan's one-ways leave a third of fences empty


class Layer(NamedTuple):
    community: Int32Array  # for each node of the layer below, its node here
    places: Float64Array  # metres north and east
    first_out: Int32Array
    neighbours: Int32Array
    seconds: Float64Array  # to each of those
    top_mps: float


class Fence:
    """The nodes of one layer that a search may enter."""

    def __init__(self, layer: Layer, is_open: Array) -> None:
        self.layer, self.is_open = layer, is_open
        self._rings = _FIRST_RINGS
        self.widen()

    def widen(self) -> bool:
        """Add neighbours, twice as deep each time. False once there is nothing left to add."""
        if self.is_open.all():
            return False
        before, layer = self.is_open.sum(), self.layer
        source = np.repeat(np.arange(len(layer.places)), np.diff(layer.first_out))
        for _ in range(self._rings):
            touching = self.is_open[source] | self.is_open[layer.neighbours]
            self.is_open[source[touching]] = self.is_open[layer.neighbours[touching]] = True
        self._rings *= 2
        if self.is_open.sum() == before:
            self.is_open[:] = True
        return True


def cluster_layers(graph: Graph, speeds: Array) -> list[Layer]:
    """From the lowest layer up, with 1 / travel time as the weight."""
    segments = np.flatnonzero(speeds > 0)
    weight = speeds[segments] / np.maximum(graph.length[road_of(segments)], 1.0)
    places = junction_places(graph) * METRES_PER_DEGREE
    places[:, 1] *= math.cos(math.radians(places[:, 0].mean() / METRES_PER_DEGREE))
    roads = Network(len(places), graph.tail[segments], heads(graph)[segments], weight)
    return layers_over(roads, places, speeds[segments])


def layers_over(network: Network, places: Array, mps: Array) -> list[Layer]:
    layers, ends = [], np.stack((network.source, network.target))
    for _ in range(LAYERS):
        community = cluster(network)
        network = merge(network, community)
        sums = np.column_stack([np.bincount(community, places[:, axis]) for axis in (0, 1)])
        places = sums / np.bincount(community)[:, None]
        first_out, edges = group_by(network.source, network.nodes)
        ends, fastest = community[ends].astype(np.int64), np.zeros(len(edges))
        numbers = network.source * network.nodes + network.target  # which `merge` has sorted
        np.maximum.at(fastest, np.searchsorted(numbers, ends[0] * network.nodes + ends[1]), mps)
        seconds = np.hypot(*(places[network.source] - places[network.target]).T) / fastest
        neighbours, top_mps = network.target[edges].astype(np.int32), float(mps.max())
        layers.append(Layer(community, places, first_out, neighbours, seconds[edges], top_mps))
    return layers


def descend(layers: list[Layer], starts: Array, targets: Array) -> tuple[Fence, int, int]:
    """The fence for the roads, the nodes searched, and how often a fence had to be widened."""
    ends = [(starts, targets)]
    for layer in layers:
        ends.append((layer.community[ends[-1][0]], layer.community[ends[-1][1]]))
    fence: Fence | None = None
    searched = widenings = 0
    for layer, (sources, goals) in zip(reversed(layers), reversed(ends), strict=False):
        nodes = len(layer.places)
        while True:
            allowed = fence.is_open[fence.layer.community] if fence else np.ones(nodes, np.bool_)
            on_path, parent = np.zeros(nodes, np.bool_), np.empty(nodes, np.int32)
            heap, seconds = new_heap(len(layer.neighbours) + 2), np.full(nodes, np.inf)
            searched += _find_path(
                layer, allowed, sources[0], goals[0], heap, seconds, parent, on_path
            )
            if on_path.any() or fence is None or not fence.widen():
                break
            widenings += 1
        on_path[sources] = on_path[goals] = True
        fence = Fence(layer, on_path)
    assert fence is not None
    return fence, searched, widenings


@kernel
def _find_path(
    layer: Layer,
    allowed: BoolArray,
    start: int,
    goal: int,
    heap: Heap,
    seconds: Float64Array,
    parent: Int32Array,
    on_path: BoolArray,
) -> int:
    """A* between two nodes. It clears `allowed` as it goes, and returns the nodes searched."""
    y, x = layer.places[:, 0], layer.places[:, 1]
    seconds[start], parent[start] = 0.0, -1
    waiting, searched = push(heap, 0, 0.0, start), 0
    while waiting:
        _, node, waiting = pop(heap, waiting)
        if not allowed[node]:
            continue
        allowed[node], searched = False, searched + 1
        if node == goal:
            while node >= 0:
                on_path[node], node = True, parent[node]
            break
        for edge in range(layer.first_out[node], layer.first_out[node + 1]):
            other, through = layer.neighbours[edge], seconds[node] + layer.seconds[edge]
            if allowed[other] and through < seconds[other]:
                seconds[other], parent[other] = through, node
                rest = math.hypot(y[other] - y[goal], x[other] - x[goal]) / layer.top_mps
                waiting = push(heap, waiting, through + rest, other)
    return searched
