"""Gathers an extract's places, addresses and borders as its objects go by."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable

from navd.core.places.index import Site
from navd.maps.osm.access import Tags
from navd.maps.osm.addresses import interpolated
from navd.maps.osm.entrances import LARGE_KINDS, Corner, WayIn, at_their_ways_in, way_in
from navd.maps.osm.extract import Extract, Node, is_placed
from navd.maps.osm.sites import describe, other_names, region_names, site_at

Member = tuple[str, int, str]  # type, id, role

_BORDER_LEVELS = {str(level) for level in range(2, 11)}
_ISLANDS, _LOW_EMISSION_ZONE = ("island",), "low_emission_zone"
_BORDER_STEP = 3000  # about 30 m: closer points of a border are left out


class SiteReader:
    """It is given nodes, then relations, then ways, and then the ways in `wanted_ways`."""

    def __init__(self, extract: Extract) -> None:
        self._extract = extract
        self._numbered: dict[int, Site] = {}  # by node, for lines and relations to complete
        self._house_streets: dict[int, Tags] = {}  # by way
        self._multipolygons: defaultdict[int, list[Tags]] = defaultdict(list)  # by an outer way
        self._borders: list[tuple[str, list[int]]] = []
        self._border_lines: dict[int, list[Node]] = {}
        self._zones: list[list[int]] = []  # the ways round each low-emission zone
        self._large: list[tuple[Site, list[Corner]]] = []
        self._ways_in: list[WayIn] = []

    @property
    def wanted_ways(self) -> set[int]:
        outlines = *self._zones, *(ways for _, ways in self._borders)
        return {*self._multipolygons, *itertools.chain.from_iterable(outlines)}

    def read_node(self, node: Node, tags: Tags) -> None:
        if "place" in tags:
            self._extract.regions.update(region_names(tags))
        if (site := self._add(tags, [node])) and site.number:
            self._numbered[node[0]] = site

    def read_relation(self, tags: Tags, members: list[Member]) -> None:
        kind, ways = tags.get("type"), [ref for sort, ref, _ in members if sort == "w" and ref > 0]
        self._extract.regions.update(region_names(tags))
        if tags.get("place") in _ISLANDS and "name" in tags and ways:
            self._borders.append((f"{tags['name']};{other_names(tags)}", ways))
        if tags.get("boundary") == _LOW_EMISSION_ZONE:
            self._zones.append(ways)
        elif tags.get("boundary") == "administrative":
            if tags.get("admin_level") in _BORDER_LEVELS and "name" in tags and ways:
                self._borders.append((f"{tags['name']};{other_names(tags)}", ways))
        elif kind == "multipolygon" and describe(tags):
            outer = (
                ref for sort, ref, role in members if sort == "w" and role != "inner" and ref > 0
            )
            for way in itertools.islice(outer, 1):
                self._multipolygons[way].append(tags)
        elif kind in ("associatedStreet", "street") and (
            street := tags.get("name") or tags.get("addr:street")
        ):
            shared = {key: tags[key] for key in ("addr:city", "addr:postcode") if key in tags}
            for sort, ref, _ in (member for member in members if member[2] != "street"):
                if sort == "w":
                    self._house_streets[ref] = {"addr:street": street, **shared}
                elif sort == "n" and (site := self._numbered.get(ref)) and not site.street:
                    self._complete(ref, site._replace(street=street))

    def read_way(self, way_id: int, tags: Tags, nodes: Callable[[], list[Node]]) -> None:
        if way_id > 0 and tags.get("boundary") == _LOW_EMISSION_ZONE:
            self._zones.append([way_id])
        if way_id > 0 and tags.get("place") in _ISLANDS and "name" in tags:
            self._borders.append((f"{tags['name']};{other_names(tags)}", [way_id]))
        if method := tags.get("addr:interpolation"):
            placed = list(filter(is_placed, nodes()))
            for node in placed:
                site = self._numbered.get(node[0])
                if site and not site.street and "addr:street" in tags:
                    self._complete(node[0], site._replace(street=tags["addr:street"]))
            ends = [self._numbered.get(node[0]) for node in placed]
            if len(placed) > 1:
                self._extract.sites += interpolated(method, [node[1:] for node in placed], ends)
        tags = {**self._house_streets.get(way_id, {}), **tags}
        if describe(tags) or tags.get("aeroway") == "terminal":
            self._add(tags, nodes())

    def read_wanted_way(self, way_id: int, nodes: list[Node]) -> None:
        for tags in self._multipolygons.pop(way_id, ()):
            self._add(tags, nodes)
        if nodes and all(map(is_placed, nodes)):
            self._border_lines[way_id] = nodes

    def finish(self) -> None:
        self._extract.sites += at_their_ways_in(self._large, self._ways_in)
        for ways in self._zones:
            found = (self._border_lines.get(way, []) for way in dict.fromkeys(ways))
            self._extract.low_emission_zones.append([line for line in found if len(line) > 1])
        for names, ways in self._borders:
            lines = [self._border_lines.get(way) for way in dict.fromkeys(ways)]
            ends = Counter(line[at][0] for line in lines if line for at in (0, -1))
            if all(lines) and not any(count % 2 for count in ends.values()):  # it is whole
                edges = [
                    (*a, *b)
                    for line in lines
                    if line
                    for a, b in itertools.pairwise(_thinned(line))
                ]
                self._extract.borders.append((names, edges))

    def _complete(self, node: int, site: Site) -> None:
        self._numbered[node] = site
        self._extract.sites.append(site)

    def _add(self, tags: Tags, nodes: list[Node]) -> Site | None:
        corners = [node[1:] for node in nodes if is_placed(node)]
        if corners and (entrance := way_in(tags, corners)):
            self._ways_in.append(entrance)
        if not corners or not (description := describe(tags)):
            return None
        site = site_at(description, corners)
        if site.kind in LARGE_KINDS:
            self._large.append((site._replace(number=""), corners))
            self._extract.sites.append(site._replace(name="", kind=""))
        else:
            self._extract.sites.append(site)
        self._extract.regions.update(
            tags[key] for key in ("addr:state", "addr:province") if key in tags
        )
        if site.postcode:
            self._extract.postcodes[site.postcode].extend(site[:2])
        return site


def _thinned(line: list[Node]) -> list[Corner]:
    kept = [line[0][1:]]
    for _, lat, lon in line[1:-1]:
        if abs(lat - kept[-1][0]) + abs(lon - kept[-1][1]) > _BORDER_STEP:
            kept.append((lat, lon))
    return [*kept, line[-1][1:]]
