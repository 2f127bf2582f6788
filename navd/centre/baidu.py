"""Baidu's real-time traffic, the paper's source.

Boxes are asked for in WGS 84 and replies hold no coordinates, so Baidu's own coordinate systems
never come into it. A reply names a road, and says in prose which way and between what it is slow.
"""

import hashlib
import math
import re
import time as clock
from urllib.parse import quote_plus, urlencode

import numpy as np
from msgspec import Struct

from navd.centre.observations import Batch, Collector, Cover, SourceError, code_of_kmh
from navd.centre.vendor import BAD_KEY_WAIT_S, Box, Vendor
from navd.core.roads.geo import METRES_PER_DEGREE, compass
from navd.core.roads.graph import heads, junction_places
from navd.core.roads.model import road_of
from navd.core.traffic.codes import FIRST_LEVEL
from navd.support.jit import Array

_BOX_M = 1_350.0  # its diagonal must be under 2 km
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 1.1  # between requests; rates are counted by the second
_MOST_TRIES = 3
_CHINA_OFFSET_S = 8 * 3600  # daily quotas end at midnight there
_QUOTA, _TOO_FAST = (4, 301, 302), (401, 402)
_REFUSALS = {
    2: "a parameter is wrong", 3: "verification failed", 5: "the key is not valid",
    9: "the key lacks the permission", 101: "the key is missing", 200: "the app does not exist",
    210: "this IP address is not allowed", 211: "the signature is wrong",
    240: "the service is not enabled for the key",
}  # fmt: skip
_POINTS = {"北": (0, 1), "南": (0, -1), "东": (1, 0), "西": (-1, 0)}
_DIRECTION = re.compile("[东西南北]{1,2}[向往]([东西南北]{1,2})")
_BETWEEN = re.compile("(?:^|[,，从])([^,，从]+?)[到至]([^,，]+)")
_NEAR = re.compile("([^,，]+?)附近")
_WIDEST_ANGLE = 60.0
_MOST_WINDING = 1.7  # more road than this for its extent is two roads side by side
_LEAST_SHARE = 0.5  # of the stretch, for a jam with no landmark to be put on all of it


class _TooFastError(SourceError):
    pass


class _Section(Struct):
    section_desc: str = ""
    status: int = 0
    speed: float | None = None
    congestion_distance: float | None = None


class _Road(Struct):
    road_name: str = ""
    congestion_sections: list[_Section] | None = None


class _Reply(Struct):
    status: int
    road_traffic: list[_Road] | None = None


class Baidu(Vendor):
    name, every_s, url = "baidu", 300.0, "https://api.map.baidu.com"

    def __init__(self, options: str, collector: Collector) -> None:
        super().__init__(options, collector)
        self._pause_s, self._next = _FIRST_PAUSE_S, 0
        graph = collector.map.graph
        places, shrink = (
            junction_places(graph),
            math.cos(math.radians(min(map(abs, self._area[::2])))),
        )
        self._tails, self._heads = graph.tail, heads(graph)
        self._metres = places[:, ::-1] * METRES_PER_DEGREE * (shrink, 1)  # east and north
        self._streets: list[tuple[Box, dict[str, list[int]]]] = []
        middles = (places[self._tails] + places[self._heads]) / 2
        for box in self._boxes(_BOX_M / METRES_PER_DEGREE, _BOX_M / METRES_PER_DEGREE / shrink):
            streets: dict[str, list[int]] = {}
            inside = ((middles >= box[:2]) & (middles <= box[2:])).all(axis=1) & (graph.speed > 0)
            for segment in np.flatnonzero(inside).tolist():
                if name := collector.map.label(segment).name:
                    streets.setdefault(name, []).append(segment)
            if streets:  # a box of fields would only spend quota
                self._streets.append((box, streets))

    def read(self, now: float) -> Batch:
        """Boxes that were read before a failure still count, and the next round starts there."""
        self._collector.begin()
        for number in range(len(self._streets)):
            box, streets = self._streets[self._next]
            clock.sleep(self._pause_s if number else 0)
            try:
                roads = self._ask_patiently(box, now)
            except SourceError as error:
                self._next = (self._next + (error.wait_s is None)) % len(self._streets)
                if number == 0:
                    raise
                return self._collector.batch(str(error))
            for road in roads:
                self._place(road, streets, now)
            self._next = (self._next + 1) % len(self._streets)
        return self._collector.batch()

    def _ask_patiently(self, box: Box, now: float) -> list[_Road]:
        """Each key has a rate of its own, which is found by slowing down."""
        for _ in range(_MOST_TRIES - 1):
            try:
                return self._ask(box, now)
            except _TooFastError:
                self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
                clock.sleep(_LONGEST_PAUSE_S)
        return self._ask(box, now)

    def _ask(self, box: Box, now: float) -> list[_Road]:
        bounds = "{:.6f},{:.6f};{:.6f},{:.6f}".format(*box)
        path = "traffic/v1/bound?" + urlencode(
            {"bounds": bounds, "coord_type_input": "wgs84", "ak": self._key}, safe=",;"
        )
        if self._secret:
            path += f"&sn={signature('/' + path, self._secret)}"
        reply = self._get(path, _Reply)
        if reply.status in _QUOTA:
            raise SourceError(
                f"The quota is used up (status {reply.status}).",
                86_400 - (now + _CHINA_OFFSET_S) % 86_400,
            )
        if reply.status in _REFUSALS:
            raise SourceError(
                f"Refused: {_REFUSALS[reply.status]} (status {reply.status}).", BAD_KEY_WAIT_S
            )
        if reply.status in _TOO_FAST:
            raise _TooFastError(f"Too many requests at once (status {reply.status}).")
        if reply.status:
            raise SourceError(f"The service failed (status {reply.status}).")
        return reply.road_traffic or []

    def _place(self, road: _Road, streets: dict[str, list[int]], now: float) -> None:
        segments = np.array(streets.get(road.road_name, []), int)
        if road.congestion_sections is None:
            self._collector.add([Cover(s) for s in segments.tolist()], FIRST_LEVEL, now)
        sections = road.congestion_sections or []
        for section in sections:
            rivals = sum(_bearing(other) == _bearing(section) for other in sections)
            found = self._stretch(section, segments, streets, rivals > 1) if len(segments) else []
            if section.speed and 0 < section.speed < 150:
                self._collector.add([Cover(s) for s in found], code_of_kmh(section.speed), now)
            else:
                found = found if 1 <= section.status <= 4 else []
                self._collector.add(
                    [Cover(s) for s in found], FIRST_LEVEL + section.status - 1, now
                )

    def _stretch(
        self, section: _Section, segments: Array, streets: dict[str, list[int]], has_rival: bool
    ) -> list[int]:
        """The segments that a section means; none if that is in doubt."""
        starts, ends = self._metres[self._tails[segments]], self._metres[self._heads[segments]]
        between, near = _BETWEEN.search(section.section_desc), _NEAR.search(section.section_desc)
        words = between or near
        marks = [
            self._crossing(segments, streets.get(name))
            for name in (words.groups() if words else ())
        ]
        known = [mark for mark in marks if mark is not None]
        bearing = _bearing(section)
        if bearing is None and len(known) == 2:
            bearing = compass(*(known[1] - known[0]))
        if bearing is None:
            return []
        ahead = np.array([math.sin(math.radians(bearing)), math.cos(math.radians(bearing))])
        gain = (ends - starts) @ ahead
        wanted = gain > math.cos(math.radians(_WIDEST_ANGLE)) * np.hypot(*(ends - starts).T)
        reach_m = section.congestion_distance
        is_marked = len(known) == 2 or bool(near and known and reach_m)
        if is_marked:
            at = [mark @ ahead for mark in known]
            margin_m = 0 if len(known) == 2 else (reach_m or 0) / 2
            middle = (starts + ends) / 2 @ ahead
            wanted &= (min(at) - margin_m <= middle) & (middle <= max(at) + margin_m)
        if not wanted.any() or (has_rival and not is_marked):
            return []
        metres = self._collector.map.graph.length[road_of(segments[wanted])].sum()
        extent = (ends[wanted] @ ahead).max() - (starts[wanted] @ ahead).min()
        is_too_short = not is_marked and reach_m is not None and reach_m < _LEAST_SHARE * metres
        return (
            []
            if is_too_short or gain[wanted].sum() > _MOST_WINDING * extent
            else segments[wanted].tolist()
        )

    def _crossing(self, segments: Array, other: list[int] | None) -> Array | None:
        """Where another street meets this one."""
        junctions = [
            np.concatenate((self._tails[part], self._heads[part]))
            for part in (segments, other or [])
        ]
        shared = np.intersect1d(junctions[0], junctions[1])
        return self._metres[shared].mean(axis=0) if len(shared) else None


def signature(path: str, secret: str) -> str:
    return hashlib.md5(quote_plus(path + secret).encode(), usedforsecurity=False).hexdigest()


def _bearing(section: _Section) -> float | None:
    """From words such as 北向南, "north to south"."""
    words = _DIRECTION.search(section.section_desc)
    return compass(*np.sum([_POINTS[letter] for letter in words[1]], axis=0)) if words else None
