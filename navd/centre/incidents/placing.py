"""Puts a record's place on the right carriageway, or on none where that is in doubt.

A line, or a pair of ends, is matched as a drive would be: it takes the cheapest path that passes
near each of its points. The wrong carriageway would mean driving on to a junction and back, so it
loses even where it is the nearer one. A point has no such help, and needs a direction.
"""

import functools
import heapq
import itertools
import math
import operator
from typing import NamedTuple

from navd.centre.incidents.records import Line, Where
from navd.centre.incidents.road_names import agreement
from navd.core.matching.reckoning import roll, spot_at
from navd.core.roads.geo import compass, distance_m, offset_m, turn_angle
from navd.core.roads.model import FERRY, LINK, Kind, reverse, road_of
from navd.core.roads.roadmap import RoadMap

Extent = tuple[int, float, float]  # a segment, and the shares at which the extent starts and ends

_COST = operator.attrgetter("cost")

_REACH_M, _FAR_REACH_M = 50.0, 100.0  # from a point to any road; and to a named or a fast one
_ON_THE_ROAD_M = 20.0
_SPACING_M = 30.0  # between the points of a shape that are used
_SHAPE_STEP_M = 400.0  # a longer step is no shape, and says little of the road's bearing
_WINDING, _SLACK_M = 2.0, 150.0  # how much longer than the straight line a path may be
_LONGEST_STEP_M = 100_000.0
_MOST_CANDIDATES = 16
_POINT_M = 10.0  # on each side of a point
_CLEAR_M = 8.0  # by which the nearest road must be the nearest
_SIGNED_M = 1500.0  # how far a road is followed to learn which way its signs would say it runs
# Costs, in metres of motorway.
_CHANGE_OF_ROAD_M = 40.0
_PER_METRE = dict(
    zip(Kind, (1.0, 1.02, 1.1, 1.15, 1.2, 1.3, 1.35, 1.5, 1.8, 2.5, 3.0), strict=True)
)
_BY_AGREEMENT = {1: 0.0, 0: 0.3, -1: 0.8}
_OTHER_CARRIAGEWAY = 0.5


class _Candidate(NamedTuple):
    segment: int
    share: float
    gap_m: float
    bearing: float


class _Label(NamedTuple):
    """A way to reach a candidate."""

    cost: float
    candidate: _Candidate
    path: tuple[int, ...]  # the segments since the candidate before, that one's included
    before: "_Label | None"


class _Match(NamedTuple):
    runs: list[list[Extent]]
    gap_m: float  # the mean


class Placer:
    """For one thread."""

    def __init__(self, road_map: RoadMap) -> None:
        self._map, self._graph = road_map, road_map.graph
        self._onward = functools.lru_cache(maxsize=1 << 16)(self._segments_after)

    def place(self, where: Where, is_closure: bool) -> list[list[Extent]]:
        """Runs of extents, each in the order driven. A closure must be surer than a warning."""
        line = _thinned(where.line)
        if len(line) == 1 or (distance_m(*line[0], *line[-1]) < _POINT_M and len(line) == 2):
            is_vague = where.is_only_shown and is_closure
            return [] if is_vague else self._at_point(where, is_closure)
        forward = self._along(line, where)
        heading = compass(*offset_m(*line[0], *line[-1]))
        angle = 0.0 if where.compass is None else abs(turn_angle(heading, where.compass))
        is_opposed = angle > (135 if where.is_ordered else 90)
        if not (where.is_both_ways or is_opposed):
            return forward.runs
        backward = self._along(line[::-1], where)
        if not where.is_both_ways:  # a line that plainly lies on its own carriageway wins
            return (forward if forward.gap_m + _CLEAR_M / 2 < backward.gap_m else backward).runs
        best, other = sorted((forward, backward), key=lambda match: match.gap_m)
        is_its_twin = other.runs and self._main_label(other) == self._main_label(best)
        return [*forward.runs, *backward.runs] if is_its_twin else best.runs

    def _along(self, line: Line, where: Where) -> _Match:
        """A point with no road near it, as beyond the map's edge, ends a run."""
        chains, labels = list[list[_Label]](), list[_Label]()
        for at, point in enumerate(line):
            found = self._candidates(point, where, _bearing_at(line, at))
            step_m = distance_m(*line[at - 1], *point)
            onward = self._step(labels, found, step_m, where) if labels and found else []
            if labels and not onward:
                chains.append(_chain(min(labels, key=_COST)))
            labels = onward or [
                _Label(_misfit(one.gap_m), one, (one.segment,), None) for one in found
            ]
        chains = [
            chain
            for chain in (*chains, *map(_chain, sorted(labels, key=_COST)[:1]))
            if len(chain) > 1
        ]
        south, west, north, east = self._map.info.bounds
        inside = sum(south <= lat <= north and west <= lon <= east for lat, lon in line)
        gaps = [label.candidate.gap_m for chain in chains for label in chain]
        runs = [run for chain in chains if (run := self._trimmed(_extents_of(chain), where))]
        if not runs or len(gaps) <= inside / 2 or not self._is_plausible(runs, line, where):
            return _Match([], math.inf)
        return _Match(runs, sum(gaps) / len(gaps))

    def _candidates(
        self, point: tuple[float, float], where: Where, bearing: float | None
    ) -> list[_Candidate]:
        found = []
        hits = self._map.near(*point, _FAR_REACH_M, 512).tolist()
        for road, gap_m, share, _, _, heading in hits:
            for back in (0, 1):
                segment, facing = 2 * int(road) + back, heading + 180 * back
                is_fast = self._graph.kind[int(road)] <= Kind.TRUNK
                is_near = gap_m <= _REACH_M or is_fast or self._agreement(segment, where) > 0
                is_along = bearing is None or abs(turn_angle(bearing, facing)) <= 60
                is_a_road = self._graph.speed[segment] and not self._graph.flags[int(road)] & FERRY
                if is_near and is_along and is_a_road:
                    found.append(_Candidate(segment, abs(back - share), gap_m, facing))
        found.sort(key=lambda one: (one.gap_m + 10) * self._per_metre(one.segment, where) ** 2)
        return found[:_MOST_CANDIDATES]

    def _step(
        self, labels: list[_Label], wanted: list[_Candidate], straight_m: float, where: Where
    ) -> list[_Label]:
        """Dijkstra's search from all the labels at once, as far as a path could plausibly go."""
        if straight_m > _LONGEST_STEP_M:
            return []
        length, most_m = self._graph.length, _WINDING * straight_m + _SLACK_M
        targets = {one.segment: one for one in wanted}
        best: dict[int, _Label] = {}

        def offer(cost: float, target: _Candidate, trail: _Trail, label: _Label) -> None:
            cost += _misfit(target.gap_m)
            if target.segment not in best or cost < best[target.segment].cost:
                best[target.segment] = _Label(cost, target, _unwound(trail), label)

        # Each entry is for the end of a segment: the cost, the metres, and how it was reached.
        heap: list[tuple[float, int, float, _Trail, _Label]] = []
        order, settled = itertools.count(), set[int]()
        for label in labels:
            segment, share = label.candidate[:2]
            metres, rate = length.item(road_of(segment)), self._per_metre(segment, where)
            if (target := targets.get(segment)) and target.share >= share:
                offer(
                    label.cost + (target.share - share) * metres * rate,
                    target,
                    (segment, None),
                    label,
                )
            left_m = (1 - share) * metres
            heap.append((label.cost + left_m * rate, next(order), left_m, (segment, None), label))
        heapq.heapify(heap)
        while heap:
            cost, _, driven_m, trail, label = heapq.heappop(heap)
            if best and cost > min(map(_COST, best.values())) + _misfit(_REACH_M):
                break
            if trail[0] in settled:
                continue
            settled.add(trail[0])
            for segment, metres, change_m in self._onward(trail[0]):
                rate, entered = self._per_metre(segment, where), cost + change_m
                if (target := targets.get(segment)) and driven_m + target.share * metres <= most_m:
                    offer(entered + target.share * metres * rate, target, (segment, trail), label)
                if driven_m + metres <= most_m and segment not in settled:
                    entry = entered + metres * rate, next(order), driven_m + metres
                    heapq.heappush(heap, (*entry, (segment, trail), label))
        return list(best.values())

    def _segments_after(self, segment: int) -> list[tuple[int, float, float]]:
        """Each with its length, and what changing to it costs. Turn restrictions do not count."""
        graph, label = self._graph, self._map.label(segment)
        junction = graph.tail[reverse(segment)]
        found = []
        for other in graph.out[graph.first_out[junction] : graph.first_out[junction + 1]].tolist():
            if graph.speed[other] and other != reverse(segment):
                name, ref, *_ = self._map.label(other)
                is_same = (ref == label.ref) if ref or label.ref else name == label.name
                turn = abs(turn_angle(graph.bearing[reverse(segment)] + 180, graph.bearing[other]))
                change_m = _CHANGE_OF_ROAD_M * ((not is_same) + 3 * (turn > 120))
                found.append((other, graph.length.item(road_of(other)), float(change_m)))
        return found

    def _per_metre(self, segment: int, where: Where) -> float:
        is_link, wants_link = self._is_link(segment), where.carriageway in ("ramp", "parallel")
        rate = _PER_METRE[self._graph.kind.item(road_of(segment))]
        if is_link != wants_link:
            rate += _OTHER_CARRIAGEWAY / (1 if where.carriageway in ("ramp", "main") else 3)
        is_named = where.roads and not (is_link and wants_link)
        return rate + (_BY_AGREEMENT[self._agreement(segment, where)] if is_named else 0.0)

    def _trimmed(self, run: list[Extent], where: Where) -> list[Extent]:
        """Ends are rough, and a few metres past a junction would close the road that goes on."""
        total_m = self._metres(run)
        is_a_ramp = self._metres([one for one in run if self._is_link(one[0])]) > total_m / 2
        is_fast = self._graph.kind[road_of(run[0][0])] <= Kind.TRUNK
        least_m = min(max(0.04 * total_m, _CLEAR_M), 40.0 if is_fast else 15.0)
        for _ in range(2):
            stray = 0
            while stray < len(run) - 1 and (
                self._metres(run[: stray + 1]) < least_m
                or ((is_a_ramp or where.carriageway == "ramp") and not self._is_link(run[stray][0]))
            ):
                stray += 1
            run = run[stray:][::-1]
        return run

    def _is_plausible(self, runs: list[list[Extent]], line: Line, where: Where) -> bool:
        """A ramp must be one. Two ends alone must not lie on a road of another number."""
        extents = [one for run in runs for one in run]
        links_m = self._metres([one for one in extents if self._is_link(one[0])])
        total_m, is_a_shape = self._metres(extents), len(line) > 2
        if where.carriageway == "ramp" or (where.carriageway == "parallel" and not is_a_shape):
            is_main = any(self._graph.kind[road_of(one[0])] <= Kind.TRUNK for one in extents)
            return links_m >= total_m / 2 or (is_a_shape and not is_main)
        others = [one for one in extents if self._agreement(one[0], where) < 0]
        has_ref = all(self._map.label(one[0]).ref for one in others)
        return total_m > 0 and (is_a_shape or not has_ref or self._metres(others) <= total_m / 2)

    def _at_point(self, where: Where, is_closure: bool) -> list[list[Extent]]:
        found = self._candidates(
            where.line[0], where, None if where.is_both_ways else where.bearing
        )
        if where.carriageway in ("ramp", "parallel"):
            found = [one for one in found if self._is_link(one.segment) and one.gap_m <= _REACH_M]
        else:
            mains = [one for one in found if not self._is_link(one.segment)]
            named = [one for one in mains if self._agreement(one.segment, where) > 0]
            found = named or [
                one
                for one in (mains if where.carriageway == "main" else found)
                if self._agreement(one.segment, where) >= 0 or one.gap_m < _CLEAR_M
                if one.gap_m <= (_ON_THE_ROAD_M if is_closure else _REACH_M)
            ]
        if where.compass is not None and where.bearing is None and not where.is_both_ways:
            found = [one for one in found if self._runs_towards(one, where.compass)]
        if not found:
            return []
        best = min(found, key=lambda one: one.gap_m + 10 * self._per_metre(one.segment, where))
        twin, rivals = self._twin_and_rivals(best, found)
        has_direction = where.bearing is not None or where.compass is not None
        is_one_road = twin and twin.segment == reverse(best.segment)
        is_both = where.is_both_ways or (is_one_road and not has_direction)
        if twin and not is_both and twin.gap_m < best.gap_m + _CLEAR_M:
            return []
        if is_closure and any(one.gap_m < best.gap_m + _CLEAR_M / 2 for one in rivals):
            return []
        return [[self._around(one)] for one in (best, twin if is_both else None) if one]

    def _twin_and_rivals(
        self, best: _Candidate, found: list[_Candidate]
    ) -> tuple[_Candidate | None, list[_Candidate]]:
        """The same road the other way; and other roads, which are not just its next piece."""
        label, twins, rivals = self._map.label(best.segment)[:2], [], []
        for one in found:
            angle, other = abs(turn_angle(best.bearing, one.bearing)), self._map.label(one.segment)
            is_same = other.ref == label[1] if label[1] else other.name == label[0]
            is_same &= self._is_link(one.segment) == self._is_link(best.segment)
            if is_same and angle > 120:
                twins.append(one)
            elif not is_same:
                rivals.append(one)
        return min(
            twins, key=lambda one: (one.gap_m, one.segment != reverse(best.segment)), default=None
        ), rivals

    def _runs_towards(self, one: _Candidate, signed: float) -> bool:
        """Where a road runs across its signed direction, its course further on decides."""
        angle = abs(turn_angle(signed, one.bearing))
        if not 60 < angle < 120:
            return angle <= 60
        start = spot_at(self._map, one.segment, one.share)
        end = roll(self._map, start, _SIGNED_M)[0]
        course = compass(*offset_m(start.lat, start.lon, end.lat, end.lon))
        return abs(turn_angle(signed, course)) < 80

    def _around(self, one: _Candidate) -> Extent:
        half = _POINT_M / self._graph.length.item(road_of(one.segment))
        return one.segment, max(one.share - half, 0.0), min(one.share + half, 1.0)

    def _main_label(self, match: _Match) -> str:
        longest = max(
            (one for run in match.runs for one in run), key=lambda one: self._metres([one])
        )
        label = self._map.label(longest[0])
        return label.ref or label.name

    def _agreement(self, segment: int, where: Where) -> int:
        label = self._map.label(segment)
        return agreement(where.roads, label.ref, label.name) if where.roads else 0

    def _is_link(self, segment: int) -> bool:
        return bool(self._graph.flags.item(road_of(segment)) & LINK)

    def _metres(self, extents: list[Extent]) -> float:
        length = self._graph.length
        return sum((end - start) * length.item(road_of(one)) for one, start, end in extents)


_Trail = tuple[int, "_Trail | None"]  # a segment, and those before it


def _unwound(trail: _Trail | None) -> tuple[int, ...]:
    segments = []
    while trail:
        segments.append(trail[0])
        trail = trail[1]
    return tuple(reversed(segments))


def _misfit(gap_m: float) -> float:
    return gap_m * (2 + gap_m / 10)


def _chain(label: _Label | None) -> list[_Label]:
    labels = []
    while label:
        labels.append(label)
        label = label.before
    return labels[::-1]


def _extents_of(chain: list[_Label]) -> list[Extent]:
    segments = [chain[0].candidate.segment, *(one for label in chain[1:] for one in label.path[1:])]
    starts = [chain[0].candidate.share, *[0.0] * (len(segments) - 1)]
    ends = [*[1.0] * (len(segments) - 1), chain[-1].candidate.share]
    return list(zip(segments, starts, ends, strict=True))


def _thinned(line: Line) -> Line:
    kept = line[:1]
    for point in line[1:-1]:
        if min(distance_m(*point, *other) for other in (kept[-1], line[-1])) >= _SPACING_M:
            kept.append(point)
    return kept + line[1:][-1:]


def _bearing_at(line: Line, at: int) -> float | None:
    before, after = line[max(at - 1, 0)], line[min(at + 1, len(line) - 1)]
    east, north = offset_m(*before, *after)
    return (
        compass(east, north) if math.hypot(east, north) < _SHAPE_STEP_M and len(line) > 2 else None
    )
