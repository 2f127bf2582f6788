"""Notices that a car has left its route. Whether to plan again is the trip's decision."""

from navd.guidance.course import Course
from navd.matching.tracker import Car
from navd.roads.geo import distance_m

_BEHIND_M = 40.0
_AHEAD_M = 60.0
_WINDING = 1.5  # roads are at most this much longer than the line between two fixes
_SURE_MARGIN = 6.0  # nats by which the route must be less likely than the matched road
_LEAST_FIXES = 2
_LEAST_AWAY_M = 12.0
_BEYOND_DOUBT_M = 150.0


class Deviation:
    def __init__(self) -> None:
        self.is_on_route = True
        self.away_m = 0.0  # from where the car was first seen off the route
        self._sure_m = 0.0  # along the route, at the last fix that was on it
        self._since_m = 0.0  # driven since then
        self._last: Car | None = None
        self._left_at: tuple[float, float] | None = None
        self._fixes_off = 0

    def follow(self, course: Course, car: Car) -> bool:
        """Move along the course. True if the car has surely left it."""
        spot = car.match.spot
        if not car.is_trusted:
            if spot and self.is_on_route:
                course.move_to(
                    spot, course.at_m, course.at_m, course.at_m + 2 * car.speed + _AHEAD_M
                )
            return False
        if self._last and not car.match.is_still:
            self._since_m += distance_m(*self._last.fix[:2], *car.fix[:2])
        if self._last is None or not car.match.is_still:
            self._last = car
        low, expected = self._sure_m - _BEHIND_M, self._sure_m + self._since_m
        high = max(self._sure_m + _WINDING * self._since_m, course.at_m) + _AHEAD_M
        if spot and course.move_to(spot, low, expected, high):
            self.is_on_route, self.away_m, self._left_at, self._fixes_off = True, 0.0, None, 0
            self._sure_m, self._since_m = course.at_m, 0.0
            return False
        if car.match.is_still:
            self._fixes_off = 0
            return False
        self.is_on_route, self._fixes_off = False, self._fixes_off + 1
        self._left_at = self._left_at or car.fix[:2]
        self.away_m = distance_m(*self._left_at, *car.fix[:2])
        # A margin of 0 is a part of the route that the car should not be on yet, or any more.
        is_sure = not 0 < car.match.route_margin < _SURE_MARGIN or self.away_m > _BEYOND_DOUBT_M
        return (
            bool(spot)
            and is_sure
            and self._fixes_off >= _LEAST_FIXES
            and self.away_m >= _LEAST_AWAY_M
        )
