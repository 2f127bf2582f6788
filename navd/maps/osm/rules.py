"""Turns forbidden sequences of segments into rules about single turns.

This is the Aho-Corasick automaton of the sequences. Each beginning of a sequence that is longer
than one segment becomes a ghost state, so a search that knows only its state obeys them all.
"""

from collections import defaultdict

import numpy as np

from navd.core.roads.model import FORBIDDEN, MINUTES_PER_WEEK
from navd.core.roads.validation import MOST_SCHEDULES
from navd.maps.osm.extract import Numbering
from navd.maps.osm.restrictions import Path
from navd.maps.osm.schedule import ALWAYS
from navd.support.jit import Array


def compile_rules(forbidden: dict[Path, int], segments: int) -> tuple[Array, Array, Array]:
    """A map's `ghost_segment`, `rules` and `schedules`."""
    followers: defaultdict[Path, set[int]] = defaultdict(set)
    for path in forbidden:
        for length in range(1, len(path)):
            followers[path[:length]].add(path[length])
    ghosts = sorted(path for path in followers if len(path) > 1)
    state: dict[Path, int] = {path: path[0] for path in followers if len(path) == 1}
    state.update((path, segments + number) for number, path in enumerate(ghosts))

    schedules = Numbering(0)
    rules = []
    for path, number in state.items():
        endings = [path[start:] for start in range(len(path))]  # longest first
        for onto in {onto for ending in endings for onto in followers.get(ending, ())}:
            driven = [(*ending, onto) for ending in endings]
            minutes = 0
            for ending in driven:
                minutes |= forbidden.get(ending, 0)
            if minutes == ALWAYS or (minutes and len(schedules.numbers) == MOST_SCHEDULES):
                rules.append((number, onto, FORBIDDEN, 0))
            else:
                next_state = next((state[ending] for ending in driven if ending in state), onto)
                rules.append((number, onto, next_state, schedules(minutes)))

    bits = b"".join(week.to_bytes(MINUTES_PER_WEEK // 8, "little") for week in schedules.numbers)
    return (
        np.array([path[-1] for path in ghosts], np.int32),
        np.array(sorted(rules), np.int32).reshape(-1, 4),
        np.frombuffer(bytearray(bits), np.uint8).reshape(len(schedules.numbers), -1),
    )
