"""What the vendors' APIs have in common: options, keys, an area in boxes, and JSON over HTTP."""

import math
import os
from pathlib import Path
from typing import TypeVar
from urllib.parse import parse_qsl

import msgspec
import numpy as np

from navd.centre.observations import Collector, SourceError
from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.support.errors import NavdError
from navd.support.text import read_text
from navd.support.web_client import FetchError, Reply, WebClient, retry_after_s

T = TypeVar("T")
Box = tuple[float, float, float, float]  # south, west, north, east
_OPTIONS = ("bbox", "every", "key_file", "url")
_TIMEOUT_S = 60.0
_LARGEST_REPLY = 128 << 20
BAD_KEY_WAIT_S = 900.0


class Vendor:
    """No message of its own holds a key, a request's address or the vendor's words."""

    name: str
    every_s: float
    url: str

    def __init__(self, options: str, collector: Collector) -> None:
        self._collector, given = collector, dict(parse_qsl(options, keep_blank_values=True))
        if given.keys() - set(_OPTIONS):
            raise NavdError(
                f"The source {self.name} takes only {', '.join(_OPTIONS)}; "
                "a key goes in a file or the environment."
            )
        try:
            self.every_s = float(given.get("every", self.every_s))
            edges = (
                map(float, given["bbox"].split(","))
                if "bbox" in given
                else collector.map.info.bounds
            )
            south, west, north, east = edges
            if not (
                self.every_s > 0 and -90 <= south <= north <= 90 and -180 <= west <= east <= 180
            ):
                raise ValueError
        except ValueError as error:
            raise NavdError(
                f"Write the source as {self.name}:bbox=SOUTH,WEST,NORTH,EAST&every=SECONDS."
            ) from error
        self._area = south, west, north, east
        variable = f"NAVD_{self.name.upper()}_KEY"
        keys = (
            read_text(Path(given["key_file"]))
            if "key_file" in given
            else os.environ.get(variable, "")
        )
        if not keys.split():
            raise NavdError(
                f"The source {self.name} has no key; set {variable}, or give key_file=PATH."
            )
        self._key, self._secret, *_ = *keys.split(), None
        self._web = WebClient(given.get("url", self.url))

    def _boxes(self, tallest: float, widest: float) -> list[Box]:
        """The area in boxes of at most so many degrees. One with no road would only cost money."""
        south, west, north, east = self._area
        lats = np.linspace(south, north, max(math.ceil((north - south) / tallest), 1) + 1)
        lons = np.linspace(west, east, max(math.ceil((east - west) / widest), 1) + 1)
        points = self._collector.map.graph.points / UNITS_PER_DEGREE
        margin = 1e-6  # degrees, for the roads that make the map's own bounds
        edges = [np.append(cuts[:-1] - margin, cuts[-1] + margin) for cuts in (lats, lons)]
        counts = np.histogram2d(points[:, 0], points[:, 1], edges)[0]
        return [
            (lats.item(row), lons.item(column), lats.item(row + 1), lons.item(column + 1))
            for row, column in np.argwhere(counts).tolist()
        ]

    def _get(self, path: str, kind: type[T]) -> T:
        try:
            reply = self._web.request(path, _LARGEST_REPLY, _TIMEOUT_S)
        except FetchError as error:
            raise SourceError(f"No reply: {error}.") from None
        refuse_unless_ok(reply)
        try:
            return msgspec.json.decode(reply.body, type=kind, strict=False)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            raise SourceError("The reply is not the JSON that the vendor documents.") from None


def refuse_unless_ok(reply: Reply) -> None:
    if reply.status in (401, 403):
        raise SourceError(f"The key was refused (HTTP {reply.status}); check it.", BAD_KEY_WAIT_S)
    wait_s = retry_after_s(reply.headers, 86_400) or None
    if reply.status == 429:
        raise SourceError("The quota is used up (HTTP 429).", wait_s)
    if reply.status != 200:
        raise SourceError(f"The reply was HTTP {reply.status}.", wait_s)
