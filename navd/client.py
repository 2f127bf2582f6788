"""The daemon's socket from Python.

with Client() as navd:
    print(navd.route("Rua das Flores 12").routes[0].duration)
    navd.subscribe(["prompt"])
    for prompt in navd.notifications():
        print(prompt.text)
"""

import itertools
import os
import socket
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, Self

import msgspec

from navd import protocol
from navd.config import usual_socket
from navd.support.errors import NavdError, UnavailableError, reason

__all__ = ["Client", "NavdError", "RequestError", "Where"]

Where = protocol.Place | tuple[float, float] | str  # a pair is (lat, lon)
_TYPES = {topic: kind for kind, topic in protocol.TOPICS.items()}


class RequestError(NavdError):
    """The daemon refused. `code` is a word such as "NoRoute", and `number` JSON-RPC's code."""

    def __init__(self, message: str, code: str, number: int) -> None:
        super().__init__(message)
        self.code, self.number = code, number


class _Incoming(msgspec.Struct):
    id: Any = None
    method: str | None = None
    params: msgspec.Raw = msgspec.Raw(b"null")
    result: msgspec.Raw = msgspec.Raw(b"null")
    error: dict[str, Any] | None = None


class Client:
    """One connection, for one thread. Every failure is a `NavdError`."""

    def __init__(self, path: str | os.PathLike[str] | None = None, timeout: float = 60.0) -> None:
        self.path, self._timeout = os.fspath(path or usual_socket()), timeout
        self._socket = socket.socket(socket.AF_UNIX)
        self._ids, self._buffer = itertools.count(1), bytearray()
        self._waiting: deque[_Incoming] = deque()
        try:
            self._socket.settimeout(timeout)
            self._socket.connect(self.path)
        except OSError as error:
            self._socket.close()
            is_barred = isinstance(error, PermissionError)
            remedy = (
                "join the socket's group" if is_barred else "start `navd serve`, or give its socket"
            )
            raise UnavailableError(
                f"No daemon answers at {self.path} ({reason(error)}); {remedy}."
            ) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    def fileno(self) -> int:
        """For `select`, and for a toolkit's event loop."""
        return self._socket.fileno()

    def call(self, method: str, params: Any = None) -> Any:
        """Any method, with its result as plain dicts and lists."""
        return msgspec.json.decode(self._request(method, params))

    def status(self) -> protocol.Status:
        return self._typed("status")

    def route(
        self, to: Where, origin: Where | None = None, **options: Any
    ) -> protocol.RouteResponse:
        """`options` are the other parameters of `route`, such as `via` and `avoid`."""
        return self._typed("route", _route_params(to, origin, options))

    def search(
        self, query: str, near: Where | None = None, limit: int = 10
    ) -> list[protocol.Found]:
        return self._typed("search", {"query": query, "near": _place(near), "limit": limit}).results

    def start_trip(self, to: Where, origin: Where | None = None, **options: Any) -> protocol.Trip:
        return self._typed("trip.start", _route_params(to, origin, options))

    def trip(self) -> protocol.Trip | None:
        return self._typed("trip.get")

    def stop_trip(self) -> None:
        self.call("trip.stop")

    def subscribe(self, topics: Iterable[protocol.Topic] | None = None) -> None:
        self.call("subscribe", None if topics is None else {"topics": list(topics)})

    def notifications(self, timeout: float | None = None) -> Iterator[protocol.Message]:
        """Ends when `timeout` seconds have passed since the call. With 0 it gives what has come."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while incoming := self._waiting.popleft() if self._waiting else self._read(deadline):
            if incoming.method in _TYPES:
                yield msgspec.json.decode(incoming.params, type=_TYPES[incoming.method])

    def _typed(self, method: str, params: Any = None) -> Any:
        return msgspec.json.decode(self._request(method, params), type=protocol.METHODS[method][1])

    def _request(self, method: str, params: Any) -> msgspec.Raw:
        request = {
            "jsonrpc": "2.0",
            "id": next(self._ids),
            "method": method,
            "params": params or {},
        }
        try:
            self._socket.settimeout(self._timeout)
            self._socket.sendall(msgspec.json.encode(request) + b"\n")
        except OSError as error:
            raise self._lost() from error
        deadline = time.monotonic() + self._timeout
        while incoming := self._read(deadline):
            if incoming.method:
                self._waiting.append(incoming)
            elif (fault := incoming.error) and incoming.id in (request["id"], None):
                raise RequestError(fault["message"], fault["data"]["code"], fault["code"])
            elif incoming.id == request["id"]:
                return incoming.result
        raise UnavailableError(
            f"The daemon did not answer in {self._timeout:g} s; run `navd doctor`."
        )

    def _read(self, deadline: float | None) -> _Incoming | None:
        while (end := self._buffer.find(b"\n")) < 0:
            self._socket.settimeout(
                None if deadline is None else max(deadline - time.monotonic(), 0)
            )
            try:
                data = self._socket.recv(1 << 18)
            except (TimeoutError, BlockingIOError):
                return None
            except OSError as error:
                raise self._lost() from error
            if not data:
                raise self._lost()
            self._buffer += data
        line = bytes(self._buffer[:end])
        del self._buffer[: end + 1]
        try:
            return msgspec.json.decode(line, type=_Incoming)
        except msgspec.DecodeError as error:
            raise NavdError(f"What answers at {self.path} is not navd; check the path.") from error

    def _lost(self) -> NavdError:
        return UnavailableError(
            f"The daemon at {self.path} closed the connection; check that it runs."
        )


def _place(where: Where | None) -> protocol.Place | str | None:
    return protocol.Place(*where) if isinstance(where, tuple) else where


def _route_params(to: Where, origin: Where | None, options: dict[str, Any]) -> dict[str, Any]:
    via = [_place(stop) for stop in options.get("via", ())]
    return {**options, "to": _place(to), "from": _place(origin), "via": via}
