"""`navd traffic check`."""

import math
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator

import numpy as np

from navd.centre.incidents.placing import Extent
from navd.centre.incidents.serving import Finding
from navd.centre.observations import Batch
from navd.centre.sources import open_source
from navd.cli.common import config_of, map_of, print_json, print_rows
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.shapes import points_along
from navd.core.settings import Congestion
from navd.core.traffic.codes import speeds_of
from navd.support.times import iso_time

_MOST_LISTED = 20


def check(arguments: Namespace) -> None:
    config, now = config_of(arguments), time.time()
    road_map = map_of(config) if config.map else None
    source = open_source(arguments.source, road_map, config.congestion)
    batch = source.read(now)
    assert batch
    doubt, name = batch.doubt(now), batch.format or source.name
    if arguments.json:
        counts = {"placed": batch.placed, "unplaced": batch.unplaced} if road_map else {}
        incidents = [_described(finding, road_map) for finding in batch.findings]
        return print_json({"format": name, **counts, "warning": doubt, "incidents": incidents})
    rows = [("Format", name), *([("Read", batch.reading)] if batch.reading else [])]
    if road_map:
        extents = [one[0] for finding in batch.findings for run in finding.runs for one in run]
        segments = len({*batch.reports.segments.tolist(), *extents})
        rows.append(("Placed", f"{batch.placed:,}, on {segments:,} segments"))
        rows.append(("Unplaced", f"{batch.unplaced:,}"))
        if len(batch.reports.segments) or not batch.findings:
            rows += _report_rows(batch, road_map, config.congestion)
    rows += _incident_rows(batch.findings, road_map, now) if batch.findings or not road_map else []
    return print_rows([*rows, *([("Warning", doubt)] if doubt else [])])


def _report_rows(batch: Batch, road_map: RoadMap, levels: Congestion) -> Iterator[tuple[str, str]]:
    segments, codes, times = batch.reports
    kmh = 3.6 * speeds_of(codes, road_map.graph.speed[segments], levels)
    moving, timed = kmh[kmh > 0], times[np.isfinite(times)]
    if len(moving):
        yield "Speeds", f"{moving.min():.0f} to {moving.max():.0f} km/h, mean {moving.mean():.1f}"
    yield "Closed", f"{len(kmh) - len(moving):,}"
    yield "Times", f"{iso_time(timed.min())} to {iso_time(timed.max())}" if len(timed) else "none"


def _incident_rows(
    findings: tuple[Finding, ...], road_map: RoadMap | None, now: float
) -> Iterator[tuple[str, str]]:
    records = [finding.record for finding in findings]
    yield (
        "Incidents",
        _counted(Counter(record.kind.replace("_", " ") for record in records)) or "none",
    )
    if not records:
        return
    yield "When", _counted(Counter(_tense(finding, now) for finding in findings))
    if vague := sum(not record.places for record in records):
        yield "No place", f"{vague:,} give no coordinates"
    closures = [one for one in findings if one.record.closed and not one.record.is_over]
    closures.sort(key=lambda one: (not one.runs, _tense(one, now) == "over", one.record.start))
    lines = [_line(one, road_map) for one in closures[:_MOST_LISTED]]
    more = [f"and {len(closures) - len(lines):,} more; --json lists all"] * (
        len(closures) > len(lines)
    )
    yield "Closures", "\n".join(lines + more) or "none"


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _tense(finding: Finding, now: float) -> str:
    record = finding.record
    periods = [(record.start, record.end)] if record.periods is None else record.periods
    starts = [start for start, end in periods if end > now and not record.is_over]
    return "over" if not starts else "now" if starts[0] <= now else "to come"


def _line(finding: Finding, road_map: RoadMap | None) -> str:
    record, where = finding.record, "unplaced"
    if road_map and finding.runs:
        metres = sum(_metres(road_map, one) for run in finding.runs for one in run)
        where = f"{metres:,.0f} m of {_road(road_map, finding) or 'a road with no name'}"
    start, end = (_time(time) for time in (record.start, record.end))
    when = (f" from {start[:16]}Z" if start else "") + (f" until {end[:16]}Z" if end else "")
    return f"{record.id[:60]}:{f' {where}' * bool(road_map)}{when}"


def _described(finding: Finding, road_map: RoadMap | None) -> dict[str, object]:
    record = finding.record
    published = [[lon, lat] for place in record.places for lat, lon in place.line]
    described: dict[str, object] = {
        "id": record.id,
        "kind": record.kind,
        "closed": record.closed and not record.is_over,
        "start": _time(record.start),
        "end": _time(record.end),
        "periods": record.periods and [list(map(_time, one)) for one in record.periods],
        "ended": record.is_over,
        "text": record.text,
        "coordinates": published or None,
        "fault": record.fault,
    }
    if road_map is None:
        return described
    lines = [points_along(road_map.graph, run)[:, ::-1].round(7).tolist() for run in finding.runs]
    placed = [point for line in _one_way(lines) for point in line]
    return described | {"placed": placed or None, "lines": lines, "road": _road(road_map, finding)}


def _one_way(lines: list[list[list[float]]]) -> list[list[list[float]]]:
    """Those that do not run back against the first, in the order driven."""
    ways = [np.subtract(line[-1], line[0]) for line in lines]
    onward = [
        line
        for line, way in zip(lines, ways, strict=True)
        if way @ ways[0] >= -0.5 * np.hypot(*way) * np.hypot(*ways[0])
    ]
    course = sum(np.subtract(line[-1], line[0]) for line in onward)
    return sorted(onward, key=lambda line: float(np.dot(line[0], course)))


def _road(road_map: RoadMap, finding: Finding) -> str | None:
    metres = Counter[str]()
    for extent in (one for run in finding.runs for one in run):
        label = road_map.label(extent[0])
        metres[label.ref or label.name] += round(_metres(road_map, extent))
    return next((name for name, _ in metres.most_common() if name), None)


def _metres(road_map: RoadMap, extent: Extent) -> float:
    return (extent[2] - extent[1]) * road_map.graph.length.item(road_of(extent[0]))


def _time(time: float) -> str | None:
    return iso_time(time) if math.isfinite(time) else None
