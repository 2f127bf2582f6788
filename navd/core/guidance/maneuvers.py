"""The manoeuvres along a route. `junction_rules` judges each junction, and this joins them up."""

from navd.core.guidance.junction_rules import (
    SHARP,
    Names,
    angle_between,
    classify,
    is_driveway,
    is_same_road,
    modifier_of,
)
from navd.core.guidance.maneuver_kinds import (
    ARRIVE,
    CONTINUE,
    DEPART,
    END_OF_ROAD,
    ENTER_ROUNDABOUT,
    NONE,
    TURN,
    UTURN,
)
from navd.core.roads.graph import Graph
from navd.core.roads.model import ROUNDABOUT
from navd.support.jit import Array, inlined

# Columns of a table of manoeuvres: the piece entered, and the piece that the step is named after.
PIECE, NAMED_PIECE, TYPE, MODIFIER, EXIT = range(5)
COLUMNS = 5

_ONE_JUNCTION_M = 25.0  # two turns this close are one manoeuvre to a driver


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
        before, after = segments[piece - 1], segments[piece]
        since_last += graph.length[before >> 1]
        named, exit_number = piece, 0
        if graph.flags[after >> 1] & ~graph.flags[before >> 1] & ROUNDABOUT:
            named, exit_number = _way_out(graph, segments, piece)
            kind, modifier = (
                ENTER_ROUNDABOUT,
                modifier_of(angle_between(graph, before, segments[named])),
            )
        else:
            kind, modifier = classify(graph, names, before, after)
        is_close = count > 0 and since_last < _ONE_JUNCTION_M
        if (
            is_close
            and TURN <= kind <= END_OF_ROAD
            and TURN <= table[count - 1, TYPE] <= END_OF_ROAD
        ):
            came_by = segments[table[count - 1, PIECE] - 1]
            is_dual = graph.speed[came_by ^ 1] == 0 and is_same_road(names, came_by, after)
            if is_dual and abs(angle_between(graph, came_by, after)) > SHARP and modifier != UTURN:
                table[count - 1, NAMED_PIECE], kind = piece, NONE
                table[count - 1, TYPE], table[count - 1, MODIFIER] = CONTINUE, UTURN
        if kind != NONE:
            _note(table[count], piece, named, kind, modifier, exit_number)
            count, since_last = count + 1, 0.0
        piece = named + 1
    return count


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
            exits += is_road_out and not is_driveway(graph, other)
    return piece, 0
