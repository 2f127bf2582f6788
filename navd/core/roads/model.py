"""What a map stores, and the words for its parts.

A *way* is a run of an OpenStreetMap way with one set of tags. Junctions cut it into *roads*.
Road `r` has two *segments*: `2r` runs as the way is drawn and `2r + 1` against it.
A *state* is a node of the edge-expanded graph: a segment, or a copy of one (a *ghost*) that
remembers how it was entered, for restrictions that span several roads.
"""

import enum
from typing import Literal, NamedTuple, TypeVar

import msgspec
import numpy as np

from navd.support.jit import Array, Int32Array, Int64Array, UInt8Array, inlined

_Segments = TypeVar("_Segments", int, Array)


@inlined
def road_of(segment: _Segments) -> _Segments:
    return segment >> 1


@inlined
def reverse(segment: _Segments) -> _Segments:
    """The same road, driven the other way."""
    return segment ^ 1


class Kind(enum.IntEnum):
    """From most to least important."""

    MOTORWAY = 0
    TRUNK = 1
    PRIMARY = 2
    SECONDARY = 3
    TERTIARY = 4
    UNCLASSIFIED = 5
    RESIDENTIAL = 6
    LIVING_STREET = 7
    SERVICE = 8
    TRACK = 9
    FERRY = 10


DEFAULT_CLASS_SPEEDS_KMH = (100.0, 80.0, 60.0, 40.0, 30.0)  # the paper's five road classes

# Flags of a way.
FORWARD = 1 << 0
BACKWARD = 1 << 1
LINK = 1 << 2
ROUNDABOUT = 1 << 3
TUNNEL = 1 << 4
BRIDGE = 1 << 5
TOLL = 1 << 6
UNPAVED = 1 << 7
DESTINATION_FORWARD = 1 << 8  # for those with business there
DESTINATION_BACKWARD = 1 << 9
PRIVATE_FORWARD = 1 << 10
PRIVATE_BACKWARD = 1 << 11
MOTORWAY = 1 << 12
FERRY = 1 << 13
FAST = 1 << 14  # a trunk road, a motorway, or a limit of 80 km/h or more; derived, not stored
LEFT_HAND = 1 << 15  # cars keep to the left; derived, not stored
RESTRICTED = DESTINATION_FORWARD | DESTINATION_BACKWARD | PRIVATE_FORWARD | PRIVATE_BACKWARD

SIGNAL_S, GATE_S = 6, 15  # what each adds to a segment's `delay`

# Marks of a segment.
PRIVATE_GATE = 1 << 0  # it starts at one
CAN_LEAVE = 1 << 1  # it leads to the well-connected core of its island
CAN_ARRIVE = 1 << 2  # that core leads to it
FORD = 1 << 3  # it starts at one, or is one
DEEP_FORD = 1 << 4
MINI_ROUNDABOUT = 1 << 5  # it starts at one

# Columns of `styles`. Speeds are in units of 0.01 km/h.
STYLE_KIND, STYLE_FLAGS, STYLE_LIMIT, STYLE_LIMIT_BACKWARD, STYLE_TOP_SPEED = range(5)
STYLE_COLUMNS = 5
LIMIT_UNKNOWN = 0
LIMIT_NONE = -1
UNITS_PER_MPS = 360

# Columns of `labels`, each the number of a text. A backward column follows its forward one.
LABEL_NAME, LABEL_REF, LABEL_SIGN, _, LABEL_LANES, _ = range(6)
LABEL_COLUMNS = 6
RESERVED_LANE = "reserved"  # among a lane's markings

# Columns of `rules`, each of which overrides one turn.
RULE_STATE, RULE_SEGMENT, RULE_NEXT_STATE, RULE_TERMS = range(4)
FORBIDDEN = -1  # as a next state
MINUTES_PER_WEEK = 7 * 24 * 60

# Columns of `turn_terms`: when a turn is shut, when it is only for access, and its extra seconds.
TERMS_SHUT, TERMS_RESTRICTED, TERMS_SECONDS = range(3)

# Columns of `sizes`, in cm and kg, with 0 for no limit. The last binds only through traffic.
SIZE_SEGMENT, SIZE_HEIGHT, SIZE_WIDTH, SIZE_LENGTH, SIZE_WEIGHT, SIZE_THROUGH_WEIGHT = range(6)

# Columns of `timed_rules`. The subject is one of a size's first four measures, or a toll.
TIMED_SEGMENT, TIMED_SUBJECT, TIMED_AMOUNT, TIMED_SCHEDULE = range(4)
TIMED_TOLL = 4
SPOT_CAMERA, SECTION_START, SECTION_END = range(3)  # of `camera_kinds`

# Columns of `places`. The name, kind, address and other names (joined by semicolons) are texts,
# and the town is a place or -1.
PLACE_LAT, PLACE_LON, PLACE_NAME, PLACE_KIND, PLACE_ADDRESS, PLACE_OTHERS, PLACE_TOWN = range(7)
PLACE_COLUMNS = 7

# Columns of `houses`. The street is a place; the number is a text, and as searched for, a word.
HOUSE_STREET, HOUSE_NUMBER, HOUSE_WORD, HOUSE_LAT, HOUSE_LON = range(5)
HOUSE_COLUMNS = 5
HOUSE_TOWN, HOUSE_POSTCODE, HOUSE_IS_INTERPOLATED = range(3)  # of `house_details`; two are texts

# What is drawn beside the roads, from the bottom up. The last two are lines, and the others areas.
FEATURE_KINDS = ("green", "wood", "sea", "water", "river", "railway")
FIRST_LINE_KIND = FEATURE_KINDS.index("river")
# Each feature is stored at up to three levels, for details from these metres a pixel upwards.
FEATURE_LEVELS_M = (0.0, 24.0, 250.0)
# Columns of `features`. The sort is the level times 256, plus the kind. Four bounds follow.
FEATURE_SORT, FEATURE_END, FEATURE_BOUNDS = range(3)
FEATURE_COLUMNS = 6


class Stored(NamedTuple):
    """The arrays of a snapshot. docs/formats.md gives their types and shapes."""

    way_ids: Int64Array
    way_style: Int32Array
    way_label: Int32Array
    way_first_road: Int32Array
    styles: Int32Array
    labels: Int32Array
    text_first: Int32Array
    text_bytes: UInt8Array
    tail: Int32Array  # by segment: the junction it leaves. Junctions are in contraction order
    delay: UInt8Array  # by segment: seconds lost at its signals and gates
    marks: UInt8Array
    first_point: Int32Array
    points: Int32Array
    exits: Int32Array  # (segment, text): exit numbers, sorted
    ghost_segment: Int32Array
    rules: Int32Array  # sorted by state
    schedules: UInt8Array  # a bit for each minute of the week in which a rule holds; row 0 is empty
    node_ids: UInt8Array  # OpenStreetMap's id for each point, packed
    places: Int32Array
    houses: Int32Array  # sorted by street
    words: UInt8Array  # sorted, one a line
    word_first_place: Int32Array
    word_places: Int32Array
    regions: Int32Array  # texts: the names of countries and states, which an address may end with
    # A map of format 1 has none of these.
    turn_terms: Int32Array = np.zeros(
        (0, 3), np.int32
    )  # without them, a rule names when it is shut
    dated_schedules: Int32Array = np.zeros((0, 2), np.int32)  # (row of `schedules`, JSON text)
    timed_limits: Int32Array = np.zeros((0, 4), np.int32)  # (way, backward, schedule, limit)
    sizes: Int32Array = np.zeros((0, 6), np.int32)
    house_details: Int32Array = np.zeros((0, 3), np.int32)
    border_names: Int32Array = np.zeros(0, np.int32)  # texts, joined by semicolons
    border_first: Int32Array = np.zeros(1, np.int32)
    border_edges: Int32Array = np.zeros((0, 4), np.int32)  # the latitude and longitude of each end
    node_id_blocks: Int32Array = np.zeros(0, np.int32)  # where each block of `node_ids` ends
    cameras: Int32Array = np.zeros((0, 2), np.int32)  # (segment, metres along it), sorted
    features: Int32Array = np.zeros((0, FEATURE_COLUMNS), np.int32)  # sorted by level
    feature_lines: UInt8Array = np.zeros(
        0, np.uint8
    )  # polylines, with a space between two of a feature
    way_locale: UInt8Array = np.zeros(0, np.uint8)  # if the map has several: a row of its `locales`
    # A map of format 1 or 2 has none of these.
    timed_rules: Int32Array = np.zeros((0, 4), np.int32)  # sorted by segment
    heavy_limits: Int32Array = np.zeros(
        (0, 4), np.int32
    )  # (way, backward, above so many kg, limit)
    camera_kinds: Int32Array = np.zeros(0, np.int32)  # by row of `cameras`
    low_emission_roads: Int32Array = np.zeros(0, np.int32)  # ascending


class Locale(msgspec.Struct, frozen=True):
    time_zone: str
    country: str | None
    driving_side: Literal["left", "right"]
    units: Literal["metric", "imperial"]


class MapInfo(msgspec.Struct, frozen=True):
    name: str
    time_zone: str
    country: str | None
    driving_side: Literal["left", "right"]
    units: Literal["metric", "imperial"]
    class_speeds_kmh: tuple[float, float, float, float, float]
    bounds: tuple[float, float, float, float]  # south, west, north, east
    junctions: int
    roads: int
    arcs: int  # of the hierarchy: roads and shortcuts
    turn_restrictions: int
    places: int
    addresses: int
    dropped: dict[str, int]  # what the build left out, by cause
    format: int = 1
    has_own_speeds: bool = False  # it was built with the user's class speeds
    locales: tuple[Locale, ...] = ()  # if it has several. The first is that of the fields above
    data_date: str | None = None  # ISO 8601: the moment of OpenStreetMap that the extract shows
    id: str = ""  # not stored, but worked out from all that is, except the name

    @property
    def all_locales(self) -> tuple[Locale, ...]:
        main = Locale(self.time_zone, self.country, self.driving_side, self.units)
        return self.locales or (main,)

    @property
    def own_speeds_kmh(self) -> tuple[float, ...] | None:
        """A map of format 1 does not say whether its class speeds were chosen."""
        is_given = self.has_own_speeds or self.class_speeds_kmh != DEFAULT_CLASS_SPEEDS_KMH
        return self.class_speeds_kmh if is_given else None
