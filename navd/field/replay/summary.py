"""What a drive came to, in figures."""

from collections import Counter
from zoneinfo import ZoneInfo

from navd.core.gps.receiver import Receiver
from navd.core.matching.tracker import TUNNEL_S, Car
from navd.core.navigator.outputs import Moved
from navd.core.roads.geo import distance_m
from navd.field.replay.player import Player
from navd.field.replay.quality import Quality, seconds_between
from navd.field.replay.trips import Trips
from navd.protocol import Mark, Message
from navd.support.display import clock_text, local_time_text, speed_text
from navd.support.text import printable
from navd.support.times import iso_time, parse_time

_MOST_ROADS = 8


class Summary:
    def __init__(self, player: Player) -> None:
        self._player = player
        self.quality, self.trips, self.marks = Quality(), Trips(), list[Mark]()
        self.fixes = self._estimates = self._matched = 0
        self._seconds = self._metres = self._top_speed = 0.0
        self.first_time: float | None = None
        self._roads: dict[str, float] = {}  # metres, in the order first driven
        self._last: Car | None = None
        self._moved: Car | None = None

    def hear(self, message: Message | Moved) -> None:
        if isinstance(message, Moved):
            self.quality.watch(message.car)
            self.trips.watch(message.car)
            self._watch(message)
        elif isinstance(message, Mark):
            self.marks.append(message)
        else:
            self.trips.hear(message)

    def finish(self) -> None:
        self.quality.finish(self._player.receivers, self._player.fixless_s)

    def _watch(self, moved: Moved) -> None:
        car = moved.car
        if car.is_estimated:
            self._estimates += 1
            return
        self.fixes, self._matched = self.fixes + 1, self._matched + (car.match.spot is not None)
        self.first_time = self.first_time or car.time
        if self._last and (elapsed := seconds_between(self._last, car)) > 0:
            self._seconds += elapsed
            self._moved = None if elapsed > TUNNEL_S else self._moved  # it is another drive
        self._last = car
        if car.match.is_wild or (self._moved and car.fix.speed is not None and car.speed < 0.5):
            return
        metres = distance_m(*self._moved.fix[:2], *car.fix[:2]) if self._moved else 0.0
        self._moved, self._metres = car, self._metres + metres
        self._top_speed = max(self._top_speed, car.speed)
        road = moved.position.road
        if road and (name := road.name or road.ref):
            self._roads[name] = self._roads.get(name, 0) + metres

    def figures(self) -> dict[str, object]:
        """In metres and seconds."""
        receivers, trips = self._player.receivers, self.trips.all
        all_trips = {
            "arrived": any(trip.end == "arrived" for trip in trips),
            "reroutes": sum(trip.reroutes for trip in trips),
            "prompts": sum(trip.prompts for trip in trips),
        }
        return {
            "start": iso_time(self.first_time) if self.first_time else None,
            "time_zone": self._player.time_zone,
            "duration": round(self._seconds, 2),
            "fixes": self.fixes,
            "estimates": self._estimates,
            "matched": self._matched,
            **self.quality.figures(),
            "sentences": sum(receiver.sentences for receiver in receivers),
            "rejected": dict(_rejected(receivers)),
            "distance": round(self._metres, 1),
            "top_speed": round(self._top_speed, 2),
            "roads": {name: round(metres, 1) for name, metres in self._roads.items()},
            "trip": all_trips if trips else None,
            "trips": [trip.figures() for trip in trips],
            "marks": self.marks,
        }

    def rows(self, units: str) -> list[tuple[str, str]]:
        receivers, has_map = self._player.receivers, self._player.navigator is not None
        unit, size_m = ("mi", 1609.344) if units == "imperial" else ("km", 1000)
        zone, speed = self._player.time_zone, speed_text(self._top_speed, units)
        start = self.first_time and f"{local_time_text(self.first_time, zone)} {zone}"
        estimates = f", and {self._estimates:,} estimated" if self._estimates else ""
        rows = [
            ("Start", start or "the log has no date"),
            ("Duration", clock_text(self._seconds)),
            ("Fixes", f"{self.fixes:,}{estimates}"),
            *self.quality.rows(has_map),
            ("Sentences", f"{sum(receiver.sentences for receiver in receivers):,}"),
            ("Rejected", rejections(receivers) or "none"),
            ("Distance", f"{self._metres / size_m:.2f} {unit}, at up to {speed}"),
        ]
        if has_map:
            outside = "" if self._matched else "; does the map cover this drive?"
            rows.append(
                ("On a road", f"{self._matched / max(self.fixes, 1):.1%} of fixes{outside}")
            )
            rows.append(("Roads", self._roads_text(unit, size_m)))
        rows += [("Trip", trip.text()) for trip in self.trips.all]
        for mark in self.marks:
            when = local_time_text(parse_time(mark.time, ZoneInfo(zone)), zone)
            rows.append(("Mark", f"{when}  {printable(mark.text)}"))
        return rows

    def _roads_text(self, unit: str, size_m: float) -> str:
        main = sorted(self._roads, key=self._roads.__getitem__)[-_MOST_ROADS:]
        lines = [
            f"{printable(name)} ({metres / size_m:.1f} {unit})"
            for name, metres in self._roads.items()
            if name in main
        ]
        if shorter := len(self._roads) - len(lines):
            lines.append(f"and {shorter} shorter")
        return "\n".join(lines) or "none with a name"


def _rejected(receivers: list[Receiver]) -> Counter[str]:
    return sum((receiver.rejected for receiver in receivers), Counter[str]())


def rejections(receivers: list[Receiver]) -> str:
    return ", ".join(f"{count:,} {cause}" for cause, count in _rejected(receivers).most_common())


def why_no_fix(receivers: list[Receiver]) -> str:
    rejected = rejections(receivers)
    if any(receiver.cycles_searching for receiver in receivers) or "void fix" in rejected:
        why = rejected or "it was still searching"
        return f"the receiver never had one ({why}); give it a clear sky and a few minutes"
    if rejected:
        return f"its sentences were rejected ({rejected}); check the baud rate and the cable"
    if any(receiver.sentences for receiver in receivers):
        return "it has no RMC, GGA, GLL or GNS sentence with a time; switch one on in the receiver"
    return (
        "it holds no NMEA sentence; check the file, the baud rate and that the receiver sends NMEA"
    )
