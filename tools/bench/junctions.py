"""Where navd's instruction differs from one on which OSRM and Valhalla agree.

Only trips on which all three take the same roads count. What is said within 35 m is one junction's
instruction: nothing or straight on, left, right, a U-turn, or a roundabout's exit.
"""

import argparse
import math
import random
from collections import Counter
from pathlib import Path

import numpy as np

from navd.core.roads.geo import distance_m, offset_m
from navd.core.roads.model import LINK, ROUNDABOUT, Kind
from navd.support.errors import NavdError
from navd.support.polyline import decode_polyline
from navd.support.rpc import parse_params
from tools.support import workloads
from tools.support.harness import scratch, table
from tools.support.peers import Osrm, Valhalla
from tools.support.real_trips import is_near

_SAME_JUNCTION_M, _PICTURE_M = 35.0, 70.0
_UNSPOKEN = {
    "depart",
    "arrive",
    "new name",
    "merge",
    "notification",
    "exit roundabout",
    "exit rotary",
}
_VALHALLA_TYPES = {
    **dict.fromkeys((9, 10, 11, 18, 20, 23), "right"),
    **dict.fromkeys((14, 15, 16, 19, 21, 24), "left"),
    **dict.fromkeys((12, 13), "uturn"),
}
_VALHALLA_ROUNDABOUT = 26


def said_by_osrm(steps):
    """(place, word) for each of some (type, modifier, exit, location)."""
    for kind, modifier, number, location in steps:
        word = (
            f"exit {number}"
            if kind in ("roundabout", "rotary")
            else (modifier or "straight").split()[-1]
        )
        if kind not in _UNSPOKEN and word != "straight":
            yield tuple(location[::-1]), word


def said_by_valhalla(leg):
    points = decode_polyline(leg["shape"])
    for maneuver in leg["maneuvers"]:
        is_ring = maneuver["type"] == _VALHALLA_ROUNDABOUT
        word = (
            f"exit {maneuver.get('roundabout_exit_count')}"
            if is_ring
            else _VALHALLA_TYPES.get(maneuver["type"])
        )
        if word:
            yield points[maneuver["begin_shape_index"]], word


def is_along(line, other):
    plane = [np.array([offset_m(*line[0], *point) for point in own]) for own in (line, other)]
    return is_near(*plane, 3.0).all()


def junctions(prepared, osrm, valhalla, count):
    """Each junction once: its place, the route's line, and what navd, OSRM and Valhalla say."""
    places, seen = workloads.random_places(prepared.map, count, seed=5), set()
    for start in places:
        near = [end for end in places if 500 < distance_m(*start[:2], *end[:2]) < 2500]
        if not near:
            continue
        end = random.Random(start.lat).choice(near)
        try:
            own = (
                prepared.context(workloads.tuesday(prepared.map, 12))
                .route(parse_params("route", workloads.route_params(start, end)))
                .routes[0]
            )
        except NavdError:
            continue
        first, second = osrm.route(start, end), valhalla.trip(start, end)
        lengths = [
            own.distance,
            first and first["distance"],
            second and 1000 * second["summary"]["length"],
        ]
        if not all(lengths) or max(lengths) > 1.006 * min(lengths):
            continue
        lines = [
            decode_polyline(text) for text in (own.geometry, first["geometry"], second["shape"])
        ]
        if not all(is_along(line, lines[0]) for line in lines[1:]):
            continue
        ours = (
            (m.type, m.modifier, m.exit, m.location)
            for m in (s.maneuver for s in own.legs[0].steps)
        )
        theirs = (
            map(s["maneuver"].get, ("type", "modifier", "exit", "location"))
            for s in first["legs"][0]["steps"]
        )
        said = [
            list(said_by_osrm(ours)),
            list(said_by_osrm(theirs)),
            list(said_by_valhalla(second)),
        ]
        done = []
        for place, _ in (item for items in said for item in items):
            if all(distance_m(*place, *other) > _SAME_JUNCTION_M for other in done):
                done.append(place)
                words = tuple(
                    "+".join(w for at, w in items if distance_m(*at, *place) <= _SAME_JUNCTION_M)
                    or "nothing"
                    for items in said
                )
                if (place, words) not in seen:
                    seen.add((place, words))
                    yield place, decode_polyline(own.geometry), words


def draw(road_map, found, path):
    import matplotlib.pyplot as plt

    graph, rows = road_map.graph, math.ceil(len(found) / 6)
    figure, axes = plt.subplots(rows, 6, figsize=(18, 3.1 * rows), squeeze=False)
    for number, (plot, (place, line, words)) in enumerate(zip(axes.flat, found, strict=False)):
        route = np.array([offset_m(*place, *point) for point in line])
        plot.plot(*route.T, color="gold", lw=9)
        along = np.cumsum(np.append(0, np.hypot(*np.diff(route, axis=0).T)))
        before = along[np.hypot(*route.T).argmin()] - 45
        plot.plot(*(np.interp(before, along, axis) for axis in route.T), "go", ms=10)
        for road in road_map.near(*place, 1.4 * _PICTURE_M)[:, 0].astype(int).tolist():
            points = graph.points[graph.first_point[road] : graph.first_point[road + 1]] / 1e7
            shape = np.array([offset_m(*place, *point) for point in points])[
                :: 1 if graph.speed[2 * road] else -1
            ]
            label = road_map.label(2 * road)
            colour = (
                f"C{sum((label.name or label.ref).encode()) % 10}"
                if label.name or label.ref
                else "grey"
            )
            style = ":" if graph.flags[road] & (LINK | ROUNDABOUT) else "-"
            plot.plot(
                *shape.T, style, color=colour, lw=max(Kind.SERVICE - int(graph.kind[road]), 1) / 1.6
            )
            if not graph.speed[2 * road : 2 * road + 2].all():
                middle = shape[len(shape) // 2 - 1 :][:2]
                plot.annotate(
                    "",
                    middle.mean(0),
                    middle.mean(0) - np.diff(middle, axis=0)[0] / 99,
                    arrowprops={"arrowstyle": "->"},
                )
        plot.set(
            xlim=(-_PICTURE_M, _PICTURE_M), ylim=(-_PICTURE_M, _PICTURE_M), xticks=[], yticks=[]
        )
        plot.set_title(f"{number} navd: {words[0]}; peers: {words[1]}", fontsize=10)
    figure.tight_layout()
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extracts", nargs="+", type=Path)
    parser.add_argument("--pictures", type=Path, help="a folder for drawings of the differences")
    arguments, rows = parser.parse_args(), []
    for extract in arguments.extracts:
        prepared = workloads.open_prepared(extract)
        with scratch() as folder, Osrm(extract, folder) as osrm:
            found = list(junctions(prepared, osrm, Valhalla(extract, folder), 2000))
        agreed = [item for item in found if item[2][1] == item[2][2]]
        apart = [item for item in agreed if item[2][0] != item[2][1]]
        kinds = Counter(
            "only navd speaks"
            if w[1] == "nothing"
            else "navd is silent"
            if w[0] == "nothing"
            else "other words"
            for *_, w in apart
        )
        name = prepared.map.info.name
        rows.append(
            (
                name,
                len(agreed),
                f"{1 - len(apart) / len(agreed):.1%}",
                *(kinds[k] for k in ("navd is silent", "only navd speaks", "other words")),
            )
        )
        if arguments.pictures:
            chosen = random.Random(0).sample(apart, min(len(apart), 24))
            draw(prepared.map, chosen, arguments.pictures / f"{name}.png")
    header = "Map", "Junctions", "navd agrees", "navd is silent", "Only navd speaks", "Other words"
    table("Junctions at which the peers agree, and any of the three speaks", header, rows)


if __name__ == "__main__":
    main()
