"""What the build keeps of an OpenStreetMap file, before it is made into a graph."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from navd.core.places.index import Site
from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.maps.osm.nodes import RoadNode
from navd.maps.osm.ways import Meaning, Style

T = TypeVar("T", bound=Hashable)
NOWHERE = 2**31 - 1  # the coordinate of a node that the file does not hold
COAST = "coast"  # as a feature's kind

Node = tuple[int, int, int]  # id, lat, lon


def is_placed(node: Node) -> bool:
    return node[2] != NOWHERE and abs(node[1]) <= 90 * UNITS_PER_DEGREE >= abs(node[2]) / 2


class Numbering(Generic[T]):
    """Gives each distinct value a number, in order of first use."""

    def __init__(self, *first: T) -> None:
        self.numbers = {value: number for number, value in enumerate(first)}

    def __call__(self, value: T) -> int:
        return self.numbers.setdefault(value, len(self.numbers))


class Relation(NamedTuple):
    tags: dict[str, str]
    members: list[tuple[str, int, str]]  # type, id, role


class Enforcement(NamedTuple):
    """A relation that says which cars a speed camera watches."""

    is_section: bool  # it checks their average speed
    starts: list[Node]
    devices: list[Node]
    ends: list[Node]


@dataclass
class Extract:
    """Drivable ways in flat arrays, since a country has millions."""

    way_ids: "array[int]" = field(default_factory=lambda: array("q"))
    way_style: "array[int]" = field(default_factory=lambda: array("i"))
    way_label: "array[int]" = field(default_factory=lambda: array("i"))
    way_size: "array[int]" = field(default_factory=lambda: array("i"))
    way_nodes: "array[int]" = field(default_factory=lambda: array("q"))  # their ids
    way_points: "array[int]" = field(default_factory=lambda: array("i"))  # lat, lon, lat, ...
    styles: Numbering[Style] = field(default_factory=Numbering)
    labels: Numbering[tuple[int, ...]] = field(default_factory=Numbering)
    texts: Numbering[str] = field(default_factory=lambda: Numbering(""))
    nodes: dict[int, RoadNode] = field(default_factory=dict)
    restrictions: dict[int, Relation] = field(default_factory=dict)
    unusual: dict[int, Meaning] = field(
        default_factory=dict
    )  # by way's id: with timed rules and such
    exit_numbers: dict[int, str] = field(default_factory=dict)  # by way's id
    other_names: dict[int, int] = field(default_factory=dict)  # by way's id: a text
    postcodes: defaultdict[str, "array[int]"] = field(  # lat, lon, lat, ...
        default_factory=lambda: defaultdict(lambda: array("i"))
    )
    sites: list[Site] = field(default_factory=list)
    regions: set[str] = field(default_factory=set)  # names of countries and states
    borders: list[tuple[str, list[tuple[int, int, int, int]]]] = field(default_factory=list)
    # Each one's kind, whether it is drawn only close up, and its lines.
    features: list[tuple[str, bool, list["array[int]"]]] = field(default_factory=list)
    cameras: dict[Node, dict[str, str]] = field(default_factory=dict)  # with their tags
    enforcements: list[Enforcement] = field(default_factory=list)
    low_emission_zones: list[list[list[Node]]] = field(default_factory=list)  # the lines round each
    data_date: str | None = None
    dropped: Counter[str] = field(default_factory=Counter)
