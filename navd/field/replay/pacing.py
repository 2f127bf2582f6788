"""A log's bytes with the times at which a receiver would have sent them."""

import re
from collections.abc import Iterator

from navd.core.gps.calendar import DAY_S
from navd.core.gps.receiver import Receiver
from navd.core.navigator.events import Bytes
from navd.tracks.logs import Log

_LONGEST_PAUSE_S = 600.0  # a longer one is two logs end to end
_BEFORE_SENTENCE = re.compile(rb"(?=\$)")
_LONGEST_PIECE = 4096  # bytes
_LATE_S = 1.5  # a sentence this much older than the last one takes no time


def paced(source: Log) -> Iterator[tuple[float, bytes]]:
    """Each piece of the log, with the seconds to wait before it."""
    last: float | None = None
    for seconds, data in _timed(source):
        pause = (seconds - last) % DAY_S if last is not None and seconds is not None else 0.0
        if pause > DAY_S - _LATE_S:
            pause, seconds = 0.0, None
        last = last if seconds is None else seconds
        yield (pause if pause <= _LONGEST_PAUSE_S else 1.0), data


def _timed(source: Log) -> Iterator[tuple[float | None, bytes]]:
    for event in source.events or ():
        if isinstance(event, Bytes):
            yield event.at, event.raw
    receiver, rest = Receiver(), b""
    for block in source.nmea or ():
        *pieces, rest = _BEFORE_SENTENCE.split(rest + block)
        if len(rest) > _LONGEST_PIECE:
            pieces, rest = [*pieces, rest], b""
        for piece in pieces:
            receiver.feed(piece)
            yield receiver.open_second, piece
    receiver.feed(rest)
    yield receiver.open_second, rest
