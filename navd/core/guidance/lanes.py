"""Which lanes lead to a manoeuvre, from OpenStreetMap's `turn:lanes`."""

import functools
from typing import NamedTuple

from navd.core.guidance.maneuver_kinds import MODIFIERS, STRAIGHT, UTURN
from navd.core.roads.model import RESERVED_LANE
from navd.protocol import Lane

# What a set of lanes means to a car that goes straight on.
HAS_LANES, SOME_LEAVE_LEFT, SOME_LEAVE_RIGHT, MOST_LEAVE = 1, 2, 4, 8

_TURNS = {
    **{name.replace(" ", "_"): name for name in MODIFIERS},
    "through": "straight",
    "reverse": "uturn",
}
_ENDINGS = {"merge_to_left": "slight left", "merge_to_right": "slight right"}


class Exits(NamedTuple):
    """The roads that a car may take out of a junction."""

    taken: int  # counted from 0 on the left
    total: int
    has_straight: bool


class _Marked(NamedTuple):
    indications: list[str]
    turns: frozenset[int]  # as modifiers; empty if it has no arrow
    is_usable: bool  # it does not end, and is not reserved


def lane_facts(tag: str) -> int:
    lanes = [lane for lane in _read(tag, False) if lane.is_usable]
    staying = [at for at, lane in enumerate(lanes) if not lane.turns or STRAIGHT in lane.turns]
    if not staying:
        return HAS_LANES
    left, right = staying[0], len(lanes) - 1 - staying[-1]
    is_most = left + right >= max(len(staying), 2)
    return (
        HAS_LANES
        | SOME_LEAVE_LEFT * (left > 0)
        | SOME_LEAVE_RIGHT * (right > 0)
        | MOST_LEAVE * is_most
    )


@functools.lru_cache(maxsize=1024)
def lanes_for(tag: str, modifier: int, exits: Exits, drives_on_left: bool) -> list[Lane] | None:
    """None unless the markings show a way to make the manoeuvre."""
    lanes = _read(tag, drives_on_left)
    if not any(lane.turns for lane in lanes):
        return None
    wanted = len(MODIFIERS) if modifier == UTURN and drives_on_left else modifier
    valid = _valid_lanes(
        {at: lane.turns for at, lane in enumerate(lanes) if lane.is_usable}, wanted, exits
    )
    return [Lane(lane.indications, at in valid) for at, lane in enumerate(lanes)] if valid else None


def narrowed(lanes: list[Lane], later: list[Lane]) -> list[Lane]:
    """Of several lanes that would do, those that lead into the ones needed just afterwards."""
    valid, needed = ([at for at, lane in enumerate(row) if lane.valid] for row in (lanes, later))
    is_left, is_right = needed[0] == 0, needed[-1] == len(later) - 1
    if is_left == is_right or len(valid) <= len(needed):
        return lanes
    kept = valid[: len(needed)] if is_left else valid[-len(needed) :]
    return [Lane(lane.indications, at in kept) for at, lane in enumerate(lanes)]


def _read(tag: str, drives_on_left: bool) -> list[_Marked]:
    """A U-turn is the sharpest turn on the side away from the kerb."""
    lanes = []
    for text in tag.split("|"):
        marks = [mark.strip() for mark in text.split(";") if mark != RESERVED_LANE]
        numbers = (MODIFIERS.index(_TURNS[mark]) for mark in marks if mark in _TURNS)
        turns = frozenset(len(MODIFIERS) if n == UTURN and drives_on_left else n for n in numbers)
        ends = not turns and any(mark in _ENDINGS for mark in marks)
        indications = [_TURNS.get(mark) or _ENDINGS.get(mark, "none") for mark in marks]
        lanes.append(
            _Marked(indications or ["none"], turns, not ends and RESERVED_LANE not in text)
        )
    return lanes


def _valid_lanes(lanes: dict[int, frozenset[int]], wanted: int, exits: Exits) -> list[int]:
    unmarked, side = [at for at, turns in lanes.items() if not turns], wanted - STRAIGHT
    arrows = sorted({arrow for turns in lanes.values() for arrow in turns or (STRAIGHT,)})

    def having(arrow: int) -> list[int]:
        return [at for at, turns in lanes.items() if arrow in (turns or (STRAIGHT,))]

    is_u_turn = wanted in (UTURN, len(MODIFIERS))
    turning = [arrow for arrow in arrows if arrow not in (UTURN, len(MODIFIERS))]
    # With an arrow for each road, their order says more than their angles.
    if not is_u_turn and len(turning) == exits.total > 1:
        arrow = turning[exits.taken]
        if (arrow - STRAIGHT) * side >= 0 and (
            abs(arrow - wanted) <= 1 or (unmarked and not exits.has_straight) or arrow != STRAIGHT
        ):
            return having(arrow)
    if same_side := [
        arrow
        for arrow in arrows
        if (arrow - STRAIGHT) * side > 0 and (is_u_turn or arrow in turning)
    ]:
        arrow = min(same_side, key=lambda arrow: abs(arrow - wanted))
        is_beyond = (
            abs(side) == 1 < abs(arrow - STRAIGHT)
            and STRAIGHT in arrows
            and 0 < exits.taken < exits.total - 1
        )
        if not is_beyond:
            valid = having(arrow)
            return [valid[0 if side < 0 else -1]] if is_u_turn and arrow != wanted else valid
    outermost = (min if side < 0 else max)(lanes, default=-1)
    if side and outermost in unmarked:
        return [outermost] if exits.has_straight else unmarked
    nearest = min(arrows, key=lambda arrow: abs(arrow - wanted), default=-9)
    return having(nearest) if abs(nearest - wanted) <= 1 else []
