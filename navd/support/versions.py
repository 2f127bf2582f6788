"""The version that every stored format carries."""

import msgspec

from navd.support.errors import NewerFormatError


class Versioned(msgspec.Struct):
    """Decode this first, since a later format may have other fields."""

    version: int


def check_version(version: int, newest: int) -> None:
    if version > newest:
        raise NewerFormatError(f"it has format {version}, and this navd reads {newest}")
