"""`navd screen`'s HTTP server: the page, its WebSocket to the daemon, routes and tiles."""

import asyncio
import contextlib
import ipaddress
import socket
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from urllib.parse import urlsplit

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.typedefs import Middleware

from navd.core.settings import Language
from navd.screen.daemon_link import DaemonLink
from navd.screen.osrm.service import OsrmService
from navd.screen.tiles.service import TileService
from navd.support.errors import NavdError
from navd.support.rpc import LONGEST_LINE

_PAGE = Path(__file__).parent / "page"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_STATUSES = {"Unavailable": 503, "NotReady": 503, "TooManyConnections": 503, "InternalError": 500}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def serve(
    listener: socket.socket, daemon: Path, other_origins: Sequence[str], language: Language | None
) -> None:
    """With no `language`, the daemon's is used."""
    files = {path.name: path for path in _PAGE.iterdir() if path.suffix in _TYPES}
    link = DaemonLink(daemon, 4)

    async def own_language() -> Language:
        return language or msgspec.convert(await link.call("language.get"), Language)

    async def words(_request: web.Request) -> web.Response:
        spoken = await own_language()
        return web.json_response({"code": spoken.code, "words": spoken.screen})

    async def page(request: web.Request) -> web.Response:
        if (path := files.get(request.match_info["name"] or "index.html")) is None:
            raise web.HTTPNotFound
        return web.Response(
            body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8"
        )

    async def bridge(request: web.Request) -> web.WebSocketResponse:
        if not _is_loopback(request.remote) and request.remote != listener.getsockname()[0]:
            raise web.HTTPForbidden(text="Only this machine may control the trip.\n")
        return await _bridge(request, daemon)

    tiles, osrm = TileService(DaemonLink(daemon, 2)), OsrmService(link, own_language)
    app = web.Application(middlewares=[_guard(listener, other_origins)])
    app.add_routes(
        [
            web.get("/ws", bridge),
            web.get("/words.json", words),
            web.get("/{name:style(-day|-night)?}.json", tiles.style),
            web.get("/tiles/{z}/{x}/{y}.mvt", tiles.tile),
            web.get(r"/fonts/{font}/{first:\d{1,5}}-{last:\d+}.pbf", tiles.glyphs),
            web.get("/{name:[^/]*}", page),
            web.get("/{path:.*}", osrm.answer),
            web.post("/{path:.*}", osrm.answer),
        ]
    )
    web.run_app(
        app,
        sock=listener,
        print=None,
        access_log=None,
        shutdown_timeout=0.2,
        handler_cancellation=True,
    )


def _guard(listener: socket.socket, other_origins: Sequence[str]) -> Middleware:
    """Any site can make a browser ask this server, by its address or by a name of its own."""
    named = {origin.rstrip("/") for origin in other_origins}
    host_name = socket.gethostname().lower()
    names = {"localhost"} | (
        set() if _is_loopback(listener.getsockname()[0]) else {host_name, f"{host_name}.local"}
    )

    def is_own_host(host: str) -> bool:
        name = None
        with contextlib.suppress(ValueError):
            name = urlsplit(f"//{host}").hostname
            return bool(ipaddress.ip_address(name or ""))
        return name in names

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not is_own_host(host) or origin not in (None, f"http://{host}", *named):
            raise web.HTTPForbidden(text="Name this page's origin with --allow-origin.\n")
        headers = {**_HEADERS, "Vary": "Origin"}
        if origin in named:
            headers |= {
                "Access-Control-Allow-Origin": origin,
                "Access-Control-Allow-Methods": "GET, POST",
            }
            headers["Access-Control-Allow-Headers"] = "Content-Type, X-Requested-With"
        try:
            is_preflight = request.method == "OPTIONS"
            response = web.Response(status=204) if is_preflight else await handler(request)
        except NavdError as error:
            body = {"code": error.code, "message": str(error)}
            response = web.json_response(body, status=_STATUSES.get(error.code, 400))
        response.headers.update(headers)
        return response

    return guard


def _is_loopback(address: str | None) -> bool:
    return ipaddress.ip_address((address or "0.0.0.0").removeprefix("::ffff:")).is_loopback


async def _next_line(reader: asyncio.StreamReader) -> bytes:
    """Without its end. The reader's buffer stays small, so a page that lags holds one reply."""
    parts: list[bytes] = []
    while True:
        try:
            return b"".join([*parts, (await reader.readuntil())[:-1]])
        except asyncio.LimitOverrunError as overrun:
            parts.append(await reader.readexactly(overrun.consumed))


async def _bridge(request: web.Request, daemon: Path) -> web.WebSocketResponse:
    """One message is one line. The WebSocket closes when the daemon does."""
    browser = web.WebSocketResponse(max_msg_size=2 * LONGEST_LINE, compress=False)
    await browser.prepare(request)
    try:
        reader, writer = await asyncio.open_unix_connection(daemon)
    except OSError:
        await browser.close(code=WSCloseCode.TRY_AGAIN_LATER, message=b"No daemon answers.")
        return browser

    async def pass_down() -> None:
        with contextlib.suppress(OSError, EOFError):
            while True:
                await browser.send_frame(await _next_line(reader), WSMsgType.TEXT)
        await browser.close(code=WSCloseCode.SERVICE_RESTART, message=b"The daemon has gone.")

    downward = asyncio.create_task(pass_down())
    try:
        with contextlib.suppress(OSError):
            async for message in browser:
                if message.type == WSMsgType.TEXT:
                    writer.write(message.data.replace("\n", " ").encode() + b"\n")
                    await writer.drain()
    finally:
        downward.cancel()
        writer.close()
    return browser
