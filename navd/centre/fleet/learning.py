"""`navd traffic learn`: from a fleet's tracks to the server's history.

Files are parsed, and tracks matched, by a `concurrent.futures` executor. This process only sorts
points and stores results, each batch with its receipts, so a run may stop at any moment.
"""

import functools
import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from navd.centre.fleet.points import files_under, pieces_of
from navd.centre.fleet.spool import Spool, windows_of
from navd.core.evidence.traversals import Traversals, joined_traversals
from navd.core.matching.track_times import time_track
from navd.core.matching.tracks import TrackMatcher
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import MOST_WITNESSES
from navd.core.traffic.week import DAY_S
from navd.history.store import History
from navd.history.tallies import Origin, TallyStore
from navd.maps.files import open_map
from navd.support.errors import NavdError
from navd.support.jit import Array
from navd.tracks.csv_tracks import OPEN_QUOTE

T = TypeVar("T")
K = TypeVar("K")

LEARNED_BEFORE = "learned before"
_REPEATED = "at the same time as the point before"
_OUT_OF_TIME = "dated before 2000, or over a year ahead"
_EARLIEST = 946_684_800
_MOST_AHEAD_S = 366 * DAY_S
_BATCH_POINTS = 10_000
_TAGS = 1 << 16  # two vehicles with one tag count as one, which errs on the safe side

log = logging.getLogger(__name__)
_worker = threading.local()


class MapSource(NamedTuple):
    """How a worker opens the map."""

    snapshot: Path
    class_speeds_kmh: tuple[float, ...] | None


@dataclass
class Outcome:
    points: Counter[str] = field(default_factory=Counter)  # by what became of them
    layouts: dict[str, Path] = field(default_factory=dict)  # each with the first table that had it
    refused: list[str] = field(default_factory=list)  # a sentence for each file
    vehicles: set[int] = field(default_factory=set)  # some of them; 0 for any with no name
    files: int = 0
    traversals: int = 0
    span: tuple[float, float] = (np.inf, -np.inf)


Progress = Callable[[str, int, int], None]  # the stage, how much of it is done, and of how much


class FleetLearner:
    def __init__(
        self, road_map: RoadMap, source: MapSource, executor: Executor, workers: int, tell: Progress
    ) -> None:
        self._map, self._source, self._executor = road_map, source, executor
        self._ahead, self._tell = 2 * workers, tell
        self.outcome = Outcome()

    def learn(self, paths: Iterable[Path], folder: Path) -> Outcome:
        """Into a server's history folder."""
        files, store = files_under(paths), History(folder, self._map).open_tallies()
        with Spool(folder) as spool:
            spool.callback(store.close)
            self._read(files, spool)
            self._match(spool, store)
            store.tidy(time.time())
        return self.outcome

    def _read(self, files: list[Path], spool: Spool) -> None:
        outcome, refused = self.outcome, dict[int, str]()

        def pieces() -> Iterator[tuple[int, Callable[[], tuple[Array, Counter[str]]]]]:
            for number, path in enumerate(files):
                tell = functools.partial(_note_layout, outcome, path)
                try:
                    for piece in pieces_of(path, self._map.zone, tell):
                        if number not in refused:
                            yield number, piece
                except NavdError as error:
                    refused[number] = str(error)

        for number, future in self._in_turn(pieces()):
            try:
                points, dropped = future.result()
            except NavdError as error:
                refused[number] = str(error)
                continue
            is_timely = (points["time"] > _EARLIEST) & (
                points["time"] < time.time() + _MOST_AHEAD_S
            )
            if dropped[OPEN_QUOTE]:
                log.warning("Skipping a row of %s %s.", files[number], OPEN_QUOTE)
            outcome.points.update({**dropped, _OUT_OF_TIME: int((~is_timely).sum())})
            outcome.vehicles.update(np.unique(points["named"])[:MOST_WITNESSES].tolist())
            spool.add(points[is_timely], number)
            self._tell(f"Reading: {spool.count:,} points", number, len(files))
        outcome.files, outcome.refused = len(files) - len(refused), list(refused.values())

    def _match(self, spool: Spool, store: TallyStore) -> None:
        outcome, under_way, done = self.outcome, set[int](), 0

        def batches() -> Iterator[
            tuple[tuple[int, set[int]], Callable[[], tuple[Traversals, Counter[str]]]]
        ]:
            for points in spool.batches(_BATCH_POINTS):
                new, receipts = self._unlearned(points, store, under_way)
                under_way.update(receipts)
                yield (len(points), receipts), functools.partial(_time_tracks, self._source, new)

        for (count, receipts), future in self._in_turn(batches()):
            traversals, counts = future.result()
            # Windows of which nothing fitted this map may yet fit another.
            store.add(traversals, Origin.FLEET, receipts if len(traversals.times) else ())
            under_way -= receipts
            outcome.points.update(counts)
            outcome.traversals, done = outcome.traversals + len(traversals.times), done + count
            first, last = outcome.span
            outcome.span = traversals.times.min(initial=first), traversals.times.max(initial=last)
            self._tell(f"Matching: {done:,} of {spool.count:,} points", done, spool.count)

    def _unlearned(
        self, points: Array, store: TallyStore, under_way: set[int]
    ) -> tuple[Array, set[int]]:
        """The points that have not been counted, and the receipts for them."""
        is_repeat = (np.diff(points["time"], prepend=0) == 0) & (
            points["track"] == np.roll(points["track"], 1)
        )
        window_of, ends = windows_of(points := points[~is_repeat])
        known, receipts = store.known(ends.ravel().tolist()), set[int]()
        is_new = np.zeros(len(ends), np.bool_)
        for window, pair in enumerate(ends.tolist()):
            if all(seen.isdisjoint(pair) for seen in (known, under_way, receipts)):
                is_new[window] = True
                receipts.update(pair)
        new = points[is_new[window_of]]
        self.outcome.points.update(
            {_REPEATED: int(is_repeat.sum()), LEARNED_BEFORE: len(points) - len(new)}
        )
        return new, receipts

    def _in_turn(
        self, tasks: Iterable[tuple[K, Callable[[], T]]]
    ) -> Iterator[tuple[K, "Future[T]"]]:
        """In order, with only a few under way, so that memory stays flat."""
        waiting: deque[tuple[K, Future[T]]] = deque()
        for key, task in tasks:
            waiting.append((key, self._executor.submit(task)))
            if len(waiting) > self._ahead:
                yield waiting.popleft()
        yield from waiting


def _note_layout(outcome: Outcome, path: Path, layout: str) -> None:
    outcome.layouts.setdefault(layout, path)


def _time_tracks(source: MapSource, points: Array) -> tuple[Traversals, Counter[str]]:
    """In a worker, which opens the map once for each of its threads."""
    if getattr(_worker, "source", None) != source:
        _worker.map = open_map(*source)
        _worker.matcher, _worker.source = TrackMatcher(_worker.map), source
    table = np.column_stack([points[column] for column in ("time", "lat", "lon")])
    firsts = np.flatnonzero(np.append(True, points["track"][1:] != points["track"][:-1]))[
        : len(table)
    ]
    counts, timed = Counter[str](), []
    for track, first in zip(np.split(table, firsts[1:]), points[firsts], strict=False):
        passes = time_track(_worker.map, _worker.matcher, track, counts)
        vehicle = int(first["named"]) % _TAGS if first["named"] else ~(int(first["track"]) % _TAGS)
        timed.append(passes._replace(vehicles=passes.vehicles + vehicle))
    return joined_traversals(timed), counts
