"""Runs of similar numbers, laid out so that they compress well."""

import zlib

import numpy as np

from navd.core.roads.model import Stored
from navd.support.errors import DamagedError
from navd.support.jit import Array

_BLOCK_POINTS = 1 << 14


def to_planes(numbers: Array) -> bytes:
    """64-bit differences, with the sign in the lowest bit, byte plane by byte plane."""
    step: Array = np.diff(numbers.astype(np.int64), prepend=0)
    return ((step << 1) ^ (step >> 63)).astype("<i8").view(np.uint8).reshape(-1, 8).T.tobytes()


def from_planes(data: bytes) -> Array:
    folded = np.frombuffer(data, np.uint8).reshape(8, -1).T.copy().view("<i8").reshape(-1)
    return np.cumsum((folded >> 1) ^ -(folded & 1))


def pack_node_ids(ids: Array) -> tuple[Array, Array]:
    """Compressed, since they are seldom read; and where each block of them ends."""
    starts = range(0, len(ids), _BLOCK_POINTS)
    blocks = [zlib.compress(to_planes(ids[at : at + _BLOCK_POINTS])) for at in starts]
    ends = np.cumsum([len(block) for block in blocks]).astype(np.int32)
    return np.frombuffer(bytearray(b"".join(blocks)), np.uint8), ends


def node_ids_at(stored: Stored, points: Array) -> Array:
    """OpenStreetMap's ids of some points. A map of format 1 has them all in one block."""
    total, ends = len(stored.points), stored.node_id_blocks
    size, ends = (_BLOCK_POINTS, ends) if len(ends) else (total, np.array([len(stored.node_ids)]))
    ids, order = np.empty(len(points), np.int64), np.argsort(points, kind="stable")
    blocks, firsts = np.unique(points[order] // size, return_index=True)
    try:
        for block, rows in zip(blocks.tolist(), np.split(order, firsts[1:]), strict=False):
            packed = stored.node_ids[ends[block - 1] if block else 0 : ends[block]].tobytes()
            block_ids = from_planes(zlib.decompressobj().decompress(packed, 8 * size))
            ids[rows] = block_ids[points[rows] % size]
    except (zlib.error, ValueError, IndexError) as error:
        raise DamagedError("The map's node ids are damaged; build it again.") from error
    return ids
