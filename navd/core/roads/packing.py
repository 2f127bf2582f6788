"""Runs of similar numbers, laid out so that they compress well."""

import zlib

import numpy as np

from navd.support.errors import DamagedError
from navd.support.jit import Array


def to_planes(numbers: Array) -> bytes:
    """64-bit differences, with the sign in the lowest bit, byte plane by byte plane."""
    step: Array = np.diff(numbers.astype(np.int64), prepend=0)
    return ((step << 1) ^ (step >> 63)).astype("<i8").view(np.uint8).reshape(-1, 8).T.tobytes()


def from_planes(data: bytes) -> Array:
    folded = np.frombuffer(data, np.uint8).reshape(8, -1).T.copy().view("<i8").reshape(-1)
    return np.cumsum((folded >> 1) ^ -(folded & 1))


def pack_node_ids(ids: Array) -> Array:
    """They are kept compressed, since only a traffic server ever reads them."""
    return np.frombuffer(bytearray(zlib.compress(to_planes(ids))), np.uint8)


def unpack_node_ids(packed: Array, points: int) -> Array:
    try:
        return from_planes(zlib.decompressobj().decompress(packed.tobytes(), 8 * points)).reshape(
            points
        )
    except (zlib.error, ValueError) as error:
        raise DamagedError("The map's node ids are damaged; build it again.") from error
