"""Drives the core: gives it events, and sends on, saves and records what comes of them."""

import asyncio
import gc
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Set
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import msgspec

from navd import protocol
from navd.config import Config
from navd.core.navigator import events
from navd.core.navigator.foresight import TrafficEvent
from navd.core.navigator.lookout import Lookout
from navd.core.navigator.navigator import Navigator
from navd.core.navigator.outputs import Output, Reply, RouteWanted, Save
from navd.core.navigator.queries import QueryContext
from navd.core.settings import Settings
from navd.daemon.connections import Connections
from navd.daemon.feed_cache import FeedCache
from navd.daemon.map_store import MapStore, OpenMap
from navd.daemon.preparer import Preparer
from navd.daemon.questions import Questions
from navd.daemon.recorder import Recorder
from navd.daemon.saver import StateSaver
from navd.daemon.state import StateFolder
from navd.daemon.system import uptime
from navd.support.errors import (
    DamagedError,
    InvalidValueError,
    NavdError,
    NotReadyError,
    NotRecordingError,
)
from navd.support.storage import stamp_of
from navd.support.times import iso_time

if TYPE_CHECKING:
    from navd.daemon.sync import FeedSync
    from navd.daemon.uplink import Uplink

_PERIODIC_S = 5.0
_CLOCK_STEP_S = 2.0
_STUCK_S = 300.0  # no plan takes this long

# Methods that tell of what commands have left, and so wait for those.
_STATES: dict[str, Callable[[Navigator, QueryContext], object]] = {
    "trip.get": lambda core, now: core.trip and core.trip.describe(now.settings.defaults),
    "places.list": lambda _, now: now.saved,
    "settings.get": lambda core, _: core.settings,
    "language.get": lambda _, now: now.settings.language(),
}

# The state file in which a command's change must arrive for it to count as done.
_FILES = {**dict.fromkeys(protocol.PLACE_COMMANDS, "places"), "settings.set": "settings"}
_TRIP_NOT_SAVED = "The trip could not be saved, so a power cut will lose it."

log = logging.getLogger(__name__)


class Engine:
    """Made on any thread, since that is slow. From `start` on, it belongs to the event loop."""

    def __init__(
        self, config: Config, settings: Settings, state: StateFolder, clients: Connections
    ) -> None:
        assert config.map
        self._config, self._settings, self._state, self._clients = config, settings, state, clients
        self._lookout = Lookout()
        self._maps = MapStore(config.map, state, settings.class_speeds_kmh)
        self._map_problem: str | None = None
        self._saver, cache = StateSaver(state, settings.learning, self._deliver), FeedCache(state)
        held = cache.load()
        self._sync: FeedSync | None = None
        self._uplink: Uplink | None = None
        if config.traffic:  # HTTP and TLS take 8 MB, which a car with no server need not pay
            from navd.daemon import sync, uplink

            self._sync = sync.FeedSync(
                sync.FeedServer(config.traffic, config.feed), cache, held, self._deliver
            )
            if config.share_speeds:
                self._uplink = uplink.Uplink(sync.FeedServer(config.traffic, config.feed), state)
        # The latest event of each kind that a new core, or a new recording file, must be told.
        self._latest: dict[type, events.Event] = {}
        for event in (events.Link(0, config.traffic), self._saver.learned(), held):
            self._latest |= {type(event): event} if event else {}
        self._opened = self._first_map()
        self.navigator = self._new_navigator(self._opened)
        self._repair: asyncio.Task[None] | None = None
        folder, megabytes = config.recording.folder, config.recording.megabytes
        self._recorder = Recorder(folder, megabytes * 1e6) if folder else None
        self.questions, self._planners = Questions(), ThreadPoolExecutor(2)
        self._preparer = Preparer()
        self._arrivals = deque[tuple[events.Event, Future[None] | None]]()  # as `_admit` takes them
        self._wanted: RouteWanted | None = None
        self._planning: tuple[Future[None], float] | None = None  # and when it began
        self._replies: deque[asyncio.Future[Reply]] = deque()  # that the core owes, oldest first
        self._alarm: asyncio.TimerHandle | None = None
        self._reloading = asyncio.Lock()

    @property
    def problems(self) -> list[str]:
        recording = self._recorder.problem if self._recorder else None
        sharing = (
            self._uplink.problem if self._uplink and self.navigator.traffic(0).online else None
        )
        return [problem for problem in (self._map_problem, recording, sharing) if problem]

    def start(self, port: events.Port) -> None:
        self._loop = asyncio.get_running_loop()
        self._latest[events.Port] = port
        self._initialise_core(self._saver.restored)
        if self._sync:
            polling = (self._config.feed.poll_seconds,)
            threading.Thread(target=self._sync.run, args=polling, daemon=True).start()

    async def run_periodic_tasks(self) -> None:
        seen = self._maps.stamp
        while True:
            await asyncio.sleep(_PERIODIC_S)
            clock, now = self._latest[events.Clock], events.Clock(uptime(), time.time())
            if (
                isinstance(clock, events.Clock)
                and abs(now.time - now.at - clock.time + clock.at) > _CLOCK_STEP_S
            ):
                self.handle(now)
            self._preparer.keep_up(self.navigator)
            self._saver.save_what_is_due(now.at)
            if self._uplink:
                self._uplink.send_what_is_due(now.at)
            if self._recorder:
                await asyncio.to_thread(self._recorder.sync)
            before, seen = seen, stamp_of(self._maps.source)
            is_new_and_whole = seen and seen == before != self._maps.stamp
            awaits_trip = self._config.map_updates and self.navigator.trip  # one has just begun
            if is_new_and_whole and not awaits_trip:
                await self.reload_map(quietly=True)

    async def stop(self) -> None:
        if self._sync:
            self._sync.stopping.set()
        await self._save_all()
        if not self._opened.files:  # the derived file may be on its way
            await asyncio.to_thread(self._finishing.join)

    async def _save_all(self) -> None:
        await self._saver.save_all(uptime())
        if self._uplink:
            await self._uplink.save()

    def on_port(self, port: events.Port) -> None:
        self.handle(msgspec.structs.replace(port, at=uptime()))

    def on_bytes(self, data: bytes) -> None:
        self.handle(events.Bytes(uptime(), data.decode("latin-1")))

    def on_vehicle(self, speed: float, yaw_rate: float | None = None) -> None:
        self.handle(events.VehicleReport(uptime(), speed, yaw_rate))

    def present(self, topics: Set[str]) -> list[protocol.Message]:
        horizon = self.navigator.horizon(Lookout()) if "horizon" in topics else []
        return [*self.navigator.present(uptime()), *horizon]

    def handle(self, event: events.Event) -> None:
        if self._recorder:
            if self._recorder.is_full:
                self._recorder.begin(self._opening(self.navigator.checkpoint(), is_continued=True))
            self._recorder.write(event)
        if type(event) in events.STATE_EVENTS:
            self._latest[type(event)] = event
        self._tell_core(event)
        if not self._arrivals:
            self._preparer.keep_up(self.navigator)

    def _tell_core(self, event: events.Event) -> None:
        try:
            outputs = self.navigator.handle(event)
        except Exception:
            log.exception("The core failed on a %s event.", type(event).__name__)
            outputs = self.navigator.take_outputs()
        messages = [output for output in outputs if isinstance(output, protocol.Message)]
        if self._clients.has_subscriber("horizon"):
            messages += self.navigator.horizon(self._lookout)
        if messages and self._is_sound(self._opened):
            self._clients.publish(messages)
        for output in outputs:
            self._pass_on(output, event.at)
        if self._recorder and any(map(_changes_the_state, outputs)):
            self._recorder.write(events.Checkpoint(event.at, self.navigator.checkpoint()))
        self._set_alarm()

    def _pass_on(self, output: Output, at: float) -> None:
        self._saver.hear(output, at)
        if self._sync:
            self._sync.hear(output)
        if self._uplink:
            self._uplink.hear(output)
        if isinstance(output, Reply):
            self._replies.popleft().set_result(output)
        elif isinstance(output, RouteWanted):
            self._wanted = output
            self._planning = self._planners.submit(self._plan, output), at
            if self._recorder:
                self._recorder.write(events.Planning(at))

    def _plan(self, wanted: RouteWanted) -> None:
        """On a worker. A request that a newer one has replaced is dropped."""
        if wanted is self._wanted:
            self._on_loop(self._take_route, wanted, wanted.answer(0))

    def _take_route(self, wanted: RouteWanted, event: events.RoutePlanned) -> None:
        if wanted is self._wanted:
            self.handle(msgspec.structs.replace(event, at=uptime()))

    async def show_life(self) -> None:
        """Returns once the threads that find routes have shown that they are not stuck."""
        await self.questions.show_life()
        if self._planning and uptime() - self._planning[1] > _STUCK_S:
            await asyncio.wrap_future(self._planning[0])

    async def settle(self) -> None:
        """Returns once the core has carried out every command."""
        while self._replies:
            await asyncio.shield(self._replies[-1])

    async def call(self, method: str, params: Any) -> Any:
        opened = self._opened
        try:
            result = await self._answer(method, params)
        except Exception:
            if self._is_sound(opened):
                raise
        else:
            if self._is_sound(opened):
                return result
        raise NotReadyError("The daemon found its map damaged, and is making it again; ask again.")

    async def _answer(self, method: str, params: Any) -> Any:
        if method == "trip.start" and (params.depart_at or params.arrive_by):
            raise InvalidValueError(
                "A trip starts now; leave out `depart_at` and `arrive_by`, or ask `route`."
            )
        if command := events.COMMANDS.get(method):
            self._replies.append(reply := self._loop.create_future())
            self.handle(command(uptime(), params))
            result, error = await asyncio.shield(reply)
            if error:
                raise error
        elif method in _STATES:
            await self.settle()
            result = _STATES[method](self.navigator, self.navigator.context(uptime()))
        elif isinstance(params, protocol.VehicleReportParams):
            return self.on_vehicle(params.speed, params.yaw_rate)
        elif isinstance(params, protocol.MarkParams):
            return await self._mark(params.text or "")
        elif method == "learning.erase":
            if self._uplink:
                await self._uplink.erase()
            await self._saver.erase()
            self._state.require_saved("outbox")
            return await self._preparer.finish()
        else:
            result = await self.questions.answer(self.navigator, method, params)
            if self.navigator.potentials.wanted:
                self._preparer.keep_up(self.navigator)
            return result
        await self._saver.changes_are_saved()
        if method in _FILES:
            self._state.require_saved(_FILES[method])
        elif method in protocol.TRIP_COMMANDS and result and self._state.cause_of_failure("trip"):
            result.warnings.append(_TRIP_NOT_SAVED)  # the driver is guided all the same
        return result

    async def _mark(self, text: str) -> protocol.Mark:
        if self._recorder is None:
            raise NotRecordingError("The daemon is not recording; start it with --record DIR.")
        mark = events.Mark(at := uptime(), self.navigator.clocks.time_at(at), text)
        await self._recorder.write_durably(mark)
        self._clients.publish([message := protocol.Mark(iso_time(mark.time), text)])
        return message

    async def reload_map(
        self, quietly: bool = False, open_map: Callable[[], OpenMap] | None = None
    ) -> None:
        async with self._reloading:
            try:
                opened = await asyncio.to_thread(open_map or self._maps.open_newest)
                navigator = await asyncio.to_thread(self._new_navigator, opened)
            except NavdError as error:
                self._note_bad_map(error)
                if quietly:
                    return
                raise
            await self._save_all()
            await self.settle()
            resume, self.navigator, self._opened = self.navigator.resumption(), navigator, opened
            self._map_problem, self._wanted = self._map_problem if open_map else None, None
            self._lookout = Lookout()
            self._initialise_core(resume)
            await self.settle()
            log.info("The new map %s is in service.", navigator.prepared.map.info.name)
            gc.collect()  # the old map is held by cycles

    def _finish_opening(self) -> None:
        def work(opened: OpenMap) -> None:
            try:
                self._maps.finish_opening(opened)
            except DamagedError:
                self._loop.call_soon_threadsafe(self._replace_damaged, opened)

        self._finishing = threading.Thread(target=work, args=(self._opened,), daemon=True)
        self._finishing.start()

    def _is_sound(self, opened: OpenMap) -> bool:
        """Whether all that has been read of a map is right. If not, it is being replaced."""
        try:
            opened.check_touched()
        except DamagedError:
            self._replace_damaged(opened)
            return False
        return True

    def _replace_damaged(self, opened: OpenMap) -> None:
        if opened is self._opened and (self._repair is None or self._repair.done()):
            log.warning("The daemon's copy of its map is damaged, so it is made again.")
            self._maps.distrust()
            self._repair = self._loop.create_task(self.reload_map(True, self._first_map))

    def _first_map(self) -> OpenMap:
        try:
            return self._maps.open_newest()
        except NavdError as error:
            if (last_good := self._maps.open_last_good()) is None:
                raise
            self._note_bad_map(error)
            return last_good

    def _note_bad_map(self, error: NavdError) -> None:
        self._map_problem = f"{error} The last good map stays in service."
        log.warning("%s", self._map_problem)

    def _new_navigator(self, opened: OpenMap) -> Navigator:
        navigator = Navigator(opened.prepared, self._settings)
        if isinstance(tiles := self._latest.get(events.Tiles), events.Tiles):
            try:
                opened.prepared.feed_reader.read(tiles.receipt, tiles.files)
            except NavdError as error:
                log.warning("The cached traffic is unusable: %s.", error)
                del self._latest[events.Tiles]
        return navigator

    def _opening(self, resume: events.Resume, is_continued: bool) -> list[events.Event]:
        at, info = uptime(), self.navigator.prepared.map.info
        start = events.Start(
            at,
            "navd-recording",
            events.RECORDING_VERSION,
            info.name,
            info.roads,
            self._settings,
            is_continued,
            self.navigator.prepared.map.locales[self.navigator.locale].time_zone,
        )
        latest = self._latest | {events.Clock: events.Clock(at, time.time())}
        told = [*(latest[kind] for kind in events.STATE_EVENTS if kind in latest), resume]
        return [start, *(msgspec.structs.replace(event, at=at) for event in told)]

    def _initialise_core(self, resume: events.Resume) -> None:
        start, *told = self._opening(resume, is_continued=False)
        if self._recorder:
            self._recorder.begin([start, *told])
        self._latest[events.Clock] = told[0]
        self._replies.append(self._loop.create_future())
        prepared = self._opened.prepared
        if self._uplink:
            self._uplink.use_map(prepared.map)
        if self._sync:
            self._sync.use_reader(prepared.feed_reader)
        for event in told:
            self._tell_core(event)
        self._saver.use_map(prepared.map, start.at)
        self._finish_opening()
        self._preparer.keep_up(self.navigator)

    def _deliver(self, event: events.Event) -> None:
        """From another thread."""
        self._on_loop(self._admit, event)

    def _admit(self, event: events.Event) -> None:
        """New traffic waits until routes are ready for it, and what came after it waits too."""
        prepared = None
        if isinstance(event, TrafficEvent):
            prepared = self._preparer.prepare_for(self.navigator, event)
            prepared.add_done_callback(lambda _: self._on_loop(self._handle_arrivals))
        self._arrivals.append((event, prepared))
        self._handle_arrivals()

    def _handle_arrivals(self) -> None:
        while self._arrivals and (not (prepared := self._arrivals[0][1]) or prepared.done()):
            self.handle(msgspec.structs.replace(self._arrivals.popleft()[0], at=uptime()))

    def _on_loop(self, callback: Callable[..., None], *arguments: object) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(callback, *arguments)

    def _set_alarm(self) -> None:
        if self._alarm:
            self._alarm.cancel()
        if (due := self.navigator.next_tick) < math.inf:
            wait_s = max(due - uptime(), 0) + 0.002
            self._alarm = self._loop.call_later(wait_s, lambda: self.handle(events.Tick(uptime())))


def _changes_the_state(output: Output) -> bool:
    return isinstance(output, Save | protocol.TripEvent)
