"""Keeps what the car has measured, in the state folder and nowhere else."""

import math
import shutil
from collections import deque

import numpy as np

from navd.core.matching.learning import Traversal
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic import feed
from navd.core.traffic.codes import code_of
from navd.daemon.state import StateFolder
from navd.history.store import History
from navd.support.errors import NavdError, reason
from navd.support.storage import load_state, write_sealed

MOST_BYTES = 8 << 20  # of day files; the oldest go first
_MOST_UNSAVED = 100  # batches that wait for the disk to work again


class LearnedSpeeds:
    """For one thread. `now` is the latest time that is credible: later days are counted apart."""

    def __init__(self, state: StateFolder) -> None:
        self._state, self._folder = state, state.path / "learned"
        self._unsaved: deque[tuple[RoadMap, list[Traversal], float]] = deque(maxlen=_MOST_UNSAVED)

    def add(self, road_map: RoadMap, traversals: list[Traversal], now: float | None = None) -> None:
        self._unsaved.append((road_map, traversals, now or traversals[-1].time))
        self._state.write("learned", self._save)

    def _save(self) -> None:
        while self._unsaved:
            road_map, traversals, now = self._unsaved[0]
            segments, times, speeds = np.array(traversals).T[:3]
            history = History(self._folder, road_map, MOST_BYTES)
            for tile in history.add(segments.astype(np.int32), times, code_of(speeds), now):
                (self._folder / f"{tile}.stale").touch()
            self._unsaved.popleft()

    def profiles(self) -> list[bytes]:
        """As they were last worked out."""
        files = (load_state(path, _checked) for path in sorted(self._folder.glob("*.profiles")))
        return [file for file in files if file]

    def update_profiles(self, road_map: RoadMap, now: float = math.inf) -> bool:
        """Work out the profiles that newer days have outdated. False if there were none."""
        history, changed = History(self._folder, road_map), []

        def work() -> None:
            tiles = history.tiles()
            for path in self._folder.glob("*.profiles"):
                if path.stem not in tiles:
                    path.unlink()
            for tile in tiles:
                path, mark = (self._folder / f"{tile}.{kind}" for kind in ("profiles", "stale"))
                is_due = mark.exists() or not path.exists()
                if is_due and (file := history.profiles_file(tile, now)):
                    write_sealed(path, file)
                    mark.unlink(missing_ok=True)
                    changed.append(tile)

        self._state.write("learned profiles", work)
        return bool(changed)

    def erase(self) -> None:
        self._unsaved.clear()
        try:
            shutil.rmtree(self._folder)
        except FileNotFoundError:
            pass
        except OSError as error:
            raise NavdError(
                f"Cannot erase {self._folder}: {reason(error)}; delete it by hand."
            ) from error


def _checked(content: bytes) -> bytes:
    feed.decode_profiles(content)
    return content
