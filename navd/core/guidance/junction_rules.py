"""What a driver is told at one junction.

`classify` asks each rule in turn whether it applies, and the first that does gives the manoeuvre.
A rule sees only a `Junction`, which `junction_at` works out from the map.
"""

from typing import NamedTuple

from navd.core.guidance.maneuver_kinds import (
    CONTINUE,
    END_OF_ROAD,
    EXIT_ROUNDABOUT,
    FORK,
    MERGE,
    NONE,
    NOTIFICATION,
    OFF_RAMP,
    ON_RAMP,
    SLIGHT_LEFT,
    SLIGHT_RIGHT,
    STRAIGHT,
    TURN,
    UTURN,
)
from navd.core.roads.geo import turn_angle
from navd.core.roads.graph import Graph, arrival_bearing
from navd.core.roads.model import (
    DESTINATION_FORWARD,
    FERRY,
    LABEL_NAME,
    LABEL_REF,
    LINK,
    MOTORWAY,
    PRIVATE_FORWARD,
    ROUNDABOUT,
    Kind,
    reverse,
    road_of,
)
from navd.support.jit import Int32Array, UInt8Array, inlined

# Degrees from straight on.
_STRAIGHT = 20.0
_AHEAD = 40.0
_BEND = 60.0
SHARP = 135.0
_CLEARLY_WIDER = 30.0


class Signs(NamedTuple):
    """What a driver sees of the roads, besides their shape."""

    road_way: Int32Array
    road_label: Int32Array
    labels: Int32Array
    lane_facts: UInt8Array  # by `label_number`
    marks: UInt8Array
    exits: Int32Array


class Junction(NamedTuple):
    """The *rival* is the straightest other road that a driver could take for the route."""

    was: int  # the flags of the road before
    now: int  # and of the road after
    rank_before: int
    rank: int
    angle: float
    same_road: bool
    is_fast: bool  # the road after is a motorway or a trunk road
    streets: int  # other roads of any direction that are not mere driveways
    has_rival: bool
    rival_rank: int
    rival_angle: float
    has_peer: bool  # another road out is no smaller than the route's
    road_goes_elsewhere: bool  # another road out is the one that the car came by
    rival_is_same_road: bool
    is_between: bool  # two other roads lead ahead, one on each side
    joins_a_road: bool  # the road after runs on through the junction from the other side
    meets_land: bool  # some other road is no ferry
    is_nose: bool  # it leads from one carriageway into the other


@inlined
def classify(graph: Graph, signs: Signs, before: int, after: int) -> tuple[int, int]:
    """The manoeuvre's type and modifier."""
    at = junction_at(graph, signs, before, after)
    direction = modifier_of(at.angle)
    if _boards_or_lands(at):
        return NOTIFICATION, direction
    if after == reverse(before) or at.is_nose:
        return CONTINUE, UTURN
    if at.was & ROUNDABOUT:
        return NONE if at.now & ROUNDABOUT else EXIT_ROUNDABOUT, direction
    if _has_no_other_road(at):
        return NONE, STRAIGHT
    if _merges(at):
        return MERGE, _merge_side(graph, before, after)
    if _runs_into_another_fast_road(at):
        return NONE if at.same_road else MERGE, _merge_side(graph, before, after)
    if not at.has_rival:
        return END_OF_ROAD if _is_corner(at) else NONE, direction
    if _takes_a_ramp(at):
        is_exit = graph.kind[road_of(before)] <= graph.kind[road_of(after)]
        return OFF_RAMP if is_exit else ON_RAMP, _side(at) if _splits(at) else direction
    if _is_narrow_fork(at) and at.is_between and not _is_main_branch(at):
        return FORK, STRAIGHT
    if _leaves_straight_road(at):
        return FORK if at.was & MOTORWAY or abs(at.angle) < _STRAIGHT else TURN, _side(at)
    if _is_narrow_fork(at):
        return NONE if _is_main_branch(at) else FORK, _side(at)
    if _is_wide_fork(at):
        return FORK, _side(at)
    if _goes_ahead(at):
        return TURN if _leaves_main_road(at) else NONE, direction
    if _follows_a_bend(at):
        return NONE, STRAIGHT
    if at.same_road:
        return CONTINUE, direction
    return END_OF_ROAD if _is_tee(at) else TURN, direction


@inlined
def _boards_or_lands(at: Junction) -> bool:
    changes_ship = at.was & at.now & FERRY != 0 and not at.same_road and at.meets_land
    return (at.was ^ at.now) & FERRY != 0 or changes_ship


@inlined
def _has_no_other_road(at: Junction) -> bool:
    return at.streets == 0 or at.now & FERRY != 0


@inlined
def _merges(at: Junction) -> bool:
    leaves_ramp = at.was & LINK != 0 and not at.now & LINK
    return leaves_ramp and at.is_fast and not at.has_rival and abs(at.angle) < _BEND


@inlined
def _runs_into_another_fast_road(at: Junction) -> bool:
    """However the map draws it, a motorway has no corner."""
    return at.was & at.now & MOTORWAY != 0 and not at.has_rival and _is_corner(at)


@inlined
def _is_corner(at: Junction) -> bool:
    is_new_road = not at.same_road and not at.was & LINK
    return (
        abs(at.angle) > SHARP
        or (abs(at.angle) > _BEND and is_new_road)
        or (abs(at.angle) > _AHEAD + 5 and at.joins_a_road)
    )


@inlined
def _takes_a_ramp(at: Junction) -> bool:
    return at.now & LINK != 0 and not at.was & LINK and at.is_fast


@inlined
def _splits(at: Junction) -> bool:
    """The route and its rival both lead ahead."""
    is_close = abs(at.rival_angle) < abs(at.angle) + _CLEARLY_WIDER or at.was & MOTORWAY != 0
    return max(abs(at.angle), abs(at.rival_angle)) < _BEND and is_close


@inlined
def _veers_off(at: Junction) -> bool:
    """A driver who hears nothing goes straight on, however small that road."""
    is_wider = abs(at.angle) > max(_AHEAD, abs(at.rival_angle) + _CLEARLY_WIDER)
    return is_wider and (at.road_goes_elsewhere or at.has_peer or not at.same_road)


@inlined
def _is_narrow_fork(at: Junction) -> bool:
    return _splits(at) and not _veers_off(at) and abs(at.angle - at.rival_angle) < _BEND


@inlined
def _leaves_straight_road(at: Junction) -> bool:
    """The road that the car came by goes on, and more nearly straight, whatever its class."""
    is_straighter = abs(at.rival_angle) + _STRAIGHT / 2 < abs(at.angle) < _BEND - 10
    return (
        at.rival_is_same_road
        and not at.same_road
        and is_straighter
        and abs(at.rival_angle) < _STRAIGHT
    )


@inlined
def _is_main_branch(at: Junction) -> bool:
    keeps_rank = at.rank <= min(at.rank_before, at.rival_rank)
    if at.rank < at.rival_rank and (at.same_road or keeps_rank):
        return True
    is_straighter = abs(at.angle) + _STRAIGHT / 2 < abs(at.rival_angle)
    return _keeps_the_road(at) and keeps_rank and is_straighter


@inlined
def _is_wide_fork(at: Junction) -> bool:
    is_even = abs(at.angle) > _STRAIGHT and abs(at.rival_angle) < abs(at.angle) + _STRAIGHT
    is_open_choice = at.has_peer and not (_keeps_the_road(at) and abs(at.angle) < _AHEAD - 10)
    return _splits(at) and not _veers_off(at) and is_even and is_open_choice


@inlined
def _goes_ahead(at: Junction) -> bool:
    return abs(at.angle) < min(_AHEAD, abs(at.rival_angle))


@inlined
def _leaves_main_road(at: Junction) -> bool:
    bears_off = at.has_peer and abs(at.angle) > _STRAIGHT and abs(at.rival_angle) < _BEND
    return at.road_goes_elsewhere and not at.same_road and (at.rank > at.rank_before or bears_off)


@inlined
def _follows_a_bend(at: Junction) -> bool:
    angle, rival = abs(at.angle), abs(at.rival_angle)
    is_only_way_on = angle < _BEND - 10 < rival - angle and at.rank <= at.rank_before
    if is_only_way_on and not at.road_goes_elsewhere:
        return True
    is_plain = rival > (_AHEAD if angle < _BEND else angle + _STRAIGHT)
    return _keeps_the_road(at) and (angle < min(_BEND, rival) or (is_plain and not at.has_peer))


@inlined
def _is_tee(at: Junction) -> bool:
    return min(abs(at.angle), abs(at.rival_angle)) > _BEND and at.angle * at.rival_angle < 0


@inlined
def _keeps_the_road(at: Junction) -> bool:
    return at.same_road and not at.road_goes_elsewhere


@inlined
def _side(at: Junction) -> int:
    return SLIGHT_RIGHT if at.angle > at.rival_angle else SLIGHT_LEFT


@inlined
def junction_at(graph: Graph, signs: Signs, before: int, after: int) -> Junction:
    junction, rank_before, rank = graph.tail[after], _rank(graph, before), _rank(graph, after)
    if graph.flags[road_of(after)] & ~graph.flags[road_of(before)] & LINK:
        rank = max(rank, rank_before + 1)  # a ramp is never the main road
    turned, same_road = angle_between(graph, before, after), is_same_road(signs, before, after)
    rival_rank, rival_angle, has_peer, road_goes_elsewhere, streets = -1, 360.0, False, False, 0
    rival_is_same_road = joins_a_road = meets_land = is_ahead_left = is_ahead_right = False
    smallest_seen = max(rank_before, rank, 2 * Kind.LIVING_STREET.value + 1)
    is_divided = is_one_way(graph, before)
    for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        if other == after or other == reverse(before):
            continue
        other_rank, is_same = _rank(graph, other), is_same_road(signs, before, other)
        meets_land |= not graph.flags[road_of(other)] & FERRY
        if other_rank > smallest_seen or _is_drawn_twice(graph, after, other):
            continue
        streets += 1
        if graph.flags[road_of(other)] & ~graph.flags[road_of(before)] & LINK:
            other_rank = max(other_rank, rank_before + 1)
        angle = angle_between(graph, before, other)
        joins_a_road |= (
            graph.speed[reverse(other)] > 0
            and abs(angle_between(graph, reverse(other), after)) < _AHEAD
        )
        # Where a road's two carriageways join, the other one is no way on.
        is_way_back = (
            is_divided
            and is_same
            and same_road
            and is_one_way(graph, other)
            and not is_one_way(graph, after)
            and abs(angle) > max(abs(turned), _BEND)
        )
        if graph.speed[other] > 0 and abs(angle) < SHARP + _STRAIGHT and not is_way_back:
            if abs(angle) < abs(rival_angle):
                rival_rank, rival_angle, rival_is_same_road = other_rank, angle, is_same
            has_peer |= other_rank <= rank
            road_goes_elsewhere |= is_same
            is_ahead_left |= turned - _AHEAD < angle < turned
            is_ahead_right |= turned < angle < turned + _AHEAD
    is_twin = same_road and is_divided and is_one_way(graph, after) and streets > 0
    return Junction(
        graph.flags[road_of(before)],
        graph.flags[road_of(after)],
        rank_before,
        rank,
        turned,
        same_road,
        graph.kind[road_of(after)] <= Kind.TRUNK.value,
        streets,
        rival_rank >= 0,
        rival_rank,
        rival_angle,
        has_peer,
        road_goes_elsewhere,
        rival_is_same_road,
        is_ahead_left and is_ahead_right,
        joins_a_road,
        meets_land,
        is_twin and abs(turned) > SHARP - 10,
    )


@inlined
def is_one_way(graph: Graph, segment: int) -> bool:
    return graph.speed[segment] == 0 or graph.speed[reverse(segment)] == 0


@inlined
def label_number(signs: Signs, segment: int) -> int:
    """As `RoadMap.label_numbered` takes it."""
    return 2 * signs.road_label[road_of(segment)] + (segment & 1)


@inlined
def _is_drawn_twice(graph: Graph, one: int, other: int) -> bool:
    return (
        graph.tail[reverse(other)] == graph.tail[reverse(one)]
        and graph.length[road_of(other)] == graph.length[road_of(one)]
        and graph.bearing[other] == graph.bearing[one]
    )


@inlined
def angle_between(graph: Graph, before: int, after: int) -> float:
    return turn_angle(arrival_bearing(graph, before), graph.bearing[after])


@inlined
def modifier_of(angle: float) -> int:
    sharpness = (abs(angle) > _STRAIGHT) + (abs(angle) > _BEND - 10) + (abs(angle) > SHARP)
    return STRAIGHT + (sharpness if angle > 0 else -sharpness)


@inlined
def is_driveway(graph: Graph, segment: int) -> bool:
    flags = graph.flags[road_of(segment)] >> (segment & 1)
    is_small = graph.kind[road_of(segment)] >= Kind.SERVICE.value
    return is_small and flags & (PRIVATE_FORWARD | DESTINATION_FORWARD) != 0


@inlined
def _rank(graph: Graph, segment: int) -> int:
    """Lower for a bigger road. Small streets look alike."""
    kind = graph.kind[road_of(segment)]
    kind = Kind.UNCLASSIFIED.value if kind == Kind.RESIDENTIAL.value else kind
    return 2 * kind + (graph.flags[road_of(segment)] & LINK != 0) + is_driveway(graph, segment)


@inlined
def is_same_road(signs: Signs, one: int, other: int) -> bool:
    a, b = (
        signs.labels[signs.road_label[road_of(one)]],
        signs.labels[signs.road_label[road_of(other)]],
    )
    return (
        signs.road_way[road_of(one)] == signs.road_way[road_of(other)]
        or (a[LABEL_NAME] != 0 and a[LABEL_NAME] == b[LABEL_NAME])
        or (a[LABEL_REF] != 0 and a[LABEL_REF] == b[LABEL_REF])
    )


@inlined
def _merge_side(graph: Graph, before: int, after: int) -> int:
    """Towards the carriageway that the ramp joins."""
    junction = graph.tail[after]
    for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        if other != after and other != reverse(before):
            is_on_right = turn_angle(graph.bearing[reverse(before)], graph.bearing[other]) < 0
            return SLIGHT_RIGHT if is_on_right else SLIGHT_LEFT
    return STRAIGHT
