"""Which marked lanes belong to a junction, and whether a car that goes straight on needs them."""

from navd.core.guidance.junction_rules import Signs, angle_between, is_driveway, label_number
from navd.core.guidance.lanes import HAS_LANES, MOST_LEAVE, SOME_LEAVE_LEFT, SOME_LEAVE_RIGHT
from navd.core.guidance.maneuver_kinds import (
    CONTINUE,
    FORK,
    NONE,
    PASSING,
    SLIGHT_LEFT,
    SLIGHT_RIGHT,
    STRAIGHT,
)
from navd.core.roads.graph import Graph
from navd.core.roads.model import ROUNDABOUT, Kind, reverse, road_of
from navd.support.jit import Int32Array, inlined

_STOP_LINE_M = 35.0  # arrows may end this far from the junction's node, on either side of it
# A lane that is shorter than this was added for the turn, so nobody is in it by mistake.
_POCKET_M, _FAST_POCKET_M = 150.0, 450.0


@inlined
def lanes_before(graph: Graph, signs: Signs, segments: Int32Array, first: int, piece: int) -> int:
    """The segment, from the piece `first` on, whose arrows are for a junction; or -1."""
    metres = 0.0
    for earlier in range(piece - 1, first - 1, -1):
        segment = segments[earlier]
        if signs.lane_facts[label_number(signs, segment)] & HAS_LANES:
            return segment if _is_near_its_ways_end(graph, signs, segment) else -1
        metres += graph.length[road_of(segment)]
        if metres > _STOP_LINE_M:
            break
    return -1


@inlined
def going_straight(
    graph: Graph, signs: Signs, segments: Int32Array, piece: int, lanes: int
) -> tuple[int, int]:
    """The type and modifier at a junction that would need no word but for its lanes."""
    before, after, leaving = segments[piece - 1], segments[piece], 0
    junction, turned = graph.tail[after], angle_between(graph, before, after)
    for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        if (
            other != after
            and other != reverse(before)
            and graph.speed[other] > 0
            and not is_driveway(graph, other)
        ):
            leaving |= (
                SOME_LEAVE_RIGHT
                if angle_between(graph, before, other) > turned
                else SOME_LEAVE_LEFT
            )
    facts = signs.lane_facts[label_number(signs, lanes)]
    if not facts & leaving or graph.flags[road_of(after)] & ROUNDABOUT or abs(turned) > 45:
        return NONE, STRAIGHT
    is_fast, metres = (
        graph.kind[road_of(before)] <= Kind.TRUNK.value,
        _marked_metres(graph, signs, segments, piece, facts),
    )
    if facts & MOST_LEAVE and metres >= _POCKET_M:
        if is_fast and facts & leaving != SOME_LEAVE_LEFT | SOME_LEAVE_RIGHT:
            return FORK, SLIGHT_LEFT if facts & leaving == SOME_LEAVE_RIGHT else SLIGHT_RIGHT
        return CONTINUE, STRAIGHT
    return CONTINUE if is_fast and _FAST_POCKET_M <= metres < 1e9 else PASSING, STRAIGHT


@inlined
def _marked_metres(
    graph: Graph, signs: Signs, segments: Int32Array, piece: int, facts: int
) -> float:
    """How far the route has run between such lanes. It is huge if that is from its start."""
    metres = 0.0
    for earlier in range(piece - 1, -1, -1):
        if signs.lane_facts[label_number(signs, segments[earlier])] == facts:
            metres += graph.length[road_of(segments[earlier])]
        elif metres > 0:
            return metres
    return metres if metres >= _POCKET_M else 1e9


@inlined
def _is_near_its_ways_end(graph: Graph, signs: Signs, segment: int) -> bool:
    road, step, metres = road_of(segment), -1 if segment & 1 else 1, 0.0
    while (
        0 <= road + step < len(graph.length) and signs.road_way[road + step] == signs.road_way[road]
    ):
        road += step
        metres += graph.length[road]
        if metres > _STOP_LINE_M:
            return False
    return True
