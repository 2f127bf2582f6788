"""A source from its name, and files as sources."""

import functools
from collections.abc import Callable
from pathlib import Path

from navd.centre.baidu import Baidu
from navd.centre.geojson import read_geojson
from navd.centre.here import Here
from navd.centre.observations import Batch, Collector, Source
from navd.centre.tables import NodePairs, read_table
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import Congestion
from navd.support.errors import NavdError
from navd.support.storage import Stamp, stamp_of
from navd.support.text import read_text

_VENDORS: dict[str, Callable[[str, Collector], Source]] = {"here": Here, "baidu": Baidu}


def open_source(name: str, road_map: RoadMap, congestion: Congestion) -> Source:
    vendor, _, options = name.partition(":")
    collector = Collector(road_map, congestion)
    if vendor in _VENDORS:
        return _VENDORS[vendor](options, collector)
    if options.startswith("//"):
        raise NavdError(f"A source is a GeoJSON or CSV file, `here` or `baidu`, not {vendor}://.")
    return FileSource(Path(name), collector)


class FileSource:
    every_s = 0.5

    def __init__(self, path: Path, collector: Collector) -> None:
        self.name, self._path, self._collector = path.name, path, collector
        self._stamp: Stamp = (-1, 0, 0)

    def read(self, now: float) -> Batch | None:
        if (stamp := stamp_of(self._path)) == self._stamp:
            return None
        self._stamp = stamp
        text = read_text(self._path, "replace" if self._path.suffix.lower() == ".csv" else "strict")
        self._collector.begin()
        if self._path.suffix.lower().endswith("json") or text.lstrip().startswith("{"):
            return read_geojson(text, str(self._path), self._collector)
        return read_table(text, str(self._path), self._collector, self._pairs)

    @functools.cached_property
    def _pairs(self) -> NodePairs:
        return NodePairs(self._collector.map)
