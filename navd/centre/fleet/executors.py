"""Where `navd traffic learn` does its work: on this machine's cores, or on a Dask cluster."""

import contextlib
import ctypes
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

from navd.support.errors import NavdError
from navd.support.storage import name_for, stamp_of, write_atomically

_SIGNAL_AT_PARENTS_DEATH = 1  # prctl's option


@contextlib.contextmanager
def local_cores(snapshot: Path) -> Iterator[tuple[Executor, int, Path]]:
    """An executor, its number of workers, and where they find the map."""
    cores = len(os.sched_getaffinity(0))
    executor = (
        ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _follow_parent)
        if cores > 1
        else ThreadPoolExecutor(1)
    )
    executor.submit(int).result()  # forks now, before this process has threads or a database
    try:
        yield executor, cores, snapshot
    finally:
        executor.shutdown(cancel_futures=True)


@contextlib.contextmanager
def dask_cluster(address: str, snapshot: Path) -> Iterator[tuple[Executor, int, Path]]:
    """As `local_cores`. The workers need navd, and are sent the map."""
    try:
        from distributed import Client, WorkerPlugin
    except ImportError as error:
        raise NavdError("--scheduler needs Dask; install `navd[dask]`.") from error
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise NavdError(f"No Dask scheduler answers at {address}; check the address.") from error
    with client:
        if not (threads := client.nthreads()):
            raise NavdError(f"The Dask scheduler at {address} has no worker; start one.")
        copy = Path("/var/tmp", f"navd-{name_for((snapshot, stamp_of(snapshot)))}.navd")
        content = snapshot.read_bytes()

        class MapCopy(WorkerPlugin):  # type: ignore[misc]
            """Also runs on a worker that restarts, or joins later."""

            def setup(self, worker: object) -> None:
                write_atomically(copy, [content])

        client.register_plugin(MapCopy(), name=(name := f"navd-map-{os.urandom(8).hex()}"))
        try:
            yield client.get_executor(pure=False), sum(threads.values()), copy
        finally:
            client.unregister_worker_plugin(name)
            client.run(copy.unlink, missing_ok=True)


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and never outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL)
