"""Answers for tiles and styles. A tile is cut and encoded here, so it costs the daemon little."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import shapely
from aiohttp import web

from navd.screen.daemon_link import DaemonLink, RefusalError
from navd.screen.tiles.encoding import EXTENT, LINE, POINT, POLYGON, Properties, layer
from navd.screen.tiles.style import THEMES, style
from navd.support.polyline import decode_lines

MOST_WAITING = 128
_DEEPEST_ZOOM = 22
_PIXELS = 512
_MARGIN = 64  # in a tile's units, so that a wide line does not end at its edge
_EQUATOR_M = 40_075_017
_LINE_KINDS = ("river", "railway")
_NAMED_BELOW_M = 20.0  # for a pixel


class Tile(NamedTuple):
    z: int
    x: int
    y: int

    def place(self, east: float, south: float) -> tuple[float, float]:
        """The latitude and longitude of a point in the tile's units."""
        x, y = (
            (corner + units / EXTENT) / 2**self.z
            for corner, units in ((self.x, east), (self.y, south))
        )
        lat = math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * y))))
        return lat, min(max(360 * x - 180, -180), 180)

    def points(self, places: Any) -> Any:
        northing = np.arcsinh(np.tan(np.radians(places[:, 0].clip(-89, 89))))
        shares = np.column_stack((places[:, 1] / 360 + 0.5, 0.5 - northing / (2 * np.pi)))
        return (shares * 2**self.z - (self.x, self.y)) * EXTENT

    @property
    def detail_m(self) -> float:
        shrink = math.cos(math.radians(self.place(0, EXTENT / 2)[0]))
        return _EQUATOR_M * shrink / _PIXELS / 2**self.z


class TileService:
    def __init__(self, link: DaemonLink) -> None:
        self._link, self._worker = link, ThreadPoolExecutor(1)
        self._turns, self._waiting = asyncio.Semaphore(2), 0

    @contextlib.asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """A request that waits holds no memory, and is dropped if its client hangs up."""
        if self._waiting >= MOST_WAITING:
            raise RefusalError(
                "Unavailable", f"{MOST_WAITING} tiles are waiting already; ask again."
            )
        self._waiting += 1
        try:
            async with self._turns:
                yield
        finally:
            self._waiting -= 1

    async def glyphs(self, request: web.Request) -> web.Response:
        from navd.screen.tiles.glyphs import RANGE, glyph_range  # Pillow is large

        if (first := int(request.match_info["first"])) % RANGE or first > 0xFFFF:
            raise RefusalError(
                "InvalidValue", f"A range of letters starts at a multiple of {RANGE}."
            )
        async with self._turn():
            work = self._worker.submit(glyph_range, request.match_info["font"][:100], first)
            return web.Response(
                body=await asyncio.wrap_future(work), content_type="application/x-protobuf"
            )

    async def style(self, request: web.Request) -> web.Response:
        theme = request.match_info["name"].partition("-")[2] or request.query.get("theme", "day")
        if theme not in THEMES:
            raise RefusalError("InvalidValue", f"The themes are {' and '.join(THEMES)}.")
        info = (await self._link.call("status"))["map"]
        return web.json_response(style(theme, f"http://{request.host}", info and info["bounds"]))

    async def tile(self, request: web.Request) -> web.Response:
        texts = [request.match_info[name] for name in Tile._fields]
        tile = Tile(*(int(text) if text.isdecimal() and len(text) < 9 else -1 for text in texts))
        if min(tile) < 0 or tile.z > _DEEPEST_ZOOM or max(tile.x, tile.y) >= 2**tile.z:
            raise RefusalError(
                "InvalidValue", f"There is no such tile; zooms go to {_DEEPEST_ZOOM}."
            )
        bounds = *tile.place(-_MARGIN, EXTENT + _MARGIN), *tile.place(EXTENT + _MARGIN, -_MARGIN)
        detail = min(tile.detail_m * 0.7, 100_000)  # a tile is shown at up to twice its size
        async with self._turn():
            drawn = await self._link.call("map.roads", bounds=bounds, detail=detail, features=True)
            body = await asyncio.wrap_future(self._worker.submit(encode, tile, drawn))
        return web.Response(body=body, content_type="application/vnd.mapbox-vector-tile")


def encode(tile: Tile, drawn: dict[str, Any]) -> bytes:
    areas = [item for item in drawn["features"] if item["kind"] not in _LINE_KINDS]
    lines = [item for item in drawn["features"] if item["kind"] in _LINE_KINDS]
    roads, towns, layers = drawn["roads"], drawn["towns"], []
    if areas:
        points, ring = decode_lines([text for item in areas for text in item["lines"]], 5)
        area = np.repeat(np.arange(len(areas)), [len(item["lines"]) for item in areas])
        shapes = shapely.polygons(
            shapely.linearrings(tile.points(points), indices=ring), indices=area
        )
        layers.append(layer("areas", POLYGON, _clipped(shapes), _properties(areas, "kind")))
    if lines:
        shapes = _lines(tile, [item["lines"][0] for item in lines], 5)
        layers.append(layer("lines", LINE, shapes, _properties(lines, "kind")))
    if roads:
        shapes = _lines(tile, [item["geometry"] for item in roads], 6)
        keys = ("name", "oneway", "level") if tile.detail_m < _NAMED_BELOW_M else ()
        layers.append(layer("roads", LINE, shapes, _properties(roads, "kind", "ref", *keys)))
    if towns:
        points = shapely.points(
            tile.points(np.array([(item["lat"], item["lon"]) for item in towns]))
        )
        ranked = [
            (*item, ("rank", at)) for at, item in enumerate(_properties(towns, "kind", "name"))
        ]
        layers.append(layer("towns", POINT, points, ranked))
    return b"".join(layers)


def _lines(tile: Tile, texts: list[str], decimals: int) -> Any:
    points, line = decode_lines(texts, decimals)
    return _clipped(shapely.linestrings(tile.points(points), indices=line))


def _clipped(shapes: Any) -> Any:
    box, bounds = (-_MARGIN, -_MARGIN, EXTENT + _MARGIN, EXTENT + _MARGIN), shapely.bounds(shapes)
    cut = np.flatnonzero(((bounds < box[0]) | (bounds > box[2])).any(axis=1))
    invalid = cut[~shapely.is_valid(shapes[cut])]  # rounding can make an outline touch itself
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    shapes[cut] = shapely.clip_by_rect(shapes[cut], *box)
    return shapes


def _properties(things: list[dict[str, Any]], *keys: str) -> list[Properties]:
    return [tuple((key, thing[key]) for key in keys if thing[key]) for thing in things]
