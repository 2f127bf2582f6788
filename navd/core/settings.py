"""*Settings* are the part of the user's config that changes what the core says.

A recording holds them, so that it replays alike.
"""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from navd.protocol import Prompts, Units, Vehicle

Share = Annotated[float, Meta(ge=0, le=1)]
Kmh = Annotated[float, Meta(ge=1, le=300)]
ClassSpeeds = tuple[Kmh, Kmh, Kmh, Kmh, Kmh]

MOST_WITNESSES = 20  # vehicles that are told apart on one road
FRESH_S = 900.0  # how long a report counts as live


class Congestion(Struct, frozen=True, forbid_unknown_fields=True):
    """Each level's share of a road's speed. The paper's 0 for a heavy jam closes the road."""

    unobstructed: Share = 1.0
    general: Share = 0.7
    jam: Share = 0.2
    heavy_jam: Share = 0.08


class Alerts(Struct, frozen=True, forbid_unknown_fields=True):
    speeding: bool = True
    tolerance_kmh: Annotated[float, Meta(ge=0, le=100)] = 5.0
    cameras: bool = False  # some countries forbid the warning


class Language(Struct, frozen=True, forbid_unknown_fields=True):
    code: str
    ordinals: list[str]
    directions: dict[str, str]
    phrases: dict[str, str]
    counts: list[str] = []  # from one, as they are said of lanes
    decimal_mark: str = "."
    plurals: dict[str, str] = {}  # each form's pattern for a number such as 21 or 1.5, in order
    screen: dict[str, str] = {}


class Settings(Struct, frozen=True):
    language: Language
    units: Units | None = None  # None: the map's
    class_speeds_kmh: ClassSpeeds | None = None  # None: the map's
    congestion: Congestion = msgspec.field(default_factory=Congestion)
    learning: bool = True
    vehicle: Vehicle = msgspec.field(default_factory=Vehicle)
    alerts: Alerts = msgspec.field(default_factory=Alerts)
    prompts: Prompts = "full"
    avoid: tuple[str, ...] = ()
