"""Mends a log's stray values. A log has no other clock, so the cycles that follow decide."""

from collections.abc import Iterator

from navd.core.gps.calendar import MOST_STRAYS
from navd.core.gps.receiver import Cycle

_JUMP_S = 3.0
_FARTHEST_RETURN_S = 300.0


class StrayFilter:
    """Holds cycles back after a jump in time, until it is known whether the jump lasts."""

    def __init__(self) -> None:
        self._last: Cycle | None = None
        self._held: list[Cycle] = []

    def take(self, cycle: Cycle) -> Iterator[Cycle]:
        if self._last is None and not self._held and cycle.fix and cycle.fix.course == 0:
            self._held.append(cycle)  # 0 may stand for "unknown", which the next fix shows
            return
        last, held = self._last, self._held
        if last is None and held and held[0].fix and cycle.fix and cycle.fix.course:
            held[0] = held[0]._replace(fix=held[0].fix._replace(course=cycle.fix.course))
        if (
            last
            and held
            and _follows(last, cycle, _FARTHEST_RETURN_S)
            and not _follows(held[-1], cycle, cycle.seconds - last.seconds)
        ):
            step = (cycle.seconds - last.seconds) / (len(held) + 1)
            for number, stray in enumerate(held, 1):
                time = last.time and last.time + number * step
                yield Cycle(last.seconds + number * step, time, stray.fix)
            held.clear()
        held.append(cycle)
        while held and (
            self._last is None or len(held) > MOST_STRAYS or _follows(self._last, held[0], _JUMP_S)
        ):
            self._last = held.pop(0)
            yield self._last

    def finish(self) -> list[Cycle]:
        held, self._held, self._last = self._held, [], None
        return held


def _follows(one: Cycle, other: Cycle, within_s: float) -> bool:
    elapsed = other.seconds - one.seconds
    dated = elapsed if one.time is None or other.time is None else other.time - one.time
    return 0 <= elapsed <= within_s and abs(dated - elapsed) < 1
