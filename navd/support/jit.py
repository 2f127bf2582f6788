"""How navd compiles its kernels, and the disk cache that keeps them.

Kernels take arrays and named tuples of arrays, release the GIL and allocate nothing. That lets
them run without numba's reference counting, which otherwise costs more than their own work.

numba's own cache raises on a torn file, never syncs, and misses a change to a called function
in another file. This one seals each file, and keys it to the source of the kernel's module and
of every navd module that it imports.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, registry, serialize, types

from navd.support.errors import DamagedError
from navd.support.storage import cache_folder, name_for, read_sealed, write_sealed

Array = np.ndarray[Any, np.dtype[Any]]
F = TypeVar("F", bound=Callable[..., Any])

KERNELS: list[Any] = []  # of the modules imported so far

log = logging.getLogger(__name__)
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from (navd[\w.]+) import", re.MULTILINE)
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: F) -> F:
    """Compile on first call from Python, or load from the cache."""
    dispatcher = _with_wide_numbers(numba.njit(**_OPTIONS)(function))
    dispatcher._cache = _KernelCache(function)
    KERNELS.append(dispatcher)
    return cast(F, dispatcher)


def inlined(function: F) -> F:
    """A part of kernels. It has no entry from Python, which would be slow to compile."""
    dispatcher = numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function)
    return cast(F, _with_wide_numbers(dispatcher))


def _with_wide_numbers(dispatcher: Any) -> Any:
    """Have calls from kernels pass each number in 64 bits.

    numba would compile a function again for each width of array element, and for each constant,
    that it is called with.
    """
    template_for = dispatcher.get_call_template

    def wide(kind: Any) -> Any:
        if isinstance(kind, types.Integer):
            return types.int64
        return types.float64 if isinstance(kind, types.Float) else types.misc.unliteral(kind)

    dispatcher.get_call_template = lambda args, kws: template_for(tuple(map(wide, args)), kws)
    return dispatcher


def uncompiled() -> list[str]:
    """The kernels that have no sound copy in the cache."""
    return [kernel._cache.name for kernel in KERNELS if not kernel._cache.has_a_sound_copy()]


@functools.cache
def _source(module: str) -> bytes:
    path = _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")
    return path.read_bytes() if path.exists() else b""


@functools.cache
def _source_digest(module: str) -> str:
    digest = hashlib.sha256(_source(module))
    for imported in _IMPORT.findall(_source(module)):
        digest.update(_source_digest(imported.decode()).encode())
    return digest.hexdigest()


@functools.cache
def _announce_compiling() -> None:
    log.info("Compiling kernels for this machine. That happens once.")


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self.name = f"{self._module}.{function.__name__}"

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        """Beside the code where that is writable, so that all users share one copy."""
        machine = codegen.magic_tuple(), sys.version_info[:2], numba.config.BOUNDSCHECK
        source = _source_digest(self._module), numba.__version__, np.__version__
        name = f"{self.name}-{name_for(machine)}-{name_for(str(signature))}-{name_for(source)}"
        return [_PACKAGE / "__pycache__" / "kernels" / name, cache_folder() / "kernels" / name]

    def has_a_sound_copy(self) -> bool:
        for model in self._paths(None, registry.cpu_target.target_context.codegen()):
            *_, machine, _, source = model.name.split("-")
            for path in model.parent.glob(f"{self.name}-{machine}-*-{source}"):
                with contextlib.suppress(OSError, DamagedError):
                    return bool(read_sealed(path))
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own cache refreshes the context here, which costs 0.25 s and 30 MB. Only
        # compiling, and kernels that allocate, need that.
        for path in self._paths(sig, target_context.codegen()):
            try:
                parts = pickle.loads(read_sealed(path))
            except (OSError, DamagedError):
                continue
            return compiler.CompileResult._rebuild(target_context, *parts)
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        for path in self._paths(tuple(cres.signature.args), cres.codegen):
            try:
                write_sealed(path, serialize.dumps(cres._reduce()))
                for sibling in path.parent.glob(path.name.rpartition("-")[0] + "-*"):
                    if sibling != path:  # compiled from older source
                        sibling.unlink(missing_ok=True)
            except OSError:
                continue
            return
