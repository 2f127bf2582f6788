"""HERE Traffic API v7 flow. Its shapes run the way of travel, and its speeds are in m/s."""

import itertools
from urllib.parse import urlencode

import msgspec
import numpy as np
from msgspec import Struct

from navd.centre.observations import Batch, code_of_kmh
from navd.centre.vendor import Vendor
from navd.core.roads.geo import distance_m
from navd.core.traffic.codes import CLOSED
from navd.support.jit import Array
from navd.support.times import parse_time

_LIVE_CONFIDENCE = 0.7  # at or below this, a speed is HERE's own history or the limit
_CLOSED_JAM_FACTOR = 10.0


class _Point(Struct):
    lat: float
    lng: float


class _Link(Struct):
    points: list[_Point]


class _Shape(Struct):
    links: list[_Link]


class _Location(Struct):
    shape: _Shape


class _Flow(Struct, rename="camel"):
    speed: float | None = None
    jam_factor: float | None = None
    confidence: float | None = None
    traversability: str | None = None
    length: float = 0.0
    sub_segments: "list[_Flow] | None" = None


class _Result(Struct, rename="camel"):
    location: _Location
    current_flow: _Flow


class _Reply(Struct, rename="camel"):
    results: list[msgspec.Raw]
    source_updated: str | None = None


class Here(Vendor):
    name, every_s, url = "here", 120.0, "https://data.traffic.hereapi.com"

    def read(self, now: float) -> Batch:
        self._collector.begin()
        for south, west, north, east in self._boxes(0.999, 0.999):
            area = f"bbox:{west:.5f},{south:.5f},{east:.5f},{north:.5f}"
            query = urlencode(
                {"in": area, "locationReferencing": "shape", "apiKey": self._key}, safe=":,"
            )
            reply = self._get(f"v7/flow?{query}", _Reply)
            try:
                time = min(parse_time(reply.source_updated or "", self._collector.map.zone), now)
            except ValueError:
                time = now
            for result in reply.results:
                try:
                    self._place(msgspec.json.decode(result, type=_Result), time)
                except (msgspec.DecodeError, ValueError):
                    self._collector.add([], 0, time)
        return self._collector.batch()

    def _place(self, result: _Result, time: float) -> None:
        line = np.array(
            [(p.lat, p.lng) for link in result.location.shape.links for p in link.points]
        )
        if len(line) < 2 or not (np.abs(line) <= (90, 180)).all():
            raise ValueError
        parts = result.current_flow.sub_segments or []
        parts = parts if parts and all(part.length > 0 for part in parts) else [result.current_flow]
        for flow, piece in zip(
            parts, _cut(line, [part.length or 1 for part in parts]), strict=True
        ):
            if (
                flow.traversability in ("closed", "reversibleNotRoutable")
                or flow.jam_factor == _CLOSED_JAM_FACTOR
            ):
                self._collector.add(self._collector.under(piece), CLOSED, time)
            elif flow.speed is not None and (
                flow.confidence is None or flow.confidence > _LIVE_CONFIDENCE
            ):
                self._collector.add(
                    self._collector.under(piece), code_of_kmh(3.6 * flow.speed), time
                )


def _cut(line: Array, lengths: list[float]) -> list[Array]:
    """The line in pieces with lengths in these proportions."""
    if len(lengths) == 1:
        return [line]
    along = np.cumsum([0, *(distance_m(*a, *b) for a, b in itertools.pairwise(line.tolist()))])
    cuts = np.cumsum([0, *lengths]) * along[-1] / sum(lengths)
    stops = (
        [start, *along[(along > start) & (along < end)], end]
        for start, end in itertools.pairwise(cuts)
    )
    return [
        np.column_stack([np.interp(at, along, line[:, axis]) for axis in (0, 1)]) for at in stops
    ]
