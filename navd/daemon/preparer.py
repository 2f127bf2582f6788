"""Prepares what routes will need on a thread of its own, so that no request waits for that."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from navd.core.navigator.foresight import TrafficEvent
from navd.core.navigator.navigator import Navigator
from navd.daemon.system import uptime

log = logging.getLogger(__name__)


class Preparer:
    """It belongs to the event loop."""

    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1)
        self._latest: Future[None] | None = None
        self._has_failed = False  # and so is not tried again before new traffic comes

    def keep_up(self, navigator: Navigator) -> None:
        """With the time, the car's place and the trip; and then with what clients keep asking."""
        if self._has_failed or (self._latest and not self._latest.done()):
            return
        foresight, potentials = navigator.foresight(uptime()), navigator.potentials
        if not foresight.is_prepared:
            self._start(foresight.prepare)
        elif potentials.wanted:
            self._start(potentials.prepare_wanted)

    def prepare_for(self, navigator: Navigator, event: TrafficEvent) -> Future[None]:
        """The core should be given the event only when this is done."""
        foresight = navigator.foresight(uptime())
        return self._start(lambda: foresight.prepare(event))

    async def finish(self) -> None:
        """Returns once the work that was asked for so far is done."""
        await asyncio.wrap_future(self._worker.submit(int))

    def _start(self, work: Callable[[], None]) -> Future[None]:
        def attempt() -> None:
            try:
                self._has_failed = False
                work()
            except Exception:
                self._has_failed = True
                log.exception("Preparing for routes failed, so they may be slow.")

        self._latest = self._worker.submit(attempt)
        return self._latest
