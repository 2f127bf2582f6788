"""Which of the car's measured speeds may leave it: none from the ends of a drive."""

from collections import deque
from collections.abc import Iterable

from navd.core.evidence.traversals import PARKED_S
from navd.core.matching.learning import Learner, Traversal
from navd.core.matching.tracker import Car
from navd.core.roads.geo import distance_m
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import HIT_ROAD

PRIVATE_M = 300.0
_REACH_M = PRIVATE_M + 30.0  # with the error of the fixes
_MOST_ROADS, _MOST_ENDS = 4096, 8
_AGAIN_S = 900.0  # a car that circles must not pass for several
_JUMP_M = 300.0


class Sharer:
    """A drive ends when the car parks or arrives, or its fixes break off."""

    def __init__(self, road_map: RoadMap) -> None:
        self.ready: list[Traversal] = []  # for the owner to take away
        self._map, self._learner = road_map, Learner(road_map)
        self._last: Car | None = None
        self._driven_m = self._still_s = 0.0
        self._held: list[tuple[float, Traversal]] = []  # with the metres at which each may go
        self._shared_at: dict[int, float] = {}
        self._ends = deque[set[int]](maxlen=_MOST_ENDS)  # the roads round where drives began
        self._stops: set[int] = set()  # and round where this one is going
        self._has_begun = False

    def end_drive(self) -> None:
        self._driven_m, self._has_begun = 0.0, False
        self._held.clear()

    def expect_stops(self, places: Iterable[tuple[float, float]]) -> None:
        """A car may pass its destination, and go far in search of a place to park."""
        self._stops = {road for place in places for road in self._roads_round(*place)}

    def observe(self, car: Car) -> None:
        last, self._last = self._last or car, car
        elapsed = car.seconds - last.seconds
        self._still_s = self._still_s + elapsed if car.match.is_still else 0.0
        has_jumped = car.is_trusted and distance_m(*last.fix[:2], *car.fix[:2]) > _JUMP_M
        if has_jumped or not 0 <= elapsed < PARKED_S or self._still_s >= PARKED_S:
            self.end_drive()
        elif car.is_trusted and last.is_trusted and not car.match.is_still:
            if not self._has_begun:
                self._ends.append(self._roads_round(*last.fix[:2]))
            self._driven_m, self._has_begun = self._driven_m + (car.match.driven_m or 0.0), True
        if passed := self._learner.observe(car):
            self._hold(passed, car)
        if car.is_trusted and self._held and self._held[0][0] <= self._driven_m:
            self._release(self._roads_round(*car.fix[:2]))

    def _hold(self, passed: Traversal, car: Car) -> None:
        """A report names a whole road, so all of it must lie beyond the private stretch."""
        road = road_of(passed.segment)
        since_m = self._map.graph.length.item(road) + (car.match.driven_m or 0.0)
        recent = {s: at for s, at in self._shared_at.items() if abs(passed.time - at) < _AGAIN_S}
        is_private = self._driven_m - since_m < _REACH_M or any(road in end for end in self._ends)
        if not is_private and passed.segment not in recent:
            self._held.append((self._driven_m + _REACH_M, passed))
            self._shared_at = recent | {passed.segment: passed.time}

    def _release(self, near: set[int]) -> None:
        """A car that circles a block drives far, and may yet park on a road that it passed."""
        held, self._held = self._held, []
        for free_at_m, passed in held:
            if free_at_m > self._driven_m or road_of(passed.segment) in near:
                self._held.append((free_at_m, passed))
            elif road_of(passed.segment) not in self._stops:
                self.ready.append(passed)

    def _roads_round(self, lat: float, lon: float) -> set[int]:
        return set(
            self._map.near(lat, lon, _REACH_M, _MOST_ROADS)[:, HIT_ROAD].astype(int).tolist()
        )
