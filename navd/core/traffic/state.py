"""What the car believes about traffic now: fresh reports, then profiles, then free flow."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navd.core.roads.roadmap import RoadMap
from navd.core.settings import FRESH_S, Congestion
from navd.core.traffic.codes import CLOSED
from navd.core.traffic.profiles import NO_PROFILES, Profiles, combined
from navd.core.traffic.reader import NO_FEED, Feed
from navd.core.traffic.speeds import (
    FADE_S,
    NO_REPORTS,
    Reports,
    Speeds,
    joined_reports,
    speeds_from,
    with_reports,
)
from navd.core.traffic.week import local_clock
from navd.protocol import TrafficMode

_SAME_TIME_S = 120.0  # reports that have only been dated this much later are not worth re-weighting
_CLOCK_SLACK_S = 60.0


class Moment(NamedTuple):
    """A reading of both clocks. Either may be unknown, or may not have run."""

    uptime: float | None  # seconds since this boot
    gps_time: float | None


class Forecast(NamedTuple):
    speeds: Speeds
    mode: TrafficMode
    usual: Speeds  # without reports

    def for_departure(self, lead_s: float) -> tuple[Speeds, TrafficMode]:
        """For a trip that leaves that long from now."""
        if -FRESH_S < lead_s < FADE_S:
            return self.speeds, self.mode
        return self.usual, _usual_mode(self.usual)


class TrafficState:
    """What it takes shows in `forecast` after the next `refresh`."""

    def __init__(self, road_map: RoadMap, free_flow: Speeds, congestion: Congestion) -> None:
        self._map, self._congestion = road_map, congestion
        self.feed, self.received = NO_FEED, Moment(None, None)
        self.learned = NO_PROFILES
        self.fresh_count = 0
        self.lacks_a_clock = False  # it holds reports from before this boot, of unknown age
        self._reports = NO_REPORTS
        self._usual = free_flow
        self.forecast = Forecast(self._usual, "free_flow", self._usual)

    @property
    def is_ageing(self) -> bool:
        return len(self._reports.segments) > 0

    def take_feed(self, feed: Feed, received: Moment) -> None:
        changed = feed.profiles is not self.feed.profiles
        self.feed, self.received = feed, received
        if changed:
            self.take_learned(self.learned)

    def take_learned(self, learned: Profiles) -> None:
        self.learned, served = learned, self.feed.profiles
        profiles = combined(served, learned) if len(learned.segments) else served
        self._usual = speeds_from(self._map, profiles)

    def age_s(self, now: Moment) -> float:
        """Since the server was last heard, by whichever clock has run further."""
        pairs = zip(self.received, now, strict=True)
        spans = [
            present - then for then, present in pairs if then is not None and present is not None
        ]
        return max(*spans, 0.0) if spans and max(spans) > -_CLOCK_SLACK_S else math.inf

    def refresh(self, now: Moment, time: float, blocked: Sequence[int] = ()) -> None:
        """`forecast.speeds` stays the same object for as long as it holds the same."""
        if None not in (now.gps_time, self.received.uptime) and self.received.gps_time is None:
            self.received = self.received._replace(
                gps_time=(now.gps_time or 0) - min(self.age_s(now), FADE_S)
            )
        reports, usual = self._fresh_reports(now, time, blocked), self._usual
        self.lacks_a_clock = self.received.uptime is None and now.gps_time is None
        self.lacks_a_clock &= len(self.feed.reports.segments) > 0
        if not len(reports.segments):
            speeds, self._reports = usual, reports
        elif usual is self.forecast.usual and _alike(self._reports, reports):
            speeds = self.forecast.speeds
        else:
            clock, self._reports = local_clock(self._map, time), reports
            speeds = with_reports(self._map.graph, usual, clock, reports, self._congestion)
        self.forecast = Forecast(speeds, "live" if self.fresh_count else _usual_mode(usual), usual)

    def _fresh_reports(self, now: Moment, time: float, blocked: Sequence[int]) -> Reports:
        age, (segments, codes, times) = self.age_s(now), self.feed.reports
        fresh = times > age - FRESH_S
        reports = Reports(segments[fresh], codes[fresh], times[fresh] + (time - age))
        self.fresh_count = len(reports.segments)
        count = len(blocked)
        closed = np.array(blocked, np.int32), np.full(count, CLOSED, np.uint8)
        return joined_reports([reports, Reports(*closed, np.full(count, time))])


def _usual_mode(usual: Speeds) -> TrafficMode:
    return "historical" if usual.has_profiles else "free_flow"


def _alike(one: Reports, other: Reports) -> bool:
    return (
        np.array_equal(one.segments, other.segments)
        and np.array_equal(one.codes, other.codes)
        and bool(np.abs(one.times - other.times).max() < _SAME_TIME_S)
    )
