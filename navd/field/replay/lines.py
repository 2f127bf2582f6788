"""The line that a log or a track draws, for a route to follow."""

from datetime import UTC

import numpy as np

from navd.core.gps.receiver import Receiver
from navd.core.navigator.events import Bytes
from navd.core.roads.geo import distance_m
from navd.support.errors import NavdError
from navd.support.polyline import encode_lines
from navd.tracks.logs import open_for_replay

_LEAST_APART_M = 20.0
_MOST_LETTERS = 50_000  # leaves room in a line of the socket


def polyline_of(name: str) -> str:
    """With its points as near together as one request can hold."""
    source, receiver = open_for_replay(name, UTC), Receiver()
    recorded = (one.raw for one in source.events or () if isinstance(one, Bytes))
    cycles = [cycle for block in source.nmea or recorded for cycle in receiver.feed(block)]
    places = [cycle.fix[:2] for cycle in cycles + receiver.finish() if cycle.fix]
    if len(set(places)) < 2:
        raise NavdError(f"{name} has fewer than two points; give a track to follow.")
    apart_m = _LEAST_APART_M
    while True:
        kept = places[:1]
        for place in places[1:-1]:
            kept += [place] if distance_m(*kept[-1], *place) >= apart_m else []
        line = encode_lines(np.array([*kept, places[-1]]), np.array([[0, len(kept)]]))[0]
        if len(line) <= _MOST_LETTERS:
            return line
        apart_m *= 1.5
