"""The profiles that the server publishes, and when each is worked out again from its history."""

import logging
from pathlib import Path

import numpy as np

from navd.core.roads.roadmap import RoadMap
from navd.core.settings import FRESH_S, Congestion
from navd.core.traffic.codes import code_of, speeds_of
from navd.core.traffic.profiles import joined
from navd.core.traffic.reader import read_profiles
from navd.core.traffic.speeds import NO_REPORTS, Reports, Speeds, joined_reports, speeds_from
from navd.core.traffic.week import SLOT_S
from navd.history.store import History
from navd.support.errors import NavdError, reason

# Every car fetches each new profile, so the larger one is, the longer it stands.
_PROFILE_BYTES_PER_S = 20.0
_LONGEST_STANDING_S = 86_400.0
_MOST_UNSAVED = 10_000_000  # reports, of 13 bytes each

log = logging.getLogger(__name__)


class ServedProfiles:
    def __init__(
        self, folder: Path, road_map: RoadMap, congestion: Congestion, min_vehicles: int
    ) -> None:
        self._min_vehicles = min_vehicles
        self._map, self._congestion, self._folder = road_map, congestion, folder
        self.history = History(folder, road_map)
        self.profiles: dict[str, bytes] = {}
        self.problem: str | None = None
        self._usual = self.profiles, speeds_from(road_map)
        self._recent = NO_REPORTS  # a slot is stored whole, so its earlier reports are kept at hand
        self._unsaved = NO_REPORTS
        self._outdated = self.history.tiles()
        self._stands_until: dict[str, float] = {}
        self._tallies_problem: str | None = None

    def add(self, reports: Reports, now: float) -> None:
        speeds = speeds_of(reports.codes, self._map.graph.speed[reports.segments], self._congestion)
        usable = np.isfinite(reports.times) & (speeds > 0)  # a closure is no habit
        new = Reports(reports.segments[usable], code_of(speeds[usable]), reports.times[usable])
        if not usable.any():
            return
        self._unsaved = joined_reports([new, self._unsaved])
        self._save(now)

    def _save(self, now: float) -> None:
        """What the disk does not take is kept, the newest first, and tried again."""
        new = self._unsaved
        both = joined_reports([new, self._recent])
        _, distinct = np.unique(
            both.times.astype(np.int64) << 28 | both.segments, return_index=True
        )
        segments, codes, times = (column[distinct] for column in both)
        try:
            changed = self.history.add(segments, times, codes, now)
        except OSError as error:
            problem = f"Cannot keep history in {self._folder} ({reason(error)}); free some space."
            if problem != self.problem:
                log.warning("%s", problem)
            self.problem, self._unsaved = problem, Reports(*(one[:_MOST_UNSAVED] for one in new))
            return
        self.problem, self._outdated, self._unsaved = None, self._outdated | changed, NO_REPORTS
        is_recent = np.abs(times // SLOT_S - now // SLOT_S) <= 1
        self._recent = Reports(segments[is_recent], codes[is_recent], times[is_recent])
        # History that is loaded counts at once.
        if np.median(np.abs(new.times - now)) > 2 * FRESH_S:
            self._stands_until |= dict.fromkeys(changed, now)

    def refresh(self, now: float) -> None:
        if len(self._unsaved.segments):
            self._save(now)
        try:
            for tile, is_from_a_fleet in self.history.newly_timed(now).items():
                self._outdated.add(tile)
                if is_from_a_fleet:  # its owner waits to see it
                    self._stands_until[tile] = now
            self._estimate_what_is_due(now)
        except NavdError as error:
            if self.problem != str(error):
                log.warning("%s", error)
            self.problem = self._tallies_problem = str(error)
            self._estimate_what_is_due(now)
        else:
            self.problem = None if self.problem == self._tallies_problem else self.problem

    @property
    def usual(self) -> Speeds:
        """As a car works them out from the feed."""
        if self._usual[0] is not (files := self.profiles):
            profiles = joined([read_profiles(self._map, file)[0] for file in files.values()])
            self._usual = (
                files,
                speeds_from(self._map, profiles),
            )
        return self._usual[1]

    def _estimate_what_is_due(self, now: float) -> None:
        for tile in [tile for tile in self._outdated if now >= self._stands_until.get(tile, now)]:
            if file := self.history.profiles_file(tile, now, self._min_vehicles):
                self.profiles = self.profiles | {tile: file}
                standing_s = min(len(file) / _PROFILE_BYTES_PER_S, _LONGEST_STANDING_S)
                self._stands_until[tile] = now + standing_s
            self._outdated.remove(tile)
