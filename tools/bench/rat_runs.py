"""How often routes leave a main road for side streets and come back to it, beside OSRM and taxis.

A main road is a tertiary or bigger one, and is known again by its name or its number.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

from navd.core.matching.tracks import TrackMatcher
from navd.core.roads.model import ROUNDABOUT, Kind, road_of
from navd.maps.files import build_snapshot
from navd.support.polyline import decode_polyline
from tools.support import workloads
from tools.support.harness import Daemon, Wire, scratch, table
from tools.support.peers import Osrm
from tools.support.real_trips import read_tracks

_MAPS = ("pt-porto", "gb-newport", "it-milan", "mt-malta")


def has_a_rat_run(road_map, roads):
    left, is_in_side_streets = set(), False
    for road in roads:
        label, kind = road_map.label(2 * road), road_map.graph.kind[road]
        names = {label.name, *label.ref.split("; ")} - {""}
        if kind > Kind.TERTIARY:
            is_in_side_streets = True
        elif names and not road_map.graph.flags[road] & ROUNDABOUT:
            if is_in_side_streets and names & left:
                return True
            left, is_in_side_streets = names, False
    return False


def roads_of(road_map, route):
    """By its geometry alone, so that every router is judged alike."""
    points = np.array(decode_polyline(route["geometry"]))
    found = (road_map.near(*middle, 0.3, 1) for middle in (points[1:] + points[:-1]) / 2)
    return [road for road, _ in itertools.groupby(int(hits[0, 0]) for hits in found if len(hits))]


def counts(extract, pairs_of):
    """The number of pairs, and of navd's and OSRM's routes that have one."""
    with scratch() as folder:
        build_snapshot(extract, folder / "map.navd")
        road_map = workloads.open_prepared(folder / "map.navd").map
        with (
            Daemon(folder, folder / "map.navd") as car,
            Wire(car.socket) as wire,
            Osrm(extract, folder) as osrm,
        ):
            routes = [
                (wire.call("route", workloads.route_params(*pair)).get("result"), osrm.route(*pair))
                for pair in pairs_of(road_map)
            ]
        both = [(ours["routes"][0], theirs) for ours, theirs in routes if ours and theirs]
        runs = [[has_a_rat_run(road_map, roads_of(road_map, one)) for one in two] for two in both]
        return len(both), *np.sum(runs, axis=0).tolist(), road_map


def driven_count(road_map, trips):
    matcher = TrackMatcher(road_map)
    return sum(
        any(has_a_rat_run(road_map, road_of(run[0]).tolist()) for run in matcher.runs(trip.track))
        for trip in trips
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds maps/ and fleet/")
    data, rows = parser.parse_args().data, []
    for name in _MAPS:
        count, ours, theirs, _ = counts(
            data / f"maps/{name}.osm.pbf", lambda road_map: workloads.random_pairs(road_map, 300, 1)
        )
        rows.append((name, count, ours, theirs, f"{ours / max(theirs, 1):.2f}×", ""))
    trips = read_tracks(data / "fleet/porto-taxis.csv.gz")[1::8]
    count, ours, theirs, porto = counts(
        data / "maps/pt-porto.osm.pbf", lambda _: [(trip.start, trip.end) for trip in trips]
    )
    rows.append(
        ("Taxis' trips", count, ours, theirs, f"{ours / theirs:.2f}×", driven_count(porto, trips))
    )
    table("Routes with a rat-run", ("Trips", "Routes", "navd", "OSRM", "Ratio", "As driven"), rows)


if __name__ == "__main__":
    main()
