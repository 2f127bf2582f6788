"""Requests that invite a forbidden turn or a wrong-way drive, found without navd's importer."""

import itertools
import random
from collections import defaultdict
from typing import NamedTuple

import osmium

from navd.core.roads.geo import compass, distance_m, offset_m
from navd.core.routing.snapping import Place
from navd.support.polyline import decode_polyline

_STREETS = {
    "motorway",
    "trunk",
    "primary",
    "secondary",
    "tertiary",
    "unclassified",
    "residential",
    "living_street",
    "service",
}
_MOST_ONE_WAYS = 500


class Trap(NamedTuple):
    name: str
    nodes: list  # (lat, lon) along the forbidden path

    @property
    def ends(self):
        heading = compass(*offset_m(*self.nodes[0], *self.nodes[1]))
        if len(self.nodes) == 2:
            return Place(*_between(*self.nodes, 0.3)), Place(*_between(*self.nodes, 0.7))
        return Place(*_between(*self.nodes[:2], 0.5), heading), Place(
            *_between(*self.nodes[-2:], 0.5)
        )

    def is_sprung_by(self, route):
        """Whether the route runs straight along the forbidden path."""
        path = [self.ends[0][:2], *self.nodes[1:-1], self.ends[1][:2]]
        driven = decode_polyline(route["geometry"]) if route else path[:1] * 2
        metres = sum(distance_m(*a, *b) for a, b in itertools.pairwise(path))
        is_there = (
            distance_m(*driven[0], *path[0]) < 0.3 and distance_m(*driven[-1], *path[-1]) < 0.3
        )
        return is_there and abs(route["distance"] - metres) < 0.5 + 0.005 * metres


def _between(start, end, part):
    return tuple(a + part * (b - a) for a, b in zip(start, end, strict=True))


def traps_in(extract):
    """Of restrictions, and of one-ways."""
    ways, one_ways, relations, places, neighbours = {}, [], [], {}, defaultdict(set)
    barred = set()  # steps against a one-way
    for item in (
        osmium.FileProcessor(str(extract))
        .with_locations()
        .with_filter(osmium.filter.KeyFilter("highway", "restriction"))
    ):
        tags = dict(item.tags)
        if (
            item.is_relation()
            and tags.get("type") == "restriction"
            and tags.keys() <= {"type", "restriction", "source", "note"}
        ):
            relations.append(
                (item.id, tags["restriction"], [(m.role, m.type, m.ref) for m in item.members])
            )
        elif (
            item.is_way()
            and tags.get("highway", "").removesuffix("_link") in _STREETS
            and all(n.location.valid() for n in item.nodes)
        ):
            nodes = ways[item.id] = [node.ref for node in item.nodes]
            places.update((node.ref, (node.lat, node.lon)) for node in item.nodes)
            for a, b in itertools.pairwise(nodes):
                neighbours[a].add(b)
                neighbours[b].add(a)
                barred.update([(b, a)] if tags.get("oneway") == "yes" else [])
            if (
                tags.get("oneway") == "yes"
                and len(nodes) > 1
                and distance_m(*places[nodes[0]], *places[nodes[1]]) > 10
            ):
                one_ways.append(Trap(f"way {item.id}", [places[nodes[1]], places[nodes[0]]]))
    turns = [
        Trap(f"relation {number}", [places[node] for node in path])
        for number, value, members in relations
        for path in _forbidden(value, members, ways, neighbours, barred)
    ]
    return turns, random.Random(0).sample(one_ways, min(len(one_ways), _MOST_ONE_WAYS))


def _forbidden(value, members, ways, neighbours, barred):
    chain = [
        ways.get(ref)
        for role in ("from", "via", "to")
        for own, kind, ref in members
        if (own, kind) == (role, "w")
    ]
    via = [ref for role, kind, ref in members if (role, kind) == ("via", "n")]
    if len(chain) < 2 or not all(chain) or (via and len(chain) != 2):
        return []
    for entry in (chain[0], chain[0][::-1]):
        path = entry[-2:]
        for way in chain[1:]:
            onward = next((nodes for nodes in (way, way[::-1]) if nodes[0] == path[-1]), None)
            if onward is None:
                break
            path = path + (onward[1:2] if way is chain[-1] else onward[1:])
        else:
            # A sign that sends cars up a one-way cannot be obeyed, and is a fault in the map.
            if via in ([], path[1:2]) and path[0] != path[-1] and tuple(path[-2:]) not in barred:
                others = neighbours[path[-2]] - {path[-1], path[-3]}
                return (
                    [[*path[:-1], other] for other in others]
                    if value.startswith("only")
                    else [path]
                )
    return []
