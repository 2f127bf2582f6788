"""Forecasts of measured speeds, through the history, the feed's format and the router's own speeds.

The data is km/h, shaped (144 ten-minute slots, roads, days) from Monday 2016-08-01; 0 is missing.
"""

import argparse
from datetime import datetime
from pathlib import Path

import numpy as np

from navd.core.traffic.codes import code_of
from navd.core.traffic.profiles import joined
from navd.core.traffic.reader import read_profiles
from navd.core.traffic.speeds import Reports, speeds_at
from navd.core.traffic.week import local_clock
from navd.demo.town import write_town
from navd.history.store import History
from tools.support import workloads
from tools.support.harness import scratch, table

_STEP_S = 600
_STEPS_AHEAD = (1, 3, 6)


def errors(road_map, folder, measured, training_days):
    """Mean absolute errors from history alone and at each lead; and bytes for each road."""
    steps, roads, _ = measured.shape
    kmh = measured.transpose(2, 0, 1).reshape(-1, roads)
    times = datetime(2016, 8, 1, tzinfo=road_map.zone).timestamp() + _STEP_S * (
        np.arange(len(kmh)) + 0.5
    )
    segments, first_scored = (
        np.flatnonzero(road_map.graph.speed > 0)[:roads].astype(np.int32),
        training_days * steps,
    )
    history = History(folder, road_map)
    step, road = np.nonzero(kmh[:first_scored])
    history.add(segments[road], times[step], code_of(kmh[step, road] / 3.6), times.max())
    files = [history.profiles_file(tile) for tile in history.tiles()]
    profiles, clock = (
        joined([read_profiles(road_map, file)[0] for file in files]),
        local_clock(road_map, times[0]),
    )
    usual, misses = (
        workloads.speeds_of(road_map, times[0], profiles),
        [[] for _ in range(1 + len(_STEPS_AHEAD))],
    )

    def miss(speeds, step, known):
        return np.abs(
            3.6 * speeds_at(road_map.graph, speeds, clock, times[step])[segments] - kmh[step]
        )[known & (kmh[step] > 0)]

    for now in range(first_scored, len(kmh)):
        known = kmh[now] > 0
        misses[0].append(miss(usual, now, known))
        reports = Reports(
            segments[known], code_of(kmh[now, known] / 3.6), np.full(known.sum(), times[now])
        )
        live = workloads.speeds_of(road_map, times[now], profiles, reports)
        for column, ahead in enumerate(_STEPS_AHEAD, 1):
            misses[column] += [miss(live, now + ahead, known)] if now + ahead < len(kmh) else []
    return [np.concatenate(column).mean() for column in misses], sum(map(len, files)) / roads


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speeds", type=Path, help="a .npy file")
    parser.add_argument(
        "--tune",
        action="store_true",
        help="train on days 1 to 7 and score 8 to 10, for choosing constants",
    )
    arguments = parser.parse_args()
    measured = np.load(arguments.speeds)
    with scratch() as folder:
        write_town(folder / "town.osm")
        road_map = workloads.open_prepared(folder / "town.osm").map
        found, size = errors(
            road_map, folder, *((measured[:, :, :10], 7) if arguments.tune else (measured, 10))
        )
    names = ("History alone", *(f"{10 * ahead} minutes ahead" for ahead in _STEPS_AHEAD))
    rows = zip(
        names,
        (f"{error:.3f}" for error in found),
        ("< 2.70", "< 2.08", "< 2.55", "< 2.70"),
        strict=True,
    )
    table(
        "Mean absolute error, km/h",
        ("Forecast", "navd", "Goal"),
        [*rows, ("Bytes of profile for a road", round(size), "")],
    )


if __name__ == "__main__":
    main()
