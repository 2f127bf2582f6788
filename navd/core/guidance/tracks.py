"""A route that follows a line, such as a GPX track, with a way to it from where the car is."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from navd.core.matching.reckoning import spot_at
from navd.core.matching.tracks import LONGEST_GAP_S, Run, TrackMatcher
from navd.core.roads.geo import distance_m
from navd.core.roads.model import CAN_ARRIVE, CAN_LEAVE, road_of
from navd.core.routing.costs import costs_of
from navd.core.routing.legs import SECONDS, WEIGHT, Leg, timed_leg
from navd.core.routing.pathfinder import Effort
from navd.core.routing.router import Plan, Query, Router
from navd.core.routing.snapping import FARTHEST_M, Anchor, Place, Snap, snap
from navd.core.traffic.speeds import Speeds
from navd.support.errors import InvalidValueError, NoRouteError, NoSegmentError
from navd.support.jit import Array
from navd.support.polyline import decode_lines

_APART_M = 25.0  # nearer points add only a receiver's noise
_LONE_M, _LONE_GAP_M = 500.0, 100.0  # a point that follows no road is a waypoint, if one is near
_AT_THE_START_M = 300.0
_REJOIN_M = 200.0  # a stray may skip this much of the track, and twice its distance from it
_BACK_ON_IT = 5.0  # times that distance, if it is on the track again: it has cut off a bend
_SKIPPING_GAIN = 0.8  # of the time that skipping saves, so that it must be clearly quicker
_DETOUR_M, _MOST_DETOURS = 300.0, 30
_OFF_ROAD_SHARE = 0.05


def line_of(polyline: str, name: str = "track") -> Array:
    """Rows of latitude and longitude."""
    try:
        line = decode_lines([polyline], 6)[0]
    except ValueError:
        line = np.zeros((0, 2))
    if len(line) < 2 or (np.abs(line) > (90, 180)).any():
        raise InvalidValueError(f"`{name}` is no polyline6 of two or more points; encode it again.")
    return line


def ways_along(router: Router, line: Array) -> tuple[int, ...]:
    """OpenStreetMap's ids."""
    runs = TrackMatcher(router.map).runs(_timed(line))
    return tuple(dict.fromkeys(router.map.way_id(s) for run in runs for s in run.segments.tolist()))


def plan_along(
    router: Router, query: Query, speeds: Speeds, line: Array, unsaved_m: float | None
) -> Plan:
    """From the query's first place. The car may already have done `unsaved_m` of the line.

    With None it has not begun: it is led to the line's start, unless it is on the line elsewhere.
    """
    path, start = _Path(router, query, speeds), query.places[0]
    unmatched = path.follow(line)
    here = start if isinstance(start, Snap) else snap(router.map, start)
    away_m = distance_m(here.lat, here.lon, *line[0])
    if unsaved_m is None:
        path.join(start, here, _AT_THE_START_M if away_m < _AT_THE_START_M else math.inf, 0.0)
    else:
        skip_m = _REJOIN_M + 2 * away_m
        path.join(start, here, _REJOIN_M + _BACK_ON_IT * away_m + unsaved_m, skip_m)
    leg, has_detour = path.round_obstacles()
    end = spot_at(router.map, path.segments[-1], path.end_share)
    there = Snap(end.lat, end.lon, distance_m(end.lat, end.lon, *line[-1]), [])
    warnings = [
        "Part of the track follows no road that a car may use, so the route goes round it."
    ] * (unmatched > _OFF_ROAD_SHARE) + [
        "Part of the track is closed to this vehicle now, so the route goes round it."
    ] * has_detour
    track_m = max(leg.distance - path.lead_in_m, 0.0)
    return Plan(
        query, [here, there], [[leg]], Effort(), path.costs, (0.0,), track_m, tuple(warnings)
    )


def _timed(line: Array) -> Array:
    """Points that are far enough apart, at times that let the matcher take any sensible way."""
    kept = [line[0].tolist()]
    for point in line[1:-1].tolist():
        kept += [point] if distance_m(*kept[-1], *point) >= _APART_M else []
    kept.append(line[-1].tolist())
    return np.column_stack((np.arange(len(kept)) * (LONGEST_GAP_S - 1), kept))


class _Path:
    """Segments in a row, from a share of the first to a share of the last."""

    def __init__(self, router: Router, query: Query, speeds: Speeds) -> None:
        self._router, self._speeds = router, speeds
        self._query = replace(query, options=query.options.without(["alternatives"]))
        self.costs = costs_of(router.map, query.options, speeds, query.departure)
        self.segments: list[int] = []
        self.start_share = self.end_share = self.lead_in_m = 0.0
        self._head_start = 0.0, 0.0

    def follow(self, line: Array) -> float:
        """Gives the share of the line's points that are on no road."""
        track, road_map = _timed(line), self._router.map
        runs = {int(run.points[0]): run for run in TrackMatcher(road_map).runs(track)}
        at, end, unmatched = 0, None, 0
        while at < len(track):
            place, run = Place(*track[at, 1:].tolist()), runs.get(at)
            is_an_end = at in (0, len(track) - 1)
            if run:
                at = int(run.points[-1])
                try:
                    self._append(end, run, at == len(track) - 1)
                    end = self._point(self.segments[-1], self.end_share)
                except NoRouteError:  # a scrap of road that the map does not join to the rest
                    unmatched += len(run.points)
            elif is_an_end or end is None or distance_m(*end[:2], *place[:2]) > _LONE_M:
                with contextlib.suppress(
                    *[NoRouteError] if is_an_end else [NoRouteError, NoSegmentError]
                ):
                    point = snap(
                        road_map, place, farthest_m=FARTHEST_M if is_an_end else _LONE_GAP_M
                    )
                    self._link(end, point)
                    end = self._point(self.segments[-1], self.end_share) if self.segments else point
                    unmatched -= point.gap_m < _LONE_GAP_M / 2
            at, unmatched = at + 1, unmatched + (run is None)
        if not self.segments or unmatched > len(track) / 2:
            raise NoRouteError("Most of the track follows no road that a car may use; check it.")
        if len(self.segments) == 1:
            self.end_share = max(self.end_share, self.start_share)
        return unmatched / len(track)

    def _append(self, end: Snap | None, run: Run, is_last: bool) -> None:
        """Without the ends of the run that cannot be reached, or left again."""
        marks, last = self._router.map.stored.marks[run.segments], len(run.segments) - 1
        usable = (
            np.flatnonzero((marks & CAN_ARRIVE > 0) | (end is None)),
            np.flatnonzero((marks & CAN_LEAVE > 0) | is_last),
        )
        if not (len(usable[0]) and len(usable[1])) or (low := usable[0][0]) > (
            high := usable[1][-1]
        ):
            raise NoRouteError
        start_share = 0.5 if low else run.shares.item(0)
        self._link(end, self._point(run.segments.item(low), start_share))
        self.start_share = self.start_share if self.segments else start_share
        self.segments = self.segments[:-1] + run.segments[low : high + 1].tolist()
        self.end_share = run.shares.item(-1) if high == last else 1.0

    def join(self, start: Place | Snap, here: Snap, on_it_m: float, skip_m: float) -> None:
        """A car on its first `on_it_m` goes on from there. Another is led to its first `skip_m`."""
        marks = self._marks()
        facing = {
            self._router.map.turns.segment.item(anchor.state): anchor.share
            for anchor in here.anchors
            if not anchor.turns_round
        }
        for piece, segment in enumerate(self.segments):
            if segment in facing and marks[piece] <= on_it_m:
                self.segments, self.start_share = self.segments[piece:], facing[segment]
                if len(self.segments) == 1:
                    self.end_share = max(self.end_share, self.start_share)
                return
        seconds, ways_in = self._timed().totals[:, SECONDS], list[tuple[float, int, Leg]]()
        pieces = np.searchsorted(marks[1:-1], np.linspace(0, skip_m, 5), "right").tolist()
        for piece in sorted(set(pieces)):
            share = min(0.5, self.end_share) if piece else self.start_share
            try:
                way = self._way(start, self._point(self.segments[piece], share))
            except NoRouteError:
                if piece == pieces[-1] and not ways_in:
                    raise
                continue
            ways_in.append((way.weight - _SKIPPING_GAIN * seconds[piece], piece, way))
        _, piece, way = min(ways_in)
        self.segments = way.segments.tolist() + self.segments[piece + 1 :]
        self.start_share, self._head_start, self.lead_in_m = (
            way.start_share,
            way.head_start,
            way.distance,
        )

    def round_obstacles(self) -> tuple[Leg, bool]:
        """Closures, forbidden turns and low bridges. Also gives whether there were any."""
        reach_m = _DETOUR_M
        for count in range(_MOST_DETOURS):
            if (leg := self._timed()).weight < math.inf:
                return leg, count > 0
            marks, last = self._marks(), len(self.segments) - 1
            barred = int(np.isinf(leg.totals[:, WEIGHT]).argmax()) - 1
            low = max(int(np.searchsorted(marks, marks[barred] - reach_m)) - 1, 0)
            high = min(int(np.searchsorted(marks, marks[barred + 1] + reach_m)), last)
            start = self._point(self.segments[low], 0.5 if low else self.start_share)
            end = self._point(self.segments[high], 0.5 if high < last else self.end_share)
            try:
                way = self._way(start, end, leg.totals.item(low, SECONDS))
            except NoRouteError:
                if (low, high) == (0, last):
                    raise
                reach_m *= 3
                continue
            self.segments[low : high + 1] = way.segments.tolist()
        raise NoRouteError("Too much of the track is closed to this vehicle; choose another.")

    def _link(self, start: Snap | None, end: Snap) -> None:
        if start:
            way = self._way(start, end)
            self.start_share = self.start_share if self.segments else way.start_share
            self.segments, self.end_share = (
                self.segments[:-1] + way.segments.tolist(),
                way.end_share,
            )

    def _way(self, start: Place | Snap, end: Snap, later_s: float = 0.0) -> Leg:
        query = replace(self._query, places=(start, end), departure=self._query.departure + later_s)
        plan = self._router.plan(query, self._speeds)
        if plan.waypoints[1] is not end or (
            isinstance(start, Snap) and plan.waypoints[0] is not start
        ):
            raise NoRouteError("The map has no road that joins the track's parts; choose another.")
        return plan.routes[0][0]

    def _point(self, segment: int, share: float) -> Snap:
        spot = spot_at(self._router.map, segment, share)
        return Snap(spot.lat, spot.lon, 0.0, [Anchor(segment, share)])

    def _marks(self) -> Array:
        """The metres to each segment's start, and to the last one's end."""
        lengths = self._router.map.graph.length[road_of(np.array(self.segments))]
        return np.append(0, np.cumsum(lengths) - self.start_share * lengths[0])

    def _timed(self) -> Leg:
        segments, shares = np.array(self.segments, np.int32), (self.start_share, self.end_share)
        return timed_leg(
            self._router.map, self.costs, segments, self.segments[0], shares, self._head_start
        )
