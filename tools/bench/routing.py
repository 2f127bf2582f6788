"""Routing beside OSRM and Valhalla, on any extract. Needs the `bench` extra and Python 3.12."""

import argparse
import json
import subprocess
from datetime import datetime
from pathlib import Path

import numpy as np

from navd.centre.publisher import Publisher
from navd.config import Config
from navd.core.gps.receiver import Fix
from navd.core.gps.writer import gga, rmc
from navd.core.navigator import events
from navd.core.navigator.navigator import Navigator
from navd.core.settings import Congestion
from navd.core.traffic import feed
from navd.core.traffic.codes import speeds_of
from navd.core.traffic.reader import HeldTiles
from navd.core.traffic.state import Moment
from navd.field.replay.terminal import FakeReceiver
from navd.protocol import RouteParams
from tools.support import workloads
from tools.support.feeds import ServedFeed, profile_files
from tools.support.harness import NAVD, Daemon, Wire, request, scratch, table, timed, wait_for
from tools.support.peers import Osrm, Valhalla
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


def rush_hour_trips(folder, snapshot, prepared, osrm, pairs):
    """The receiver says that it is 08:00 on a Tuesday."""
    eight = workloads.tuesday(prepared.map)
    with (
        ServedFeed(prepared.map, workloads.rush_profiles(prepared.map)) as served,
        FakeReceiver() as receiver,
    ):
        served.publish(workloads.live_jams(prepared.map, eight))
        with Daemon(
            folder,
            snapshot,
            "--traffic",
            served.url,
            gps=receiver.device,
            config="[feed]\npoll_seconds = 2",
        ) as daemon:
            fix = Fix(*pairs[0][0][:2], 0.0, None, None)
            receiver.send(gga(eight, fix) + rmc(eight, fix))
            wait_for(lambda: (status := daemon.status()).position and status.traffic.mode == "live")
            trips = round_trips(daemon, osrm, pairs)
            assert datetime.fromisoformat(daemon.status().time).hour == 8
    assert all(b'"traffic":"live"' in reply or b'"error"' in reply for _, reply in trips[0])
    return trips


def update_seconds(prepared, pair):
    """From a feed that changes most roads to the end of the first route that uses it."""
    road_map, navigator = prepared.map, Navigator(prepared, Config().core_settings())
    publisher, now, seconds = Publisher(road_map), workloads.tuesday(road_map), []
    publisher.profiles = profile_files(road_map, workloads.rush_profiles(road_map))
    navigator.handle(events.Clock(0.0, now))
    params = RouteParams(*(f"{place.lat},{place.lon}" for place in pair))
    for seed in range(12):
        reports = workloads.live_jams(road_map, now, seed, share=1.0)
        publisher.publish(reports, now)
        index = feed.decode_index(publisher.edition.index_file)
        tiles = events.Tiles(
            0.0,
            HeldTiles(index.tiles, index.published, now),
            publisher.edition.files,
            Moment(0.0, None),
        )
        seconds.append(
            timed(
                lambda tiles=tiles: (navigator.handle(tiles), navigator.context(0.0).route(params))
            )[0]
        )
    return float(np.median(seconds[1:])), reports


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


def compare(extract, folder, count, show):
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
        rush = rush_hour_trips(folder / "rush", snapshot, prepared, osrm, pairs)
    update_s, reports = update_seconds(prepared, pairs[0])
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
        latency("Round trip, median", free, 50, "≤ 0.4×"),
        latency("Round trip, p99", free, 99, "≤ 1×"),
        latency("At rush hour, median", rush, 50, "≤ 0.5×"),
        latency("At rush hour, p99", rush, 99, "≤ 1.5×"),
        ratio_row(
            "Traffic update on 75% of roads",
            update_s,
            osrm.update_seconds(folder / "speeds.csv"),
            "≤ 0.1×",
            "ms",
            1000,
        ),
        ratio_row(
            "Size (peer: Valhalla)", snapshot.stat().st_size, valhalla.size, "≤ 0.5×", "MB", 1e-6
        ),
        ratio_row("Peak memory", *peaks, "≤ 1.5×", "MB", 1e-3),
        ratio_row("Build", build_s, osrm.build_s, "≤ 1×", "s"),
        *traps,
        *agreement(
            pairs, *([route_of(reply) for _, reply in side] for side in free), valhalla, show
        ),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extracts", nargs="+", type=Path)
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
                compare(extract, folder, arguments.pairs, arguments.show),
            )


if __name__ == "__main__":
    main()
