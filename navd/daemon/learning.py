"""Keeps what the car has measured, in the state folder and nowhere else."""

import shutil

import numpy as np

from navd.core.matching.learning import Traversal
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic import feed
from navd.core.traffic.codes import code_of
from navd.daemon.state import StateFolder
from navd.history.days import History
from navd.support.errors import NavdError, reason
from navd.support.storage import load_state, write_sealed

MOST_BYTES = 8 << 20  # of day files; the oldest go first


class LearnedSpeeds:
    """For one thread."""

    def __init__(self, state: StateFolder) -> None:
        self._state, self._folder = state, state.path / "learned"

    def add(self, road_map: RoadMap, traversals: list[Traversal]) -> None:
        segments, times, speeds = np.array(traversals).T[:3]
        with self._state.writing("learned"):
            history = History(self._folder, road_map, MOST_BYTES)
            for tile in history.add(segments.astype(np.int32), times, code_of(speeds), times[-1]):
                (self._folder / f"{tile}.stale").touch()

    def profiles(self) -> list[bytes]:
        """As they were last worked out."""
        files = (load_state(path, _checked) for path in sorted(self._folder.glob("*.profiles")))
        return [file for file in files if file]

    def update_profiles(self, road_map: RoadMap) -> bool:
        """Work out the profiles that newer days have outdated. False if there were none."""
        history, changed = History(self._folder, road_map), False
        with self._state.writing("learned profiles"):
            tiles = history.tiles()
            for path in self._folder.glob("*.profiles"):
                if path.stem not in tiles:
                    path.unlink()
            for tile in tiles:
                path, mark = (self._folder / f"{tile}.{kind}" for kind in ("profiles", "stale"))
                if (mark.exists() or not path.exists()) and (file := history.profiles_file(tile)):
                    write_sealed(path, file)
                    mark.unlink(missing_ok=True)
                    changed = True
        return changed

    def erase(self) -> None:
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
