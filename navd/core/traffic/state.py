"""What the car believes about traffic now: fresh reports, then profiles, then free flow."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from navd.core.roads.roadmap import RoadMap
from navd.core.settings import FRESH_S, Congestion
from navd.core.traffic.codes import CLOSED, NO_EVIDENCE
from navd.core.traffic.incidents import Term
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
from navd.core.traffic.week import DAY_S, local_clock
from navd.protocol import TrafficMode

_SAME_TIME_S = 120.0  # reports that have only been dated this much later are not worth re-weighting
_CLOCK_SLACK_S = 60.0
_OPEN_TERM_S = 30 * DAY_S


class Moment(NamedTuple):
    """A reading of both clocks. Either may be unknown, or may not have run."""

    uptime: float | None  # seconds since this boot
    gps_time: float | None


class Forecast(NamedTuple):
    speeds: Speeds
    mode: TrafficMode
    usual: Speeds  # without reports and brief incidents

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
        self._usual, self._blocked = free_flow, list[int]()
        # The latest speeds that were made, with what from. Copies share it, so that one may do the
        # work on another thread before this state needs it.
        self._made: dict[str, tuple[Any, Speeds]] = {}
        self.forecast = Forecast(self._usual, "free_flow", self._usual)

    @property
    def is_ageing(self) -> bool:
        is_brief = self._has_incidents and self.forecast.speeds.incidents.least_term == Term.BRIEF
        return len(self._reports.segments) > 0 or self.fresh_count > 0 or is_brief

    def take_feed(self, feed: Feed, received: Moment) -> None:
        changed = feed.profiles is not self.feed.profiles
        self.feed, self.received = feed, received
        if changed:
            self.take_learned(self.learned)

    def take_learned(self, learned: Profiles) -> None:
        self.learned, served = learned, self.feed.profiles
        made = self._made.get("usual")
        if not (made and made[0][0] is served and made[0][1] is learned):
            profiles = combined(served, learned) if len(learned.segments) else served
            made = self._made["usual"] = (served, learned), speeds_from(self._map, profiles)
        self._usual = made[1]

    def age_s(self, now: Moment) -> float:
        """Since the server was last heard, by whichever clock has run further."""
        pairs = zip(self.received, now, strict=True)
        spans = [
            present - then for then, present in pairs if then is not None and present is not None
        ]
        return max(*spans, 0.0) if spans and max(spans) > -_CLOCK_SLACK_S else math.inf

    def refresh(self, now: Moment, time: float, blocked: Sequence[int] | None = None) -> None:
        """`forecast.speeds` stays the same object for as long as it holds the same."""
        blocked = self._blocked = self._blocked if blocked is None else list(blocked)
        if None not in (now.gps_time, self.received.uptime) and self.received.gps_time is None:
            self.received = self.received._replace(
                gps_time=(now.gps_time or 0) - min(self.age_s(now), FADE_S)
            )
        reports, term = self._fresh_reports(now, time, blocked), self._least_term(now)
        self.lacks_a_clock = self.received.uptime is None and now.gps_time is None
        self.lacks_a_clock &= len(self.feed.reports.segments) > 0 or self._has_incidents
        usual = self._usual = self._with_incidents(self._usual, max(term, Term.OPEN))
        speeds, is_current = self.forecast.speeds, usual is self.forecast.usual
        if not (is_current and _alike(self._reports, reports)):
            self._reports = reports
            speeds = self._with_reports(usual, time) if len(reports.segments) else usual
        speeds = self._with_incidents(speeds, term)
        self.forecast = Forecast(speeds, "live" if self.fresh_count else _usual_mode(usual), usual)

    def _with_reports(self, usual: Speeds, time: float) -> Speeds:
        reports, made = self._reports, self._made.get("live")
        terms = reports._replace(times=reports.times // 60)  # all that speeds keep of the times
        if not (made and made[0][0] is usual.rows and all(map(np.array_equal, made[0][1], terms))):
            clock = local_clock(self._map, time)
            speeds = with_reports(self._map.graph, usual, clock, reports, self._congestion)
            made = self._made["live"] = (usual.rows, terms), speeds
        return made[1]

    @property
    def _has_incidents(self) -> bool:
        return len(self.feed.incidents.facts) > 0

    def _least_term(self, now: Moment) -> Term:
        """Until the car knows the feed's age, it believes all but the brief incidents."""
        age = self.age_s(now) - self.feed.confirmed
        if age < FRESH_S:
            return Term.BRIEF
        return Term.STATED if _OPEN_TERM_S < age < math.inf else Term.OPEN

    def _with_incidents(self, speeds: Speeds, least_term: Term) -> Speeds:
        table = self.feed.incidents._replace(least_term=int(least_term) * self._has_incidents)
        is_same = speeds.incidents.facts is table.facts
        if is_same and speeds.incidents.least_term == table.least_term:
            return speeds
        return speeds._replace(incidents=table)

    def _fresh_reports(self, now: Moment, time: float, blocked: Sequence[int]) -> Reports:
        age, (segments, codes, times) = self.age_s(now), self.feed.reports
        fresh = times > age - FRESH_S
        self.fresh_count = int(fresh.sum())
        fresh &= codes != NO_EVIDENCE  # a closure that an incident gives in full
        reports = Reports(segments[fresh], codes[fresh], times[fresh] + (time - age))
        count = len(blocked)
        closed = np.array(blocked, np.int32), np.full(count, CLOSED, np.uint8)
        return joined_reports([reports, Reports(*closed, np.full(count, time))])


def _usual_mode(usual: Speeds) -> TrafficMode:
    return "historical" if usual.has_profiles else "free_flow"


def _alike(one: Reports, other: Reports) -> bool:
    return (
        np.array_equal(one.segments, other.segments)
        and np.array_equal(one.codes, other.codes)
        and bool(np.abs(one.times - other.times).max(initial=0) < _SAME_TIME_S)
    )
