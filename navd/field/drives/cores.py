"""Work shared among the machine's cores."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from navd.support.errors import NavdError

T = TypeVar("T")
R = TypeVar("R")
_inherited: list[Callable[[Any], Any]] = []


def on_every_core(work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """In the items' order. Workers are forked, so they share whatever map `work` holds."""
    workers = min(len(os.sched_getaffinity(0)), len(items))
    if workers < 2:
        yield from map(work, items)
        return
    _inherited[:] = [work]
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"))
    try:
        yield from pool.map(_do, items)
    except BrokenProcessPool as error:
        raise NavdError("A worker was killed; check that there is enough memory.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _do(item: object) -> Any:
    return _inherited[0](item)
