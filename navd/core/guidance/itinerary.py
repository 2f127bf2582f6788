"""What the driver asked for and has yet to do: all of a trip that must outlast a power cut."""

from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from navd.core.routing.options import DEFAULT_OPTIONS, RouteOptions
from navd.protocol import Place


class Choice(Struct, frozen=True):
    """An alternative that the driver chose."""

    ways: tuple[int, ...]  # OpenStreetMap's ids, which a newer map shares
    slower_s: float  # than the best route


class Itinerary(Struct, frozen=True):
    to: Place
    via: tuple[Place, ...] = ()
    origin: Place | None = None
    options: RouteOptions = DEFAULT_OPTIONS
    choice: Choice | None = None
    # Stops that were named before the car knew where it was, each with the driver's words.
    guesses: tuple[tuple[Place, str], ...] = ()

    passed: tuple[Place, ...] = ()  # stops that the driver left out, which still count if reached
    track: str | None = None  # the part still to come, as a polyline6
    is_on_track: bool = False  # the car has begun it

    @property
    def next_stop(self) -> Place:
        """That has an arrival."""
        return next((stop for stop in self.via if not stop.silent), self.to)

    @property
    def is_on_last_leg(self) -> bool:
        return all(stop.silent for stop in self.via)

    def without(self, stop: Place) -> "Itinerary":
        """Of two stops that are alike, the first goes."""
        via, passed = list(self.via), list(self.passed)
        (via if stop in via else passed).remove(stop)
        return replace(self, via=tuple(via), passed=tuple(passed))


def upgraded_itinerary(stored: Any) -> Any:
    """Version 1 of the trip's file, and of recordings, held the options beside the stops."""
    if not isinstance(stored, dict):
        return stored
    return {"options": {name: value for name, value in stored.items() if value}} | stored
