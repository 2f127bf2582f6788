"""Calls to the daemon from asyncio, by the one client on a few threads."""

import asyncio
import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from navd.client import Client
from navd.support.errors import NavdError, UnavailableError


class RefusalError(NavdError):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class DaemonLink:
    """Each thread keeps a connection. Calls on one link never wait for those on another."""

    def __init__(self, path: Path, connections: int) -> None:
        self._path, self._workers = path, ThreadPoolExecutor(connections)
        self._kept = threading.local()

    async def call(self, method: str, **params: Any) -> Any:
        return await asyncio.wrap_future(self._workers.submit(self._call, method, params))

    def _call(self, method: str, params: dict[str, Any]) -> Any:
        if client := getattr(self._kept, "client", None):
            with contextlib.suppress(UnavailableError):  # the daemon may have restarted
                return client.call(method, params)
            client.close()
        try:
            self._kept.client = None
            self._kept.client = Client(self._path)
            return self._kept.client.call(method, params)
        except UnavailableError as error:  # its message has a path, which is not for the web
            raise UnavailableError("No daemon answers; start `navd serve`.") from error
