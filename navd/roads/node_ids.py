"""OpenStreetMap's node ids, packed small, since only a traffic server ever reads them."""

import zlib

import numpy as np

from navd.errors import DamagedError
from navd.jit import Array


def pack_node_ids(ids: Array) -> Array:
    """Differences, with the sign in the lowest bit, stored byte plane by byte plane."""
    step = np.diff(ids, prepend=0)
    planes = ((step << 1) ^ (step >> 63)).astype("<i8").view(np.uint8).reshape(-1, 8).T
    return np.frombuffer(bytearray(zlib.compress(planes.tobytes())), np.uint8)


def unpack_node_ids(packed: Array, points: int) -> Array:
    try:
        data = zlib.decompressobj().decompress(packed.tobytes(), 8 * points)
        planes = np.frombuffer(data, np.uint8).reshape(8, points)
    except (zlib.error, ValueError) as error:
        raise DamagedError("The map's node ids are damaged; build it again.") from error
    folded = planes.T.copy().view("<i8").reshape(-1)
    return np.cumsum((folded >> 1) ^ -(folded & 1))
