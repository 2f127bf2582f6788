"""Where compiled kernels are kept.

A file's name is the kernel's, then keys for the machine, the argument types and the source, and
then its form. The source is that of the kernel's module and of every navd module that it imports.
"""

import contextlib
import functools
import hashlib
import os
import re
import sys
from pathlib import Path

from navd.support.storage import cache_folder, name_for, write_sealed

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (navd[\w.]+) import", re.MULTILINE)
_CPU_FACT = re.compile(
    rb"^(?:flags|Features|model|cpu family|CPU part|vendor_id)\s*:.*", re.MULTILINE
)
_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_BOUNDSCHECK", "NUMBA_ENABLE_AVX")
_COMPILER = "navd.support.kernels.compiler"


def folders() -> list[Path]:
    """Beside the code where that is writable, so that all users share one copy."""
    return [_PACKAGE / "__pycache__" / "kernels", cache_folder() / "kernels"]


def file_name(kernel: str, types: str, form: str, machine: str | None = None) -> str:
    source = source_digest(kernel.rpartition(".")[0]), source_digest(_COMPILER)
    return f"{kernel}-{machine or _machine()}-{types}-{name_for(source)}.{form}"


def copies(kernel: str, form: str, machine: str | None = None) -> list[Path]:
    """For any argument types."""
    pattern = re.escape(file_name(kernel, "*", form, machine)).replace(r"\*", r"\w+")
    found = []
    for folder in folders():
        with contextlib.suppress(OSError):
            names = (name for name in os.listdir(folder) if name.startswith(f"{kernel}-"))  # noqa: PTH208
            found += [folder / name for name in sorted(names) if re.fullmatch(pattern, name)]
    return found


def save(name: str, content: bytes) -> None:
    """In the first folder that takes it. Copies from older source go."""
    kernel, machine, _, ending = name.split("-")
    for folder in folders():
        with contextlib.suppress(OSError):
            write_sealed(folder / name, content)
            for sibling in folder.glob(f"{kernel}-{machine}-*"):
                if ending.partition(".")[0] not in sibling.name:
                    sibling.unlink(missing_ok=True)
            return


@functools.cache
def source_digest(module: str) -> str:
    path = _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")
    source = path.read_bytes() if path.exists() else b""
    digest = hashlib.sha256(source)
    for imported in _IMPORT.findall(source):
        digest.update(source_digest(imported.decode()).encode())
    return digest.hexdigest()


@functools.cache
def _machine() -> str:
    settings, facts = [os.environ.get(name) for name in _SETTINGS], set()
    if settings[0] != "generic":
        with contextlib.suppress(OSError), Path("/proc/cpuinfo").open("rb") as file:
            facts = set(_CPU_FACT.findall(file.read(1 << 13).rpartition(b"\n")[0]))
    return name_for((os.uname().machine, sys.version_info[:2], settings, sorted(facts)))
