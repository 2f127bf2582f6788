"""Traffic that goes the user's way: sources, `navd traffic serve`, its feed, and a daemon."""

import contextlib
import subprocess
import time

import numpy as np

from navd.core.gps.receiver import Fix
from navd.core.gps.writer import gga, rmc
from navd.core.roads.graph import tail_points
from navd.core.roads.model import Kind, reverse
from navd.core.roads.packing import node_ids_at
from navd.core.roads.shapes import points_along
from navd.core.settings import Congestion
from navd.core.traffic.codes import speeds_of
from navd.core.traffic.week import SLOT_S, WEEK_S
from navd.demo import datex_writer
from navd.field.replay.terminal import FakeReceiver
from navd.support.storage import write_atomically
from navd.support.times import iso_time
from tools.support import incidents, workloads
from tools.support.harness import NAVD, Daemon, TrafficServer

_PATIENCE_S = 3600
# Of the day's quarters of an hour: all from 06:00 to 11:00, and one in each other hour.
_SLOTS = sorted({*range(24, 44), *range(0, 96, 4)})


class Traffic:
    """The sources of one server. Its present is 08:00 on a Tuesday, by the car's receiver."""

    def __init__(self, folder, snapshot, road_map):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.snapshot, self.map = folder, snapshot, road_map
        self.now, self._sources, self._has_history = workloads.tuesday(road_map), {}, False
        ids = node_ids_at(road_map.stored, np.arange(len(road_map.graph.points)))
        self._tail_ids = ids[tail_points(road_map.graph)]

    def add_rush_hours(self, share=1.0):
        """A past Tuesday's speeds on a share of the main roads. The server fills in all others."""
        segments = workloads.main_segments(self.map)
        segments = segments[np.random.default_rng(0).random(len(segments)) < share]
        free, depths = self.map.graph.speed[segments], workloads.rush_depths(self.map, segments)
        weeks_back = (self.now - time.time()) // WEEK_S + 2
        midnight = workloads.tuesday(self.map, 0, -weeks_back)
        parts = (
            self._rows(
                segments,
                free * (1 - depths * workloads.RUSH[slot]),
                f",{iso_time(midnight + SLOT_S * (slot + 0.5))}",
            )
            for slot in _SLOTS
        )
        self._write("history.csv", parts)
        self._has_history = True

    def learn(self, tracks):
        places = "--map", self.snapshot, "--state-dir", self.folder / "server"
        subprocess.run(
            [*NAVD, "traffic", "learn", tracks, *places], check=True, capture_output=True
        )
        self._has_history = True

    def set_jams(self, seed, share=0.1):
        self.set_reports(workloads.live_jams(self.map, self.now, seed, share))

    def set_reports(self, reports):
        segments, codes, _ = reports
        mps = speeds_of(codes, self.map.graph.speed[segments], Congestion())
        self._write("live.csv", [self._rows(segments, mps)])

    def set_incidents(self, seed, count=300):
        """Closures of main roads, which begin and end in the hours round the present."""
        chance, kinds = np.random.default_rng(seed), tuple(Kind)[: Kind.TERTIARY + 1]
        count -= 10 * (seed % 2)  # so that the car's count shows the change
        runs = incidents.stretches(self.map, count, kinds, (100, 800), seed)
        closures = (
            datex_writer.closure(
                f"{seed}-{number}",
                datex_writer.line(points_along(self.map.graph, run).tolist()),
                *np.sort(self.now + 3600 * chance.uniform(-1, 2, 2)).tolist(),
            )
            for number, run in enumerate(runs)
        )
        self._write("incidents.xml", [datex_writer.publication(closures)])

    @contextlib.contextmanager
    def served(self):
        with TrafficServer(self.folder, self.snapshot, *self._sources.values()) as server:
            yield server

    @contextlib.contextmanager
    def car(self, server, place, folder=None, snapshot=None, **options):
        """A daemon that stands at a place, and has taken all that the server has for it."""
        flags, config = ("--traffic", server.url), "[feed]\npoll_seconds = 0.5"
        folder, fix = folder or self.folder / "car", Fix(place.lat, place.lon, 0.0, None, None)
        with (
            FakeReceiver() as receiver,
            Daemon(
                folder,
                snapshot or self.snapshot,
                *flags,
                gps=receiver.device,
                config=config,
                **options,
            ) as car,
        ):
            car.wait_until(lambda: car.status().gps.device)
            receiver.send(gga(self.now, fix) + rmc(self.now, fix))
            car.wait_until(lambda: self._has_all(car.status()), _PATIENCE_S, 0.2)
            yield car

    def _has_all(self, status):
        traffic = status.traffic
        return (
            status.position
            and bool(traffic.profiled_segments) == self._has_history
            and (traffic.live_segments or "live.csv" not in self._sources)
            and (traffic.incidents or "incidents.xml" not in self._sources)
        )

    def _rows(self, segments, mps, rest=""):
        """OSRM's segment speeds, each road named by its two junctions."""
        kmh = np.maximum(3.6 * mps, 1).round(1)
        columns = self._tail_ids[segments], self._tail_ids[reverse(segments)], kmh
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return "".join(f"{tail},{head},{speed:.1f}{rest}\n" for tail, head, speed in rows).encode()

    def _write(self, name, parts):
        self._sources[name] = self.folder / name
        write_atomically(self.folder / name, parts)


def await_news(car, change):
    """Changes a source, and returns as soon as the car says that it has that.

    Gives the CPU time that the car has spent meanwhile, less that of answering this.
    """

    def counts():
        traffic = client.status().traffic
        return traffic.live_segments, traffic.incidents

    with car.client() as client:
        before, readings = counts(), []
        change()
        while not readings or counts() == before:
            readings.append(car.cpu_seconds())
            time.sleep(0.01)
        spent = np.diff([*readings, car.cpu_seconds()])
        return float(spent.sum() - np.median(spent) * len(spent))
