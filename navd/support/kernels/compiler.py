"""numba's side of kernels. Nothing imports this while all kernels have machine code.

numba's own cache raises on a torn file, never syncs, and misses a change to a called function
in another file, so navd has its own.
"""

import functools
import logging
import pickle
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import caching, compiler, serialize, types
from numba.extending import intrinsic

from navd.support.errors import DamagedError
from navd.support.kernels import files, machine_code
from navd.support.kernels.entry import entry_module
from navd.support.storage import name_for, read_sealed

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_FORM = "numba"

log = logging.getLogger(__name__)
# Whether a kernel from numba's cache gets its machine code again. It is slow, so only on request.
repairs_machine_code = False


def dispatcher_of(function: Callable[..., Any], name: str, has_entry: bool) -> Any:
    if name == "navd.support.jit.lower_to_sums":
        function = _lower_to_sums
    if not has_entry:
        part = numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function)
        return _with_wide_numbers(part)
    dispatcher = _with_wide_numbers(numba.njit(**_OPTIONS)(function))
    dispatcher._cache = _KernelCache(name)
    return dispatcher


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


@intrinsic  # type: ignore[untyped-decorator]
def _vector_lower_to_sums(
    _typing: Any, least: Any, at: Any, one: Any, first: Any, other: Any, second: Any
) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.IntType(32), machine_code.LANES).as_pointer()
        arrays = (
            context.make_array(signature.args[n])(context, builder, values[n]) for n in (0, 2, 4)
        )
        places = [
            builder.bitcast(builder.gep(own.data, [start]), vector)
            for own, start in zip(arrays, values[1::2], strict=True)
        ]
        held, *parts = (builder.load(place, align=4) for place in places)
        total = builder.add(*parts)
        builder.store(
            builder.select(builder.icmp_signed("<", total, held), total, held), places[0], align=4
        )

    row = types.Array(types.int32, 1, "C")
    return types.void(*(row, types.int64) * 3), write


def _lower_to_sums(least: Any, at: int, one: Any, first: int, other: Any, second: int) -> None:
    _vector_lower_to_sums(least, at, one, first, other, second)


@functools.cache
def _announce_compiling() -> None:
    log.info("Compiling kernels for this machine. That happens once.")


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        self._name = name

    def _file_name(self, arguments: Any, form: str) -> str:
        versions = (numba.__version__, np.__version__) * (form == _FORM)
        return files.file_name(self._name, name_for((str(arguments), versions)), form)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own cache refreshes the context here, which costs 0.25 s and 30 MB. Only
        # compiling, and kernels that allocate, need that.
        for folder in files.folders():
            try:
                parts = pickle.loads(read_sealed(folder / self._file_name(sig, _FORM)))
            except (OSError, DamagedError):
                continue
            result = compiler.CompileResult._rebuild(target_context, *parts)
            if repairs_machine_code:
                target_context.refresh()
                self._save_machine_code(result)
            return result
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        files.save(self._file_name(cres.signature.args, _FORM), serialize.dumps(cres._reduce()))
        self._save_machine_code(cres)

    def _save_machine_code(self, result: Any) -> None:
        if (linker := machine_code.linker()) is None:
            return
        try:
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "kernel.o").write_bytes(_object_code(result))
                command = [
                    linker,
                    "-shared",
                    "-s",
                    "-z",
                    "noexecstack",
                    "-o",
                    "kernel.so",
                    "kernel.o",
                ]
                subprocess.run(command, cwd=folder, check=True, capture_output=True)
                library = Path(folder, "kernel.so").read_bytes()
        except (OSError, subprocess.CalledProcessError, NotImplementedError) as error:
            log.warning("Cannot make machine code of %s (%s), so numba runs it.", self._name, error)
        else:
            files.save(self._file_name(result.signature.args, machine_code.FORM), library)


def _object_code(result: Any) -> bytes:
    """The kernel and its entry, without numba's wrapper, which needs numba."""
    module = binding.parse_assembly(str(entry_module(result)))
    module.link_in(result.library._get_module_for_linking(), preserve=True)
    for own in (*module.functions, *module.global_variables):
        if not own.is_declaration and own.name != machine_code.ENTRY:
            own.linkage = "internal"
    codegen = result.target_context.codegen()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        codegen._get_host_cpu_name(), codegen._tm_features, opt=3, reloc="pic", codemodel="small"
    )
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.PipelineTuningOptions()))
    return machine.emit_object(module)
