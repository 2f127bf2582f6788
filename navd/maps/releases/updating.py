"""Brings a map to the newest published version. Until the last rename, the old one is untouched.

Work in hand, and a receipt for the version last taken, lie in a folder beside the map.
"""

import contextlib
import logging
import os
import shutil
import urllib.error
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit

import msgspec

from navd.core.roads import snapshot
from navd.core.roads.model import MapInfo
from navd.maps.downloads import FAULTS, OfflineError, Progress, cause_of, open_url, resume
from navd.maps.files import describe, is_snapshot
from navd.maps.releases.index import (
    INDEX_NAME,
    LARGEST_INDEX,
    File,
    Index,
    Release,
    decode_index,
    sha256_of,
)
from navd.maps.releases.patches import apply_patch
from navd.support.errors import DamagedError, NavdError, NewerFormatError, reason
from navd.support.storage import (
    Stamp,
    held_alone,
    remove_drafts,
    rename_durably,
    stamp_of,
    write_atomically,
)

_REMEMBERED = 50  # ids of earlier versions

log = logging.getLogger(__name__)


class _Receipt(msgspec.Struct, frozen=True):
    version: int = 1
    id: str = ""
    published: float = 0.0
    earlier: tuple[str, ...] = ()


class Update(NamedTuple):
    """A checked map that is ready to replace the old one."""

    path: Path
    info: MapInfo
    receipt: _Receipt
    patch_bytes: int | None  # None if the whole map was taken


def folder_url(url: str) -> str:
    """With a last slash. The index's own address will do."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        is_plain = not (parts.username or parts.query or parts.fragment or parts.port == 0)
        if parts.scheme in ("http", "https") and parts.hostname and is_plain:
            path = quote(parts.path.removesuffix(f"/{INDEX_NAME}").rstrip("/"), "/%~")
            return f"{parts.scheme}://{parts.netloc}{path}/"
    raise NavdError(
        "The address of the map updates is not usable; write it as https://HOST/FOLDER, "
        "with no password or query in it."
    )


class Updater:
    def __init__(self, url: str, path: Path) -> None:
        self._url, self._path = folder_url(url), path.resolve()
        self._work = self._path.with_name(f".{self._path.name}.update")
        self._hashed: tuple[Stamp, str | None] = None, None
        if path.is_dir() or (path.exists() and path.suffix != ".navd" and not is_snapshot(path)):
            raise NavdError(
                f"{path} is not a snapshot, so no update may replace it; name a .navd file."
            )

    def prepare(self, progress: Progress, allows_older: bool = False) -> Update | None:
        """None if the map is the newest already."""
        *earlier, newest = self._index().releases
        with self._at_work():
            held, last = self._held_info(), self._receipt()
            known = (*last.earlier, *(one.id for one in earlier), *([held.id] if held else []))
            ids = tuple(dict.fromkeys(one for one in known if one != newest.id))[-_REMEMBERED:]
            receipt = _Receipt(1, newest.id, newest.published, ids)
            if self._sha256() == newest.file.sha256:
                self._clear()
                if last.id != newest.id:
                    self._note(receipt)
                return None
            if newest.snapshot_version > snapshot.VERSION:
                raise NewerFormatError(
                    f"The newest map has format {newest.snapshot_version}; upgrade navd to get it."
                )
            if held and not allows_older:
                _refuse_if_older(newest, held, last)
            ready, patch_bytes = self._obtain(newest, progress)
            info = describe(ready)
            if (info.id, info.data_date) != (newest.id, newest.data_date):
                raise DamagedError(
                    f"The map at {self._url} is not what its index says; publish it again."
                )
            if held and held.name != info.name:
                log.warning("The new map is called %r, and the old one %r.", info.name, held.name)
            return Update(ready, info, receipt, patch_bytes)

    def install(self, update: Update) -> None:
        with self._at_work():
            if self._path.exists():
                shutil.copymode(self._path, update.path)
            rename_durably(update.path, self._path)
            self._note(update.receipt)
            self._clear()

    @contextlib.contextmanager
    def _at_work(self) -> Iterator[None]:
        try:
            self._work.mkdir(parents=True, exist_ok=True)
            with held_alone(self._work, f"Another navd is updating {self._path}; wait for it."):
                remove_drafts(self._work)
                yield
        except OSError as error:
            with contextlib.suppress(OSError):
                self._clear()  # the car's own state needs the space more
            raise NavdError(
                f"Cannot update {self._path} ({reason(error)}), so it stays as it is; "
                "free some space, or make its folder writable."
            ) from error

    def _index(self) -> Index:
        url = self._url + INDEX_NAME
        try:
            with open_url(url, {"Cache-Control": "no-cache"}) as reply:
                content = reply.read(LARGEST_INDEX + 1)
        except FAULTS as error:
            said = f"Cannot get {url} ({cause_of(error)})"
            if isinstance(error, urllib.error.HTTPError) and error.code in (401, 403, 404, 410):
                raise NavdError(f"{said}; name the folder of `navd map publish`.") from error
            raise OfflineError(f"{said}; check the network.", error) from error
        if content.lstrip().startswith(b"<"):
            raise OfflineError(
                f"{url} gave a web page, as a captive portal does; log in to the network."
            )
        try:
            if len(content) > LARGEST_INDEX:
                raise DamagedError(f"it is over the limit of {LARGEST_INDEX:,} bytes")
            return decode_index(content)
        except NewerFormatError as error:
            raise NewerFormatError(f"Cannot use {url}: {error}; upgrade navd.") from error
        except DamagedError as error:
            raise DamagedError(f"Cannot use {url}: {error}; publish the map again.") from error

    def _obtain(self, release: Release, progress: Progress) -> tuple[Path, int | None]:
        patch = next(
            (one.file for one in release.patches if one.base_sha256 == self._sha256()), None
        )
        patch = patch if patch and patch.size < release.file.size else None
        ready = self._work / f"{release.file.sha256}.navd"
        self._clear(but=[one.sha256 for one in (release.file, patch) if one])
        if ready.exists() and sha256_of(ready) == release.file.sha256:
            return ready, patch.size if patch else None
        had = sum(path.stat().st_size for path in self._work.iterdir())
        if (needed := release.file.size + (patch.size if patch else 0) - had) > shutil.disk_usage(
            self._work
        ).free:
            raise NavdError(
                f"The new map needs {needed / 1e6:,.1f} MB beside {self._path}; free some space."
            )
        if patch:
            try:
                part = self._download(patch, progress)
                write_atomically(ready, apply_patch(self._path, part, release.file.size))
                if sha256_of(ready) == release.file.sha256:
                    return ready, patch.size
                raise DamagedError("it does not give the right map")
            except OfflineError:
                raise
            except NavdError as error:
                log.warning("The patch is of no use, so the whole map is taken: %s", error)
                self._clear(but=[f"{release.file.sha256}.part"])
        return self._download(release.file, progress).replace(ready), None

    def _download(self, file: File, progress: Progress) -> Path:
        """A power cut may have left rubbish in what was resumed, which is then taken afresh."""
        part = self._work / f"{file.sha256}.part"
        for _ in range(1 + part.exists()):
            resume(self._url + file.name, part, progress, file.size)
            if sha256_of(part) == file.sha256:
                with part.open("rb") as whole:
                    os.fsync(whole.fileno())
                return part
            part.unlink()
        raise DamagedError(f"{self._url}{file.name} does not match its checksum; try again later.")

    def _held_info(self) -> MapInfo | None:
        try:
            return describe(self._path)
        except NewerFormatError:
            raise
        except NavdError:  # it is missing or damaged, and the whole map mends that
            return None

    def _sha256(self) -> str | None:
        if (stamp := stamp_of(self._path)) != self._hashed[0]:
            self._hashed = stamp, stamp and sha256_of(self._path)
        return self._hashed[1]

    def _receipt(self) -> _Receipt:
        try:
            return msgspec.json.decode((self._work / "receipt").read_bytes(), type=_Receipt)
        except (OSError, msgspec.DecodeError, UnicodeDecodeError):
            return _Receipt()

    def _note(self, receipt: _Receipt) -> None:
        write_atomically(self._work / "receipt", [msgspec.json.encode(receipt)])

    def _clear(self, but: list[str] | None = None) -> None:
        for path in self._work.iterdir():
            if not path.name.startswith(("receipt", *(but or ()))):
                path.unlink()


def _refuse_if_older(offered: Release, held: MapInfo, last: _Receipt) -> None:
    """Dates decide. Where they cannot, the order of publishing does."""
    if offered.data_date and held.data_date and offered.data_date != held.data_date:
        is_older = offered.data_date < held.data_date
    else:
        is_before = offered.id in last.earlier or offered.published < last.published
        is_older = last.id == held.id != offered.id and is_before
    if is_older:
        raise NavdError(
            f"The server's map ({offered.id}, {offered.data_date or 'undated'}) is older than this "
            f"one ({held.id}, {held.data_date or 'undated'}), so it is not taken; "
            "to go back, run `navd map update --allow-older`."
        )
