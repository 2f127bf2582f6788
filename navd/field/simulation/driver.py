"""A car that follows a path as a person would, and the receiver on its dashboard."""

import bisect
import itertools
import math
import random
from collections.abc import Iterator

from navd.core.gps.framer import framed
from navd.core.gps.receiver import Fix
from navd.core.gps.writer import gga, rmc
from navd.core.roads.geo import compass, distance_m, moved, offset_m, turn_angle
from navd.field.simulation.paths import Vertex, lengths_along
from navd.support.times import iso_time

_ACCELERATION, _BRAKING = 1.6, 2.2  # m/s²
_SLOWEST_CORNER_MPS = 2.5
_CORNER_MPS = 4.5  # round a right angle
_STEPS_PER_SECOND = 5
_DRIFT_S = 40.0  # how long a receiver's error lasts
_JITTER_M = 0.3
_SPEED_ERROR_MPS = 0.12
_SCALES = (0.98, 1.05)  # of a speedometer
_GYRO_BIAS, _GYRO_NOISE = 0.4, 0.2  # degrees a second
_PARKED_S = 8
_SATELLITES = (2, 5, 7, 13, 15, 18, 24, 30)


class Driver:
    def __init__(
        self, path: list[Vertex], time: float, seed: int = 0, error_m: float = 4.0
    ) -> None:
        """`error_m` is the drifting error's standard deviation along each axis."""
        self.time, self.speed, self._error_m = time, 0.0, error_m
        self._chance = random.Random(seed)
        self._drift = [self._chance.gauss(0, error_m) for _ in range(2)]
        self._wait_s = 2.0
        self._take(path)
        self._sensor_chance = chance = random.Random(f"sensors {seed}")
        self._scale, self._bias = chance.uniform(*_SCALES), chance.gauss(0, _GYRO_BIAS)
        self._reported_heading = self.heading = self._bearings[0]

    @property
    def has_arrived(self) -> bool:
        return self.at_m >= self._along[-1]

    def steer(self, path: list[Vertex]) -> None:
        """Join a new path that began a moment ago at about this place."""
        here = self.place()
        self._take(path)
        marks = range(min(int(self._along[-1]), 300) + 1)
        self.at_m = float(
            min(marks, key=lambda mark: distance_m(*here, *self.place(mark)) + mark / 50)
        )

    def place(self, at_m: float | None = None) -> tuple[float, float]:
        at_m = self.at_m if at_m is None else at_m
        number = self._edge(at_m)
        start, end = self._path[number], self._path[number + 1]
        part = (at_m - self._along[number]) / (self._along[number + 1] - self._along[number] or 1)
        lon = start.lon + part * turn_angle(start.lon, end.lon)  # the short way round the world
        return start.lat + part * (end.lat - start.lat), lon

    def drive(self) -> Iterator[bytes]:
        """Each second's sentences, until the car has stood at the end for a while."""
        while not self.has_arrived:
            yield self.second()
        for _ in range(_PARKED_S):
            yield self.second()

    def table(self) -> Iterator[bytes]:
        """The same drive as rows of CSV, with the sensors' readings."""
        yield b"time,lat,lon,vehicle_speed,yaw_rate\n"
        parked_s = 0
        while (parked_s := parked_s + self.has_arrived) <= _PARKED_S:
            place = f"{fix.lat:.7f},{fix.lon:.7f}" if (fix := self.next_fix()) else ","
            yield "{},{},{:.2f},{:.2f}\n".format(
                iso_time(self.time), place, *self.readings()
            ).encode()

    def readings(self) -> tuple[float, float]:
        """The speed in whole km/h, as OBD gives it, and the yaw rate over the last second."""
        turned = turn_angle(self._reported_heading, self.heading)
        self._reported_heading = self.heading
        noise = self._sensor_chance.gauss(self._bias, _GYRO_NOISE)
        return round(3.6 * self._scale * self.speed) / 3.6, turned + noise

    def second(self) -> bytes:
        fix = self.next_fix()
        if fix is None:
            return gga(self.time, None) + rmc(self.time, None)
        sky = self._sky() if int(self.time) % 5 == 0 else b""
        return (
            gga(self.time, fix, len(_SATELLITES), max(self._error_m / 2.5, 0.6))
            + sky
            + rmc(self.time, fix)
        )

    def next_fix(self) -> Fix | None:
        """A second later; None in a tunnel."""
        self.time += 1
        for _ in range(_STEPS_PER_SECOND):
            self._advance(1 / _STEPS_PER_SECOND)
        gauss, keep = self._chance.gauss, math.exp(-1 / _DRIFT_S)
        self._drift = [
            keep * axis + gauss(0, self._error_m * math.sqrt(1 - keep**2)) for axis in self._drift
        ]
        if self._path[self._edge(self.at_m)].is_tunnel and not self.has_arrived:
            return None
        lat, lon = moved(
            *self.place(), *(axis + gauss(0, min(_JITTER_M, self._error_m)) for axis in self._drift)
        )
        speed = abs(self.speed + gauss(0, _SPEED_ERROR_MPS))
        course = self.heading + gauss(0, 1 + math.degrees(math.atan2(_SPEED_ERROR_MPS, self.speed)))
        return Fix(lat, lon, speed, course % 360, None)

    def _take(self, path: list[Vertex]) -> None:
        path = self._path = list(path) * (2 if len(path) == 1 else 1)
        along = self._along = lengths_along(path).tolist()
        self.at_m = 0.0
        self._bearings = [compass(*offset_m(*a[:2], *b[:2])) for a, b in itertools.pairwise(path)]
        self._most = [0.0] * len(path)  # at each vertex, so as to brake in time for all that follow
        for number in range(len(path) - 2, 0, -1):
            angle = abs(turn_angle(*self._bearings[number - 1 : number + 1]))
            corner = max(_CORNER_MPS * (90 / max(angle, 1)) ** 0.8, _SLOWEST_CORNER_MPS)
            braking = math.sqrt(
                self._most[number + 1] ** 2 + 2 * _BRAKING * (along[number + 1] - along[number])
            )
            self._most[number] = (
                0.0 if path[number].stop_s else min(corner, braking, path[number].speed)
            )

    def _edge(self, at_m: float) -> int:
        return min(bisect.bisect_right(self._along, at_m), len(self._along) - 1) - 1

    def _advance(self, seconds: float) -> None:
        edge = self._edge(self.at_m)
        if self._wait_s > 0 or self.has_arrived:
            self._wait_s, self.speed = self._wait_s - seconds, 0.0
            return
        room_m = self._along[edge + 1] - self.at_m
        safe = math.sqrt(self._most[edge + 1] ** 2 + 2 * _BRAKING * room_m)
        wanted = max(self._path[edge].speed, self.speed - 2 * _BRAKING * seconds)
        self.speed = max(min(self.speed + _ACCELERATION * seconds, wanted, safe), 0.3)
        self.at_m = min(self.at_m + self.speed * seconds, self._along[-1])
        for passed in range(edge + 1, self._edge(self.at_m) + 1):
            if self._path[passed].stop_s:
                self.at_m, self._wait_s = self._along[passed], self._path[passed].stop_s
                return
        self.heading = self._bearings[self._edge(self.at_m)]

    def _sky(self) -> bytes:
        seen = [
            f"{n:02},{15 + 11 * n % 70},{47 * n % 360:03},{self._chance.randint(30, 46)}"
            for n in _SATELLITES
        ]
        used = ",".join(f"{number:02}" for number in _SATELLITES)
        pages = (
            framed(f"GPGSV,2,{page + 1},08,{','.join(seen[4 * page :][:4])}") for page in range(2)
        )
        return framed(f"GPGSA,A,3,{used},,,,,,,") + b"".join(pages)
