"""Bytes in, one report out for each of the receiver's cycles.

Position sentences with the same time make a cycle, and the others join the open one.
A cycle is complete once it has the sentences that recent ones had, so a fix does not wait for the
next cycle to begin. Until that is learned, or when a sentence is lost, the next cycle or `flush`
ends it.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from navd.core.gps.calendar import DAY_S, Calendar
from navd.core.gps.framer import Framer
from navd.core.gps.motion import Motion
from navd.core.gps.sentences import LEAST_FIELDS, BadSentenceError, Reading, read_sentence
from navd.core.gps.sky import Sky
from navd.core.roads.geo import distance_m

_SAME_TIME_S = 0.02
_STRAGGLER_S = 1.5  # a sentence this much older than the cycle is late, not a step back in time
_METRES_PER_HDOP = 2.5
_SAME_PLACE_M = 1.0
_MOST_VOTES = 8
_MERGED = ("second", "day", "place", "speed", "course", "hdop", "error_m", "satellites", "quality")


class Fix(NamedTuple):
    lat: float
    lon: float
    speed: float | None
    course: float | None
    accuracy: float | None  # metres, one standard deviation
    is_derived: bool = False  # speed and course come from the positions
    hdop: float | None = None
    satellites: int | None = None  # in use


class Cycle(NamedTuple):
    seconds: float  # on the receiver's own time line
    time: float | None  # since 1970
    fix: Fix | None


@dataclass(slots=True)
class _OpenCycle:
    said: Reading = field(default_factory=Reading)
    kinds: set[str] = field(default_factory=set)
    places: dict[str, tuple[float, float] | None] = field(default_factory=dict)  # by address
    placed: list[Reading] = field(default_factory=list)
    is_disowned: bool = False  # an RMC called it void
    is_sent: bool = False


class Receiver:
    def __init__(self) -> None:
        self.rejected: Counter[str] = Counter()
        self.sentences = 0
        self.calendar = Calendar()
        self.sky = Sky()
        self.latest = Reading()  # of the last cycle sent
        self.seconds = 0.0
        self._framer = Framer(self.rejected)
        self._cycle = _OpenCycle()
        self._dated: Reading | None = None  # a ZDA, whose time may run ahead of the fixes
        self._usual: deque[set[str]] = deque(maxlen=2)
        self._motion = Motion()
        # Until its first fix a receiver may have no time, so its void sentences are counted.
        self._voids: Counter[str] = Counter()
        self._has_had_a_fix = False

    @property
    def cycles_searching(self) -> int:
        """Before the first fix."""
        return max(self._voids.values(), default=0)

    @property
    def is_holding_a_fix(self) -> bool:
        return self._cycle.said.place is not None and not self._cycle.is_sent

    @property
    def open_second(self) -> float | None:
        """The time of day of the cycle that is coming in."""
        return self._cycle.said.second

    def feed(self, data: bytes) -> list[Cycle]:
        return list(self.cycles(data))

    def cycles(self, data: bytes) -> Iterator[Cycle]:
        """It reads no further than the cycle that it gives, so its counts are as of that cycle."""
        for body, is_checked in self._framer.feed(data):
            self.sentences += 1
            kind = body[2:5] if body[0] != "P" and body[5:6] == "," else ""
            if kind in ("GSV", "GSA"):
                self.sky.hear(body, self.seconds)
            if kind not in LEAST_FIELDS:
                continue
            if kind == "GSA" and self._cycle.said.hdop is not None:
                continue
            try:
                if not is_checked and body.count(",") < LEAST_FIELDS[kind]:
                    raise BadSentenceError("cut short")
                yield from self._add(body[:5], read_sentence(body))
            except BadSentenceError as cause:
                self.rejected[str(cause)] += 1

    def flush(self) -> list[Cycle]:
        """The line has gone quiet, so nothing more will come for this cycle."""
        return self._send() if self.is_holding_a_fix else []

    def finish(self) -> list[Cycle]:
        """The stream has ended. What follows may come from another receiver."""
        cycles = self.feed(b"\n") + self.flush()
        self._framer, self._cycle = Framer(self.rejected), _OpenCycle()
        self._usual.clear()
        self._motion = Motion()
        return cycles

    def _add(self, address: str, reading: Reading) -> Iterator[Cycle]:
        if reading.second is None and reading.place is not None:
            raise BadSentenceError("no time")
        said = self._cycle.said
        if not (reading.place or reading.is_void):
            self._dated = reading if reading.day and reading.second is not None else self._dated
            reading = replace(reading, second=None, day=None)
        elif reading.second is not None and said.second is not None:
            lead = (reading.second - said.second + DAY_S / 2) % DAY_S - DAY_S / 2
            if reading.is_whole_second or said.is_whole_second:
                lead = 0 if int(reading.second) == int(said.second) else lead
            repeats = self._cycle.places.get(address, reading.place) != reading.place
            if -_STRAGGLER_S < lead < -_SAME_TIME_S:
                return
            if abs(lead) > _SAME_TIME_S or repeats:
                yield from [] if self._cycle.is_sent else self._send()
                self._usual.append(self._cycle.kinds)
                self._cycle = _OpenCycle()
        self._has_had_a_fix |= reading.place is not None
        if reading.is_void and not self._has_had_a_fix:
            self._voids[address] += 1
        self._merge(address, reading)
        if self.is_holding_a_fix and self._is_complete():
            yield from self._send()

    def _merge(self, address: str, reading: Reading) -> None:
        cycle, said = self._cycle, self._cycle.said
        cycle.kinds.add(address[2:])
        if reading.place or reading.is_void:
            cycle.places[address] = reading.place
        if reading.place:
            cycle.placed = [*cycle.placed[-_MOST_VOTES:], reading]
        cycle.is_disowned |= reading.is_void and address[2:] == "RMC"
        if said.second is None:
            said.is_whole_second = reading.is_whole_second
        for name in _MERGED:
            if getattr(said, name) is None:
                setattr(said, name, getattr(reading, name))

    def _is_complete(self) -> bool:
        if not self._usual:
            return False
        said, missing = self._cycle.said, set.intersection(*self._usual) - self._cycle.kinds
        spare = {"VTG": said.speed, "GSA": said.hdop, "ZDA": said.day or self._dated}
        return all(spare.get(kind) is not None for kind in missing)

    def _send(self) -> list[Cycle]:
        said = self.latest = self._cycle.said
        self._cycle.is_sent = True
        if said.second is None or not self._cycle.places:
            return []
        said.place = _agreed_place(self._cycle.placed)
        if self._cycle.is_disowned and not any(
            a[2:] == "RMC" and p for a, p in self._cycle.places.items()
        ):
            said.place = None
        if said.day is None and (dated := self._dated) and dated.day and dated.second is not None:
            lead = dated.day * DAY_S + dated.second - said.second
            said.day = round(lead / DAY_S) if abs(lead - round(lead / DAY_S) * DAY_S) < 60 else None
        # A receiver with no fix makes its date up.
        self.seconds, time = self.calendar.place(said.second, said.day if said.place else None)
        if said.place is None:
            self.rejected["void fix"] += 1
            return [Cycle(self.seconds, time, None)]
        accuracy = said.error_m or (said.hdop and said.hdop * _METRES_PER_HDOP)
        speed, course, is_derived = self._motion.of(
            self.seconds, said.place, said.speed, said.course
        )
        fix = Fix(*said.place, speed, course, accuracy, is_derived, said.hdop, said.satellites)
        return [Cycle(self.seconds, time, fix)]


def _agreed_place(readings: list[Reading]) -> tuple[float, float] | None:
    """Some receivers let one sentence lag a cycle, so the most precise of the majority counts."""
    places = [(reading.decimals, reading.place) for reading in readings if reading.place]
    if len({place for _, place in places}) < 2:
        return places[0][1] if places else None

    def support(candidate: tuple[int, tuple[float, float]]) -> tuple[int, int]:
        agree = (distance_m(*candidate[1], *place) < _SAME_PLACE_M for _, place in places)
        return sum(agree), candidate[0]

    return max(reversed(places), key=support)[1]
