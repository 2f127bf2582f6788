"""Real trips, and how far promised times and routes are from them."""

import csv
import gzip
import itertools
from datetime import datetime
from typing import NamedTuple

import numpy as np

from navd.core.roads.geo import METRES_PER_DEGREE
from navd.core.routing.snapping import Place

_WAITING_M = 50.0
_OVERLAP_M = 30.0


class RealTrip(NamedTuple):
    start: Place
    end: Place
    departure: float
    seconds: float  # of moving: from the last point near the start to the first near the end
    rows: list  # of the file
    track: np.ndarray | None = None  # time, latitude and longitude
    moving: slice | None = None  # of the track


def read_tracks(path):
    """From `trip,vehicle,time,lat,lon`, gzipped."""
    with gzip.open(path, "rt") as file:
        grouped = itertools.groupby(csv.DictReader(file), lambda row: row["trip"])
        return [trip for _, rows in grouped if (trip := _trip_of(list(rows))).seconds > 0]


def write_tracks(path, trips, copies=1):
    """Each copy is of other vehicles."""
    with path.open("w") as file:
        file.write("trip,vehicle,time,lat,lon\n")
        for copy, trip in itertools.product(range(copies), trips):
            file.writelines(f"{copy}-{','.join(row.values())}\n" for row in trip.rows)


def read_ends(path, zone):
    """From `depart,from_lat,from_lon,to_lat,to_lon,seconds`, in local time."""
    with path.open() as file:
        return [
            RealTrip(
                Place(float(row["from_lat"]), float(row["from_lon"])),
                Place(float(row["to_lat"]), float(row["to_lon"])),
                datetime.fromisoformat(row["depart"]).replace(tzinfo=zone).timestamp(),
                float(row["seconds"]),
                [row],
            )
            for row in csv.DictReader(file)
        ]


def _trip_of(rows):
    track = np.array(
        [
            (datetime.fromisoformat(row["time"]).timestamp(), float(row["lat"]), float(row["lon"]))
            for row in rows
        ]
    )
    plane = _on_a_plane(track[:, 1:], track[0, 1])
    first = np.argmax(np.hypot(*(plane - plane[0]).T) > _WAITING_M) - 1
    last = len(track) - np.argmax(np.hypot(*(plane[::-1] - plane[-1]).T) > _WAITING_M)
    seconds = track[last, 0] - track[first, 0] if 0 <= first < last < len(track) else 0.0
    ends = (Place(*track[at, 1:].tolist()) for at in (0, -1))
    return RealTrip(*ends, track[0, 0], seconds, rows, track, slice(first, last + 1))


def _on_a_plane(places, lat):
    return np.asarray(places) * METRES_PER_DEGREE * (1, np.cos(np.radians(lat)))


def overlaps(trip, line):
    """The share of the track's length that lies near a line of (lat, lon) rows, in two ways.

    The first goes by the recorded points, each for half of the steps beside it. The second goes by
    the straight steps between them, which cut corners.
    """
    track, line = (_on_a_plane(places, trip.start.lat) for places in (trip.track[:, 1:], line))
    metres = np.hypot(*np.diff(track, axis=0).T)
    along = np.cumsum(np.append(0, metres))
    marks = np.linspace(0, along[-1], 200)
    samples = np.column_stack([np.interp(marks, along, axis) for axis in track.T])
    weights = np.append(metres, 0) + np.append(0, metres)
    return np.average(is_near(track, line), weights=weights), is_near(samples, line).mean()


def is_near(points, line, metres=_OVERLAP_M):
    line = np.vstack((line, line[-1:]))
    steps, offsets = np.diff(line, axis=0), points[:, None] - line[:-1]
    parts = ((offsets * steps).sum(2) / np.maximum((steps**2).sum(1), 1e-9)).clip(0, 1)
    return ((offsets - parts[:, :, None] * steps) ** 2).sum(2).min(1) <= metres**2


def error_and_bias(promised, true):
    promised, true = np.asarray(promised), np.asarray(true)
    return np.mean(np.abs(promised - true) / true), promised.sum() / true.sum() - 1
