"""The feed's two ways out: over HTTP, and as static files for any web server."""

import hmac
import os
from collections.abc import Awaitable, Callable
from pathlib import Path

from aiohttp import web

from navd.centre.publisher import Edition, Publisher
from navd.core.evidence import uploads
from navd.core.traffic import feed
from navd.support.storage import write_atomically

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def feed_app(publisher: Publisher, status: Callable[[], object], token: str) -> web.Application:
    """It only answers GET and HEAD, until a route for speeds is added."""
    reach = "private" if token else "public"

    async def index(request: web.Request) -> web.Response:
        edition = publisher.edition
        headers = {"ETag": f'"{edition.published:x}"', "Cache-Control": f"{reach}, max-age=5"}
        if headers["ETag"] in request.headers.get("If-None-Match", ""):
            return web.Response(status=304, headers=headers)
        return web.Response(
            body=edition.index_file, headers=headers, content_type="application/json"
        )

    async def data(request: web.Request) -> web.Response:
        if (file := publisher.edition.files.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return web.Response(
            body=file, headers={"Cache-Control": f"{reach}, max-age=31536000, immutable"}
        )

    async def state(_request: web.Request) -> web.Response:
        return web.json_response(status())

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, f"Bearer {token}".encode()):
            raise web.HTTPUnauthorized(headers={"WWW-Authenticate": "Bearer"})
        return await handler(request)

    app = web.Application(
        middlewares=[guard] if token else [], client_max_size=uploads.LARGEST_BODY
    )
    app.router.add_get(f"/{feed.INDEX_PATH}", index)
    app.router.add_get(f"/{feed.DATA_PATH}{{name}}", data)
    app.router.add_get("/", state)
    return app


def export(edition: Edition, folder: Path) -> None:
    """The index is written last, so it never names a file that is not there."""
    data = folder / feed.DATA_PATH
    data.mkdir(parents=True, exist_ok=True)
    for name, content in edition.files.items():
        if not (data / name).exists():
            write_atomically(data / name, [content])
    write_atomically(folder / feed.INDEX_PATH, [edition.index_file])
    os.utime(folder / feed.INDEX_PATH, (edition.published, edition.published))
    for path in data.glob(16 * "[0-9a-f]"):
        if path.name not in edition.files:
            path.unlink()
