"""How well a receiver did: its first fix, its gaps, and how good its fixes were."""

from collections import Counter
from typing import NamedTuple

from navd.core.gps.receiver import Receiver
from navd.core.matching.tracker import TUNNEL_S, Car
from navd.core.roads.geo import distance_m
from navd.support.display import duration_text

GAP_PERIODS = 2.5  # a fix that comes later than this many of the receiver's periods ends a gap


class Gap(NamedTuple):
    """Its ends count the positions before them, estimates included."""

    first: int
    last: int
    seconds: float


class Spread:
    """Values to a tenth, in memory that does not grow with their number."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()

    def add(self, value: float | None) -> None:
        if value is not None:
            self._counts[round(value, 1)] += 1

    def quantile(self, share: float) -> float | None:
        rank = share * (self._counts.total() - 1)
        for value, count in sorted(self._counts.items()):
            if (rank := rank - count) < 0:
                return value
        return None

    def figures(self) -> dict[str, float | None] | None:
        shares = {"least": 0.0, "median": 0.5, "p95": 0.95, "most": 1.0}
        return {name: self.quantile(s) for name, s in shares.items()} if self._counts else None

    def text(self, unit: str = "") -> str:
        if not self._counts:
            return "not given"
        return f"median {self.quantile(0.5):g}{unit}, 95% within {self.quantile(0.95):g}{unit}"

    def range_text(self) -> str:
        if not self._counts:
            return "not given"
        return f"median {self.quantile(0.5):g}, from {self.quantile(0):g} to {self.quantile(1):g}"


def off_road_m(car: Car) -> float | None:
    """From a fix to the road that it was matched to."""
    spot = None if car.is_estimated else car.match.spot
    return distance_m(*car.fix[:2], spot.lat, spot.lon) if spot else None


def seconds_between(earlier: Car, later: Car) -> float:
    """A restarted daemon has a new time line, which only the dates join to the old one."""
    by_line_s = later.seconds - earlier.seconds
    if earlier.time is None or later.time is None:
        return by_line_s
    by_date_s = later.time - earlier.time
    return by_date_s if 0 < by_date_s < 366 * 86_400 and not 0 < by_line_s < 60 else by_line_s


class Quality:
    def __init__(self) -> None:
        self.gaps: list[Gap] = []
        self.hdop, self.satellites, self.off_road_m = Spread(), Spread(), Spread()
        self.first_fix_s = 0.0
        self._rows = self._fixes = self._last_row = 0
        self._last: Car | None = None
        self._first_pause: Gap | None = None
        self._period_s = self._first_period_s = 1.0

    def watch(self, car: Car) -> None:
        row, self._rows = self._rows, self._rows + 1
        if car.is_estimated:
            return
        self._fixes += 1
        self.hdop.add(car.fix.hdop)
        self.satellites.add(car.fix.satellites)
        self.off_road_m.add(off_road_m(car))
        if self._last and (elapsed := seconds_between(self._last, car)) > 0:
            pause = Gap(self._last_row, row, elapsed)
            if self._first_pause is None:
                self._first_pause, self._period_s = pause, elapsed
            else:
                if self._fixes == 3:  # only now can the first pause be told from a slow receiver
                    self._period_s = min(self._period_s, elapsed)
                    self._note_pause(self._first_pause)
                self._note_pause(pause)
                self._period_s = min(elapsed, 1.5 * self._period_s)
            self._first_period_s = self._period_s if self._fixes < 10 else self._first_period_s
        self._last, self._last_row = car, row

    def finish(self, receivers: list[Receiver], fixless_s: float) -> None:
        """`fixless_s` is how long the log went on after its last fix."""
        searching = next((one.cycles_searching for one in receivers if one.sentences), 0)
        self.first_fix_s = searching * self._first_period_s
        if self._last:
            self._note_pause(Gap(self._last_row, self._rows - 1, fixless_s))

    @property
    def longest_gap_s(self) -> float:
        return max((gap.seconds for gap in self.gaps), default=0.0)

    def figures(self) -> dict[str, object]:
        return {
            "time_to_first_fix": round(self.first_fix_s, 2),
            "gaps": len(self.gaps),
            "longest_gap": round(self.longest_gap_s, 2),
            "hdop": self.hdop.figures(),
            "satellites": self.satellites.figures(),
            "off_road": self.off_road_m.figures(),
        }

    def rows(self, has_map: bool) -> list[tuple[str, str]]:
        gaps = f"{len(self.gaps)}, the longest {gap_text(self.longest_gap_s)}"
        rows = [
            ("First fix", f"after {self.first_fix_s:.0f} s" if self.first_fix_s else "at once"),
            ("Gaps", gaps if self.gaps else "none"),
            ("HDOP", self.hdop.text()),
            ("Satellites", self.satellites.range_text()),
        ]
        is_matched = has_map and self.off_road_m.figures()
        return rows + ([("From the road", self.off_road_m.text(" m"))] if is_matched else [])

    def _note_pause(self, pause: Gap) -> None:
        if pause.seconds > GAP_PERIODS * max(self._period_s, 1):
            self.gaps.append(pause)


def gap_text(seconds: float) -> str:
    return duration_text(seconds) if seconds > TUNNEL_S else f"{seconds:.0f} s"
