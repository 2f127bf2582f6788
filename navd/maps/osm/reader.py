"""Reads OpenStreetMap files with osmium.

Nodes are read in a pass of their own, so the file need not be sorted.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import osmium

from navd.core.roads.geo import UNITS_PER_DEGREE, distance_m
from navd.core.roads.model import TOLL, UNITS_PER_MPS, Kind
from navd.maps.osm.access import Tags
from navd.maps.osm.extract import Enforcement, Extract, Node, Relation, is_placed
from navd.maps.osm.feature_reader import FEATURE_KEYS, FeatureReader
from navd.maps.osm.labels import label_of
from navd.maps.osm.nodes import NODE_KEYS, RoadNode, charges_cars, node_of
from navd.maps.osm.runs import cut_at_the_antimeridian, placed_runs, runs_beyond
from navd.maps.osm.site_reader import SiteReader
from navd.maps.osm.sites import SITE_KEYS, other_names
from navd.maps.osm.sources import Sources
from navd.maps.osm.ways import Meaning, Style, UnusableWayError, crossing_seconds, meaning_of
from navd.support.text import marked_encoding

_UNREAD = "timed rules and size limits that could not be read, so are ignored"
_FASTEST_FERRY_MPS = 45.0


def extract_format(start: bytes) -> str | None:
    """osmium's name for the format that a file's first bytes show. Its name may mislead."""
    if b"OSMHeader" in start[:32]:
        return "pbf"
    if start.startswith((b"\x1f\x8b", b"BZh")):
        return "osm.gz" if start[0] == 0x1F else "osm.bz2"
    text = start.decode(marked_encoding(start) or "utf-8", errors="ignore")
    return "osm" if text.lstrip().startswith("<") and "<osm" in text else None


def read_extract(formats: Mapping[Path, str], report: Callable[[str], None]) -> Extract:
    """Of some files, each with osmium's name for its format."""
    sources = Sources(formats, report)
    try:
        return _Reader(sources).read()
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise sources.broken_error(error) from error


class _Reader:
    def __init__(self, sources: Sources) -> None:
        self._sources, self._objects = sources, sources.objects
        self._extract = Extract()
        self._index = osmium.index.create_map("flex_mem")
        self._locations = osmium.NodeLocationsForWays(self._index)
        self._enforcements: list[Relation] = []
        self._locations.ignore_errors()
        self._unsaved_nodes: dict[int, Node] | None = None
        self._seen_ways: set[int] = set()
        self._last_way = 0
        self._last_version: int | None = None
        self._toll_booths: set[int] = set()
        self._unread_at: dict[int, int] = {}  # counted once a road is seen to pass the node
        self._ferry_tags: dict[int, Tags] = {}  # by way's id, from its relation
        self._clipped: dict[int, tuple[Tags, Meaning, set[tuple[int, int]]]] = {}  # by way's id
        self._sites, self._features = SiteReader(self._extract), FeatureReader(self._extract)

    def read(self) -> Extract:
        wanted = osmium.filter.KeyFilter(*NODE_KEYS, *SITE_KEYS)
        for node in self._objects("nodes", osmium.osm.NODE, self._locations, wanted):
            self._read_node(node)
        for relation in self._objects("relations", osmium.osm.RELATION):
            self._read_relation(relation)
        wanted = osmium.filter.KeyFilter("highway", "route", "boundary", *SITE_KEYS, *FEATURE_KEYS)
        for way in self._objects("ways", osmium.osm.WAY, wanted, self._locations):
            if way.id not in self._ferry_tags or "highway" in way.tags:
                self._read_way(way.id, _tags_of(way), way)
        if self._ferry_tags:
            self._read_ferries()
        self._read_other_pieces()
        site_ways = self._sites.wanted_ways
        if wanted_ways := site_ways | self._features.wanted_ways:
            wanted_ids = osmium.filter.IdFilter(wanted_ways)
            for way in self._objects("outlines", osmium.osm.WAY, wanted_ids, self._locations):
                self._features.read_wanted_way(way.id, nodes := self._nodes_of(way))
                if way.id in site_ways:
                    self._sites.read_wanted_way(way.id, nodes)
        self._read_enforcements()
        self._extract.data_date = self._sources.data_date()
        self._features.finish()
        self._sites.finish()
        if self._sources.deleted:
            self._extract.dropped["objects that are marked as deleted"] = len(self._sources.deleted)
        return self._extract

    def _read_node(self, node: Any) -> None:
        tags = _tags_of(node)
        if any(key in tags for key in NODE_KEYS):
            meaning, unread = node_of(tags)
            if meaning != RoadNode():
                self._extract.nodes[node.id] = meaning
            if meaning.is_toll:
                self._toll_booths.add(node.id)
            if unread:
                self._unread_at[node.id] = unread
        if node.location.valid():
            self._sites.read_node(placed := (node.id, node.location.y, node.location.x), tags)
            if tags.get("highway") == "speed_camera":
                self._extract.cameras[placed] = tags

    def _read_relation(self, relation: Any) -> None:
        kind = relation.tags.get("type", "")
        if kind.startswith("restriction"):
            members = [(member.type, member.ref, member.role) for member in relation.members]
            self._extract.restrictions[relation.id] = Relation(_tags_of(relation), members)
        elif kind == "enforcement":
            members = [(member.type, member.ref, member.role) for member in relation.members]
            self._enforcements.append(Relation(_tags_of(relation), members))
        elif relation.tags.get("route") in ("ferry", "shuttle_train"):
            tags = _tags_of(relation) | {"relation": str(relation.id)}
            for member in relation.members:
                is_line = member.type == "w" and not member.role.startswith(("platform", "stop"))
                # Of several lines along one way, one that takes cars counts.
                if (
                    is_line
                    and member.ref > 0
                    and (member.ref not in self._ferry_tags or _takes_cars(tags))
                ):
                    self._ferry_tags[member.ref] = tags
        elif kind in ("multipolygon", "boundary", "associatedStreet", "street"):
            members = [(member.type, member.ref, member.role) for member in relation.members]
            self._sites.read_relation(tags := _tags_of(relation), members)
            if kind == "multipolygon":
                self._features.read_relation(tags, [ref for sort, ref, _ in members if sort == "w"])

    def _read_enforcements(self) -> None:
        for tags, members in self._enforcements:
            nodes = {role: list[Node]() for role in ("from", "device", "to")}
            for sort, ref, role in members:
                if sort == "n" and role in nodes and (node := self._node_numbered(ref)):
                    nodes[role].append(node)
            if (kind := tags.get("enforcement")) in ("maxspeed", "average_speed"):
                self._extract.enforcements.append(Enforcement(kind != "maxspeed", *nodes.values()))

    def _node_numbered(self, number: int) -> Node | None:
        if number < 0:
            return self._unsaved().get(number)
        try:
            location = self._index.get(number)
        except KeyError:
            return None
        return (number, location.y, location.x) if location.valid() else None

    def _read_ferries(self) -> None:
        """A way's own tags count over its relation's, whose duration is shared by length."""
        wanted = osmium.filter.IdFilter(self._ferry_tags)
        ways = self._objects("ferries", osmium.osm.WAY, wanted, self._locations)
        found = [(w.id, _tags_of(w), self._nodes_of(w)) for w in ways if "highway" not in w.tags]
        metres = Counter[str]()
        for way_id, _, nodes in found:
            metres[self._ferry_tags[way_id]["relation"]] += round(_metres(nodes)) + 1
        for way_id, way_tags, nodes in found:
            shared = self._ferry_tags[way_id]
            seconds = crossing_seconds(shared) * _metres(nodes) / metres[shared["relation"]]
            tags = {**shared, "duration": f"PT{seconds:.0f}S", **way_tags}
            is_own_better = "route" in way_tags and _takes_cars(way_tags) and not _takes_cars(tags)
            if way_tags.keys().isdisjoint(("man_made", "amenity", "building")):
                self._read_way(way_id, way_tags if is_own_better else tags, nodes)

    def _read_way(self, way_id: int, tags: Tags, way: Any) -> None:
        """`way` is osmium's, or its nodes."""
        self._features.read_way(way_id, tags, lambda: self._nodes_of(way))
        try:
            meaning = meaning_of(tags) if "highway" in tags or "route" in tags else None
        except UnusableWayError as cause:
            self._extract.dropped[str(cause)] += 1
            return
        if meaning is None:
            self._sites.read_way(way_id, tags, lambda: self._nodes_of(way))
        elif way_id in self._seen_ways:
            if (
                self._last_version not in (None, getattr(way, "version", None))
                and self._last_way == way_id
            ):
                raise self._sources.history_error()
            self._extract.dropped["second copies of a way"] += 1
        else:
            self._seen_ways.add(way_id)
            self._last_way, self._last_version = way_id, getattr(way, "version", None)
            self._add_road(way_id, tags, meaning, nodes := self._nodes_of(way))
            if way_id in self._sources.clipped_ways:
                runs_beyond(nodes, steps := set[tuple[int, int]]())
                self._clipped[way_id] = tags, meaning, steps

    def _read_other_pieces(self) -> None:
        """Add what other extracts hold of the roads that were clipped."""
        for way in self._sources.other_pieces(self._locations):
            if way.id in self._clipped:
                tags, meaning, steps = self._clipped[way.id]
                for run in runs_beyond(self._nodes_of(way), steps):
                    self._add_road(way.id, tags, meaning, run)

    def _nodes_of(self, way: Any) -> list[Node]:
        if isinstance(way, list):
            return way
        nodes = [(node.ref, (place := node.location).y, place.x) for node in way.nodes]
        if nodes and min(nodes)[0] < 0:
            return [self._unsaved().get(node[0], node) for node in nodes]
        return nodes

    def _unsaved(self) -> dict[int, Node]:
        """Nodes with negative ids, as editors save them, which osmium's index does not hold."""
        if self._unsaved_nodes is None:
            nodes = self._objects("nodes", osmium.osm.NODE)
            self._unsaved_nodes = {
                node.id: (node.id, node.location.y, node.location.x)
                for node in nodes
                if node.id < 0
            }
        return self._unsaved_nodes

    def _add_road(self, way_id: int, tags: Tags, meaning: Meaning, nodes: list[Node]) -> None:
        extract, style = self._extract, meaning.style
        nodes = [node for node, _ in itertools.groupby(nodes)]
        runs = placed_runs(nodes)
        if not runs:
            extract.dropped["ways with fewer than two nodes in the file"] += 1
        elif len(runs[0]) < len(nodes):
            extract.dropped["parts of ways whose nodes are not in the file"] += 1
        elif style.kind == Kind.FERRY:
            style = _timetabled(style, tags, nodes)
        if charges_cars(tags) is None and not self._toll_booths.isdisjoint(
            node[0] for node in nodes
        ):
            style = style._replace(flags=style.flags | TOLL)
        if meaning.is_unusual:
            extract.unusual[way_id] = meaning
        if unread := meaning.unread + sum(
            self._unread_at.pop(node[0], 0) for node in nodes if self._unread_at
        ):
            extract.dropped[_UNREAD] += unread
        if "junction:ref" in tags:
            extract.exit_numbers[way_id] = tags["junction:ref"]
        if names := other_names(tags):
            extract.other_names[way_id] = extract.texts(names)
        label = extract.labels(tuple(map(extract.texts, label_of(tags, style.flags))))
        for run in itertools.chain.from_iterable(map(cut_at_the_antimeridian, runs)):
            extract.way_ids.append(way_id)
            extract.way_style.append(extract.styles(style))
            extract.way_label.append(label)
            extract.way_size.append(len(run))
            numbers = list(itertools.chain.from_iterable(run))
            extract.way_nodes.extend(numbers[::3])
            del numbers[::3]
            extract.way_points.extend(numbers)


def _tags_of(item: Any) -> dict[str, str]:
    """Counted, since running off the end throws a C++ exception that costs more than the tags."""
    return dict(itertools.islice(item.tags, len(item.tags)))


def _metres(nodes: list[Node]) -> float:
    places = [(y / UNITS_PER_DEGREE, x / UNITS_PER_DEGREE) for _, y, x in filter(is_placed, nodes)]
    return sum(distance_m(*a, *b) for a, b in itertools.pairwise(places))


def _takes_cars(tags: Tags) -> bool:
    try:
        return meaning_of(tags) is not None
    except UnusableWayError:
        return False


def _timetabled(style: Style, tags: Tags, nodes: list[Node]) -> Style:
    metres, seconds = _metres(nodes), crossing_seconds(tags)
    if not seconds or metres / seconds > _FASTEST_FERRY_MPS:
        return style
    return style._replace(top_speed=max(1, round(metres / seconds * UNITS_PER_MPS)))
