"""Fixes against gpsd's, matching against labelled drives, and what a fix costs."""

import argparse
import csv
import itertools
import random
from datetime import datetime
from pathlib import Path

import numpy as np

from navd.config import Config
from navd.core.navigator import events
from navd.core.navigator.navigator import Navigator
from navd.core.navigator.outputs import Moved
from navd.core.roads.geo import distance_m
from navd.demo.town import write_town
from navd.field.replay.player import Player
from navd.field.replay.terminal import FakeReceiver
from navd.field.replay.track import Track
from navd.protocol import Message
from navd.support.rpc import notification
from navd.tracks.logs import open_log
from tools.support import workloads
from tools.support.harness import Daemon, scratch, table, timed

_SAME_M = 2.0
_DAY_S = 86_400


def positions_in(log, prepared=None, track=None):
    moves = Player(prepared, Config().core_settings()).play(open_log(str(log)))
    moves = [one for one in moves if isinstance(one, Moved)]
    for moved in moves if track is not None else ():
        track.watch(moved)
    return [moved.position for moved in moves if moved.position.source == "gps"]


def _notifications(outputs):
    return [notification(output) for output in outputs if isinstance(output, Message)]


def score_receiver(log):
    """gpsd's fixes, how many came out, and how many positions no sentence holds."""
    track = Track(None)
    positions_in(log, track=track)
    ours = [(int(point.car.seconds) % _DAY_S, point.car.fix[:2]) for point in track.points()]
    with log.with_suffix(".csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["time"]]
    theirs = [
        (
            int(datetime.fromisoformat(row["time"]).timestamp()) % _DAY_S,
            (float(row["lat"]), float(row["lon"])),
        )
        for row in rows
    ]
    found = sum(
        any(second == own and distance_m(*place, *at) <= _SAME_M for own, at in ours)
        for second, place in theirs
    )
    return len(theirs), found, sum(not _is_stated(place, log.read_bytes()) for _, place in ours)


def _is_stated(place, content):
    minutes = [round(abs(degrees) % 1 * 60, 6) for degrees in place]
    return all(
        f"{int(abs(d))}{m:09.6f}"[:-4].removesuffix(".00").encode().lstrip(b"0") in content
        for d, m in zip(place, minutes, strict=True)
    )


def through_a_terminal(log, map_path, folder, seed=0):
    """The places that a daemon reports when the log is split at random bytes."""
    chance, content = random.Random(seed), log.read_bytes()
    with (
        FakeReceiver() as receiver,
        Daemon(folder, map_path, gps=receiver.device) as daemon,
        daemon.client() as client,
    ):
        client.subscribe(["position"])
        heard = []
        while content:
            size = chance.randint(1, 120)
            receiver.send(content[:size])
            content = content[size:]
            heard += client.notifications(0.0005)
        receiver.send(b"\n")
        heard += client.notifications(0.6)
    return [(one.lat, one.lon) for one in heard if one.source == "gps"]


def score_drive(folder):
    """Fixes, and how many are on the true route with no delay and with hindsight."""
    prepared, true_ways = (
        workloads.open_prepared(folder / "map.osm.pbf"),
        set(map(int, (folder / "true-ways.txt").read_text().split())),
    )
    track = Track(prepared.map)
    live = positions_in(folder / "drive.nmea", prepared, track)
    later = sum(
        bool(point.spot) and prepared.map.way_id(point.spot.segment) in true_ways
        for point in track.fixes()
    )
    return len(live), sum(bool(one.road) and one.road.way_id in true_ways for one in live), later


def fix_cost(prepared, hours):
    """Seconds from a cycle's bytes to its notifications, and MB resident after each hour."""
    navigator, seconds, resident = (
        Navigator(prepared, Config(learning=False).core_settings()),
        [],
        [],
    )
    navigator.handle(events.Port(0.0, "open"))
    cycles = itertools.islice(
        workloads.endless_drive(prepared, workloads.tuesday(prepared.map)), int(3600 * hours)
    )
    for number, (data, _) in enumerate(cycles, 1):
        event = events.Bytes(float(number), data.decode("latin-1"))
        cost = timed(lambda event=event: _notifications(navigator.handle(event)))[0]
        seconds += [cost] * (number % 7 == 0)
        if number % 3600 == 0:
            resident.append(int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6)
    return seconds, resident


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with receivers/ and drives/")
    parser.add_argument("map", type=Path, help="to drive on for ten hours")
    arguments = parser.parse_args()
    logs = sorted(path.with_suffix(".log") for path in arguments.data.glob("receivers/*.csv"))
    theirs, found, invented = np.sum([score_receiver(log) for log in logs], axis=0)
    with scratch() as folder:
        write_town(folder / "town.osm")
        sample = logs[::5]
        alike = sum(
            through_a_terminal(log, folder / "town.osm", folder / log.stem)
            == [(one.lat, one.lon) for one in positions_in(log)]
            for log in sample
        )
    rows = [
        (
            f"gpsd's fixes in {len(logs)} logs",
            f"{found:,} of {theirs:,}: {found / theirs:.2%}",
            "≥ 99.5%",
        ),
        ("Invented positions", invented, "0"),
        ("Logs that read the same through a pseudo-terminal", f"{alike} of {len(sample)}", "all"),
    ]
    for name, goal in (("seattle", 99.6), ("kubicka", 99.0)):
        fixes, live, later = np.sum(
            [score_drive(path) for path in sorted(arguments.data.glob(f"drives/{name}*"))], axis=0
        )
        rows += [
            (f"{name.title()}, no delay", f"{live / fixes:.2%}", "≥ 98%"),
            (f"{name.title()}, hindsight", f"{later / fixes:.2%}", f"≥ {goal}%"),
        ]
    seconds, resident = fix_cost(workloads.open_prepared(arguments.map), hours=10)
    rows.append(
        ("Bytes to notification, median", f"{1000 * np.median(seconds):.2f} ms", "< 0.3 ms")
    )
    rows.append(
        ("Memory after 1 h and 10 h", f"{resident[0]:.0f} and {resident[-1]:.0f} MB", "flat")
    )
    table("Positions", ("Figure", "navd", "Goal"), rows)


if __name__ == "__main__":
    main()
