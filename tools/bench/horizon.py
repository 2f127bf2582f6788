"""How often a real driver is still on the horizon after 500 m; and the fit of its weights."""

import argparse
import functools
import itertools
import logging
from pathlib import Path

import numpy as np

from navd.config import Config
from navd.core.matching import ways_on
from navd.core.matching.tracks import TrackMatcher
from navd.core.navigator.outputs import Moved
from navd.core.roads.geo import METRES_PER_DEGREE, distance_m, turn_angle
from navd.core.roads.model import ROUNDABOUT, reverse, road_of
from navd.core.roads.shapes import points_along
from navd.field.replay.lines import polyline_of
from navd.field.replay.player import Player
from navd.protocol import Horizon
from navd.support.polyline import decode_polyline
from navd.tracks.logs import open_for_replay
from tools.support import real_trips, workloads
from tools.support.harness import scratch, table

_AFTER_M, _EVERY_M, _REACH_M = 500.0, 200.0, 1500.0
_TAXI_TRIPS, _SCORED_TAXI_TRIPS = 60, 200  # the first are for fitting


def choices(road_map, track):
    """At each junction of a matched track: the features of each way on, the taken one first."""
    for run in TrackMatcher(road_map).runs(track):
        driven = run.segments.tolist()
        for at, segment in enumerate(driven):
            ways = ways_on.ways_on(road_map, segment)
            taken = [
                w
                for w in ways
                if road_map.turns.segment[list(w)].tolist() == driven[at + 1 :][: len(w)]
            ]
            if taken and len(ways) > 1 and not road_map.graph.flags[road_of(segment)] & ROUNDABOUT:
                ranked = taken[:1] + [way for way in ways if way != taken[0]]
                features = [ways_on.features_of(road_map, segment, way) for way in ranked]
                yield np.array([list(one.values()) for one in features], float)


def drives_of(data):
    """Each group's extracts and logs. The first and every second one after it are for fitting."""
    logs = sorted(data.glob("odometry/ann-arbor/*.csv"))
    folders = sorted(data.glob("drives/kubicka*")), [data / "drives/seattle"]
    kubicka, seattle = ([(one / "map.osm.pbf", one / "drive.nmea") for one in f] for f in folders)
    cars = [(data / "fleet/ann-arbor.osm.pbf", log) for log in logs]
    return {"Kubicka": kubicka, "Ann Arbor": cars, "Seattle": [None, *seattle]}


def fit(data):
    """By Newton's method. Porto's taxis add the roundabouts that the other drives lack."""
    road_map = workloads.open_prepared(data / "maps/pt-porto.osm.pbf").map
    trips = real_trips.read_tracks(data / "fleet/porto-taxis.csv.gz")[:_TAXI_TRIPS]
    samples = [one for trip in trips for one in choices(road_map, trip.track)]
    for extract, log in filter(
        None, (one for group in drives_of(data).values() for one in group[::2])
    ):
        line = np.array(decode_polyline(polyline_of(str(log))))
        track = np.column_stack((10.0 * np.arange(len(line)), line))
        samples += choices(workloads.open_prepared(extract).map, track)
    weights = np.zeros(len(ways_on.WEIGHTS))
    for _ in range(8):
        slope, curvature = -weights, np.eye(len(weights))
        for features in samples:
            chances = np.exp(features @ weights) / np.exp(features @ weights).sum()
            centred = features - chances @ features
            slope, curvature = slope + centred[0], curvature + centred.T * chances @ centred
        weights = weights + np.linalg.solve(curvature, slope)
    print(dict(zip(ways_on.WEIGHTS, weights.round(2).tolist(), strict=True)))


def straight_on(road_map, spot):
    """The line that takes the least turn at every junction."""
    graph, driven, metres = road_map.graph, [spot.segment], 0.0
    while metres < _REACH_M and (onward := ways_on.states_after(road_map, driven[-1])):
        facing = graph.bearing.item(reverse(driven[-1])) + 180
        options = road_map.turns.segment[onward].tolist()
        driven.append(
            min(options, key=lambda one: abs(turn_angle(facing, graph.bearing.item(one))))
        )
        metres += graph.length.item(road_of(driven[-1]))
    return points_along(graph, [(segment, spot.share, 1.0) for segment in driven])


def scores(prepared, log):
    """Every 200 m: whether the car 500 m on is within 30 m of the horizon, and of straight on."""
    player, latest, marks = Player(prepared, Config().core_settings(), None, True), None, []
    for one in player.play(open_for_replay(str(log), prepared.map.zone)):
        if isinstance(one, Horizon):
            latest = one
            marks[-1][1] = one
        elif isinstance(one, Moved) and one.car.is_trusted:
            marks.append([one.car, latest])
    marks = [mark for mark in marks if not mark[0].match.is_still]
    steps = (distance_m(*a.fix[:2], *b.fix[:2]) for (a, _), (b, _) in itertools.pairwise(marks))
    along = np.cumsum([0, *steps])
    for at in np.searchsorted(along, np.arange(0, along[-1] - _AFTER_M - _EVERY_M, _EVERY_M)):
        later = min(np.searchsorted(along, along[at] + _AFTER_M), len(marks) - 1)
        (car, horizon), place = marks[at], marks[later][0].fix[:2]
        if car.match.spot and horizon and horizon.geometry:
            plane = METRES_PER_DEGREE * np.array([1, np.cos(np.radians(place[0]))])
            lines = decode_polyline(horizon.geometry), straight_on(prepared.map, car.match.spot)
            yield [
                real_trips.is_near([place * plane] * np.ones((1, 2)), line * plane)[0]
                for line in lines
            ]


def taxi_logs(data, folder):
    trips = real_trips.read_tracks(data / "fleet/porto-taxis.csv.gz")[_TAXI_TRIPS:]
    for number, trip in enumerate(trips[:_SCORED_TAXI_TRIPS]):
        real_trips.write_tracks(log := folder / f"{number}.csv", [trip])
        yield data / "maps/pt-porto.osm.pbf", log


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--fit", action="store_true", help="print the weights that fit best")
    arguments = parser.parse_args()
    data = arguments.data
    logging.disable()
    if arguments.fit:
        return fit(data)
    rows, prepared = [], functools.cache(workloads.open_prepared)
    held_out = {name: drives[1::2] for name, drives in drives_of(data).items()}
    with scratch() as folder:
        for name, drives in (held_out | {"Porto's taxis": taxi_logs(data, folder)}).items():
            found = [one for extract, log in drives for one in scores(prepared(extract), log)]
            rows.append((name, len(found), *(f"{share:.1%}" for share in np.mean(found, axis=0))))
    return table("Still on it after 500 m", ("Drives", "Moments", "Horizon", "Straight on"), rows)


if __name__ == "__main__":
    main()
