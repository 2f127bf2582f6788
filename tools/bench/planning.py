"""How late positions come while trips of 25 stops are planned, from a receiver to the socket."""

import argparse
import json
import threading
import time
from pathlib import Path

import numpy as np

from navd.core.gps.receiver import Fix
from navd.core.gps.writer import gga, rmc
from navd.field.replay.terminal import FakeReceiver
from navd.protocol import MOST_STOPS
from tools.support import workloads
from tools.support.harness import Daemon, Wire, request, scratch, table, timed, wait_for

_PERIOD_S = 0.03  # between fixes, so that several fall within each plan
_SETTLING_FIXES = 20  # the daemon first learns which sentence ends a cycle


def delays(receiver, wire, place, seconds):
    """From each fix's last byte to its notification."""
    fix, found = Fix(*place[:2], 0.0, None, None), []
    for second in seconds:
        time.sleep(_PERIOD_S)
        began = time.perf_counter()
        receiver.send(gga(second, fix) + rmc(second, fix))
        assert b'"method":"position"' in wire.line()
        found.append(time.perf_counter() - began)
    return found


def start_trips(daemon, places, planning_s, stopping):
    with Wire(daemon.socket) as wire:
        while not stopping.is_set():
            first = len(planning_s) * MOST_STOPS % (len(places) - MOST_STOPS)
            *via, to = ({"lat": p.lat, "lon": p.lon} for p in places[first:][: MOST_STOPS + 1])
            line = request("trip.start", {"to": to, "via": via})
            seconds, reply = timed(lambda line=line: wire.exchange(line))
            assert b'"result"' in reply[:40], json.loads(reply)
            planning_s.append(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    parser.add_argument("--fixes", type=int, default=600)
    arguments = parser.parse_args()
    road_map = workloads.open_prepared(arguments.map).map
    (start, *places), noon = workloads.random_places(road_map, 500), workloads.tuesday(road_map, 12)
    seconds, planning_s, stopping = noon + np.arange(2 * arguments.fixes), [], threading.Event()
    with (
        scratch() as folder,
        FakeReceiver() as receiver,
        Daemon(folder, arguments.map, gps=receiver.device) as daemon,
        Wire(daemon.socket) as wire,
    ):
        wait_for(lambda: receiver.has_reader)
        time.sleep(0.5)  # opening a port empties it
        wire.call("subscribe", {"topics": ["position"]})
        idle = delays(receiver, wire, start, seconds[: arguments.fixes])[_SETTLING_FIXES:]
        planner = threading.Thread(target=start_trips, args=(daemon, places, planning_s, stopping))
        planner.start()
        busy = delays(receiver, wire, start, seconds[arguments.fixes :])
        stopping.set()
        planner.join()
    rows = [
        (name, *(f"{1000 * figure:.1f} ms" for figure in np.percentile(times, (50, 99))))
        for name, times in (
            ("A trip of 25 stops", planning_s),
            ("A position, with no trip", idle),
            ("A position, while trips are planned", busy),
        )
    ]
    table(arguments.map.name, ("Figure", "Median", "p99"), rows)
    print(f"\nThe goal for the last p99 is {max(250 * np.median(planning_s), 25):.0f} ms.")


if __name__ == "__main__":
    main()
