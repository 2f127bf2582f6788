"""What a local driver would rather not do to save a few seconds.

Each preference is seconds that entering a segment adds to a route's weight, and not to its time.
They belong to segments, and not to turns, so that the heuristic can include them.
"""

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.roads.model import FERRY, LINK, ROUNDABOUT, TOLL, Kind, reverse, road_of
from navd.core.roads.turns import TICKS_PER_SECOND
from navd.support.jit import Array, Float64Array, UInt16Array, inlined, kernel

TOLL_S, BORDER_S = 45.0, 150.0  # for each entry
_FERRY_S = 300.0
_TOLL_S_PER_M = 0.003
_OFF_RAMP_S = 20.0
# For each kind of road: the seconds for turning into it off a bigger one, and for each metre.
_BY_KIND = {
    Kind.MOTORWAY: (0, 0.008),
    Kind.TRUNK: (0, 0.008),
    Kind.PRIMARY: (0, 0.008),
    Kind.SECONDARY: (0, 0.008),
    Kind.TERTIARY: (0, 0.008),
    Kind.UNCLASSIFIED: (15, 0.016),
    Kind.RESIDENTIAL: (15, 0.016),
    Kind.LIVING_STREET: (30, 0.03),
    Kind.SERVICE: (90, 0.03),
    Kind.TRACK: (90, 0.03),
    Kind.FERRY: (0, 0.0),
}


def preferences_of(graph: Graph) -> Array:
    """By segment, in ticks."""
    ticks = np.empty(len(graph.tail), np.uint16)
    _find_preferences(
        graph, np.array([_BY_KIND[kind] for kind in Kind], np.float64), _OFF_RAMP_S, ticks
    )
    return ticks


@kernel
def _find_preferences(
    graph: Graph, by_kind: Float64Array, ramp_s: float, ticks: UInt16Array
) -> None:
    for segment in range(len(ticks)):
        road, junction = road_of(segment), graph.tail[segment]
        kind, flags = graph.kind[road], graph.flags[road]
        is_step_down, is_off_ramp, shared = False, False, flags
        for back in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            if back != segment and graph.speed[reverse(back)] > 0:
                other_kind, other_flags = graph.kind[road_of(back)], graph.flags[road_of(back)]
                is_step_down |= _size(other_kind) < _size(kind)
                is_off_ramp |= other_kind <= Kind.TRUNK.value and not other_flags & LINK
                shared &= other_flags
        seconds = by_kind[kind, 0] * (is_step_down and not flags & ROUNDABOUT)
        seconds += ramp_s * (is_off_ramp and flags & LINK != 0)
        seconds += TOLL_S * (flags & ~shared & TOLL != 0) + _FERRY_S * (
            flags & ~shared & FERRY != 0
        )
        seconds += graph.length[road] * (by_kind[kind, 1] + _TOLL_S_PER_M * (flags & TOLL != 0))
        ticks[segment] = min(round(seconds * TICKS_PER_SECOND), 0xFFFF)


@inlined
def _size(kind: int) -> int:
    """Lower for a bigger road. Small streets are alike."""
    return Kind.UNCLASSIFIED.value if kind == Kind.RESIDENTIAL.value else kind
