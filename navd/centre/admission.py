"""How many cars the server holds at once, and what becomes of one more."""

import asyncio
import contextlib
import logging
import resource
import socket
import time
from collections import OrderedDict, deque
from collections.abc import Callable

from aiohttp import web

from navd.centre.outlets import Handler

MOST_CONNECTIONS = 20_000
_OTHER_FILES = 200  # the history, the sources, and refused connections
_LINGERING = 64  # refused ones. Closing at once could lose the refusal
_IDLE_S = 5.0  # a connection that has asked nothing for this long gives way to a new one
_LOG_EVERY_S = 600.0
_REFUSAL = (
    b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 30\r\n"
    b"Content-Length: 0\r\nConnection: close\r\n\r\n"
)

log = logging.getLogger(__name__)


class Admission:
    def __init__(self) -> None:
        allowed = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        wanted = MOST_CONNECTIONS + _OTHER_FILES
        files = wanted if allowed == resource.RLIM_INFINITY else min(allowed, wanted)
        resource.setrlimit(resource.RLIMIT_NOFILE, (files, allowed))
        self.most = max(files - _OTHER_FILES, 1)
        self.refused = 0
        self._asked_at: OrderedDict[asyncio.Transport, float] = OrderedDict()  # oldest first
        self._lingering: deque[socket.socket] = deque()
        self._swept_at = self._logged_at = -_LOG_EVERY_S

    @web.middleware
    async def note_request(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if (transport := request.transport) and transport in self._asked_at:
            self._asked_at[transport] = time.monotonic()
            self._asked_at.move_to_end(transport)
        return await handler(request)

    async def accept(self, listener: socket.socket, server: Callable[[], asyncio.Protocol]) -> None:
        """Runs until it is cancelled."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        listener.listen(4096)
        while True:
            try:
                connection, _ = await loop.sock_accept(listener)
            except OSError as error:
                self._say(f"Cannot accept a connection ({error.strerror}).")
                await asyncio.sleep(0.1)
                continue
            if self._makes_room():
                with contextlib.suppress(OSError):  # the car has gone already
                    transport, _ = await loop.connect_accepted_socket(server, connection)
                    self._asked_at[transport] = time.monotonic()
            else:
                self._refuse(connection)
                await asyncio.sleep(0)

    def _makes_room(self) -> bool:
        held, now = self._asked_at, time.monotonic()
        if now - self._swept_at > (0.1 if len(held) >= self.most else 10):
            self._swept_at = now
            for transport in [one for one in held if one.is_closing()]:
                del held[transport]
        if len(held) < self.most:
            return True
        self._say(
            f"The server holds its limit of {self.most:,} connections; put a cache before it."
        )
        oldest, asked_at = next(iter(held.items()))
        if now - asked_at < _IDLE_S:
            return False
        del held[oldest]
        oldest.abort()
        return True

    def _refuse(self, connection: socket.socket) -> None:
        self.refused += 1
        with contextlib.suppress(OSError):
            connection.send(_REFUSAL)
            connection.shutdown(socket.SHUT_WR)
        self._lingering.append(connection)
        if len(self._lingering) > _LINGERING:
            self._lingering.popleft().close()

    def _say(self, text: str) -> None:
        if time.monotonic() - self._logged_at >= _LOG_EVERY_S:
            self._logged_at = time.monotonic()
            log.warning("%s", text)
