"""A leg as OSRM's steps. A kernel works out every figure, since this is half of a reply's time."""

from typing import NamedTuple

import numpy as np

from navd.core.guidance import maneuvers
from navd.core.guidance.junction_rules import Names
from navd.core.guidance.lanes import lanes_for
from navd.core.guidance.maneuver_kinds import ARRIVE, DEPART, ENTER_ROUNDABOUT, MODIFIERS, TYPES
from navd.core.guidance.maneuvers import EXIT, MODIFIER, NAMED_PIECE, PIECE, TYPE, find_maneuvers
from navd.core.roads.graph import Graph
from navd.core.roads.model import FERRY, LABEL_LANES
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.shapes import place_along, polylines, room_for_shape, trace
from navd.core.routing.legs import MOVING_SECONDS, Leg
from navd.protocol import Intersection, LineString, Maneuver, Step
from navd.support.jit import Array, inlined, kernel

_MOST_ARMS = 8
# Rows of `facts`. `_IN` and `_OUT` are arms, or -1.
(
    _KIND, _MODIFIER, _EXIT, _PIECE, _NAMED, _LABEL, _LANES, _IS_FERRY,
    _FIRST_ARM, _BEYOND_ARM, _IN, _OUT, _BEFORE, _AFTER,
) = range(14)  # fmt: skip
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

    points: Array
    piece_first: Array
    maneuvers: Array
    facts: Array
    figures: Array  # metres, seconds, weight, longitude, latitude
    bearings: Array  # of each step's arms in turn, clockwise from north
    entries: Array  # whether each arm may be entered
    spans: Array  # each step's first and last points; then a row for the whole leg


def lines(points: Array, spans: Array, geometries: str) -> list[str] | list[LineString]:
    """Each (first, last) span of rows, in one of OSRM's geometry formats."""
    if geometries != "geojson":
        return polylines(points, spans, 6 if geometries == "polyline6" else 5)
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
    names = Names(road_map.road_way, road_map.road_label, road_map.stored.labels)
    ends = _Ends(leg.start_share, leg.end_share, leg.turns_round)
    count, arms, point_count = _fill(graph, names, segments, leg.totals, ends, sheet)
    points = sheet.points[:point_count]
    *geometry, whole = lines(points, sheet.spans[: count + 1], geometries)

    bearings, entries = sheet.bearings[:arms].tolist(), sheet.entries[:arms].tolist()
    side, label, steps = road_map.info.driving_side, road_map.label_numbered, []
    columns = *sheet.facts[:, :count].tolist(), *sheet.figures[:, :count].tolist(), geometry
    for (
        kind, modifier, exit_number, piece, named, own_label, lanes, is_ferry,
        first_arm, beyond_arm, entered_by, out, before, after,
        metres, seconds, weight, lon, lat, line,
    ) in zip(*columns, strict=True):  # fmt: skip
        at = Intersection(
            (lon, lat),
            bearings[first_arm:beyond_arm],
            entries[first_arm:beyond_arm],
            entered_by if entered_by >= 0 else None,
            out if out >= 0 else None,
        )
        if lanes >= 0:
            at.lanes = lanes_for(label(lanes).lanes, modifier, side == "left")
        maneuver = Maneuver(
            TYPES[kind], at.location, before, after, _TURNS[modifier], exit_number or None
        )
        name, ref, sign, _ = label(own_label)
        step = Step(
            metres,
            seconds,
            weight,
            name,
            "ferry" if is_ferry else "driving",
            side,
            line,
            maneuver,
            [at],
            ref,
        )
        if kind != ARRIVE:
            step.destinations, step.exits = sign, road_map.exit_numbers.get(named, "")
        if kind == ENTER_ROUNDABOUT:
            own_name = road_map.label(segments.item(piece)).name
            if own_name and own_name not in (name, road_map.label(segments.item(piece - 1)).name):
                maneuver.type, step.rotary_name = "rotary", own_name
        steps.append(step)
    return DescribedLeg(steps, points, sheet.piece_first, whole)


@kernel
def _fill(
    graph: Graph, names: Names, segments: Array, totals: Array, ends: _Ends, sheet: _Sheet
) -> tuple[int, int, int]:
    """Returns how many steps, arms and points there are."""
    table, first, arms = sheet.maneuvers, sheet.piece_first, 0
    points = trace(graph, segments, ends.start_share, ends.end_share, sheet.points, first)
    count = find_maneuvers(graph, names, segments, ends.turns_round, table)
    for step in range(count):
        piece, facts = table[step, PIECE], sheet.facts[:, step]
        beyond = table[step + 1, PIECE] if step + 1 < count else len(segments)
        sheet.spans[step, 0], sheet.spans[step, 1] = first[piece], first[beyond]
        for row in range(MOVING_SECONDS):
            hundredths = np.rint(100 * totals[beyond, row]) - np.rint(100 * totals[piece, row])
            sheet.figures[row, step] = hundredths / 100
        for axis in range(2):
            sheet.figures[4 - axis, step] = np.rint(1e6 * sheet.points[first[piece], axis]) / 1e6
        facts[_KIND], facts[_MODIFIER] = table[step, TYPE], table[step, MODIFIER]
        facts[_EXIT], facts[_PIECE], facts[_FIRST_ARM] = table[step, EXIT], piece, arms
        named = facts[_NAMED] = segments[table[step, NAMED_PIECE]]
        facts[_LABEL], facts[_LANES] = _label_number(names, named), -1
        facts[_IS_FERRY] = graph.flags[named >> 1] & FERRY
        if 0 < piece < len(segments):
            before = segments[piece - 1]
            _describe_junction(graph, before ^ 1, segments[piece], sheet, facts)
            has_lanes = names.labels[names.road_label[before >> 1], LABEL_LANES + (before & 1)]
            if has_lanes and facts[_MODIFIER] >= 0:
                facts[_LANES] = _label_number(names, before)
        else:
            share = ends.end_share if piece else ends.start_share
            bearing = round(place_along(graph, named, share)[2]) % 360
            _describe_end(bearing, ends.turns_round, sheet, facts)
        arms = facts[_BEYOND_ARM]
    sheet.spans[count, 0], sheet.spans[count, 1] = 0, points - 1
    return count, arms, points


@inlined
def _label_number(names: Names, segment: int) -> int:
    return 2 * names.road_label[segment >> 1] + (segment & 1)


@inlined
def _describe_end(bearing: int, turns_round: bool, sheet: _Sheet, facts: Array) -> None:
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
def _describe_junction(graph: Graph, back: int, onto: int, sheet: _Sheet, facts: Array) -> None:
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
        sheet.bearings[first + order], sheet.entries[first + order] = bearing, graph.speed[arm] > 0
        if arm == back:
            facts[_IN] = order
        if arm == onto:
            facts[_OUT] = order


@inlined
def _whole_bearing(graph: Graph, segment: int) -> int:
    return int(graph.bearing[segment] + 0.5) % 360
