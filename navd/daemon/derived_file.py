"""Keeps a map's derived arrays in a file beside its copy, so that a start only maps the two.

An index holds both files' checksums, block by block, and what their inodes looked like. It is
written last, so with no index there is no derived file. Run as a program, this module writes them.
"""

import mmap
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
import numpy as np

from navd.core.navigator.queries import PreparedMap
from navd.core.roads import snapshot
from navd.core.roads.roadmap import RoadMap
from navd.daemon.spill import spill_large_arrays
from navd.daemon.warmup import warm_up
from navd.maps.files import code_stamp, open_map
from navd.maps.mapped import MappedFile, block_checksums
from navd.support.errors import DamagedError, NavdError
from navd.support.jit import Array
from navd.support.storage import read_sealed, write_atomically, write_sealed
from navd.support.versions import Versioned

VERSION = 1
_SPILLED_MAP_BYTES = 150 << 20  # deriving a larger map takes more memory than the daemon may have
_SPARE_BYTES = 16 << 20  # of the disk, which are left for the trip and for learning
Speeds = Sequence[float] | None


class _Index(Versioned):
    key: str
    inodes: list[tuple[int, int, int, int]]
    checksums: list[bytes]
    arrays: dict[str, tuple[str, list[int], int]]  # dtype, shape and offset


def paths_of(copy: Path) -> tuple[Path, Path]:
    return copy.with_suffix(".derived"), copy.with_suffix(".index")


def write(copy: Path, road_map: RoadMap, speeds: Speeds) -> None:
    """For a map that was checked whole and warmed up. With too little room, it writes nothing."""
    (data, index), arrays = paths_of(copy), dict(road_map.derived.arrays)
    index.unlink(missing_ok=True)
    data.unlink(missing_ok=True)
    disk = os.statvfs(copy.parent)
    if disk.f_bavail * disk.f_frsize < sum(part.nbytes for part in arrays.values()) + _SPARE_BYTES:
        return
    places = {}

    def chunks() -> Iterator[bytes | memoryview]:
        offset = 0
        for name, array in arrays.items():
            places[name] = array.dtype.str, list(array.shape), offset
            yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
            yield bytes(padding := -array.nbytes % 64)
            offset += array.nbytes + padding

    write_atomically(data, chunks())
    inodes, checksums = [_inode(copy), _inode(data)], [block_checksums(copy), block_checksums(data)]
    listed = _Index(VERSION, _key(speeds), inodes, checksums, places)
    write_sealed(index, msgspec.msgpack.encode(listed))


def open_derived(copy: Path, speeds: Speeds) -> tuple[RoadMap, list[MappedFile]] | None:
    """None unless both files are as they were left. Their blocks are yet to be checked."""
    data, index_path = paths_of(copy)
    try:
        index = msgspec.msgpack.decode(read_sealed(index_path), type=_Index)
        if (index.version, index.key, index.inodes) != (
            VERSION,
            _key(speeds),
            [_inode(copy), _inode(data)],
        ):
            return None
        files = [MappedFile(*pair) for pair in zip((copy, data), index.checksums, strict=True)]
        info, stored = snapshot.decode(memoryview(files[0].memory), checks_arrays=False)
        arrays = {name: _array(files[1].memory, *place) for name, place in index.arrays.items()}
        return RoadMap(info, stored, speeds, arrays), files
    except (OSError, ValueError, LookupError, msgspec.DecodeError, DamagedError):
        return None


def _array(memory: mmap.mmap, dtype: str, shape: list[int], offset: int) -> Array:
    return np.frombuffer(memory, dtype, int(np.prod(shape)), offset).reshape(shape)


def _inode(path: Path) -> tuple[int, int, int, int]:
    """No program can write to a file and leave its change time as it was."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def _key(speeds: Speeds) -> str:
    return f"{code_stamp('core')} {speeds and list(map(float, speeds))}"


def _main(copy: Path, speeds: Speeds) -> int:
    if copy.stat().st_size > _SPILLED_MAP_BYTES:
        spill_large_arrays(copy.parent)
    try:
        prepared = PreparedMap(open_map(copy, speeds))
        warm_up(prepared)
        write(copy, prepared.map, speeds)
    except (NavdError, OSError):
        return 1  # the daemon meets the same fault, and names it
    return 0


if __name__ == "__main__":
    # With no tidying up, since spilled arrays would call into an interpreter that is ending.
    os._exit(_main(Path(sys.argv[1]), list(map(float, sys.argv[2:])) or None))
