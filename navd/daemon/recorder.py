"""Writes the core's events to numbered files, and deletes the oldest to stay within a size."""

import asyncio
import contextlib
import errno
import logging
import os
from io import FileIO
from pathlib import Path

from navd.core.navigator.events import RECORDING_PATTERN, Event
from navd.support.errors import NotSavedError, reason
from navd.support.storage import keep_private
from navd.tracks.recordings import EventEncoder

_FILES = 10
_RETRY_BYTES = 20_000  # of events that are dropped after a failure: half a minute of a receiver

log = logging.getLogger(__name__)


class Recorder:
    def __init__(self, folder: Path, most_bytes: float) -> None:
        self._folder, self._most_bytes = folder, most_bytes
        self._file: FileIO | None = None
        self._room = 0.0
        self._encoder = EventEncoder()
        self.problem: str | None = None

    @property
    def is_full(self) -> bool:
        return self._room <= 0

    def begin(self, first_events: list[Event]) -> None:
        """Start a file. After a failure, another is soon due."""
        self.close()
        self._encoder, self._room = EventEncoder(), self._most_bytes / _FILES
        opening = b"".join(map(self._encoder.line, first_events))
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            older = sorted(self._folder.glob(RECORDING_PATTERN))
            for path in older:
                keep_private(path)
            number = int(older[-1].stem.removeprefix("navd-")) + 1 if older else 1
            size = len(opening) + self._room
            for path in reversed(older):
                if (size := size + path.stat().st_size) > self._most_bytes:
                    path.unlink()
            self._file = FileIO(self._folder / f"navd-{number:08}.jsonl", "x")
            if self._file.write(opening) < len(opening):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            self.problem = None
        except OSError as error:
            if self._file:  # a torn start is of no use
                with contextlib.suppress(OSError):
                    Path(self._file.name).unlink()
            self._fail(error)

    def write(self, event: Event) -> None:
        line = self._encoder.line(event)
        self._room -= len(line)
        try:
            if self._file:
                self._file.write(line)
        except OSError as error:
            self._fail(error)

    def sync(self) -> None:
        """Safe on another thread."""
        with contextlib.suppress(OSError, ValueError):
            if file := self._file:
                os.fsync(file.fileno())

    async def write_durably(self, event: Event) -> None:
        """Raises unless the event has reached the disk."""
        self.write(event)
        try:
            if self._file:  # by a descriptor of its own, since a new file may be begun meanwhile
                with FileIO(os.dup(self._file.fileno()), "w") as file:
                    await asyncio.to_thread(os.fsync, file.fileno())
                return
        except OSError as error:
            self._fail(error)
        raise NotSavedError(self.problem)

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _fail(self, error: OSError) -> None:
        self.close()
        self._room = min(self._room, _RETRY_BYTES)
        before, self.problem = (
            self.problem,
            (
                f"Cannot record to {self._folder} ({reason(error)}); "
                "free some space or choose another folder."
            ),
        )
        if self.problem != before:
            log.warning("%s", self.problem)
