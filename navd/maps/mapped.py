"""A file that is mapped into memory, and checked block by block as it comes into use.

Checking a country before its first route would take minutes on an SD card. Linux knows which pages
of a mapping a process has touched, so an answer can wait for just those to be checked.
"""

import mmap
import os
import zlib
from pathlib import Path

import numpy as np

from navd.support.errors import DamagedError
from navd.support.jit import Array

BLOCK = 1 << 18  # bytes, and a whole number of pages
_LARGE_BYTES = 400 << 20  # a map's two files may then not fit in memory together
_NO_RESERVE = getattr(mmap, "MAP_NORESERVE", 0x4000)  # or a map larger than memory is refused
_PAGE_MAP, _IN_MEMORY_OR_SWAP = "/proc/self/pagemap", 3 << 62


def map_file(path: Path) -> mmap.mmap:
    """Copy-on-write, though nothing writes: read-only arrays would need kernels of their own."""
    with path.open("rb") as file:
        flags, rights = mmap.MAP_PRIVATE | _NO_RESERVE, mmap.PROT_READ | mmap.PROT_WRITE
        return mmap.mmap(file.fileno(), 0, flags, rights)


def block_checksums(path: Path) -> bytes:
    with path.open("rb") as file:
        return np.array(
            [zlib.crc32(block) for block in iter(lambda: file.read(BLOCK), b"")], "<u4"
        ).tobytes()


class WatchedFile:
    """A file that nothing may write to while it is in use."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb", buffering=0)
        self._written_ns = os.fstat(self._file.fileno()).st_mtime_ns

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def check_unwritten(self) -> None:
        if os.fstat(self._file.fileno()).st_mtime_ns != self._written_ns:
            raise DamagedError("another program has written to it")


class MappedFile(WatchedFile):
    """Its methods raise DamagedError, and are safe on any thread."""

    def __init__(self, path: Path, checksums: bytes) -> None:
        super().__init__(path)
        self.memory = map_file(path)
        self.is_large = len(self.memory) > _LARGE_BYTES
        if self.is_large:  # reading ahead would push out the pages that routes need
            self.memory.madvise(mmap.MADV_RANDOM)
            os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        self._checksums = np.frombuffer(checksums, "<u4")
        if len(self._checksums) != -(-len(self.memory) // BLOCK):
            raise DamagedError("it has changed its size")
        self._is_unchecked = np.ones(len(self._checksums), bool)
        self._first_page = np.frombuffer(self.memory, np.uint8).ctypes.data // mmap.PAGESIZE

    def unchecked(self) -> list[int]:
        return np.flatnonzero(self._is_unchecked).tolist()

    def check_touched(self) -> None:
        self.check_unwritten()
        if self._is_unchecked.any():
            for block in np.flatnonzero(self._touched() & self._is_unchecked).tolist():
                self.check(block)

    def check(self, block: int) -> None:
        """It reads the file and not the mapping, which would then count as touched."""
        if self._is_unchecked[block]:
            try:
                data = os.pread(self._file.fileno(), BLOCK, block * BLOCK)
            except OSError as error:
                raise DamagedError("a part of it cannot be read") from error
            if zlib.crc32(data) != self._checksums[block]:
                raise DamagedError("a part of it has a wrong checksum")
            self._is_unchecked[block] = False
            if self.is_large:  # pages that the mapping has touched stay
                os.posix_fadvise(self._file.fileno(), block * BLOCK, BLOCK, os.POSIX_FADV_DONTNEED)

    def _touched(self) -> Array:
        """By block. Where the system does not say, all count."""
        pages = -(-len(self.memory) // mmap.PAGESIZE)
        try:
            with open(_PAGE_MAP, "rb", buffering=0) as file:  # noqa: PTH123
                entries = os.pread(file.fileno(), 8 * pages, 8 * self._first_page)
        except OSError:
            entries = b""
        if len(entries) != 8 * pages:
            return self._is_unchecked
        starts = np.arange(0, pages, BLOCK // mmap.PAGESIZE)
        return (
            np.bitwise_or.reduceat(np.frombuffer(entries, np.uint64), starts)
            & np.uint64(_IN_MEMORY_OR_SWAP)
            > 0
        )
