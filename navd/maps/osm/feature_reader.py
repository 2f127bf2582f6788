"""Gathers what is drawn beside the roads: the coast, water, green areas and railways."""

from array import array
from collections.abc import Callable

from navd.maps.osm.access import Tags
from navd.maps.osm.extract import COAST, Extract, Node
from navd.maps.osm.runs import placed_runs

_TAGS = {
    COAST: {"natural": "coastline"},
    "water": {"natural": "water", "waterway": "riverbank dock", "landuse": "reservoir basin"},
    "wood": {"natural": "wood", "landuse": "forest"},
    "green": {
        "leisure": "park garden golf_course pitch common",
        "landuse": "grass meadow recreation_ground village_green cemetery allotments orchard",
        "natural": "grassland heath scrub",
    },
    "river": {"waterway": "river canal stream"},
    "railway": {"railway": "rail light_rail narrow_gauge"},
}
_KINDS = {
    (key, value): kind
    for kind, keys in _TAGS.items()
    for key, values in keys.items()
    for value in values.split()
}
FEATURE_KEYS = tuple(dict.fromkeys(key for key, _ in _KINDS))
_HIDING_KEYS = ("tunnel", "covered", "service", "intermittent")  # out of sight, a siding, or dry


def kind_of(tags: Tags) -> str | None:
    kinds = (_KINDS.get((key, tags[key])) for key in FEATURE_KEYS if key in tags)
    kind = next(filter(None, kinds), None)
    is_hidden = kind != COAST and any(tags.get(key, "no") != "no" for key in _HIDING_KEYS)
    return None if is_hidden else kind


class FeatureReader:
    """It is given relations, then ways, and then the ways in `wanted_ways`."""

    def __init__(self, extract: Extract) -> None:
        self._features = extract.features
        self._relations: list[tuple[str, list[int]]] = []
        self._members: dict[int, array[int]] = {}
        self._seen: set[int] = set()
        self.wanted_ways: set[int] = set()

    def read_relation(self, tags: Tags, ways: list[int]) -> None:
        if (kind := kind_of(tags)) in ("water", "wood", "green"):
            self._relations.append((kind or "", ways))
            self.wanted_ways.update(way for way in ways if way > 0)

    def read_way(self, way_id: int, tags: Tags, nodes: Callable[[], list[Node]]) -> None:
        if (kind := kind_of(tags)) and way_id not in self._seen:
            self._seen.add(way_id)
            is_minor = tags.get("waterway") == "stream"
            for line in _lines_of(nodes()):
                self._features.append((kind, is_minor, [line]))

    def read_wanted_way(self, way_id: int, nodes: list[Node]) -> None:
        if way_id in self.wanted_ways:
            self._members[way_id] = max(_lines_of(nodes), key=len, default=array("i"))

    def finish(self) -> None:
        for kind, ways in self._relations:
            if lines := [line for way in dict.fromkeys(ways) if (line := self._members.get(way))]:
                self._features.append((kind, False, lines))


def _lines_of(nodes: list[Node]) -> list["array[int]"]:
    """Of longitude, latitude, longitude and so on."""
    return [
        array("i", (number for _, lat, lon in run for number in (lon, lat)))
        for run in placed_runs(nodes)
    ]
