"""Build time, memory and route time on a city tiled 1, 4 and 16 times and joined by motorways."""

import argparse
import itertools
import math
import os
import subprocess
from pathlib import Path

import numpy as np
import osmium

from navd.core.roads.graph import tail_points
from navd.core.roads.model import CAN_ARRIVE, CAN_LEAVE, LINK, Kind
from navd.core.roads.packing import node_ids_at
from tools.support import workloads
from tools.support.harness import NAVD, Daemon, Wire, request, scratch, table, timed

_ID_STRIDE = 20_000_000_000
_GAP = 1.15  # tiles are this much further apart than they are wide
_JOINS = 3  # motorways between two neighbours


def gates(road_map):
    """For each axis, pairs of nodes on main roads near the low and the high edge."""
    graph = road_map.graph
    ids, tails = node_ids_at(road_map.stored, np.arange(len(graph.points))), tail_points(graph)
    is_main = np.repeat((graph.kind <= Kind.SECONDARY) & (graph.flags & LINK == 0), 2) & (
        graph.speed > 0
    )
    segments = np.flatnonzero(
        is_main & (road_map.stored.marks & (CAN_LEAVE | CAN_ARRIVE) == CAN_LEAVE | CAN_ARRIVE)
    )
    places = graph.points[tails[segments]]
    for axis in (0, 1):
        bands = np.array_split(np.argsort(places[:, 1 - axis]), _JOINS)
        yield [
            [
                ids[tails[segments[band[pick(places[band, axis])]]]].item()
                for pick in (np.argmin, np.argmax)
            ]
            for band in bands
        ]


def write_tiled(extract, road_map, side, path):
    south, west, north, east = road_map.info.bounds
    tiles = list(enumerate(itertools.product(range(side), repeat=2)))
    with osmium.SimpleWriter(str(path)) as writer:
        for number, (row, column) in tiles:
            lat, lon = _GAP * row * (north - south), _GAP * column * (east - west)
            for node in osmium.FileProcessor(str(extract), osmium.osm.NODE):
                writer.add_node(
                    node.replace(
                        id=node.id + number * _ID_STRIDE, location=(node.lon + lon, node.lat + lat)
                    )
                )
        for number, _ in tiles:
            shift = number * _ID_STRIDE
            for way in osmium.FileProcessor(str(extract), osmium.osm.WAY):
                writer.add_way(
                    way.replace(id=way.id + shift, nodes=[node.ref + shift for node in way.nodes])
                )
        ids = itertools.count(len(tiles) * _ID_STRIDE)
        for (number, at), (axis, pairs) in itertools.product(tiles, enumerate(gates(road_map))):
            for low, high in pairs if at[axis] + 1 < side else ():
                nodes = [
                    high + number * _ID_STRIDE,
                    low + (number + (1 if axis else side)) * _ID_STRIDE,
                ]
                writer.add_way(
                    osmium.osm.mutable.Way(
                        id=next(ids), nodes=nodes, tags={"highway": "motorway", "oneway": "no"}
                    )
                )
        for number, _ in tiles:
            shift = number * _ID_STRIDE
            for relation in osmium.FileProcessor(str(extract), osmium.osm.RELATION):
                members = [
                    (member.type, member.ref + shift, member.role) for member in relation.members
                ]
                writer.add_relation(relation.replace(id=relation.id + shift, members=members))


def measure(extract, folder):
    snapshot = folder / "tiled.navd"
    builder = subprocess.Popen(
        [*NAVD, "map", "build", extract, "-o", snapshot],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    build_s, (_, status, usage) = timed(lambda: os.wait4(builder.pid, 0))
    assert status == 0
    road_map = workloads.open_prepared(snapshot).map
    lines = [
        request("route", workloads.route_params(*pair))
        for pair in workloads.random_pairs(road_map, 300)
    ]
    with Daemon(folder, snapshot) as daemon, Wire(daemon.socket) as wire:
        seconds, replies = zip(
            *(timed(lambda line=line: wire.exchange(line)) for line in lines), strict=True
        )
        served_mb = daemon.figure("status", "VmHWM") / 1000
    assert all(b'"code":"Ok"' in reply for reply in replies)
    size = f"{snapshot.stat().st_size / 1e6:.0f} MB"
    return (
        f"{road_map.info.junctions:,}",
        size,
        f"{build_s:.0f} s",
        f"{usage.ru_maxrss / 1e6:.2f} GB",
        f"{served_mb:.0f} MB",
        f"{1000 * np.median(seconds):.1f} ms",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--tiles", type=int, nargs="+", default=(1, 4, 16), help="square numbers")
    arguments = parser.parse_args()
    road_map, rows = workloads.open_prepared(arguments.extract).map, []
    for count in arguments.tiles:
        with scratch() as folder:
            write_tiled(arguments.extract, road_map, math.isqrt(count), folder / "tiled.osm.pbf")
            rows.append((f"{count}×", *measure(folder / "tiled.osm.pbf", folder)))
    table(
        road_map.info.name,
        ("Tiles", "Junctions", "Snapshot", "Build", "Build memory", "Served in", "Route, median"),
        rows,
    )


if __name__ == "__main__":
    main()
