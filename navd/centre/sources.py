"""A source from its name, and files as sources."""

import functools
from collections.abc import Callable
from pathlib import Path

from navd.centre.baidu import Baidu
from navd.centre.here import Here
from navd.centre.incidents.documents import read_page
from navd.centre.observations import Batch, Collector, Source
from navd.centre.readings import PageReader
from navd.centre.web_source import WebSource
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import Congestion
from navd.core.traffic.week import WEEK_S
from navd.support.errors import NavdError, reason
from navd.support.storage import stamp_of

_VENDORS: dict[str, Callable[[str, Collector], Source]] = {"here": Here, "baidu": Baidu}


def open_source(name: str, road_map: RoadMap | None, congestion: Congestion) -> Source:
    scheme, _, options = name.partition(":")
    if scheme in _VENDORS:
        if road_map is None:
            raise NavdError(f"The source {scheme} needs a map; give --map.")
        return _VENDORS[scheme](options, Collector(road_map, congestion))
    if scheme.lower() in ("http", "https"):
        return WebSource(name, road_map, congestion)
    if options.startswith("//"):
        raise NavdError(f"A source is a file, an HTTP URL, `here` or `baidu`, not {scheme}://.")
    return FileSource(Path(name), PageReader(name, road_map, congestion))


class FileSource:
    every_s = 0.5

    def __init__(self, path: Path, reader: PageReader) -> None:
        self.name, self._path, self._reader = path.name, path, reader
        self._stamp: object = None

    def read(self, now: float) -> Batch | None:
        # Recurring periods are written out only so far ahead, so even an old file is read again.
        if (stamp := (stamp_of(self._path), now // WEEK_S)) == self._stamp:
            return None
        self._stamp, is_json = stamp, self._path.name.lower().endswith(("json", "json.gz"))
        try:
            with self._path.open("rb") as file:
                page = read_page(iter(functools.partial(file.read, 1 << 16), b""), now, is_json)
        except OSError as error:
            raise NavdError(
                f"Cannot read {self._path}: {reason(error)}; check the path."
            ) from error
        except ValueError as cause:
            raise NavdError(f"Cannot use {self._path}: {cause}.") from cause
        return self._reader.batch([page], now)
