"""Adds a version to a folder. The index is written last, so it never names a missing file."""

import logging
import re
import time
from pathlib import Path

import msgspec

from navd.core.roads.model import MapInfo
from navd.maps.files import copy_snapshot, read_map
from navd.maps.releases.index import (
    INDEX_NAME,
    VERSION,
    File,
    Index,
    Patch,
    Release,
    decode_index,
    sha256_of,
)
from navd.maps.releases.patches import make_patch
from navd.support.errors import DamagedError, NavdError, NewerFormatError, reason
from navd.support.storage import held_alone, remove_drafts, write_atomically

KEPT = 4  # versions, so a car that is up to three behind gets a patch
_OWN_FILE = re.compile(r"(?:map|patch-[0-9a-f]{16})-[0-9a-f]{16}\.(?:navd|patch)")

log = logging.getLogger(__name__)


def publish(snapshot: Path, folder: Path) -> tuple[Release, bool]:
    """The folder's newest version, and whether it is new."""
    info = read_map(snapshot)[0]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with held_alone(folder, f"Another navd is publishing to {folder}; wait for it to end."):
            remove_drafts(folder)
            releases = _releases_in(folder)
            if releases and releases[-1].id == info.id and _is_whole(folder, releases[-1].file):
                return releases[-1], False
            if releases and _is_older(info, releases):
                log.warning(
                    "This map is older than the last one, so cars that have that refuse it."
                )
            others = [one for one in releases if one.id != info.id][1 - KEPT :]
            new = _release(snapshot, info, folder, others)
            index = Index("navd-maps", VERSION, (*others, new))
            write_atomically(folder / INDEX_NAME, [msgspec.json.format(msgspec.json.encode(index))])
            _prune(folder, index)
    except OSError as error:
        raise NavdError(f"Cannot publish to {folder}: {reason(error)}; check it.") from error
    return new, True


def _releases_in(folder: Path) -> tuple[Release, ...]:
    try:
        return decode_index((folder / INDEX_NAME).read_bytes()).releases
    except FileNotFoundError:
        return ()
    except (DamagedError, NewerFormatError) as error:
        raise NavdError(
            f"Cannot add to {folder / INDEX_NAME}, since {error}; choose another folder."
        ) from error


def _is_older(info: MapInfo, releases: tuple[Release, ...]) -> bool:
    last = releases[-1].data_date
    is_dated_before = bool(info.data_date and last and info.data_date < last)
    return is_dated_before or any(one.id == info.id for one in releases[:-1])


def _is_whole(folder: Path, file: File) -> bool:
    return (folder / file.name).is_file() and sha256_of(folder / file.name) == file.sha256


def _release(snapshot: Path, info: MapInfo, folder: Path, earlier: list[Release]) -> Release:
    """Files are named by their content, so a cache may keep them for ever."""
    digest, patches = sha256_of(snapshot), []
    copy_snapshot(snapshot, whole := folder / f"map-{digest[:16]}.navd")
    if (file := _described(whole)).sha256 != digest:
        raise NavdError(f"{snapshot} changed while it was read; publish it again.")
    for old in earlier:
        if not _is_whole(folder, old.file):
            log.warning("%s is missing or damaged, so it gets no patch.", folder / old.file.name)
            continue
        path = folder / f"patch-{old.file.sha256[:16]}-{digest[:16]}.patch"
        write_atomically(path, make_patch(folder / old.file.name, whole))
        patches.append(Patch(old.file.sha256, _described(path)))
    published = round(max([time.time(), *(one.published + 0.002 for one in earlier)]), 3)
    return Release(info.id, info.data_date, published, info.format, file, tuple(patches))


def _described(path: Path) -> File:
    return File(path.name, path.stat().st_size, sha256_of(path))


def _prune(folder: Path, index: Index) -> None:
    """Earlier versions keep their patches, which a car may be in the middle of."""
    named = {release.file.name for release in index.releases}
    named |= {patch.file.name for release in index.releases for patch in release.patches}
    for path in folder.iterdir():
        if _OWN_FILE.fullmatch(path.name) and path.name not in named:
            path.unlink()
