"""A snapshot's arrays for who may go where and when: turns, times, sizes and fords."""

import itertools
from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from navd.core.roads.graph import Graph, place_of, road_locales
from navd.core.roads.model import Locale, Stored, road_of
from navd.core.roads.schedules import (
    ANY_MONDAY,
    NEVER,
    Locality,
    Schedule,
    is_weekly,
    localised,
    week_bits,
)
from navd.maps.osm.extract import Extract, Numbering
from navd.maps.osm.restrictions import PathFinder, forbidden_paths
from navd.maps.osm.rules import compile_rules
from navd.maps.osm.sizes import Size
from navd.maps.osm.timed_rules import Terms
from navd.maps.osm.turn_terms import median_crossings, timed_barriers, timed_entries
from navd.support.jit import Array


def with_road_rules(
    extract: Extract, stored: Stored, graph: Graph, tail_nodes: Array, locales: Sequence[Locale]
) -> tuple[Stored, int]:
    """And the number of turn restrictions that hold."""
    road_way_ids = np.repeat(stored.way_ids, np.diff(stored.way_first_road))
    relations = (extract.restrictions[key] for key in sorted(extract.restrictions))
    finder = PathFinder(graph, road_way_ids, tail_nodes)
    forbidden, restrictions = forbidden_paths(relations, finder, extract.dropped)
    timed_ways = {
        way: rule.terms for way, rule in extract.unusual.items() if any(map(any, rule.terms))
    }
    paths = itertools.chain(
        forbidden,
        timed_entries(graph, road_way_ids, timed_ways),
        timed_barriers(graph, tail_nodes, extract.nodes),
        median_crossings(graph),
    )
    schedules, road_locale = Numbering(NEVER), road_locales(stored)

    def locality_of(road: int) -> Locality:
        locale = locales[road_locale[road] if len(road_locale) else 0]
        lat, lon = map(float, place_of(graph, graph.first_point[road]))
        return Locality(ZoneInfo(locale.time_zone), locale.country, (lat, lon))

    def local(schedule: Schedule, segment: int) -> Schedule:
        return (
            schedule if is_weekly(schedule) else localised(schedule, locality_of(road_of(segment)))
        )

    local_paths = (
        (path, Terms(local(shut, path[-1]), local(restricted, path[-1]), seconds))
        for path, (shut, restricted, seconds) in paths
    )
    ghosts, rules, turn_terms = compile_rules(local_paths, len(graph.tail), schedules)
    ways = np.flatnonzero(np.isin(stored.way_ids, list(extract.unusual))).tolist()
    timed_limits = [
        (way, backward, schedules(local(when, 2 * stored.way_first_road[way])), limit)
        for way in ways
        for backward, when, limit in extract.unusual[stored.way_ids[way]].timed_limits
    ]
    heavy_limits = [
        (way, *limit) for way in ways for limit in extract.unusual[stored.way_ids[way]].heavy_limits
    ]
    timed_rules = sorted(
        (segment, subject, amount, schedules(local(when, segment)))
        for segment, subject, amount, when in _timed_rules(extract, stored, ways, tail_nodes)
    )
    dated = [
        (row, extract.texts(msgspec.json.encode(schedule).decode()))
        for schedule, row in schedules.numbers.items()
        if not is_weekly(schedule)
    ]
    marks, sizes = stored.marks.copy(), dict[int, list[Size]]()
    for way in ways:
        meaning = extract.unusual[stored.way_ids[way]]
        for segment in range(*(2 * stored.way_first_road[way : way + 2])):
            marks[segment] |= meaning.marks
            sizes[segment] = [meaning.sizes[segment & 1]]
    limiting = [node for node, meaning in extract.nodes.items() if any(meaning.size)]
    for segment in np.flatnonzero(np.isin(tail_nodes, limiting)).tolist():
        sizes.setdefault(segment, []).append(extract.nodes[tail_nodes[segment]].size)
    rows = [
        (segment, *(min(filter(None, limits), default=0) for limits in zip(*rule, strict=True)))
        for segment, rule in sorted(sizes.items())
        if graph.speed[segment] and any(map(any, rule))
    ]
    return stored._replace(
        marks=marks,
        ghost_segment=ghosts,
        rules=rules,
        turn_terms=turn_terms,
        schedules=np.array(
            [week_bits(rule, locality_of(0), ANY_MONDAY) for rule in schedules.numbers]
        ),
        dated_schedules=np.array(dated, np.int32).reshape(-1, 2),
        timed_limits=np.array(timed_limits, np.int32).reshape(-1, 4),
        sizes=np.array(rows, np.int32).reshape(-1, 6),
        timed_rules=np.array(timed_rules, np.int32).reshape(-1, 4),
        heavy_limits=np.array(heavy_limits, np.int32).reshape(-1, 4),
    ), restrictions


def _timed_rules(
    extract: Extract, stored: Stored, ways: list[int], tail_nodes: Array
) -> Iterator[tuple[int, int, int, Schedule]]:
    for way in ways:
        for backward, subject, amount, when in extract.unusual[stored.way_ids[way]].timed_rules:
            for road in range(*stored.way_first_road[way : way + 2]):
                yield 2 * road + backward, subject, amount, when
    limiting = [node for node, meaning in extract.nodes.items() if meaning.timed_sizes]
    for segment in np.flatnonzero(np.isin(tail_nodes, limiting)).tolist():
        for rule in extract.nodes[tail_nodes[segment]].timed_sizes:
            yield segment, *rule
