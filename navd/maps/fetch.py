"""Downloads an extract: from Geofabrik by region, or from any URL."""

import difflib
import hashlib
import http.client
import logging
import os
import re
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path
from urllib.parse import unquote, urlsplit

import msgspec

from navd import __version__
from navd.support.errors import NavdError, reason
from navd.support.storage import name_for

GEOFABRIK = "https://download.geofabrik.de"
MIRROR_VARIABLE = "NAVD_GEOFABRIK_URL"
_TIMEOUT_S = 30.0
_MOST_STALLS = 3  # tries in a row that bring no new byte
_FAULTS = (OSError, http.client.HTTPException, ValueError)

log = logging.getLogger(__name__)
Progress = Callable[[int, int | None], None]  # bytes so far, and in all


class _Properties(msgspec.Struct):
    id: str
    name: str = ""
    urls: dict[str, str] = {}


class _Region(msgspec.Struct):
    properties: _Properties


class _Regions(msgspec.Struct):
    features: list[_Region]


def url_of(region: str) -> str:
    """A region is an id, a name or a path: `portugal`, `Isle of Man`, `europe/portugal`."""
    if "://" in region:
        if not region.startswith(("http://", "https://")):
            raise NavdError(f"Cannot fetch {region}; give an http or https address.")
        return region
    base = os.environ.get(MIRROR_VARIABLE, GEOFABRIK).rstrip("/")
    try:
        with _open(f"{base}/index-v1-nogeom.json") as reply:
            regions = msgspec.json.decode(reply.read(), type=_Regions).features
    except (*_FAULTS, msgspec.DecodeError) as error:
        raise NavdError(
            f"Cannot get the list of regions from {base} ({_cause(error)}); "
            "check the network, or give a URL."
        ) from error
    paths = {
        urlsplit(url).path.strip("/").removesuffix("-latest.osm.pbf"): (one.properties, url)
        for one in regions
        if (url := one.properties.urls.get("pbf"))
    }
    wanted = region.lower().strip("/ ").replace(" ", "-")
    found = [wanted] if wanted in paths else [
        path for path, (one, _) in paths.items()
        if wanted in (one.id, one.name.lower().replace(" ", "-")) or path.endswith(f"/{wanted}")
    ]  # fmt: skip
    if len(found) == 1:
        return paths[found[0]][1].replace(GEOFABRIK, base)
    if found:
        raise NavdError(f"{region} may be {' or '.join(found)}; give one of those.")
    close = difflib.get_close_matches(wanted, [one.id for one, _ in paths.values()], 3)
    remedy = f"perhaps you meant {' or '.join(close)}" if close else f"see {base} for the list"
    raise NavdError(f"Geofabrik has no region {region!r}; {remedy}.")


def download(url: str, folder: Path, progress: Progress) -> Path:
    """Resumes an interrupted download, and does not repeat one that still matches."""
    name = (
        re.sub(r"[^\w.-]|^\.", "_", unquote(urlsplit(url).path).rpartition("/")[2])[-100:] or "map"
    )
    path = folder / name_for(url) / name
    part, tag = path.with_name(name + ".part"), path.with_name(name + ".tag")
    checksum = _published_checksum(url)
    if checksum and path.exists() and _md5(path) == checksum:
        return path
    stalls = 0
    while True:
        size = part.stat().st_size if part.exists() else 0
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            _continue(url, part, tag, progress)
            break
        except _FAULTS as error:
            stalls = 0 if part.exists() and part.stat().st_size > size else stalls + 1
            if isinstance(error, urllib.error.HTTPError) and error.code == 416:
                part.unlink(missing_ok=True)
            elif isinstance(error, urllib.error.HTTPError) and error.code < 500:
                raise NavdError(
                    f"Cannot download {url} ({_cause(error)}); check the address."
                ) from error
            if stalls >= _MOST_STALLS:
                raise NavdError(
                    f"Cannot download {url} ({_cause(error)}); run this again to resume."
                ) from error
    tag.unlink(missing_ok=True)
    if checksum is None:
        log.info("The server gives no .md5 file, so the download was not checked against one.")
    elif _md5(part) != checksum:
        part.unlink()
        raise NavdError(f"The download of {url} does not match its checksum; run this again.")
    return part.replace(path)


def _continue(url: str, part: Path, tag: Path, progress: Progress) -> None:
    size = part.stat().st_size if part.exists() and tag.exists() else 0
    headers = {"Range": f"bytes={size}-"} if size else {}
    if size and (version := tag.read_text()):  # so that a newer file is not joined to the old one
        headers["If-Range"] = version
    with _open(url, headers) as reply:
        if reply.status != 206:
            size = 0
        elif not (reply.headers["Content-Range"] or "").startswith(f"bytes {size}-"):
            tag.unlink(missing_ok=True)
            raise ValueError("the server resumed at the wrong place")
        tag.write_text(reply.headers["ETag"] or reply.headers["Last-Modified"] or "")
        total = None if reply.length is None else size + reply.length
        with part.open("ab" if size else "wb") as file:
            while block := reply.read1(1 << 18):
                size += file.write(block)
                progress(size, total)
    if total is not None and size < total:
        raise ValueError("the connection broke")


def _published_checksum(url: str) -> str | None:
    try:
        parts = urlsplit(url)
        with _open(parts._replace(path=parts.path + ".md5").geturl()) as reply:
            found = re.match(rb"\s*([0-9a-fA-F]{32})\b", reply.read(1024))
    except _FAULTS:
        return None
    return found[1].decode().lower() if found else None


def _open(url: str, headers: dict[str, str] | None = None) -> http.client.HTTPResponse:
    request = urllib.request.Request(
        url, headers={"User-Agent": f"navd/{__version__}", **(headers or {})}
    )
    return urllib.request.urlopen(request, timeout=_TIMEOUT_S)


def _md5(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


def _cause(error: BaseException) -> str:
    if isinstance(error, urllib.error.HTTPError):
        return f"HTTP {error.code}"
    if isinstance(error, urllib.error.URLError) and isinstance(error.reason, OSError):
        return reason(error.reason)
    return reason(error) if isinstance(error, OSError) else str(error)
