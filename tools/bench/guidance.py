"""Simulated trips, wrong turns, and steps as npm's osrm-text-instructions sees them."""

import argparse
import json
import os
import random
import subprocess
from collections import Counter
from pathlib import Path

import msgspec
import numpy as np

from navd.config import Config
from navd.core.navigator import events
from navd.core.navigator.navigator import Navigator
from navd.core.roads.spatial import HIT_ROAD
from navd.core.routing.router import Query
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import path_along, with_a_wrong_turn
from navd.protocol import Prompt, TripEvent
from navd.support.errors import NavdError
from navd.support.rpc import parse_params
from tools.support import workloads
from tools.support.harness import scratch, table

_APART_M = 12.0  # three standard deviations of the error


class Run:
    """One trip from a parked car, planned for where it truly is."""

    def __init__(self, prepared, pair, seed, learning=False, has_gyro=False):
        self.chance, self.seed, self.has_gyro = random.Random(seed), seed, has_gyro
        self.query = Query(pair, workloads.tuesday(prepared.map, 12))
        self.navigator = Navigator(prepared, Config(learning=learning).core_settings())
        self.navigator.handle(events.Port(0.0, "open"))
        self.navigator.handle(events.Clock(0.0, self.query.departure))
        self.tell(events.StartTrip(0.0, parse_params("trip.start", workloads.route_params(*pair))))
        self.course = self.navigator.trip.course

    def tell(self, event):
        return list(self.navigator.handle_whole(event))

    def drive(self, legs):
        """The car, with each message as it comes."""
        driver = Driver(
            path_along(self.navigator.prepared.map, legs, self.chance),
            self.query.departure,
            self.seed,
        )
        for second, data in enumerate(driver.drive(), 1):
            if self.has_gyro:
                self.tell(events.VehicleReport(float(second), *driver.readings()))
            for message in self.tell(events.Bytes(float(second), data.decode())):
                yield driver, message


def faithful_trips(prepared, kilometres, show, has_gyro=False, first_seed=1):
    """The driver follows the route, so any reroute is false."""
    tally = Counter()
    for seed, pair in enumerate(workloads.random_pairs(prepared.map, 2000, seed=first_seed)):
        run, prompted, faults = Run(prepared, pair, seed, has_gyro=has_gyro), set(), Counter(lost=1)
        prompter = run.navigator.trip.prompter
        for driver, message in run.drive(run.course.legs):
            if isinstance(message, TripEvent):
                faults["lost"] -= message.event == "arrived"
                faults["reroutes"] += message.event == "rerouted"
            elif isinstance(message, Prompt):
                tally["prompts"] += 1
                prompted.update(
                    cue.at_m
                    for cue in run.course.cues
                    if cue.at_m >= driver.at_m and prompter.has_announced(cue)
                )
        turns = {cue.at_m for cue in run.course.cues[:-1]}
        faults["unprompted"] = len(turns - prompted)
        if show and faults.total():
            print(seed, pair, +faults, sorted(turns - prompted)[:4])
        tally.update(faults, trips=1, turns=len(turns), metres=run.course.leg_ends[-1])
        if tally["metres"] >= 1000 * kilometres:
            break
    return tally


def wrong_turn_seconds(prepared, count, has_gyro=False, first_seed=2):
    """Of driving until the new route: from the junction, and from where the roads truly part."""
    seconds = []
    for seed, pair in enumerate(workloads.random_pairs(prepared.map, count, seed=first_seed)):
        run = Run(prepared, pair, seed, has_gyro=has_gyro)
        try:
            astray, _, junction_m = with_a_wrong_turn(
                prepared.router, run.query, run.course.legs[0], run.chance
            )
        except NavdError:
            continue
        planned, times, delay = set((run.course.segments >> 1).tolist()), {}, (np.inf, np.inf)
        for driver, message in run.drive([astray]):
            if driver.at_m > junction_m and driver.speed > 0 and driver.time not in times:
                near = (
                    prepared.map.near(*driver.place(), _APART_M)[:, HIT_ROAD].astype(int).tolist()
                )
                times[driver.time] = planned.isdisjoint(near)
            if isinstance(message, TripEvent) and message.event == "rerouted" and times:
                delay = len(times), sum(times.values())
                break
        # Else it ended within a lane or two of the route.
        if delay[0] < np.inf or times[max(times)]:
            seconds.append(delay)
    return np.array(seconds)


def phrasing_faults(prepared, folder, count):
    pairs = workloads.random_pairs(prepared.map, count, seed=4)
    routes = [
        prepared.context(0.0).route(parse_params("route", workloads.route_params(*pair))).routes[0]
        for pair in pairs
    ]
    command = ["node", Path(__file__).with_name("phrase_steps.cjs")]
    environment = {**os.environ, "NODE_PATH": str(folder / "node_modules")}
    return json.loads(
        subprocess.run(
            command,
            input=msgspec.json.encode(routes),
            env=environment,
            check=True,
            capture_output=True,
        ).stdout
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", nargs="+", type=Path)
    parser.add_argument("--kilometres", type=float, default=1000)
    parser.add_argument("--show", action="store_true", help="list each failure")
    arguments = parser.parse_args()
    with scratch() as folder:
        subprocess.run(
            ["npm", "install", "--prefix", folder, "osrm-text-instructions"],
            check=True,
            capture_output=True,
        )
        for path in arguments.maps:
            prepared = workloads.open_prepared(path)
            trips, delays = (
                faithful_trips(prepared, arguments.kilometres, arguments.show),
                wrong_turn_seconds(prepared, 150),
            )
            steered = faithful_trips(prepared, arguments.kilometres, arguments.show, True)
            delays = *delays.T, wrong_turn_seconds(prepared, 150, True)[:, 0]
            phrased = phrasing_faults(prepared, folder, 500)
            rows = [
                (
                    "Trips that arrive",
                    f"{trips['trips'] - trips['lost']} of {trips['trips']}, "
                    f"over {trips['metres'] / 1000:,.0f} km",
                    "all",
                ),
                (
                    "False reroutes; with a yaw rate",
                    f"{trips['reroutes']}; {steered['reroutes']}",
                    "0",
                ),
                ("Prompts for each km", f"{1000 * trips['prompts'] / trips['metres']:.2f}", ""),
                (
                    "Manoeuvres not prompted in time",
                    f"{trips['unprompted']} of {trips['turns']:,}",
                    "0",
                ),
                *(
                    (
                        f"Wrong turn to new route, {name}: median, p95",
                        "{:.0f} s, {:.0f} s".format(
                            *np.percentile(column, (50, 95), method="nearest")
                        ),
                        goal,
                    )
                    for name, column, goal in zip(
                        ("from the junction", f"once {_APART_M:g} m apart", "with a yaw rate"),
                        delays,
                        ("p95 ≤ 12 s", "", "p95 ≤ 5 s"),
                        strict=True,
                    )
                ),
                (
                    "Steps that the OSRM client cannot phrase",
                    f"{len(phrased['faults'])} of {phrased['steps']:,}",
                    "0",
                ),
            ]
            table(prepared.map.info.name, ("Figure", "navd", "Goal"), rows)


if __name__ == "__main__":
    main()
