"""What the daemon takes from Linux and systemd: clocks, its socket, and readiness."""

import asyncio
import contextlib
import ctypes
import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

from navd.support.errors import NavdError, reason

T = TypeVar("T")
_FIRST_PASSED_FD = 3
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def uptime() -> float:
    """Unlike the monotonic clock, it runs on through a suspend. Rounded for recordings."""
    return round(time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)), 4)


def boot_id() -> str | None:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None


def keep_memory_small() -> None:
    """Call before numpy is imported."""
    # With huge pages, the few entries that a search touches make its whole workspace resident.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    # glibc would keep each thread's freed arrays, and the heap would creep with every update.
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_MMAP_THRESHOLD, 300_000)  # just above asyncio's buffer for each read
        set_option(_M_TRIM_THRESHOLD, 2_000_000)
        set_option(_M_ARENA_MAX, 1)


def in_background(work: Callable[[], T]) -> "asyncio.Future[T]":
    """Not on a pool's thread, which would keep the process from ending during long work."""
    done: Future[T] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            done.set_result(work())
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(done)


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            line.setblocking(False)
            line.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_seconds() -> float | None:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdigit() and int(microseconds) else None


@contextlib.contextmanager
def listening(path: Path) -> Iterator[socket.socket]:
    if (
        os.environ.get("LISTEN_PID") == str(os.getpid())
        and os.environ.get("LISTEN_FDS", "0") != "0"
    ):
        with socket.socket(fileno=_FIRST_PASSED_FD) as passed:
            passed.set_inheritable(False)
            yield passed
        return
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            _bind(listener, path)
        except OSError as error:
            raise NavdError(
                f"Cannot listen on {path}: {reason(error)}; choose another socket."
            ) from error
        try:
            yield listener
        finally:
            path.unlink(missing_ok=True)


def _bind(listener: socket.socket, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    folder, mask = os.open(path.parent, os.O_RDONLY), os.umask(0o117)
    try:
        with contextlib.suppress(OSError):  # narrows the race of two daemons that start together
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if path.is_socket():
            with socket.socket(socket.AF_UNIX) as probe:
                probe.setblocking(False)
                if probe.connect_ex(str(path)) != errno.ECONNREFUSED:
                    raise NavdError(
                        f"A daemon already listens on {path}; stop it, or choose another socket."
                    )
            path.unlink()
        elif path.exists():
            raise NavdError(f"{path} exists and is not a socket; choose another path.")
        listener.bind(str(path))
        listener.listen(128)
    finally:
        os.umask(mask)
        os.close(folder)
