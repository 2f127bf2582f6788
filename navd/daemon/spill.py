"""Has numpy keep its large arrays in files, whose pages the system can write out when it must.

This lets a country's derived arrays be worked out under a memory limit, with no swap. It uses
numpy's hook for allocators (NEP 49), and is only for a process that does nothing else.
"""

import ctypes
import importlib
import mmap
import os
import tempfile
from pathlib import Path
from typing import Any

_LEAST_BYTES = 4 << 20
_SET_HANDLER = 304  # PyDataMem_SetHandler's place in numpy's table of C functions
_ADDRESS, _SIZE = ctypes.c_void_p, ctypes.c_size_t
_CALLBACKS = {
    "malloc": ctypes.CFUNCTYPE(_ADDRESS, _ADDRESS, _SIZE),
    "calloc": ctypes.CFUNCTYPE(_ADDRESS, _ADDRESS, _SIZE, _SIZE),
    "realloc": ctypes.CFUNCTYPE(_ADDRESS, _ADDRESS, _ADDRESS, _SIZE),
    "free": ctypes.CFUNCTYPE(None, _ADDRESS, _ADDRESS, _SIZE),
}
_kept: list[Any] = []  # numpy holds only pointers to these


class _Handler(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char * 127),
        ("version", ctypes.c_uint8),
        ("context", _ADDRESS),
        *_CALLBACKS.items(),
    )


class _Allocator:
    def __init__(self, folder: Path) -> None:
        self._folder, self._blocks = folder, dict[int, mmap.mmap | bytearray]()

    def malloc(self, _context: int, size: int) -> int | None:
        block: mmap.mmap | bytearray
        try:
            if size < _LEAST_BYTES:
                block = bytearray(max(size, 1))
            else:
                with tempfile.TemporaryFile(dir=self._folder) as file:
                    os.posix_fallocate(file.fileno(), 0, size)  # or a full disk would be a SIGBUS
                    block = mmap.mmap(file.fileno(), size)
        except (OSError, MemoryError):
            return None
        address = ctypes.addressof(ctypes.c_char.from_buffer(block))
        self._blocks[address] = block
        return address

    def calloc(self, context: int, count: int, size: int) -> int | None:
        return self.malloc(context, count * size)

    def realloc(self, context: int, address: int, size: int) -> int | None:
        if (moved := self.malloc(context, size)) and address:
            ctypes.memmove(moved, address, min(size, len(self._blocks[address])))
            self.free(context, address, size)
        return moved

    def free(self, _context: int, address: int, _size: int) -> None:
        self._blocks.pop(address, None)


def spill_large_arrays(folder: Path) -> None:
    allocator, python = _Allocator(folder), ctypes.pythonapi
    handler = _Handler(
        b"navd", 1, None, *(kind(getattr(allocator, name)) for name, kind in _CALLBACKS.items())
    )
    _kept.extend((handler, name := b"mem_handler"))
    new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, _ADDRESS, ctypes.c_char_p, _ADDRESS)(
        ("PyCapsule_New", python)
    )
    pointer_of = ctypes.PYFUNCTYPE(ctypes.POINTER(_ADDRESS), ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", python)
    )
    table = pointer_of(importlib.import_module("numpy._core._multiarray_umath")._ARRAY_API, None)
    set_handler = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)(table[_SET_HANDLER])
    set_handler(new_capsule(ctypes.addressof(handler), name, None))
