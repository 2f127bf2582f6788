"""Cost against the map's size, on a real city that is tiled and joined by motorways.

    python -m tools.bench.scale EXTRACT              the city against 16 of it
    python -m tools.bench.scale EXTRACT --country DIR   156 of it, served under a memory limit

The limit needs root, and a cgroup with the memory controller.
"""

import argparse
import contextlib
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np

from navd.core.gps.receiver import Fix
from navd.core.gps.writer import rmc
from navd.core.guidance.response import route_response
from navd.core.routing.router import Query
from navd.field.replay.terminal import FakeReceiver
from tools.support import workloads
from tools.support.feeds import ServedFeed
from tools.support.harness import NAVD, Daemon, Wire, request, scratch, table, timed, wait_for
from tools.support.tiling import write_tiled

_SIDES = 1, 4
_COUNTRY = 12, 13
_LIMIT_BYTES = 1_000_000_000


def build(extract, snapshot):
    """Seconds, and GB at its peak."""
    command = [*NAVD, "map", "build", extract, "-o", snapshot]
    builder = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    seconds, (_, status, usage) = timed(lambda: os.wait4(builder.pid, 0))
    assert status == 0
    return seconds, usage.ru_maxrss * 1024 / 1e9


def first_route_s(folder, snapshot, line):
    with Daemon(folder, snapshot, wait=False) as daemon:
        daemon.wait_until(daemon.status, pause_s=0.003)
        with Wire(daemon.socket) as wire:
            while b'"code":"Ok"' not in wire.exchange(line):
                pass
        seconds = time.perf_counter() - daemon.began
        daemon.stop()
    return seconds


def city_costs(folder, snapshot, city):
    """Private MB, and the CPU for new traffic, with all of it in the first city."""
    pairs = workloads.random_pairs(city, 200)
    lines = [request("route", workloads.route_params(*pair)) for pair in pairs]
    with ServedFeed(city) as served, _parked(folder, snapshot, served, city, pairs[0][0]) as daemon:
        cpu_s = []
        with Wire(daemon.socket) as wire:
            for seed in range(9):
                reports = workloads.live_jams(city, time.time(), seed)
                before, used = daemon.status().traffic.live_segments, daemon.cpu_seconds()
                served.publish(reports)
                wait_for(
                    lambda old=before: daemon.status().traffic.live_segments != old, pause_s=0.2
                )
                assert b'"traffic":"live"' in wire.exchange(lines[0])
                cpu_s.append(daemon.cpu_seconds() - used)
            assert all(b'"code":"Ok"' in wire.exchange(line) for line in lines)
        return daemon.figure("status", "RssAnon") / 1000, np.median(cpu_s[1:])


@contextlib.contextmanager
def _parked(folder, snapshot, served, city, place):
    """A daemon on a large map takes the traffic around its car."""
    served.publish(workloads.live_jams(city, time.time(), 99))
    with FakeReceiver() as receiver:
        flags, config = ("--traffic", served.url), "[feed]\npoll_seconds = 0.5"
        with Daemon(folder, snapshot, *flags, gps=receiver.device, config=config) as daemon:
            receiver.send(rmc(time.time(), Fix(place.lat, place.lon, 0.0, None, None)))
            wait_for(lambda: (own := daemon.status()).position and own.traffic.live_segments)
            time.sleep(3)
            yield daemon


def compare(extract):
    city = workloads.open_prepared(extract).map
    with scratch() as folder:
        cars = [(folder / f"car-{side}", folder / f"{side}.navd") for side in _SIDES]
        for side, (_, snapshot) in zip(_SIDES, cars, strict=True):
            write_tiled(extract, city, side, side, tiled := folder / f"{side}.osm.pbf")
            build(tiled, snapshot)
        # The two maps take turns, since a machine's speed drifts from minute to minute.
        pairs = workloads.random_pairs(city, 16)
        lines = (request("route", workloads.route_params(*pair)) for pair in pairs)
        starts = [[first_route_s(*car, line) for car in cars] for line in lines]
        start_s, large_s = np.median(starts[1:], axis=0)
        (memory, cpu_s), (large_memory, large_cpu_s) = (city_costs(*car, city) for car in cars)
    rows = (
        (
            "A second start, to the first route",
            f"{start_s:.2f} s",
            f"{large_s:.2f} s",
            f"{large_s / start_s:.2f}×",
        ),
        (
            "Private memory",
            f"{memory:.0f} MB",
            f"{large_memory:.0f} MB",
            f"{large_memory - memory:+.0f} MB",
        ),
        (
            "CPU for that city's new traffic",
            f"{cpu_s:.3f} s",
            f"{large_cpu_s:.3f} s",
            f"{large_cpu_s / cpu_s:.2f}×",
        ),
    )
    table(city.info.name, ("Figure", "The city", "16 of it", "Against the city"), rows)


@contextlib.contextmanager
def memory_limit():
    """Yields a function that puts the process which calls it under the limit, in a child cgroup."""
    is_v1 = Path("/sys/fs/cgroup/memory").is_dir()
    own = re.search(
        r"^\d+:memory:/(.*)" if is_v1 else r"^0::/(.*)",
        Path("/proc/self/cgroup").read_text(),
        re.MULTILINE,
    )
    group = Path("/sys/fs/cgroup", "memory" * is_v1, own[1], f"navd-bench-{os.getpid()}")
    group.mkdir()
    try:
        (group / ("memory.limit_in_bytes" if is_v1 else "memory.max")).write_text(str(_LIMIT_BYTES))
        yield lambda: (group / "cgroup.procs").write_text(str(os.getpid()))
    finally:
        group.rmdir()


def _drop_from_memory(paths):
    for path in paths:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def served(folder, snapshot, pairs):
    """No pair is asked for twice, and the second start finds none of the map in memory."""
    every = [request("route", workloads.route_params(*pair)) for pair in pairs]
    shutil.rmtree(folder, ignore_errors=True)
    with memory_limit() as enter:
        for start, lines in (("first", every[:20]), ("second", every[20:])):
            _drop_from_memory(folder.glob("state/map/*"))
            with Daemon(folder, snapshot, wait=False, preexec_fn=enter) as daemon:
                daemon.wait_until(lambda: (status := daemon.status()) and status.ready, 3600)
                yield (
                    f"The {start} start, under 1 GB",
                    f"{time.perf_counter() - daemon.began:.1f} s",
                )
                with Wire(daemon.socket) as wire:
                    seconds, replies = zip(
                        *(timed(lambda own=own: wire.exchange(own)) for own in lines), strict=True
                    )
                assert all(b'"code":"Ok"' in reply for reply in replies)
                private_mb = daemon.figure("status", "RssAnon") / 1000
                daemon.stop()
    yield (
        "Route across it: median, p95",
        "{:.0f} ms, {:.0f} ms".format(*1000 * np.percentile(seconds, (50, 95))),
    )
    yield "Private memory after those routes", f"{private_mb:.0f} MB"


def with_jams(prepared, pairs):
    """In one process. A car asks from one place, so each start's estimate is made beforehand."""
    router, now = prepared.router, workloads.tuesday(prepared.map)
    jams = workloads.speeds_of(prepared.map, now, reports=workloads.live_jams(prepared.map, now))
    firsts, seconds = [], []
    for pair in pairs:
        query = Query(pair, now)
        firsts.append(timed(lambda query=query: router.plan(query, jams))[0])
        seconds.append(
            [
                timed(
                    lambda own=own, query=query: route_response(
                        router, router.plan(query, own), [None] * 2, "live"
                    )
                )[0]
                for own in (router.free_flow, router.free_flow, jams)
            ][1:]
        )
    free_s, jammed_s = np.percentile(seconds, 95, axis=0)
    yield "Jams in every city, p95", f"{1000 * jammed_s:.0f} ms, {jammed_s / free_s:.1f}× free flow"
    yield "The first route from a place after new traffic, median", f"{np.median(firsts):.2f} s"


def country(extract, folder):
    """It keeps the tiled extract and the snapshot in the folder, and uses those that are there."""
    tiled, snapshot = folder / "country.osm.pbf", folder / "country.navd"
    folder.mkdir(exist_ok=True)
    if not tiled.exists():
        write_tiled(extract, workloads.open_prepared(extract).map, *_COUNTRY, tiled)
    if not snapshot.exists():
        yield "Build", "{:.0f} s, in {:.1f} GB".format(*build(tiled, snapshot))
    prepared = workloads.open_prepared(snapshot)
    yield "Junctions", f"{prepared.map.info.junctions:,}"
    yield "Snapshot", f"{snapshot.stat().st_size / 1e6:,.0f} MB"
    pairs = workloads.random_pairs(prepared.map, 520)
    yield from served(folder / "car", snapshot, pairs)
    yield from with_jams(prepared, pairs[:60])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--country", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    if arguments.country:
        table("A tiled country", ("Figure", "navd"), country(arguments.extract, arguments.country))
    else:
        compare(arguments.extract)


if __name__ == "__main__":
    main()
