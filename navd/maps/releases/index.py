"""`index.json`, which lists a folder's versions, oldest first."""

import hashlib
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from navd.support.errors import DamagedError
from navd.support.versions import Versioned, check_version

INDEX_NAME, VERSION = "index.json", 1
LARGEST_INDEX = 1 << 20  # bytes
LARGEST_MAP = 1 << 36

_Id = Annotated[str, Meta(pattern=r"\A[0-9a-f]{16}\Z")]


class File(Struct, frozen=True):
    # With no slash, colon or leading dot, a name cannot leave the folder.
    name: Annotated[str, Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9._-]{0,99}\Z")]
    size: Annotated[int, Meta(gt=0, le=LARGEST_MAP)]
    sha256: Annotated[str, Meta(pattern=r"\A[0-9a-f]{64}\Z")]


class Patch(Struct, frozen=True):
    base_sha256: str  # of the map that it changes
    file: File


class Release(Struct, frozen=True):
    id: _Id
    data_date: Annotated[str, Meta(max_length=40)] | None
    published: Annotated[float, Meta(ge=0, le=1e11)]  # since 1970; it rises with each release
    snapshot_version: int
    file: File
    patches: tuple[Patch, ...]


class Index(Struct, frozen=True):
    format: Literal["navd-maps"]
    version: int
    releases: Annotated[tuple[Release, ...], Meta(min_length=1)]


def decode_index(content: bytes) -> Index:
    """Raises with a clause."""
    try:
        check_version(msgspec.json.decode(content, type=Versioned).version, VERSION)
        return msgspec.json.decode(content, type=Index)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise DamagedError(f"it is not valid ({error})") from error


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
