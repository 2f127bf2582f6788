"""What the driver asked for and has yet to do: all of a trip that must outlast a power cut."""

from msgspec import Struct

from navd.protocol import Place, Vehicle


class Choice(Struct, frozen=True):
    """An alternative that the driver chose."""

    ways: tuple[int, ...]  # OpenStreetMap's ids, which a newer map shares
    slower_s: float  # than the best route


class Itinerary(Struct, frozen=True):
    to: Place
    via: tuple[Place, ...] = ()
    avoid: tuple[str, ...] = ()
    geometries: str = "polyline6"
    origin: Place | None = None
    alternatives: int = 0  # still to be offered, with the first route
    choice: Choice | None = None
    # Stops that were named before the car knew where it was, each with the driver's words.
    guesses: tuple[tuple[Place, str], ...] = ()
    vehicle: Vehicle | None = None

    @property
    def next_stop(self) -> Place:
        return self.via[0] if self.via else self.to
