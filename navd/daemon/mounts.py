"""Tells whether what is written to a folder will outlast the power."""

import os
import re
from pathlib import Path

_MOUNTS = Path("/proc/self/mountinfo")
_IN_MEMORY = ("tmpfs", "ramfs")
_ZRAM = "/dev/zram"


def is_in_memory(folder: Path, mounts: Path = _MOUNTS) -> bool:
    """An overlay counts, unless its upper layer is a container's or is seen to be on a disk."""
    kind, source, options = _mount_of(folder, mounts)
    if kind == "overlay" and (upper := re.search(r"upperdir=([^,]+)", options)):
        layer = Path(_unescaped(upper[1]))
        if not re.search("docker|container|snapshots", str(layer)):
            kind, source, _ = _mount_of(layer, mounts)
            return kind in (*_IN_MEMORY, "overlay") or source.startswith(_ZRAM)
    return kind in _IN_MEMORY or source.startswith(_ZRAM)


def in_memory_warning(folder: Path) -> str:
    return (
        f"The state folder {folder} is in memory (tmpfs, or an overlay), so a power cut will lose "
        "the trip and what was learned; give it a partition of its own."
    )


def _mount_of(path: Path, mounts: Path) -> tuple[str, str, str]:
    """Its file system's type, source and options."""
    try:
        lines = mounts.read_text(errors="replace").splitlines()
    except OSError:
        lines = []
    real, found, depth = Path(os.path.realpath(path)), ("", "", ""), 0
    for line in lines:
        mount, _, system = line.partition(" - ")
        point = Path(_unescaped(mount.split(" ")[4]))
        if real.is_relative_to(point) and len(point.parts) >= depth:
            kind, source, options = system.split(" ", 2)
            found, depth = (kind, source, options), len(point.parts)
    return found


def _unescaped(text: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), text)
