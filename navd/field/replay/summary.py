"""What a drive came to, in figures that do not grow with its length."""

from collections import Counter
from dataclasses import dataclass, field

from navd.core.gps.receiver import Receiver
from navd.core.matching.tracker import TUNNEL_S, Car
from navd.core.navigator.outputs import Moved
from navd.core.roads.geo import distance_m
from navd.protocol import Message, Prompt, TripEvent
from navd.support.display import duration_text, speed_text
from navd.support.text import printable
from navd.support.times import iso_time

GAP_S = 2.5
_MOST_ROADS = 8


@dataclass
class Summary:
    fixes: int = 0
    estimates: int = 0
    matched: int = 0
    gaps: int = 0
    longest_gap_s: float = 0.0
    seconds: float = 0.0
    metres: float = 0.0
    top_speed: float = 0.0
    first_time: float | None = None
    roads: dict[str, float] = field(default_factory=dict)  # metres, in the order first driven
    events: Counter[str] = field(default_factory=Counter)
    _last: Car | None = None
    _moved: Car | None = None
    _period_s: float = 1.0

    def watch(self, moved: Moved) -> None:
        car = moved.car
        if car.is_estimated:
            self.estimates += 1
            return
        self.fixes, self.matched = self.fixes + 1, self.matched + (car.match.spot is not None)
        self.first_time = self.first_time or car.time
        if self._last and (elapsed := car.seconds - self._last.seconds) > 0:
            self.seconds += elapsed
            self._moved = None if elapsed > TUNNEL_S else self._moved  # it is another drive
            if self.fixes > 2 and elapsed > GAP_S * max(self._period_s, 1):
                self.gaps, self.longest_gap_s = self.gaps + 1, max(self.longest_gap_s, elapsed)
            self._period_s = elapsed if self.fixes == 2 else min(elapsed, 1.5 * self._period_s)
        self._last = car
        if car.match.is_wild or (self._moved and car.fix.speed is not None and car.speed < 0.5):
            return
        metres = distance_m(*self._moved.fix[:2], *car.fix[:2]) if self._moved else 0.0
        self._moved, self.metres = car, self.metres + metres
        self.top_speed = max(self.top_speed, car.speed)
        road = moved.position.road
        if road and (name := road.name or road.ref):
            self.roads[name] = self.roads.get(name, 0) + metres

    def hear(self, message: Message) -> None:
        if isinstance(message, Prompt):
            self.events["prompts"] += 1
        elif isinstance(message, TripEvent):
            self.events[message.event] += 1

    def figures(self, receivers: list[Receiver]) -> dict[str, object]:
        """In metres and seconds."""
        trip = {
            "arrived": self.events["arrived"] > 0,
            "reroutes": self.events["rerouted"],
            "prompts": self.events["prompts"],
        }
        return {
            "start": iso_time(self.first_time) if self.first_time else None,
            "duration": round(self.seconds, 2),
            "fixes": self.fixes,
            "estimates": self.estimates,
            "matched": self.matched,
            "gaps": self.gaps,
            "longest_gap": round(self.longest_gap_s, 2),
            "sentences": sum(receiver.sentences for receiver in receivers),
            "rejected": dict(sum((receiver.rejected for receiver in receivers), Counter[str]())),
            "distance": round(self.metres, 1),
            "top_speed": round(self.top_speed, 2),
            "roads": {name: round(metres, 1) for name, metres in self.roads.items()},
            "trip": trip if self.events["started"] else None,
        }

    def rows(self, receivers: list[Receiver], has_map: bool, units: str) -> list[tuple[str, str]]:
        unit, size_m = ("mi", 1609.344) if units == "imperial" else ("km", 1000)
        minutes, seconds = divmod(round(self.seconds), 60)
        gap_s = self.longest_gap_s
        longest = duration_text(gap_s) if gap_s > TUNNEL_S else f"{gap_s:.0f} s"
        gaps = f"{self.gaps}, the longest {longest}" if self.gaps else "none"
        rows = [
            ("Start", iso_time(self.first_time) if self.first_time else "the log has no date"),
            ("Duration", f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"),
            (
                "Fixes",
                f"{self.fixes:,}"
                + (f", and {self.estimates:,} estimated" if self.estimates else ""),
            ),
            ("Gaps", gaps),
            ("Sentences", f"{sum(receiver.sentences for receiver in receivers):,}"),
            ("Rejected", rejections(receivers) or "none"),
            (
                "Distance",
                f"{self.metres / size_m:.2f} {unit}, at up to {speed_text(self.top_speed, units)}",
            ),
        ]
        if has_map:
            main = sorted(self.roads, key=self.roads.__getitem__)[-_MOST_ROADS:]
            roads = [
                f"{printable(name)} ({metres / size_m:.1f} {unit})"
                for name, metres in self.roads.items()
                if name in main
            ]
            more = (
                f"\nand {len(self.roads) - len(roads)} shorter"
                if len(self.roads) > len(roads)
                else ""
            )
            outside = "" if self.matched else "; does the map cover this drive?"
            rows.append(("On a road", f"{self.matched / max(self.fixes, 1):.1%} of fixes{outside}"))
            rows.append(("Roads", "\n".join(roads) + more or "none with a name"))
        if self.events["started"]:
            end = "arrived" if self.events["arrived"] else "did not arrive"
            rows.append(
                (
                    "Trip",
                    f"{end}; reroutes: {self.events['rerouted']}, "
                    f"prompts: {self.events['prompts']}",
                )
            )
        return rows


def rejections(receivers: list[Receiver]) -> str:
    causes = sum((receiver.rejected for receiver in receivers), Counter[str]())
    return ", ".join(f"{count:,} {cause}" for cause, count in causes.most_common())


def why_no_fix(receivers: list[Receiver]) -> str:
    rejected = rejections(receivers)
    if "void fix" in rejected:
        return f"the receiver never had one ({rejected}); give it a clear sky and a few minutes"
    if rejected:
        return f"its sentences were rejected ({rejected}); check the baud rate and the cable"
    if any(receiver.sentences for receiver in receivers):
        return "it has no RMC, GGA, GLL or GNS sentence with a time; switch one on in the receiver"
    return (
        "it holds no NMEA sentence; check the file, the baud rate and that the receiver sends NMEA"
    )
