"""What a source has seen, put on the map's segments."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from navd.centre.incidents.serving import Finding
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import Congestion
from navd.core.traffic.codes import CLOSED, FASTEST_KMH, code_of, speeds_of
from navd.core.traffic.incidents import Placed
from navd.core.traffic.lines import LineMatcher
from navd.core.traffic.speeds import Reports
from navd.core.traffic.week import DAY_S
from navd.support.errors import NavdError
from navd.support.jit import Array
from navd.support.times import iso_time

FOR_NOW = math.inf  # as a time
_WHOLE = 0.9  # of a segment
_MOST_CACHED_LINES = 200_000


class Cover(NamedTuple):
    """The part of a segment that a report is about, between two shares."""

    segment: int
    start: float = 0.0
    end: float = 1.0


class Batch(NamedTuple):
    reports: Reports  # one for each segment and time
    placed: int
    unplaced: int
    warning: str | None = None
    reading: str | None = None  # how a table was read, as a clause
    closed_parts: tuple[Cover, ...] = ()  # of the segments that are reported as closed
    format: str = ""
    findings: tuple[Finding, ...] = ()  # every record of an incident
    incidents: tuple[Placed, ...] = ()  # those that are served

    def doubt(self, now: float) -> str | None:
        """Its source's warning, or else what looks like a mistake."""
        times = self.reports.times[np.isfinite(self.reports.times)]
        if self.warning:
            return self.warning
        if self.unplaced and not self.placed:
            return "Nothing fits a road; check the map's area, and the coordinates' order."
        if times.max(initial=0) > now + DAY_S:
            return f"It has times as late as {iso_time(times.max())}; check the year."
        return None


class SourceError(NavdError):
    def __init__(self, message: str, wait_s: float | None = None) -> None:
        """`wait_s` is how long the vendor wants to be left alone."""
        super().__init__(message)
        self.wait_s = wait_s


class Source(Protocol):
    name: str
    every_s: float

    def read(self, now: float) -> Batch | None:
        """All that it says now, or None if that has not changed."""


class Collector:
    """Gathers one batch after another. For one thread."""

    def __init__(self, road_map: RoadMap, congestion: Congestion) -> None:
        self.map, self._congestion = road_map, congestion
        self._matcher = LineMatcher(road_map)
        self._lines: dict[bytes, list[Cover]] = {}  # vendors repeat theirs
        self.begin()

    def begin(self) -> None:
        self._rows: list[tuple[int, float, int, float]] = []
        self._closed: list[Cover] = []
        self._placed = self._unplaced = 0

    def under(self, line: Array) -> list[Cover]:
        """What lies under a line of (lat, lon) rows."""
        key = line.tobytes()
        if key not in self._lines:
            if len(self._lines) >= _MOST_CACHED_LINES:
                self._lines.clear()
            self._lines[key] = list(
                map(Cover, *(part.tolist() for part in self._matcher.match(line)))
            )
        return self._lines[key]

    def add(self, covered: list[Cover], code: int, time: float) -> None:
        self._rows += [(segment, end - start, code, time) for segment, start, end in covered]
        self._closed += covered if code == CLOSED else []
        self._placed += bool(covered)
        self._unplaced += not covered

    def batch(self, warning: str | None = None) -> Batch:
        """Parts of a segment are joined into the one speed that takes as long as they do."""
        rows = np.array(self._rows).reshape(-1, 4)
        segments, shares, codes, times = rows[np.lexsort((rows[:, 0], rows[:, 3]))].T
        segments, codes = segments.astype(np.int32), codes.astype(np.uint8)
        is_first = np.append(True, (segments[1:] != segments[:-1]) | (times[1:] != times[:-1]))[
            : len(rows)
        ]
        first, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        last = np.append(first[1:], len(rows))[: len(first)] - 1
        free = self.map.graph.speed[segments].astype(np.float64)
        speeds = speeds_of(codes, free, self._congestion)
        covered = np.bincount(group, shares)
        pace = np.bincount(group, shares / np.maximum(speeds, 1e-3)) / np.maximum(covered, 1)
        joined = code_of(1 / (pace + np.maximum(1 - covered, 0) / free[first]))
        joined[np.bincount(group, speeds == 0) > 0] = CLOSED
        agree = (np.bincount(group, codes != codes[last][group]) == 0) & (covered >= _WHOLE)
        joined = np.where(agree | (shares[last] >= _WHOLE), codes[last], joined)
        reports = Reports(segments[first], joined, times[first])
        return Batch(reports, self._placed, self._unplaced, warning, None, tuple(self._closed))


def code_of_kmh(kmh: float) -> int:
    """Raises ValueError with a clause."""
    if not 0 <= kmh <= FASTEST_KMH:
        raise ValueError(f"{kmh:g} km/h is not from 0 to {FASTEST_KMH:g}")
    return int(code_of(np.float64(kmh / 3.6)))  # type: ignore[arg-type]
