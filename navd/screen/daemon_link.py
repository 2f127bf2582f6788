"""Calls to the daemon from asyncio."""

import asyncio
import contextlib
from pathlib import Path
from typing import Any

import msgspec

from navd.support.errors import NavdError

LONGEST_REPLY = 64 << 20
UNAVAILABLE = "Unavailable"
_PATIENCE_S = 60.0

Line = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class RefusalError(NavdError):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class DaemonLink:
    """A few connections that are kept. Calls on one link never wait for those on another."""

    def __init__(self, path: Path, connections: int) -> None:
        self._path, self._turns = path, asyncio.Semaphore(connections)
        self._idle: list[Line] = []

    async def call(self, method: str, **params: Any) -> Any:
        request = msgspec.json.encode(
            {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        )
        async with self._turns:
            answer = None
            while answer is None:
                is_fresh = not self._idle
                with contextlib.suppress(OSError, EOFError):  # the daemon may have restarted
                    answer = await asyncio.wait_for(self._exchange(request), _PATIENCE_S)
                if answer is None and is_fresh:
                    raise RefusalError(UNAVAILABLE, "No daemon answers; start `navd serve`.")
        reply = msgspec.json.decode(answer)
        if error := reply.get("error"):
            raise RefusalError(error["data"]["code"], error["message"])
        return reply["result"]

    async def _exchange(self, request: bytes) -> bytes:
        reader, writer = line = (
            self._idle.pop()
            if self._idle
            else await asyncio.open_unix_connection(self._path, limit=LONGEST_REPLY)
        )
        try:
            writer.write(request + b"\n")
            answer = await reader.readuntil()
        except BaseException:
            writer.close()
            raise
        self._idle.append(line)
        return answer
