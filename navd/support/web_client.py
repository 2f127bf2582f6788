"""HTTP requests that end on time and within a size, whatever the other side does."""

import contextlib
import http.client
import socket
import ssl
import threading
import time
import urllib.request
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

import urllib3
from urllib3 import exceptions

from navd import __version__
from navd.support.errors import NavdError, reason

_SILENCE_S = 20.0  # for connecting, and between two reads
_LONGEST_WAIT_S = 3600.0  # so that one wrong header cannot silence a client for days
_ERRORS = (OSError, ValueError, exceptions.HTTPError, http.client.HTTPException)


class FetchError(NavdError):
    """The message is a clause about the server, such as "it cannot be reached". It holds no URL."""

    def __init__(self, clause: str, retry_after_s: float = 0.0) -> None:
        super().__init__(clause)
        self.retry_after_s = retry_after_s


class FinalResponse(http.client.HTTPResponse):
    """Python skips an interim reply only if it is a 100, so every 1xx passes for one."""

    def _read_status(self) -> tuple[str, int, str]:
        version, status, words = super()._read_status()  # type: ignore[misc]
        return version, 100 if status < 200 else status, words


def retry_after_s(headers: Mapping[str, str], most_s: float = _LONGEST_WAIT_S) -> float:
    """The wait that a reply asks for, in seconds or as a date. 0 if it asks for none."""
    text = (headers.get("Retry-After") or "").strip()
    try:
        if text.isdecimal():
            return min(float(text), most_s)
        sent = headers.get("Date")
        now = parsedate_to_datetime(sent).timestamp() if sent else time.time()
        return min(max(parsedate_to_datetime(text).timestamp() - now, 0.0), most_s)
    except (ValueError, OverflowError):
        return 0.0


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]  # by name, in any case
    body: bytes


class WebClient:
    """Keeps its connection open, since a TLS handshake costs as much as ten polls.

    It follows no redirect, so a token or key goes to the named server alone. It obeys
    `http_proxy`, `https_proxy` and `no_proxy`.
    """

    def __init__(self, url: str, ca_file: Path | None = None) -> None:
        try:
            parts = urlsplit(url)
            if (
                not parts.hostname
                or parts.scheme not in ("http", "https")
                or parts.username
                or parts.query
                or parts.port == 0
            ):
                raise ValueError
            self._base = f"{parts.scheme}://{parts.netloc}" + quote(parts.path.rstrip("/"), "/%~")
            tls = {"ssl_context": _tls(ca_file)} if parts.scheme == "https" else {}
            self._manager = _manager(parts.scheme, parts.netloc, tls)
            self._note_sockets(self._manager.connection_from_url(self._base))
        except OSError as error:
            raise NavdError(
                f"Cannot use the CA file {ca_file}: {reason(error)}; check it."
            ) from error
        except ValueError as error:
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
        before, self._is_late = self._socket, False
        # A socket's own time-out is for one read, which a server that drips bytes never trips.
        alarm = threading.Timer(timeout_s, self._cut_off)
        alarm.daemon = True
        alarm.start()
        try:
            return self._exchange(path, most_bytes, dict(headers or {}), body)
        except _ERRORS as error:
            cause, was_reused = _root_of(error), before is not None and before is self._socket
            is_late, self._socket = self._is_late or isinstance(cause, TimeoutError), None
            if is_late or not (was_reused and isinstance(cause, ConnectionError | ssl.SSLEOFError)):
                raise FetchError(
                    "it did not answer in time" if is_late else _clause(error, cause)
                ) from None
        finally:
            alarm.cancel()
        # The server had closed the idle connection.
        return self.request(path, most_bytes, timeout_s, headers, body)

    def _exchange(
        self, path: str, most_bytes: int, headers: dict[str, str], sent: bytes | None
    ) -> Reply:
        response = self._manager.urlopen(
            "POST" if sent else "GET",
            f"{self._base}/{path}",
            body=sent,
            headers={"User-Agent": f"navd/{__version__}", **headers},
            redirect=False,
            retries=False,
            preload_content=False,
            decode_content=False,
            timeout=_SILENCE_S,
        )
        promised = response.length_remaining or 0
        body = b"" if promised > most_bytes else response.read(most_bytes + 1)
        is_too_large = max(promised, len(body)) > most_bytes
        if is_too_large or len(body) < promised or self._is_late:
            response.close()
            response.release_conn()
            if is_too_large:
                raise FetchError(f"its reply is over the limit of {most_bytes:,} bytes")
            raise http.client.IncompleteRead(b"")
        response.release_conn()
        return Reply(response.status, response.headers, body)

    def _note_sockets(self, pool: Any) -> None:
        """So that the alarm can cut one off at any stage of a request."""
        client = self

        class Connection(pool.ConnectionCls):  # type: ignore[misc]
            response_class = FinalResponse

            def connect(self) -> None:
                super().connect()
                client._socket = self.sock

        pool.ConnectionCls = Connection

    def _cut_off(self) -> None:
        self._is_late = True
        with contextlib.suppress(OSError, AttributeError):  # TLS inside TLS has no shutdown
            if self._socket:
                self._socket.shutdown(socket.SHUT_RDWR)


def _tls(ca_file: Path | None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=ca_file)
    if ca_file:  # Python 3.13 would refuse a CA that was made with openssl's defaults
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _manager(scheme: str, host: str, options: dict[str, Any]) -> urllib3.PoolManager:
    proxy = urllib.request.getproxies().get(scheme)
    if not proxy or urllib.request.proxy_bypass(host):
        return urllib3.PoolManager(**options)
    try:
        address = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
        login = urllib3.make_headers(proxy_basic_auth=address.auth and unquote(address.auth))
        return urllib3.ProxyManager(address._replace(auth=None).url, proxy_headers=login, **options)
    except ValueError:
        raise NavdError(f"`{scheme}_proxy` is not usable; write it as http://HOST:PORT.") from None


def _root_of(error: BaseException) -> BaseException:
    """urllib3 wraps the error that says what happened."""
    while isinstance(error, exceptions.HTTPError) and (
        inner := error.__cause__ or error.__context__
    ):
        error = inner
    return error


def _clause(error: BaseException, cause: BaseException) -> str:
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({cause.verify_message})"
    if isinstance(cause, OSError):
        who = "the proxy to it" if isinstance(error, exceptions.ProxyError) else "it"
        return f"{who} cannot be reached ({reason(cause)})"
    is_short = isinstance(cause, http.client.IncompleteRead | exceptions.InvalidChunkLength)
    return "its reply was cut short" if is_short else "its reply is not HTTP"
