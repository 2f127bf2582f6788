"""The state folder: what outlasts the ignition. A disk that fails never stops navigation."""

import contextlib
import logging
import threading
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from navd.daemon.mounts import in_memory_warning, is_in_memory
from navd.support.errors import DamagedError, NavdError, NotSavedError, reason
from navd.support.storage import (
    BLOCK,
    keep_private,
    load_state,
    lock_folder,
    remove_drafts,
    save_state,
)
from navd.support.versions import Versioned, check_version

T = TypeVar("T")
_VERSIONS = defaultdict(lambda: 1, trip=2)  # by file
_PRIVATE = ("position*", "trip*", "blocked*", "places*", "secret*", "learned", "outbox", "traffic")
log = logging.getLogger(__name__)


class _Saved(Versioned):
    value: Any


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._faults: dict[str, tuple[str, Callable[[], object]]] = {}  # each cause, and its write
        self._locks: dict[str, threading.RLock] = defaultdict(threading.RLock)
        self._is_in_memory = False

    @property
    def has_failed_writes(self) -> bool:
        return bool(self._faults)

    @property
    def problem(self) -> str | None:
        for cause, _ in self._faults.copy().values():
            return (
                f"Cannot write to the state folder {self.path} ({cause}), so a power cut will lose "
                "the trip and what was learned; free some space or make it writable."
            )
        return in_memory_warning(self.path) if self._is_in_memory else None

    def claim(self) -> None:
        """Lock the folder until the process ends."""

        def work() -> None:
            lock_folder(self.path, "daemon")
            for name in ("", "map", "traffic", "learned"):
                remove_drafts(self.path / name)

        self.write("folder", work)
        for path in (path for pattern in _PRIVATE for path in self.path.glob(pattern)):
            keep_private(path)
        self._is_in_memory = is_in_memory(self.path)
        if self._is_in_memory:
            log.warning("%s", in_memory_warning(self.path))

    def write(self, what: str, work: Callable[[], object]) -> bool:
        """If it fails, it is the `problem` until it, or a later write of its kind, works."""
        with self._locks[what]:
            try:
                work()
            except OSError as error:
                is_new, self._faults[what] = not self._faults, (reason(error), work)
                if is_new:
                    log.warning("%s", self.problem)
                return False
            self._faults.pop(what, None)
            return True

    def cause_of_failure(self, what: str) -> str | None:
        return self._faults.get(what, (None,))[0]

    def require_saved(self, what: str) -> None:
        if cause := self.cause_of_failure(what):
            raise NotSavedError(
                f"The change is not on the disk ({cause}), so it holds only until the power goes; "
                f"free some space in {self.path}, or make it writable."
            )

    def retry(self) -> None:
        """Safe on any thread."""
        for what in list(self._faults):
            with self._locks[what], contextlib.suppress(NavdError):  # another has the folder now
                if fault := self._faults.get(what):
                    self.write(what, fault[1])

    def save(self, name: str, value: object, twice: bool = True) -> None:
        padded = msgspec.json.encode(_Saved(_VERSIONS[name], value)).ljust(BLOCK - 4)
        self.write(name, lambda: save_state(self.path / name, padded, twice))

    def load(
        self, name: str, kind: type[T], upgraded: Callable[[Any], Any] = lambda value: value
    ) -> T | None:
        """`upgraded` gives an older version's JSON the present one's shape."""

        def decode(content: bytes) -> T | None:
            try:
                check_version(msgspec.json.decode(content, type=Versioned).version, _VERSIONS[name])
                value = upgraded(msgspec.json.decode(content, type=_Saved).value)
                return None if value is None else msgspec.convert(value, kind)
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                raise DamagedError(f"its content is not valid ({error})") from error

        return load_state(self.path / name, decode)
