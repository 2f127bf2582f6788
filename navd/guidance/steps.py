"""A leg as OSRM's steps. A kernel works out every figure, since this is half of a reply's time."""

from typing import NamedTuple

import numpy as np

from navd.guidance import maneuvers
from navd.guidance.lanes import lanes_for
from navd.guidance.maneuvers import (
    MODIFIER,
    MODIFIERS,
    NAMED_PIECE,
    PIECE,
    TYPE,
    TYPES,
    find_maneuvers,
)
from navd.jit import Array, inlined, kernel
from navd.protocol import Intersection, LineString, Maneuver, Step
from navd.roads.graph import Graph
from navd.roads.model import FERRY, LABEL_LANES
from navd.roads.roadmap import RoadMap
from navd.roads.shapes import place_along, polylines, shape_of
from navd.routing.legs import MOVING_SECONDS, Leg

_MOST_ARMS = 8
# Columns of `facts`. `_IN` and `_OUT` are arms, or -1.
_NAMED, _LABEL, _LANES, _IS_FERRY, _ARMS, _IN, _OUT, _BEFORE, _AFTER = range(9)
_TURNS = (*MODIFIERS, None)  # so that -1 is no modifier


class DescribedLeg(NamedTuple):
    steps: list[Step]
    points: Array
    geometry: str | LineString


class _Ends(NamedTuple):
    start_share: float
    end_share: float
    turns_round: bool


class _Sheet(NamedTuple):
    """A row for each step."""

    facts: Array
    figures: Array  # metres, seconds, weight, longitude, latitude
    bearings: Array  # of the junction's arms, clockwise from north
    entries: Array  # whether each arm may be entered
    spans: Array  # its first and last points; then a row for the whole leg


def lines(points: Array, spans: Array, geometries: str) -> list[str] | list[LineString]:
    """Each (first, last) span of rows, in one of OSRM's geometry formats."""
    if geometries != "geojson":
        return polylines(points, spans, 6 if geometries == "polyline6" else 5)
    pairs = points[:, ::-1].round(6).tolist()
    return [LineString(pairs[a : b + 1] * (2 if a == b else 1)) for a, b in spans.tolist()]


def describe_leg(road_map: RoadMap, leg: Leg, geometries: str) -> DescribedLeg:
    graph, segments = road_map.graph, leg.segments
    points, piece_first = shape_of(graph, segments, leg.start_share, leg.end_share)
    table = find_maneuvers(road_map, segments, leg.turns_round)
    count = len(table)
    sheet = _Sheet(
        np.empty((count, _AFTER + 1), np.int64),
        np.empty((count, 5)),
        np.empty((count, _MOST_ARMS), np.int64),
        np.empty((count, _MOST_ARMS), np.bool_),
        np.empty((count + 1, 2), np.int64),
    )
    ends = _Ends(leg.start_share, leg.end_share, leg.turns_round)
    labels = road_map.road_label, road_map.stored.labels
    _fill(graph, *labels, segments, leg.totals, points, piece_first, ends, table, sheet)
    *geometry, whole = lines(points, sheet.spans, geometries)

    side, label, steps = road_map.info.driving_side, road_map.label_numbered, []
    rows = zip(table.tolist(), *map(np.ndarray.tolist, sheet[:-1]), geometry, strict=True)
    for (piece, _, kind, modifier, exit_number), facts, figures, bearings, entries, line in rows:
        named, own_label, lanes, is_ferry, arms, entered_by, out, before, after = facts
        metres, seconds, weight, lon, lat = figures
        at = Intersection(
            (lon, lat),
            bearings[:arms],
            entries[:arms],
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
        if kind != maneuvers.ARRIVE:
            step.destinations, step.exits = sign, road_map.exit_numbers.get(named, "")
        if kind == maneuvers.ENTER_ROUNDABOUT:
            own_name = road_map.label(segments.item(piece)).name
            if own_name and own_name not in (name, road_map.label(segments.item(piece - 1)).name):
                maneuver.type, step.rotary_name = "rotary", own_name
        steps.append(step)
    return DescribedLeg(steps, points, whole)


@kernel
def _fill(
    graph: Graph,
    road_label: Array,
    labels: Array,
    segments: Array,
    totals: Array,
    points: Array,
    piece_first: Array,
    ends: _Ends,
    table: Array,
    sheet: _Sheet,
) -> None:
    for step in range(len(table)):
        piece, facts = table[step, PIECE], sheet.facts[step]
        beyond = table[step + 1, PIECE] if step + 1 < len(table) else len(segments)
        sheet.spans[step, 0], sheet.spans[step, 1] = piece_first[piece], piece_first[beyond]
        for column in range(MOVING_SECONDS):
            hundredths = np.rint(100 * totals[beyond, column]) - np.rint(
                100 * totals[piece, column]
            )
            sheet.figures[step, column] = hundredths / 100
        for axis in range(2):
            sheet.figures[step, 4 - axis] = np.rint(1e6 * points[piece_first[piece], axis]) / 1e6
        named = facts[_NAMED] = segments[table[step, NAMED_PIECE]]
        facts[_LABEL], facts[_LANES] = 2 * road_label[named >> 1] + (named & 1), -1
        facts[_IS_FERRY] = graph.flags[named >> 1] & FERRY
        if 0 < piece < len(segments):
            before = segments[piece - 1]
            _describe_junction(graph, before ^ 1, segments[piece] + 0, sheet, step)
            if (
                labels[road_label[before >> 1], LABEL_LANES + (before & 1)]
                and table[step, MODIFIER] >= 0
            ):
                facts[_LANES] = 2 * road_label[before >> 1] + (before & 1)
        else:
            bearing = place_along(graph, named + 0, ends.end_share if piece else ends.start_share)[
                2
            ]
            _describe_end(table[step, TYPE], round(bearing) % 360, ends.turns_round, sheet, step)
    sheet.spans[-1, 0], sheet.spans[-1, 1] = 0, len(points) - 1


@inlined
def _describe_end(kind: int, bearing: int, turns_round: bool, sheet: _Sheet, step: int) -> None:
    facts, facing = sheet.facts[step], (bearing + 180 * turns_round) % 360
    if kind == maneuvers.ARRIVE:
        values = (bearing + 180) % 360, 0, -1, bearing, 0
    elif kind == maneuvers.DEPART:
        values = facing, -1, 0, 0, facing
    else:
        values = bearing, 0, 0, facing, bearing
    sheet.bearings[step, 0], facts[_IN], facts[_OUT], facts[_BEFORE], facts[_AFTER] = values
    facts[_ARMS], sheet.entries[step, 0] = 1, True


@inlined
def _describe_junction(graph: Graph, back: int, onto: int, sheet: _Sheet, step: int) -> None:
    junction, facts = graph.tail[onto], sheet.facts[step]
    arms = graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]
    facts[_ARMS] = min(len(arms), _MOST_ARMS)
    facts[_BEFORE], facts[_AFTER] = (
        (_whole_bearing(graph, back) + 180) % 360,
        _whole_bearing(graph, onto),
    )
    for arm in arms:
        order, bearing = 0, _whole_bearing(graph, arm + 0)
        for other in arms:
            order += (_whole_bearing(graph, other + 0), other) < (bearing, arm)
        order = min(order, _MOST_ARMS - 1)
        sheet.bearings[step, order], sheet.entries[step, order] = bearing, graph.speed[arm] > 0
        if arm == back:
            facts[_IN] = order
        if arm == onto:
            facts[_OUT] = order


@inlined
def _whole_bearing(graph: Graph, segment: int) -> int:
    return int(graph.bearing[segment] + 0.5) % 360
