"""What a fleet costs the traffic server: learning its tracks, and taking the speeds it shares."""

import argparse
import asyncio
import contextlib
import os
import time
from collections import Counter
from pathlib import Path

import aiohttp
import numpy as np

from navd.centre.fleet.intake import Intake
from navd.centre.publisher import Publisher, pause_after
from navd.core.evidence import uploads
from navd.core.evidence.traversals import joined_traversals
from navd.core.matching.track_times import time_track
from navd.core.matching.tracks import TrackMatcher
from navd.core.traffic.codes import code_of
from navd.core.traffic.road_keys import keys_of
from navd.history.store import History
from navd.maps.files import build_snapshot
from tools.support import workloads
from tools.support.harness import NAVD, Process, TrafficServer, scratch, table, timed
from tools.support.peers import Osrm
from tools.support.real_trips import read_tracks, write_tracks

_PASSES_IN_A_BATCH = 3  # about what a car in a city makes in 15 s
_POLL_BYTES, _FETCH_BYTES = 300, 500  # of headers and packets, besides the files


def learning(snapshot, tracks, cores):
    """Seconds from start to end, and the main process's peak memory in MB."""
    with scratch() as folder:
        command = [*NAVD, "traffic", "learn", tracks, "--map", snapshot, "--state-dir", folder]
        with Process("taskset", "-c", ",".join(map(str, cores)), *command) as learner:
            peak_kb = 0
            while learner.popen.poll() is None:
                with contextlib.suppress(OSError, StopIteration):  # it has just ended
                    peak_kb = learner.figure("status", "VmHWM")
                time.sleep(0.05)
            assert learner.popen.returncode == 0, learner.log
            return time.perf_counter() - learner.began, peak_kb / 1000


def learning_rows(extract, snapshot, trips, folder):
    cores, points = sorted(os.sched_getaffinity(0)), sum(len(trip.track) for trip in trips)
    with Osrm(extract, folder) as osrm:
        sample, before = [trip.track[:100] for trip in trips[::4]], osrm.cpu_seconds()
        for track in sample:
            osrm.match(track)
        peer = sum(map(len, sample)) / (osrm.cpu_seconds() - before)
    yield "OSRM's `match`, by its CPU time", f"{peer:,.0f}", "1.0×", ""
    for name, copies, own in (
        ("One core", 1, cores[:1]),
        ("Every core", 1, cores),
        ("Ten times the input", 10, cores),
    ):
        write_tracks(folder / "fleet.csv", trips, copies)
        seconds, megabytes = learning(snapshot, folder / "fleet.csv", own)
        rate = copies * points / seconds
        yield name, f"{rate:,.0f}", f"{rate / peer:.1f}×", f"{megabytes:.0f} MB"


def _batches(road_map, passes, rows, times):
    keys = keys_of(road_map, passes.segments[rows])
    codes = code_of(
        road_map.graph.length[passes.segments[rows] >> 1] / passes.seconds[rows].clip(0.1)
    )
    for first in range(0, len(rows), _PASSES_IN_A_BATCH):
        own = slice(first, first + _PASSES_IN_A_BATCH)
        yield uploads.encode_batch(
            os.urandom(uploads.NAME_BYTES), keys[own], times[own], codes[own]
        )


async def _upload(url, bodies):
    async def car(number):
        while bodies:
            headers = {"Content-Type": uploads.CONTENT_TYPE, "X-Forwarded-For": f"10.0.0.{number}"}
            async with session.post(
                f"{url}/{uploads.PATH}", data=bodies.pop(), headers=headers
            ) as reply:
                reply.raise_for_status()

    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        await asyncio.gather(*map(car, range(250)))


def uploads_a_second(snapshot, road_map, passes, folder):
    rows = np.arange(min(len(passes.times), 90_000))
    batches = _batches(road_map, passes, rows, np.full(len(rows), time.time()))
    bodies = [uploads.encode_body([batch]) for batch in batches]
    with TrafficServer(folder, snapshot, flags=["--accept-speeds"]) as server:
        return len(bodies) / timed(lambda: asyncio.run(_upload(server.url, bodies)))[0]


def feed_bytes_an_hour(prepared, passes, cars, folder):
    """With that many cars on the road, on the taxis' paths, and a car that polls every 10 s."""
    road_map, start = prepared.map, workloads.tuesday(prepared.map)
    intake, publisher = (
        Intake(road_map, History(folder, road_map).open_tallies(), 3),
        Publisher(road_map),
    )
    now, taken, total, pause_s, held = start, 0, 0, 15.0, set()
    while now < start + 4500:
        count = int(cars * pause_s / passes.seconds.mean())
        rows, taken = np.arange(taken, taken + count) % len(passes.times), taken + count
        batches = [
            b
            for batch in _batches(road_map, passes, rows, np.full(count, now))
            for b in uploads.decode_body(uploads.encode_body([batch]))
        ]
        intake.add(batches, now)
        before = publisher.edition.files
        is_new = publisher.publish(intake.reports(prepared.router.free_flow, now), now)
        new = publisher.edition.files.keys() - held
        held |= new
        if is_new and now >= start + 900:  # once the server has settled
            total += len(publisher.edition.index_file)
            total += sum(len(publisher.edition.files[name]) + _FETCH_BYTES for name in new)
        now += (pause_s := pause_after(before, publisher.edition))
    return total + 360 * _POLL_BYTES


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds maps/ and fleet/")
    data = parser.parse_args().data
    trips = read_tracks(data / "fleet/porto-taxis.csv.gz")
    with scratch() as folder:
        extract, snapshot = data / "maps/pt-porto.osm.pbf", folder / "map.navd"
        build_snapshot(extract, snapshot)
        header = "Learning", "Points a second", "Against OSRM", "Peak memory"
        table("navd traffic learn", header, learning_rows(extract, snapshot, trips, folder))
        prepared = workloads.open_prepared(snapshot)
        matcher = TrackMatcher(prepared.map)
        passes = joined_traversals(
            time_track(prepared.map, matcher, trip.track, Counter()) for trip in trips
        )
        rows = [
            ("Uploads a second", f"{uploads_a_second(snapshot, prepared.map, passes, folder):,.0f}")
        ]
        for cars in (20, 200, 2000):
            with scratch() as own:
                size = feed_bytes_an_hour(prepared, passes, cars, own)
            rows.append(
                (f"Live feed for a car, with {cars:,} sharing", f"{size / 1e6:.2f} MB an hour")
            )
        table("Shared speeds", ("Measure", "navd"), rows)


if __name__ == "__main__":
    main()
