"""A route that is being driven: where along it the car is, and what lies ahead."""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from navd.core.guidance.response import incidents_ahead, jams_on
from navd.core.matching.matcher import Spot
from navd.core.matching.reckoning import spot_at
from navd.core.matching.tracker import posted
from navd.core.roads.model import ROUNDABOUT, TUNNEL, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.shapes import points_along
from navd.core.routing.costs import Costs
from navd.core.routing.encounters import encounters_on
from navd.core.routing.legs import METRES, SECONDS, Leg, rest_of, retimed
from navd.core.traffic.speeds import Speeds
from navd.protocol import Incident, Jam, LimitChange, Place, Route, Step
from navd.support.polyline import encode_lines

_OVERSHOOT_M = 40.0  # how far outside a piece, on its segment, still counts as on it
_LIMITS_AHEAD_M = 2_000.0
_DAYLIGHT_M = 300.0  # that a receiver needs to find its fix again
_MOST_JAMS = _MOST_INCIDENTS = 20
_ROUNDING_M = 0.1  # of steps' distances


class Cue(NamedTuple):
    """A step's manoeuvre."""

    at_m: float
    step: Step
    previous: Step
    leg: int
    number: int  # of the step in its leg
    # On a roundabout: where the car passes the exit before its own, and where it leaves.
    last_exit_m: float = 0.0
    until_m: float = 0.0


class Stop(NamedTuple):
    place: Place
    at_m: float


class Course:
    """All legs' pieces in one row. Distances are metres from the route's start."""

    def __init__(
        self,
        road_map: RoadMap,
        legs: list[Leg],
        route: Route,
        costs: Costs,
        stops: Iterable[tuple[Place, float]],
        track_m: float = 0.0,
    ) -> None:
        """Each stop, and last the destination, comes with the metres that are left after it."""
        self._map, self.legs, self.route = road_map, legs, route
        self.segments = np.concatenate([leg.segments for leg in legs])
        self.leg_ends = list(itertools.accumulate(leg.distance for leg in legs))
        self.stops = [Stop(place, self.leg_ends[-1] - left_m) for place, left_m in stops]
        self.track_m = track_m
        self._first_piece = [0, *itertools.accumulate(len(leg.segments) for leg in legs)]
        self._starts: list[float] = []
        self._origins: list[float] = []  # where each piece's segment starts, driven or not
        self.cues: list[Cue] = []
        for number, (leg, end) in enumerate(zip(legs, self.leg_ends, strict=True)):
            starts = (leg.totals[:-1, METRES] + (end - leg.distance)).tolist()
            undriven = leg.start_share * road_map.graph.length.item(road_of(leg.segments[0]))
            self._starts += starts
            self._origins += [starts[0] - undriven, *starts[1:]]
            steps = route.legs[number].steps
            reached = itertools.accumulate(step.distance for step in steps)
            for index, (at_m, step) in enumerate(zip(reached, steps[1:], strict=False), 1):
                self.cues.append(
                    Cue(min(starts[0] + at_m, end), step, steps[index - 1], number, index)
                )
        self._starts.append(self.leg_ends[-1])
        self._listed = self.segments.tolist()
        self.cues = [self._with_its_ring(cue) for cue in self.cues]
        self._limits = _limit_changes(road_map, self._listed, self._starts, costs)
        self.piece, self.at_m, self.leg = 0, 0.0, 0
        self._take_times(legs, costs.speeds, costs.departure)

    @property
    def left_m(self) -> float:
        return self.leg_ends[-1] - self.at_m

    @property
    def left_s(self) -> float:
        """The time to the destination, with the waits on the way, which gives the ETA."""
        return self.seconds_to_stops()[-1]

    def seconds_to_stops(self) -> list[float]:
        marks = [self.at_m, *(max(stop.at_m, self.at_m) for stop in self.stops)]
        now, *later = np.interp(marks, self._metres, self._seconds).tolist()
        waits = itertools.accumulate((stop.place.wait for stop in self.stops), initial=0.0)
        return [seconds - now + waited for seconds, waited in zip(later, waits, strict=False)]

    def forget(self, place: Place) -> None:
        """A stop that has been reached, or passed."""
        if stop := next((stop for stop in self.stops[:-1] if stop.place == place), None):
            self.stops.remove(stop)

    def spot_at(self, at_m: float) -> Spot:
        return spot_at(self._map, *self._piece_at(at_m)[1:])

    def line_from(self, at_m: float) -> str:
        """To the end, as a polyline6."""
        piece, _, share = self._piece_at(at_m)
        run = [(segment, share, self.legs[-1].end_share) for segment in self._listed[piece:]]
        points = points_along(self._map.graph, run)
        return encode_lines(points, np.array([[0, len(points) - 1]]))[0]

    def _piece_at(self, at_m: float) -> tuple[int, int, float]:
        """With its segment, and the share of that."""
        piece = max(bisect.bisect_left(self._starts, at_m, hi=len(self._listed)) - 1, 0)
        length = self._map.graph.length.item(road_of(self._listed[piece]))
        return (
            piece,
            self._listed[piece],
            min(max((at_m - self._origins[piece]) / length, 0.0), 1.0),
        )

    def segments_ahead(self) -> Iterator[int]:
        return itertools.islice(self._listed, self.piece + 1, None)

    def pieces_within(self, metres: float) -> list[int]:
        """The segments that start in the next so many metres, or the car's if none does."""
        beyond = bisect.bisect_right(self._starts, self.at_m + metres, hi=len(self._listed))
        return self._listed[self.piece + 1 : beyond] or self._listed[self.piece : self.piece + 1]

    def segments_between(self, low_m: float, high_m: float) -> set[int]:
        return {self._listed[piece] for piece in self._pieces_between(low_m, high_m)}

    def _pieces_between(self, low_m: float, high_m: float) -> range:
        first = max(bisect.bisect_left(self._starts, low_m) - 1, 0)
        return range(first, bisect.bisect_right(self._starts, high_m, hi=len(self._listed)))

    def move_to(self, spot: Spot, low_m: float, expected_m: float, high_m: float) -> bool:
        """Find a spot between two distances, so that a route that crosses itself skips nothing."""
        into_m = spot.share * self._map.graph.length.item(road_of(spot.segment))
        found = []
        for piece in self._pieces_between(low_m, high_m):
            if self._listed[piece] == spot.segment:
                at_m = self._origins[piece] + into_m
                on_piece_m = min(max(at_m, self._starts[piece]), self._starts[piece + 1])
                if abs(at_m - on_piece_m) <= _OVERSHOOT_M and at_m <= high_m:
                    found.append(
                        (abs(at_m - expected_m) + abs(at_m - on_piece_m), piece, on_piece_m)
                    )
        if found:
            _, self.piece, self.at_m = min(found)
        return bool(found)

    def next_cues(self) -> list[Cue]:
        """The coming manoeuvres. A stop stays first until it is reached."""
        cues = (cue for cue in self.cues if cue.leg >= self.leg)
        ahead = itertools.dropwhile(self._is_passed, cues)
        return list(itertools.islice(ahead, 4)) or self.cues[-1:]

    def _is_passed(self, cue: Cue) -> bool:
        if cue.step.maneuver.type == "arrive":
            return False
        if cue.number == 1 and self.legs[cue.leg].turns_round:  # there is no junction to pass
            return self.piece >= self._first_piece[cue.leg] and self.at_m > cue.at_m
        return max(cue.at_m, cue.until_m) < self.at_m

    def _with_its_ring(self, cue: Cue) -> Cue:
        if not cue.step.maneuver.exit:
            return cue
        graph, last_exit_m = self._map.graph, cue.at_m
        piece = bisect.bisect_left(self._starts, cue.at_m - _ROUNDING_M)
        while piece < len(self._listed) and graph.flags[road_of(self._listed[piece])] & ROUNDABOUT:
            junction = graph.tail[self._listed[piece]]
            arms = graph.out[graph.first_out[junction] : graph.first_out[junction + 1]]
            if np.count_nonzero(graph.speed[arms]) > 1:
                last_exit_m = self._starts[piece]
            piece += 1
        return cue._replace(last_exit_m=last_exit_m, until_m=self._starts[piece])

    def metres_to(self, cue: Cue) -> float:
        """To its roundabout's exit, once the car is on the ring."""
        return max((cue.until_m if self.is_on_ring(cue) else cue.at_m) - self.at_m, 0.0)

    def is_on_ring(self, cue: Cue) -> bool:
        return cue.at_m < self.at_m <= cue.until_m

    def is_in_a_tunnel_before(self, cue: Cue) -> bool:
        """With no daylight to speak of between the car and the manoeuvre."""
        pieces = self._pieces_between(self.at_m + _ROUNDING_M, cue.at_m - _DAYLIGHT_M)
        flags = self._map.graph.flags
        return all(flags[road_of(self._listed[piece])] & TUNNEL for piece in (self.piece, *pieces))

    def has_signals_within(self, metres: float) -> bool:
        """Or a gate. The map knows only which road has one, and most stand near its end."""
        delay = self._map.stored.delay
        pieces = self._pieces_between(self.at_m, self.at_m + metres)
        ends = (
            (self._listed[p], self._origins[p] + self._map.graph.length[road_of(self._listed[p])])
            for p in pieces
        )
        return any(delay[segment] and end_m <= self.at_m + metres for segment, end_m in ends)

    def retime(self, costs: Costs) -> None:
        """Time what is left under new traffic."""
        first = bisect.bisect_right(self._first_piece, self.piece) - 1
        length = self._map.graph.length.item(road_of(self._listed[self.piece]))
        share = min(max((self.at_m - self._origins[self.piece]) / length, 0.0), 1.0)
        piece = self.piece - self._first_piece[first]
        rest = rest_of(self._map, costs, self.legs[first], piece, share)
        later = costs._replace(departure=costs.departure + rest.duration + rest.wait_s)
        legs = [rest, *retimed(self._map, later, self.legs[first + 1 :])]
        self._take_times(legs, costs.speeds, costs.departure)

    def _take_times(self, legs: list[Leg], speeds: Speeds, time: float) -> None:
        self.weight = math.fsum(leg.weight for leg in legs)  # infinite if something bars the way
        self.encounters = [
            met._replace(start_m=met.start_m + self.at_m, end_m=met.end_m + self.at_m)
            for met in encounters_on(self._map, speeds, legs, time)
        ]
        steps = np.concatenate([np.diff(leg.totals[:, : SECONDS + 1], axis=0) for leg in legs])
        self._metres = np.cumsum(np.append(self.at_m, steps[:, METRES]))
        self._seconds = np.cumsum(np.append(0.0, steps[:, SECONDS]))
        self._jams, self._jams_from_m = jams_on(self._map, legs), self.at_m

    @property
    def is_closed(self) -> bool:
        closures = (met for met in self.encounters if met.closed and met.end_m > self.at_m)
        return self.weight == math.inf or any(closures)

    def incidents_ahead(self) -> list[Incident]:
        """The nearest few, and every closure."""
        ahead = incidents_ahead(self.encounters, self.at_m)
        return [one for at, one in enumerate(ahead) if at < _MOST_INCIDENTS or one.closed]

    def jams_ahead(self) -> list[Jam]:
        driven = self.at_m - self._jams_from_m
        ahead: list[Jam] = []
        for jam in self._jams:
            start, end = max(jam.start - driven, 0.0), jam.start + jam.length - driven
            if end > start and len(ahead) < _MOST_JAMS:
                delay = jam.delay * (end - start) / jam.length if jam.length else 0.0
                ahead.append(
                    Jam(round(start, 1), round(end - start, 1), jam.level, round(delay, 1))
                )
        return ahead

    def limits_ahead(self) -> list[LimitChange]:
        return [
            LimitChange(round(at_m - self.at_m, 1), limit)
            for at_m, limit in self._limits
            if 0 < at_m - self.at_m <= _LIMITS_AHEAD_M
        ]


def _limit_changes(
    road_map: RoadMap, segments: list[int], starts: list[float], costs: Costs
) -> list[tuple[float, float | None]]:
    limits = [
        posted(road_map.speed_limit(segment, costs.departure, costs.size.weight))
        for segment in segments
    ]
    return [(starts[n], limits[n]) for n in range(1, len(limits)) if limits[n] != limits[n - 1]]
