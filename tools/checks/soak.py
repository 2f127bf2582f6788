"""Kills at random moments, damaged files, and a day's driving with everything flapping."""

import argparse
import contextlib
import itertools
import os
import random
import select
import shutil
import signal
import threading
import time
from pathlib import Path

import numpy as np

from navd.field.replay.terminal import FakeReceiver
from navd.support.errors import UnavailableError
from tools.support import workloads
from tools.support.feeds import ServedFeed
from tools.support.harness import Daemon, scratch, table, wait_for

DAMAGES = {
    "truncated": lambda content, chance: content[: chance.randrange(len(content))],
    "zeroed": lambda content, chance: bytes(len(content)),
    "bit-flipped": lambda content, chance: (
        int.from_bytes(content) ^ 1 << chance.randrange(8 * len(content))
    ).to_bytes(len(content)),
}


class Rig(contextlib.ExitStack):
    """A car's folder, its receiver and its traffic server."""

    def __init__(self, folder, snapshot, seed=0):
        super().__init__()
        self.folder, self.snapshot, self.chance = folder, snapshot, random.Random(seed)
        self.prepared = workloads.open_prepared(snapshot)
        self.places = [
            (place.lat, place.lon)
            for place in workloads.random_places(self.prepared.map, 300, seed)
        ]
        self.cycles = workloads.endless_drive(
            self.prepared, workloads.tuesday(self.prepared.map), seed
        )
        self.served = self.enter_context(
            ServedFeed(self.prepared.map, workloads.rush_profiles(self.prepared.map))
        )
        self.new_traffic()
        self.receiver = None
        self.callback(self.unplug)
        self.plug_in()

    def plug_in(self):
        """Under a new name each time."""
        self.receiver = FakeReceiver()
        self._link = self.folder / f"gps{self.chance.getrandbits(30)}"
        self._link.symlink_to(self.receiver.device)

    def unplug(self):
        if self.receiver:
            self._link.unlink()
            self.receiver = self.receiver.__exit__()

    def new_traffic(self):
        self.served.publish(
            workloads.live_jams(self.prepared.map, 0.0, self.chance.getrandbits(30))
        )

    def daemon(self, **options):
        return Daemon(
            self.folder / "car",
            self.snapshot,
            "--traffic",
            self.served.url,
            gps=self.folder / "gps*",
            **options,
        )

    def drive(self, seconds):
        for data, _ in itertools.islice(self.cycles, seconds):
            self.receiver.send(data)

    def check_routes(self, daemon):
        with daemon.client() as client:
            assert client.route(*self.places[:2]).routes[0].distance > 0
        assert "Traceback" not in daemon.log, daemon.log


def kills(rig, count):
    """Each restart must serve routes, and hold the last acknowledged trip or one in flight."""
    with rig.daemon() as daemon, daemon.client() as client:
        client.stop_trip()
    allowed, held_trips = {None}, 0
    for _ in range(count):
        if rig.chance.random() < 0.2:
            with rig.daemon(wait=False):
                time.sleep(rig.chance.uniform(0, 1.2))
            continue
        with rig.daemon() as daemon:
            rig.check_routes(daemon)
            with daemon.client() as client:
                trip = client.trip()
            held = trip and (trip.to.lat, trip.to.lon)
            assert held in allowed, (held, allowed)
            allowed, held_trips = {held}, held_trips + bool(held)
            with daemon.client() as client, contextlib.suppress(UnavailableError):
                threading.Timer(rig.chance.uniform(0, 0.4), daemon.popen.kill).start()
                rig.new_traffic()
                while True:
                    rig.drive(2)
                    allowed.add(to := rig.chance.choice(rig.places))
                    client.start_trip(to, rig.places[0])
                    allowed = {to}
    assert held_trips, "No trip outlived a kill."
    return count


def damaged_files(rig, most=None):
    """Each of the state's files, damaged in each way, with the server gone."""
    with rig.daemon() as daemon, daemon.client() as client:
        wait_for(
            lambda: (
                (status := client.status()).traffic.online and rig.receiver.has_reader and status
            )
        )
        rig.drive(400)
        time.sleep(0.5)
        client.start_trip(rig.places[1])
        daemon.stop()
    with rig.daemon() as daemon:
        wait_for(lambda: daemon.status().traffic.learned_segments)
        daemon.stop()
    rig.served.switch(False)
    state, sound = rig.folder / "car" / "state", rig.folder / "sound"
    shutil.copytree(state, sound)
    cases = [
        (path.relative_to(sound), damage)
        for path in sorted(sound.rglob("*"))
        if path.is_file() and path.stat().st_size
        for damage in DAMAGES
    ]
    cases = rig.chance.sample(cases, min(most or len(cases), len(cases)))
    for path, damage in cases:
        shutil.rmtree(state)
        shutil.copytree(sound, state)
        (state / path).write_bytes(DAMAGES[damage]((sound / path).read_bytes(), rig.chance))
        with rig.daemon() as daemon, daemon.client() as client:
            rig.check_routes(daemon)
            status = client.status()
            assert client.trip() and status.position and status.traffic.profiled_segments, (
                path,
                damage,
            )
    rig.served.switch(True)
    return len(cases)


def long_drive(rig, hours, clients=20):
    """MB resident and descriptors, after each hour."""
    samples = []
    with rig.daemon(config="[feed]\npoll_seconds = 1") as daemon, daemon.client() as main:
        listeners = []
        main.subscribe(["position"])
        for minute in range(round(60 * hours)):
            while len(listeners) < clients:
                listeners.append(daemon.client())
                listeners[-1].subscribe()
            wait_for(lambda: rig.receiver.has_reader)
            for data, end in itertools.islice(rig.cycles, 60):
                rig.receiver.send(data)
                if end:
                    main.start_trip(
                        (end.lat, end.lon),
                        rig.places[0] if main.status().position is None else None,
                    )
            while list(main.notifications(0.02)):
                pass
            for listener in listeners[1:]:  # the first never reads
                while os.read(listener.fileno(), 1 << 20) if _is_readable(listener) else b"":
                    pass
            main.search(rig.chance.choice(("fuel", "street", "rua", "park")))
            listeners.pop(rig.chance.randrange(1, clients)).close()
            if minute % 5 == 0:
                rig.new_traffic()
            if minute % 20 == 10:
                rig.served.switch(minute % 40 != 10)
            if minute % 60 == 30:
                rig.unplug()
                rig.plug_in()
            if minute % 60 == 59:
                samples.append((daemon.figure("status", "VmRSS") / 1000, daemon.descriptors()))
        rig.check_routes(daemon)
        assert daemon.stop(signal.SIGTERM) == 0
        for listener in listeners:
            listener.close()
    return np.array(samples)


def _is_readable(client):
    return bool(select.select([client], [], [], 0)[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("snapshot", type=Path)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--hours", type=int, default=24)
    arguments = parser.parse_args()
    with scratch() as folder, Rig(folder, arguments.snapshot) as rig:
        rows = [
            (
                "Damaged files, after each of which it serves routes and has the trip",
                damaged_files(rig),
            )
        ]
        rows.append(
            (
                "Kills, after each of which it serves routes and has the trip",
                kills(rig, arguments.kills),
            )
        )
        quarters = np.array_split(long_drive(rig, arguments.hours), 4)
    for column, name in enumerate(("MB resident", "Descriptors")):
        spans = (f"{part[:, column].min():.0f}–{part[:, column].max():.0f}" for part in quarters)
        rows.append((f"{name} in each quarter of {arguments.hours} h", ", ".join(spans)))
    table("Faults", ("Figure", "navd"), rows)


if __name__ == "__main__":
    main()
