"""The car's speedometer and gyro: what they add up to, and whether they can be believed.

Each sensor's readings are summed into a running total, of metres or of degrees. While the fix is
good, that total is compared with the receiver's. The comparison gives the speedometer's scale and
the gyro's bias, and shows a sensor that is stuck, in the wrong unit or late.
"""

import bisect
import math
from collections import deque

from msgspec import Struct

from navd import protocol
from navd.core.gps.receiver import Fix
from navd.core.roads.geo import distance_m, turn_angle

_SILENT_S = 3.5  # a reading holds for this long, since a slow bus gives one every few seconds
_KEPT_S, _FINEST_S = 40.0, 0.1  # of a running total
_LONGEST_STEP_S = 8.0  # between two fixes that are compared
_LEAST_WINDOW_S = 6.0
_DOUBTED_S, _MOST_DOUBT_S = 4.0, 15.0  # of disagreement
_DELAYS_S = (0.0, 1.0, 2.0, 3.0, 5.0, 8.0)
_LATE_S, _DELAY_WINDOW_S, _DELAY_MEMORY_S = 3.0, 10.0, 90.0
_STUCK_S = 8.0
_HARDEST_MPS2, _JUMP_MPS = 10.0, 5.0  # no car's speed changes faster
_MOVING_MPS = 2.0
_SCALES, _MOST_BIAS = (0.8, 1.25), 3.0
_SCALE_PRIOR_M, _SCALE_MEMORY_M = 600.0, 8_000.0
_BIAS_PRIOR_S, _BIAS_MEMORY_S = 20.0, 300.0
_STANDING_WEIGHT = 10.0  # a standing car is known not to turn, so its seconds count for more


class Calibration(Struct, frozen=True):
    scale: float = 1.0  # true speed over reported speed
    bias: float = 0.0  # degrees a second that the gyro reports when the car does not turn


class _Total:
    """A running total over the last few seconds, with no gap in it."""

    def __init__(self) -> None:
        self.marks: deque[tuple[float, float]] = deque()  # seconds, and the total then
        self.value = 0.0

    def add(self, seconds: float, amount: float, longest_s: float) -> None:
        marks, self.value = self.marks, self.value + amount
        if marks and not 0 <= seconds - marks[-1][0] <= longest_s:
            marks.clear()
        if len(marks) > 1 and marks[-1][0] - marks[-2][0] < _FINEST_S:
            marks.pop()
        marks.append((seconds, self.value))
        while marks[0][0] < seconds - _KEPT_S:
            marks.popleft()

    def covers(self, seconds: float) -> bool:
        return bool(self.marks) and self.marks[0][0] <= seconds

    def at(self, seconds: float, rate: float = 0.0) -> float:
        """After its last mark it grows at `rate`."""
        after = bisect.bisect_right(self.marks, (seconds, math.inf))
        then, total = self.marks[max(after - 1, 0)]
        if 0 < after < len(self.marks):
            later, more = self.marks[after]
            rate = (more - total) / (later - then)
        return total + rate * max(seconds - then, 0.0)


class _Sensor:
    def __init__(self, window_s: float, slack: float, share: float) -> None:
        """Over a window, it may differ from the receiver by `slack` plus `share` of the amount."""
        self._window_s, self._slack, self._share = window_s, slack, share
        self.reading, self.heard_at = 0.0, -math.inf
        self.own, self.seen = _Total(), _Total()  # the second is the receiver's
        self._changed_at, self._is_stuck = 0.0, False
        self._doubt_s, self._is_wrong = 0.0, False
        self._misfits = [0.0] * len(_DELAYS_S)

    def state(self, seconds: float) -> protocol.SensorState:
        if self.heard_at == -math.inf:
            return "off"
        if abs(seconds - self.heard_at) > _SILENT_S:
            return "silent"
        if self._is_stuck:
            return "stuck"
        best = min(self._misfits)
        is_late = _DELAYS_S[self._misfits.index(best)] >= _LATE_S
        if is_late and self._misfits[0] > 3 * best + (self._slack / 2) ** 2:
            return "late"
        return "wrong" if self._is_wrong else "good"

    def hear(self, seconds: float, reading: float, mean: float) -> float:
        """`mean` holds since the reading before. Returns the seconds since that, or 0."""
        elapsed = seconds - self.heard_at if 0 <= seconds - self.heard_at <= _SILENT_S else 0.0
        self.own.add(seconds, mean * elapsed, _SILENT_S)
        if reading != self.reading:
            self._changed_at, self._is_stuck = seconds, False
        self.reading, self.heard_at = reading, seconds
        return elapsed

    def between(self, start: float, end: float) -> float:
        return self.own.at(end, self.reading) - self.own.at(start, self.reading)

    def distrust(self) -> None:
        """Until its reading changes."""
        self._is_stuck = True

    def compare(self, seconds: float, elapsed: float, amount: float) -> float | None:
        """With what the receiver saw since its last fix. Gives its own amount, if it is good."""
        self.seen.add(seconds, amount, _LONGEST_STEP_S)
        then = seconds - elapsed
        is_heard = abs(seconds - self.heard_at) <= _SILENT_S and self.own.covers(then)
        if not (is_heard and self.seen.covers(then)):
            return None
        own = self.between(then, seconds)
        self._judge_amount(seconds, elapsed)
        self._judge_delay(seconds, elapsed)
        return own if self.state(seconds) == "good" else None

    def _judge_delay(self, seconds: float, elapsed: float) -> None:
        start = seconds - _DELAY_WINDOW_S
        if self.own.covers(start) and self.seen.covers(start - _DELAYS_S[-1]):
            own, keep = self.between(start, seconds), math.exp(-elapsed / _DELAY_MEMORY_S)
            for at, delay in enumerate(_DELAYS_S):
                seen = self.seen.at(seconds - delay) - self.seen.at(start - delay)
                self._misfits[at] = keep * self._misfits[at] + (1 - keep) * (own - seen) ** 2

    def _judge_amount(self, seconds: float, elapsed: float) -> None:
        start = max(seconds - self._window_s, self.own.marks[0][0], self.seen.marks[0][0])
        if seconds - start < _LEAST_WINDOW_S:
            return
        own, seen = self.between(start, seconds), self.seen.value - self.seen.at(start)
        if abs(own - seen) > self._slack + self._share * max(abs(own), abs(seen)):
            self._doubt_s = min(self._doubt_s + elapsed, _MOST_DOUBT_S)
            self._is_stuck |= seconds - self._changed_at > _STUCK_S and self._doubt_s > _DOUBTED_S
        elif abs(seen) > 2 * self._slack:  # any sensor agrees that nothing happens
            self._doubt_s = max(self._doubt_s - elapsed, 0.0)
        self._is_wrong = self._doubt_s > (0 if self._is_wrong else _DOUBTED_S)


class _Ratio:
    """Of two sums that forget their past."""

    def __init__(self, value: float, weight: float, memory: float) -> None:
        self._above, self._below, self._memory = value * weight, weight, memory
        self._first = self._above, self._below

    @property
    def value(self) -> float:
        return self._above / self._below

    def add(self, above: float, below: float) -> None:
        keep = math.exp(-below / self._memory)
        self._above, self._below = keep * self._above + above, keep * self._below + below

    def forget(self) -> None:
        self._above, self._below = self._first


class Sensors:
    """Its seconds are on the receiver's time line."""

    def __init__(self) -> None:
        self._speedometer = _Sensor(window_s=20.0, slack=25.0, share=0.15)
        self._gyro = _Sensor(window_s=10.0, slack=25.0, share=0.3)
        self.is_reversing = False
        self._last: tuple[float, Fix] | None = None
        self._course: float | None = None
        self.calibrate(Calibration())

    def calibrate(self, known: Calibration) -> None:
        self._scale = _Ratio(known.scale, _SCALE_PRIOR_M, _SCALE_MEMORY_M)
        self._bias = _Ratio(known.bias, _BIAS_PRIOR_S, _BIAS_MEMORY_S)

    @property
    def calibration(self) -> Calibration:
        scale = min(max(self._scale.value, _SCALES[0]), _SCALES[1])
        bias = min(max(self._bias.value, -_MOST_BIAS), _MOST_BIAS)
        return Calibration(round(scale, 4), round(bias, 3))

    def hear(self, seconds: float, speed: float | None, yaw_rate: float | None) -> None:
        meter = self._speedometer
        if speed is not None:
            before = meter.reading
            elapsed = meter.hear(seconds, abs(speed), (abs(speed) + before) / 2)
            if elapsed and not speed and before > _JUMP_MPS + _HARDEST_MPS2 * max(elapsed, 1.0):
                meter.distrust()
            self.is_reversing = speed < 0 or (self.is_reversing and not speed)
        if yaw_rate is not None:
            elapsed = self._gyro.hear(seconds, yaw_rate, yaw_rate)
            if self.speed(seconds) == 0 and abs(yaw_rate) < _MOST_BIAS:
                self._bias.add(_STANDING_WEIGHT * elapsed * yaw_rate, _STANDING_WEIGHT * elapsed)

    def speed(self, seconds: float) -> float | None:
        """Never negative. None unless the speedometer is good."""
        is_good = self._speedometer.state(seconds) == "good"
        return self._speedometer.reading * self.calibration.scale if is_good else None

    def driven_m(self, start: float, end: float) -> float | None:
        """Negative in reverse."""
        if self.speed(end) is None:
            return None
        metres = self._speedometer.between(start, end) * self.calibration.scale
        return -metres if self.is_reversing else metres

    def turned(self, start: float, end: float) -> float | None:
        """Degrees clockwise. None unless the gyro is good."""
        if self._gyro.state(end) != "good":
            return None
        degrees = self._gyro.between(start, end) - self.calibration.bias * (end - start)
        return 0.0 if self.driven_m(start, end) == 0 else degrees

    def compare(self, fix: Fix, seconds: float) -> None:
        """With a fix that is believed, as the receiver gave it."""
        (then, last), self._last = self._last or (seconds, fix), (seconds, fix)
        if self._speedometer.heard_at == self._gyro.heard_at == -math.inf:
            return
        elapsed, metres = seconds - then, distance_m(*last[:2], *fix[:2])
        if not (fix.is_derived or last.is_derived):
            metres = elapsed * ((fix.speed or 0) + (last.speed or 0)) / 2
        own = self._speedometer.compare(seconds, elapsed, metres)
        if own and own > _MOVING_MPS * elapsed:
            self._scale.add(metres, own)
        turned = 0.0
        if fix.course is not None and (fix.speed or 0) > _MOVING_MPS:
            facing = fix.course + 180 * self.is_reversing
            turned = 0.0 if self._course is None else turn_angle(self._course, facing)
            self._course = facing
        if (own := self._gyro.compare(seconds, elapsed, turned)) is not None:
            self._bias.add(own - turned, elapsed)
        for sensor, learned in ((self._speedometer, self._scale), (self._gyro, self._bias)):
            if sensor.state(seconds) in ("stuck", "late", "wrong"):
                learned.forget()

    def describe(self, seconds: float) -> protocol.Sensors:
        meter, gyro, known = self._speedometer, self._gyro, self.calibration
        speed = -meter.reading if self.is_reversing and meter.reading else meter.reading
        states = meter.state(seconds), gyro.state(seconds)
        readings = (
            None if state in ("off", "silent") else reading
            for state, reading in zip(states, (speed, gyro.reading), strict=True)
        )
        return protocol.Sensors(*states, next(readings), next(readings), known.scale, known.bias)
