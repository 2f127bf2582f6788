"""The HTTP route by which cars send speeds, and its limits."""

import asyncio
import ipaddress
import time

from aiohttp import web

from navd.centre.fleet.intake import Intake
from navd.core.evidence import uploads
from navd.support.errors import DamagedError, NavdError, NewerFormatError

BATCHES_PER_S, BURST = 20.0, 1000.0  # for each address
_MOST_ADDRESSES = 100_000
_READING_S = 30.0


class RateLimit:
    """A token bucket for each address."""

    def __init__(self) -> None:
        self._full_at: dict[str, float] = {}

    def admits(self, address: str, batches: int, now: float) -> bool:
        full_at = max(self._full_at.pop(address, now), now)
        is_admitted = full_at + batches / BATCHES_PER_S <= now + BURST / BATCHES_PER_S
        self._full_at[address] = full_at + is_admitted * batches / BATCHES_PER_S
        if len(self._full_at) > _MOST_ADDRESSES:
            self._full_at = dict(list(self._full_at.items())[_MOST_ADDRESSES // 2 :])
        return is_admitted


def add_route(app: web.Application, intake: Intake) -> None:
    limit = RateLimit()

    def count_against_the_limit(request: web.Request, batches: int) -> None:
        if not limit.admits(_address_of(request), batches, time.monotonic()):
            text = f"An address may send {BATCHES_PER_S:g} batches a second; try again later."
            raise web.HTTPTooManyRequests(text=text, headers={"Retry-After": "10"})

    async def speeds(request: web.Request) -> web.Response:
        count_against_the_limit(request, 1)
        # A web page cannot send this type without asking first, and nothing here answers it.
        if request.content_type != uploads.CONTENT_TYPE:
            raise web.HTTPUnsupportedMediaType(text=f"Send {uploads.CONTENT_TYPE}.")
        try:
            batches = uploads.decode_body(await asyncio.wait_for(request.read(), _READING_S))
        except NewerFormatError as error:
            raise web.HTTPNotImplemented(text="This server is older than the car.") from error
        except (DamagedError, web.RequestPayloadError) as error:
            why = error if isinstance(error, DamagedError) else "it is not packed as it claims"
            code = {uploads.REFUSAL_HEADER: "Unusable"}
            raise web.HTTPBadRequest(text=f"{uploads.REFUSAL}: {why}.", headers=code) from error
        except TimeoutError as error:
            raise web.HTTPRequestTimeout from error
        count_against_the_limit(request, max(len(batches) - 1, 0))
        try:
            await asyncio.wrap_future(intake.take(batches))
        except NavdError as error:
            text, wait = "The speeds could not be saved.", {"Retry-After": "30"}
            raise web.HTTPServiceUnavailable(text=text, headers=wait) from error
        return web.Response(status=204)

    app.router.add_post(f"/{uploads.PATH}", speeds)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False


def _address_of(request: web.Request) -> str:
    """A proxy on this machine names the car's, last in its header."""
    forwarded = request.headers.get("X-Forwarded-For", "").rpartition(",")[2].strip()[:64]
    return forwarded if forwarded and is_loopback(request.remote or "") else request.remote or ""
