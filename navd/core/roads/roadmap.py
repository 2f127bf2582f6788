"""An opened map: its stored arrays, what is derived from them, and its texts."""

import functools
import math
import zoneinfo
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navd.core.roads.derived import Derived
from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.graph import Graph, derive_graph, road_locales, road_ways
from navd.core.roads.model import (
    LABEL_LANES,
    LABEL_NAME,
    LABEL_REF,
    LABEL_SIGN,
    LIMIT_NONE,
    STYLE_LIMIT,
    UNITS_PER_MPS,
    MapInfo,
    Stored,
    road_of,
)
from navd.core.roads.reach import road_islands
from navd.core.roads.schedules import Calendar, Locality
from navd.core.roads.spatial import HIT_COLUMNS, Boxes, derive_boxes, roads_near
from navd.core.roads.speeds.by_place import local_speeds
from navd.core.roads.turns import Turns, derive_turns
from navd.support.jit import Array

_LOCALE_RADII_M = (100.0, 3000.0)


class Label(NamedTuple):
    name: str
    ref: str
    sign: str  # signposted destinations, as "A1: Porto, Braga"
    lanes: str  # as in `turn:lanes`


class _WayOrder(NamedTuple):
    ways: Array
    ids: Array


class RoadMap:
    def __init__(
        self,
        info: MapInfo,
        stored: Stored,
        class_speeds_kmh: Sequence[float] | None = None,
        derived: dict[str, Array] | None = None,
    ) -> None:
        """`derived` is the `derived.arrays` of this very map, as it was opened before."""
        self.info, self.stored = info, stored
        self.derived = kept = Derived(stored, derived or {})
        self.locales = info.all_locales
        self.zones = tuple(zoneinfo.ZoneInfo(locale.time_zone) for locale in self.locales)
        self.zone = self.zones[0]
        self.own_speeds_kmh = class_speeds_kmh or info.own_speeds_kmh
        self.graph = graph = kept.group(Graph, self._derive_graph)
        self.turns = kept.group(Turns, lambda: derive_turns(graph, stored))
        self.boxes = kept.group(Boxes, lambda: derive_boxes(graph))
        self.island = kept.array("island", lambda: road_islands(graph))
        self.road_way = kept.array("road_way", lambda: road_ways(stored))
        self.road_label = kept.array("road_label", lambda: stored.way_label[self.road_way])
        self.road_locale = kept.array("road_locale", lambda: road_locales(stored))
        dated = {row: self.text(text) for row, text in stored.dated_schedules.tolist()}
        middle = stored.points[len(stored.points) // 2] / UNITS_PER_DEGREE
        locality = Locality(self.zone, info.country, tuple(middle.tolist()))
        self.calendar = Calendar(stored.schedules, dated, locality)
        self._timed_limits: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for way, backward, schedule, limit in stored.timed_limits.tolist():
            self._timed_limits.setdefault((way, backward), []).append((schedule, limit))
        self._heavy_limits: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for way, backward, kg, limit in stored.heavy_limits.tolist():
            self._heavy_limits.setdefault((way, backward), []).append((kg, limit))
        codes = [locale.country for locale in self.locales]
        # By locale, a number for its country; or nothing, if the map has no border.
        self.countries = np.array(list(map(codes.index, codes)) * (len(set(codes)) > 1), np.uint8)
        self.label_numbered = functools.lru_cache(maxsize=8192)(self._read_label)

    @property
    def segments(self) -> int:
        return len(self.graph.tail)

    @functools.cached_property
    def ways_by_id(self) -> tuple[Array, Array]:
        """The ways in order of OpenStreetMap's ids, and those ids."""

        def work_out() -> _WayOrder:
            ways = np.argsort(self.stored.way_ids, kind="stable").astype(np.int32)
            return _WayOrder(ways, self.stored.way_ids[ways])

        return self.derived.group(_WayOrder, work_out)

    @functools.cached_property
    def exit_numbers(self) -> dict[int, str]:
        return {segment: self.text(text) for segment, text in self.stored.exits.tolist()}

    def locale_of(self, segment: int) -> int:
        """A number in `locales` and `zones`."""
        return self.road_locale.item(road_of(segment)) if len(self.road_locale) else 0

    def locale_near(self, place: tuple[float, float] | None) -> int:
        if place is None or not len(self.road_locale):
            return 0
        for radius_m in _LOCALE_RADII_M:
            if len(hits := self.near(*place, radius_m, 1)):
                return self.road_locale.item(int(hits[0, 0]))
        return 0

    def _derive_graph(self) -> Graph:
        info, speeds = self.info, self.own_speeds_kmh or self.info.class_speeds_kmh
        graph = derive_graph(self.stored, info.junctions, speeds, self.locales)
        if self.own_speeds_kmh:
            return graph
        countries = [locale.country for locale in self.locales]
        return graph._replace(speed=local_speeds(graph, self.stored, countries))

    def text(self, number: int) -> str:
        start, end = self.stored.text_first[number : number + 2].tolist()
        return self.stored.text_bytes[start:end].tobytes().decode(errors="replace")

    def label(self, segment: int) -> Label:
        return self.label_numbered(2 * self.road_label.item(road_of(segment)) + (segment & 1))

    def _read_label(self, number: int) -> Label:
        """Twice the row of `labels`, plus 1 for the backward direction."""
        row, backward = divmod(number, 2)
        texts = self.stored.labels[row].tolist()
        columns = (LABEL_NAME, LABEL_REF, LABEL_SIGN + backward, LABEL_LANES + backward)
        return Label(*(self.text(texts[column]) if texts[column] else "" for column in columns))

    def way_id(self, segment: int) -> int:
        return self.stored.way_ids.item(self.road_way[road_of(segment)])

    def speed_limit(
        self, segment: int, time: float | None = None, weight_kg: float = 0
    ) -> float | None:
        """Metres a second: infinite where the law sets none, and None where it is unknown."""
        way = self.road_way.item(road_of(segment))
        limit = self.stored.styles.item(self.stored.way_style[way], STYLE_LIMIT + (segment & 1))
        for schedule, timed in self._timed_limits.get((way, segment & 1), ()):
            zone = self.zones[self.locale_of(segment)]
            limit = (
                timed if time is not None and self.calendar.holds(schedule, time, zone) else limit
            )
        for kg, lower in self._heavy_limits.get((way, segment & 1), ()) if weight_kg else ():
            limit = lower if weight_kg > kg and not 0 < limit < lower else limit
        return math.inf if limit == LIMIT_NONE else limit / UNITS_PER_MPS or None

    def near(self, lat: float, lon: float, radius_m: float, most: int = 64) -> Array:
        """A table of hits, in no order."""
        hits = np.empty((most, HIT_COLUMNS))
        return hits[
            : roads_near(self.graph, self.boxes, float(lat), float(lon), float(radius_m), hits)
        ]
