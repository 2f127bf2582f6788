"""Everything that can happen to the core. A recording is these, as JSON, one a line.

`at` is seconds on a clock that never steps: the machine's uptime.
"""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from navd import protocol
from navd.guidance.itinerary import Itinerary
from navd.settings import Settings
from navd.traffic.outlook import Moment
from navd.traffic.reader import Receipt
from navd.traffic.road_keys import KEY_COLUMNS

RECORDING_VERSION = 1
RECORDING_PATTERN = "navd-" + 8 * "[0-9]" + ".jsonl"
_Number = Annotated[int, Meta(ge=-(1 << 62), le=1 << 62)]


class _Event(Struct, frozen=True, tag=str.lower, tag_field="event"):
    at: float


class Start(_Event, frozen=True):
    """Opens each file of a recording. The events up to `Resume` set the scene."""

    format: Literal["navd-recording"]
    version: int
    map: str
    roads: int
    settings: Settings
    is_continued: bool  # the core ran on from the file before


class Block(Struct, frozen=True):
    """A road that the driver said was blocked."""

    key: Annotated[tuple[_Number, ...], Meta(min_length=KEY_COLUMNS, max_length=KEY_COLUMNS)]
    time: float


class Resume(_Event, frozen=True):
    """What the car was doing before this core began."""

    position: protocol.Position | None
    itinerary: Itinerary | None
    blocks: tuple[Block, ...]
    reason: Literal["restored", "new_map"]
    gps_lead_s: float | None = None  # GPS time less the uptime, if this boot has had a fix


class Tick(_Event, frozen=True):
    """Time has passed."""


class Clock(_Event, frozen=True):
    """The system's time, which serves until the receiver gives its own."""

    time: float


class Bytes(_Event, frozen=True):
    data: str  # one character for each byte (Latin-1), so that NMEA stays readable


class Port(_Event, frozen=True):
    """A receiver was found or lost."""

    state: Literal["off", "searching", "open"]
    device: str | None = None
    baud: int | None = None
    problem: str | None = None


class Link(_Event, frozen=True):
    """How the last exchange with the traffic server went."""

    server: str | None
    online: bool = False
    problem: str | None = None


class Tiles(_Event, frozen=True):
    receipt: Receipt
    files: dict[str, bytes]
    received: Moment


class Learned(_Event, frozen=True):
    files: list[bytes]  # of profiles, as in the feed


class Command(_Event, frozen=True):
    method: str
    params: dict[str, Any]


Event = Start | Resume | Tick | Clock | Bytes | Port | Link | Tiles | Learned | Command
SCENE_SETTERS = (Clock, Port, Link, Learned, Tiles)  # only the latest of each matters
