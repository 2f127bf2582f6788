"""Notices that a car has left its route. Whether to plan again is `ReroutePolicy`'s decision.

A receiver's error drifts, and can lie on a parallel road for a minute. So the matcher's word is
not enough: the fix must also be further from the route than the drift so far can explain.
"""

import math
from collections import deque

from navd.core.guidance.course import Course
from navd.core.matching.matcher import Offset
from navd.core.matching.tracker import TUNNEL_S, Car, RouteAhead
from navd.core.roads.geo import distance_m, offset_m, turn_angle

_BEHIND_M = 40.0
_AHEAD_M = 60.0
_WINDING = 1.5  # roads are at most this much longer than the line between two fixes
_SURE_MARGIN = 1.0  # nats by which the route must be less likely than the matched road
_STEERED_MARGIN = 6.0  # the same, with no fix
# By the course alone: the margin, and the metres between the roads. The second is with a gyro.
_BRANCHED = {False: (11.0, 6.0), True: (7.0, 3.5)}
_SWERVED_SHARE = 0.6  # of those metres, which the course itself must account for
_SURE_SCORE = 4.2  # standard deviations from the route
_FIXES_TO_BE_SURE = 3  # where only the place is wrong; a wrong heading needs one fewer
_HEADING_DEGREES = 25.0
_LEAST_AWAY_M = 10.0
_ASTRAY_M = 50.0
_TRAIL_S, _DRIVING_MPS, _BEYOND_DRIFT_M = 8.0, 3.0, 60.0
_PARKING_MPS, _PARKING_M = 3.0, 40.0  # a car that is backing out is no faster, and goes no further
_START_M = 15.0
_DRIFT_S = 40.0
_OUTAGE_S, _LOST_S = 5.0, 8.0
_LEAST_DRIFT_M = 4.0
_LANE_M = 1.5  # how far a car strays from a road's line


class _Drift:
    """A Kalman filter for the receiver's error, which shows only across the road."""

    def __init__(self) -> None:
        self._east = self._north = 0.0
        self._spread = _LEAST_DRIFT_M**2, 0.0, _LEAST_DRIFT_M**2  # east, both, north

    def age(self, seconds: float, accuracy: float | None) -> None:
        keep = math.exp(-abs(seconds) / _DRIFT_S)
        fresh = (1 - keep**2) * max(accuracy or 0, _LEAST_DRIFT_M) ** 2
        east, both, north = (keep**2 * part for part in self._spread)
        self._east, self._north = keep * self._east, keep * self._north
        self._spread = east + fresh, both, north + fresh

    def score(self, offset: Offset) -> float:
        surprise_m, variance, _, _ = self._compare(offset)
        return abs(surprise_m) / math.sqrt(variance)

    def learn(self, offset: Offset) -> None:
        surprise_m, variance, x, y = self._compare(offset)
        east, both, north = self._spread
        self._east += x / variance * surprise_m
        self._north += y / variance * surprise_m
        self._spread = east - x * x / variance, both - x * y / variance, north - y * y / variance

    def _compare(self, offset: Offset) -> tuple[float, float, float, float]:
        """Along the offset: the surprise, its variance, and its covariance with each axis."""
        metres, (east, both, north) = math.hypot(offset.east, offset.north), self._spread
        x, y = (offset.east / metres, offset.north / metres) if metres else (0.0, 0.0)
        with_east, with_north = east * x + both * y, both * x + north * y
        variance = x * with_east + y * with_north + _LANE_M**2
        return metres - x * self._east - y * self._north, variance, with_east, with_north


class Deviation:
    def __init__(self, before: "Deviation | None" = None) -> None:
        """What is known of the receiver carries over from the route before."""
        self.is_on_route = True
        self.is_astray = False  # off the route for more than a stray fix or two
        self.away_m = 0.0  # from where the car was last on the route
        self._sure_m = 0.0  # along the route, at the last fix that was on it
        self._since_m = 0.0  # driven since then
        self._unseen_m = 0.0  # how much more it may have driven, in outages
        self._last: Car | None = None
        self._left_at: tuple[float, float] | None = None
        self._fixes_off = 0
        self._has_moved = False
        self._swerves: deque[tuple[float, float]] = deque(maxlen=200)  # seconds, and metres
        self._trail: deque[tuple[float, tuple[float, float]]] = deque(maxlen=200)
        self._drift: _Drift = before._drift if before else _Drift()
        self._drift_at: float = before._drift_at if before else 0.0

    def follow(self, course: Course, car: Car) -> bool:
        """Move along the course. True if the car has surely left it."""
        has_left = self._follow(course, car)
        self.is_astray = has_left or self.away_m >= _ASTRAY_M
        return has_left

    def route_ahead(self, course: Course) -> RouteAhead | None:
        if self.is_on_route:
            return RouteAhead(course.segments_ahead())
        is_near = not self.is_astray and self._last is not None
        return RouteAhead(course.segments_ahead(), course.spot_at(course.at_m)) if is_near else None

    def _follow(self, course: Course, car: Car) -> bool:
        spot, offsets = car.match.spot, car.match.from_route
        if not car.is_trusted:
            return self._follow_estimate(course, car)
        self._drift.age(gap_s := car.seconds - self._drift_at, car.fix.accuracy)
        if (
            self._last and _OUTAGE_S < gap_s < TUNNEL_S
        ):  # the route may have wound back on itself meanwhile
            straight_m = distance_m(*self._last.fix[:2], *car.fix[:2])
            self._unseen_m += max(gap_s * max(car.speed, self._last.speed) - straight_m, 0.0)
        self._note_swerve(car, gap_s)
        self._drift_at, self._has_moved = car.seconds, self._has_moved or not car.match.is_still
        self._left_at = self._left_at or car.fix[:2]
        self._trail.append((car.seconds, car.fix[:2]))
        while abs(car.seconds - self._trail[0][0]) > _TRAIL_S:
            self._trail.popleft()
        if self._is_along(course, car):
            self.is_on_route, self.away_m, self._left_at, self._fixes_off = (
                True,
                0.0,
                car.fix[:2],
                0,
            )
            if offsets and not car.match.is_still:
                self._drift.learn(
                    min(offsets, key=lambda offset: math.hypot(offset.east, offset.north))
                )
            return False
        if car.match.is_still or car.is_reversing:
            self._fixes_off = 0
            return False
        due = course.segments_between(*self._reach(course))
        score, turned = min(
            (self._misfit(car, offset) for offset in offsets if offset.segment in due),
            default=(math.inf, 0.0),
        )
        # A margin of 0 is a part of the route that the car should not be on yet, or any more.
        is_sure = score > _SURE_SCORE and not 0 < car.match.route_margin <= _SURE_MARGIN
        self.is_on_route, self.away_m = False, distance_m(*self._left_at, *car.fix[:2])
        self._fixes_off = self._fixes_off + 1 if is_sure else 0
        is_long_enough = self._fixes_off >= _FIXES_TO_BE_SURE - (
            turned > 1 or score > 2 * _SURE_SCORE
        )
        is_parking = (
            car.speed < _PARKING_MPS and self.away_m < _PARKING_M and course.at_m < _PARKING_M
        )
        is_away = self.away_m >= _LEAST_AWAY_M and not is_parking
        is_clear = (is_long_enough and is_away) or (
            not is_parking and self._has_branched_off(car, due)
        )
        return bool(spot) and is_clear and self._is_driving(car)

    def _note_swerve(self, car: Car, elapsed: float) -> None:
        """How far the course has carried the car across the route. Drift does not show in that."""
        if car.match.from_route and car.fix.course is not None and 0 < elapsed < _OUTAGE_S:
            nearest = min(car.match.from_route, key=lambda one: math.hypot(one.east, one.north))
            angle = math.radians(turn_angle(nearest.bearing, car.fix.course))
            self._swerves.append((car.seconds, car.speed * elapsed * math.sin(angle)))
        while self._swerves and abs(car.seconds - self._swerves[0][0]) > _TRAIL_S:
            self._swerves.popleft()

    def _has_branched_off(self, car: Car, due: set[int]) -> bool:
        """Its course has followed another road for so long that the two are over a lane apart."""
        spot, has_gyro = car.match.spot, car.turned is not None
        margin, least_m = _BRANCHED[has_gyro]
        offsets = [offset for offset in car.match.from_route if offset.segment in due]
        is_measured = has_gyro or not car.fix.is_derived
        if not (spot and offsets and is_measured) or car.match.route_margin < margin:
            return False
        east, north = offset_m(spot.lat, spot.lon, *car.fix[:2])
        apart_m = min(math.hypot(east - one.east, north - one.north) for one in offsets)
        swerved_m = abs(sum(metres for _, metres in self._swerves))
        return apart_m >= least_m and swerved_m >= _SWERVED_SHARE * least_m

    def _follow_estimate(self, course: Course, car: Car) -> bool:
        """Only a gyro can show that the car has left the route, or that it is back on it."""
        spot, at_m, reach_m = car.match.spot, course.at_m, 2 * car.speed + _AHEAD_M
        if not (spot and (self.is_on_route or car.is_estimated)):
            return False
        reach_m += 0 if self.is_on_route else _ASTRAY_M + _LOST_S * car.speed
        if course.move_to(spot, at_m - reach_m * car.is_estimated, at_m, at_m + reach_m):
            self.is_on_route = True
        elif car.is_estimated and car.match.route_margin > _STEERED_MARGIN:
            self.is_on_route = False
            return not (car.is_reversing or car.match.is_still)
        return False

    def _is_driving(self, car: Car) -> bool:
        """With no measured speed, a parked car's drift passes for movement, but gets nowhere."""
        since_s, place = self._trail[0]
        pace = distance_m(*place, *car.fix[:2]) / max(car.seconds - since_s, _TRAIL_S)
        return not car.fix.is_derived or pace >= _DRIVING_MPS or self.away_m >= _BEYOND_DRIFT_M

    def _is_along(self, course: Course, car: Car) -> bool:
        moved_m = distance_m(*self._last.fix[:2], *car.fix[:2]) if self._last else 0.0
        # A car on a ferry's deck or a train may stand far from where it was last seen.
        if self._last is None or not car.match.is_still or moved_m > 2 * _BEYOND_DRIFT_M:
            self._since_m, self._last = self._since_m + moved_m, car
        (low, high), expected = self._reach(course), self._sure_m + self._since_m
        if not (car.match.spot and course.move_to(car.match.spot, low, expected, high)):
            return False
        if not self._has_moved and course.at_m < _START_M:  # its error must not skip the first turn
            course.piece, course.at_m = 0, 0.0
        self._sure_m, self._since_m, self._unseen_m = course.at_m, 0.0, 0.0
        return True

    def _reach(self, course: Course) -> tuple[float, float]:
        """The part of the route that the car could be on by now."""
        farthest = max(self._sure_m + _WINDING * self._since_m + self._unseen_m, course.at_m)
        return self._sure_m - _BEHIND_M, farthest + _AHEAD_M

    def _misfit(self, car: Car, offset: Offset) -> tuple[float, float]:
        """In standard deviations: in all, and in heading alone."""
        angle = 0.0 if car.fix.course is None else abs(turn_angle(car.fix.course, offset.bearing))
        turned = angle / (_HEADING_DEGREES * (1 + 1 / max(car.speed, 0.5)))
        return math.hypot(self._drift.score(offset), turned), turned
