"""Compiles kernels with numba. Nothing imports this while all kernels have machine code."""

import contextlib
import functools
import inspect
import logging
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import types
from numba.extending import intrinsic

from navd.support.kernels import files, machine_code
from navd.support.kernels.entry import entry_module
from navd.support.kernels.files import Function
from navd.support.storage import name_for

_OPTIONS = {
    "error_model": "numpy",
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "_nrt": False,
}

log = logging.getLogger(__name__)


def compile_entry(kernel: Function, arguments: tuple[Any, ...], callees: Iterable[Any]) -> Function:
    """Compile a kernel for the types of these arguments, and save its machine code."""
    _announce_compiling()
    _check_dtypes(kernel, arguments)
    for callee in callees:  # numba looks for this when it meets one function's name in another
        callee._numba_type_ = numba.typeof(_dispatcher_of(inspect.unwrap(callee)))
    dispatcher, kinds = _dispatcher_of(kernel), tuple(_wide(numba.typeof(a)) for a in arguments)
    dispatcher.compile(kinds)
    code, key = _object_code(dispatcher.overloads[kinds]), name_for(str(kinds))
    if entry := _linked(kernel, key, code):
        return entry
    files.save(kernel, key, machine_code.OBJECT, code)
    return machine_code.load_object(code)


def _check_dtypes(declarer: Any, values: Iterable[Any]) -> None:
    """Against the annotations of a function or a named tuple."""
    for (name, kind), value in zip(declarer.__annotations__.items(), values, strict=False):
        if hasattr(kind, "_fields"):
            _check_dtypes(kind, value)
        elif (dtype := getattr(kind, "__metadata__", None)) and value.dtype != dtype[0]:
            raise TypeError(f"`{name}` of {declarer.__name__} is {value.dtype}, not {dtype[0]}.")


@functools.cache
def _dispatcher_of(function: Function) -> Any:
    if files.name_of(function) == "navd.support.jit.lower_to_sums":
        function = _lower_to_sums
    dispatcher = numba.njit(**_OPTIONS)(function)
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template_for(tuple(map(_wide, args)), kws)
    return dispatcher


def _wide(kind: Any) -> Any:
    """Numbers are passed in 64 bits, or numba would compile again for each width and constant."""
    if isinstance(kind, types.Integer):
        return types.int64
    return types.float64 if isinstance(kind, types.Float) else types.misc.unliteral(kind)


@intrinsic  # type: ignore[untyped-decorator]
def _vector_lower_to_sums(
    _typing: Any, least: Any, at: Any, one: Any, first: Any, other: Any, second: Any, more: Any
) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes, lane = machine_code.LANES, ir.IntType(16)
        vector = ir.VectorType(lane, lanes)
        arrays = (
            context.make_array(signature.args[n])(context, builder, values[n]) for n in (0, 2, 4)
        )
        places = [
            builder.bitcast(builder.gep(array.data, [start]), vector.as_pointer())
            for array, start in zip(arrays, values[1::2], strict=True)
        ]
        held, *parts = (builder.load(place, align=2) for place in places)
        number, everywhere = builder.trunc(values[6], lane), vector(None)
        for index in range(lanes):
            everywhere = builder.insert_element(everywhere, number, ir.IntType(32)(index))
        saturating_add = builder.module.declare_intrinsic(
            f"llvm.uadd.sat.v{lanes}i16", fnty=ir.FunctionType(vector, (vector, vector))
        )
        total = builder.call(saturating_add, (builder.call(saturating_add, parts), everywhere))
        builder.store(
            builder.select(builder.icmp_unsigned("<", total, held), total, held), places[0], align=2
        )

    row = types.Array(types.uint16, 1, "C")
    return types.void(*(row, types.int64) * 3, types.int64), write


def _lower_to_sums(
    least: Any, at: int, one: Any, first: int, other: Any, second: int, more: int
) -> None:
    _vector_lower_to_sums(least, at, one, first, other, second, more)


@functools.cache
def _announce_compiling() -> None:
    log.info("Compiling kernels for this machine. That happens once.")


def _linked(kernel: Function, key: str, code: bytes) -> Function | None:
    """None if a shared library cannot be made, saved or loaded."""
    if (linker := machine_code.linker()) is None:
        return None
    command = [linker, "-shared", "-s", "-z", "noexecstack", "-o", "kernel.so", "kernel.o"]
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "kernel.o").write_bytes(code)
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            library = Path(folder, "kernel.so").read_bytes()
        if path := files.save(kernel, key, machine_code.LIBRARY, library):
            return machine_code.load_file(path)
    return None


def _object_code(result: Any) -> bytes:
    """The kernel and its entry, without numba's wrapper, which needs numba."""
    module = binding.parse_assembly(str(entry_module(result)))
    module.link_in(result.library._get_module_for_linking(), preserve=True)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != machine_code.ENTRY:
            symbol.linkage = "internal"
    codegen = result.target_context.codegen()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        codegen._get_host_cpu_name(), codegen._tm_features, opt=3, reloc="pic", codemodel="small"
    )
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.PipelineTuningOptions()))
    return machine.emit_object(module)
