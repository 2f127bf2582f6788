"""A month of commuting against a hidden rush hour with random incidents, in four traffic modes."""

import argparse
import random
from collections import defaultdict
from pathlib import Path

import numpy as np

from navd.config import Config
from navd.core.evidence.stated_speeds import Day, estimate_profiles
from navd.core.navigator import events
from navd.core.navigator.navigator import Navigator
from navd.core.navigator.outputs import Measured
from navd.core.roads.geo import distance_m
from navd.core.routing.costs import costs_of
from navd.core.routing.legs import timed_leg
from navd.core.routing.options import DEFAULT_OPTIONS
from navd.core.routing.router import Query
from navd.core.traffic.codes import code_of
from navd.core.traffic.profiles import profiles_from_table
from navd.core.traffic.speeds import Reports, speeds_at
from navd.core.traffic.week import DAY_S, local_clock, local_slots
from navd.daemon.learning import LearnedSpeeds
from navd.daemon.state import StateFolder
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import path_along
from tools.support import workloads
from tools.support.harness import scratch, table

_INCIDENT_CHANCE = 0.2  # for each commuter and peak
_MODES = ("Free flow", "Learned in the car", "Server history", "Live")


class World:
    """The true speeds of each weekday, and the server's noisy view of them."""

    def __init__(self, prepared, usual_routes):
        self.map, self._routes, self._chance = prepared.map, usual_routes, np.random.default_rng(0)
        self._segments = workloads.main_segments(self.map)
        self._depths, self._seen = workloads.rush_depths(self.map, self._segments), {}

    def begin_day(self, midnight):
        chance, free = self._chance, self.map.graph.speed[self._segments, None]
        share = 1 - np.minimum(self._depths[:, None] * chance.normal(1, 0.07), 0.9) * workloads.RUSH
        for route in self._routes:
            for first_slot in (30, 68):
                if chance.random() < _INCIDENT_CHANCE:
                    stretch = route[(at := chance.integers(len(route))) : at + 12]
                    share[np.isin(self._segments, stretch), first_slot : first_slot + 6] *= 0.25
        codes = code_of(free * share)
        self.truth = workloads.speeds_of(
            self.map,
            midnight,
            profiles_from_table(
                self._segments, np.repeat(codes[:, None], 7, 1), np.ones(len(codes))
            ),
        )
        day = local_slots(self.map, np.zeros(1, int), np.array([midnight + 1]))[0].item()
        self._seen[day] = Day(
            self._segments, code_of(free * share * chance.lognormal(0, 0.1, share.shape))
        )

    def history(self):
        return estimate_profiles(self._seen)

    def reports(self, time):
        mps = speeds_at(self.map.graph, self.truth, local_clock(self.map, time), time - 120)[
            self._segments
        ]
        return Reports(
            self._segments,
            code_of(mps * self._chance.lognormal(0, 0.1, len(mps))),
            np.full(len(mps), time - 120),
        )


class LearningCar:
    """The real core and the real store, with no server."""

    def __init__(self, prepared, folder):
        self._learned, self.navigator = (
            LearnedSpeeds(StateFolder(folder)),
            Navigator(prepared, Config().core_settings()),
        )
        self.navigator.handle(events.Port(0.0, "open"))

    def ride(self, driver):
        navigator, outputs = self.navigator, []
        while not driver.has_arrived:
            data = driver.second()
            outputs += navigator.handle(events.Bytes(driver.time, data.decode()))
        timed = [output.traversal for output in outputs if isinstance(output, Measured)]
        self._learned.add(navigator.prepared.map, timed)
        self._learned.update_profiles(navigator.prepared.map)
        navigator.handle(events.Learned(driver.time, self._learned.profiles()))


def commute(prepared, world, pair, time, speeds, car=None):
    """The true minutes of the route that these speeds choose, and the error of its arrival time."""
    leg = prepared.router.plan(Query(pair, time), speeds).routes[0][0]
    true = timed_leg(
        prepared.map,
        costs_of(prepared.map, DEFAULT_OPTIONS, world.truth, time),
        leg.segments,
        leg.first_state,
        (leg.start_share, leg.end_share),
    )
    driver = Driver(path_along(prepared.map, [true], random.Random(time)), time, int(time))
    if car:
        car.ride(driver)
    while not driver.has_arrived:
        driver.next_fix()
    return (driver.time - time) / 60, abs(driver.time - time - leg.duration) / 60


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    parser.add_argument("--commuters", type=int, default=4)
    arguments = parser.parse_args()
    prepared, chance, results = (
        workloads.open_prepared(arguments.map),
        random.Random(0),
        defaultdict(list),
    )
    monday, router = workloads.tuesday(prepared.map, 0) - 29 * DAY_S, prepared.router
    pairs = [
        pair
        for pair in workloads.random_pairs(prepared.map, 500)
        if 6_000 < distance_m(*pair[0][:2], *pair[1][:2]) < 14_000
    ][: arguments.commuters]
    trips = [
        (number, *way)
        for number, pair in enumerate(pairs)
        for way in ((pair, 8.0), (pair[::-1], 17.5))
    ]
    world = World(
        prepared,
        [
            router.plan(Query(pair, 0.0), router.free_flow).routes[0][0].segments
            for _, pair, _ in trips
        ],
    )
    with scratch() as folder:
        cars = [LearningCar(prepared, folder / str(number)) for number in range(len(pairs))]
        # The server has a fortnight's start.
        for day in (day for day in range(-14, 28) if day % 7 < 5):
            if day >= 0 and day % 7 == 0:
                history = world.history()
            world.begin_day(monday + day * DAY_S)
            for number, pair, hour in trips if day >= 0 else ():
                time = float(round(monday + day * DAY_S + 3600 * hour + chance.gauss(0, 300)))
                known = (
                    router.free_flow,
                    cars[number].navigator.traffic_state.forecast.speeds,
                    workloads.speeds_of(prepared.map, time, history),
                    workloads.speeds_of(prepared.map, time, history, world.reports(time)),
                )
                for mode, speeds in zip(_MODES, known, strict=True):
                    results[mode, day // 7].append(
                        commute(
                            prepared,
                            world,
                            pair,
                            time,
                            speeds,
                            cars[number] if mode == _MODES[1] else None,
                        )
                    )
    rows = [
        (
            mode,
            *("{:.1f} ± {:.1f}".format(*np.mean(results[mode, week], axis=0)) for week in range(4)),
        )
        for mode in _MODES
    ]
    table(
        "True minutes of a trip ± mean error of its arrival time",
        ("Mode", *(f"Week {n}" for n in range(1, 5))),
        rows,
    )


if __name__ == "__main__":
    main()
