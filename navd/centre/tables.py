"""Observations as CSV: OSRM's segment speeds, and timed speeds for loading history."""

import csv
import functools
import io
import re
from collections.abc import Callable, Iterator

import numpy as np

from navd.centre.observations import FOR_NOW, Batch, Collector, code_of_kmh
from navd.core.roads.geo import distance_m
from navd.core.roads.graph import tail_points
from navd.core.roads.packing import unpack_node_ids
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic.codes import CLOSED
from navd.support.errors import NavdError
from navd.support.times import parse_time

_OSRM_COLUMNS = {"from_node": 0, "to_node": 1, "speed_kmh": 2}
_SYNONYMS = {
    **dict.fromkeys(("from", "from_osm_id", "from_node_id"), "from_node"),
    **dict.fromkeys(("to", "to_osm_id", "to_node_id"), "to_node"),
    **dict.fromkeys(("speed", "speed_km_h"), "speed_kmh"),
    "timestamp": "time",
}
_ID = re.compile(r"(-?\d+|\d{1,3}([,. '\xa0\u202f])\d{3}(?:\2\d{3})+)(?:[.,]0{1,2})?", re.ASCII)
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d\d?)?", re.ASCII)
_REMARK = re.compile(r"sep=|#(?![A-Z/0]+[!?]?$|##+$)")  # but #N/A and its like are cells in error
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}[ T]+\d\d?:\d\d")
_MOST_TITLE_LINES = 5


class NodePairs:
    """Finds the stretch between two neighbouring nodes of a way, or between a road's two ends."""

    def __init__(self, road_map: RoadMap) -> None:
        self._graph = road_map.graph
        self._ids = unpack_node_ids(road_map.stored.node_ids, len(self._graph.points))
        self._order = np.argsort(self._ids, kind="stable")
        self._sorted, self._tails = self._ids[self._order], tail_points(self._graph)
        self.between = functools.lru_cache(maxsize=1 << 18)(self._between)

    def _between(self, start: int, end: int) -> list[tuple[int, float]]:
        graph, whole = self._graph, []
        for point in self._order[
            slice(*np.searchsorted(self._sorted, (start, start + 1)))
        ].tolist():
            road = int(np.searchsorted(graph.first_point, np.int32(point), "right")) - 1
            for segment, onward in ((2 * road, point + 1), (2 * road + 1, point - 1)):
                last = self._tails[segment ^ 1]
                if point == last or not graph.speed[segment]:
                    continue
                if self._ids[onward] == end:
                    metres = distance_m(*(graph.points[[point, onward]].reshape(-1) / 1e7).tolist())
                    return [(segment, min(metres / graph.length.item(road), 1.0))]
                if point == self._tails[segment] and self._ids[last] == end:
                    whole.append((segment, 1.0))
        return whole if len(whole) == 1 else []


def read_table(text: str, name: str, collector: Collector, pairs: NodePairs) -> Batch:
    """One faulty line refuses the file, as in OSRM."""
    columns: dict[str, int] | None = None
    time_of = functools.cache(functools.partial(parse_time, zone=collector.map.zone))
    code_of = functools.cache(_speed_code)
    titles: list[int] = []
    for line, cells in _rows(text, name):
        try:
            if columns is None and not _ID.fullmatch(cells[0]):
                columns = _header(cells)
                titles.append(line)
                if columns is None and (
                    len(titles) > _MOST_TITLE_LINES or sum(map(_is_number, cells)) > 1
                ):
                    _node(cells[0])
                continue
            columns = columns or _columns_of(cells)
            if "time" not in columns and any(map(_DATE.match, cells)):
                raise ValueError("it has a time, but the file has no column `time`")
            if len(cells) <= max(columns.values()):
                raise ValueError(f"it has {len(cells)} of the columns {', '.join(columns)}")
            cell: Callable[[str], str] = lambda key: cells[columns[key]]  # noqa: E731, B023
            time = time_of(cell("time")) if "time" in columns else FOR_NOW
            covered = pairs.between(_node(cell("from_node")), _node(cell("to_node")))
            collector.add(covered, code_of(cell("speed_kmh"), time == FOR_NOW), time)
        except ValueError as cause:
            raise NavdError(f"Line {line} of {name} is not usable: {cause}; correct it.") from cause
    if columns is None and titles:
        raise NavdError(
            f"Line {titles[0]} of {name} is not usable: it is "
            "not from_node,to_node,speed_kmh; correct it."
        )
    return collector.batch()


def _rows(text: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """The lines that are not empty or comments, with their numbers."""
    sample = re.sub(r'"[^"\n]*"', "", text[:20_000]).split("\n")
    separator = max(";\t|, ", key=lambda mark: sum(line.count(mark) >= 2 for line in sample))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().strip("\ufeff\x1a") for cell in row]
            if any(cells) and not _REMARK.match(cells[0]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise NavdError(
            f"Line {reader.line_num} of {name} is not CSV ({error}); correct it."
        ) from error


def _header(cells: list[str]) -> dict[str, int] | None:
    names = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]
    names = [_SYNONYMS.get(name, name) for name in names]
    columns = {name: names.index(name) for name in (*_OSRM_COLUMNS, "time") if name in names}
    if len(columns) < 2:
        return None
    if missing := _OSRM_COLUMNS.keys() - columns.keys():
        raise ValueError(f"the header has no column `{min(missing)}`")
    if "time" not in columns and (
        near := [name for name in names if "time" in name or "date" in name]
    ):
        raise ValueError(
            f"the header has `{near[0]}`, and times are read only from a column `time`"
        )
    return columns


def _columns_of(cells: list[str]) -> dict[str, int]:
    """Of a file with no header. OSRM's own fourth column is a number."""
    return _OSRM_COLUMNS | ({"time": 3} if len(cells) > 3 and _DATE.match(cells[3]) else {})


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _node(cell: str) -> int:
    if (whole := _ID.fullmatch(cell)) and len(cell) < 19:
        return int(whole[1].replace(whole[2] or " ", ""))
    if _is_number(cell) and "e" in cell.lower():
        raise ValueError(
            f"a spreadsheet has rounded the node id {cell}, which must be saved as text"
        )
    raise ValueError(f"{cell[:40]!r} is not an OpenStreetMap node id")


def _speed_code(cell: str, zero_closes: bool) -> int:
    if not _is_number(cell):
        raise ValueError(f"{cell[:40]!r} is not a speed in km/h")
    kmh = float(cell.replace(",", "."))
    return CLOSED if kmh == 0 and zero_closes else code_of_kmh(kmh)
