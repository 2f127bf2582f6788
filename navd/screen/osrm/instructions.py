"""Banner and voice instructions, in Mapbox's form. A step's are about the manoeuvre at its end."""

import html
from typing import Any

import msgspec

from navd.core.guidance.maneuver_kinds import MODIFIERS, STRAIGHT
from navd.core.guidance.phrasing import Phrasebook, capitalised
from navd.protocol import Lane, Step

Json = dict[str, Any]
_AHEAD = ((60.0, 1200.0), (24.0, 250.0))  # seconds and least metres, for each early prompt
_NOW = (5.0, 35.0)
_ROOM_S = 10.0  # between two prompts
_FOLLOW_M = 2000.0
_THEN_S = 12.0  # a manoeuvre this soon after another is said with it


def add_instructions(
    leg_steps: list[Json], book: Phrasebook, is_last_leg: bool, has_banners: bool, has_voice: bool
) -> None:
    steps, speech = msgspec.convert(leg_steps, list[Step]), book.for_speech()
    for at, step in enumerate(steps):
        text = book.instruction(step, steps[at - 1], is_last_leg) if at else book.departure(step)
        leg_steps[at]["maneuver"]["instruction"] = capitalised(text)
        is_end = step is steps[-1]
        if has_banners:
            leg_steps[at]["bannerInstructions"] = (
                [] if is_end else [_banner(steps, at, book, is_last_leg)]
            )
        if has_voice:
            leg_steps[at]["voiceInstructions"] = [
                {
                    "distanceAlongGeometry": round(metres, 1),
                    "announcement": (sentence := speech.sentence(words)),
                    "ssmlAnnouncement": f"<speak>{html.escape(sentence, quote=False)}</speak>",
                }
                for metres, words in ([] if is_end else _prompts(steps, at, speech, is_last_leg))
            ]


def _banner(steps: list[Step], at: int, book: Phrasebook, is_last_leg: bool) -> Json:
    step, coming = steps[at], steps[at + 1]
    maneuver, lanes = coming.maneuver, coming.intersections[0].lanes
    road = "" if maneuver.type == "arrive" else book.road(coming) or coming.destinations
    text = road or capitalised(book.action(coming, step, is_last_leg))
    primary = _content(text) | {"type": maneuver.type, "driving_side": step.driving_side}
    if maneuver.modifier:
        primary["modifier"] = maneuver.modifier
    if maneuver.degrees is not None:
        primary["degrees"] = maneuver.degrees
    banner = {"distanceAlongGeometry": step.distance, "primary": primary}
    if road and coming.destinations not in ("", road):
        banner["secondary"] = _content(coming.destinations)
    if lanes:
        banner["sub"] = {"text": "", "components": [_lane(one, maneuver.modifier) for one in lanes]}
    return banner


def _lane(lane: Lane, modifier: str | None) -> Json:
    """One that will do also names the arrow that is nearest to the manoeuvre."""

    def order(arrow: str | None) -> int:
        return MODIFIERS.index(arrow) if arrow in MODIFIERS else STRAIGHT

    mark = {"type": "lane", "text": "", "directions": lane.indications, "active": lane.valid}
    nearest = min(lane.indications, key=lambda arrow: abs(order(arrow) - order(modifier)))
    return mark | ({"active_direction": nearest} if lane.valid else {})


def _content(text: str) -> Json:
    return {"text": text, "components": [{"type": "text", "text": text}]}


def _prompts(
    steps: list[Step], at: int, book: Phrasebook, is_last_leg: bool
) -> list[tuple[float, str]]:
    """Each with its distance from the step's end, the farthest first."""
    step, coming = steps[at], steps[at + 1]
    speed = step.distance / max(step.duration, 1)
    action = book.instruction(coming, step, is_last_leg)
    now_m = min(max(_NOW[0] * speed, _NOW[1]), step.distance)
    if coming.maneuver.type == "arrive":
        prompts = [
            (
                min(_NOW[1] / 2, step.distance),
                book.say("arrived" if is_last_leg else "stop_reached"),
            )
        ]
    elif coming.duration < _THEN_S:
        second = book.action(steps[at + 2], coming, is_last_leg)
        prompts = [(now_m, book.say("then", first=action, second=second))]
    else:
        prompts = [(now_m, action)]
    with_lanes = book.with_lanes(action, coming.intersections[0].lanes or [])
    for seconds, least_m in reversed(_AHEAD):
        metres = min(max(seconds * speed, least_m), step.distance)
        if metres - prompts[0][0] > _ROOM_S * speed and metres > 1.5 * prompts[0][0]:
            prompts.insert(
                0,
                (metres, book.say("ahead", distance=book.distance(metres), instruction=with_lanes)),
            )
    if step.distance > max(_FOLLOW_M, 1.5 * prompts[0][0]):
        prompts.insert(
            0, (step.distance, book.say("follow", distance=book.distance(step.distance)))
        )
    return prompts
