"""A leg as OSRM's steps. A kernel works out every figure, since this is half of a reply's time."""

import itertools
from typing import NamedTuple

import numpy as np

from navd.core.guidance import maneuvers
from navd.core.guidance.junction_rules import Signs, angle_between, is_driveway, label_number
from navd.core.guidance.lanes import Exits, lane_facts, lanes_for, narrowed
from navd.core.guidance.maneuver_kinds import (
    ARRIVE,
    DEPART,
    ENTER_ROUNDABOUT,
    MODIFIERS,
    PASSING,
    TYPES,
)
from navd.core.guidance.maneuvers import (
    EXIT,
    LANES,
    MODIFIER,
    NAMED_PIECE,
    PIECE,
    TYPE,
    find_maneuvers,
)
from navd.core.guidance.road_numbers import signed_ref
from navd.core.roads.graph import Graph
from navd.core.roads.model import FERRY, LABEL_LANES, LEFT_HAND, Kind, reverse, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.shapes import place_along, room_for_shape, trace
from navd.core.roads.turns import Turns
from navd.core.routing.legs import MOVING_SECONDS, Leg
from navd.protocol import Intersection, LineString, Maneuver, Step
from navd.support.jit import Array, BoolArray, Float64Array, Int32Array, Int64Array, inlined, kernel
from navd.support.polyline import encode_lines

_MOST_ARMS = 8
_STRAIGHT_DEGREES = 45.0
_LANE_CHANGE_M = 200.0  # a manoeuvre this soon after another bears on its lanes
# Rows of `facts`. `_IN` and `_OUT` are arms, or -1.
(
    _KIND, _MODIFIER, _EXIT, _PIECE, _EXIT_TEXT, _LABEL, _LANES, _FLAGS, _IS_MAJOR,
    _EXITS_LEFT, _EXITS, _HAS_STRAIGHT,
    _FIRST_ARM, _BEYOND_ARM, _IN, _OUT, _ONWARD, _BEFORE, _AFTER,
) = range(19)  # fmt: skip
_TURNS = (*MODIFIERS, None)  # so that -1 is no modifier


class DescribedLeg(NamedTuple):
    steps: list[Step]
    points: Array
    piece_first: Array  # the row of `points` at which each piece starts; then the last row
    geometry: str | LineString


class _Ends(NamedTuple):
    start_share: float
    end_share: float
    turns_round: bool


class _Sheet(NamedTuple):
    """What the kernel fills in. `facts` and `figures` have a column for each step."""

    points: Float64Array
    piece_first: Int64Array
    maneuvers: Int64Array
    facts: Int64Array
    figures: Float64Array  # metres, seconds, weight, longitude, latitude
    bearings: Int64Array  # of each step's arms in turn, clockwise from north
    entries: BoolArray  # whether each arm may be entered
    spans: Int64Array  # each step's first and last points; then a row for the whole leg


def lines(points: Array, spans: Array, geometries: str) -> list[str] | list[LineString]:
    """Each (first, last) span of rows, in one of OSRM's geometry formats."""
    if geometries != "geojson":
        return encode_lines(points, spans, 6 if geometries == "polyline6" else 5)
    pairs = points[:, ::-1].round(6).tolist()
    return [LineString(pairs[a : b + 1] * (2 if a == b else 1)) for a, b in spans.tolist()]


def describe_leg(road_map: RoadMap, leg: Leg, geometries: str = "polyline6") -> DescribedLeg:
    graph, segments, most = road_map.graph, leg.segments, len(leg.segments) + 2
    sheet = _Sheet(
        *room_for_shape(graph, segments),
        np.empty((most, maneuvers.COLUMNS), np.int64),
        np.empty((_AFTER + 1, most), np.int64),
        np.empty((5, most)),
        np.empty(most * _MOST_ARMS, np.int64),
        np.empty(most * _MOST_ARMS, np.bool_),
        np.empty((most + 1, 2), np.int64),
    )
    ends = _Ends(leg.start_share, leg.end_share, leg.turns_round)
    count, arms, point_count = _fill(
        graph, road_map.turns, _signs_of(road_map), segments, leg.totals, ends, sheet
    )
    points = sheet.points[:point_count]
    *geometry, whole = lines(points, sheet.spans[: count + 1], geometries)

    bearings, entries = sheet.bearings[:arms].tolist(), sheet.entries[:arms].tolist()
    label, has_lanes = road_map.label_numbered, False
    steps: list[Step] = []
    columns = *sheet.facts[:, :count].tolist(), *sheet.figures[:, :count].tolist(), geometry
    for (
        kind, modifier, exit_number, piece, exit_text, step_label, lanes, flags, is_major,
        exits_left, exits, has_straight,
        first_arm, beyond_arm, entered_by, out, onward, before, after,
        metres, seconds, weight, lon, lat, line,
    ) in zip(*columns, strict=True):  # fmt: skip
        side = "left" if flags & LEFT_HAND else "right"
        at = Intersection(
            (lon, lat),
            bearings[first_arm:beyond_arm],
            entries[first_arm:beyond_arm],
            entered_by if entered_by >= 0 else None,
            out if out >= 0 else None,
        )
        if lanes >= 0:
            at.lanes = lanes_for(
                label(lanes).lanes, modifier, Exits(exits_left, exits, has_straight), side == "left"
            )
            has_lanes = True
        if kind == PASSING:
            steps[-1].intersections.append(at)
            continue
        maneuver = Maneuver(
            TYPES[kind], at.location, before, after, _TURNS[modifier], exit_number or None
        )
        name, ref, sign, _ = label(step_label)
        step = Step(
            metres,
            seconds,
            weight,
            name,
            "ferry" if flags & FERRY else "driving",
            side,
            line,
            maneuver,
            [at],
            ref,
        )
        if kind != ARRIVE:
            step.major = bool(
                is_major and (not ref or signed_ref(ref, _country(road_map, leg, piece)))
            )
            step.destinations, step.exits = sign, road_map.text(exit_text) if exit_text else ""
        if kind == ENTER_ROUNDABOUT:
            maneuver.degrees = _degrees_round(onward - before, exit_number, side)
            ring_name = road_map.label(segments.item(piece)).name
            if ring_name and ring_name not in (name, road_map.label(segments.item(piece - 1)).name):
                maneuver.type, step.rotary_name = "rotary", ring_name
        steps.append(step)
    if has_lanes:
        _look_ahead_in_lanes(steps)
    return DescribedLeg(steps, points, sheet.piece_first, whole)


def _degrees_round(turned: int, exit_number: int, driving_side: str) -> int | None:
    """A car that leaves by the road that it came by has gone right round."""
    degrees = (180 + (turned if driving_side == "left" else -turned)) % 360
    is_right_round = degrees < _STRAIGHT_DEGREES and (exit_number > 1 or not degrees)
    return None if not exit_number else 360 if is_right_round else degrees


def _country(road_map: RoadMap, leg: Leg, piece: int) -> str | None:
    return road_map.locales[road_map.locale_of(leg.segments.item(piece))].country


def _look_ahead_in_lanes(steps: list[Step]) -> None:
    for later, step in itertools.pairwise(reversed(steps)):
        at, needed = step.intersections[0], later.intersections[0].lanes
        if at.lanes and needed and step.distance < _LANE_CHANGE_M:
            at.lanes = narrowed(at.lanes, needed)


def _signs_of(road_map: RoadMap) -> Signs:
    stored = road_map.stored

    def read_lanes() -> Array:
        lanes = stored.labels[:, LABEL_LANES : LABEL_LANES + 2]
        texts, which = np.unique(lanes, return_inverse=True)
        facts = [text and lane_facts(road_map.text(text)) for text in texts.tolist()]
        return np.array(facts, np.uint8)[which.reshape(-1)]

    facts = road_map.derived.array("lane_facts", read_lanes)
    return Signs(
        road_map.road_way, road_map.road_label, stored.labels, facts, stored.marks, stored.exits
    )


@inlined
def _exit_text(exits: Int32Array, segment: int) -> int:
    """The number of the text with a ramp's exit number, or 0."""
    low, high = 0, len(exits)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if exits[middle, 0] < segment else (low, middle)
    return exits[low, 1] if low < len(exits) and exits[low, 0] == segment else 0


@kernel
def _fill(
    graph: Graph,
    turns: Turns,
    signs: Signs,
    segments: Int32Array,
    totals: Float64Array,
    ends: _Ends,
    sheet: _Sheet,
) -> tuple[int, int, int]:
    """Returns how many steps, arms and points there are."""
    table, first, arms = sheet.maneuvers, sheet.piece_first, 0
    points = trace(graph, segments, ends.start_share, ends.end_share, sheet.points, first)
    count = find_maneuvers(graph, signs, segments, ends.turns_round, table)
    for step in range(count):
        piece, facts = table[step, PIECE], sheet.facts[:, step]
        following = step + 1
        while following < count and table[following, TYPE] == PASSING:
            following += 1
        beyond = table[following, PIECE] if following < count else len(segments)
        beyond = piece if table[step, TYPE] == PASSING else beyond
        sheet.spans[step, 0], sheet.spans[step, 1] = first[piece], first[beyond]
        for row in range(MOVING_SECONDS):
            hundredths = np.rint(100 * totals[beyond, row]) - np.rint(100 * totals[piece, row])
            sheet.figures[row, step] = hundredths / 100
        for axis in range(2):
            sheet.figures[4 - axis, step] = np.rint(1e6 * sheet.points[first[piece], axis]) / 1e6
        facts[_KIND], facts[_MODIFIER] = table[step, TYPE], table[step, MODIFIER]
        facts[_EXIT], facts[_PIECE], facts[_FIRST_ARM] = table[step, EXIT], piece, arms
        named = segments[table[step, NAMED_PIECE]]
        facts[_EXIT_TEXT] = _exit_text(signs.exits, named)
        facts[_LABEL], facts[_LANES] = label_number(signs, named), -1
        facts[_FLAGS], facts[_ONWARD] = graph.flags[road_of(named)], _whole_bearing(graph, named)
        facts[_IS_MAJOR] = graph.kind[road_of(named)] <= Kind.TRUNK.value
        if 0 < piece < len(segments):
            before = segments[piece - 1]
            _describe_junction(graph, turns, reverse(before), segments[piece], sheet, facts)
            if table[step, LANES] >= 0:
                facts[_LANES] = label_number(signs, table[step, LANES])
                _count_exits(graph, turns, before, segments[piece], facts)
        else:
            share = ends.end_share if piece else ends.start_share
            bearing = round(place_along(graph, named, share)[2]) % 360
            _describe_end(bearing, ends.turns_round, sheet, facts)
        arms = facts[_BEYOND_ARM]
    sheet.spans[count, 0], sheet.spans[count, 1] = 0, points - 1
    return count, arms, points


@inlined
def _describe_end(bearing: int, turns_round: bool, sheet: _Sheet, facts: Int64Array) -> None:
    arm, facing = facts[_FIRST_ARM], (bearing + 180 * turns_round) % 360
    if facts[_KIND] == ARRIVE:
        values = (bearing + 180) % 360, 0, -1, bearing, 0
    elif facts[_KIND] == DEPART:
        values = facing, -1, 0, 0, facing
    else:
        values = bearing, 0, 0, facing, bearing
    sheet.bearings[arm], facts[_IN], facts[_OUT], facts[_BEFORE], facts[_AFTER] = values
    facts[_BEYOND_ARM], sheet.entries[arm] = arm + 1, True


@inlined
def _describe_junction(
    graph: Graph, turns: Turns, back: int, onto: int, sheet: _Sheet, facts: Int64Array
) -> None:
    junction, first = graph.tail[onto], facts[_FIRST_ARM]
    arms = graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]
    facts[_BEYOND_ARM] = first + min(len(arms), _MOST_ARMS)
    facts[_BEFORE] = (_whole_bearing(graph, back) + 180) % 360
    facts[_AFTER] = _whole_bearing(graph, onto)
    for arm in arms:
        order, bearing = 0, _whole_bearing(graph, arm)
        for other in arms:
            order += (_whole_bearing(graph, other), other) < (bearing, arm)
        order = min(order, _MOST_ARMS - 1)
        sheet.bearings[first + order], sheet.entries[first + order] = (
            bearing,
            _may_turn(turns, reverse(back), arm),
        )
        if arm == back:
            facts[_IN] = order
        if arm == onto:
            facts[_OUT] = order


@inlined
def _count_exits(graph: Graph, turns: Turns, before: int, after: int, facts: Int64Array) -> None:
    facts[_EXITS_LEFT] = facts[_EXITS] = facts[_HAS_STRAIGHT] = 0
    for turn in range(turns.first[before], turns.first[before + 1]):
        other = turns.segment[turns.next_state[turn]]
        if other == after or (other != reverse(before) and not is_driveway(graph, other)):
            angle = angle_between(graph, before, other)
            facts[_EXITS] += 1
            facts[_EXITS_LEFT] += angle < angle_between(graph, before, after)
            facts[_HAS_STRAIGHT] |= abs(angle) < _STRAIGHT_DEGREES


@inlined
def _may_turn(turns: Turns, before: int, onto: int) -> bool:
    found = False
    for turn in range(turns.first[before], turns.first[before + 1]):
        found |= turns.segment[turns.next_state[turn]] == onto
    return found


@inlined
def _whole_bearing(graph: Graph, segment: int) -> int:
    return int(graph.bearing[segment] + 0.5) % 360
