"""Where compiled kernels are kept.

A file's name is the kernel's, then keys for the machine, the argument types and the code, and then
its form. The code is the kernel's fingerprint together with the compiler's own files.
"""

import contextlib
import functools
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from navd.support.kernels.fingerprint import fingerprint
from navd.support.storage import cache_folder, name_for, write_sealed

Function = Callable[..., Any]
_HERE = Path(__file__)
_CPU_FACT = re.compile(
    rb"^(?:flags|Features|model|cpu family|CPU part|vendor_id)\s*:.*", re.MULTILINE
)
_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_BOUNDSCHECK", "NUMBA_ENABLE_AVX")
_COMPILER = name_for([_HERE.with_stem(part).read_bytes() for part in ("compiler", "entry")])


def folders() -> list[Path]:
    """Beside the code where that is writable, so that all users share one copy."""
    return [_HERE.parents[2] / "__pycache__" / "kernels", cache_folder() / "kernels"]


def copies(kernel: Function, for_any_machine: bool = False) -> list[Path]:
    """The kernel's current files, for any argument types."""
    start, code, found = f"{name_of(kernel)}-", f"-{_code(kernel)}.", []
    start += "" if for_any_machine else _machine()
    for folder in folders():
        with contextlib.suppress(OSError):
            names = (name for name in os.listdir(folder) if name.startswith(start))  # noqa: PTH208
            found += [folder / name for name in sorted(names) if code in name]
    return found


def save(kernel: Function, types: str, form: str, content: bytes) -> Path | None:
    """Into the first folder that takes it, where it replaces older code and the other form."""
    start = f"{name_of(kernel)}-{_machine()}-"
    for folder in folders():
        with contextlib.suppress(OSError):
            write_sealed(path := folder / f"{start}{types}-{_code(kernel)}{form}", content)
            for other in folder.glob(f"{start}*"):
                if other != path and (other.stem == path.stem or _code(kernel) not in other.name):
                    other.unlink(missing_ok=True)
            return path
    return None


def name_of(kernel: Function) -> str:
    return f"{kernel.__module__}.{kernel.__name__}"


def _code(kernel: Function) -> str:
    return name_for((fingerprint(kernel), _COMPILER))


@functools.cache
def _machine() -> str:
    settings, facts = [os.environ.get(name) for name in _SETTINGS], set()
    if settings[0] != "generic":
        with contextlib.suppress(OSError), Path("/proc/cpuinfo").open("rb") as file:
            facts = set(_CPU_FACT.findall(file.read(1 << 13).rpartition(b"\n")[0]))
    return name_for((os.uname().machine, sys.version_info[:2], settings, sorted(facts)))
