"""Routing beside OSRM and Valhalla, on any extract. Needs the `bench` extra and Python 3.12."""

import argparse
import functools
import json
import subprocess
from datetime import datetime
from pathlib import Path

import numpy as np

from navd.core.settings import Congestion
from navd.core.traffic.codes import speeds_of
from tools.support import workloads
from tools.support.harness import NAVD, Daemon, Wire, request, scratch, table, timed
from tools.support.peers import Osrm, Valhalla
from tools.support.real_traffic import Traffic, await_news
from tools.support.traps import traps_in

_TURN = 100  # requests to one side before the other has its turn


def round_trips(daemon, osrm, pairs):
    """Seconds and replies, for navd and for OSRM."""
    ours, theirs = [], []
    with Wire(daemon.socket) as wire:
        for start in range(0, len(pairs), _TURN):
            lines = [
                request("route", workloads.route_params(*pair))
                for pair in pairs[start : start + _TURN]
            ]
            ours += [timed(lambda line=line: wire.exchange(line)) for line in lines]
            osrm.connect()
            theirs += [
                timed(lambda pair=pair: osrm.exchange(*pair))
                for pair in pairs[start : start + _TURN]
            ]
    return ours, theirs


def feeds(folder, snapshot, road_map, tracks):
    """Each with its name, and a function that changes it at its source, given a seed."""
    rush = Traffic(folder / "rush", snapshot, road_map)
    rush.add_rush_hours()
    rush.set_jams(0)
    yield "Rush hour", rush, rush.set_jams
    rush.set_incidents(0)
    yield "Rush hour and closures", rush, rush.set_incidents
    if tracks:
        fleet = Traffic(folder / "fleet", snapshot, road_map)
        fleet.learn(tracks)
        fleet.set_jams(0, share=0.002)
        yield "A fleet's", fleet, lambda seed: fleet.set_jams(seed, share=0.002)
        fleet.set_incidents(0)
        yield "A fleet's and closures", fleet, fleet.set_incidents


def trips_under(traffic, change, osrm, pairs):
    """The feed changes before each turn, so the first requests after an update count too.

    Also gives the daemon's peak memory, and its CPU time for an update.
    """
    ours, theirs, cpu_s = [], [], []
    with (
        scratch() as folder,
        traffic.served() as server,
        traffic.car(server, pairs[0][0], folder) as car,
    ):
        for seed, start in enumerate(range(0, len(pairs), _TURN), 1):
            cpu_s.append(await_news(car, functools.partial(change, seed)))
            trips = round_trips(car, osrm, pairs[start : start + _TURN])
            ours, theirs = ours + trips[0], theirs + trips[1]
        assert datetime.fromisoformat(car.status().time).hour == 8
        assert all(b'"traffic":"live"' in reply or b'"error"' in reply for _, reply in ours)
        return (ours, theirs), car.figure("status", "VmHWM"), np.median(cpu_s)


def ratio_row(name, ours, theirs, goal, unit, scale=1.0):
    return (
        name,
        f"{ours * scale:.3g} {unit}",
        f"{theirs * scale:.3g} {unit}",
        f"{ours / theirs:.2f}×",
        goal,
    )


def route_of(reply):
    document = json.loads(reply)
    return next(iter(document.get("result", document).get("routes", [])), None)


def agreement(pairs, ours, osrm_routes, valhalla, show):
    close, steps, peers_agree = [], [], []
    for pair, own, osrm in zip(pairs, ours, osrm_routes, strict=True):
        lengths = [route["distance"] for route in (osrm, valhalla.route(*pair)) if route]
        if own is None or osrm is None:
            close += [False] if lengths else []
            continue
        close.append(any(abs(own["distance"] - length) <= 0.1 * length for length in lengths))
        peers_agree.append(abs(lengths[0] - lengths[-1]) <= 0.1 * lengths[0])
        steps.append([len(route["legs"][0]["steps"]) for route in (own, osrm)])
        if show and not close[-1]:
            print(
                "{0.lat},{0.lon} {1.lat},{1.lon}".format(*pair),
                round(own["distance"]),
                *map(round, lengths),
                own["legs"][0]["summary"],
                "|",
                osrm["legs"][0]["summary"],
            )
    own_steps, osrm_steps = np.mean(steps, axis=0)
    return [
        (
            "Length within 10% of a peer's",
            f"{np.mean(close):.1%}",
            f"{np.mean(peers_agree):.1%} of each other",
            "",
            "≥ 93%",
        ),
        ratio_row("Steps per route", own_steps, osrm_steps, "≤ 1×", ""),
    ]


def trap_rows(extract, daemon, osrm, show):
    with Wire(daemon.socket) as wire:
        for name, traps in zip(
            ("Forbidden turns", "Wrong-way drives"), traps_in(extract), strict=True
        ):
            sprung = []
            for trap in traps:
                params = workloads.route_params(*trap.ends)
                params["from"]["heading"] = trap.ends[0].heading
                sprung += [trap.name] * trap.is_sprung_by(
                    route_of(wire.exchange(request("route", params)))
                )
            if show:
                print(*sprung)
            theirs = sum(trap.is_sprung_by(osrm.route(*trap.ends)) for trap in traps)
            yield name, f"{len(sprung)} of {len(traps):,}", theirs, "", "0"


def compare(extract, folder, count, tracks, show):
    snapshot = folder / "map.navd"
    subprocess.run([*NAVD, "compile"], check=True, capture_output=True)
    build_s, _ = timed(
        lambda: subprocess.run(
            [*NAVD, "map", "build", extract, "-o", snapshot], check=True, capture_output=True
        )
    )
    prepared, valhalla = workloads.open_prepared(snapshot), Valhalla(extract, folder)
    pairs = workloads.random_pairs(prepared.map, count)
    with Osrm(extract, folder) as osrm:
        with Daemon(folder / "free", snapshot) as daemon:
            round_trips(daemon, osrm, pairs[:_TURN])
            free = round_trips(daemon, osrm, pairs)
            peaks = [process.figure("status", "VmHWM") for process in (daemon, osrm)]
            traps = list(trap_rows(extract, daemon, osrm, show))
        loaded = {
            name: trips_under(*feed, osrm, pairs)
            for name, *feed in feeds(folder, snapshot, prepared.map, tracks)
        }
    reports = workloads.live_jams(prepared.map, 0.0)
    mps = speeds_of(reports.codes, prepared.map.graph.speed[reports.segments], Congestion())
    workloads.write_speed_csv(folder / "speeds.csv", prepared.map, reports.segments, mps)

    def latency(name, sides, percentile, goal):
        return ratio_row(
            name,
            *(np.percentile([s for s, _ in side], percentile) for side in sides),
            goal,
            "ms",
            1000,
        )

    return [
        latency("Empty roads, median", free, 50, "≤ 0.45×"),
        latency("Empty roads, p99", free, 99, "≤ 1×"),
        *(
            latency(f"{name}, {figure}", trips, percentile, goal)
            for name, (trips, _, _) in loaded.items()
            for figure, percentile, goal in (("median", 50, "≤ 0.6×"), ("p99", 99, "≤ 1.5×"))
        ),
        ratio_row(
            "New jams at rush hour: the daemon's CPU",
            loaded["Rush hour"][2],
            osrm.update_seconds(folder / "speeds.csv"),
            "≤ 0.1×",
            "ms",
            1000,
        ),
        ratio_row(
            "Size (peer: Valhalla)", snapshot.stat().st_size, valhalla.size, "≤ 0.5×", "MB", 1e-6
        ),
        ratio_row("Peak memory", *peaks, "≤ 1.5×", "MB", 1e-3),
        ratio_row(
            "With a feed", max(one[1] for one in loaded.values()), peaks[1], "≤ 2×", "MB", 1e-3
        ),
        ratio_row("Build", build_s, osrm.build_s, "≤ 1×", "s"),
        *traps,
        *agreement(
            pairs, *([route_of(reply) for _, reply in side] for side in free), valhalla, show
        ),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extracts", nargs="+", type=Path)
    parser.add_argument("--tracks", type=Path, help="a fleet's on this map, to learn a feed from")
    parser.add_argument("--pairs", type=int, default=1000)
    parser.add_argument(
        "--show", action="store_true", help="list the routes on which both peers disagree"
    )
    arguments = parser.parse_args()
    for extract in arguments.extracts:
        with scratch() as folder:
            table(
                extract.name,
                ("Figure", "navd", "OSRM", "Ratio", "Goal"),
                compare(extract, folder, arguments.pairs, arguments.tracks, arguments.show),
            )


if __name__ == "__main__":
    main()
