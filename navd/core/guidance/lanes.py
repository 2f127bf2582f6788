"""Which lanes lead to a manoeuvre, from OpenStreetMap's `turn:lanes`."""

import functools

from navd.core.guidance.maneuver_kinds import MODIFIERS, STRAIGHT, UTURN
from navd.protocol import Lane

_INDICATIONS = {
    **{name.replace(" ", "_"): name for name in MODIFIERS},
    **{"through": "straight", "reverse": "uturn"},
    **{"merge_to_left": "slight left", "merge_to_right": "slight right"},
}


@functools.lru_cache(maxsize=256)
def lanes_for(tag: str, modifier: int, drives_on_left: bool) -> list[Lane] | None:
    """None unless the markings show a way to make the manoeuvre."""
    lanes = [
        [_INDICATIONS.get(mark.strip(), "none") for mark in lane.split(";")]
        for lane in tag.split("|")
    ]
    u_turn = len(MODIFIERS) if drives_on_left else UTURN
    wanted = u_turn if modifier == UTURN else modifier

    def misfit(indication: str) -> float:
        marked = MODIFIERS.index(indication) if indication != "none" else STRAIGHT
        marked = u_turn if marked == UTURN else marked
        same_side = (marked - STRAIGHT) * (wanted - STRAIGHT) > 0
        return abs(marked - wanted) * (0.5 if same_side else 1.0)

    least = min(misfit(indication) for lane in lanes for indication in lane)
    if least > 1:
        return None
    return [Lane(lane, any(misfit(indication) == least for indication in lane)) for lane in lanes]
