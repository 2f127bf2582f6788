"""Where along a route a driver has a real choice, and what kind it is."""

from typing import NamedTuple

from navd.core.roads.geo import jit_turn_angle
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
)
from navd.support.jit import Array, inlined

TYPES = (
    *("", "turn", "continue", "end of road", "fork", "merge", "on ramp", "off ramp"),
    *("roundabout", "exit roundabout", "notification", "depart", "arrive"),
)
(
    NONE, TURN, CONTINUE, END_OF_ROAD, FORK, MERGE, ON_RAMP, OFF_RAMP,
    ENTER_ROUNDABOUT, EXIT_ROUNDABOUT, NOTIFICATION, DEPART, ARRIVE,
) = range(len(TYPES))  # fmt: skip
MODIFIERS = (
    *("uturn", "sharp left", "left", "slight left"),
    *("straight", "slight right", "right", "sharp right"),
)
UTURN, SLIGHT_LEFT, STRAIGHT, SLIGHT_RIGHT = 0, 3, 4, 5

# Columns of a table of manoeuvres: the piece entered, and the piece that the step is named after.
PIECE, NAMED_PIECE, TYPE, MODIFIER, EXIT = range(5)
COLUMNS = 5

# Degrees from straight on.
_STRAIGHT = 20.0
_AHEAD = 40.0
_BEND = 60.0
_SHARP = 135.0
_CLEARLY_WIDER = 30.0
_ONE_JUNCTION_M = 25.0  # two turns this close are one manoeuvre to a driver


class Names(NamedTuple):
    road_way: Array
    road_label: Array
    labels: Array


class _Options(NamedTuple):
    """The other roads out of a junction that a driver could take for the route."""

    straightest: int  # a segment, or -1
    angle: float
    has_peer: bool  # one is no smaller a road than the route's
    has_same_road: bool
    streets: int  # other roads of any direction that are not mere driveways


@inlined
def find_maneuvers(
    graph: Graph, names: Names, segments: Array, turns_round: bool, table: Array
) -> int:
    """From the departure to the arrival, whose piece is the one beyond the last.

    `table` needs two more rows than there are segments. Returns how many it used.
    """
    _note(table[0], 0, 0, DEPART, -1, 0)
    _note(table[1], 0, 0, CONTINUE, UTURN, 0)
    count = 1 + turns_round
    count += _find_turns(graph, names, segments, table[count:])
    _note(table[count], len(segments), len(segments) - 1, ARRIVE, -1, 0)
    return count + 1


@inlined
def _note(row: Array, piece: int, named: int, kind: int, modifier: int, exit_number: int) -> None:
    row[PIECE], row[NAMED_PIECE], row[TYPE] = piece, named, kind
    row[MODIFIER], row[EXIT] = modifier, exit_number


@inlined
def _find_turns(graph: Graph, names: Names, segments: Array, table: Array) -> int:
    count, piece, since_last = 0, 1, 0.0
    while piece < len(segments):
        before, after = segments[piece - 1] + 0, segments[piece] + 0
        since_last += graph.length[before >> 1]
        named, exit_number = piece, 0
        if graph.flags[after >> 1] & ~graph.flags[before >> 1] & ROUNDABOUT:
            named, exit_number = _way_out(graph, segments, piece)
            kind, modifier = ENTER_ROUNDABOUT, _modifier(_angle(graph, before, segments[named] + 0))
        else:
            kind, modifier = _classify(graph, names, before, after)
        is_close = count > 0 and since_last < _ONE_JUNCTION_M
        if (
            is_close
            and TURN <= kind <= END_OF_ROAD
            and TURN <= table[count - 1, TYPE] <= END_OF_ROAD
        ):
            came_by = segments[table[count - 1, PIECE] - 1] + 0
            is_dual = graph.speed[came_by ^ 1] == 0 and _is_same_road(names, came_by, after)
            if is_dual and abs(_angle(graph, came_by, after)) > _SHARP and modifier != UTURN:
                table[count - 1, NAMED_PIECE], kind = piece, NONE
                table[count - 1, TYPE], table[count - 1, MODIFIER] = CONTINUE, UTURN
        if kind != NONE:
            _note(table[count], piece, named, kind, modifier, exit_number)
            count, since_last = count + 1, 0.0
        piece = named + 1
    return count


@inlined
def _angle(graph: Graph, before: int, after: int) -> float:
    return jit_turn_angle(arrival_bearing(graph, before), graph.bearing[after] + 0.0)


@inlined
def _modifier(angle: float) -> int:
    sharpness = (abs(angle) > _STRAIGHT) + (abs(angle) > _BEND - 10) + (abs(angle) > _SHARP)
    return STRAIGHT + (sharpness if angle > 0 else -sharpness)


@inlined
def _is_driveway(graph: Graph, segment: int) -> bool:
    flags = graph.flags[segment >> 1] >> (segment & 1)
    is_small = graph.kind[segment >> 1] >= Kind.SERVICE.value
    return is_small and flags & (PRIVATE_FORWARD | DESTINATION_FORWARD) != 0


@inlined
def _rank(graph: Graph, segment: int) -> int:
    """Lower for a bigger road. Small streets look alike."""
    kind = graph.kind[segment >> 1] + 0
    kind = Kind.UNCLASSIFIED.value if kind == Kind.RESIDENTIAL.value else kind
    return 2 * kind + (graph.flags[segment >> 1] & LINK != 0) + _is_driveway(graph, segment)


@inlined
def _is_same_road(names: Names, one: int, other: int) -> bool:
    a, b = names.labels[names.road_label[one >> 1]], names.labels[names.road_label[other >> 1]]
    return (
        names.road_way[one >> 1] == names.road_way[other >> 1]
        or (a[LABEL_NAME] != 0 and a[LABEL_NAME] == b[LABEL_NAME])
        or (a[LABEL_REF] != 0 and a[LABEL_REF] == b[LABEL_REF])
    )


@inlined
def _way_out(graph: Graph, segments: Array, piece: int) -> tuple[int, int]:
    """The first piece after a roundabout, and its exit's number; 0 if the route ends on it."""
    exits = 1
    while piece + 1 < len(segments):
        piece += 1
        if not graph.flags[segments[piece] >> 1] & ROUNDABOUT:
            return piece, exits
        junction = graph.tail[segments[piece]]
        for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
            is_road_out = graph.speed[other] > 0 and not graph.flags[other >> 1] & ROUNDABOUT
            exits += is_road_out and not _is_driveway(graph, other + 0)
    return piece, 0


@inlined
def _options(graph: Graph, names: Names, before: int, after: int) -> _Options:
    junction = graph.tail[after]
    straightest, least, has_peer, has_same_road, streets = -1, 360.0, False, False, 0
    smallest_seen = max(_rank(graph, before), _rank(graph, after), 2 * Kind.LIVING_STREET.value + 1)
    for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        if other == after or other == before ^ 1 or _rank(graph, other + 0) > smallest_seen:
            continue
        if graph.tail[other ^ 1] == graph.tail[after ^ 1] and (
            graph.length[other >> 1] == graph.length[after >> 1]
            and graph.bearing[other] == graph.bearing[after]
        ):
            continue  # the same road, drawn twice
        streets += 1
        angle = _angle(graph, before, other + 0)
        if graph.speed[other] > 0 and abs(angle) < _SHARP + _STRAIGHT:
            if abs(angle) < abs(least):
                straightest, least = other + 0, angle
            has_peer |= _rank(graph, other + 0) <= _rank(graph, after)
            has_same_road |= _is_same_road(names, before, other + 0)
    return _Options(straightest, least, has_peer, has_same_road, streets)


@inlined
def _classify(graph: Graph, names: Names, before: int, after: int) -> tuple[int, int]:
    was, now = graph.flags[before >> 1], graph.flags[after >> 1]
    angle = _angle(graph, before, after)
    if (was ^ now) & FERRY:
        return NOTIFICATION, _modifier(angle)
    if after == before ^ 1:
        return CONTINUE, UTURN
    if was & ROUNDABOUT:
        return NONE if now & ROUNDABOUT else EXIT_ROUNDABOUT, _modifier(angle)
    options = _options(graph, names, before, after)
    if options.streets == 0 or now & FERRY:
        return NONE, STRAIGHT
    same_road = _is_same_road(names, before, after)
    is_fast = graph.kind[after >> 1] <= Kind.TRUNK.value
    if options.straightest < 0:
        if was & LINK and not now & LINK and is_fast and abs(angle) < _BEND:
            return MERGE, _merge_side(graph, before, after)
        is_corner = abs(angle) > _SHARP or (abs(angle) > _BEND and not same_road and not was & LINK)
        return END_OF_ROAD if is_corner else NONE, _modifier(angle)

    side = SLIGHT_RIGHT if angle > options.angle else SLIGHT_LEFT
    is_split = max(abs(angle), abs(options.angle)) < _BEND
    is_split &= abs(options.angle) < abs(angle) + _CLEARLY_WIDER or was & MOTORWAY != 0
    if now & LINK and not was & LINK and is_fast:
        kind = OFF_RAMP if graph.kind[before >> 1] <= graph.kind[after >> 1] else ON_RAMP
        return kind, side if is_split else _modifier(angle)
    veers_off = abs(angle) > max(_AHEAD, abs(options.angle) + _CLEARLY_WIDER)
    if veers_off and (options.has_same_road or options.has_peer or not same_road):
        is_split = False  # a driver who hears nothing goes straight on, however small that road
    if is_split and abs(angle - options.angle) < _BEND:
        is_bigger = _rank(graph, after) < _rank(graph, options.straightest)
        keeps_road = same_road and not options.has_same_road
        keeps_rank = _rank(graph, after) <= min(
            _rank(graph, before), _rank(graph, options.straightest)
        )
        is_straighter = abs(angle) + _STRAIGHT / 2 < abs(options.angle)
        if (is_bigger and (same_road or keeps_rank)) or (
            keeps_road and keeps_rank and is_straighter
        ):
            return NONE, STRAIGHT
        return FORK, side
    is_even = abs(angle) > _STRAIGHT and abs(options.angle) < abs(angle) + _STRAIGHT
    if is_split and is_even and options.has_peer and (options.has_same_road or not same_road):
        return FORK, side  # a wide Y
    if abs(angle) < _AHEAD and abs(angle) < abs(options.angle):
        leaves_main_road = options.has_same_road and not same_road
        leaves_main_road &= _rank(graph, after) > _rank(graph, before)
        return TURN if leaves_main_road else NONE, _modifier(angle)
    if same_road and not options.has_same_road:
        is_bend = abs(angle) < _BEND and abs(angle) < abs(options.angle)
        is_plain = abs(options.angle) > (_AHEAD if abs(angle) < _BEND else abs(angle) + _STRAIGHT)
        if is_bend or (is_plain and not options.has_peer):
            return NONE, STRAIGHT
    if same_road:
        return CONTINUE, _modifier(angle)
    is_tee = min(abs(angle), abs(options.angle)) > _BEND and angle * options.angle < 0
    return END_OF_ROAD if is_tee else TURN, _modifier(angle)


@inlined
def _merge_side(graph: Graph, before: int, after: int) -> int:
    """Towards the carriageway that the ramp joins."""
    junction = graph.tail[after]
    for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        if other != after and other != before ^ 1:
            is_on_right = (
                jit_turn_angle(graph.bearing[before ^ 1] + 0.0, graph.bearing[other] + 0.0) < 0
            )
            return SLIGHT_RIGHT if is_on_right else SLIGHT_LEFT
    return STRAIGHT
