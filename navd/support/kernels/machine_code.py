"""Loads kernels' machine code as Python functions, with no compiler."""

import contextlib
import ctypes
import os
import shutil
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from navd.support.errors import DamagedError
from navd.support.kernels import files
from navd.support.storage import read_sealed

FORM, ENTRY = "so", "navd_entry"
LANES = 8  # numbers in a vector: 256 bits of them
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
_definitions: list[_MethodDefinition] = []  # Python's functions point into them


def load(kernel: str) -> list[Callable[..., Any]]:
    """Each returns NotImplemented unless its arguments have the types that it was compiled for."""
    entries = []
    for path in files.copies(kernel, FORM):
        with contextlib.suppress(OSError, DamagedError, AttributeError):
            read_sealed(path)
            entry = ctypes.cast(
                getattr(ctypes.CDLL(str(path), os.RTLD_NOW), ENTRY), ctypes.c_void_p
            )
            _definitions.append(own := _MethodDefinition(b"kernel", entry, _METH_VARARGS, None))
            entries.append(_new_function(ctypes.addressof(own), np.ndarray, None))
    return entries


def linker() -> str | None:
    return next(filter(None, map(shutil.which, _LINKERS)), None)


def why_lacking(kernels: Iterable[str]) -> str | None:
    """A clause about the kernels that have no machine code that loads, if there are any."""
    if not (lacking := [name for name in kernels if not load(name)]):
        return None
    if damaged := [name for name in lacking if files.copies(name, FORM)]:
        return f"The machine code of {len(damaged)} is damaged or cannot be loaded"
    if any(files.copies(name, FORM, machine="*") for name in lacking):
        return "They were compiled for another CPU or Python"
    if linker() is None:
        return "There is no linker to make machine code with (it is in the package binutils)"
    return f"Machine code is missing for {len(lacking)} of them"
