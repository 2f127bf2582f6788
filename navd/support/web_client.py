"""HTTP requests that end on time and within a size, whatever the other side does."""

import contextlib
import http.client
import socket
import ssl
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from navd.support.errors import NavdError, reason

_SILENCE_S = 20.0  # for connecting, and between two reads


class FetchError(NavdError):
    """The message is a clause about the server, such as "it cannot be reached". It holds no URL."""


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class WebClient:
    """Keeps its connection open, since a TLS handshake costs as much as ten polls.

    It follows no redirect, so a token or key goes to the named server alone.
    """

    def __init__(self, url: str, ca_file: Path | None = None) -> None:
        try:
            parts = urlsplit(url)
            host, port = parts.hostname, parts.port
            if not host or parts.scheme not in ("http", "https") or parts.username or parts.query:
                raise ValueError
            self.base_path = quote(parts.path.rstrip("/"), safe="/%~")
            self._connection = http.client.HTTPConnection(host, port, _SILENCE_S)
            if parts.scheme == "https":
                tls = ssl.create_default_context(cafile=ca_file)
                self._connection = http.client.HTTPSConnection(
                    host, port, timeout=_SILENCE_S, context=tls
                )
        except OSError as error:
            raise NavdError(
                f"Cannot use the CA file {ca_file}: {reason(error)}; check it."
            ) from error
        except (ValueError, http.client.InvalidURL) as error:
            raise NavdError(
                "The server's address is not usable; write it as http://HOST:PORT or "
                "https://HOST/PATH, with no password or query in it."
            ) from error
        self._socket: socket.socket | None = None
        self._is_late = False

    def request(
        self,
        path: str,
        most_bytes: int,
        timeout_s: float,
        headers: Mapping[str, str] | None = None,
        body: bytes | None = None,
    ) -> Reply:
        """A GET, or with a body a POST that is safe to repeat."""
        was_open, self._is_late = self._connection.sock is not None, False
        # A socket's own time-out is for one read, which a server that drips bytes never trips.
        alarm = threading.Timer(timeout_s, self._cut_off)
        alarm.daemon = True
        alarm.start()
        try:
            return self._exchange(f"{self.base_path}/{path}", most_bytes, dict(headers or {}), body)
        except (OSError, ValueError, http.client.HTTPException, FetchError) as error:
            self.close()
            is_late = self._is_late or isinstance(error, TimeoutError)
            if not (
                was_open and not is_late and isinstance(error, ConnectionError | ssl.SSLEOFError)
            ):
                raise FetchError(
                    "it did not answer in time" if is_late else _cause(error)
                ) from None
        finally:
            alarm.cancel()
        # The server had closed the idle connection.
        return self.request(path, most_bytes, timeout_s, headers, body)

    def close(self) -> None:
        self._connection.close()

    def _exchange(
        self, path: str, most_bytes: int, headers: dict[str, str], sent: bytes | None
    ) -> Reply:
        self._connection.request("POST" if sent else "GET", path, sent, headers)
        self._socket = self._connection.sock
        with self._connection.getresponse() as response:
            promised = response.length or 0
            body = b"" if promised > most_bytes else response.read(most_bytes + 1)
            if max(promised, len(body)) > most_bytes:
                raise FetchError(f"its reply is over the limit of {most_bytes:,} bytes")
            if len(body) < promised or self._is_late:
                raise FetchError("its reply was cut short")
            return Reply(response.status, response.headers, body)

    def _cut_off(self) -> None:
        self._is_late = True
        with contextlib.suppress(OSError):
            if self._socket:
                self._socket.shutdown(socket.SHUT_RDWR)


def _cause(error: Exception) -> str:
    if isinstance(error, FetchError):
        return str(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message})"
    if isinstance(error, OSError):
        return f"it cannot be reached ({reason(error)})"
    return (
        "its reply was cut short"
        if isinstance(error, http.client.IncompleteRead)
        else "its reply is not HTTP"
    )
