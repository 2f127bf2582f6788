"""The states that a trip can be in. Each holds only what exists in that state.

A trip is `Waiting` until it has a route. A route that starts at a named place, or where the car
was last seen, is `Provisional` until a fix shows the car to be on it or a new route replaces it.
The trip is then `Driving`, and at last `Arrived`.
"""

from dataclasses import dataclass

from navd import protocol
from navd.core.guidance.course import Course
from navd.core.guidance.deviation import Deviation
from navd.core.routing.legs import Leg
from navd.core.traffic.speeds import Speeds


@dataclass(slots=True)
class ActiveRoute:
    """A route, the car's place on it, and when it was last checked against traffic."""

    course: Course
    deviation: Deviation
    alternatives: list[tuple[list[Leg], protocol.Route]]
    timed_with: Speeds | None  # None if it must be timed again at once
    timed_at: float
    compared_at: float  # with the best other route
    warnings: tuple[str, ...]
    progress: protocol.Progress | None = None
    problem: str | None = None


@dataclass(frozen=True, slots=True)
class Waiting:
    problem: str | None = None


@dataclass(frozen=True, slots=True)
class Provisional:
    route: ActiveRoute


@dataclass(frozen=True, slots=True)
class Driving:
    route: ActiveRoute


@dataclass(frozen=True, slots=True)
class Arrived:
    pass


TripState = Waiting | Provisional | Driving | Arrived
