"""Cost against the map's size, on a real city that is tiled and joined by motorways.

    python -m tools.bench.scale EXTRACT              the city against 16 of it
    python -m tools.bench.scale EXTRACT --country DIR   156 of it, served under a memory limit

The limit needs root, and a cgroup with the memory controller.
"""

import argparse
import contextlib
import functools
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np

from tools.support import workloads
from tools.support.harness import NAVD, Daemon, Wire, request, scratch, table, timed
from tools.support.real_traffic import Traffic, await_news
from tools.support.tiling import write_tiled

_SIDES = 1, 4
_COUNTRY = 12, 13
_LIMIT_BYTES = 1_000_000_000
_UPDATES = 7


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


def city_costs(folder, snapshot, city_snapshot, city):
    """Private MB, and the CPU for new traffic, with all of it in the first city."""
    pairs = workloads.random_pairs(city, 200)
    lines = [request("route", workloads.route_params(*pair)) for pair in pairs]
    traffic = Traffic(folder / "traffic", city_snapshot, city)
    traffic.set_jams(0)
    with traffic.served() as server, traffic.car(server, pairs[0][0], folder, snapshot) as daemon:
        cpu_s = [await_news(daemon, functools.partial(traffic.set_jams, n)) for n in range(1, 6)]
        with Wire(daemon.socket) as wire:
            assert all(b'"traffic":"live"' in wire.exchange(line) for line in lines)
        return daemon.figure("status", "RssAnon") / 1000, np.median(cpu_s)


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
        (memory, cpu_s), (large_memory, large_cpu_s) = (
            city_costs(*car, extract, city) for car in cars
        )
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


def with_traffic(folder, snapshot, road_map, pairs):
    """The server has profiles, areas and jams everywhere, and the car is on a trip across them."""
    traffic, (home, away) = Traffic(folder / "traffic", snapshot, road_map), pairs[0]
    shutil.rmtree(traffic.folder / "server", ignore_errors=True)
    traffic.add_rush_hours(share=0.003)
    traffic.set_jams(0, share=0.03)
    lines = [request("route", workloads.route_params(home, end)) for _, end in pairs]
    with memory_limit() as enter:
        with Daemon(folder / "car", snapshot, preexec_fn=enter) as car, Wire(car.socket) as wire:
            empty_s = np.median([timed(functools.partial(wire.exchange, one))[0] for one in lines])
        with (
            traffic.served() as server,
            traffic.car(server, home, folder / "car", preexec_fn=enter) as car,
            Wire(car.socket) as wire,
        ):
            await_news(
                car, lambda: wire.call("trip.start", {"to": {"lat": away.lat, "lon": away.lon}})
            )
            firsts, seconds, cpu_s = [], [], []
            for seed in range(1, _UPDATES + 1):
                cpu_s.append(await_news(car, functools.partial(traffic.set_jams, seed, 0.03)))
                own = lines[seed - 1 :: _UPDATES]
                times, replies = zip(
                    *(timed(functools.partial(wire.exchange, one)) for one in own), strict=True
                )
                assert all(b'"traffic":"live"' in reply for reply in replies)
                firsts, seconds = [*firsts, times[0]], [*seconds, *times]
            held, private_mb = car.status().traffic, car.figure("status", "RssAnon") / 1000
            wire.call("trip.stop")
    yield "Routes from the car on empty roads, median", f"{1000 * empty_s:.0f} ms"
    yield "Held: reports, profiles", f"{held.live_segments:,}, {held.profiled_segments:,}"
    for name, sample in (
        ("The first route after new jams", firsts),
        ("All under traffic", seconds),
    ):
        median = np.median(sample)
        yield f"{name}, median", f"{1000 * median:.0f} ms, {median / empty_s:.1f}× empty roads"
    yield "CPU for new jams; private memory", f"{np.median(cpu_s):.2f} s; {private_mb:.0f} MB"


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
    yield from with_traffic(folder, snapshot, prepared.map, pairs[:70])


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
