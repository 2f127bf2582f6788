"""Everything that can happen to the core. A recording is these, as JSON, one a line.

`at` is seconds on a clock that never steps: the machine's uptime.
"""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from navd import protocol
from navd.core.event import BaseEvent
from navd.core.gps.port import Port as Port
from navd.core.gps.receiver import Cycle
from navd.core.guidance.itinerary import Itinerary, upgraded_itinerary
from navd.core.matching.sensors import Calibration
from navd.core.settings import Settings
from navd.core.traffic.reader import HeldTiles
from navd.core.traffic.road_keys import KEY_COLUMNS
from navd.core.traffic.state import Moment

RECORDING_VERSION = 2
RECORDING_PATTERN = "navd-" + 8 * "[0-9]" + ".jsonl"
_Number = Annotated[int, Meta(ge=-(1 << 62), le=1 << 62)]


class Start(BaseEvent, frozen=True):
    """Opens each file of a recording. The events up to `Resume` give a new core its state."""

    format: Literal["navd-recording"]
    version: int
    map: str
    roads: int
    settings: Settings
    is_continued: bool  # the core ran on from the file before
    time_zone: str = "UTC"  # the map's
    shown_from: float | None = None  # in a cut, what comes before this only brings the core up


class Block(Struct, frozen=True):
    """A road that the driver said was blocked."""

    key: Annotated[tuple[_Number, ...], Meta(min_length=KEY_COLUMNS, max_length=KEY_COLUMNS)]
    time: float
    is_gps_time: bool = True  # or else the system's


class Resume(BaseEvent, frozen=True):
    """What the car was doing before this core began."""

    position: protocol.Position | None
    itinerary: Itinerary | None
    blocks: tuple[Block, ...]
    reason: Literal["restored", "new_map"]
    gps_lead_s: float | None = None  # GPS time less the uptime, if this boot has had a fix
    places: protocol.SavedPlaces = protocol.SavedPlaces()
    calibration: Calibration = Calibration()
    settings: protocol.SettingsParams = protocol.SettingsParams()  # that the driver has chosen
    route: str | None = None  # the polyline6 that the trip was following, which it then prefers


class Checkpoint(BaseEvent, frozen=True):
    """The state after a change, so that a recording can be cut anywhere. No core is told it."""

    state: Resume


class Mark(BaseEvent, frozen=True):
    """A moment that a tester noted. No core is told it."""

    time: Annotated[float, Meta(ge=0, le=1e10)]
    text: str


class Tick(BaseEvent, frozen=True):
    """Time has passed."""


class Clock(BaseEvent, frozen=True):
    """The system's time, which serves until the receiver gives its own."""

    time: float


class Bytes(BaseEvent, frozen=True):
    data: str  # one character for each byte (Latin-1), so that NMEA stays readable

    @property
    def raw(self) -> bytes:
        return self.data.encode("latin-1", "replace")  # an edited recording may hold any letter


class VehicleReport(BaseEvent, frozen=True, omit_defaults=True, tag="vehicle"):
    """What the car's own sensors say."""

    speed: float | None = None
    yaw_rate: float | None = None


class Link(BaseEvent, frozen=True):
    """How the last exchange with the traffic server went."""

    server: str | None
    online: bool = False
    problem: str | None = None


class Tiles(BaseEvent, frozen=True):
    receipt: HeldTiles
    files: dict[str, bytes]
    received: Moment


class Learned(BaseEvent, frozen=True):
    files: list[bytes]  # of profiles, as in the feed


class Logged(BaseEvent, frozen=True):
    """A log has a cycle of sentences here, or lacks one that was due. It is never recorded."""

    cycle: Cycle | None


class Planning(BaseEvent, frozen=True):
    """The event before made the core want a route, and a `RoutePlanned` will follow.

    Where a recording lacks this, a replay answers at once.
    """


class RoutePlanned(BaseEvent, frozen=True, omit_defaults=True):
    """The answer to a `RouteWanted`. Only its time is recorded, since a replay plans again."""

    answer: Any = None  # the `RouteWanted`, and its result or exception


class Command(BaseEvent, frozen=True):
    """A method of the socket's that changes something. Its tag is the method's name."""


class StartTrip(Command, frozen=True, tag="trip.start"):
    params: protocol.RouteParams


class StopTrip(Command, frozen=True, tag="trip.stop"):
    params: protocol.Params


class AddStop(Command, frozen=True, tag="trip.add_stop"):
    params: protocol.AddStopParams


class SkipStop(Command, frozen=True, tag="trip.skip_stop"):
    params: protocol.Params


class SetStops(Command, frozen=True, tag="trip.set_stops"):
    params: protocol.SetStopsParams


class SetSettings(Command, frozen=True, tag="settings.set"):
    params: protocol.SettingsParams


class ChooseRoute(Command, frozen=True, tag="trip.choose"):
    params: protocol.ChooseParams


class BlockRoad(Command, frozen=True, tag="trip.blocked"):
    params: protocol.Params


class Undo(Command, frozen=True, tag="trip.undo"):
    params: protocol.Params


class SavePlace(Command, frozen=True, tag="places.save"):
    params: protocol.SaveParams


class RemovePlace(Command, frozen=True, tag="places.remove"):
    params: protocol.RemoveParams


class ErasePlaces(Command, frozen=True, tag="places.erase"):
    params: protocol.EraseParams


Event = BaseEvent
COMMANDS: dict[Any, Any] = {kind.__struct_config__.tag: kind for kind in Command.__subclasses__()}
STATE_EVENTS = (Clock, Port, Link, Learned, Tiles)  # only the latest of each matters
RECORDED = (
    *(Start, Resume, Tick, Bytes, VehicleReport, Planning, RoutePlanned, Checkpoint, Mark),
    *STATE_EVENTS,
    *COMMANDS.values(),
)


def upgraded(line: dict[str, Any]) -> dict[str, Any]:
    """A `command` or a `resume` of version 1, as version 2 has it."""
    if line.get("event") == "command":
        return line | {"event": line.get("method")}
    return line | {"itinerary": upgraded_itinerary(line.get("itinerary"))}
