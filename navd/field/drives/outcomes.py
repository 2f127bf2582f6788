"""What a replay of a log comes to, as text that diffs well, and how two such outcomes differ."""

import difflib
import re
from collections.abc import Iterator
from typing import NamedTuple

from navd.core.matching.tracker import Car
from navd.core.navigator.outputs import Moved
from navd.core.roads.geo import distance_m
from navd.field.replay.player import Player
from navd.field.replay.quality import seconds_between
from navd.protocol import Prompt, TripEvent
from navd.support.display import clock_text, local_time_text
from navd.support.errors import DamagedError, NewerFormatError
from navd.support.text import printable
from navd.tracks.logs import Log

OUTCOME_VERSION = 1
_HEADER = re.compile(r"navd-outcome (\d{1,9})")
_LINE = re.compile(
    r"(\d{1,9}):(\d\d):(\d\d(?:\.\d+)?)\s+(-?\d+\.\d+),(-?\d+\.\d+)\s+(road|prompt|trip|log)\s+(.*)"
)
_HELD_S = 3.0  # a road that the car is on for less is only crossed
_SLACK_S, _SLACK_M = 1.05, 1.2  # a second and a metre, and the rounding of the text
_FASTEST_MPS = 70.0


class Entry(NamedTuple):
    seconds: float  # since the first position
    lat: float
    lon: float
    kind: str
    words: str

    def line(self) -> str:
        whole, tenth = divmod(round(10 * self.seconds), 10)
        place = f"{self.lat:.6f},{self.lon:.6f}"
        return f"{clock_text(whole)}.{tenth}  {place}  {self.kind:<6}  {self.words}"

    def is_near(self, other: "Entry") -> bool:
        """A car that stands may be told a thing at any time, so the same place is enough."""
        late_s, metres = abs(self.seconds - other.seconds), distance_m(*self[1:3], *other[1:3])
        return metres <= _SLACK_M + (_FASTEST_MPS * late_s if late_s <= _SLACK_S else 0)


class Outcome(NamedTuple):
    entries: list[Entry]
    start: float | None = None  # the time of the first position
    time_zone: str = "UTC"

    def text(self) -> str:
        return "\n".join([f"navd-outcome {OUTCOME_VERSION}", *map(Entry.line, self.entries), ""])

    def when_and_where(self, entry: Entry) -> str:
        time = self.start and local_time_text(self.start + entry.seconds, self.time_zone)
        clock = f" ({time} {self.time_zone})" if time else ""
        return f"{clock_text(entry.seconds)}{clock} at {entry.lat:.6f},{entry.lon:.6f}"


def outcome_of(player: Player, log: Log) -> Outcome:
    entries, roads, early = list[Entry](), list[Entry](), list[tuple[str, str]]()
    car: Car | None = None
    seconds, start = 0.0, None
    for message in player.play(log):
        if isinstance(message, Moved):
            seconds += max(seconds_between(car, message.car), 0) if car else 0
            car, road = message.car, message.position.road
            start = start or (car.time and car.time - seconds)
            name = _one_line(road.name or road.ref or "(no name)") if road else "(none)"
            if not roads or roads[-1].words != name:
                roads.append(Entry(seconds, car.fix.lat, car.fix.lon, "road", name))
        elif isinstance(message, Prompt):
            early.append(("prompt", _one_line(message.text)))
        elif isinstance(message, TripEvent):
            early.append(("trip", message.event + f" ({message.reason})" * bool(message.reason)))
        if car:  # what was said before the first position is put there
            entries += [Entry(seconds, car.fix.lat, car.fix.lon, *said) for said in early]
            early.clear()
    end = (
        Entry(seconds, *car.fix[:2], "log", "ends") if car else Entry(0, 0, 0, "log", "has no fix")
    )
    entries = sorted([*_held(roads, seconds), *entries], key=lambda entry: entry.seconds)
    return Outcome([*entries, end], start, player.time_zone)


def _one_line(text: str) -> str:
    return " ".join(printable(text).split()) or "(blank)"


def _held(roads: list[Entry], end_s: float) -> Iterator[Entry]:
    last = None
    for road, left_s in zip(roads, [*(one.seconds for one in roads[1:]), end_s], strict=False):
        if left_s - road.seconds >= _HELD_S and road.words != last:
            last = road.words
            yield road


def read_outcome(text: str) -> list[Entry]:
    """Raises with a clause. Blank lines and those that start with `#` are the reader's own."""
    numbered = enumerate((" ".join(line.split()) for line in text.splitlines()), 1)
    lines = [(number, line) for number, line in numbered if line and not line.startswith("#")]
    if not (header := lines and _HEADER.fullmatch(lines[0][1])):
        raise DamagedError("it does not start with `navd-outcome`")
    if int(header[1]) > OUTCOME_VERSION:
        raise NewerFormatError(f"it has format {header[1]}, which needs a newer navd")
    entries = []
    for number, line in lines[1:]:
        if not (parts := _LINE.fullmatch(line)):
            raise DamagedError(f"its line {number} is not a time, a place, a kind and words")
        hours, minutes, seconds, lat, lon = map(float, parts.groups()[:5])
        entries.append(Entry(3600 * hours + 60 * minutes + seconds, lat, lon, parts[6], parts[7]))
    return entries


def differences(accepted: list[Entry], outcome: Outcome) -> list[str]:
    """Each kind is compared by itself, since a second's shift may swap a road and a prompt."""
    found: list[tuple[float, str]] = []

    def note(entry: Entry, text: str) -> None:
        found.append((entry.seconds, f"{outcome.when_and_where(entry)}: {entry.kind} {text}"))

    for kind in {entry.kind for entry in accepted + outcome.entries}:
        old, new = (
            [one for one in side if one.kind == kind] for side in (accepted, outcome.entries)
        )
        words = [one.words for one in old], [one.words for one in new]
        matcher = difflib.SequenceMatcher(None, *words, autojunk=False)
        for verdict, low, high, new_low, new_high in matcher.get_opcodes():
            was, now = old[low:high], new[new_low:new_high]
            for before, after in zip(was, now, strict=False):
                if verdict != "equal":
                    note(after, f"was “{before.words}”, and is now “{after.words}”")
                elif not before.is_near(after):
                    note(after, f"“{after.words}” {_shift(before, after)}")
            for entry in was[len(now) :]:
                note(entry, f"“{entry.words}” is missing")
            for entry in now[len(was) :]:
                note(entry, f"“{entry.words}” is new")
    return [text for _, text in sorted(found)]


def _shift(before: Entry, after: Entry) -> str:
    late_s, metres = after.seconds - before.seconds, distance_m(*before[1:3], *after[1:3])
    return f"comes {abs(late_s):.0f} s {'earlier' if late_s < 0 else 'later'}, {metres:.0f} m away"
