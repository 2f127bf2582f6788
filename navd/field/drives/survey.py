"""Finds the drives and marks in recordings, from a fix in every few seconds and with no map."""

import bisect
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from navd.core.gps.calendar import DAY_S
from navd.core.gps.receiver import Receiver
from navd.core.navigator import events
from navd.core.roads.geo import distance_m
from navd.field.drives.cores import on_every_core
from navd.support.errors import NavdError
from navd.support.times import known_zone
from navd.tracks.logs import open_log, recordings_in

_MOVING_S, _STANDING_S = 3, 15  # between samples
_STILL_MPS, _STILL_M = 0.5, 50.0
_PAUSE_S, _PARKED_S = 300.0, 600.0  # this long with no fix, or standing, ends a drive
_TUNNEL_S, _TUNNEL_M = 1800.0, 500.0  # unless the daemon ran on, and the car came out elsewhere
_FASTEST_MPS, _STEP_BACK_S = 120.0, 60.0
_LEAST_DRIVE_M = 100.0
_BATCH = 200_000  # events in memory
# A sentence with a position, best kind first, and its time of day.
_FIXES = [
    re.compile(rf"\$[A-OQ-Z][A-Z]{start}[^$\r\n]*")
    for start in (
        r"RMC,(\d{6})[.\d]*,A,",
        r"(?:GGA|GNS),(\d{6})[.\d]*,\d",
        r"GLL,[\d.]+,[NS],[\d.]+,[EW],(\d{6})",
    )
]

Where = tuple[int, int]  # a file's number among the recordings, and an event's in that file


class Sample(NamedTuple):
    where: Where
    at: float  # the uptime
    time: float
    lat: float
    lon: float
    is_moving: bool
    is_first_of_run: bool  # since the daemon started

    def metres_to(self, other: "Sample") -> float:
        return distance_m(self.lat, self.lon, other.lat, other.lon)


class Marked(NamedTuple):
    where: Where
    at: float
    time: float
    text: str
    number: int = 0


@dataclass
class Drive:
    samples: list[Sample]  # none, if a mark was made where there was no fix
    marks: list[Marked] = field(default_factory=list)

    @property
    def start(self) -> float:
        return (self.samples or self.marks)[0].time

    @property
    def end(self) -> float:
        return (self.samples or self.marks)[-1].time

    @property
    def metres(self) -> float:
        pairs = itertools.pairwise(self.samples)
        return sum(a.metres_to(b) for a, b in pairs if a.is_moving or b.is_moving)


class Survey(NamedTuple):
    paths: list[Path]
    samples: list[Sample]
    drives: list[Drive]
    time_zone: str


class _Found(NamedTuple):
    samples: list[Sample]
    marks: list[Marked]
    starts: list[tuple[Where, events.Start]]


def events_of(path: Path) -> Iterator[events.Event]:
    if (recorded := open_log(str(path)).events) is None:
        raise NavdError(f"{path} is not a recording of navd's; name the folder of --record.")
    return recorded


def survey(source: Path) -> Survey:
    """`source` is a folder of recordings, or one file."""
    paths = recordings_in(source) if source.is_dir() else [source]
    found = list(on_every_core(_survey_file, list(enumerate(paths))))
    samples = _without_strays([sample for one in found for sample in one.samples])
    starts, wheres = [start for one in found for start in one.starts], [s.where for s in samples]
    for where, start in starts:
        if not start.is_continued and (at := bisect.bisect(wheres, where)) < len(samples):
            samples[at] = samples[at]._replace(is_first_of_run=True)
    drives = [Drive(part) for run in _unbroken(samples) for part in _between_parkings(run)]
    for number, mark in enumerate((mark for one in found for mark in one.marks), 1):
        following = samples[bisect.bisect(wheres, mark.where) :][:1]
        mark = _by_gps_time(
            mark, following, [where for where, one in starts if not one.is_continued]
        )
        _drive_of(mark, drives).marks.append(mark._replace(number=number))
    drives = [drive for drive in drives if drive.marks or drive.metres >= _LEAST_DRIVE_M]
    drives.sort(key=lambda drive: (drive.samples or drive.marks)[0].where)
    zone = starts[-1][1].time_zone if starts else "UTC"
    return Survey(paths, samples, drives, known_zone(zone))


def _survey_file(numbered: tuple[int, Path]) -> _Found:
    (file, path), found, sampler = numbered, _Found([], [], []), _Sampler()
    recorded = enumerate(events_of(path))
    while batch := list(itertools.islice(recorded, _BATCH)):
        heard = []
        for number, event in batch:
            if isinstance(event, events.Bytes):
                heard.append((number, event))
            elif isinstance(event, events.Mark):
                found.marks.append(Marked((file, number), event.at, event.time, event.text))
            elif isinstance(event, events.Start):
                found.starts.append(((file, number), event))
            elif isinstance(event, events.Clock):
                sampler.set_clock(event)
        found.samples.extend(sampler.samples(file, heard))
    return found


class _Sampler:
    """Reading every sentence would take minutes, so a pattern picks the few that are read."""

    def __init__(self) -> None:
        self._receiver, self._lead_s = Receiver(), 0.0

    def set_clock(self, clock: events.Clock) -> None:
        self._lead_s = clock.time - clock.at
        self._receiver.calendar.expect(clock.time)

    def samples(self, file: int, heard: list[tuple[int, events.Bytes]]) -> Iterator[Sample]:
        text = "".join(event.data for _, event in heard)
        ends = list(itertools.accumulate(len(event.data) for _, event in heard))
        fixes = next((found for kind in _FIXES if (found := list(kind.finditer(text)))), [])
        last, wait_s = None, _MOVING_S
        for match, following in itertools.zip_longest(fixes, fixes[1:]):
            second = _second_of(match[1])
            is_last = following is None or abs(_second_of(following[1]) - second) > _STANDING_S
            if last is not None and 0 <= second - last < wait_s and not is_last:
                continue
            receiver = self._receiver
            for cycle in (
                receiver.feed(f"{match[0]}\n".encode("latin-1", "replace")) + receiver.flush()
            ):
                if fix := cycle.fix:
                    number, event = heard[bisect.bisect(ends, match.start())]
                    now = event.at + self._lead_s  # it dates a receiver that gives no date
                    time = cycle.time or now + (second - now + DAY_S / 2) % DAY_S - DAY_S / 2
                    is_moving = (fix.speed or 0) >= _STILL_MPS
                    last, wait_s = second, _MOVING_S if is_moving else _STANDING_S
                    yield Sample((file, number), event.at, time, fix.lat, fix.lon, is_moving, False)


def _second_of(clock: str) -> int:
    return 3600 * int(clock[:2]) + 60 * int(clock[2:4]) + int(clock[4:])


def _follows(one: Sample, other: Sample) -> bool:
    seconds, metres = other.time - one.time, one.metres_to(other)
    is_tunnel = not other.is_first_of_run and metres > _TUNNEL_M
    is_in_time = -_STEP_BACK_S < seconds < (_TUNNEL_S if is_tunnel else _PAUSE_S)
    return is_in_time and metres < _TUNNEL_M + _FASTEST_MPS * abs(seconds)


def _without_strays(samples: list[Sample]) -> list[Sample]:
    """One fix with a wild place or time breaks no drive."""
    strays = {
        at
        for at, (before, one, after) in enumerate(
            zip(samples, samples[1:], samples[2:], strict=False), 1
        )
        if not _follows(before, one) and _follows(before, after)
    }
    return [sample for at, sample in enumerate(samples) if at not in strays]


def _unbroken(samples: list[Sample]) -> Iterator[list[Sample]]:
    cuts = [at for at in range(1, len(samples)) if not _follows(samples[at - 1], samples[at])]
    for first, beyond in itertools.pairwise([0, *cuts, len(samples)]):
        yield from [samples[first:beyond]] if samples else []


def _between_parkings(run: list[Sample]) -> Iterator[list[Sample]]:
    """The time that the car stands parked is a part too, which counts only if it has a mark."""
    first = stand = 0
    for at in range(1, len(run) + 1):
        if at < len(run) and run[stand].metres_to(run[at]) < _STILL_M:
            continue
        if run[at - 1].time - run[stand].time >= _PARKED_S:
            stopped = next((row for row in range(stand, at) if not run[row].is_moving), stand)
            left = next(
                (row for row in range(at - 1, stopped, -1) if not run[row].is_moving), at - 1
            )
            yield run[first : stopped + 1]
            parked = [sample._replace(is_moving=False) for sample in run[stopped + 1 : left]]
            yield from [parked] if parked else []
            first = left
        stand = at
    yield run[first:]


def _by_gps_time(mark: Marked, following: list[Sample], runs: list[Where]) -> Marked:
    """Before the first fix a mark has the system's time, which may be anywhere."""
    for sample in following:
        if sample.is_first_of_run and not any(mark.where < run < sample.where for run in runs):
            return mark._replace(time=sample.time - (sample.at - mark.at))
    return mark


def _drive_of(mark: Marked, drives: list[Drive]) -> Drive:
    """The one that the mark lies in, or a neighbour near in time, or else a new one."""

    def away_s(drive: Drive) -> float:
        return max(drive.start - mark.time, mark.time - drive.end, 0.0)

    fixed = [drive for drive in drives if drive.samples]
    at = bisect.bisect([drive.samples[0].where for drive in fixed], mark.where)
    if at and mark.where <= fixed[at - 1].samples[-1].where:
        return fixed[at - 1]
    near = fixed[max(at - 1, 0) : at + 1] + [drive for drive in drives[-1:] if not drive.samples]
    if not near or away_s(best := min(near, key=away_s)) > _PARKED_S:
        drives.append(best := Drive([]))
    return best
