"""All that the core gives back: the socket's notifications, and work for whatever drives it."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from navd.core.matching.learning import Traversal
from navd.core.matching.tracker import Car
from navd.core.navigator.events import RoutePlanned
from navd.protocol import Message, Position
from navd.support.jit import Array


class RouteWanted(NamedTuple):
    """Call `answer`, on any thread, and give the core that event. A newer one replaces this."""

    plan: Callable[[], Any]  # slow, and pure

    def answer(self, at: float) -> RoutePlanned:
        try:
            return RoutePlanned(at, (self, self.plan()))
        except Exception as error:
            return RoutePlanned(at, (self, error))


class Reply(NamedTuple):
    """Each `Command` and `Resume` gets one, in their order. A refused one has changed nothing."""

    result: Any = None
    error: Exception | None = None


class Moved(NamedTuple):
    """All that is known of a position, for those who save, share or judge it."""

    car: Car
    position: Position
    candidates: Array | None  # of map matching, for hindsight


class Measured(NamedTuple):
    """A road that the car has timed, to be learned."""

    traversal: Traversal


class Save(NamedTuple):
    """The new value of something that must outlast a power cut."""

    name: Literal["trip", "places", "blocked", "sensors", "settings"]
    value: object


class FeedWanted(NamedTuple):
    tiles: set[str]
    has_live: bool  # the core holds fresh reports, which an old feed must not displace


class Clocks(NamedTuple):
    """What to add to the uptime to get each time."""

    gps_lead_s: float | None
    latest_credible_lead_s: float  # what is dated later lies in the future


Output = Message | RouteWanted | Reply | Moved | Measured | Save | FeedWanted | Clocks
