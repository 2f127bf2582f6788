"""Opens the daemon's map from a copy of its own, with its derived arrays in a file beside it.

A mapped file that is overwritten in place changes under the kernels. With a copy, any tool may
replace the map at any time, and the last good map is still there after a restart. When no copy can
be made, the map is read into memory.

A new copy is checked whole. After that a start checks only what it uses, and the rest follows in
the background. If damage crashes a kernel before it is noticed, the next start checks all again.
"""

import contextlib
import errno
import faulthandler
import functools
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from navd.core.navigator.queries import PreparedMap
from navd.core.roads.roadmap import RoadMap
from navd.daemon import derived_file
from navd.daemon.state import StateFolder
from navd.daemon.warmup import warm_up
from navd.maps.files import cached_snapshot, is_snapshot, open_map
from navd.maps.mapped import MappedFile, WatchedFile
from navd.support.errors import DamagedError, NavdError
from navd.support.storage import Stamp, blocks_of, name_for, stamp_of, write_atomically

_SMALL_MAP_BYTES = 16 << 20  # a larger one is derived in a process whose memory ends with it


class OpenMap(NamedTuple):
    prepared: PreparedMap
    files: Sequence[MappedFile] = ()  # that may have blocks which are yet to be checked
    copy: Path | None = None
    whole: WatchedFile | None = None  # the copy, if all of it was checked on opening

    def check_touched(self) -> None:
        """Raises DamagedError. Call it after working out an answer, and before giving that."""
        for file in self.files:
            file.check_touched()
        if self.whole:
            self.whole.check_unwritten()


class MapStore:
    def __init__(
        self, source: Path, state: StateFolder, speeds_kmh: Sequence[float] | None
    ) -> None:
        self.source, self._state, self._speeds = source, state, speeds_kmh
        self._folder, self._prefix = state.path / "map", name_for(source.absolute())
        self.stamp: Stamp = None  # of the last file that was tried
        self._has_crashed = self._watch_for_crashes()

    def open_newest(self) -> OpenMap:
        self.stamp = stamp_of(self.source)
        if not is_snapshot(self.source):
            return _prepared(self._open_extract())
        copy = self._folder / f"{self._prefix}-{name_for(self.stamp)}.navd"
        with contextlib.suppress(NavdError):
            return self._open_copy(copy)
        if not self._state.write("map", functools.partial(self._copy, copy, self.stamp)):
            return _prepared(open_map(self.source, self._speeds, is_read_whole=True))
        try:
            opened = self._open_copy(copy)
        except NavdError as error:
            copy.unlink(missing_ok=True)
            raise NavdError(str(error).replace(str(copy), str(self.source))) from error
        for older in self._folder.glob("*-*.*"):
            with contextlib.suppress(OSError):
                if older.stem != copy.stem:
                    older.unlink()
        return opened

    def open_last_good(self) -> OpenMap | None:
        for copy in self._folder.glob(f"{self._prefix}-*.navd"):
            with contextlib.suppress(NavdError):
                return self._open_copy(copy)
        return None

    def finish_opening(self, opened: OpenMap) -> None:
        """Slow, so for another thread. Raises DamagedError."""
        if opened.copy and not opened.files:
            with contextlib.suppress(OSError):  # the next start is only slower
                derived_file.write(opened.copy, opened.prepared.map, self._speeds)
        for file in opened.files:
            for block in file.unchecked():
                began = time.monotonic()
                file.check(block)
                time.sleep(time.monotonic() - began)  # leaves the card to routes half of the time

    def distrust(self) -> None:
        """Have the next opening check and derive everything again."""
        self._has_crashed = True

    def _open_copy(self, copy: Path) -> OpenMap:
        if not self._has_crashed and (opened := self._open_derived(copy)):
            return opened
        if (stamp_of(copy) or (0,))[0] > _SMALL_MAP_BYTES:
            command = [sys.executable, "-m", derived_file.__name__, str(copy)]
            done = subprocess.run([*command, *map(str, self._speeds or ())], check=False)
            if done.returncode == 0 and (opened := self._open_derived(copy)):
                self._has_crashed = False
                return opened
        opened = _prepared(open_map(copy, self._speeds))._replace(
            copy=copy, whole=WatchedFile(copy)
        )
        self._has_crashed = False
        return opened

    def _open_derived(self, copy: Path) -> OpenMap | None:
        if found := derived_file.open_derived(copy, self._speeds):
            with contextlib.suppress(DamagedError, LookupError, ValueError):
                opened = OpenMap(PreparedMap(found[0]), found[1], copy)
                warm_up(opened.prepared)
                opened.check_touched()
                return opened
        return None

    def _watch_for_crashes(self) -> bool:
        """True if the last run ended in a crash or a hang, and not in a power cut."""
        try:
            self._folder.mkdir(exist_ok=True)
            trace = os.open(self._folder / "crash", os.O_RDWR | os.O_CREAT, 0o640)
            if last := os.read(trace, 1 << 16):
                sys.stderr.write(f"The last run crashed:\n{last.decode(errors='replace')}")
                os.ftruncate(trace, os.lseek(trace, 0, os.SEEK_SET))
        except OSError:
            return True  # a crash would leave no trace, so none can be ruled out
        faulthandler.enable(trace)
        return bool(last)

    def _copy(self, copy: Path, stamp: Stamp) -> None:
        if stamp is None or stamp_of(self.source) != stamp:  # a retry has come too late
            return
        self._folder.mkdir(exist_ok=True)
        if shutil.disk_usage(self._folder).free < stamp[0]:  # spares the card a write in vain
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write_atomically(copy, blocks_of(self.source))

    def _open_extract(self) -> RoadMap:
        if not cached_snapshot(self.source).exists():
            # In a process of its own, so that the build's memory and kernels end with it.
            command = [sys.executable, "-m", "navd", "map", "info", "--", str(self.source)]
            built = subprocess.run(command, capture_output=True, text=True, check=False)
            if built.returncode:
                last_words = built.stderr.strip().rpartition("\n")[2].removeprefix("navd: ")
                raise NavdError(last_words or f"Cannot build {self.source}; use `navd map build`.")
        return open_map(self.source, self._speeds)


def _prepared(road_map: RoadMap) -> OpenMap:
    warm_up(prepared := PreparedMap(road_map))
    return OpenMap(prepared)
