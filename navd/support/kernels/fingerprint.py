"""A key for all that goes into a kernel's machine code.

It is taken from the objects in memory, which are what numba compiles, and not from source files.
So it is right however a module was imported, when a file has changed since its import, and when
only `.pyc` files are installed.
"""

import enum
import functools
import typing
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from navd.support.storage import name_for


@functools.cache
def fingerprint(function: Callable[..., Any]) -> str:
    """Covers its bytecode, the globals that it names, and the named tuples in its annotations."""
    codes = list(_with_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    constants = [
        constant
        for code in codes
        for constant in code.co_consts
        if constant != function.__doc__ and not isinstance(constant, CodeType)
    ]
    return name_for(
        (
            [(code.co_code, code.co_names) for code in codes],
            (constants, function.__defaults__),
            _described_among(function.__globals__, names, frozenset()),
            [_layout(kind) for kind in function.__annotations__.values()],
        )
    )


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _described_among(scope: dict[str, Any], names: list[str], seen: frozenset[str]) -> list[object]:
    """Bytecode lists globals and attributes together, so each name is tried in each module."""
    found: list[object] = []
    for name in filter(scope.__contains__, names):
        value = scope[name]
        if not isinstance(value, ModuleType):
            found.append(_described(value))
        elif value.__name__.partition(".")[0] == "navd" and value.__name__ not in seen:
            found.append(_described_among(vars(value), names, seen | {value.__name__}))
    return found


def _described(value: Any) -> object:
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, FunctionType):
        return fingerprint(value)
    if isinstance(value, np.ndarray):  # two CPUs may differ in a computed table's last bits
        return name_for((value.dtype.str, value.shape, _rounded(value).tobytes()))
    if isinstance(value, enum.EnumType):
        return repr(list(value))
    return _layout(value) if isinstance(value, type) else repr(value)


def _rounded(table: Any) -> Any:
    return table.astype(np.float32) if table.dtype.kind == "f" else table


@functools.cache
def _layout(kind: Any) -> object:
    """Machine code finds the fields of a named tuple by their places."""
    if hasattr(kind, "_fields"):
        return name_for([(name, _layout(inner)) for name, inner in kind.__annotations__.items()])
    return [layout for inner in typing.get_args(kind) if (layout := _layout(inner))]
