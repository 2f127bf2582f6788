"""Turns forbidden sequences of segments into rules about single turns.

This is the Aho-Corasick automaton of the sequences. Each beginning of a sequence that is longer
than one segment becomes a ghost state, so a search that knows only its state obeys them all.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from navd.core.roads.model import FORBIDDEN
from navd.core.roads.schedules import ALWAYS, Schedule
from navd.core.roads.validation import MOST_TERMS
from navd.maps.osm.extract import Numbering
from navd.maps.osm.restrictions import Path
from navd.maps.osm.timed_rules import Terms
from navd.support.jit import Array


def compile_rules(
    paths: Iterable[tuple[Path, Terms]], segments: int, schedules: Numbering[Schedule]
) -> tuple[Array, Array, Array]:
    """A map's `ghost_segment`, `rules` and `turn_terms`."""
    forbidden: dict[Path, Terms] = {}
    for path, terms in paths:
        forbidden[path] = forbidden.get(path, Terms()) | terms
    followers: defaultdict[Path, set[int]] = defaultdict(set)
    for path in forbidden:
        for length in range(1, len(path)):
            followers[path[:length]].add(path[length])
    ghosts = sorted(path for path in followers if len(path) > 1)
    state: dict[Path, int] = {path: path[0] for path in followers if len(path) == 1}
    state.update((path, segments + number) for number, path in enumerate(ghosts))

    numbered = Numbering(Terms())
    rules = []
    for path, number in state.items():
        endings = [path[start:] for start in range(len(path))]  # longest first
        for onto in {onto for ending in endings for onto in followers.get(ending, ())}:
            driven = [(*ending, onto) for ending in endings]
            terms = Terms()
            for ending in driven:
                terms |= forbidden.get(ending, Terms())
            if terms.shut == ALWAYS or (any(terms) and len(numbered.numbers) == MOST_TERMS):
                rules.append((number, onto, FORBIDDEN, 0))
            else:
                next_state = next((state[ending] for ending in driven if ending in state), onto)
                rules.append((number, onto, next_state, numbered(terms)))

    rows = [
        (schedules(shut), schedules(restricted), seconds)
        for shut, restricted, seconds in numbered.numbers
    ]
    return (
        np.array([path[-1] for path in ghosts], np.int32),
        np.array(sorted(rules), np.int32).reshape(-1, 4),
        np.array(rows, np.int32),
    )
