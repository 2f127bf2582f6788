"""Turn restrictions, as sequences of segments that may not be driven."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from navd.core.roads.geo import turn_angle
from navd.core.roads.graph import Graph
from navd.core.roads.model import reverse
from navd.core.roads.schedules import NEVER, Schedule
from navd.maps.osm.access import CAR_KEYS, Tags, listed
from navd.maps.osm.conditions import (
    UnreadableConditionError,
    condition_of,
    conditional_values,
    legacy_condition,
)
from navd.maps.osm.extract import Relation
from navd.maps.osm.timed_rules import Terms, schedule_of
from navd.support.jit import Array

Path = tuple[int, ...]
_VEHICLES = CAR_KEYS[:3]
_ANGLES = {"left_turn": -90, "right_turn": 90, "straight_on": 0, "u_turn": 180}
_MOVES = (*_ANGLES, "entry", "exit")
_MOST_VIA_WAYS = 32
_MOST_STEPS = 5_000  # of the search for one restriction's paths


class _DroppedError(Exception):
    """The message is the cause, for the build's report."""


def forbidden_paths(
    relations: Iterable[Relation], finder: "PathFinder", dropped: Counter[str]
) -> tuple[list[tuple[Path, Terms]], int]:
    """Each forbidden sequence with its times, and how many restrictions held."""
    forbidden: list[tuple[Path, Terms]] = []
    kept = 0
    for relation in relations:
        try:
            for value, when in _values_in_force(relation.tags, dropped).items():
                named = finder.paths(relation.members, value.partition("_")[2])
                for path in finder.deviations(named) if value.startswith("only") else named:
                    forbidden.append((path, Terms(when)))
        except _DroppedError as cause:
            dropped[f"turn restrictions {cause}"] += 1
        else:
            kept += 1
    return forbidden, kept


def _values_in_force(tags: Tags, dropped: Counter[str]) -> dict[str, Schedule]:
    """Each value, such as `no_left_turn`, with the times at which it binds a car."""
    if set(listed(tags.get("except", "").replace(",", ";"))) & set(_VEHICLES):
        raise _DroppedError("that exempt cars")
    stated: list[tuple[str, str]] = []  # later ones override earlier ones
    if tags["type"].partition(":")[2] in ("", *_VEHICLES):
        for key in ("restriction", *(f"restriction:{name}" for name in reversed(_VEHICLES))):
            if key in tags:
                stated.append((tags[key].strip(), legacy_condition(tags) or "24/7"))
            stated += conditional_values(tags.get(f"{key}:conditional", ""))
    in_force: list[tuple[str, str]] = []
    for value, text in stated:
        try:
            condition = condition_of(text)
        except UnreadableConditionError:
            dropped["conditions of turn restrictions that were not understood, so always hold"] += 1
            condition = None if value == "none" else ""
        in_force += [] if condition is None else [(value, condition)]
    known = {f"{mode}_{move}" for mode in ("no", "only") for move in _MOVES}
    times = {
        ruled: schedule_of([(when, value == ruled) for value, when in in_force])
        for ruled, _ in in_force
    }
    binding = {value: when for value, when in times.items() if when != NEVER and value in known}
    if not binding:
        unknown = set(times) - known - {"none"}
        raise _DroppedError("of an unknown kind" if unknown else "that are not for cars")
    return binding


class PathFinder:
    """Finds the segments that a relation's members stand for."""

    def __init__(self, graph: Graph, road_way_ids: Array, tail_nodes: Array) -> None:
        self._graph, self._tail_nodes = graph, tail_nodes
        self._roads = np.argsort(road_way_ids, kind="stable")
        self._way_ids = road_way_ids[self._roads]
        self._steps_left = 0

    def paths(self, members: list[tuple[str, int, str]], move: str) -> list[Path]:
        def with_role(role: str, kind: str) -> list[int]:
            return list(dict.fromkeys(m[1] for m in members if (m[0], m[2]) == (kind, role)))

        sources, targets = with_role("from", "w"), with_role("to", "w")
        via_nodes, via_ways = with_role("via", "n"), with_role("via", "w")
        if (
            len(via_ways) == 1
            and not via_nodes
            and len(misnamed := with_role("to", "n") + with_role("from", "n")) == 1
        ):
            # Two roles are swapped, and only one reading makes sense.
            sources, targets, via_nodes, via_ways = (
                sources or via_ways,
                targets or via_ways,
                misnamed,
                [],
            )
        if not sources or not targets or len(via_nodes) > 1 or len(via_ways) > _MOST_VIA_WAYS:
            raise _DroppedError("with missing or surplus members")
        pairs = [
            (self._segments(one), self._segments(other)) for one in sources for other in targets
        ]
        vias = [self._segments(way) for way in via_ways]
        if not all(vias) or not any(map(all, pairs)):
            raise _DroppedError("on ways that are not in the file or not for cars")
        found, ways_join, self._steps_left = [], False, _MOST_STEPS
        for entries, exits in pairs:
            joined = [
                path
                for entry in entries
                if vias or not via_nodes or self._tail_nodes[reverse(entry)] == via_nodes[0]
                for path in self._continuations((entry,), vias, exits)
            ]
            ways_join |= bool(joined)
            found += self._best_fitting(
                [p for p in joined if self._graph.speed[list(p)].all()], move
            )
        if not found:
            raise _DroppedError(
                "that run against a one-way" if ways_join else "whose ways do not join"
            )
        return found

    def deviations(self, allowed: list[Path]) -> Iterator[Path]:
        """Every way of leaving the paths that an `only_` restriction allows."""
        graph = self._graph
        beginnings = {path[:length] for path in allowed for length in range(1, len(path) + 1)}
        for beginning in sorted(beginnings.difference(allowed)):
            junction = graph.tail[reverse(beginning[-1])]
            for onto in graph.out[
                graph.first_out[junction] : graph.first_out[junction + 1]
            ].tolist():
                if (*beginning, onto) not in beginnings and graph.speed[onto]:
                    yield (*beginning, onto)

    def _segments(self, way_id: int) -> list[int]:
        low, high = np.searchsorted(self._way_ids, (way_id, way_id + 1))
        return [2 * road + back for road in self._roads[low:high].tolist() for back in (0, 1)]

    def _continuations(self, path: Path, vias: list[list[int]], exits: list[int]) -> Iterator[Path]:
        """Via ways are taken in whatever order joins them, since editors do not keep it."""
        self._steps_left -= 1
        if self._steps_left < 0:
            raise _DroppedError("whose ways join in too many orders")
        tail = self._graph.tail
        here = tail[reverse(path[-1])]
        if not vias:
            yield from ((*path, onto) for onto in exits if tail[onto] == here)
        for via in vias:
            others = [other for other in vias if other is not via]
            for line in (via[::2], via[::-2]):
                start = next((at for at, segment in enumerate(line) if tail[segment] == here), None)
                if start is not None:
                    for end in range(start + 1, len(line) + 1):
                        yield from self._continuations((*path, *line[start:end]), others, exits)

    def _best_fitting(self, paths: list[Path], move: str) -> list[Path]:
        """Where a way runs through the junction unsplit, the sign says which half is meant."""
        if len(paths) < 2 or move not in _ANGLES:
            return paths
        bearing = self._graph.bearing

        def misfit(path: Path) -> int:
            angle = turn_angle(bearing[reverse(path[0])] + 180.0, bearing[path[-1]])
            return round(abs(turn_angle(angle, _ANGLES[move])))

        least = min(map(misfit, paths))
        return [path for path in paths if misfit(path) == least]
