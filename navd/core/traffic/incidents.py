"""Incidents on the car's map: closures, works and queues, each with its extents and its periods.

An *extent* is a part of one segment. An incident counts when the car would be on one of its extents
during one of its periods.
"""

import enum
import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from navd.support.jit import Array, Float64Array, Int32Array, UInt8Array, inlined

FOREVER = 1 << 34  # as a period's end, in seconds since 1970
MOST_PERIODS, LONGEST_TEXT = 800, 500
_Seconds = Annotated[int, msgspec.Meta(ge=0, le=FOREVER)]
_Word = Annotated[str, msgspec.Meta(max_length=40)]

EXTENT_SEGMENT, EXTENT_START, EXTENT_END, EXTENT_INCIDENT = range(4)
_FIRST_PERIOD, _BEYOND_PERIOD, _MPS, _TERM, _FIRST_BYTE, _BEYOND_BYTE = range(6)


class Term(enum.IntEnum):
    """How long a car that hears no more from its server goes on believing in an incident."""

    BRIEF = 0  # with no stated end, as an accident: for as long as a live report
    OPEN = 1  # with no stated end, as some works: for a month
    STATED = 2  # until its last period ends


class Incident(msgspec.Struct, frozen=True, omit_defaults=True):
    id: _Word  # the same in every tile that it touches
    kind: _Word
    closed: bool = False
    text: Annotated[str, msgspec.Meta(max_length=LONGEST_TEXT)] = ""
    # Starts and ends. They are in order, and do not touch.
    periods: Annotated[
        tuple[tuple[_Seconds, _Seconds], ...], msgspec.Meta(max_length=MOST_PERIODS)
    ] = ((0, FOREVER),)
    mps: Annotated[float, msgspec.Meta(ge=0.001, le=100)] | None = None  # the top speed within it
    term: Term = Term.BRIEF

    def holds_at(self, time: float) -> bool:
        return any(start <= time < end for start, end in self.periods)


class Placed(NamedTuple):
    incident: Incident
    extents: Array  # rows of a segment, and the shares of it at which the extent starts and ends


class Incidents(NamedTuple):
    """As kernels read them."""

    first: Int32Array  # by segment, if there are any: its first row of `extents`, from 1, or 0
    extents: Float64Array  # by segment
    facts: Float64Array  # by incident
    periods: Float64Array
    details: UInt8Array  # each incident's id, kind and text, as msgpack
    least_term: int = 0  # incidents of a shorter term have lapsed


def incidents_table(segments: int, placed: Sequence[Placed]) -> Incidents:
    """The parts of one incident, as neighbouring tiles give them, become one."""
    numbers: dict[Incident, int] = {}
    owners = [numbers.setdefault(one.incident, len(numbers)) for one in placed]
    facts, periods, details = [], list[tuple[int, int]](), bytearray()
    for incident in numbers:
        firsts = len(periods), len(details)
        periods += incident.periods
        details += msgspec.msgpack.encode((incident.id, incident.kind, incident.text))
        mps = 0.0 if incident.closed else incident.mps or math.inf
        facts.append((firsts[0], len(periods), mps, incident.term, firsts[1], len(details)))
    owner_of = np.repeat(owners, [len(one.extents) for one in placed])
    extents = np.vstack([np.zeros((0, 3)), *(one.extents for one in placed)])
    extents = np.column_stack((extents, owner_of))[np.lexsort(extents.T[::-1])]
    first = np.zeros(segments if len(extents) else 0, np.int32)
    touched, rows = np.unique(extents[:, EXTENT_SEGMENT].astype(int), return_index=True)
    first[touched] = rows + 1
    tables = np.array(facts, float).reshape(-1, 6), np.array(periods, float).reshape(-1, 2)
    return Incidents(first, extents, *tables, np.array(details, np.uint8))


NO_INCIDENTS = incidents_table(0, [])


def details_of(incidents: Incidents, number: int) -> tuple[str, str, str, bool]:
    """An incident's id, kind and text, and whether it closes the road."""
    first, beyond = incidents.facts[number, _FIRST_BYTE:].astype(int).tolist()
    name, kind, text = msgspec.msgpack.decode(incidents.details[first:beyond].tobytes())
    return name, kind, text, incidents.facts.item(number, _MPS) == 0


@inlined
def has_extents(incidents: Incidents, segment: int) -> bool:
    return len(incidents.first) > 0 and incidents.first[segment] > 0


@inlined
def extents_on(incidents: Incidents, segment: int) -> range:
    if not has_extents(incidents, segment):
        return range(0, 0)
    first = beyond = incidents.first[segment] - 1
    while beyond < len(incidents.extents) and incidents.extents[beyond, EXTENT_SEGMENT] == segment:
        beyond += 1
    return range(first, beyond)


@inlined
def meeting(
    incidents: Incidents, row: int, start: float, end: float, time: float, seconds: float
) -> tuple[float, float, float]:
    """Where a car meets an extent, if it drives between two shares in `seconds` from `time`.

    Returns the first and last share that both have, and the end of the period; or three zeros.
    """
    low = max(start, incidents.extents[row, EXTENT_START])
    high = min(end, incidents.extents[row, EXTENT_END])
    number = int(incidents.extents[row, EXTENT_INCIDENT])
    if high <= low or incidents.facts[number, _TERM] < incidents.least_term:
        return 0.0, 0.0, 0.0
    pace = seconds / (end - start)
    enters, leaves = time + pace * (low - start), time + pace * (high - start)
    first, beyond = incidents.facts[number, _FIRST_PERIOD], incidents.facts[number, _BEYOND_PERIOD]
    for period in range(int(first), int(beyond)):
        if incidents.periods[period, 0] > leaves:
            break
        if incidents.periods[period, 1] > enters:
            return low, high, incidents.periods[period, 1]
    return 0.0, 0.0, 0.0


@inlined
def hindrance(
    incidents: Incidents,
    segment: int,
    shares: tuple[float, float],
    length: float,
    time: float,
    seconds: float,
) -> tuple[float, float]:
    """The seconds that incidents add to a piece, and the greatest part of a closure driven."""
    (start, end), delay, shut = shares, 0.0, 0.0
    for row in extents_on(incidents, segment):
        low, high, _ = meeting(incidents, row, start, end, time, seconds)
        extent = incidents.extents[row]
        mps = incidents.facts[int(extent[EXTENT_INCIDENT]), _MPS]
        if high > low and mps == 0:
            shut = max(shut, (high - low) / (extent[EXTENT_END] - extent[EXTENT_START]))
        elif high > low:
            delay = max(delay, (high - low) * (length / mps - seconds / (end - start)))
    return delay, shut


@inlined
def least_seconds(
    incidents: Incidents, segment: int, length: float, seconds: float, start: float, end: float
) -> float:
    """For a whole segment, under those incidents that hold from one time to another."""
    least = seconds
    for row in extents_on(incidents, segment):
        low, high, until = meeting(incidents, row, 0.0, 1.0, start, 0.0)
        if high > low and until >= end:
            mps = incidents.facts[int(incidents.extents[row, EXTENT_INCIDENT]), _MPS]
            slowed = seconds + (high - low) * (length / mps - seconds) if mps else math.inf
            least = max(least, slowed)
    return least
