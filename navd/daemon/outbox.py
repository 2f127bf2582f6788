"""Batches of speeds that the server has not yet taken, in a file that outlasts the ignition.

Each is appended with its length and checksum, since a new file costs an SD card far more.
"""

import logging
import os
import threading
import zlib

from navd.daemon.state import StateFolder
from navd.support.errors import reason
from navd.support.storage import write_atomically

MOST_BYTES = 1 << 20  # then the oldest quarter goes
_HEAD = 8  # bytes of length and checksum

log = logging.getLogger(__name__)


class Outbox:
    """For one thread. Only what could not be sent at once is written."""

    def __init__(self, state: StateFolder) -> None:
        self._state, self._path = state, state.path / "outbox"
        self.batches: list[bytes] = []
        self._lock = threading.RLock()
        self._saved = 0  # how many of them are in the file
        self._is_exact = True  # the file holds those and nothing else
        try:
            self._load(self._path.read_bytes())
        except FileNotFoundError:
            pass
        except OSError as error:
            log.warning("Cannot read %s: %s.", self._path, reason(error))

    def add(self, batch: bytes) -> None:
        with self._lock:
            self.batches.append(batch)
            if sum(_HEAD + len(batch) for batch in self.batches) > MOST_BYTES:
                self.remove(len(self.batches) // 4)

    def remove(self, count: int) -> None:
        """The oldest."""
        with self._lock:
            del self.batches[:count]
            self._is_exact, self._saved = self._is_exact and not self._saved, 0

    def clear(self) -> None:
        self.remove(len(self.batches))
        self.save()

    def save(self) -> None:
        self._state.write("outbox", self._write)

    def _write(self) -> None:
        """A retry may call it on another thread."""
        with self._lock:
            records = [_record(batch) for batch in self.batches[self._saved :]]
            if self._is_exact and not records:
                return
            can_append, self._is_exact = self._is_exact and self._saved, False
            if can_append:
                with self._path.open("ab") as file:
                    file.writelines(records)
                    file.flush()
                    os.fdatasync(file.fileno())
            elif self.batches:
                write_atomically(self._path, map(_record, self.batches))
            else:
                self._path.unlink(missing_ok=True)
            self._saved, self._is_exact = len(self.batches), True

    def _load(self, content: bytes) -> None:
        """Up to the first record that is torn."""
        at = 0
        while at < len(content):
            end = at + _HEAD + int.from_bytes(content[at : at + 4])
            batch = content[at + _HEAD : end]
            if not batch or _record(batch) != content[at:end]:
                break
            self.batches.append(batch)
            at = end
        self._saved, self._is_exact = len(self.batches), at == len(content)


def _record(batch: bytes) -> bytes:
    return len(batch).to_bytes(4) + zlib.crc32(batch).to_bytes(4) + batch
