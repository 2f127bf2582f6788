"""Live speeds from the cars that have just driven a road. No single car is believed far."""

import numpy as np

from navd.core.evidence.traversals import Traversals
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic.codes import code_of
from navd.core.traffic.speeds import Reports, Speeds, usual_speeds
from navd.core.traffic.week import local_clock
from navd.support.jit import Array

RECENT_S = 780.0
_LATEST_CARS = 5  # or the fewest vehicles that may show, if that is more
_LONE_CAR = 1.2  # how far one car moves a road's time, as a factor
_NOTICEABLE = 1.1  # a road that is nearer than this to its usual time is not reported
_LEAST_MOVING_SHARE = 0.3  # of the time on a segment, however much the map's signals explain
_MOST_REPORTS = 2000  # those that add or save the most time; this bounds the feed


def latest_passes(passes: Traversals, now: float, min_vehicles: int) -> Traversals:
    """The last few vehicles' on each segment, by segment and from the newest. `times` are exits."""
    rows = np.flatnonzero(passes.times > now - RECENT_S)[::-1]
    rows = rows[np.lexsort((-passes.times[rows], passes.segments[rows]))]
    pairs = np.column_stack((passes.segments[rows], passes.vehicles[rows]))
    rows = rows[np.sort(np.unique(pairs, return_index=True, axis=0)[1])]
    segments = passes.segments[rows]
    rows = rows[
        np.arange(len(rows)) - np.searchsorted(segments, segments) < max(_LATEST_CARS, min_vehicles)
    ]
    return Traversals(*(column[rows] for column in passes))


def agreed_reports(
    road_map: RoadMap, usual: Speeds, latest: Traversals, now: float, min_vehicles: int
) -> Reports:
    """`latest` is from `latest_passes`."""
    graph, clock = road_map.graph, local_clock(road_map, now)
    segments, first, cars = np.unique(latest.segments, return_index=True, return_counts=True)
    metres, times = graph.length[road_of(segments)], latest.times[first]
    usual_s = metres / usual_speeds(graph, usual, clock, segments, times)
    whole_s = _mean_without_extremes(latest, first, cars, usual_s + road_map.turns.wait[segments])
    seconds = np.maximum(whole_s - road_map.turns.wait[segments], _LEAST_MOVING_SHARE * whole_s)
    seconds = np.where(cars > 1, seconds, seconds.clip(usual_s / _LONE_CAR, usual_s * _LONE_CAR))
    is_noticeable = np.abs(np.log(seconds / usual_s)) > np.log(_NOTICEABLE)
    rows = np.flatnonzero(is_noticeable & (cars >= min_vehicles))
    rows = rows[np.argsort(-np.abs(seconds - usual_s)[rows])[:_MOST_REPORTS]]
    return Reports(segments[rows], code_of(metres[rows] / seconds[rows]), times[rows])


def _mean_without_extremes(latest: Traversals, first: Array, cars: Array, usual_s: Array) -> Array:
    """The slowest and the fastest count as the next ones in. The usual time joins a pair."""
    seconds = latest.seconds[np.lexsort((latest.seconds, latest.segments))]
    low, high = seconds[first + (cars > 2)], seconds[first + cars - 1 - (cars > 2)]
    group = np.repeat(np.arange(len(cars)), cars)
    mean = np.bincount(group, seconds.clip(low[group], high[group])) / cars
    return np.where(cars == 2, usual_s.clip(low, high), mean)
