"""From a publisher's records to the incidents that the feed carries."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from navd.centre.incidents.placing import Extent, Placer
from navd.centre.incidents.records import Record
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic.incidents import FOREVER, LONGEST_TEXT, MOST_PERIODS, Incident, Placed, Term
from navd.support.storage import name_for
from navd.support.text import printable

_SUDDEN = ("accident", "queue", "hazard", "weather")  # with no end stated, these are soon over
_SLOWEST_MPS = 0.001


class Finding(NamedTuple):
    """A record, and where it lands."""

    record: Record
    runs: list[list[Extent]]


class RecordPlacer:
    """Remembers the last reading's places, since most records stay from one to the next."""

    def __init__(self, road_map: RoadMap) -> None:
        self._placer, self._known = Placer(road_map), dict[str, list[list[Extent]]]()

    def findings(self, records: list[Record]) -> list[Finding]:
        known, self._known, found = self._known, {}, []
        for record in records:
            runs = []
            for where in () if record.fault else record.places:
                key = name_for((dataclasses.astuple(where), record.closed))
                if key not in known:
                    known[key] = self._placer.place(where, record.closed)
                runs += self._known.setdefault(key, known[key])
            found.append(Finding(record, runs))
        return found


def incident_of(road_map: RoadMap, finding: Finding, source: str, now: float) -> Placed | None:
    """None for one that is unplaced, is over, says nothing, or is only the way round another."""
    record, extents = finding.record, np.array([one for run in finding.runs for one in run])
    whole = [(record.start, record.end)] if record.periods is None else record.periods
    periods = [
        (int(max(start, 0)), math.ceil(min(end, FOREVER)))
        for start, end in whole
        if max(start, now) < end and start < FOREVER
    ]
    is_empty = record.kind == "other" and not (record.text or record.closed or record.kmh)
    if record.is_over or record.kind == "detour" or is_empty or not (periods and len(extents)):
        return None
    is_sudden = record.kind in _SUDDEN and periods[0][0] <= now
    open_term = Term.BRIEF if is_sudden else Term.OPEN
    incident = Incident(
        name_for((source, record.id)),
        record.kind,
        record.closed,
        "\n".join(map(printable, record.text.splitlines()))[:LONGEST_TEXT],
        tuple(periods[:MOST_PERIODS]),
        _top_speed(road_map, finding),
        Term.STATED if periods[-1][1] < FOREVER else open_term,
    )
    return Placed(incident, extents[extents[:, 2] > extents[:, 1]])


def _top_speed(road_map: RoadMap, finding: Finding) -> float | None:
    """A stated delay is what the longest run adds, since each direction has a run of its own."""
    record, graph = finding.record, road_map.graph
    segments, starts, ends = np.array(max(finding.runs, key=len)).T
    metres = (ends - starts) * graph.length[road_of(segments.astype(int))]
    free_s = float((metres / graph.speed[segments.astype(int)]).sum())
    speeds = [record.kmh / 3.6] if record.kmh else []
    if record.delay_s:
        speeds.append(metres.sum() / (free_s + record.delay_s))
    elif record.speed_share and free_s:
        speeds.append(record.speed_share * metres.sum() / free_s)
    return float(f"{min(max(min(speeds), _SLOWEST_MPS), 100):.3g}") if speeds else None
