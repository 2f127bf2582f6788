"""The daemon's life. It opens the socket and the receiver first, and loads the rest behind them."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import sys
from collections import deque
from collections.abc import Set
from typing import TYPE_CHECKING, Any

import msgspec
import uvloop

from navd import __version__, protocol
from navd.config import Config, user_socket
from navd.core.gps.port import Port
from navd.daemon import system
from navd.daemon.connections import Connections
from navd.daemon.obd import Adapter
from navd.daemon.receivers import Sink, gpsd_address, read_receiver
from navd.daemon.state import StateFolder
from navd.support.errors import NavdError, NotReadyError
from navd.support.storage import stamp_of

if TYPE_CHECKING:
    from navd.daemon.engine import Engine
    from navd.daemon.map_updates import MapUpdates

_PATIENCE_S = 10.0  # how long a request waits for the map
_MAP_POLL_S = 2.0
_EARLY_READS = 256  # of the receiver, kept while the map loads

log = logging.getLogger(__name__)


def serve(config: Config, waits_for_map: bool = False) -> None:
    if config.map is None:
        raise NavdError("No map is named; give --map, or `map` in the config file.")
    gpsd_address(config.gps)
    if config.obd and os.path.realpath(config.obd) == os.path.realpath(config.gps):
        raise NavdError(
            f"{config.obd} cannot be both the receiver and the adapter; name two ports."
        )
    system.keep_memory_small()
    service = _Service(config, waits_for_map or config.map_updates is not None)
    os.umask(os.umask(0) | 0o027)  # where the car has been is not for other users
    sys.setswitchinterval(0.001)  # how long a worker's Python may keep the receiver waiting
    with system.listening(config.socket or user_socket()) as listener:
        service.state.claim()
        log.info("Listening on %s.", listener.getsockname())
        uvloop.run(service.run(listener))


class _Service:
    def __init__(self, config: Config, waits_for_map: bool) -> None:
        self._waits_for_map, self._has_waited = waits_for_map, False
        self._map_problem: str | None = None
        self._config, self._settings = config, config.core_settings()
        self.state = StateFolder(config.state_folder)
        self._connections = Connections(self._call, self._present)
        self._voice = self.state.load("voice", protocol.Voice) or protocol.Voice()
        self._engine: Engine | None = None
        self._is_ready = asyncio.Event()
        self._port = Port(0, "off" if config.gps == "none" else "searching")
        self._adapter = Adapter(config.obd, self._on_speed) if config.obd else None
        self._early: deque[bytes] = deque(maxlen=_EARLY_READS)
        self._reloads: set[asyncio.Task[None]] = set()
        self._updates: MapUpdates | None = None
        if config.map_updates and config.map:  # a car with no updates need not load HTTP
            from navd.daemon import map_updates

            self._updates = map_updates.MapUpdates(config.map_updates, config.map, self._is_idle)

    def _is_idle(self) -> bool:
        """While the map loads, a trip may be about to be restored."""
        if self._engine is None:
            return self._map_problem is not None
        return self._is_ready.is_set() and self._engine.navigator.trip is None

    async def run(self, listener: Any) -> None:
        loop, main = asyncio.get_running_loop(), asyncio.current_task()
        assert main
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, main.cancel)
        loop.add_signal_handler(signal.SIGHUP, self._reload)
        server = await self._connections.serve(listener)
        sink = Sink(self._on_port, self._on_bytes)
        readers = [read_receiver(self._config.gps, self._config.baud, sink, self._config.obd)]
        readers += [self._adapter.read()] if self._adapter else []
        readers += [self._updates.run()] if self._updates else []
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.gather(*readers, self._navigate(), self._feed_watchdog())
        system.notify("STOPPING=1")
        server.close()
        if self._engine:
            await self._engine.stop()

    async def _first_engine(self) -> "Engine":
        assert self._config.map
        while True:
            stamp = stamp_of(self._config.map)
            try:
                return await system.in_background(self._load)
            except NavdError as error:
                if not self._waits_for_map:
                    raise
                self._map_problem = f"{error} The daemon waits for a new map."
            log.warning("%s", self._map_problem)
            self._has_waited = True
            system.notify("READY=1")
            while stamp_of(self._config.map) == stamp:
                await asyncio.sleep(_MAP_POLL_S)
            self._map_problem = None

    async def _navigate(self) -> None:
        engine = await self._first_engine()
        engine.start(self._port)
        self._engine = engine
        while self._early:
            engine.on_bytes(self._early.popleft())
        await engine.settle()  # a restored trip has its route
        self._is_ready.set()
        system.notify("READY=1")
        log.info("Ready, with the map %s.", engine.navigator.prepared.map.info.name)
        await engine.run_periodic_tasks()

    def _load(self) -> "Engine":
        gc.disable()  # imports make many objects that live for ever
        try:
            from navd.daemon.engine import Engine

            gc.freeze()
            return Engine(self._config, self._settings, self.state, self._connections)
        finally:
            gc.enable()

    async def _feed_watchdog(self) -> None:
        """The core runs on this loop, so a stuck core stops this too."""
        while seconds := system.watchdog_seconds():
            if self._engine:
                await self._engine.show_life()
            if self._engine or self._has_waited:  # systemd watches from READY on
                system.notify("WATCHDOG=1")
            await asyncio.sleep(seconds / 3)

    def _reload(self) -> None:
        if self._engine:
            task = asyncio.create_task(self._engine.reload_map(quietly=True))
            self._reloads.add(task)
            task.add_done_callback(self._reloads.discard)

    def _on_port(self, port: Port) -> None:
        before, self._port = self._port, port
        if port != before:
            log.info("%s", port.problem or f"Reading the receiver at {port.device}.")
            if self._engine:
                self._engine.on_port(port)

    def _on_bytes(self, data: bytes) -> None:
        if self._engine:
            self._engine.on_bytes(data)
        else:
            self._early.append(data)

    def _on_speed(self, speed: float) -> None:
        if self._engine:
            self._engine.on_vehicle(speed)

    def _present(self, topics: Set[str]) -> list[protocol.Message]:
        if self._engine:
            return [*self._engine.present(topics), self._voice]
        status = self._status()
        return [status.gps, status.traffic, self._voice]

    async def _call(self, method: str, params: protocol.Params) -> Any:
        if method == "status":
            return self._status()
        if method == "language.get" and self._engine is None:
            return self._settings.language
        if isinstance(params, protocol.MuteParams):
            self._voice = protocol.Voice(params.muted)
            self._connections.publish([self._voice])
            await asyncio.to_thread(lambda: self.state.save("voice", self._voice))
            return self._voice
        if self._map_problem:
            raise NotReadyError(self._map_problem)
        if method == "vehicle.report" and self._engine is None:  # it would be stale by then
            return None
        if self._engine is None:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._is_ready.wait(), _PATIENCE_S)
        if self._engine is None:
            raise NotReadyError(
                "The daemon is still loading its map; ask again once `status` says ready."
            )
        if method == "map.reload":
            await self._engine.reload_map()
            return self._status()
        return await self._engine.call(method, params)

    def _status(self) -> protocol.Status:
        port = self._port
        state: protocol.GpsState = "no_fix" if port.state == "open" else port.state
        status = protocol.Status(
            ready=self._is_ready.is_set(),
            protocol=protocol.PROTOCOL,
            version=__version__,
            map=None,
            gps=protocol.Gps(state, port.device, port.baud, port.problem),
            traffic=protocol.Traffic(server=self._config.traffic),
            position=None,
            time=None,
            units=None,
            problems=[problem for problem in (self.state.problem, self._map_problem) if problem],
            waits_for_map=self._map_problem is not None,
            recording=self._config.recording.folder is not None,
        )
        if self._engine:
            status.problems += self._engine.problems
            status = msgspec.structs.replace(
                status, **self._engine.navigator.status(system.uptime())
            )
        if self._updates and self._updates.problem:
            status.problems.append(self._updates.problem)
        if adapter := self._adapter:
            said = {"adapter": adapter.device, "problem": adapter.problem}
            status.sensors = msgspec.structs.replace(status.sensors, **said)
        return status
