"""Opens the daemon's map from a copy of its own.

A mapped file that is overwritten in place changes under the kernels. With a copy, any tool may
replace the map at any time, and the last good map is still there after a restart. When no
copy can be made, the map is read into memory.
"""

import contextlib
import errno
import functools
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from navd.core.roads.roadmap import RoadMap
from navd.daemon.state import StateFolder
from navd.maps.files import cached_snapshot, is_snapshot, open_map
from navd.support.errors import NavdError
from navd.support.storage import Stamp, name_for, stamp_of, write_atomically


class MapStore:
    def __init__(
        self, source: Path, state: StateFolder, speeds_kmh: Sequence[float] | None
    ) -> None:
        self.source, self._state, self._speeds = source, state, speeds_kmh
        self._folder, self._prefix = state.path / "map", name_for(source.absolute())
        self.stamp: Stamp = None  # of the last file that was tried

    def open_newest(self) -> RoadMap:
        self.stamp = stamp_of(self.source)
        if not is_snapshot(self.source):
            return self._open_extract()
        copy = self._folder / f"{self._prefix}-{name_for(self.stamp)}.navd"
        try:
            return open_map(copy, self._speeds)
        except NavdError:
            pass
        if not self._state.write("map", functools.partial(self._copy, copy, self.stamp)):
            return open_map(self.source, self._speeds, is_read_whole=True)
        try:
            road_map = open_map(copy, self._speeds)
        except NavdError as error:
            copy.unlink(missing_ok=True)
            raise NavdError(str(error).replace(str(copy), str(self.source))) from error
        for older in set(self._folder.glob("*.navd")) - {copy}:
            with contextlib.suppress(OSError):
                older.unlink()
        return road_map

    def _copy(self, copy: Path, stamp: Stamp) -> None:
        if stamp is None or stamp_of(self.source) != stamp:  # a retry has come too late
            return
        self._folder.mkdir(exist_ok=True)
        if shutil.disk_usage(self._folder).free < stamp[0]:  # spares the card a write in vain
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        with self.source.open("rb") as file:
            write_atomically(copy, iter(functools.partial(file.read, 1 << 20), b""))

    def open_last_good(self) -> RoadMap | None:
        for copy in self._folder.glob(f"{self._prefix}-*.navd"):
            try:
                return open_map(copy, self._speeds)
            except NavdError:
                continue
        return None

    def _open_extract(self) -> RoadMap:
        if not cached_snapshot(self.source).exists():
            # In a process of its own, so that the build's memory and kernels end with it.
            command = [sys.executable, "-m", "navd", "map", "info", "--", str(self.source)]
            built = subprocess.run(command, capture_output=True, text=True, check=False)
            if built.returncode:
                last_words = built.stderr.strip().rpartition("\n")[2].removeprefix("navd: ")
                raise NavdError(last_words or f"Cannot build {self.source}; use `navd map build`.")
        return open_map(self.source, self._speeds)
