"""The server's history, and when its profiles are worked out again."""

import logging
from pathlib import Path

import numpy as np

from navd.core.evidence.traversals import NO_TALLIES
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import FRESH_S, Congestion
from navd.core.traffic.codes import code_of, speeds_of
from navd.core.traffic.profiles import joined
from navd.core.traffic.reader import read_profiles
from navd.core.traffic.speeds import NO_REPORTS, Reports, Speeds, joined_reports, speeds_from
from navd.core.traffic.week import SLOT_S
from navd.history.days import History
from navd.history.tallies import FILE_NAME, Origin, TallyStore
from navd.support.errors import NavdError, reason

# Every car fetches each new profile, so the larger one is, the longer it stands.
_PROFILE_BYTES_PER_S = 20.0
_LONGEST_STANDING_S = 86_400.0

log = logging.getLogger(__name__)


class ServerHistory:
    def __init__(self, folder: Path, road_map: RoadMap, congestion: Congestion) -> None:
        self._map, self._congestion, self._folder = road_map, congestion, folder
        self._history = History(folder, road_map)
        self.profiles: dict[str, bytes] = {}
        self.problem: str | None = None
        self._usual = self.profiles, speeds_from(road_map)
        self._recent = NO_REPORTS  # a slot is stored whole, so its earlier reports are kept at hand
        self._outdated = self._history.tiles()
        self._stands_until: dict[str, float] = {}
        self._store: TallyStore | None = None
        self._newest_lots: dict[tuple[Origin, str], int] = {}

    def add(self, reports: Reports, now: float) -> None:
        speeds = speeds_of(reports.codes, self._map.graph.speed[reports.segments], self._congestion)
        usable = np.isfinite(reports.times) & (speeds > 0)  # a closure is no habit
        new = Reports(reports.segments[usable], code_of(speeds[usable]), reports.times[usable])
        if not usable.any():
            return
        both = joined_reports([new, self._recent])
        _, distinct = np.unique(
            both.times.astype(np.int64) << 28 | both.segments, return_index=True
        )
        segments, codes, times = (column[distinct] for column in both)
        try:
            changed = self._history.add(segments, times, codes, now)
        except OSError as error:
            self.problem = (
                f"Cannot keep history in {self._folder} ({reason(error)}); free some space."
            )
            log.warning("%s", self.problem)
            return
        self.problem, self._outdated = None, self._outdated | changed
        is_recent = np.abs(times // SLOT_S - now // SLOT_S) <= 1
        self._recent = Reports(segments[is_recent], codes[is_recent], times[is_recent])
        # History that is loaded counts at once.
        if np.median(np.abs(new.times - now)) > 2 * FRESH_S:
            self._stands_until |= dict.fromkeys(changed, now)

    def refresh(self, now: float) -> bool:
        """False if no profile was due."""
        try:
            self._notice_new_times(now)
            return self._estimate_what_is_due(now)
        except NavdError as error:
            if self.problem != str(error):
                log.warning("%s", error)
            self.problem, self._store = str(error), None
            return self._estimate_what_is_due(now)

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

    def _notice_new_times(self, now: float) -> None:
        """Another process may be learning a fleet's tracks, which then count at once."""
        if self._store is None and (self._folder / FILE_NAME).exists():
            self._store, self.problem = TallyStore(self._folder, self._map), None
        if self._store:
            self._store.tidy(now)
            for origin in Origin:
                for tile, lot in self._store.newest_lots(origin).items():
                    if self._newest_lots.get((origin, tile)) != lot:
                        self._newest_lots[origin, tile] = lot
                        self._outdated.add(tile)
                        if origin is Origin.FLEET:
                            self._stands_until[tile] = now

    def _estimate_what_is_due(self, now: float) -> bool:
        due = {tile for tile in self._outdated if now >= self._stands_until.get(tile, now)}
        for tile in due:
            timed = self._store.tallies(tile, now) if self._store else NO_TALLIES
            if file := self._history.profiles_file(tile, now, timed):
                self.profiles = self.profiles | {tile: file}
                self._stands_until[tile] = now + min(
                    len(file) / _PROFILE_BYTES_PER_S, _LONGEST_STANDING_S
                )
        self._outdated -= due
        return bool(due)
