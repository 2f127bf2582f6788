"""Serves the page, and passes JSON-RPC between its WebSocket and the daemon's socket."""

import asyncio
import contextlib
import socket
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path

from aiohttp import WSCloseCode, WSMsgType, web

from navd.support.rpc import LONGEST_LINE

_PAGE = Path(__file__).parent / "page"
_LONGEST_REPLY = 64 << 20
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def serve(listener: socket.socket, daemon: Path, other_origins: Sequence[str]) -> None:
    port = listener.getsockname()[1]
    hosts = {f"{host}:{port}".removesuffix(":80") for host in ("127.0.0.1", "localhost")}
    origins = {f"http://{host}" for host in hosts} | {
        origin.rstrip("/") for origin in other_origins
    }
    files = {path.name: path for path in _PAGE.iterdir() if path.suffix in _TYPES}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        """Any site can make a browser ask loopback, by its address or by a name of its own."""
        origin = request.headers.get("Origin")
        if request.headers.get("Host") not in hosts or (
            origin is not None and origin not in origins
        ):
            raise web.HTTPForbidden(text="This page is only for this machine's own browser.\n")
        return await handler(request)

    async def page(request: web.Request) -> web.Response:
        if (path := files.get(request.match_info["name"] or "index.html")) is None:
            raise web.HTTPNotFound
        return web.Response(
            body=path.read_bytes(),
            content_type=_TYPES[path.suffix],
            charset="utf-8",
            headers=_HEADERS,
        )

    async def bridge(request: web.Request) -> web.WebSocketResponse:
        return await _bridge(request, daemon)

    app = web.Application(middlewares=[guard])
    app.add_routes([web.get("/ws", bridge), web.get("/{name:[^/]*}", page)])
    web.run_app(app, sock=listener, print=None, access_log=None, shutdown_timeout=0.2)


async def _bridge(request: web.Request, daemon: Path) -> web.WebSocketResponse:
    """One message is one line. The WebSocket closes when the daemon does."""
    browser = web.WebSocketResponse(max_msg_size=2 * LONGEST_LINE, compress=False)
    await browser.prepare(request)
    try:
        reader, writer = await asyncio.open_unix_connection(daemon, limit=_LONGEST_REPLY)
    except OSError:
        await browser.close(code=WSCloseCode.TRY_AGAIN_LATER, message=b"No daemon answers.")
        return browser

    async def pass_down() -> None:
        with contextlib.suppress(OSError, EOFError):
            while True:
                await browser.send_str((await reader.readuntil()).decode().rstrip())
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
