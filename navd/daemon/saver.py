"""Decides when the trip, the position and what the car has learned are saved.

Writes happen on other threads, since an SD card can stall for seconds.
"""

import asyncio
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from msgspec.structs import replace

from navd.core.guidance.itinerary import Itinerary, upgraded_itinerary
from navd.core.matching.learning import Traversal
from navd.core.matching.sensors import Calibration
from navd.core.navigator.events import Block, Event, Learned, Resume
from navd.core.navigator.outputs import Clocks, Measured, Moved, Output, Save
from navd.core.roads.geo import distance_m
from navd.core.roads.roadmap import RoadMap
from navd.daemon.learning import LearnedSpeeds
from navd.daemon.state import StateFolder
from navd.protocol import Gps, Position, SavedPlaces, SettingsParams

_MOVED_M = 20.0
_MOVING_S, _STOPPED_S = 60.0, 4.0  # between saves. The ignition goes off just after a stop
_SPARE_EVERY = 5  # saves of the position
_BATCH_S = 600.0
_PAUSE_S = 10.0  # with nothing new for this long, a batch need not wait its full time
_LEAST_BATCH_S = 240.0
_MOST_WAITING = 500  # timed roads. Only a log that is played fast makes that many in a batch
_PARKED_S = 150.0


class StateSaver:
    def __init__(
        self, state: StateFolder, is_learning: bool, deliver: Callable[[Event], None]
    ) -> None:
        self._state, self._is_learning, self._deliver = state, is_learning, deliver
        self._learned = LearnedSpeeds(state)
        self._writer, self._history_writer = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._position = state.load("position", Position)
        itinerary = state.load("trip", Itinerary, upgraded_itinerary)
        blocks = state.load("blocked", tuple[Block, ...]) or ()
        places = state.load("places", SavedPlaces) or SavedPlaces()
        sensors = state.load("sensors", Calibration) or Calibration()
        self.restored = Resume(
            0, self._position, itinerary, blocks, "restored", None, places, sensors
        )
        self._saved: dict[str, object] = {"trip": itinerary, "blocked": blocks, "places": places}
        if settings := state.load("settings", SettingsParams):
            self.restored, self._saved["settings"] = (
                replace(self.restored, settings=settings),
                settings,
            )
        self._moved: Moved | None = None
        self._traversals: list[Traversal] = []
        self._has_fix, self._profiles_are_stale, self._credible_lead_s = False, False, math.inf
        self._last_write: Future[None] | None = None
        self._retry: Future[None] | None = None
        self._position_at = self._stored_at = self._grew_at = -math.inf
        self._saves = itertools.count()

    def learned(self) -> Learned | None:
        files = self._learned.profiles() if self._is_learning else []
        return Learned(0, files) if files else None

    def use_map(self, road_map: RoadMap, at: float) -> None:
        """Call once each new core has resumed."""
        self._map = road_map
        self._traversals.clear()
        self._update_profiles(at)

    def hear(self, output: Output, at: float) -> None:
        match output:
            case Save(name, value) if value != self._saved.get(name):
                self._saved[name] = value
                self._last_write = self._writer.submit(self._state.save, name, value)
            case Moved() if not output.car.match.is_wild:
                self._moved = output
                self._save_position_if_due(at)
            case Measured(traversal):
                self._traversals.append(traversal)
                self._grew_at = at
            case Gps():
                self._has_fix = output.state == "fix"
            case Clocks():
                self._credible_lead_s = output.latest_credible_lead_s

    async def changes_are_saved(self) -> None:
        if self._last_write and not self._last_write.done():
            await asyncio.shield(asyncio.wrap_future(self._last_write))

    def save_what_is_due(self, at: float) -> None:
        """Call every few seconds."""
        self._save_position_if_due(at)
        if self._state.has_failed_writes and (self._retry is None or self._retry.done()):
            self._retry = self._history_writer.submit(self._state.retry)
        is_paused = at - self._grew_at >= _PAUSE_S
        is_due = at - self._stored_at >= (_LEAST_BATCH_S if is_paused else _BATCH_S)
        if len(self._traversals) >= (1 if is_due else _MOST_WAITING):
            self._stored_at = at
            self._store_traversals(at)
        is_parked = at - self._grew_at >= _PARKED_S or not self._has_fix
        if self._profiles_are_stale and is_paused and is_parked:
            self._update_profiles(at)

    async def save_all(self, at: float) -> None:
        self._save_position(self._position_at, 0.0)
        self._store_traversals(at)
        for worker in (self._writer, self._history_writer):
            await asyncio.wrap_future(worker.submit(self._state.retry))

    async def erase(self) -> None:
        def work() -> None:
            self._learned.erase()
            self._deliver(Learned(0, []))

        self._traversals.clear()
        await asyncio.wrap_future(self._history_writer.submit(work))

    def _update_profiles(self, at: float) -> None:
        def work(road_map: RoadMap) -> None:
            if self._learned.update_profiles(road_map, at + self._credible_lead_s):
                self._deliver(Learned(0, self._learned.profiles()))

        self._profiles_are_stale = False
        if self._is_learning:
            self._history_writer.submit(work, self._map)

    def _save_position_if_due(self, at: float) -> None:
        is_moving = self._moved and self._moved.car.speed and self._has_fix
        # With no fix to come, as in a garage, the next start has only this to go by.
        is_parked_blind = self._moved and self._moved.car.is_estimated and not self._moved.car.speed
        if at - self._position_at >= (_MOVING_S if is_moving else _STOPPED_S):
            self._save_position(at, 1.0 if is_parked_blind else _MOVED_M)

    def _save_position(self, at: float, least_m: float) -> None:
        now, last = self._moved and self._moved.position, self._position
        if now and (last is None or distance_m(last.lat, last.lon, now.lat, now.lon) > least_m):
            self._position, self._position_at = now, at
            has_spare = next(self._saves) % _SPARE_EVERY == 0
            self._writer.submit(self._state.save, "position", now, has_spare)

    def _store_traversals(self, at: float) -> None:
        if traversals := self._traversals:
            self._traversals, self._profiles_are_stale = [], True
            now = at + self._credible_lead_s
            self._history_writer.submit(self._learned.add, self._map, traversals, now)
