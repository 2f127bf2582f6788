"""A fix's speed and course: the receiver's own, unless the positions keep contradicting them."""

import math
from collections import deque

from navd.core.roads.geo import compass, offset_m, turn_angle

_BASELINE_S = 0.95  # speed is derived over at least this long, whatever the rate
_LONGEST_BASELINE_S = 30.0
_COURSE_BASELINE_M = 4.0  # over less, a course is mostly jitter
_SLOW_BASELINE_S = 3.5  # how far back to look for that distance
_MOVING_MPS = 4.0  # positions that move faster are not just drifting
_WILD_MPS = 90.0
_SPEED_RATIO = 1.75  # under that of knots to m/s, which some receivers mix up
_COURSE_DEGREES = 60.0
_FIRST_CREDIT_S, _MOST_CREDIT_S = 1.5, 5.0


class _Credit:
    """Seconds for which a stated value has agreed with the positions, less those of dissent."""

    def __init__(self) -> None:
        self._seconds = _FIRST_CREDIT_S
        self._last: float | None = None

    @property
    def is_believed(self) -> bool:
        return self._seconds >= 0

    def judge(self, stated: float, agrees: bool, elapsed: float) -> None:
        # A value that is stuck is sometimes right by chance, so it earns nothing. Many receivers
        # write 0 for what they do not know, so a 0 is doubted sooner.
        is_stuck = stated == self._last and not (stated and self.is_believed)
        gain = elapsed * (not is_stuck) if agrees else -elapsed * (1 if stated else 2)
        self._seconds = min(max(self._seconds + gain, -_MOST_CREDIT_S), _MOST_CREDIT_S)
        self._last = stated


class Motion:
    def __init__(self) -> None:
        self._trail: deque[tuple[float, float, float]] = deque(maxlen=80)
        self._speed, self._course = _Credit(), _Credit()

    def of(
        self, seconds: float, place: tuple[float, float], speed: float | None, course: float | None
    ) -> tuple[float | None, float | None, bool]:
        """The speed and the course, and whether the speed is derived from the positions."""
        elapsed = seconds - self._trail[-1][0] if self._trail else math.inf
        derived_speed, derived_course = self._derived(seconds, *place)
        if (
            derived_speed is not None
            and derived_speed < _WILD_MPS
            and 0 < elapsed <= _SLOW_BASELINE_S
        ):
            if speed is not None and (faster := max(speed, derived_speed)) > _MOVING_MPS:
                self._speed.judge(speed, faster < _SPEED_RATIO * min(speed, derived_speed), elapsed)
            if course is not None and derived_course is not None and derived_speed > _MOVING_MPS:
                is_near = abs(turn_angle(derived_course, course)) < _COURSE_DEGREES
                self._course.judge(course, is_near, elapsed)
        is_derived = speed is None or not self._speed.is_believed
        return (
            derived_speed if is_derived else speed,
            derived_course if course is None or not self._course.is_believed else course % 360,
            is_derived,
        )

    def _derived(self, now: float, lat: float, lon: float) -> tuple[float | None, float | None]:
        speed = course = None
        for seconds, *place in reversed(self._trail):
            elapsed = now - seconds
            if not 0 <= elapsed <= (_LONGEST_BASELINE_S if speed is None else _SLOW_BASELINE_S):
                break
            if elapsed >= _BASELINE_S:
                east, north = offset_m(place[0], place[1], lat, lon)
                speed = math.hypot(east, north) / elapsed if speed is None else speed
                if math.hypot(east, north) >= _COURSE_BASELINE_M:
                    course = compass(east, north)
                    break
        self._trail.append((now, lat, lon))
        return speed, course
