"""What the car believes about traffic now: fresh reports, then profiles, then free flow."""

import math
from typing import NamedTuple

import numpy as np

from navd.protocol import TrafficMode
from navd.roads.roadmap import RoadMap
from navd.traffic.codes import CLOSED, Congestion
from navd.traffic.profiles import NO_PROFILES, Profiles, combined
from navd.traffic.reader import NO_FEED, Feed
from navd.traffic.speeds import FADE_S, Reports, Speeds, speeds_from
from navd.traffic.week import local_clock

_SAME_TIME_S = 120.0  # reports that have only been dated this much later are not worth re-weighting
_CLOCK_SLACK_S = 60.0


class Moment(NamedTuple):
    """A reading of both clocks. Either may be unknown, or may not have run."""

    uptime: float | None  # seconds since this boot
    gps_time: float | None


class Outlook:
    def __init__(self, road_map: RoadMap, congestion: Congestion, fresh_s: float) -> None:
        self._map, self._congestion, self._fresh_s = road_map, congestion, fresh_s
        self.feed, self.received = NO_FEED, Moment(None, None)
        self.learned = NO_PROFILES
        self.blocked: dict[int, float] = {}  # segments that the driver reported, by uptime
        self._profiles = NO_PROFILES
        self._made: tuple[Profiles, Reports, Speeds] | None = None
        self._usual: tuple[Profiles, Speeds] | None = None

    def take_feed(self, feed: Feed, received: Moment) -> None:
        changed = feed.profiles is not self.feed.profiles
        self.feed, self.received = feed, received
        if changed:
            self.take_learned(self.learned)

    def take_learned(self, learned: Profiles) -> None:
        self.learned = learned
        served = self.feed.profiles
        self._profiles = combined(served, learned) if len(learned.segments) else served

    def age_s(self, now: Moment) -> float:
        """Since the server was last heard, by whichever clock has run further."""
        if self.received.gps_time is None and None not in (now.gps_time, self.received.uptime):
            elapsed = (now.uptime or 0) - (self.received.uptime or 0)
            self.received = self.received._replace(gps_time=(now.gps_time or 0) - elapsed)
        spans = [b - a for a, b in zip(self.received, now, strict=True) if a is not None and b is not None]
        return max(max(spans), 0.0) if spans and max(spans) > -_CLOCK_SLACK_S else math.inf

    def fresh_count(self, now: Moment) -> int:
        return int(np.count_nonzero(self.feed.reports.times > self.age_s(now) - self._fresh_s))

    def mode(self, now: Moment) -> TrafficMode:
        return "live" if self.fresh_count(now) else self.usual_mode

    @property
    def usual_mode(self) -> TrafficMode:
        return "historical" if len(self._profiles.segments) else "free_flow"

    def speeds(self, now: Moment, time: float, departure: float) -> tuple[Speeds, TrafficMode]:
        """For a trip that leaves at `departure`, when it is `time`. The same object until they change."""
        clock = local_clock(self._map.zone, time)
        reports = self._fresh_reports(now, time)
        if not len(reports.segments) or not -self._fresh_s < departure - time < FADE_S:
            if self._usual is None or self._usual[0] is not self._profiles:
                self._usual = self._profiles, speeds_from(self._map.graph, clock, self._profiles)
            return self._usual[1], self.usual_mode
        made = self._made
        if made is None or made[0] is not self._profiles or not _alike(made[1], reports):
            speeds = speeds_from(self._map.graph, clock, self._profiles, reports, self._congestion)
            made = self._made = self._profiles, reports, speeds
        return made[2], self.mode(now)

    def _fresh_reports(self, now: Moment, time: float) -> Reports:
        age, (segments, codes, times) = self.age_s(now), self.feed.reports
        fresh = times > age - self._fresh_s
        if not fresh.all():
            segments, codes, times = segments[fresh], codes[fresh], times[fresh]
        reports = Reports(segments, codes, times + (time - age))
        self.blocked = {s: at for s, at in self.blocked.items() if (now.uptime or 0) - at < FADE_S}
        if not self.blocked:
            return reports
        count = len(self.blocked)
        own = np.array(list(self.blocked), np.int32), np.full(count, CLOSED, np.uint8), np.full(count, time)
        return Reports(*map(np.concatenate, zip(reports, own, strict=True)))


def _alike(one: Reports, other: Reports) -> bool:
    return (
        np.array_equal(one.segments, other.segments)
        and np.array_equal(one.codes, other.codes)
        and bool(np.abs(one.times - other.times).max() < _SAME_TIME_S)
    )
