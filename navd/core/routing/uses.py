"""What a route uses that a driver may want to know of, or to avoid."""

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.roads.model import TIMED_TOLL, TOLL, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.costs import (
    AVOIDABLE,
    LOW_EMISSION_ZONE,
    Costs,
    crosses_a_border,
    row_of,
    timed_amount,
)
from navd.core.routing.legs import METRES, SECONDS, Leg
from navd.support.jit import Float64Array, Int32Array, kernel

_BORDER, _ZONE = 1 << 16, 1 << 17  # above a road's own flags
_FLAGS = {**AVOIDABLE, "border": _BORDER, LOW_EMISSION_ZONE: _ZONE}


def uses_of(road_map: RoadMap, costs: Costs, legs: list[Leg]) -> list[str]:
    flags, elapsed, zone = 0, 0.0, road_map.stored.low_emission_roads
    for leg in legs:
        flags |= _flags_along(road_map.graph, costs, zone, leg.segments, leg.totals, elapsed)
        elapsed += leg.duration
    return [name for name, flag in _FLAGS.items() if flags & flag]


def drives_on(legs: list[Leg], segments: Int32Array) -> bool:
    driven = (leg.segments[np.diff(leg.totals[:, METRES]) > 0] for leg in legs)
    return any(np.isin(part, segments).any() for part in driven)


@kernel
def _flags_along(
    graph: Graph,
    costs: Costs,
    zone: Int32Array,
    segments: Int32Array,
    totals: Float64Array,
    elapsed: float,
) -> int:
    flags = 0
    for piece in range(len(segments)):
        segment, time = segments[piece], costs.departure + elapsed + totals[piece, SECONDS]
        if totals[piece + 1, METRES] > totals[piece, METRES]:
            flags |= graph.flags[road_of(segment)] | _ZONE * (row_of(zone, road_of(segment)) >= 0)
            flags |= TOLL * (timed_amount(costs, segment, TIMED_TOLL, time) > 0)
            flags |= _BORDER * (piece > 0 and crosses_a_border(costs, segments[piece - 1], segment))
    return flags
