"""Dead reckoning on real drives with the car's own speed, through gaps cut out of the fix."""

import argparse
import csv
import logging
from datetime import datetime
from pathlib import Path

import numpy as np

from navd.config import Config
from navd.core.roads.geo import distance_m
from navd.field.replay.lines import polyline_of
from navd.field.replay.player import Player
from navd.protocol import Position, RouteParams, TripEvent
from navd.tracks.logs import open_for_replay
from tools.support import workloads
from tools.support.harness import scratch, table

_GAP_S, _FIRST_GAP_S, _EVERY_S = 60, 45, 30


def _seconds(text):
    return datetime.fromisoformat(text).timestamp()


def replayed(prepared, path, track):
    trip = RouteParams(track=track) if track else None
    player = Player(prepared, Config().core_settings(), trip)
    return list(player.play(open_for_replay(str(path), prepared.map.zone)))


def gaps_of(prepared, drive, folder, has_speed, has_trip):
    """For each gap, rows of the seconds into it, the error and the stated accuracy."""
    with drive.open() as file:
        rows = list(csv.DictReader(file))
    times, track = [_seconds(row["time"]) for row in rows], has_trip and polyline_of(str(drive))
    for start in np.arange(times[0] + _FIRST_GAP_S, times[-1] - _GAP_S - 15, _EVERY_S):
        truth, lines = {}, ["time,lat,lon,vehicle_speed"]
        for time, row in zip(times, rows, strict=True):
            is_hidden = start < time <= start + _GAP_S
            if is_hidden and row["lat"]:
                truth[time] = float(row["lat"]), float(row["lon"])
            place = "," if is_hidden else f"{row['lat']},{row['lon']}"
            if time < start + _GAP_S + 10:
                lines.append(f"{row['time']},{place},{row['vehicle_speed'] * has_speed}")
        (folder / "gap.csv").write_text("\n".join(lines))
        said = replayed(prepared, folder / "gap.csv", track)
        told = {_seconds(one.time): one for one in said if isinstance(one, Position)}
        latest, found = None, []
        for time in sorted({*told, *truth}):
            latest = told.get(time, latest)
            if time in truth:  # where the estimates have ended, no accuracy is stated
                error = distance_m(latest.lat, latest.lon, *truth[time])
                found.append((time - start, error, latest.accuracy if time in told else np.nan))
        if found:
            yield np.array(found, float)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with odometry/ and fleet/")
    parser.add_argument(
        "--tuning", action="store_true", help="use the cars that chose the constants"
    )
    arguments = parser.parse_args()
    logging.disable()
    prepared = workloads.open_prepared(arguments.data / "fleet/ann-arbor.osm.pbf")
    drives = sorted(arguments.data.glob("odometry/ann-arbor/*.csv"))[not arguments.tuning :: 2]
    rows = []
    for name, has_speed, has_trip in (
        ("Speed, on a trip", True, True),
        ("Speed, with no trip", True, False),
        ("No sensors, on a trip", False, True),
        ("No sensors, with no trip", False, False),
    ):
        with scratch() as folder:
            gaps = [
                gap for one in drives for gap in gaps_of(prepared, one, folder, has_speed, has_trip)
            ]
        errors, every = [gap[-1, 1] for gap in gaps], np.vstack(gaps)
        stated = every[~np.isnan(every[:, 2])]
        rows.append(
            (
                name,
                len(gaps),
                "{:.0f} m, {:.0f} m".format(*np.percentile(errors, (50, 90))),
                f"{np.mean(stated[:, 1] <= stated[:, 2]):.1%}",
                f"{np.median(stated[:, 2]):.0f} m",
            )
        )
    header = "Inputs", "Gaps", "Error at the end: median, p90", "Within accuracy", "Median accuracy"
    table(f"Gaps of {_GAP_S} s in {len(drives)} cars' drives", header, rows)
    said = [replayed(prepared, drive, polyline_of(str(drive))) for drive in drives]
    events = [one.event for drive in said for one in drive if isinstance(one, TripEvent)]
    print(
        f"\nWith no gap: {events.count('rerouted')} reroutes, {events.count('arrived')} arrivals."
    )


if __name__ == "__main__":
    main()
