"""The state folder: what outlasts the ignition. A disk that fails never stops navigation."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from navd.support.errors import DamagedError, reason
from navd.support.storage import BLOCK, load_state, lock_folder, remove_drafts, save_state
from navd.support.versions import Versioned, check_version

T = TypeVar("T")
VERSION = 1
log = logging.getLogger(__name__)


class _Saved(Versioned, Generic[T]):
    value: T


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._faults: dict[str, str] = {}

    @property
    def problem(self) -> str | None:
        cause = next(iter(self._faults.copy().values()), None)
        return cause and (
            f"Cannot write to the state folder {self.path} ({cause}), so a power cut will lose "
            "the trip and what was learned; free some space or make it writable."
        )

    def claim(self) -> None:
        """Lock the folder until the process ends."""
        with self.writing("folder"):
            lock_folder(self.path, "daemon")
            for name in ("", "map", "traffic", "learned"):
                remove_drafts(self.path / name)

    @contextlib.contextmanager
    def writing(self, what: str) -> Iterator[None]:
        """Turns a failed write into `problem`, until the same kind of write works again."""
        try:
            yield
        except OSError as error:
            is_new, self._faults[what] = not self._faults, reason(error)
            if is_new:
                log.warning("%s", self.problem)
        else:
            self._faults.pop(what, None)

    def save(self, name: str, value: object, twice: bool = True) -> None:
        padded = msgspec.json.encode(_Saved(VERSION, value)).ljust(BLOCK - 4)
        with self.writing(name):
            save_state(self.path / name, padded, twice)
            self._faults.pop("folder", None)

    def load(self, name: str, kind: type[T]) -> T | None:
        def decode(content: bytes) -> _Saved[T | None]:
            try:
                check_version(msgspec.json.decode(content, type=Versioned).version, VERSION)
                return msgspec.json.decode(content, type=_Saved[kind | None])  # type: ignore[valid-type]
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                raise DamagedError(f"its content is not valid ({error})") from error

        saved = load_state(self.path / name, decode)
        return saved.value if saved else None
