"""The incidents that a route meets, each at the time when the car would get there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.legs import IS_CLOSED, METRES, MOVING_SECONDS, SECONDS, Leg
from navd.core.traffic import incidents
from navd.core.traffic.speeds import Speeds, is_closed

_GAP_M = 200.0  # two parts of one incident that lie nearer than this along a route are one


class Encounter(NamedTuple):
    start_m: float  # along the route
    end_m: float
    id: str  # empty for a road that was only reported as closed
    kind: str
    text: str
    closed: bool
    until: float | None


def encounters_on(
    road_map: RoadMap, speeds: Speeds, legs: list[Leg], departure: float
) -> list[Encounter]:
    """In the order driven. The legs were timed under these speeds."""
    found: list[Encounter] = []
    latest: dict[str, int] = {}
    offset_m = 0.0
    for leg in legs if len(speeds.incidents.first) or len(speeds.live) else ():
        for met in _on_pieces(road_map, speeds, leg, departure, offset_m):
            if met.id in latest and met.start_m <= found[latest[met.id]].end_m + _GAP_M:
                before = found[latest[met.id]]
                found[latest[met.id]] = before._replace(end_m=max(met.end_m, before.end_m))
            else:
                latest[met.id] = len(found)
                found.append(met)
        offset_m, departure = offset_m + leg.distance, departure + leg.duration + leg.wait_s
    return found


def _on_pieces(
    road_map: RoadMap, speeds: Speeds, leg: Leg, departure: float, offset_m: float
) -> Iterator[Encounter]:
    table, is_touched = speeds.incidents, leg.totals[1:, IS_CLOSED] > 0
    if len(table.first):
        is_touched |= table.first[leg.segments] > 0
    for piece in np.flatnonzero(is_touched).tolist():
        segment, (before, after) = leg.segments.item(piece), leg.totals[piece : piece + 2].tolist()
        start = leg.start_share if piece == 0 else 0.0
        end = leg.end_share if piece == len(leg.segments) - 1 else 1.0
        length, at_m = road_map.graph.length.item(road_of(segment)), offset_m + before[METRES]
        if after[IS_CLOSED] and is_closed(speeds, segment):
            yield Encounter(at_m, offset_m + after[METRES], "", "closure", "", True, None)
        timing = departure + before[SECONDS], after[MOVING_SECONDS] - before[MOVING_SECONDS]
        for row in incidents.extents_on(table, segment):
            low, high, until = map(float, incidents.meeting(table, row, start, end, *timing))
            if high > low:
                number = int(table.extents[row, incidents.EXTENT_INCIDENT])
                yield Encounter(
                    at_m + (low - start) * length,
                    at_m + (high - start) * length,
                    *incidents.details_of(table, number),
                    until if until < incidents.FOREVER else None,
                )
