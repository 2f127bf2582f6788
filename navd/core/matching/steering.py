"""Follows a car through the roads by how far it has driven and how it has turned.

It keeps several guesses at the car's place. Each second every guess drives on, by every branch and
a little more or less than the speedometer says, and pays for the angle between its road and the
gyro's heading. One guess is off the roads, as in a garage. Costs are negative log likelihoods.
"""

import math
from collections.abc import Iterator, Set
from typing import NamedTuple

from navd.core.matching.matcher import Spot
from navd.core.matching.reckoning import spot_at
from navd.core.matching.ways_on import states_after
from navd.core.roads.geo import distance_m, moved, turn_angle
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap

_MOST_GUESSES, _BEAM = 40, 25.0
_SPREAD_DEGREES = 6.0  # of a car's heading about its road's
_SPREAD_IN_A_TURN = 0.5  # of the turn, since a map draws a corner where a car drives a curve
_TWIST_GAIN, _MOST_TWIST_DEGREES = 0.1, 15.0
_TELLING_M = 10.0  # a step this long counts in full
_SLIP, _SLIP_COST = 0.2, 0.7
_SAME_M = 3.0
_OFF_ROUTE_COST = 3.0
_LEAVING_COST, _OFF_ROAD_COST = 12.0, 2.0
_PLAUSIBLE_COST = 3.0  # a guess that costs this much more is a twentieth as likely


class Guess(NamedTuple):
    cost: float
    spot: Spot | None
    place: tuple[float, float]
    heading: float  # by the gyro, less the drift that this guess's roads imply


class Steering:
    def __init__(self, road_map: RoadMap, start: Guess, doubt_m: float) -> None:
        self._map, self.guesses = road_map, [start]
        if start.spot:  # the last fix may have been a little ahead of the car
            into_m = start.spot.share * road_map.graph.length.item(road_of(start.spot.segment))
            for metres in (-min(doubt_m, into_m), -min(doubt_m / 2, into_m)):
                spot = next(self._spots_after(start.spot, metres, frozenset()))[0]
                self.guesses.append(start._replace(cost=1.0, spot=spot, place=spot[2:4]))

    @property
    def spread_m(self) -> float:
        """To the farthest guess that is plausible."""
        best, rivals = self.guesses[0], (g for g in self.guesses if g.cost <= _PLAUSIBLE_COST)
        return max(distance_m(*best.place, *rival.place) for rival in rivals)

    def cost_of(self, route: Set[int]) -> float:
        """Of the best guess that is on a route."""
        on_it = (g.cost for g in self.guesses if g.spot and g.spot.segment in route)
        return min(on_it, default=math.inf)

    def advance(self, metres: float, turned: float, route: Set[int]) -> Guess:
        """Gives the best guess."""
        kept: dict[object, Guess] = {}
        for guess in (
            new for old in self.guesses for new in self._after(old, metres, turned, route)
        ):
            spot, length = guess.spot, self._map.graph.length
            key = spot and (
                spot.segment,
                spot.share * length.item(road_of(spot.segment)) // _SAME_M,
            )
            if key not in kept or guess.cost < kept[key].cost:
                kept[key] = guess
        ranked = sorted(kept.values(), key=lambda guess: guess.cost)
        least, counts = ranked[0].cost, dict[int | None, int]()
        self.guesses = []
        for guess in ranked:  # no one road may crowd out the others
            segment = guess.spot.segment if guess.spot else None
            counts[segment] = counts.get(segment, 0) + 1
            if guess.cost - least < _BEAM and counts[segment] <= _MOST_GUESSES // 4:
                self.guesses.append(guess._replace(cost=guess.cost - least))
        del self.guesses[_MOST_GUESSES:]
        return self.guesses[0]

    def _after(
        self, guess: Guess, metres: float, turned: float, route: Set[int]
    ) -> Iterator[Guess]:
        weight, heading = min(metres / _TELLING_M, 1.0), guess.heading + turned
        if guess.spot is None or guess is self.guesses[0]:
            cost = guess.cost + weight * _OFF_ROAD_COST + _LEAVING_COST * bool(guess.spot)
            yield Guess(cost, None, ahead_of(guess.place, heading - turned / 2, metres), heading)
        spread = _SPREAD_DEGREES + _SPREAD_IN_A_TURN * abs(turned)
        for slip in (0, -1, 1) if guess.spot else ():
            assert guess.spot
            for spot, cost in self._spots_after(guess.spot, metres * (1 + slip * _SLIP), route):
                angle = turn_angle(heading, spot.bearing)
                cost += weight * (
                    2.5 * math.log1p((angle / spread) ** 2 / 4) + _SLIP_COST * abs(slip)
                )
                twist = weight * _TWIST_GAIN * angle * (abs(angle) < _MOST_TWIST_DEGREES)
                yield Guess(guess.cost + cost, spot, spot[2:4], heading + twist)

    def _spots_after(
        self, spot: Spot, metres: float, route: Set[int]
    ) -> Iterator[tuple[Spot, float]]:
        length = self._map.graph.length
        waiting = [(spot.segment, metres + spot.share * length.item(road_of(spot.segment)), 0.0)]
        for segment, into_m, cost in waiting:
            whole_m = length.item(road_of(segment))
            is_beyond = into_m > whole_m and len(waiting) < _MOST_GUESSES
            onward = states_after(self._map, segment) if is_beyond else []
            for onto in map(self._map.turns.segment.item, onward):
                leaves = segment in route and onto not in route
                waiting.append((onto, into_m - whole_m, cost + _OFF_ROUTE_COST * leaves))
            if not onward:
                undriven_m, share = max(into_m - whole_m, 0.0), min(max(into_m / whole_m, 0.0), 1.0)
                yield spot_at(self._map, segment, share), cost + undriven_m / 2


def ahead_of(place: tuple[float, float], heading: float, metres: float) -> tuple[float, float]:
    angle = math.radians(heading)
    return moved(*place, metres * math.sin(angle), metres * math.cos(angle))
