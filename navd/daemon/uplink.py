"""Sends the car's measured speeds to the traffic server, on a thread of its own."""

import asyncio
import itertools
import logging
import math
import os
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from navd import protocol
from navd.core.evidence import uploads
from navd.core.matching.sharing import Sharer
from navd.core.navigator.outputs import Moved, Output
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic.codes import code_of
from navd.core.traffic.road_keys import keys_of
from navd.daemon.outbox import Outbox
from navd.daemon.state import StateFolder
from navd.daemon.sync import FeedServer
from navd.daemon.system import uptime
from navd.support.web_client import FetchError

_EVERY_S = 14.0  # so every third of the daemon's rounds

log = logging.getLogger(__name__)


class Uplink:
    """Its methods are for the event loop."""

    def __init__(self, server: FeedServer, state: StateFolder) -> None:
        self._server, self._outbox = server, Outbox(state)
        self._secret = _secret_in(state)
        self._worker = ThreadPoolExecutor(1)
        self._sending: Future[None] | None = None
        self._sent_at = self._quiet_until = -math.inf
        self.problem: str | None = None

    def use_map(self, road_map: RoadMap) -> None:
        self._map, self._sharer = road_map, Sharer(road_map)

    def hear(self, output: Output) -> None:
        match output:
            case Moved(car):
                self._sharer.observe(car)
            case protocol.TripEvent("arrived" | "stop_reached"):
                self._sharer.end_drive()
            case protocol.TripEvent(to=to, via=via):
                self._sharer.expect_stops((stop.lat, stop.lon) for stop in (*via, to))

    def send_what_is_due(self, at: float) -> None:
        is_idle = self._sending is None or self._sending.done()
        if (
            is_idle
            and at - self._sent_at >= _EVERY_S
            and (self._sharer.ready or self._outbox.batches)
        ):
            self._sent_at, self._sending = at, self._worker.submit(self._send, self._new_batches())

    async def save(self) -> None:
        await asyncio.wrap_future(self._worker.submit(self._keep, self._new_batches()))

    async def erase(self) -> None:
        self._sharer.end_drive()
        self._sharer.ready.clear()
        await asyncio.wrap_future(self._worker.submit(self._outbox.clear))

    def _new_batches(self) -> list[bytes]:
        passes, self._sharer.ready, batches = self._sharer.ready, [], []
        for first in range(0, len(passes), uploads.MOST_PASSES):
            rows = [
                (p.segment, p.time + p.seconds, p.metres / p.seconds)
                for p in passes[first:][: uploads.MOST_PASSES]
            ]
            segments, times, mps = np.array(rows).T
            keys = keys_of(self._map, segments.astype(np.int32))
            name = os.urandom(uploads.NAME_BYTES)
            batches.append(uploads.encode_batch(name, keys, times, code_of(mps), self._secret))
        return batches

    def _keep(self, batches: list[bytes]) -> None:
        for batch in batches:
            self._outbox.add(batch)
        self._outbox.save()

    def _send(self, new: list[bytes]) -> None:
        """Offline, an attempt may hang, so what is new is saved first."""
        outbox, problem = self._outbox, None
        if outbox.batches:
            self._keep(new)
        else:
            outbox.batches += new
        if uptime() < self._quiet_until:
            return outbox.save()
        try:
            while batches := _first_upload(outbox.batches):
                self._server.send_speeds(uploads.encode_body(batches))
                outbox.remove(len(batches))
        except FetchError as error:
            problem = f"The traffic server is not taking this car's speeds: {error}."
            self._quiet_until = uptime() + error.retry_after_s
        outbox.save()
        if problem != self.problem:
            log.info("%s", problem or "The traffic server takes this car's speeds.")
        self.problem = problem
        return None


def _secret_in(state: StateFolder) -> bytes:
    """Empty if it cannot be kept, since a car with a new one each day would pass for many."""
    if state.load("secret", bytes) is None:
        state.save("secret", os.urandom(16))
    return state.load("secret", bytes) or b""


def _first_upload(batches: list[bytes]) -> list[bytes]:
    sizes = itertools.accumulate(len(batch) + 8 for batch in batches[: uploads.MOST_BATCHES])
    return batches[: sum(size < uploads.LARGEST_BODY for size in sizes)]
