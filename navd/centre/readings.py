"""From the pages of a file or a URL, in any format, to a batch on the map."""

import functools

from navd.centre.geojson import read_geojson
from navd.centre.incidents.documents import Page
from navd.centre.incidents.records import Record
from navd.centre.incidents.serving import Finding, RecordPlacer, incident_of
from navd.centre.observations import FOR_NOW, Batch, Collector
from navd.centre.tables import NodePairs, read_table
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import Congestion
from navd.core.traffic.speeds import NO_REPORTS
from navd.support.errors import NavdError


class PageReader:
    """For one source. With no map, it reads the incidents and places nothing."""

    def __init__(self, name: str, road_map: RoadMap | None, congestion: Congestion) -> None:
        self._name, self._map, self._congestion = name, road_map, congestion
        self._placer = road_map and RecordPlacer(road_map)

    def batch(self, pages: list[Page], now: float) -> Batch:
        page, batch = pages[0], Batch(NO_REPORTS, 0, 0)
        records = _distinct([record for one in pages for record in one.records])
        if page.format == "csv":
            self._collector.begin()
            batch = read_table(page.text, self._name, self._collector, self._pairs)
        elif page.format == "geojson":
            batch, records = self._read_features(page.text)
        elif page.roads and len(pages) == 1:
            batch = batch._replace(
                warning="It only names roads, and no list of one that is on the map was read."
            )
        faults = [f"{record.id}: {record.fault}" for record in records if record.fault]
        if faults and len(faults) == len(records):
            raise NavdError(f"No record of {self._name} is usable ({faults[0]}); check the source.")
        warning = f"Skipped {len(faults)} faulty, such as {faults[0]}." if faults else batch.warning
        batch = batch._replace(format=page.format, warning=warning)
        if not (self._placer and self._map):
            return batch._replace(findings=tuple(Finding(record, []) for record in records))
        findings = self._placer.findings(records)
        served = (incident_of(self._map, finding, self._name, now) for finding in findings)
        placed = sum(bool(finding.runs) for finding in findings)
        return batch._replace(
            placed=batch.placed + placed,
            unplaced=batch.unplaced + len(findings) - placed,
            findings=tuple(findings),
            incidents=tuple(filter(None, served)),
        )

    def _read_features(self, text: str) -> tuple[Batch, list[Record]]:
        zone = self._map.zone if self._map else None
        reports, records, faults = read_geojson(text, self._name, zone, self._congestion)
        warning = f"Skipped {len(faults)} faulty, such as {faults[0]}." if faults else None
        if self._map is None:
            return Batch(NO_REPORTS, 0, 0, warning), records
        collector = self._collector
        collector.begin()
        for lines, code, time in reports:
            collector.add([part for line in lines for part in collector.under(line)], code, time)
        for _ in faults:
            collector.add([], 0, FOR_NOW)
        return collector.batch(warning), records

    @functools.cached_property
    def _collector(self) -> Collector:
        if self._map is None:
            raise NavdError(f"{self._name} is a table of speeds, which needs a map; give --map.")
        return Collector(self._map, self._congestion)

    @functools.cached_property
    def _pairs(self) -> NodePairs:
        return NodePairs(self._collector.map)


def _distinct(records: list[Record]) -> list[Record]:
    """Pages overlap. A record that is sent again to end it is over, wherever else it stands."""
    ended = {record.id for record in records if record.is_over}
    kept = list({repr(record): record for record in records}.values())
    return [record for record in kept if record.is_over or record.id not in ended]
