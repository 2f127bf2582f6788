"""The runs of a way's nodes that can be made into roads."""

import itertools

from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.maps.osm.extract import Node, is_placed

_HALF_TURN = 180 * UNITS_PER_DEGREE
_FAR_OUT = 90 * UNITS_PER_DEGREE  # of longitude; no way from nearer in reaches the antimeridian
_FIRST_MADE_UP_ID = -(1 << 40)  # beyond those that editors give to new nodes


def placed_runs(nodes: list[Node]) -> list[list[Node]]:
    """Each has two or more nodes, and all of them are in the file."""
    runs = (list(run) for placed, run in itertools.groupby(nodes, is_placed) if placed)
    return [run for run in runs if len(run) > 1]


def cut_at_the_antimeridian(run: list[Node]) -> list[list[Node]]:
    """As OpenStreetMap asks mappers to, so that no road's box goes round the world."""
    if abs(run[0][2]) < _FAR_OUT:
        return [run]
    runs = [[run[0]]]
    for (_, lat, lon), after in itertools.pairwise(run):
        if abs(after[2] - lon) > _HALF_TURN:
            edge = _HALF_TURN if lon > 0 else -_HALF_TURN
            share = (edge - lon) / (after[2] + 2 * edge - lon or 1)
            crossing = round(lat + share * (after[1] - lat))
            number = _FIRST_MADE_UP_ID - crossing
            runs[-1] += [(number, crossing, edge)] * (lon != edge)
            runs.append([(number, crossing, -edge)] * (after[2] != -edge))
        runs[-1].append(after)
    return [piece for piece in runs if len(piece) > 1]


def runs_beyond(nodes: list[Node], known: set[tuple[int, int]]) -> list[list[Node]]:
    """Those whose steps, as pairs of ids, are not known yet. They then are."""
    steps = list(itertools.pairwise(nodes))
    groups = itertools.groupby(steps, lambda step: (step[0][0], step[1][0]) in known)
    fresh = [list(group) for is_known, group in groups if not is_known]
    known.update((start[0], end[0]) for start, end in steps)
    return [[group[0][0], *(end for _, end in group)] for group in fresh]
