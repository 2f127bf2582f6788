"""Downloads an extract or a snapshot: from Geofabrik by region, or from any URL."""

import difflib
import hashlib
import logging
import os
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import msgspec

from navd.maps.downloads import FAULTS, Progress, cause_of, open_url, resume
from navd.support.errors import NavdError
from navd.support.storage import name_for

GEOFABRIK = "https://download.geofabrik.de"
MIRROR_VARIABLE = "NAVD_GEOFABRIK_URL"

log = logging.getLogger(__name__)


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
        with open_url(f"{base}/index-v1-nogeom.json") as reply:
            regions = msgspec.json.decode(reply.read(), type=_Regions).features
    except (*FAULTS, msgspec.DecodeError) as error:
        raise NavdError(
            f"Cannot get the list of regions from {base} ({cause_of(error)}); "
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
    checksum = _published_checksum(url)
    if checksum and path.exists() and _md5(path) == checksum:
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    resume(url, part := path.with_name(name + ".part"), progress)
    if checksum is None:
        log.info("The server gives no .md5 file, so the download was not checked against one.")
    elif _md5(part) != checksum:
        part.unlink()
        raise NavdError(f"The download of {url} does not match its checksum; run this again.")
    return part.replace(path)


def _published_checksum(url: str) -> str | None:
    try:
        parts = urlsplit(url)
        with open_url(parts._replace(path=parts.path + ".md5").geturl()) as reply:
            found = re.match(rb"\s*([0-9a-fA-F]{32})\b", reply.read(1024))
    except FAULTS:
        return None
    return found[1].decode().lower() if found else None


def _md5(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
