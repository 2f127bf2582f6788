"""Clustering by directed modularity (Pan, Wang and Sung, 2016: equations 9 to 12, steps 1 to 5).

Each node moves to the neighbouring community that gains the most modularity, until none gains.
The communities then become the nodes of the next layer.
"""

from typing import NamedTuple

import numpy as np

from navd.core.roads.graph import group_by
from navd.support.jit import Array, Float64Array, Int32Array, kernel

_MOST_SWEEPS = 64
_LEAST_GAIN = 1e-12  # of a node's own weight; below that, rounding could move it to and fro


class Network(NamedTuple):
    """Directed, weighted edges. A loop holds the weight inside a merged node."""

    nodes: int
    source: Array
    target: Array
    weight: Array


class _Degrees(NamedTuple):
    inward: Float64Array
    outward: Float64Array


def cluster(network: Network) -> Array:
    """Steps 1 to 3: each node's community, numbered from 0."""
    nodes, source, target, weight = network
    first, members = group_by(np.concatenate((source, target)), nodes)
    neighbour = np.concatenate((target, source)).astype(np.int32)[members]
    degrees = _Degrees(_sums(target, weight, nodes), _sums(source, weight, nodes))
    community = np.arange(nodes, dtype=np.int32)
    shared = _Degrees(degrees.inward.copy(), degrees.outward.copy())
    both_ways = np.concatenate((weight, weight)).astype(np.float64)[members]
    _move_nodes(first, neighbour, both_ways, degrees, shared, np.zeros(nodes), community)
    return renumber(community)


def renumber(community: Array) -> Array:
    used = np.bincount(community) > 0
    return (np.cumsum(used, dtype=np.int32) - 1)[community]


def merge(network: Network, community: Array) -> Network:
    """Step 4: the network whose nodes are the communities."""
    nodes = int(community.max()) + 1
    pairs = community[network.source].astype(np.int64) * nodes + community[network.target]
    distinct, which = np.unique(pairs, return_inverse=True)
    source, target = np.divmod(distinct, nodes)
    return Network(nodes, source, target, _sums(which, network.weight, len(distinct)))


def modularity(network: Network, community: Array) -> float:
    """Equation 9."""
    total = network.weight.sum()
    source, target = community[network.source], community[network.target]
    outward = _sums(source, network.weight, network.nodes)
    inward = _sums(target, network.weight, network.nodes)
    return float((network.weight[source == target].sum() - inward @ outward / total) / total)


def _sums(keys: Array, weight: Array, groups: int) -> Array:
    return np.bincount(keys, weight, groups).astype(np.float64)


@kernel
def _move_nodes(
    first: Int32Array,
    neighbour: Int32Array,
    weight: Float64Array,
    degrees: _Degrees,
    shared: _Degrees,
    pull: Float64Array,
    community: Int32Array,
) -> None:
    """The gain is derived from equation 9, so it counts a community's whole in- and out-weight.

    Equation 12 as printed counts only the weight that crosses the community's border.
    """
    total = 0.0
    for node in range(len(community)):
        total += degrees.inward[node]
    for _ in range(_MOST_SWEEPS):
        moves = 0
        for node in range(len(community)):
            home, inward, outward = community[node], degrees.inward[node], degrees.outward[node]
            shared.inward[home] -= inward
            shared.outward[home] -= outward
            for edge in range(first[node], first[node + 1]):
                if neighbour[edge] != node:
                    pull[community[neighbour[edge]]] += weight[edge]
            chance = inward * shared.outward[home] + outward * shared.inward[home]
            best, best_gain = home, pull[home] - chance / total + _LEAST_GAIN * (inward + outward)
            for edge in range(first[node], first[node + 1]):
                other = community[neighbour[edge]]
                chance = inward * shared.outward[other] + outward * shared.inward[other]
                if pull[other] - chance / total > best_gain:
                    best, best_gain = other, pull[other] - chance / total
            for edge in range(first[node], first[node + 1]):
                pull[community[neighbour[edge]]] = 0.0
            shared.inward[best] += inward
            shared.outward[best] += outward
            community[node] = best
            moves += best != home
        if moves == 0:
            return
