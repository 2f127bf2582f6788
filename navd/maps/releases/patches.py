"""The difference between two snapshots, as zstd frames that each lean on a part of the old file.

zstd's own `--patch-from` needs memory for a whole map. Here each array is cut into pieces, and a
piece's dictionary is the same stretch of the same array in the old map, so memory stays flat.
"""

import os
import struct
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zstandard

from navd.core.roads import snapshot
from navd.maps.mapped import map_file
from navd.support.errors import DamagedError

MAGIC = b"navd-patch 1\n"
_HEADER = struct.Struct("<QIIBI")  # a `_Piece` without its start, and its frame's length
_PIECE, _MARGIN = 2 << 20, 1 << 20  # bytes. Earlier edits may have moved a piece by the margin
_WINDOW_BITS, _LEVEL = 23, 17


class _Piece(NamedTuple):
    start: int
    old_start: int
    old_size: int
    size: int
    # An edit shifts every later offset and junction number, but not the steps between them.
    is_steps: bool


def make_patch(old: Path, new: Path) -> Iterator[bytes]:
    before, after = memoryview(map_file(old)), memoryview(map_file(new))

    def encoded(piece: _Piece) -> bytes:
        parts = before[piece.old_start :][: piece.old_size], after[piece.start :][: piece.size]
        base, data = (_steps(part) if piece.is_steps else bytes(part) for part in parts)
        how = zstandard.ZstdCompressionParameters.from_level(
            _LEVEL, source_size=len(data), dict_size=len(base), window_log=_WINDOW_BITS
        )
        frame = zstandard.ZstdCompressor(
            dict_data=_dictionary(base), compression_params=how
        ).compress(data)
        return _HEADER.pack(*piece[1:], len(frame)) + frame

    yield MAGIC
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        yield from pool.map(encoded, _pieces(before, after))


def apply_patch(old: Path, patch: Path, most_bytes: int) -> Iterator[bytes]:
    """The new map's bytes, which the caller must check against their hash."""
    with old.open("rb") as before, patch.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise DamagedError("it is not a patch that this navd knows")
        while header := file.read(_HEADER.size):
            try:
                old_start, old_size, size, is_steps, length = _HEADER.unpack(header)
                most_bytes -= size
                if max(old_size, size, length) > _PIECE + 2 * _MARGIN or most_bytes < 0:
                    raise ValueError("a piece is too large")
                before.seek(min(old_start, old.stat().st_size))
                base = _steps(before.read(old_size)) if is_steps else before.read(old_size)
                reader = zstandard.ZstdDecompressor(_dictionary(base), 1 << _WINDOW_BITS)
                data = reader.stream_reader(file.read(length)).read(size)
                yield np.frombuffer(data, "<i4").cumsum(dtype="<i4").tobytes() if is_steps else data
            except (struct.error, zstandard.ZstdError, ValueError, OverflowError) as error:
                raise DamagedError(f"it is damaged ({error})") from error


def _pieces(before: memoryview, after: memoryview) -> Iterator[_Piece]:
    old, done = _arrays_in(before), 0
    for name, (start, size, is_steps) in sorted(_arrays_in(after).items(), key=lambda one: one[1]):
        yield _Piece(done, 0, 0, start - done, False)  # headers
        old_start, old_size, _ = old.get(name, (0, 0, False))
        for at in range(0, size, _PIECE):
            middle = at * old_size // size // 4 * 4
            low, high = max(middle - _MARGIN, 0), min(middle + _PIECE + _MARGIN, old_size)
            yield _Piece(start + at, old_start + low, high - low, min(_PIECE, size - at), is_steps)
        done = start + size
    yield _Piece(done, 0, 0, len(after) - done, False)


def _arrays_in(file: memoryview) -> dict[str, tuple[int, int, bool]]:
    """Each one's start and size in bytes, and whether it is a plain list of 32-bit numbers."""
    origin = np.frombuffer(file, np.uint8).ctypes.data
    arrays = snapshot.decode(file, checks_arrays=False)[1]._asdict()
    return {
        name: (array.ctypes.data - origin, array.nbytes, array.ndim == 1 and array.dtype == "<i4")
        for name, array in arrays.items()
        if array.nbytes and 0 <= array.ctypes.data - origin < len(file)  # a default lies elsewhere
    }


def _steps(data: bytes | memoryview) -> bytes:
    return np.diff(np.frombuffer(data, "<i4"), prepend=np.int32(0)).astype("<i4").tobytes()


def _dictionary(base: bytes) -> zstandard.ZstdCompressionDict | None:
    return zstandard.ZstdCompressionDict(base, zstandard.DICT_TYPE_RAWCONTENT) if base else None
