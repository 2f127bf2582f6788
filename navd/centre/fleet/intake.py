"""Takes the speeds that cars share: into the history, and while they are fresh, into the feed."""

import logging
import threading
import time
from concurrent.futures import Future
from queue import SimpleQueue

import numpy as np

from navd.core.evidence.consensus import agreed_reports, latest_passes
from navd.core.evidence.traversals import NO_TRAVERSALS, Traversals, joined_traversals
from navd.core.evidence.uploads import Batch
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic.codes import CODE_MPS
from navd.core.traffic.profiles import distinct_rows
from navd.core.traffic.road_keys import locate, segments_of_rows
from navd.core.traffic.speeds import Reports, Speeds
from navd.core.traffic.week import DAY_S
from navd.history.tallies import Origin, TallyStore

OLDEST_S = 90 * DAY_S  # of a report, and so of the receipt that keeps it from counting twice
_EARLY_S = 3600.0  # a report from further ahead has a wrong date
_NAME_BITS = (1 << 24) - 1  # that are kept of a batch, to tell it from others on one road
_PAUSE_S = 0.05  # between saves, so that many uploads share one

log = logging.getLogger(__name__)


class Intake:
    def __init__(self, road_map: RoadMap, store: TallyStore, min_vehicles: int) -> None:
        self._map, self._store, self._min_vehicles = road_map, store, min_vehicles
        self._waiting: SimpleQueue[tuple[list[Batch], Future[None]]] = SimpleQueue()
        self._recent = NO_TRAVERSALS
        self.problem: str | None = None
        self.counts = dict.fromkeys(("batches", "repeated", "placed", "unplaced", "misdated"), 0)
        threading.Thread(target=self._save_for_ever, daemon=True).start()

    def take(self, batches: list[Batch]) -> "Future[None]":
        """Done once they are on the disk."""
        saved: Future[None] = Future()
        saved.set_running_or_notify_cancel()
        self._waiting.put((batches, saved))
        return saved

    def reports(self, usual: Speeds, now: float) -> Reports:
        latest = latest_passes(self._recent, now, self._min_vehicles)
        return agreed_reports(self._map, usual, latest, now, self._min_vehicles)

    def _save_for_ever(self) -> None:
        while True:
            uploads = [self._waiting.get()]
            uploads += [self._waiting.get() for _ in range(self._waiting.qsize())]
            try:
                self.add([batch for batches, _ in uploads for batch in batches], time.time())
            except Exception as error:
                before, self.problem = self.problem, f"Cars' speeds are being refused. {error}"
                if self.problem != before:
                    log.warning("%s", self.problem)
                for _, saved in uploads:
                    saved.set_exception(error)
            else:
                self.problem = None
                for _, saved in uploads:
                    saved.set_result(None)
            time.sleep(_PAUSE_S)

    def add(self, batches: list[Batch], now: float) -> None:
        named = {batch.name: batch for batch in batches}
        new = [named[name] for name in named.keys() - self._store.known(list(named))]
        counted = {"repeated": len(batches) - len(new), "batches": len(new)}
        if new:
            passes = self._passes(new, now, counted)
            entered = passes._replace(times=passes.times - passes.seconds.clip(max=_EARLY_S))
            receipts = (batch.name for batch in new)
            self._store.add(entered, Origin.SHARED, receipts, now + _EARLY_S + OLDEST_S)
            both = joined_traversals([self._recent, passes])
            self._recent = latest_passes(both, now, self._min_vehicles)
        for name, count in counted.items():  # only now, since what failed will come again
            self.counts[name] += count

    def _passes(self, batches: list[Batch], now: float, counted: dict[str, int]) -> Traversals:
        """With the times at which they ended. A batch has one say on each segment."""
        keys, minutes, codes = map(np.concatenate, zip(*(b[1:4] for b in batches), strict=True))
        vehicles = np.concatenate(
            [
                b.tags if len(b.tags) else np.full(len(b.codes), ~(b.name & _NAME_BITS))
                for b in batches
            ]
        ).astype(np.int64)
        car = np.repeat(np.arange(len(batches)), [len(batch.codes) for batch in batches])
        distinct, which = distinct_rows(keys.view(np.uint8))
        rows, segments = segments_of_rows(locate(self._map, distinct.view(np.int64)), which)
        times = minutes * 60.0 + 30
        is_timely = (now - OLDEST_S < times) & (times < now + _EARLY_S)
        placed = len(np.unique(rows))
        counted.update(placed=placed, unplaced=len(keys) - placed, misdated=int((~is_timely).sum()))
        _, once = np.unique(car[rows] * self._map.segments + segments, return_index=True)
        once = once[is_timely[rows[once]]]
        rows, segments = rows[once], segments[once]
        seconds = self._map.graph.length[road_of(segments)] / CODE_MPS[codes[rows]]
        times = np.minimum(times[rows], now)
        return Traversals(segments, times, seconds, np.ones(len(rows)), vehicles[rows])
