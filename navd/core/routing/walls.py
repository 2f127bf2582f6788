"""Whether closures shut a place in. A search would learn that only by covering the whole map."""

import numpy as np

from navd.core.roads.graph import Graph
from navd.core.roads.model import reverse
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.costs import Costs
from navd.core.routing.snapping import Anchor
from navd.core.traffic.incidents import least_seconds
from navd.core.traffic.speeds import is_closed
from navd.core.traffic.week import DAY_S
from navd.support.jit import Int32Array, inlined, kernel

_MOST_JUNCTIONS = 128  # within the walls


def is_walled_in(
    road_map: RoadMap, costs: Costs, starts: list[Anchor], targets: list[Anchor]
) -> bool:
    if not len(costs.speeds.live) + len(costs.speeds.incidents.facts):
        return False
    segments = road_map.turns.segment[[anchor.state for anchor in (*starts, *targets)]]
    room = np.empty(_MOST_JUNCTIONS, np.int32)
    return bool(flood_ends(road_map.graph, costs, segments, len(starts), room))


@kernel
def flood_ends(
    graph: Graph, costs: Costs, ends: Int32Array, starts: int, junctions: Int32Array
) -> int:
    """Whether going back from the targets along open roads soon ends, without meeting a start."""
    count = done = 0
    for target in ends[starts:]:
        if _holds(ends[:starts], target) or count == len(junctions):
            return 0
        junctions[count], count = graph.tail[target], count + 1
    while done < count:
        junction, done = junctions[done], done + 1
        for leaving in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            segment = reverse(leaving)
            if _holds(ends[:starts], segment) or count == len(junctions):
                return 0
            is_open = graph.speed[segment] > 0 and not _is_wall(costs, segment)
            if is_open and not _holds(junctions[:count], graph.tail[segment]):
                junctions[count], count = graph.tail[segment], count + 1
    return 1


@inlined
def _is_wall(costs: Costs, segment: int) -> bool:
    span = costs.departure, costs.departure + DAY_S
    is_shut = least_seconds(costs.speeds.incidents, segment, 1.0, 1.0, *span) == np.inf
    return is_shut or is_closed(costs.speeds, segment)


@inlined
def _holds(numbers: Int32Array, number: int) -> bool:
    count = 0
    for other in numbers:
        count += other == number
    return count > 0
