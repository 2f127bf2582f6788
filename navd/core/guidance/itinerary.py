"""What the driver asked for and has yet to do: all of a trip that must outlast a power cut."""

from typing import Any

from msgspec import Struct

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

    @property
    def next_stop(self) -> Place:
        return self.via[0] if self.via else self.to


def upgraded_itinerary(stored: Any) -> Any:
    """Version 1 of the trip's file, and of recordings, held the options beside the stops."""
    if not isinstance(stored, dict):
        return stored
    return {"options": {name: value for name, value in stored.items() if value}} | stored
