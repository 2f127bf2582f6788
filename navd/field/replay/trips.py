"""Each trip of a drive: how long it was said to take, and how long it took."""

from dataclasses import dataclass

from navd.core.matching.tracker import Car
from navd.field.replay.quality import seconds_between
from navd.protocol import Message, Place, Progress, Prompt, TripEvent
from navd.support.display import clock_text


@dataclass
class TripTally:
    to: Place
    first_row: int  # counts the positions before it
    last_row: int
    promised_s: float | None = None  # at its start, with the waits at its stops
    taken_s: float = 0.0
    end: str | None = None  # "arrived" or "stopped"
    reroutes: int = 0
    prompts: int = 0

    @property
    def error_s(self) -> float | None:
        """Above 0 if it took longer than promised."""
        is_known = self.end == "arrived" and self.promised_s is not None
        return self.taken_s - (self.promised_s or 0.0) if is_known else None

    def figures(self) -> dict[str, object]:
        return {
            "to": self.to,
            "arrived": self.end == "arrived",
            "promised": self.promised_s,
            "taken": round(self.taken_s, 1),
            "error": None if self.error_s is None else round(self.error_s, 1),
            "reroutes": self.reroutes,
            "prompts": self.prompts,
        }

    def text(self) -> str:
        end = "arrived" if self.end == "arrived" else "did not arrive"
        times = f"promised {clock_text(self.promised_s or 0)}, "
        if (error_s := self.error_s) is None:
            times += f"{self.end or 'followed'} {'after' if self.end else 'for'} "
            times += clock_text(self.taken_s)
        else:
            times += f"taken {clock_text(self.taken_s)}, error {error_s:+.0f} s"
        name = self.to.name or f"{self.to.lat:.5f},{self.to.lon:.5f}"
        return f"{end}; reroutes: {self.reroutes}, prompts: {self.prompts}\nto {name}: {times}"


class Trips:
    def __init__(self) -> None:
        self.all: list[TripTally] = []
        self._open: TripTally | None = None
        self._car: Car | None = None
        self._row = -1
        self._is_timed = False  # a trip that starts before a fix is timed from that fix

    def watch(self, car: Car) -> None:
        self._row += 1
        if trip := self._open:
            trip.last_row = self._row
            if self._car and self._is_timed:
                trip.taken_s += max(seconds_between(self._car, car), 0.0)
        self._car, self._is_timed = car, True

    def hear(self, message: Message) -> None:
        trip = self._open
        if isinstance(message, TripEvent):
            self._follow(message)
        elif trip and isinstance(message, Prompt):
            trip.prompts += 1
        elif trip and isinstance(message, Progress) and trip.promised_s is None:
            trip.promised_s = message.duration_remaining

    def _follow(self, event: TripEvent) -> None:
        """A trip that a restart restores is the same trip."""
        trip, row = self._open, max(self._row, 0)
        is_new = event.event == "started" and event.reason != "restored"
        if event.event in ("started", "rerouted") and (is_new or not trip or trip.to != event.to):
            self.all.append(trip := TripTally(event.to, row, row))
            # The last position may be from before the daemon started.
            self._open, self._is_timed = trip, False
        elif trip and event.event == "rerouted":
            trip.reroutes += event.reason not in ("first_fix", "new_map")  # nothing went wrong
        elif trip and event.event in ("arrived", "stopped"):
            trip.end, self._open = event.event, None
