"""Large public files over HTTP. Unlike `web_client`, it follows redirects, and resumes."""

import errno
import http.client
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

from navd import __version__
from navd.support.errors import NavdError, reason
from navd.support.web_client import FinalResponse, retry_after_s

_TIMEOUT_S = 30.0
_MOST_STALLS = 3  # tries in a row that bring no new byte
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)
FAULTS = (OSError, http.client.HTTPException, ValueError)

Progress = Callable[[int, int | None], None]  # bytes so far, and in all


class OfflineError(NavdError):
    """The server was not reached, or is busy. A later try may work."""

    def __init__(self, message: str, cause: BaseException | None = None) -> None:
        super().__init__(message)
        is_reply = isinstance(cause, urllib.error.HTTPError)
        self.retry_after_s = retry_after_s(getattr(cause, "headers", {})) if is_reply else 0.0


def _skipping_hints(handler: Any) -> Any:
    class Handler(handler):  # type: ignore[misc]
        def do_open(self, kind: Any, *more: Any, **options: Any) -> Any:
            connection = type("Connection", (kind,), {"response_class": FinalResponse})
            return super().do_open(connection, *more, **options)

    return Handler


def open_url(url: str, headers: dict[str, str] | None = None) -> http.client.HTTPResponse:
    request = urllib.request.Request(
        url, headers={"User-Agent": f"navd/{__version__}", **(headers or {})}
    )
    handlers = map(_skipping_hints, (urllib.request.HTTPHandler, urllib.request.HTTPSHandler))
    return urllib.request.build_opener(*handlers).open(request, timeout=_TIMEOUT_S)


def resume(url: str, part: Path, progress: Progress, size: int | None = None) -> None:
    """Completes `part`. A `size` is for a file that never changes, and is never exceeded."""
    stalls, most, tag = 0, _size_of(part), part.with_suffix(".tag")
    while size is None or _size_of(part) != size:
        try:
            _continue(url, part, None if size else tag, progress, size)
            break
        except FAULTS as error:
            if isinstance(error, OSError) and (
                error.errno in _DISK_ERRORS or error.filename == str(part)
            ):
                raise
            status = error.code if isinstance(error, urllib.error.HTTPError) else 0
            stalls, most = (stalls + 1, most) if _size_of(part) <= most else (0, _size_of(part))
            said = f"Cannot download {url} ({cause_of(error)})"
            if status == 416:
                part.unlink(missing_ok=True)
            elif 0 < status < 500 and status != 429:
                raise NavdError(f"{said}; check the address.") from error
            offline = OfflineError(f"{said}; run this again to resume.", error)
            if stalls >= _MOST_STALLS or offline.retry_after_s:
                raise offline from error
    tag.unlink(missing_ok=True)


def _continue(
    url: str, part: Path, tag: Path | None, progress: Progress, wanted: int | None
) -> None:
    size = _size_of(part) if tag is None or tag.exists() else 0
    headers = {"Range": f"bytes={size}-"} if size else {}
    if size and tag and (version := tag.read_text()):  # so that a newer file is not joined to it
        headers["If-Range"] = version
    with open_url(url, headers) as reply:
        if reply.status != 206:
            size = 0
        elif not (reply.headers["Content-Range"] or "").startswith(f"bytes {size}-"):
            part.unlink(missing_ok=True)
            raise ValueError("the server resumed at the wrong place")
        total = wanted if reply.length is None else size + reply.length
        if wanted and not size and reply.peek(1).lstrip().startswith(b"<"):
            raise ValueError("a web page came in its place, as from a captive portal")
        if wanted and total != wanted:
            raise NavdError(f"{url} is not of the size that its index gives; publish it again.")
        if tag:
            tag.write_text(reply.headers["ETag"] or reply.headers["Last-Modified"] or "")
        with part.open("ab" if size else "wb", buffering=0) as file:
            while block := reply.read1(min(1 << 18, wanted - size) if wanted else 1 << 18):
                while block:  # a nearly full disk takes a part, and then says why
                    written = file.write(block)
                    size, block = size + written, block[written:]
                progress(size, total)
    if total is not None and size < total:
        raise ValueError("the connection broke")


def _size_of(part: Path) -> int:
    return part.stat().st_size if part.exists() else 0


def cause_of(error: BaseException) -> str:
    if isinstance(error, urllib.error.HTTPError):
        return f"HTTP {error.code}"
    if isinstance(error, urllib.error.URLError) and isinstance(error.reason, OSError):
        return reason(error.reason)
    return reason(error) if isinstance(error, OSError) else str(error)
