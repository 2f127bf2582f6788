"""Keeps the daemon's map up to date, and lets a new one in only between trips."""

import asyncio
import logging
import random
from collections.abc import Callable
from pathlib import Path

from navd.daemon.system import in_background
from navd.maps.downloads import OfflineError
from navd.maps.releases.updating import Updater
from navd.support.errors import NavdError

# A car may be on for only minutes, so it asks soon after it starts, and then ever less often.
_FIRST_WAIT_S, _OFFLINE_WAIT_S, _LONGEST_WAIT_S = 5.0, 120.0, 3600.0
_TRIP_POLL_S = 1.0

log = logging.getLogger(__name__)


class MapUpdates:
    def __init__(self, url: str, path: Path, may_change: Callable[[], bool]) -> None:
        """The engine notices the new file by itself."""
        self._updater = Updater(url, path)
        self._may_change = may_change
        self._said: str | None = None
        self.problem: str | None = None  # being offline is none

    async def run(self) -> None:
        wait_s = _FIRST_WAIT_S
        while True:
            asked_s, said = 0.0, None
            try:
                wait_s = _FIRST_WAIT_S if await self._update() else wait_s
                self.problem = None
            except OfflineError as error:
                wait_s, asked_s, said = (
                    min(wait_s, _OFFLINE_WAIT_S),
                    error.retry_after_s,
                    str(error),
                )
            except NavdError as error:
                self.problem = said = str(error)
            except Exception:
                log.exception("Updating the map failed.")
            if said and said != self._said:
                log.warning("%s", said)
            self._said = said
            await asyncio.sleep(max(wait_s, asked_s) * random.uniform(1.0, 1.2))
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)

    async def _update(self) -> bool:
        update = await in_background(lambda: self._updater.prepare(lambda *_: None))
        if update is None:
            return False
        log.info(
            "The map %s is downloaded, and is taken once no trip is under way.", update.info.id
        )
        self.problem = None
        while not self._may_change():
            await asyncio.sleep(_TRIP_POLL_S)
        await in_background(lambda: self._updater.install(update))
        return True
