"""Which of the car's measured speeds may leave it: none from the ends of a drive."""

from collections import deque

from navd.core.evidence.traversals import PARKED_S
from navd.core.matching.learning import Learner, Traversal
from navd.core.matching.tracker import Car
from navd.core.roads.geo import distance_m
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap

PRIVATE_M = 300.0
_MARGIN_M = 30.0  # for the error of the fixes
_AGAIN_S = 900.0  # a car that circles must not pass for several
_JUMP_M = 300.0


class Sharer:
    """A drive ends when the car parks or arrives, or its fixes break off."""

    def __init__(self, road_map: RoadMap) -> None:
        self.ready: list[Traversal] = []  # for the owner to take away
        self._map, self._learner = road_map, Learner(road_map)
        self._last: Car | None = None
        self._driven_m = self._still_s = 0.0
        self._held: deque[tuple[float, Traversal]] = (
            deque()
        )  # with the metres at which each is free
        self._shared_at: dict[int, float] = {}

    def end_drive(self) -> None:
        self._driven_m = 0.0
        self._held.clear()

    def observe(self, car: Car) -> None:
        last, self._last = self._last or car, car
        elapsed = car.seconds - last.seconds
        self._still_s = self._still_s + elapsed if car.match.is_still else 0.0
        has_jumped = car.is_trusted and distance_m(*last.fix[:2], *car.fix[:2]) > _JUMP_M
        if has_jumped or not 0 <= elapsed < PARKED_S or self._still_s >= PARKED_S:
            self.end_drive()
        elif car.is_trusted and last.is_trusted:
            self._driven_m += car.match.driven_m or 0.0
        if passed := self._learner.observe(car):
            self._hold(passed, car)
        while self._held and self._held[0][0] <= self._driven_m:
            self.ready.append(self._held.popleft()[1])

    def _hold(self, passed: Traversal, car: Car) -> None:
        """A report names a whole road, so all of it must lie beyond the private stretch."""
        length = self._map.graph.length
        since_m = length.item(road_of(passed.segment)) + (car.match.driven_m or 0.0)
        recent = {s: at for s, at in self._shared_at.items() if abs(passed.time - at) < _AGAIN_S}
        if self._driven_m - since_m >= PRIVATE_M + _MARGIN_M and passed.segment not in recent:
            self._held.append((self._driven_m + PRIVATE_M + _MARGIN_M, passed))
            self._shared_at = recent | {passed.segment: passed.time}
