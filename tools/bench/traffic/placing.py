"""How many made-up closures `navd traffic check` puts on the right carriageway of a real map."""

import argparse
import json
import random
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import shapely

from navd.core.roads.geo import compass, offset_m
from navd.core.roads.model import Kind
from navd.core.roads.shapes import points_along
from navd.demo import datex_writer
from navd.maps.files import open_map
from tools.support import incidents
from tools.support.harness import NAVD, scratch, table, timed

_SIGNS = ("northBound", "eastBound", "southBound", "westBound")
_ON_IT_M = 2.0
_STREETS = (Kind.PRIMARY, Kind.SECONDARY, Kind.TERTIARY, Kind.RESIDENTIAL)


def forms(line, road, error_m, chance):
    """The ways in which a publisher may give one stretch."""
    rough = [incidents.blurred(point, error_m, chance) for point in line[[0, -1]].tolist()]
    shift = np.subtract(rough[0], line[0])
    sign = _SIGNS[round(compass(*offset_m(*line[0], *line[-1])) / 90) % 4]
    return {
        "Two ends": incidents.tpeg(rough),
        "Two ends and a number": incidents.tpeg(rough, road, sign),
        "A line": datex_writer.line(line + shift),
        "A point, a number and a direction": incidents.tpeg(rough[:1], road, sign),
    }


def verdict(true, placed, is_a_point):
    """Both are in metres. The true line runs on a little at each end."""
    if placed is None:
        return "unplaced"
    truth, found = shapely.LineString(true), shapely.LineString(placed)
    samples = shapely.line_interpolate_point(found, np.linspace(0.1, 0.9, 9), normalized=True)
    if is_a_point:
        before = true[0] + 60 * (true[0] - true[1]) / np.hypot(*(true[0] - true[1]))
        truth = shapely.LineString([before, *true])
    along = shapely.line_locate_point(truth, samples)
    if (
        along[-1] < along[0]
        or (shapely.distance(truth, samples) > _ON_IT_M * (1 + is_a_point)).mean() > 0.5
    ):
        return "wrong"
    return "right" if is_a_point or abs(found.length / truth.length - 1) <= 0.1 else "length"


def score(snapshot, runs, error_m):
    road_map, chance = open_map(snapshot), random.Random(1)
    lines = [points_along(road_map.graph, run) for run in runs]
    situations = [
        datex_writer.closure(f"{form}/{number}", location, 1.8e9)
        for number, (run, line) in enumerate(zip(runs, lines, strict=True))
        for form, location in forms(
            line, incidents.name_of(road_map, run[0][0]), error_m, chance
        ).items()
    ]
    with scratch() as folder:
        (folder / "feed.xml").write_bytes(datex_writer.publication(situations))
        command = [*NAVD, "traffic", "check", folder / "feed.xml", "--map", snapshot, "--json"]
        seconds, done = timed(lambda: subprocess.run(command, capture_output=True, check=True))
    tallies = {}
    for record in json.loads(done.stdout)["incidents"]:
        form, number = record["id"].split("/")
        true = lines[int(number)]

        def flat(points, origin=true[0]):
            return np.array([offset_m(*origin, *point) for point in points])

        placed = record["placed"] and flat(np.array(record["placed"])[:, ::-1])
        tallies.setdefault(form, Counter())[verdict(flat(true), placed, "point" in form)] += 1
    return tallies, len(situations) / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", nargs="+", type=Path)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--error", type=float, default=10.0, help="metres on each axis")
    parser.add_argument("--streets", action="store_true", help="in place of motorways")
    arguments = parser.parse_args()
    rows = []
    for snapshot in arguments.maps:
        roads = (_STREETS, (200, 1000)) if arguments.streets else ()
        runs = incidents.stretches(open_map(snapshot), arguments.count, *roads)
        tallies, rate = score(snapshot, runs, arguments.error)
        for form, tally in tallies.items():
            shares = (
                tally[name] / tally.total() for name in ("right", "length", "wrong", "unplaced")
            )
            rows.append((snapshot.stem, form, *(f"{share:.1%}" for share in shares), f"{rate:.0f}"))
    header = "Map", "Given as", "Right", "Wrong length", "Wrong road", "Unplaced", "A second"
    table(f"With {arguments.error:g} m of error", header, rows)


if __name__ == "__main__":
    main()
