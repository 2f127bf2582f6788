"""Tables 3, 4 and 5 of Pan, Wang and Sung (2016) on any map, with what the paper leaves out."""

import argparse
import itertools
import typing
from pathlib import Path

import numpy as np

from navd.core.layers import distances
from navd.core.layers.hierarchy import UNREACHABLE
from navd.core.layers.weights import Weights, customize
from navd.core.roads.geo import distance_m
from navd.core.roads.graph import heads, junction_places
from navd.core.routing.costs import costs_of
from navd.core.routing.options import DEFAULT_OPTIONS, RouteOptions
from navd.core.routing.potentials import NO_POTENTIAL
from navd.core.routing.router import Query
from navd.core.routing.snapping import snap
from navd.protocol import Algorithm
from tools.support import workloads
from tools.support.harness import table, timed

ALGORITHMS = typing.get_args(Algorithm)
_BANDS_KM = ((1, 5), (5, 10), (10, 20))
_PAPER_LAYERS = (22_269, 5_827, 1_379, 433)
_PAPER_NODES = {
    "rna": (237, 423, 1035),
    "astar": (1243, 2092, 4053),
    "dijkstra": (4032, 8509, 15346),
}
_PAPER_PAIRS_M = (5251, 6780, 3740)


def exact_distance(layers, weights, columns, room, query, start, target):
    """Junction to junction with no turns or times, and the junctions visited from both ends."""
    distances.add_target(room, target, 0)
    visited = distances.spread_targets(layers, weights, columns, room, np.array([target], np.int32))
    distance, more = distances.distance_from(layers, weights, columns, room, query, start)
    distances.forget_target(layers, room, target)
    return distance, visited + more


def plan(prepared, pair, algorithm):
    return prepared.router.plan(
        Query(pair, 0.0, RouteOptions(algorithm=algorithm)), prepared.router.free_flow
    )


def apart_m(pair):
    return distance_m(*pair[0][:2], *pair[1][:2])


def fixed_weight_rows(prepared, bands):
    """The paper's setting: junction to junction, no turns or times. RoutingKit checks each."""
    from routingkit_cch import CCH, CCHMetric, CCHQuery, compute_order_inertial

    graph, layers = prepared.map.graph, prepared.router.finder.cch
    usable = graph.speed > 0
    weights = np.where(
        usable, 100 * np.repeat(graph.length, 2) / np.maximum(graph.speed, 0.1) + 1, UNREACHABLE
    ).astype(np.int32)
    ends, places = (
        (graph.tail[usable].tolist(), heads(graph)[usable].tolist()),
        junction_places(graph),
    )
    peer = CCH(compute_order_inertial(len(places), *ends, *places.T.tolist()), *ends, False)
    peer_s, metric = timed(lambda: CCHMetric(peer, weights[usable].tolist()))
    customize(layers, graph, weights)
    own_s, arcs = timed(lambda: customize(layers, graph, weights))
    room, query, numbers, visited = (
        distances.new_distances(layers),
        CCHQuery(metric),
        itertools.count(1),
        [],
    )
    for pairs in bands:
        junctions = [
            [graph.tail.item(snap(prepared.map, place).anchors[0].state) for place in pair]
            for pair in pairs
        ]
        answers = [
            exact_distance(layers, Weights(arcs), NO_POTENTIAL.columns, room, next(numbers), *pair)
            for pair in junctions
        ]
        assert [distance for distance, _ in answers] == [
            query.run(*pair).distance for pair in junctions
        ]
        visited.append(f"{np.mean([count for _, count in answers]):,.0f}")
    print(
        "\nEach fixed-weight answer equals RoutingKit's. "
        f"Re-weighting: {1000 * own_s:.1f} ms; RoutingKit: {1000 * peer_s:.1f} ms."
    )
    return visited


def searched_rows(prepared, bands):
    plans = {
        name: [[plan(prepared, pair, name) for pair in pairs] for pairs in bands]
        for name in ALGORITHMS
    }
    yield "Up the layers, fixed weights", *fixed_weight_rows(prepared, bands)
    for name, by_band in plans.items():
        cells = [f"{np.mean([one.effort.nodes for one in band]):,.0f}" for band in by_band]
        yield (
            f"`{name}`",
            *(
                [
                    f"{own} ({paper:,})"
                    for own, paper in zip(cells, _PAPER_NODES[name], strict=False)
                ]
                if name in _PAPER_NODES
                else cells
            ),
        )
    yield (
        "RNA's fence held no route",
        *(
            f"{np.mean([one.effort.fence_widenings > 0 for one in band]):.0%}"
            for band in plans["rna"]
        ),
    )
    slower = (
        [
            rna.routes[0][0].duration / best.routes[0][0].duration - 1
            for rna, best in zip(*both, strict=True)
        ]
        for both in zip(plans["rna"], plans["layered"], strict=True)
    )
    yield "RNA's routes are slower by", *(f"{np.mean(band):.0%}" for band in slower)


def draw(prepared, layers, pair, path):
    import matplotlib.pyplot as plt
    from matplotlib.collections import LineCollection

    graph, places = prepared.map.graph, junction_places(prepared.map.graph)[:, ::-1]
    lines = np.stack((places[graph.tail], places[heads(graph)]), axis=1)
    figure, axes = plt.subplots(2, 4, figsize=(14, 6.6), layout="constrained")
    member, middle = np.arange(len(places)), np.mean([place[1::-1] for place in pair], axis=0)
    axes[0, 0].set_title(f"Roads: {len(places):,} junctions")
    for panel, layer in zip(axes[0, 1:], layers, strict=True):
        member = layer.community[member]
        panel.set_title(f"{len(layer.places):,} communities")
        panel.add_collection(
            LineCollection(
                lines[::2], colors=plt.cm.tab20(member[graph.tail[::2]] * 7 % 20), linewidths=0.7
            )
        )
    for panel, name in zip(axes[1], ALGORITHMS, strict=True):
        found = plan(prepared, pair, name)
        panel.set_title(
            f"{name}: {found.effort.nodes:,} nodes, {found.routes[0][0].duration / 60:.1f} min"
        )
        panel.add_collection(
            LineCollection(
                lines[prepared.router.finder.settled_segments()], colors="#f08c1a", linewidths=0.9
            )
        )
        panel.add_collection(
            LineCollection(
                lines[found.routes[0][0].segments], colors="#1252b5", linewidths=1.6, zorder=3
            )
        )
    shrink, reach = np.cos(np.radians(middle[1])), 0.8 * apart_m(pair) / 111_195
    for panel in axes.flat:
        panel.add_collection(LineCollection(lines[::2], colors="#c4c8cc", linewidths=0.4, zorder=0))
        panel.set(
            xticks=[],
            yticks=[],
            aspect=1 / shrink,
            xlim=middle[0] + np.array([-reach, reach]) / shrink,
            ylim=middle[1] + np.array([-reach, reach]) * 0.88,
        )
    figure.supxlabel("Map data © OpenStreetMap contributors", fontsize=8)
    figure.savefig(path, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    parser.add_argument("--pairs", type=int, default=200, help="in each band of distance")
    parser.add_argument("--picture", type=Path, metavar="FILE.png")
    arguments = parser.parse_args()
    prepared = workloads.open_prepared(arguments.map)
    layers = prepared.router.finder.clustered_layers(
        costs_of(prepared.map, DEFAULT_OPTIONS, prepared.router.free_flow, 0.0)
    )
    sizes = prepared.map.info.junctions, *(len(layer.places) for layer in layers)
    rows = [
        (name, *(f"{size:,}" for size in row))
        for name, row in ((prepared.map.info.name, sizes), ("The paper's Fuzhou", _PAPER_LAYERS))
    ]
    table("Table 3: nodes in each layer", ("Map", "Roads", "Layer 1", "Layer 2", "Layer 3"), rows)

    pairs = workloads.random_pairs(prepared.map, 20 * arguments.pairs)
    bands = [
        [pair for pair in pairs if low <= apart_m(pair) / 1000 < high][: arguments.pairs]
        for low, high in _BANDS_KM
    ]
    bands = list(itertools.takewhile(len, bands))
    header = "Search", *(f"{low}–{high} km" for low, high in _BANDS_KM[: len(bands)])
    table(
        "Table 4: mean nodes searched (the paper's in brackets)",
        header,
        list(searched_rows(prepared, bands)),
    )

    rows, examples = (
        [],
        [min(pairs, key=lambda pair: abs(apart_m(pair) - metres)) for metres in _PAPER_PAIRS_M],
    )
    for pair in examples:
        plans = (plan(prepared, pair, name) for name in ALGORITHMS)
        cells = (
            f"{one.routes[0][0].distance:,.0f} m, "
            f"{one.routes[0][0].duration:.0f} s, {one.effort.nodes:,}"
            for one in plans
        )
        rows.append((f"{apart_m(pair):,.0f} m", *cells))
    table(
        "Table 5: length, time and nodes searched for three pairs",
        ("Apart", *(f"`{name}`" for name in ALGORITHMS)),
        rows,
    )
    if arguments.picture:
        draw(prepared, layers, examples[1], arguments.picture)


if __name__ == "__main__":
    main()
