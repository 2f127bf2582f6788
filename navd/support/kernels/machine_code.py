"""Loads kernels' machine code as Python functions, with no compiler.

Machine code is kept as a shared library. Where none can be made or loaded, it is kept as an object
file, which needs LLVM's loader and so more time and memory.
"""

import contextlib
import ctypes
import os
import pickle
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from navd.support.errors import DamagedError
from navd.support.kernels import files
from navd.support.kernels.files import Function
from navd.support.storage import read_sealed

LIBRARY, OBJECT, ENTRY = ".so", ".o", "navd_entry"
LANES = 8  # numbers in a vector: 128 bits of them
_LINKERS = ("ld", "ld.lld", "ld.gold", "cc")
_METH_VARARGS = 1


class _MethodDefinition(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("documentation", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))
_kept: list[object] = []  # Python's functions point into these


def load(kernel: Function) -> list[Function]:
    """An entry for each set of argument types. It returns NotImplemented for any others."""
    return [entry for path in files.copies(kernel) if (entry := load_file(path))]


def load_file(path: Path) -> Function | None:
    with contextlib.suppress(OSError, DamagedError, AttributeError):
        content = read_sealed(path)
        if path.suffix == OBJECT:
            return load_object(content)
        return _function_at(getattr(ctypes.CDLL(str(path), os.RTLD_NOW), ENTRY))
    return None


def load_object(content: bytes) -> Function:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine()
    _kept.append(engine := binding.create_mcjit_compiler(binding.parse_assembly(""), machine))
    engine.add_object_file(binding.ObjectFileRef.from_data(content))
    engine.finalize_object()
    return _function_at(engine.get_function_address(ENTRY))


def _function_at(address: Any) -> Function:
    definition = _MethodDefinition(b"kernel", ctypes.cast(address, ctypes.c_void_p), _METH_VARARGS)
    _kept.append(definition)
    return _new_function(ctypes.addressof(definition), np.ndarray, None)


def raise_pickled(exception: bytes) -> None:
    """An entry calls this with what its kernel raised, as numba stored that in the machine code."""
    kind, arguments, _ = pickle.loads(exception)
    raise kind(*arguments or ())


def linker() -> str | None:
    return next(filter(None, map(shutil.which, _LINKERS)), None)


def why_lacking(kernels: Iterable[Function]) -> str | None:
    """A clause about the kernels that have no shared library that loads, if there are any."""
    lacking = [
        kernel
        for kernel in kernels
        if not any(path.suffix == LIBRARY and load_file(path) for path in files.copies(kernel))
    ]
    if not lacking:
        return None
    if linker() is None:
        return "There is no linker to make libraries of them (it is in the package binutils)"
    for folder in files.folders():
        if folder.is_dir() and os.statvfs(folder).f_flag & os.ST_NOEXEC:
            return f"{folder} is mounted `noexec`, which bars libraries (mount it with `exec`)"
    if damaged := [kernel for kernel in lacking if files.copies(kernel)]:
        return f"The machine code of {len(damaged)} is damaged, unlinked or cannot be loaded"
    if any(files.copies(kernel, for_any_machine=True) for kernel in lacking):
        return "They were compiled for another CPU or Python"
    return f"Machine code is missing for {len(lacking)} of them"
