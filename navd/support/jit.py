"""Kernels: functions that numba compiles once, and that then run without it.

Kernels take numbers, arrays and named tuples of those, release the GIL and allocate nothing. That
lets them run without numba's runtime. A call first tries the kernel's machine code, a small shared
library that checks its own arguments. Only if none fits is numba imported, to compile the kernel.
"""

import functools
import threading
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from navd.support.kernels import machine_code

Array = np.ndarray[Any, np.dtype[Any]]
# Arrays of one dtype. The compiler refuses a kernel whose arguments are not as they are declared.
BoolArray = Annotated[Array, "bool"]
UInt8Array = Annotated[Array, "uint8"]
UInt16Array = Annotated[Array, "uint16"]
Int32Array = Annotated[Array, "int32"]
Int64Array = Annotated[Array, "int64"]
Float32Array = Annotated[Array, "float32"]
Float64Array = Annotated[Array, "float64"]
F = TypeVar("F", bound=Callable[..., Any])

KERNELS: list["Kernel"] = []  # of the modules imported so far
LANES, MOST_IN_A_LANE = machine_code.LANES, 0xFFFF

_INLINED: list[Callable[..., Any]] = []
_lock = threading.RLock()


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function

    @functools.cached_property
    def entries(self) -> list[Callable[..., Any]]:
        """Its machine code, for each set of argument types that it was compiled for."""
        return machine_code.load(self.__wrapped__)

    def __call__(self, *arguments: Any) -> Any:
        for entry in self.entries:
            if (result := entry(*arguments)) is not NotImplemented:
                return result
        with _lock:
            from navd.support.kernels.compiler import compile_entry

            callees = *KERNELS, *_INLINED
            self.entries.append(entry := compile_entry(self.__wrapped__, arguments, callees))
        if (result := entry(*arguments)) is NotImplemented:
            raise TypeError(f"The kernel {self.__wrapped__.__name__} cannot take these arguments.")
        return result


def kernel(function: F) -> F:
    KERNELS.append(Kernel(function))
    return cast(F, KERNELS[-1])


def inlined(function: F) -> F:
    """Kernels may call it. From Python it is a plain function."""
    _INLINED.append(function)
    return function


@inlined
def lower_to_sums(
    least: Array, at: int, one: Array, first: int, other: Array, second: int, more: int
) -> None:
    """Add two runs of LANES uint16 and a number, and lower a third run to the sums that are less.

    This is customization's inner loop, so the compiler replaces it with vector instructions.
    """
    for lane in range(LANES):
        total = int(one[first + lane]) + int(other[second + lane]) + more
        least[at + lane] = min(int(least[at + lane]), total)
