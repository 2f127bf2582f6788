"""The manoeuvres along a route, as the driver sees them.

`junction_rules` judges each node of the map on its own. A driver sees one junction where the map
has several close nodes, so this joins those, and counts the exits of roundabouts.
"""

from navd.core.guidance.junction_rules import (
    SHARP,
    Signs,
    angle_between,
    classify,
    is_driveway,
    is_one_way,
    is_same_road,
    modifier_of,
)
from navd.core.guidance.lane_rules import going_straight, lanes_before
from navd.core.guidance.maneuver_kinds import (
    ARRIVE,
    CONTINUE,
    DEPART,
    ENTER_ROUNDABOUT,
    FORK,
    MERGE,
    NONE,
    STRAIGHT,
    TURN,
    UTURN,
)
from navd.core.roads.graph import Graph, kerb_side_of
from navd.core.roads.model import (
    LABEL_NAME,
    LINK,
    MINI_ROUNDABOUT,
    MOTORWAY,
    ROUNDABOUT,
    Kind,
    reverse,
    road_of,
)
from navd.core.roads.turns import place_on_ring
from navd.support.jit import Int32Array, Int64Array, inlined

# Columns of a table of manoeuvres: the piece entered, the piece that the step is named after, and
# the segment whose lanes lead to it, or -1. The last two hold what `classify` says, by piece.
PIECE, NAMED_PIECE, TYPE, MODIFIER, EXIT, LANES, _OWN_TYPE, _OWN_MODIFIER = range(8)
COLUMNS = 8

# Arms this close are one crossing; or the second figure, if a right angle leads to each.
_STAGGER_M, _SQUARE_STAGGER_M = 10.0, 6.0
_ONE_JUNCTION_M = 25.0
_MEDIAN_M = 45.0
_SLIP_ROAD_M = 120.0
_CARRIAGEWAY_M = 600.0
_AHEAD, _TURNED_BACK = 35.0, 150.0  # degrees


@inlined
def find_maneuvers(
    graph: Graph, signs: Signs, segments: Int32Array, turns_round: bool, table: Int64Array
) -> int:
    """From the departure to the arrival, whose piece is the one beyond the last.

    `table` needs two more rows than there are segments. Returns how many it used.
    """
    for piece in range(1, len(segments)):
        verdict = classify(graph, signs, segments[piece - 1], segments[piece])
        table[piece, _OWN_TYPE], table[piece, _OWN_MODIFIER] = verdict
    _note(table[0], 0, 0, DEPART, -1, 0, -1)
    _note(table[1], 0, 0, CONTINUE, UTURN, 0, -1)
    count, piece = 1 + turns_round, 1
    while piece < len(segments):
        named, kind, modifier, exit_number = _maneuver_at(graph, signs, segments, piece, table)
        lanes = lanes_before(graph, signs, segments, table[count - 1, NAMED_PIECE], piece)
        if kind == NONE and lanes >= 0:
            kind, modifier = going_straight(graph, signs, segments, piece, lanes)
        if kind != NONE:
            _note(table[count], piece, named, kind, modifier, exit_number, lanes)
            count += 1
        piece = named + 1
    _note(table[count], len(segments), len(segments) - 1, ARRIVE, -1, 0, -1)
    return count + 1


@inlined
def _note(
    row: Int64Array, piece: int, named: int, kind: int, modifier: int, exit_number: int, lanes: int
) -> None:
    row[PIECE], row[NAMED_PIECE], row[TYPE] = piece, named, kind
    row[MODIFIER], row[EXIT], row[LANES] = modifier, exit_number, lanes


@inlined
def _maneuver_at(
    graph: Graph, signs: Signs, segments: Int32Array, piece: int, table: Int64Array
) -> tuple[int, int, int, int]:
    """The piece on which it ends, its type, its modifier and its exit's number."""
    before, after = segments[piece - 1], segments[piece]
    named, exit_number = piece, -1
    if not graph.flags[road_of(before)] & ROUNDABOUT:
        if (
            graph.flags[road_of(after)] & ROUNDABOUT
            or place_on_ring(graph, after, kerb_side_of(graph, after)) >= 0
        ):
            named, exit_number = _way_out(graph, signs, segments, piece)
        elif signs.marks[after] & MINI_ROUNDABOUT:
            exit_number = _exit_of_mini(graph, signs, before, after)
    if exit_number >= 0:
        angle = angle_between(graph, before, segments[named])
        return named, ENTER_ROUNDABOUT, modifier_of(angle), exit_number
    kind, modifier = table[piece, _OWN_TYPE], table[piece, _OWN_MODIFIER]
    if kind == FORK and _comes_to_the_same(graph, signs, segments, piece, table):
        kind = NONE
    if kind <= FORK and modifier != UTURN:
        named = _back_across_a_median(graph, signs, segments, piece)
        if named > piece:
            return named, CONTINUE, UTURN, 0
        if kind != NONE:
            named, kind, modifier = _as_one_junction(graph, signs, segments, piece, table)
    return named, kind, modifier, 0


@inlined
def _comes_to_the_same(
    graph: Graph, signs: Signs, segments: Int32Array, piece: int, table: Int64Array
) -> bool:
    """The road only splits into carriageways, which meet again before the route's next turn."""
    junction, after, count = graph.tail[segments[piece]], segments[piece], 0
    for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        is_branch = other != after and graph.speed[other] > 0
        if is_branch and abs(angle_between(graph, segments[piece - 1], other)) < 2 * _AHEAD:
            if not _rejoins(graph, signs, segments, piece, table, other):
                return False
            count += 1
    return count > 0


@inlined
def _rejoins(
    graph: Graph, signs: Signs, segments: Int32Array, piece: int, table: Int64Array, branch: int
) -> bool:
    """For a driver who takes the other branch, and then hears nothing."""
    metres = 0.0
    while branch >= 0 and metres < _CARRIAGEWAY_M:
        junction, own_m = graph.tail[reverse(branch)], 0.0
        metres += graph.length[road_of(branch)]
        for later in range(piece + 1, len(segments)):
            own_m += graph.length[road_of(segments[later - 1])]
            if graph.tail[segments[later]] == junction:
                is_onward = abs(angle_between(graph, branch, segments[later])) < 2 * _AHEAD
                return is_onward and abs(own_m - metres) < _ONE_JUNCTION_M + 0.1 * own_m
            if own_m > _CARRIAGEWAY_M or table[later, _OWN_TYPE] not in (NONE, MERGE):
                break
        came_by, branch = branch, -1
        for onto in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            if onto != reverse(came_by) and graph.speed[onto] > 0:
                is_ahead = abs(angle_between(graph, came_by, onto)) < _AHEAD
                is_plain = is_ahead and is_same_road(signs, came_by, onto)
                branch = onto if is_plain and branch == -1 else -2 if is_plain else branch
    return False


@inlined
def _back_across_a_median(graph: Graph, signs: Signs, segments: Int32Array, piece: int) -> int:
    """The piece on the other carriageway; or else the one that was given."""
    before, metres, is_nameless = segments[piece - 1], 0.0, True
    leaves_its_road = abs(angle_between(graph, before, segments[piece])) > _AHEAD or (
        graph.flags[road_of(segments[piece])] & ~graph.flags[road_of(before)] & LINK != 0
    )
    for later in range(
        piece + 1, len(segments) if leaves_its_road and is_one_way(graph, before) else 0
    ):
        gap, onto = road_of(segments[later - 1]), segments[later]
        metres += graph.length[gap]
        is_link = graph.flags[gap] & LINK != 0
        is_nameless &= is_link or signs.labels[signs.road_label[gap], LABEL_NAME] == 0
        if (
            metres > (_SLIP_ROAD_M if is_link else _MEDIAN_M)
            or graph.flags[road_of(onto)] & ROUNDABOUT
        ):
            break
        is_twin = is_same_road(signs, before, onto) or (
            is_nameless
            and graph.kind[road_of(before)] == graph.kind[road_of(onto)]
            and not graph.flags[road_of(onto)] & LINK
        )
        if (
            is_twin
            and is_one_way(graph, onto)
            and abs(angle_between(graph, before, onto)) > _TURNED_BACK
        ):
            return later
    return piece


@inlined
def _as_one_junction(
    graph: Graph, signs: Signs, segments: Int32Array, piece: int, table: Int64Array
) -> tuple[int, int, int]:
    """A manoeuvre, with those that follow it within a few metres or at a slip road's end."""
    before, metres = segments[piece - 1], 0.0
    named, kind, modifier = piece, table[piece, _OWN_TYPE], table[piece, _OWN_MODIFIER]
    side = modifier - STRAIGHT
    for later in range(piece + 1, len(segments)):
        gap, onto = road_of(segments[later - 1]), segments[later]
        metres += graph.length[gap]
        is_slip = graph.flags[gap] & LINK != 0 and graph.kind[gap] > Kind.MOTORWAY.value
        is_ring = place_on_ring(graph, onto, 1.0) >= 0 or signs.marks[onto] & MINI_ROUNDABOUT != 0
        next_kind, next_side = table[later, _OWN_TYPE], table[later, _OWN_MODIFIER] - STRAIGHT
        is_distinct = is_ring or next_kind > MERGE or next_side == UTURN - STRAIGHT
        if (
            metres > (_SLIP_ROAD_M if is_slip else _ONE_JUNCTION_M)
            or is_distinct
            or graph.flags[road_of(onto)] & MOTORWAY
        ):
            break
        angle = angle_between(graph, before, onto)
        whole, is_same = modifier_of(angle), is_same_road(signs, before, onto)
        is_silent = next_kind in (NONE, MERGE)
        is_square = min(abs(side), abs(next_side)) > 1
        is_one_crossing = metres <= (_SQUARE_STAGGER_M if is_square else _STAGGER_M)
        if not is_silent and is_one_crossing and side * next_side < 0 and abs(angle) < _AHEAD:
            return later, NONE if is_same else TURN, STRAIGHT
        turns_further = side * (whole - STRAIGHT) > 0 and abs(angle) > _AHEAD
        if not is_silent and not (
            side * next_side > 0 and turns_further and abs(angle) < SHARP and next_kind != FORK
        ):
            break
        if turns_further and not graph.flags[road_of(onto)] & LINK:
            kind = CONTINUE if is_same else TURN if kind in (FORK, CONTINUE) else kind
            named, modifier = later, whole if abs(whole - STRAIGHT) > abs(side) else modifier
        elif not is_silent:
            break
    return named, kind, modifier


@inlined
def _way_out(graph: Graph, signs: Signs, segments: Int32Array, piece: int) -> tuple[int, int]:
    """The first piece after a roundabout, and its exit's number; 0 if the route ends on it."""
    exits, entered_at = (
        1,
        place_on_ring(graph, reverse(segments[piece - 1]), kerb_side_of(graph, segments[piece])),
    )
    for later in range(piece, len(segments)):
        onto, junction = segments[later], graph.tail[segments[later]]
        leaves = not graph.flags[road_of(onto)] & ROUNDABOUT
        left_at = place_on_ring(graph, onto, kerb_side_of(graph, onto)) if leaves else 360.0
        for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            is_road_out = graph.speed[other] > 0 and not graph.flags[road_of(other)] & ROUNDABOUT
            # A car park's own way in looks like any other exit.
            if is_road_out and (is_one_way(graph, other) or not is_driveway(graph, other)):
                at = place_on_ring(graph, other, kerb_side_of(graph, other))
                exits += (
                    later > piece
                    or (at > entered_at and graph.kind[road_of(other)] < Kind.SERVICE.value)
                ) and at < left_at
        if leaves:
            return later, exits
    return len(segments) - 1, 0


@inlined
def _exit_of_mini(graph: Graph, signs: Signs, before: int, after: int) -> int:
    """-1 for one with no side road, where there is nothing to say."""
    junction, exits, arms = graph.tail[after], 1, 0
    left_at = (
        (graph.bearing[reverse(before)] - graph.bearing[after])
        * kerb_side_of(graph, before)
        % 360.0
    )
    for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        if other == after or other == reverse(before) or not is_driveway(graph, other):
            at = (
                (graph.bearing[reverse(before)] - graph.bearing[other])
                * kerb_side_of(graph, before)
                % 360.0
            )
            is_earlier = at > 0 and (at < left_at or after == reverse(before))
            arms, exits = arms + 1, exits + (is_earlier and graph.speed[other] > 0)
    return exits if arms > 2 or after == reverse(before) else -1
