"""A closed pseudo-terminal's number goes to the next program that opens one, such as a shell.

So such a path is never opened twice. A link to one is followed again once it is made anew.
"""

import asyncio
import os
from collections.abc import Callable
from pathlib import Path

_CHECK_S = 1.0


class NamedDevice:
    """As it is at this moment."""

    def __init__(self, name: str) -> None:
        self._name, self._identity = name, _identity(name)

    @property
    def is_closed_terminal(self) -> bool:
        return self._identity is not None and not Path(self._name).exists()

    async def give_up(self, say: Callable[[str], object]) -> None:
        """Call once it has gone. Returns when the name may be opened again, which may be never."""
        if self._identity is None:
            return
        say(
            f"The pseudo-terminal {self._name} has gone, and is given up since another program "
            "may get its name; start navd again with the new one."
        )
        while _identity(self._name) == self._identity:
            await asyncio.sleep(_CHECK_S)


def _identity(name: str) -> tuple[int, ...] | None:
    """None unless it leads to a pseudo-terminal."""
    if "*" in name or not os.path.realpath(name).startswith("/dev/pts/"):
        return None
    try:
        link = Path(name).lstat() if Path(name).is_symlink() else None
    except OSError:
        return None
    return (link.st_ino, link.st_ctime_ns) if link else ()
