"""`matrix` and `optimize` through the socket, against OSRM's `table` and `trip`."""

import argparse
import functools
import json
from pathlib import Path

import numpy as np

from tools.support import workloads
from tools.support.harness import Daemon, Wire, request, scratch, table, timed
from tools.support.peers import Osrm

_SIZE, _TABLES, _CHECKED = 100, 5, 300
_ROUNDS = {8: 20, 12: 20, 25: 20}  # stops, and rounds of that many


def _given(places):
    return [{"lat": place.lat, "lon": place.lon} for place in places]


def matrix_rows(road_map, wire, osrm):
    ours, theirs, errors = [], [], []
    for seed in range(_TABLES):
        places = workloads.random_places(road_map, _SIZE, seed)
        line = request("matrix", {"sources": _given(places), "destinations": _given(places)})
        seconds, reply = timed(functools.partial(wire.exchange, line))
        ours.append(seconds)
        osrm.connect()
        theirs.append(
            timed(functools.partial(osrm.ask, "table", places, "annotations=duration,distance"))[0]
        )
        durations = json.loads(reply)["result"]["durations"]
        for start, end in np.random.default_rng(seed).choice(_SIZE, (_CHECKED // _TABLES, 2)):
            route = wire.call("route", workloads.route_params(places[start], places[end]))
            seconds = route["result"]["routes"][0]["duration"]
            errors.append(abs(durations[start][end] - seconds) / max(seconds, 1))
    ours, theirs = np.median(ours), np.median(theirs)
    yield (
        "A matrix of 100 by 100",
        f"{1000 * ours:.0f} ms",
        f"{1000 * theirs:.0f} ms",
        f"{ours / theirs:.2f}×",
    )
    yield (
        "Its times against `route`: median, p95, worst",
        "{:.1%}, {:.1%}, {:.1%}".format(*np.percentile(errors, (50, 95, 100))),
        "",
        "",
    )


def order_rows(road_map, wire, osrm, first_seed):
    for stops, count in _ROUNDS.items():
        ratios, times = [], []
        for seed in range(first_seed, first_seed + count):
            places = workloads.random_places(road_map, stops + 2, 1000 * stops + seed)
            ends, via = workloads.route_params(places[0], places[-1]), _given(places[1:-1])
            seconds, best = timed(
                functools.partial(wire.call, "route", ends | {"via": via, "optimize": True})
            )
            osrm.connect()
            reply = json.loads(
                osrm.ask("trip", places, "roundtrip=false&source=first&destination=last")
            )
            order = np.argsort([point["waypoint_index"] for point in reply["waypoints"][1:-1]])
            other = wire.call("route", ends | {"via": [via[at] for at in order]})
            ratios.append(
                best["result"]["routes"][0]["duration"] / other["result"]["routes"][0]["duration"]
            )
            times.append(seconds)
        yield (
            f"{stops} stops: time of the round against OSRM's order, mean and worst",
            "",
            "",
            f"{np.mean(ratios):.3f}×, {max(ratios):.3f}×",
        )
    yield (
        f"Ordering and routing {stops} stops: median, worst",
        "{:.0f} ms, {:.0f} ms".format(*1000 * np.percentile(times, (50, 100))),
        "",
        "",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--seed", type=int, default=100, help="constants were chosen with 0")
    arguments = parser.parse_args()
    road_map = workloads.open_prepared(arguments.extract).map
    with (
        scratch() as folder,
        Osrm(arguments.extract, folder) as osrm,
        Daemon(folder, arguments.extract) as daemon,
        Wire(daemon.socket) as wire,
    ):
        rows = [
            *matrix_rows(road_map, wire, osrm),
            *order_rows(road_map, wire, osrm, arguments.seed),
        ]
    table(arguments.extract.name, ("Figure", "navd", "OSRM", "Ratio"), rows)


if __name__ == "__main__":
    main()
