"""Decides when the trip, the position and what the car has learned are saved.

Writes happen on other threads, since an SD card can stall for seconds.
"""

import asyncio
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from navd.core.guidance.itinerary import Itinerary
from navd.core.navigator.events import Block, Event, Learned
from navd.core.navigator.navigator import Navigator
from navd.core.roads.geo import distance_m
from navd.daemon.learning import LearnedSpeeds
from navd.daemon.state import StateFolder
from navd.protocol import Position, SavedPlaces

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
        self._itinerary = state.load("trip", Itinerary)
        self._blocks = state.load("blocked", tuple[Block, ...]) or ()
        self.places = state.load("places", SavedPlaces) or SavedPlaces()
        self._blocked: object = None  # their stamp when they were last saved
        self._trip_write: Future[None] | None = None
        self._retry: Future[None] | None = None
        self._position_at = self._stored_at = self._grew_at = -math.inf
        self._waiting, self._profiles_are_stale = 0, False
        self._saves = itertools.count()

    def restore(self) -> tuple[Position | None, Itinerary | None, tuple[Block, ...]]:
        return self._position, self._itinerary, self._blocks

    def learned(self) -> Learned | None:
        files = self._learned.profiles() if self._is_learning else []
        return Learned(0, files) if files else None

    def save_changes(self, navigator: Navigator, at: float) -> None:
        """Call after each event."""
        trip, car = navigator.trip, navigator.car
        if (itinerary := trip.itinerary if trip else None) != self._itinerary:
            self._itinerary = itinerary
            self._trip_write = self._writer.submit(self._state.save, "trip", itinerary)
        if navigator.places is not self.places:
            self.places = navigator.places
            self._trip_write = self._writer.submit(self._state.save, "places", self.places)
        if (blocked := navigator.blocked.stamp()) != self._blocked:
            self._blocked, before, self._blocks = blocked, self._blocks, navigator.blocks()
            if self._blocks != before:
                self._trip_write = self._writer.submit(self._state.save, "blocked", self._blocks)
        is_moving = car and car.speed and navigator.reception.state == "fix"
        if at - self._position_at >= (_MOVING_S if is_moving else _STOPPED_S):
            self._save_position(navigator, at, _MOVED_M)

    async def trip_is_saved(self) -> None:
        if self._trip_write and not self._trip_write.done():
            await asyncio.shield(asyncio.wrap_future(self._trip_write))

    def save_what_is_due(self, navigator: Navigator, at: float) -> None:
        """Call every few seconds."""
        self.save_changes(navigator, at)
        if self._state.has_failed_writes and (self._retry is None or self._retry.done()):
            self._retry = self._history_writer.submit(self._state.retry)
        waiting = len(navigator.learner.traversals) if navigator.learner else 0
        if waiting > self._waiting:
            self._grew_at = at
        self._waiting = waiting
        is_paused = at - self._grew_at >= _PAUSE_S
        is_due = at - self._stored_at >= (_LEAST_BATCH_S if is_paused else _BATCH_S)
        if waiting >= (1 if is_due else _MOST_WAITING):
            self._stored_at = at
            self._store_traversals(navigator)
        is_parked = at - self._grew_at >= _PARKED_S or navigator.reception.state != "fix"
        if self._profiles_are_stale and is_paused and is_parked:
            self.update_profiles(navigator)

    def update_profiles(self, navigator: Navigator) -> None:
        now = navigator.clocks.latest_credible(navigator.now)

        def work() -> None:
            if self._learned.update_profiles(navigator.prepared.map, now):
                self._deliver(Learned(0, self._learned.profiles()))

        self._profiles_are_stale = False
        if self._is_learning:
            self._history_writer.submit(work)

    async def save_all(self, navigator: Navigator) -> None:
        self._save_position(navigator, self._position_at, 0.0)
        self._store_traversals(navigator)
        for worker in (self._writer, self._history_writer):
            await asyncio.wrap_future(worker.submit(self._state.retry))

    async def erase(self, navigator: Navigator) -> None:
        def work() -> None:
            self._learned.erase()
            self._deliver(Learned(0, []))

        if navigator.learner:
            navigator.learner.traversals.clear()
        await asyncio.wrap_future(self._history_writer.submit(work))

    def _save_position(self, navigator: Navigator, at: float, least_m: float) -> None:
        now, last, car = navigator.position, self._position, navigator.car
        if now is None or car is None or car.is_remembered or car.match.is_wild:
            return
        if last is None or distance_m(last.lat, last.lon, now.lat, now.lon) > least_m:
            self._position, self._position_at = now, at
            self._writer.submit(
                self._state.save, "position", now, next(self._saves) % _SPARE_EVERY == 0
            )

    def _store_traversals(self, navigator: Navigator) -> None:
        if (learner := navigator.learner) and learner.traversals:
            traversals, learner.traversals = learner.traversals, []
            self._waiting, self._profiles_are_stale = 0, True
            now = navigator.clocks.latest_credible(navigator.now)
            self._history_writer.submit(self._learned.add, navigator.prepared.map, traversals, now)
