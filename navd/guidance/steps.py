"""A leg as OSRM's steps."""

from typing import NamedTuple

import numpy as np

from navd.guidance import maneuvers
from navd.guidance.lanes import lanes_for
from navd.guidance.maneuvers import MODIFIERS, NAMED_PIECE, PIECE, TYPES, find_maneuvers
from navd.jit import Array, kernel
from navd.protocol import Intersection, LineString, Maneuver, Step
from navd.roads.graph import Graph
from navd.roads.model import FERRY
from navd.roads.roadmap import RoadMap
from navd.roads.shapes import place_along, polylines, shape_of
from navd.routing.legs import MOVING_SECONDS, Leg

_MOST_ARMS = 8
# Columns of a table of junctions; the arms' bearings follow, then whether each may be entered.
_ARMS, _IN, _OUT, _BEARINGS = range(4)
_ENTRIES = _BEARINGS + _MOST_ARMS


class DescribedLeg(NamedTuple):
    steps: list[Step]
    points: Array


def lines(points: Array, spans: Array, geometries: str) -> list[str] | list[LineString]:
    """Each (first, last) span of rows, in one of OSRM's geometry formats."""
    if geometries != "geojson":
        return polylines(points, spans, 6 if geometries == "polyline6" else 5)
    pairs = points[:, ::-1].round(6).tolist()
    return [LineString(pairs[a : b + 1] * (2 if a == b else 1)) for a, b in spans.tolist()]


def describe_leg(road_map: RoadMap, leg: Leg, geometries: str) -> DescribedLeg:
    graph, segments, last = road_map.graph, leg.segments, len(leg.segments)
    points, piece_first = shape_of(graph, segments, leg.start_share, leg.end_share)
    opening = [(0, 0, maneuvers.DEPART, -1, 0)]
    if leg.turns_round:
        opening.append((0, 0, maneuvers.CONTINUE, maneuvers.UTURN, 0))
    closing = [(last, last - 1, maneuvers.ARRIVE, -1, 0)]
    table = np.concatenate((opening, find_maneuvers(road_map, segments), closing))

    pieces = np.append(table[:, PIECE], last)
    rows = piece_first[pieces]
    totals = leg.totals[pieces, :MOVING_SECONDS].round(2)
    junctions = np.zeros((len(table), _ENTRIES + _MOST_ARMS), np.int64)
    _describe_junctions(graph, segments, pieces[:-1], junctions)
    columns = zip(
        table.tolist(),
        segments[table[:, NAMED_PIECE]].tolist(),
        (totals[1:] - totals[:-1]).round(2).tolist(),
        points[rows[:-1], ::-1].round(6).tolist(),
        junctions.tolist(),
        lines(points, np.column_stack((rows[:-1], rows[1:])), geometries),
        strict=True,
    )
    side, steps = road_map.info.driving_side, []
    for (piece, _, kind, modifier, exit_number), named, costs, place, junction, line in columns:
        if 0 < piece < last:
            arms, entered_by, out = junction[:_BEARINGS]
            bearings = junction[_BEARINGS : _BEARINGS + arms]
            entry = [may > 0 for may in junction[_ENTRIES : _ENTRIES + arms]]
            at = Intersection(place, bearings, entry, entered_by, out)
            before, after = (bearings[entered_by] + 180) % 360, bearings[out]
            if marked := road_map.label(segments.item(piece - 1)).lanes:
                at.lanes = lanes_for(marked, modifier, side == "left")
        else:
            at, before, after = _at_an_end(graph, leg, kind, place)
        turn = MODIFIERS[modifier] if modifier >= 0 else None
        maneuver = Maneuver(TYPES[kind], place, before, after, turn, exit_number or None)
        name, ref, sign, _ = road_map.label(named)
        mode = "ferry" if graph.flags.item(named >> 1) & FERRY else "driving"
        metres, seconds, weight = costs
        step = Step(metres, seconds, weight, name, mode, side, line, maneuver, [at], ref)
        if kind != maneuvers.ARRIVE:
            step.destinations, step.exits = sign, road_map.exit_numbers.get(named, "")
        if kind == maneuvers.ENTER_ROUNDABOUT:
            own_name = road_map.label(segments.item(piece)).name
            if own_name not in ("", name, road_map.label(segments.item(piece - 1)).name):
                maneuver.type, step.rotary_name = "rotary", own_name
        steps.append(step)
    return DescribedLeg(steps, points)


def _at_an_end(
    graph: Graph, leg: Leg, kind: int, place: tuple[float, float]
) -> tuple[Intersection, int, int]:
    """The intersection, and the bearings before and after."""
    if kind == maneuvers.ARRIVE:
        bearing = round(place_along(graph, leg.segments.item(-1), leg.end_share)[2]) % 360
        return Intersection(place, [(bearing + 180) % 360], [True], entered_by=0), bearing, 0
    bearing = round(place_along(graph, leg.segments.item(0), leg.start_share)[2]) % 360
    facing = (bearing + 180 * leg.turns_round) % 360
    if kind == maneuvers.DEPART:
        return Intersection(place, [facing], [True], out=0), 0, facing
    return Intersection(place, [bearing], [True], entered_by=0, out=0), facing, bearing


@kernel
def _describe_junctions(graph: Graph, segments: Array, pieces: Array, junctions: Array) -> None:
    for step in range(len(pieces)):
        if not 0 < pieces[step] < len(segments):
            continue
        back, onto = segments[pieces[step] - 1] ^ 1, segments[pieces[step]]
        junction, row = graph.tail[onto], junctions[step]
        arms = graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]
        row[_ARMS] = min(len(arms), _MOST_ARMS)
        for arm in arms:
            order = 0  # clockwise from north
            for other in arms:
                order += (round(graph.bearing[other]) % 360, other) < (
                    round(graph.bearing[arm]) % 360,
                    arm,
                )
            order = min(order, _MOST_ARMS - 1)
            row[_BEARINGS + order] = round(graph.bearing[arm]) % 360
            row[_ENTRIES + order] = graph.speed[arm] > 0
            row[_IN] = order if arm == back else row[_IN]
            row[_OUT] = order if arm == onto else row[_OUT]
