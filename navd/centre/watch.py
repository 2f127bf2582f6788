"""One source, as the server polls it: its last good batch, its problem, and when to ask again."""

import logging
import time
from pathlib import Path

from navd.centre.observations import Batch, Source, SourceError
from navd.centre.sources import FileSource
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import FRESH_S
from navd.core.traffic import feed
from navd.core.traffic.incidents import Placed, Term
from navd.core.traffic.speeds import NO_REPORTS, Reports
from navd.support.errors import NavdError, reason
from navd.support.storage import load_state, write_sealed

_LONGEST_RETRY_S = 900.0

log = logging.getLogger(__name__)


class Watch:
    def __init__(self, source: Source, road_map: RoadMap, kept: Path) -> None:
        """Planned incidents are `kept`, so that a restart while the source is down loses none."""
        self.source, self._map, self._kept = source, road_map, kept
        held = load_state(kept, lambda content: feed.decode_incidents(road_map, content)[0])
        self.batch, self._saved = Batch(NO_REPORTS, 0, 0, incidents=tuple(held or ())), b""
        self.problem: str | None = None
        self.failing_since: float | None = None
        self.wait_s = 0.0

    def poll(self) -> bool:
        """True if it has a new batch. One that fails keeps its last."""
        now, source = time.time(), self.source
        try:
            batch = source.read(now)
        except Exception as error:
            self._note_failure(error, now)
            return False
        self.wait_s = source.every_s
        if batch:
            self.batch = batch._replace(findings=())
            self._keep([one for one in batch.incidents if one.incident.term > Term.BRIEF])
            remark = batch.doubt(now) or (f"It read {batch.reading}." if batch.reading else "")
            log.info("Source %s: %d placed, %d unplaced. %s", source.name, *batch[1:3], remark)
        if batch or not isinstance(source, FileSource):  # an unchanged file has not been mended
            self.problem, self.failing_since = self.batch.doubt(now), None
        return batch is not None

    def reports(self, now: float) -> Reports:
        return NO_REPORTS if self._is_stale(now) else self.batch.reports

    def incidents(self, now: float) -> list[Placed]:
        least = Term.OPEN if self._is_stale(now) else Term.BRIEF
        return [one for one in self.batch.incidents if one.incident.term >= least]

    def _is_stale(self, now: float) -> bool:
        return self.failing_since is not None and now - self.failing_since > FRESH_S

    def _note_failure(self, error: Exception, now: float) -> None:
        is_known, every_s = isinstance(error, NavdError), self.source.every_s
        problem = str(error) if is_known else f"It failed ({type(error).__name__})."
        if problem != self.problem and (self.wait_s or not isinstance(self.source, FileSource)):
            log.warning("Source %s: %s", self.source.name, problem)
        self.problem, self.failing_since = problem, self.failing_since or now
        backing_off_s = max(min(2 * self.wait_s, _LONGEST_RETRY_S), every_s)
        self.wait_s = (error.wait_s or backing_off_s) if isinstance(error, SourceError) else every_s

    def _keep(self, planned: list[Placed]) -> None:
        content = feed.encode_incidents(self._map, planned)
        try:
            if not planned:
                self._kept.unlink(missing_ok=True)
            elif content != self._saved or not self._kept.exists():
                write_sealed(self._kept, content)
            self._saved = content
        except OSError as error:
            log.warning("Cannot keep %s (%s); free some space.", self._kept, reason(error))
