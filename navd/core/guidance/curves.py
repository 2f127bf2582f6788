"""Bends that a driver must slow down for."""

import math
from collections.abc import Iterator

import numpy as np

from navd.core.matching.ways_on import states_after
from navd.core.roads.geo import METRES_PER_DEGREE, turn_angle
from navd.core.roads.model import FERRY, ROUNDABOUT, reverse, road_of
from navd.core.roads.roadmap import RoadMap
from navd.protocol import Ahead
from navd.support.jit import Array

_SHARP_DEGREES = 45.0  # within the longer of the next two
_WINDOW_S, _WINDOW_M = 5.0, 60.0
_LEAST_DEGREES = 2.0  # a point that bends less starts and ends no curve
_LEAST_M = 15.0  # a car rounds off a corner that is drawn as one point
_AT_JUNCTION_M = 0.5


def sharp_curves(
    road_map: RoadMap, segments: list[int], starts: list[float], points: Array
) -> Iterator[Ahead]:
    """Along some segments with these starts and this shape. A turn at a junction is no curve."""
    north, east = (np.diff(points, axis=0) * METRES_PER_DEGREE).T
    east *= math.cos(math.radians(points.item(0, 0)))
    along = np.cumsum(np.hypot(east, north))[:-1]
    angles = (np.diff(np.degrees(np.arctan2(east, north))) + 180) % 360 - 180
    pieces = (np.searchsorted(starts, along + _AT_JUNCTION_M) - 1).clip(0)
    roads, graph = road_of(np.array(segments)), road_map.graph
    angles[graph.flags[roads[pieces]] & (ROUNDABOUT | FERRY) > 0] = 0
    for before, segment, start_m in zip(segments, segments[1:], starts[1:], strict=False):
        angle = turn_angle(graph.bearing.item(reverse(before)) + 180, graph.bearing.item(segment))
        if abs(angle) > _SHARP_DEGREES / 2 and len(states_after(road_map, before)) > 1:
            angles[np.abs(along - start_m) < 2 * _AT_JUNCTION_M] = 0
    windows = np.maximum(_WINDOW_S * graph.speed[np.array(segments)[pieces]], _WINDOW_M)
    totals = np.append(0, np.cumsum(angles))
    beyond = np.searchsorted(along, along + windows, "right")
    turned = totals[beyond] - totals[:-1]
    is_start = (np.abs(turned) >= _SHARP_DEGREES) & (angles * np.sign(turned) >= _LEAST_DEGREES)
    last = -1
    for first in np.flatnonzero(is_start).tolist():
        if first > last:
            last, side = first, np.sign(turned[first])
            for point in range(first + 1, len(along)):
                bend = side * angles[point]
                if bend <= -_LEAST_DEGREES or along[point] - along[last] > windows[last] / 2:
                    break
                last = point if bend >= _LEAST_DEGREES else last
            last = max(last, first + int((side * totals[first + 1 : beyond[first] + 1]).argmax()))
            angle = float(totals[last + 1] - totals[first])
            length = max(float(along[last] - along[first]), _LEAST_M)
            radius = round(length / math.radians(abs(angle)))
            start_m = round(along.item(first), 1)
            yield Ahead("curve", start_m, round(length, 1), angle=round(angle), radius=radius)
