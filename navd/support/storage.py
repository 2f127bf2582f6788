"""Files that survive a power cut: written whole or not at all, and checked when read."""

import contextlib
import fcntl
import hashlib
import logging
import os
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from navd.support.errors import DamagedError, NavdError, NewerFormatError, reason

T = TypeVar("T")
BLOCK = 4096  # bytes
Stamp = tuple[int, int, int] | None
log = logging.getLogger(__name__)


def write_atomically(path: Path, chunks: Iterable[bytes | memoryview]) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_native_id()}.draft")
    try:
        with draft.open("wb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        rename_durably(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def blocks_of(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            yield block


def rename_durably(synced: Path, path: Path) -> None:
    synced.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)  # the rename is durable only once the folder is
    finally:
        os.close(folder)


def stamp_of(path: Path) -> Stamp:
    """It changes whenever the file does. None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ino


def name_for(key: object) -> str:
    """Part of a file's name, which changes whenever the key's `repr` does."""
    return hashlib.sha256(repr(key).encode()).hexdigest()[:16]


def lock_folder(path: Path, owner: str) -> None:
    """Make the folder, and hold it until the process ends."""
    path.mkdir(parents=True, exist_ok=True, mode=0o750)
    lock = os.open(path / "lock", os.O_CREAT | os.O_WRONLY, 0o640)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        os.close(lock)
        raise NavdError(
            f"Another {owner} uses {path}; stop it, or give another --state-dir."
        ) from error


@contextlib.contextmanager
def held_alone(folder: Path, refusal: str) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise NavdError(refusal) from error
        yield
    finally:
        os.close(descriptor)


def keep_private(path: Path) -> None:
    """Take away the rights of users outside its owner's group, if that can be done."""
    with contextlib.suppress(OSError):
        if (mode := path.stat().st_mode) & 0o007:
            path.chmod(mode & 0o7770)


def remove_drafts(folder: Path) -> None:
    """Clear what a power cut left half written. Only for a folder that has one writer."""
    for draft in folder.glob(".*.draft"):
        draft.unlink(missing_ok=True)


def write_sealed(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, [_sealed(payload)])


def _sealed(payload: bytes) -> bytes:
    return payload + zlib.crc32(payload).to_bytes(4, "big")


def read_sealed(path: Path) -> bytes:
    content = path.read_bytes()
    payload = content[:-4]
    if not payload or zlib.crc32(payload).to_bytes(4, "big") != content[-4:]:
        raise DamagedError("its checksum is wrong")
    return payload


def save_state(path: Path, payload: bytes, twice: bool = False) -> None:
    """Write a sealed file, and with `twice` its spare copy first. One of the two is always whole.

    A file that has a spare and stays one block long is overwritten where it lies, because a rename
    costs an SD card seven blocks more.
    """
    has_spare = path.exists() and _previous(path).exists()
    for copy in (_previous(path), path) if twice else (path,):
        if has_spare and copy.stat().st_size == len(payload) + 4 == BLOCK:
            with copy.open("r+b") as file:
                file.write(_sealed(payload))
                file.flush()
                os.fdatasync(file.fileno())
        else:
            write_sealed(copy, payload)


def load_state(path: Path, decode: Callable[[bytes], T]) -> T | None:
    """The newest good copy of a state file. Unusable copies are set aside, never deleted."""
    for copy in (path, _previous(path)):
        try:
            return decode(read_sealed(copy))
        except FileNotFoundError:
            continue
        except OSError as error:
            log.warning("Cannot read %s: %s.", copy, reason(error))
        except (DamagedError, NewerFormatError) as error:
            set_aside(copy, error)
    return None


def set_aside(path: Path, cause: Exception) -> None:
    aside = path.with_name(path.name + ".unusable")
    log.warning("Setting %s aside as %s: %s.", path, aside.name, cause)
    try:
        path.replace(aside)
    except OSError as error:
        log.warning("Cannot move %s: %s.", path, reason(error))


def _previous(path: Path) -> Path:
    return path.with_name(path.name + ".previous")


def cache_folder() -> Path:
    """Where anything that can be made again is kept."""
    if service_folder := os.environ.get("CACHE_DIRECTORY"):  # set by systemd
        return Path(service_folder)
    return user_folder("XDG_CACHE_HOME", ".cache")


def user_folder(variable: str, under_home: str) -> Path:
    # Unlike Path.home(), this does not raise for a user with no home.
    home = os.path.expanduser("~")  # noqa: PTH111
    return Path(os.environ.get(variable) or Path(home, under_home), "navd")
