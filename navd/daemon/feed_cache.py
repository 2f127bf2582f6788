"""The last good feed, in the state folder."""

import math

import msgspec

from navd.core.navigator.events import Tiles
from navd.core.traffic.feed import Tile, file_name
from navd.core.traffic.reader import HeldTiles
from navd.core.traffic.state import Moment
from navd.daemon.state import StateFolder
from navd.daemon.system import boot_id, uptime
from navd.support.errors import DamagedError
from navd.support.storage import BLOCK, load_state, save_state

# SD cards wear, so the feed is written no faster than this, but for new profiles now and then.
_BYTES_PER_S, _BURST_BYTES = 90.0, 200_000.0
_INCIDENTS_BURST_BYTES = 600_000.0
_SAVE_BYTES = 40_000  # the receipt, and what the file system writes for new files
_RENEW_S, _PROFILES_S = 300.0, 1800.0
_RECEIPT = "traffic/receipt"


class _Stored(msgspec.Struct):
    receipt: HeldTiles
    boot: str | None
    received: Moment


class FeedCache:
    def __init__(self, state: StateFolder) -> None:
        self._state, self._folder = state, state.path / "traffic"
        self._saved: dict[str, Tile] = {}
        self._saved_at, self._allowance = -math.inf, _BURST_BYTES
        self._profiles_at = self._owed_until = -math.inf

    def load(self) -> Tiles | None:
        """Without the parts that are damaged."""
        stored = self._state.load(_RECEIPT, _Stored)
        if stored is None:
            return None
        files = {name: self._read(name) for name in _files_of(stored.receipt.tiles)}
        good = {name: content for name, content in files.items() if content}
        for name, tile in stored.receipt.tiles.items():
            has_live = all(file in good for file in (*tile.roads, tile.live))
            lasting = (file if file in good else None for file in (tile.profiles, tile.incidents))
            self._saved[name] = Tile(
                *((tile.roads, tile.live) if has_live else ((), None)), *lasting
            )
        received = stored.received
        if stored.boot is None or stored.boot != boot_id():
            received = Moment(None, received.gps_time or stored.receipt.server_time)
        return Tiles(
            uptime(),
            msgspec.structs.replace(stored.receipt, tiles=dict(self._saved)),
            good,
            received,
        )

    def save(self, tiles: Tiles) -> None:
        wanted = tiles.receipt.tiles
        new = _files_of(wanted) - _files_of(self._saved)
        profiles = new & {tile.profiles for tile in wanted.values()}
        incidents = new & {tile.incidents for tile in wanted.values()}
        if not (self._spend_on(tiles, new, profiles) or self._spend_on_incidents(tiles, new)):
            return

        def work() -> None:
            for name in new:
                save_state(
                    self._folder / name, tiles.files[name], twice=name in profiles | incidents
                )
            self._state.save(_RECEIPT, _Stored(tiles.receipt, boot_id(), tiles.received))
            self._saved, kept = wanted, {"receipt", *_files_of(wanted)}
            for path in self._folder.iterdir():
                if path.name.partition(".")[0] not in kept:
                    path.unlink()

        self._state.write("traffic", work)

    def _spend_on(self, tiles: Tiles, new: set[str], profiles: set[str]) -> bool:
        """Whether a save is due and can be afforded. If so, it is paid for."""
        wanted, elapsed = tiles.receipt.tiles, tiles.at - self._saved_at
        allowance = min(self._allowance + elapsed * _BYTES_PER_S, _BURST_BYTES)
        needs_renewing = elapsed >= _RENEW_S and any(tile.live for tile in wanted.values())
        is_due = wanted != self._saved or needs_renewing
        is_urgent = profiles and tiles.at - self._profiles_at >= _PROFILES_S
        if not (is_urgent or (is_due and allowance > 0)):
            return False
        files = () if is_urgent else (*new, *profiles)  # profiles are written twice
        cost = _SAVE_BYTES + sum(len(tiles.files[name]) + BLOCK for name in files)
        self._saved_at, self._allowance = tiles.at, allowance - cost
        self._profiles_at = tiles.at if profiles else self._profiles_at
        return True

    def _spend_on_incidents(self, tiles: Tiles, new: set[str]) -> bool:
        """A closure that is lost sends the driver into it, so incidents have an allowance apart."""
        held, wanted = (
            {t.incidents for t in side.values()} for side in (self._saved, tiles.receipt.tiles)
        )
        owed = max(self._owed_until - tiles.at, 0) * _BYTES_PER_S
        if held - {None} == wanted - {None} or owed > _INCIDENTS_BURST_BYTES:
            return False
        cost = _SAVE_BYTES + sum(2 * (len(tiles.files[name]) + BLOCK) for name in new)
        self._owed_until = tiles.at + (owed + cost) / _BYTES_PER_S
        return True

    def _read(self, name: str) -> bytes | None:
        def checked(content: bytes) -> bytes:
            if file_name(content) != name:
                raise DamagedError("it is not the file that its name says")
            return content

        return load_state(self._folder / name, checked)


def _files_of(tiles: dict[str, Tile]) -> set[str]:
    return {name for tile in tiles.values() for name in tile.files()}
