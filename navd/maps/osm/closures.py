"""Roads that are shut, or one-way, at some times of the week.

A condition can only take a road away. One that opens a closed road is not trusted.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from navd.core.roads.graph import Graph
from navd.maps.osm.access import CAR_KEYS, Access, Tags, car_access, oneway
from navd.maps.osm.restrictions import Path
from navd.maps.osm.schedule import UnreadableConditionError, conditional_values, minutes_of
from navd.support.jit import Array

Closure = tuple[int, int]  # the minutes in which a way is shut forward, and backward


def closure_of(tags: Tags) -> Closure:
    shut = [0, 0]
    for backward, direction in enumerate(("forward", "backward")):
        for key in reversed(CAR_KEYS):  # a more specific key overrides
            if car_access(tags, direction, (key,)) is not None:
                shut[backward] = 0
            for name in (key, f"{key}:{direction}"):
                for value, minutes in _timed_values(tags, name):
                    is_shut = car_access({"access": value}) is Access.CLOSED
                    shut[backward] = shut[backward] & ~minutes | minutes * is_shut
    for value, minutes in _timed_values(tags, "oneway"):
        if way := oneway({"oneway": value}):
            shut[way > 0] |= minutes
    return shut[0], shut[1]


def closed_entries(
    graph: Graph, road_way_ids: Array, closures: Mapping[int, Closure]
) -> Iterator[tuple[Path, int]]:
    """Each turn onto a shut road, with its minutes. A car that is shut in may drive out."""
    minutes = {
        2 * road + backward: closures[road_way_ids.item(road)][backward]
        for road in np.flatnonzero(np.isin(road_way_ids, list(closures))).tolist()
        for backward in (0, 1)
        if graph.speed[2 * road + backward]
    }
    for onto, shut in minutes.items():
        junction, is_wholly_shut = graph.tail[onto], minutes.get(onto ^ 1, shut) == shut
        for back in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]].tolist():
            is_inside = is_wholly_shut and minutes.get(back ^ 1) == shut
            if shut and graph.speed[back ^ 1] and not is_inside:
                yield (back ^ 1, onto), shut


def _timed_values(tags: Tags, key: str) -> Iterator[tuple[str, int]]:
    """Seasons, weather and the like are left out, since they would shut a road all year."""
    for value, condition in conditional_values(tags.get(f"{key}:conditional", "")):
        try:
            yield value, minutes_of(condition)
        except UnreadableConditionError:
            continue
