"""Which turns a car may take from each state, and the time that junctions cost it."""

from typing import NamedTuple

import numpy as np

from navd.core.roads.geo import turn_angle
from navd.core.roads.graph import Graph, arrival_bearing, kerb_side_of
from navd.core.roads.model import (
    FAST,
    FERRY,
    FORBIDDEN,
    LINK,
    MOTORWAY,
    ROUNDABOUT,
    RULE_NEXT_STATE,
    RULE_SEGMENT,
    RULE_STATE,
    RULE_TERMS,
    TERMS_SECONDS,
    Kind,
    Stored,
    reverse,
    road_of,
)
from navd.support.errors import DamagedError
from navd.support.jit import (
    BoolArray,
    Float32Array,
    Int32Array,
    UInt16Array,
    inlined,
    kernel,
)

TICKS_PER_SECOND = 4

_STRAIGHT_DEGREES = 30.0
_KERBSIDE_TURN_S = 2.5  # for a right angle
_CROSSING_TURN_S = 5.5  # for a right angle across oncoming traffic
_HAIRPIN_DEGREES = 150.0
_HAIRPIN_S = 15.0
_NOSE_DEGREES = 135.0  # from one carriageway back into the other, where they join
U_TURN_S = 60.0  # the same anywhere, so that no car is sent to the end of a cul-de-sac to turn
FAST_U_TURN_S = 240.0
_AGAINST_THE_RING_S = 240.0
_GIVE_WAY_S = 2.0
_CROSSROADS_S = 1.5  # even for the road that has priority
_SIDE_STREET_S = 0.6  # among small streets, every junction slows a car
_FERRY_LANDING_S = 300.0  # queueing, boarding and leaving
_NO_U_TURN = MOTORWAY | FERRY
_MOST_TURNS_PER_STATE = 64  # on average; a real map has about 3


class Turns(NamedTuple):
    segment: Int32Array  # by state
    first: Int32Array  # by state, into the three arrays that follow
    next_state: Int32Array
    ticks: UInt16Array
    terms_row: UInt16Array  # or 0
    terms: Int32Array  # as a map's `turn_terms`
    wait: Float32Array  # by segment: seconds lost at its end, whichever way the car goes on
    is_free: BoolArray  # by state: every road out may be taken, for no more than a U-turn costs


def derive_turns(graph: Graph, stored: Stored) -> Turns:
    segment = np.concatenate((np.arange(len(graph.tail), dtype=np.int32), stored.ghost_segment))
    most = int(np.diff(graph.first_out)[graph.tail[reverse(segment)]].sum(dtype=np.int64))
    if most > _MOST_TURNS_PER_STATE * len(segment):
        raise DamagedError("its junctions join impossibly many roads")
    only_shut = np.arange(len(stored.schedules), dtype=np.int32)[:, None] * np.array(
        [1, 0, 0], np.int32
    )
    turns = Turns(
        segment=segment,
        first=np.zeros(len(segment) + 1, np.int32),
        next_state=np.empty(most, np.int32),
        ticks=np.empty(most, np.uint16),
        terms_row=np.zeros(most, np.uint16),
        terms=stored.turn_terms if len(stored.turn_terms) else only_shut,
        wait=stored.delay.astype(np.float32),
        is_free=np.zeros(len(segment), np.bool_),
    )
    _list_turns(graph, stored.rules, turns)
    count = turns.first[-1]
    return turns._replace(
        next_state=turns.next_state[:count],
        ticks=turns.ticks[:count],
        terms_row=turns.terms_row[:count],
    )


def turn_seconds(turns: Turns, segment: int, onto: int) -> float:
    """0 where one does not lead to the other."""
    span = slice(*turns.first[segment : segment + 2])
    ticks = turns.ticks[span][turns.segment[turns.next_state[span]] == onto]
    return int(ticks.max(initial=0)) / TICKS_PER_SECOND


@kernel
def _list_turns(graph: Graph, rules: Int32Array, turns: Turns) -> None:
    count = rule = 0
    for state in range(len(turns.segment)):
        first_rule = rule
        while rule < len(rules) and rules[rule, RULE_STATE] == state:
            rule += 1
        segment = turns.segment[state]
        if graph.speed[segment] > 0:
            its_rules, kerb_side = rules[first_rule:rule], kerb_side_of(graph, segment)
            count = _add_turns(graph, segment, state != segment, its_rules, kerb_side, turns, count)
            is_whole = count - turns.first[state] == _roads_out(graph, graph.tail[reverse(segment)])
            for ticks in turns.ticks[turns.first[state] : count]:
                is_whole &= ticks <= U_TURN_S * TICKS_PER_SECOND
            turns.is_free[state] = is_whole and rule == first_rule
            if state == segment:
                turns.wait[segment] += _junction_wait(graph, segment)
        turns.first[state + 1] = count


@inlined
def _roads_out(graph: Graph, junction: int) -> int:
    count = 0
    for onto in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        count += graph.speed[onto] > 0
    return count


@inlined
def _add_turns(
    graph: Graph,
    segment: int,
    is_ghost: bool,
    rules: Int32Array,
    kerb_side: float,
    turns: Turns,
    count: int,
) -> int:
    junction = graph.tail[reverse(segment)]
    first, beyond = graph.first_out[junction], graph.first_out[junction + 1]
    ways_on = 0
    for onto in graph.out[first:beyond]:
        ways_on += onto != reverse(segment) and graph.speed[onto] > 0
    for onto in graph.out[first:beyond]:
        next_state, terms = onto, 0
        for rule in range(len(rules)):
            if rules[rule, RULE_SEGMENT] == onto:
                next_state, terms = rules[rule, RULE_NEXT_STATE], rules[rule, RULE_TERMS]
        if graph.speed[onto] == 0 or next_state == FORBIDDEN:
            continue
        if onto != reverse(segment):
            seconds = (
                _seconds_by_angle(graph, segment, onto, kerb_side) if beyond - first > 2 else 0.0
            )
        elif ways_on == 0:
            seconds = U_TURN_S
        elif beyond - first <= 2 or is_ghost or graph.flags[road_of(onto)] & _NO_U_TURN:
            continue  # there is no room, or it would be a way round a restriction
        else:
            seconds = FAST_U_TURN_S if graph.flags[road_of(onto)] & FAST else U_TURN_S
        if _cuts_the_ring(graph, segment, onto, kerb_side):
            seconds = _AGAINST_THE_RING_S
        seconds += turns.terms[terms, TERMS_SECONDS]
        turns.next_state[count] = next_state
        turns.ticks[count] = round(seconds * TICKS_PER_SECOND)
        if terms:  # leaves the rest of the zeroed pages untouched, and so unallocated
            turns.terms_row[count] = terms
        count += 1
    return count


@inlined
def place_on_ring(graph: Graph, arm: int, kerb_side: float) -> float:
    """Orders the roads that meet a roundabout at one node, as a car on it passes them.

    It is -1 where no roundabout comes in.
    """
    junction = graph.tail[arm]
    for back in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        if graph.flags[road_of(back)] & ROUNDABOUT and graph.speed[reverse(back)] > 0:
            return (graph.bearing[back] - graph.bearing[arm]) * kerb_side % 360.0
    return -1.0


@inlined
def _cuts_the_ring(graph: Graph, segment: int, onto: int, kerb_side: float) -> bool:
    """It leaves by an exit that lies before its entry, without going round."""
    if (graph.flags[road_of(segment)] | graph.flags[road_of(onto)]) & ROUNDABOUT:
        return False
    return (
        0
        <= place_on_ring(graph, onto, kerb_side)
        <= place_on_ring(graph, reverse(segment), kerb_side)
    )


@inlined
def _seconds_by_angle(graph: Graph, segment: int, onto: int, kerb_side: float) -> float:
    angle = turn_angle(arrival_bearing(graph, segment), graph.bearing[onto])
    sharpness = max(abs(angle) - _STRAIGHT_DEGREES, 0.0) / (90.0 - _STRAIGHT_DEGREES)
    if graph.flags[road_of(segment)] & graph.flags[road_of(onto)] & ROUNDABOUT:
        return 0.0
    is_one_way = graph.speed[reverse(segment)] == 0 and graph.speed[reverse(onto)] == 0
    is_nose = is_one_way and graph.flags[road_of(segment)] & graph.flags[road_of(onto)] & FAST != 0
    is_against_a_ramp = _is_ramp_of(graph, segment, onto) or _is_ramp_of(graph, onto, segment)
    if abs(angle) > _NOSE_DEGREES and (is_nose or is_against_a_ramp):
        return FAST_U_TURN_S
    seconds = sharpness * (_KERBSIDE_TURN_S if angle * kerb_side > 0 else _CROSSING_TURN_S)
    return seconds + (_HAIRPIN_S if abs(angle) > _HAIRPIN_DEGREES else 0.0)


@inlined
def _is_ramp_of(graph: Graph, ramp: int, main: int) -> bool:
    """A one-way slip road serves only the direction of a fast road that it runs along."""
    is_slip = graph.flags[road_of(ramp)] & LINK != 0 and graph.speed[reverse(ramp)] == 0
    return is_slip and graph.flags[road_of(main)] & (FAST | LINK) == FAST


@inlined
def _junction_wait(graph: Graph, segment: int) -> float:
    """Charged to the segment, not the turn, so that the layers' estimate includes it."""
    junction, road = graph.tail[reverse(segment)], road_of(segment)
    streets, gives_way, meets_land = 0, False, False
    for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]:
        kind = graph.kind[road_of(other)]
        streets += kind < Kind.SERVICE.value
        meets_land |= kind != Kind.FERRY.value
        has_priority = kind < graph.kind[road] or graph.flags[road_of(other)] & ROUNDABOUT != 0
        gives_way |= has_priority and graph.speed[reverse(other)] > 0
    if graph.flags[road] & FERRY:
        return _FERRY_LANDING_S if meets_land else 0.0
    if streets < 3 or graph.flags[road] & (ROUNDABOUT | MOTORWAY):
        return 0.0
    if gives_way:
        return _GIVE_WAY_S
    if streets > 3 and graph.kind[road] > Kind.TRUNK.value:
        return _CROSSROADS_S
    return _SIDE_STREET_S if graph.kind[road] >= Kind.UNCLASSIFIED.value else 0.0
