"""The socket's messages. docs/protocol.md explains each field.

Units are metres, seconds and metres a second. Headings are degrees clockwise from north, and
times ISO 8601 with an offset. As in OSRM, a `location` is [longitude, latitude].
"""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

PROTOCOL = 1
MOST_STOPS = 25
MOST_MATRIX_PLACES = 100  # on each side

Algorithm = Literal["layered", "rna", "astar", "dijkstra"]
Prompts = Literal["full", "brief"]
MOST_AREAS, MOST_CORNERS = 50, 2000
Avoidable = Literal[
    "toll", "motorway", "ferry", "unpaved", "border", "low_emission_zone",
    "tolls", "motorways", "ferries", "borders",
]  # fmt: skip
Topic = Literal[
    "position", "trip", "progress", "prompt", "traffic", "gps", "alert", "voice", "horizon",
    "settings", "mark",
]  # fmt: skip
Units = Literal["metric", "imperial"]
SensorState = Literal["off", "silent", "good", "stuck", "late", "wrong"]
Match = Literal["exact", "doubtful", "poor"]
Precision = Literal["place", "house", "interpolated", "street", "town"]
TrafficMode = Literal["live", "historical", "free_flow"]
GpsState = Literal["off", "searching", "no_fix", "fix", "estimating"]
Location = tuple[float, float]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]
PlaceText = Annotated[str, Meta(max_length=4000)]  # only a link may be longer than other text
Metres = Annotated[float, Meta(gt=0, le=60)]
Text = Annotated[str, Meta(max_length=200)]
Avoid = Annotated[tuple[Avoidable, ...], Meta(max_length=16)]
LanguageCode = Annotated[str, Meta(pattern=r"^[A-Za-z]{2,3}([-_]\w{2,8}){0,3}$")]


# Parameters


class Params(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Of a method that takes none."""


class Place(Struct, frozen=True, omit_defaults=True):
    """Other fields are ignored, so a search result or a position can be given as it came."""

    lat: Latitude
    lon: Longitude
    heading: Annotated[float, Meta(ge=-360, le=360)] | None = None
    name: str | None = None
    door: tuple[Longitude, Latitude] | None = None  # where a car should stop for it
    warning: str | None = None
    address: str | None = None
    id: Text | None = None
    wait: Annotated[float, Meta(ge=0, le=86_400)] = 0.0
    silent: bool = False
    kerb_side: bool = False


Stops = Annotated[tuple[Place | PlaceText, ...], Meta(max_length=MOST_STOPS)]


class Vehicle(Params, frozen=True):
    """What is left out is the config's, or else small enough for any road."""

    height: Metres | None = None
    width: Metres | None = None
    length: Metres | None = None
    weight_kg: Annotated[float, Meta(ge=100, le=200_000)] | None = None
    max_speed_kmh: Annotated[float, Meta(ge=5, le=500)] | None = None


# A corner may have an altitude, which is ignored.
_Corner = Annotated[
    tuple[Annotated[float, Meta(ge=-1e5, le=1e5)], ...], Meta(min_length=2, max_length=3)
]
_Ring = Annotated[tuple[_Corner, ...], Meta(min_length=4, max_length=MOST_CORNERS)]


class Area(Struct, frozen=True):
    """A GeoJSON Polygon."""

    type: Literal["Polygon"]
    coordinates: Annotated[tuple[_Ring, ...], Meta(min_length=1, max_length=64)]

    def __post_init__(self) -> None:
        if any(abs(lon) > 180 or abs(lat) > 90 for ring in self.rings for lon, lat in ring):
            raise ValueError("a corner is not on Earth, and longitude comes first")

    @property
    def rings(self) -> tuple[tuple[tuple[float, float], ...], ...]:
        return tuple(tuple((lon, lat) for lon, lat, *_ in ring) for ring in self.coordinates)


class RouteParams(Params, frozen=True, rename={"origin": "from"}):
    to: Place | PlaceText | None = None
    origin: Place | PlaceText | None = None
    via: Stops = ()
    depart_at: Text | None = None
    avoid: Avoid | None = None
    alternatives: Annotated[int, Meta(ge=0, le=3)] | bool = 0
    geometries: Literal["polyline6", "polyline", "geojson"] = "polyline6"
    algorithm: Algorithm = "layered"
    vehicle: Vehicle | None = None
    annotations: bool = False
    continue_straight: bool = False
    strict_headings: bool = False
    avoid_areas: Annotated[tuple[Area, ...], Meta(max_length=MOST_AREAS)] = ()
    arrive_by: Text | None = None
    optimize: bool = False
    track: str | None = None
    prefer: str | None = None
    instructions: bool = False
    language: LanguageCode | None = None
    units: Units | None = None
    prompts: Prompts | None = None

    def __post_init__(self) -> None:
        if self.to is None and self.track is None:
            raise ValueError("no `to`; add it")
        clashes = ("track", "to"), ("track", "via"), ("track", "prefer"), ("arrive_by", "depart_at")
        for one, other in clashes:
            if getattr(self, one) is not None and getattr(self, other):
                raise ValueError(f"both `{one}` and `{other}`; leave one out")
        if self.track is not None and (self.optimize or self.alternatives):
            raise ValueError(
                "a `track`, which is one way only; leave out `optimize` and `alternatives`"
            )


class MatrixParams(Params, frozen=True):
    sources: Annotated[
        tuple[Place | PlaceText, ...], Meta(min_length=1, max_length=MOST_MATRIX_PLACES)
    ]
    destinations: Annotated[
        tuple[Place | PlaceText, ...], Meta(min_length=1, max_length=MOST_MATRIX_PLACES)
    ]
    depart_at: Text | None = None
    avoid: Avoid | None = None
    vehicle: Vehicle | None = None
    avoid_areas: Annotated[tuple[Area, ...], Meta(max_length=MOST_AREAS)] = ()


class SetStopsParams(Params, frozen=True):
    via: Stops
    optimize: bool = False


class SettingsParams(Params, frozen=True):
    avoid: Avoid | None = None
    vehicle: Vehicle | None = None
    units: Literal["metric", "imperial", "auto"] | None = None
    language: LanguageCode | None = None
    prompts: Prompts | None = None


class SubscribeParams(Params, frozen=True):
    topics: tuple[Topic, ...] | None = None


class SearchParams(Params, frozen=True):
    query: PlaceText
    near: Place | PlaceText | None = None
    limit: Annotated[int, Meta(ge=1, le=100)] = 10
    along_route: bool = False


class SaveParams(Params, frozen=True):
    name: Text
    place: Place | PlaceText


class RemoveParams(Params, frozen=True):
    name: Text
    place: Place | None = None


class EraseParams(Params, frozen=True):
    only_recent: bool = False


class AddStopParams(Params, frozen=True):
    place: Place | PlaceText
    index: Annotated[int, Meta(ge=0)] = 0


class ChooseParams(Params, frozen=True):
    alternative: Annotated[int, Meta(ge=0)]


class RoadsParams(Params, frozen=True):
    bounds: tuple[Latitude, Longitude, Latitude, Longitude]  # south, west, north, east
    detail: Annotated[float, Meta(ge=0, le=100_000)] = 1.0
    features: bool = False


class NearestParams(Params, frozen=True):
    place: Place
    limit: Annotated[int, Meta(ge=1, le=100)] = 1
    spread: Annotated[float, Meta(ge=0, le=180)] = 90.0  # degrees on each side of a heading


class VehicleReportParams(Params, frozen=True):
    # Wide enough for a speed in the wrong unit, which the core then notices.
    speed: Annotated[float, Meta(ge=-1000, le=1000)]
    yaw_rate: Annotated[float, Meta(ge=-10_000, le=10_000)] | None = None


class MarkParams(Params, frozen=True):
    text: Annotated[str, Meta(max_length=1000)] | None = None


class MuteParams(Params, frozen=True):
    muted: bool


# Routes, as OSRM gives them


class LineString(Struct, tag="LineString", gc=False):
    coordinates: list[Location]


class Lane(Struct, gc=False):
    indications: list[str]
    valid: bool


class Intersection(Struct, omit_defaults=True, rename={"entered_by": "in"}, gc=False):
    location: Location
    bearings: list[int]
    entry: list[bool]
    entered_by: int | None = None
    out: int | None = None
    lanes: list[Lane] | None = None


class Maneuver(Struct, omit_defaults=True, gc=False):
    type: str
    location: Location
    bearing_before: int
    bearing_after: int
    modifier: str | None = None
    exit: int | None = None
    degrees: int | None = None  # round a roundabout; 180 is straight across


class Step(Struct, omit_defaults=True, gc=False):
    distance: float
    duration: float
    weight: float
    name: str
    mode: str
    driving_side: str
    geometry: str | LineString
    maneuver: Maneuver
    intersections: list[Intersection]
    ref: str = ""
    destinations: str = ""
    exits: str = ""
    rotary_name: str = ""
    major: bool = False
    instruction: str = ""


class Annotation(Struct, gc=False):
    """`nodes` has one for each point of a leg, and the others one for each two neighbours."""

    distance: list[float]
    duration: list[float]
    weight: list[float]
    congestion: list[str]
    speed_limit: list[float | None]  # 0 where the law sets none
    nodes: list[int]


class RouteLeg(Struct, omit_defaults=True, gc=False):
    distance: float
    duration: float
    weight: float
    summary: str
    steps: list[Step]
    annotation: Annotation | None = None


class Jam(Struct, gc=False):
    start: float  # metres ahead
    length: float
    level: str
    delay: float


class Incident(Struct, gc=False):
    start: float  # metres ahead
    length: float
    kind: str
    closed: bool
    text: str  # the publisher's
    until: str | None


class Route(Struct, gc=False):
    distance: float
    duration: float
    weight: float
    weight_name: str
    geometry: str | LineString
    legs: list[RouteLeg]
    jams: list[Jam]
    unavoided: list[str]
    incidents: list[Incident] = []
    uses: list[str] = []


class Waypoint(Struct, omit_defaults=True, gc=False):
    name: str
    location: Location
    distance: float
    place: str | None = None
    id: str | None = None


class Search(Struct, omit_defaults=True):
    algorithm: str
    nodes_searched: int
    fence_widened: bool | None = None


class RouteResponse(Struct):
    code: str
    waypoints: list[Waypoint]
    routes: list[Route]
    search: Search
    traffic: TrafficMode
    warnings: list[str]
    units: str | None = None  # of the signs where it starts
    depart_at: str | None = None
    order: list[int] | None = None


class Matrix(Struct):
    durations: list[list[float | None]]
    distances: list[list[float | None]]
    sources: list[Waypoint]
    destinations: list[Waypoint]
    traffic: TrafficMode


# Notifications


class Road(Struct, gc=False):
    way_id: int
    name: str
    ref: str
    lat: float
    lon: float
    heading: float
    speed_limit: float | None
    unlimited: bool


class Position(Struct, gc=False):
    time: str | None
    lat: float
    lon: float
    speed: float | None
    heading: float | None
    accuracy: float | None
    source: Literal["gps", "estimated"]
    road: Road | None


class LimitChange(Struct, gc=False):
    start: float  # metres ahead
    speed_limit: float | None


class StopAhead(Struct, gc=False):
    id: str | None
    name: str | None
    distance_remaining: float
    arrival_time: str


class Progress(Struct):
    maneuver: Maneuver
    distance_to_maneuver: float
    instruction: str
    road: str
    lanes: list[Lane]
    then: Maneuver | None
    leg: int
    step: int
    on_route: bool
    distance_remaining: float
    duration_remaining: float
    arrival_time: str
    jams: list[Jam]
    speed_limits: list[LimitChange]
    problem: str | None
    ref: str = ""
    incidents: list[Incident] = []
    stops: list[StopAhead] = []
    exits: str = ""


class Trip(Struct):
    to: Place
    via: list[Place]
    avoid: list[str]
    state: Literal["waiting", "guiding"]
    route: Route | None
    alternatives: list[Route]
    progress: Progress | None
    problem: str | None
    warnings: list[str] = []
    passed: list[Place] = []
    vehicle: Vehicle = Vehicle()
    avoid_areas: list[Area] = []


class TripEvent(Struct):
    event: Literal["started", "rerouted", "stop_reached", "arrived", "stopped"]
    to: Place
    via: list[Place]
    route: Route | None = None
    reason: str | None = None
    saving: float | None = None
    warnings: list[str] = []
    stop: Place | None = None
    passed: list[Place] = []


class Prompt(Struct):
    text: str
    language: str


class Alert(Struct):
    kind: Literal["speeding", "camera", "incident"]
    text: str
    language: str
    speed_limit: float | None
    distance: float | None = None
    section: Literal["start", "end"] | None = None  # of a check of average speed


class Ahead(Struct, omit_defaults=True, gc=False):
    kind: Literal["speed_limit", "curve", "tunnel", "camera", "incident"]
    start: float  # metres along the horizon
    length: float | None = None
    speed_limit: float | None = None
    angle: int | None = None  # of a curve, clockwise
    radius: int | None = None
    section: Literal["start", "end"] | None = None
    incident: str | None = None  # its kind
    closed: bool | None = None
    text: str | None = None
    until: str | None = None


class Horizon(Struct):
    geometry: str
    length: float
    on_route: bool
    ahead: list[Ahead]


class Settings(Struct, frozen=True):
    avoid: tuple[str, ...]
    vehicle: Vehicle
    units: Units
    language: str
    prompts: Prompts


class Mark(Struct, frozen=True):
    time: str
    text: str


class Voice(Struct, frozen=True):
    muted: bool = False


class Traffic(Struct, frozen=True):
    mode: TrafficMode = "free_flow"
    server: str | None = None
    online: bool = False
    problem: str | None = None
    age: float | None = None
    live_segments: int = 0
    profiled_segments: int = 0
    learned_segments: int = 0
    misfits: int = 0
    incidents: int = 0


class Satellite(Struct, frozen=True):
    system: str
    number: int
    elevation: int | None
    azimuth: int | None
    signal: int | None  # dB-Hz
    used: bool


class Gps(Struct, frozen=True):
    state: GpsState = "off"
    device: str | None = None
    baud: int | None = None
    problem: str | None = None
    quality: str | None = None
    satellites_used: int | None = None
    hdop: float | None = None
    satellites: tuple[Satellite, ...] = ()
    sentences: int = 0
    rejected: dict[str, int] = {}


Message = (
    Position | TripEvent | Progress | Prompt | Traffic | Gps | Alert | Voice | Horizon | Settings
    | Mark
)  # fmt: skip
TOPICS: dict[type[Message], Topic] = {
    Position: "position",
    TripEvent: "trip",
    Progress: "progress",
    Prompt: "prompt",
    Traffic: "traffic",
    Gps: "gps",
    Alert: "alert",
    Voice: "voice",
    Horizon: "horizon",
    Settings: "settings",
    Mark: "mark",
}
# These are sent only to a connection that names them.
NAMED_TOPICS = ("alert", "voice", "horizon", "settings", "mark")


# Other results


class Sensors(Struct, frozen=True):
    speedometer: SensorState = "off"
    gyro: SensorState = "off"
    speed: float | None = None  # as reported
    yaw_rate: float | None = None
    scale: float = 1.0
    bias: float = 0.0
    adapter: str | None = None
    problem: str | None = None  # the adapter's


class Status(Struct):
    ready: bool
    protocol: int
    version: str
    map: dict[str, Any] | None
    gps: Gps
    traffic: Traffic
    position: Position | None
    time: str | None
    units: str | None
    problems: list[str]
    locale: dict[str, Any] | None = None
    waits_for_map: bool = False
    sensors: Sensors = Sensors()
    recording: bool = False


class Subscription(Struct):
    topics: list[Topic]


class Found(Struct):
    name: str
    lat: float
    lon: float
    kind: str
    address: str
    distance: float | None
    match: Match = "exact"
    precision: Precision = "place"
    warning: str | None = None
    door: Location | None = None
    detour: float | None = None


class SavedPlace(Struct, frozen=True):
    name: str
    lat: float
    lon: float
    address: str = ""
    door: Location | None = None
    warning: str | None = None


class NewlySaved(SavedPlace, frozen=True):
    replaced: SavedPlace | None = None  # the place that had this name before


class SavedPlaces(Struct, frozen=True):
    saved: tuple[SavedPlace, ...] = ()
    recent: tuple[SavedPlace, ...] = ()


class SearchResults(Struct):
    results: list[Found]
    units: str | None = None  # of the signs at the place searched near


class Drawn(Struct, gc=False):
    kind: str
    name: str
    oneway: bool
    level: int
    geometry: str
    ref: str = ""


class Feature(Struct, gc=False):
    kind: str
    lines: list[str]  # polylines of five decimals: one line, or an area's outline and its holes


class NearRoad(Struct, gc=False):
    name: str
    location: Location
    distance: float
    heading: float
    oneway: bool
    nodes: tuple[int, int]


class NearRoads(Struct):
    roads: list[NearRoad]


class Roads(Struct):
    roads: list[Drawn]
    towns: list[Found]
    features: list[Feature] = []


TRIP_COMMANDS = (
    *("trip.start", "trip.stop", "trip.add_stop", "trip.skip_stop", "trip.choose", "trip.blocked"),
    *("trip.undo", "trip.set_stops"),
)
PLACE_COMMANDS = ("places.save", "places.remove", "places.erase")

# Each method's parameters and result.
METHODS: dict[str, tuple[type[Params], Any]] = {
    "status": (Params, Status),
    "route": (RouteParams, RouteResponse),
    "matrix": (MatrixParams, Matrix),
    "settings.get": (Params, Settings),
    "settings.set": (SettingsParams, Settings),
    "subscribe": (SubscribeParams, Subscription),
    "search": (SearchParams, SearchResults),
    "trip.start": (RouteParams, Trip),
    "trip.get": (Params, Trip | None),
    "trip.stop": (Params, None),
    "trip.add_stop": (AddStopParams, Trip),
    "trip.skip_stop": (Params, Trip),
    "trip.set_stops": (SetStopsParams, Trip),
    "trip.choose": (ChooseParams, Trip),
    "trip.blocked": (Params, Trip),
    "trip.undo": (Params, Trip),
    "places.save": (SaveParams, NewlySaved),
    "places.list": (Params, SavedPlaces),
    "places.remove": (RemoveParams, SavedPlaces),
    "places.erase": (EraseParams, SavedPlaces),
    "map.roads": (RoadsParams, Roads),
    "map.nearest": (NearestParams, NearRoads),
    "vehicle.report": (VehicleReportParams, None),
    "mark": (MarkParams, Mark),
    "voice.mute": (MuteParams, Voice),
    "language.get": (Params, dict[str, Any]),
    "map.reload": (Params, Status),
    "learning.erase": (Params, None),
}
