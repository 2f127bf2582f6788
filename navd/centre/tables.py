"""Observations as CSV: OSRM's segment speeds, and timed speeds for loading history."""

import functools
import itertools
import re
from collections.abc import Iterator

import numpy as np

from navd.centre.observations import FOR_NOW, Batch, Collector, Cover, code_of_kmh
from navd.core.roads.geo import UNITS_PER_DEGREE, distance_m
from navd.core.roads.graph import tail_points
from navd.core.roads.model import reverse, road_of
from navd.core.roads.packing import node_ids_at
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic.codes import CLOSED
from navd.support.errors import NavdError
from navd.support.tables import (
    SPEED_FIELD,
    TIME_FIELDS,
    UNIT_FIELD,
    ZONE_FIELD,
    Layout,
    find_layout,
    is_number,
    number_in,
    rows_of,
    speed_unit,
    unit_in_cell,
)
from navd.support.times import looks_like_a_time, shows_day_first

_ENDINGS = ("node", "nodeid", "", "id", "osmid", "osmnode", "osmnodeid")
_FIELDS = {
    "from_node": (*(f"from{ending}" for ending in _ENDINGS), "nodefrom", "osmstartnodeid"),
    "to_node": (*(f"to{ending}" for ending in _ENDINGS), "nodeto", "osmendnodeid"),
    **SPEED_FIELD,
    **TIME_FIELDS,
    **UNIT_FIELD,
    **ZONE_FIELD,
}
_OSRM_COLUMNS = {"from_node": 0, "to_node": 1, "speed": 2}
_NEEDED = "name its columns from_node, to_node and speed_kmh, and time if it has one"
_ID = re.compile(r"(-?\d+|\d{1,3}([,. '\xa0\u202f])\d{3}(?:\2\d{3})+)(?:[.,]0{1,2})?", re.ASCII)
_DAY = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")
_MOST_TITLE_LINES = 5


class NodePairs:
    """Finds the stretch between two neighbouring nodes of a way, or between a road's two ends."""

    def __init__(self, road_map: RoadMap) -> None:
        self._graph = road_map.graph
        self._ids = node_ids_at(road_map.stored, np.arange(len(self._graph.points)))
        self._order = np.argsort(self._ids, kind="stable")
        self._sorted, self._tails = self._ids[self._order], tail_points(self._graph)
        self.between = functools.lru_cache(maxsize=1 << 18)(self._between)

    def _between(self, start: int, end: int) -> list[Cover]:
        graph, whole = self._graph, []
        for point in self._order[
            slice(*np.searchsorted(self._sorted, (start, start + 1)))
        ].tolist():
            road = int(np.searchsorted(graph.first_point, np.int32(point), "right")) - 1
            for segment, onward in ((2 * road, point + 1), (2 * road + 1, point - 1)):
                last = self._tails[reverse(segment)]
                if point == last or not graph.speed[segment]:
                    continue
                if self._ids[onward] == end:
                    return [self._cover(segment, point, onward)]
                if point == self._tails[segment] and self._ids[last] == end:
                    whole.append(Cover(segment))
        return whole if len(whole) == 1 else []

    def _cover(self, segment: int, point: int, onward: int) -> Cover:
        passed = np.arange(self._tails[segment], 2 * onward - point, onward - point)
        steps = itertools.pairwise((self._graph.points[passed] / UNITS_PER_DEGREE).tolist())
        metres = np.cumsum([0, *(distance_m(*one, *other) for one, other in steps)])[-2:]
        return Cover(
            segment, *np.minimum(metres / self._graph.length[road_of(segment)], 1).tolist()
        )


def read_table(text: str, name: str, collector: Collector, pairs: NodePairs) -> Batch:
    """One faulty line refuses the file, as in OSRM: a file that is half written must not count."""
    layout = find_layout(text, name, _FIELDS)
    if not layout.header_line:
        layout = _layout_with_no_header(text, name, layout.separator)
    if missing := [field for field in _OSRM_COLUMNS if field not in layout.columns]:
        raise NavdError(f"The header of {name} has no column `{missing[0]}`; {_NEEDED}.")
    columns, width = layout.columns, max(layout.columns.values()) + 1
    is_timed = not columns.keys().isdisjoint(TIME_FIELDS)
    unit, kmh_per_unit = speed_unit(layout.headers.get("speed", ""))
    try:
        zone = layout.zone(collector.map.zone)
    except ValueError as cause:
        raise NavdError(f"The times of {name} are ambiguous: {cause}.") from cause
    time_of = layout.time_reader(zone, shows_day_first([text]) if is_timed else None)

    @functools.cache
    def code_of(speed: str, stated: str) -> int:
        kmh = unit_in_cell(stated, layout.headers["unit"]) if stated else kmh_per_unit
        return _speed_code(kmh, speed, is_timed)

    rows = _rows(text, layout.separator, name)
    header = (
        next((cells for line, cells in rows if line >= layout.header_line), [])
        if layout.header_line
        else []
    )
    for line, cells in rows:
        try:
            if cells == header:  # files joined end to end
                continue
            if len(cells) < width:
                raise ValueError(f"it has {len(cells)} of the columns {', '.join(columns)}")
            if not is_timed:
                _refuse_times(cells, header, layout)
            time = time_of(cells) if is_timed else FOR_NOW
            ends = _node(cells[columns["from_node"]]), _node(cells[columns["to_node"]])
            stated = cells[columns["unit"]] if "unit" in columns else ""
            collector.add(pairs.between(*ends), code_of(cells[columns["speed"]], stated), time)
        except ValueError as cause:
            raise NavdError(f"Line {line} of {name} is not usable: {cause}; correct it.") from cause
    unit = "each row's unit" if "unit" in columns else unit
    return collector.batch()._replace(reading=f"{layout.describe()}; speeds in {unit}")


def _rows(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    def refuse(line: int) -> None:
        raise NavdError(f"Line {line} of {name} opens a quote that is never closed; correct it.")

    return rows_of(text, separator, refuse)


def _layout_with_no_header(text: str, name: str, separator: str) -> Layout:
    """OSRM's order, after any title. Its own fourth column is a small number."""
    titles: list[tuple[int, list[str]]] = []
    first: list[str] = []
    for line, cells in _rows(text, separator, name):
        if _ID.fullmatch(cells[0]) or sum(map(is_number, cells)) > 1:
            first = cells
            break
        titles.append((line, cells))
        if len(titles) > _MOST_TITLE_LINES:
            break
    for line, cells in titles:
        if not first or (
            sum(map(bool, cells)) >= len(_OSRM_COLUMNS)
            and (separator != " " or len(cells) == len(first))
        ):
            raise NavdError(f"Line {line} of {name} is not a header that navd knows; {_NEEDED}.")
    columns = dict(_OSRM_COLUMNS)
    if len(first) > 4 and _DAY.fullmatch(first[3]):
        columns |= {"date": 3, "time": 4}
    elif len(first) > 3 and looks_like_a_time(first[3]):
        columns["time"] = 3
    return Layout(separator, columns, {}, titles[-1][0] if titles else 0)


def _refuse_times(cells: list[str], header: list[str], layout: Layout) -> None:
    """Old speeds must not pass for live ones."""
    for at, cell in enumerate(cells):
        title = header[at][:40] if at < len(header) else ""
        is_an_id = cell.isdigit() and re.search("id|way|node", title.lower())
        if at not in layout.columns.values() and looks_like_a_time(cell) and not is_an_id:
            where = f"`{title}`" if title else f"column {at + 1}"
            raise ValueError(f"{where} looks like a time, but the file has no column `time`")


def _node(cell: str) -> int:
    if (whole := _ID.fullmatch(cell)) and len(cell) < 19:
        return int(whole[1].replace(whole[2] or " ", ""))
    if is_number(cell) and "e" in cell.lower():
        raise ValueError(
            f"a spreadsheet has rounded the node id {cell}, which must be saved as text"
        )
    raise ValueError(f"{cell[:40]!r} is not an OpenStreetMap node id")


def _speed_code(kmh_per_unit: float, cell: str, is_measured: bool) -> int:
    """A 0 with no time closes the road, as in OSRM."""
    try:
        kmh = number_in(cell) * kmh_per_unit
    except ValueError:
        raise ValueError(f"{cell[:40]!r} is not a speed") from None
    return CLOSED if kmh == 0 and not is_measured else code_of_kmh(kmh)
