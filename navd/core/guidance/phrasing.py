"""Steps and distances in words. All the words come from a language file.

A user's file may lack the newer phrases. What they would add is then left unsaid.
"""

import copy
import math
import re
from collections.abc import Callable

from navd.core.guidance.road_numbers import signed_ref
from navd.core.settings import Language
from navd.protocol import Lane, Step

_FOOT, _YARD, _MILE = 0.3048, 0.9144, 1609.344
_YARD_COUNTRIES = ("GB", "IM", "JE", "GG")
_MOST_SIGNED_PLACES = 2
_NEAR_ENOUGH = 0.1  # a rounder distance is said if it is off by less than this share
_EXACTLY = 0.02
_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_RAMPS = ("on ramp", "off ramp")
# What a speech engine would spell out or read as a sum, with what is said in its place.
_UNSPEAKABLE = tuple(
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?<=[^\W\d])-(?=\d)|[_\x00-\x1f\"“”„«»]", " "),
        (r"\s*(?:[;|/\\()\[\]]|\s[-–—]\s|<?[-=]+>|[→↔])\s*", ", "),
        (r"(?:, ?)+(?=,)|^[, ]+|[, ]+$", ""),
        ("  +", " "),
    )
)


class Phrasebook:
    def __init__(
        self, language: Language, is_metric: bool, country: str | None, is_brief: bool = False
    ) -> None:
        self.language, self.is_brief = language, is_brief
        self._text: Callable[[str], str] = str
        self._is_metric, self._country = is_metric, country

    def become(self, other: "Phrasebook") -> None:
        """In place, so that a change of settings or of country reaches all that hold this one."""
        vars(self).update(vars(other))

    def for_speech(self) -> "Phrasebook":
        """A copy that leaves out of the map's texts what a speech engine cannot say."""
        book = copy.copy(self)
        book._text = speakable
        return book

    def has(self, phrase: str) -> bool:
        return phrase in self.language.phrases

    def say(self, phrase: str, **values: object) -> str:
        return self.language.phrases[phrase].format(**values)

    def sentence(self, text: str) -> str:
        return self.say("sentence", text=capitalised(text))

    def departure(self, step: Step) -> str:
        road = self.road(step)
        return self.say("depart_on", road=road) if road else self.say("depart")

    def setting_off(self, step: Step) -> str:
        """With the direction of the compass, where the language has those."""
        if not self.has("head"):
            return self.departure(step)
        point = self.say(f"head_{_COMPASS[round(step.maneuver.bearing_after / 45) % 8]}")
        road = "" if self.is_brief else self.road(step)
        return (
            self.say("head_on", direction=point, road=road)
            if road
            else self.say("head", direction=point)
        )

    def uses(self, names: list[str]) -> str | None:
        """Nothing of motorways, which need no warning."""
        things = [self.say(phrase) for name in names if self.has(phrase := f"uses_{name}")]
        if len(things) > 1:
            things[-2:] = [self.say("uses_and", first=things[-2], second=things[-1])]
        return self.say("uses", things=", ".join(things)) if things else None

    def instruction(self, step: Step, previous: Step, is_last: bool) -> str:
        """The action, and the road or the sign that tells the driver which is meant."""
        action = self.action(step, previous, is_last)
        if step.maneuver.type == "arrive" or step.maneuver.modifier == "uturn":
            return action
        is_boarding = step.mode == "ferry" != previous.mode
        return action if is_boarding else self._leading_to(action, step, previous)

    def leaving_the_ring(self, step: Step, previous: Step) -> str:
        return self._leading_to(self.say("exit_roundabout"), step, previous)

    def action(self, step: Step, previous: Step, is_last: bool) -> str:
        kind, modifier = step.maneuver.type, step.maneuver.modifier or "straight"
        side = self.language.directions["left" if "left" in modifier else "right"]
        if kind == "arrive":
            phrase = "destination_ahead" if is_last else "stop_ahead"
            is_beside = modifier != "straight" and self.has(f"{phrase}_side")
            return self.say(f"{phrase}_side", side=side) if is_beside else self.say(phrase)
        if kind in ("roundabout", "rotary"):
            return self._roundabout(step.maneuver.exit)
        if kind == "exit roundabout":
            return self.say("exit_roundabout")
        if step.mode == "ferry":
            changes = previous.mode == "ferry" and self.has("change_ferry")
            return self.say("change_ferry" if changes else "board_ferry")
        if previous.mode == "ferry":
            return self.say("leave_ferry")
        if modifier == "uturn" and len(step.intersections[0].bearings) > 2:
            return self.say("uturn_here")
        if (kind, modifier) == ("fork", "straight") and self.has("fork_middle"):
            return self.say("fork_middle")
        if modifier in ("straight", "uturn"):
            return self.say(modifier)
        if kind in ("off ramp", "fork") and step.exits and step.exits != previous.exits:
            number = self._text(step.exits.partition(";")[0])
            return self.say("numbered_off_ramp", number=number, side=side)
        if kind in ("fork", "merge", *_RAMPS):
            return self.say(kind.replace(" ", "_"), side=side)
        phrase = "end_of_road" if kind == "end of road" else "turn"
        return self.say(phrase, direction=self.language.directions[modifier])

    def with_lanes(self, instruction: str, lanes: list[Lane]) -> str:
        """Unchanged if every lane will do, or if those that will are hard to name."""
        valid = [at for at, lane in enumerate(lanes) if lane.valid]
        if (
            not self.has("with_lanes")
            or len(valid) in (0, len(lanes))
            or valid[-1] - valid[0] >= len(valid)
        ):
            return instruction
        left, right = valid[0], len(lanes) - 1 - valid[-1]
        side = "left" if left < right else "right" if right < left else "middle"
        if len(valid) == 1 and left and right and left != right:
            ordinal = self.language.ordinals[min(left, right, len(self.language.ordinals) - 1)]
            words = self.say(f"lane_from_{side}", ordinal=ordinal)
        elif len(valid) == 1:
            words = self.say(f"lane_{side}")
        else:
            counts = self.language.counts
            count = counts[len(valid) - 1] if len(valid) <= len(counts) else len(valid)
            words = self.say(f"lanes_{'middle' if left and right else side}", count=count)
        return self.say("with_lanes", instruction=instruction, lanes=words)

    def distance(self, metres: float) -> str:
        if self._is_metric and metres < 950:
            return self.say("metres", number=_rounded(metres))
        if self._is_metric:
            return self._counted("kilometre", _roundest(metres / 1000))
        miles, quarters = metres / _MILE, round(4 * metres / _MILE)
        if 0 < quarters < 4 and abs(quarters / 4 - miles) < _NEAR_ENOUGH * miles:
            return self.say(("quarter_mile", "half_mile", "three_quarter_mile")[quarters - 1])
        if self._country in _YARD_COUNTRIES and miles < 0.5:
            return self.say("yards", number=_rounded(metres / _YARD))
        if miles < 0.28:
            return self.say("feet", number=_rounded(metres / _FOOT))
        return self._counted("mile", _roundest(miles))

    def duration(self, seconds: float) -> str:
        return self._counted("minute", max(round(seconds / 60), 1))

    def road(self, step: Step) -> str:
        """As its signs have it: a major road by its number, and any other by its name."""
        ref = self._text(signed_ref(step.ref, self._country))
        number = self.say("numbered_road", number=ref) if ref.isdigit() else ref
        return number if step.major and number else self._text(step.name) or number

    def _leading_to(self, action: str, step: Step, previous: Step) -> str:
        road, kind = self.road(step), step.maneuver.type
        if step.destinations and (not road or kind in ("fork", *_RAMPS)):
            refs, _, places = step.destinations.rpartition(": ")
            signed = [*refs.split(", ")[:1], *places.split(", ")[:_MOST_SIGNED_PLACES]]
            return self.say(
                "towards", action=action, sign=self._text(", ".join(filter(None, signed)))
            )
        by_name = road == self._text(step.name)
        stays = (
            step.name == previous.name
            if by_name
            else step.ref.partition(";")[0] in previous.ref.split("; ")
        )
        if not road or (stays and kind in ("merge", *_RAMPS)):
            return action
        return self.say("stay_on" if stays else "onto", action=action, road=road)

    def limit(self, mps: float) -> str:
        """The number on the sign, with its unit where that is not the driver's."""
        kmh, mph = 3.6 * mps, 3600 * mps / _MILE
        is_mph = abs(math.remainder(mph, 5)) < min(abs(math.remainder(kmh, 1)), _EXACTLY)
        if is_mph != self._is_metric or not self.has("limit_mph"):
            return str(round(kmh if self._is_metric else mph))
        return self.say(
            "limit_mph" if is_mph else "limit_kmh", number=round(mph if is_mph else kmh)
        )

    def _counted(self, unit: str, number: float) -> str:
        """`unit` is the phrase for exactly one. A plural's own phrase is `UNITs_FORM`."""
        digits, forms = f"{number:g}", self.language.plurals
        form = next((form for form in forms if re.search(forms[form], digits)), "")
        choices = (*([unit] if number == 1 else []), f"{unit}s_{form}")
        phrase = next(filter(self.has, choices), f"{unit}s")
        return self.say(phrase, number=digits.replace(".", self.language.decimal_mark))

    def _roundabout(self, number: int | None) -> str:
        if number is None:
            return self.say("enter_roundabout")
        if number > len(self.language.ordinals):
            return self.say("numbered_roundabout", number=number)
        return self.say("roundabout", ordinal=self.language.ordinals[number - 1])


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def speakable(text: str) -> str:
    for pattern, replacement in _UNSPEAKABLE:
        text = pattern.sub(replacement, text[:200])
    return text


def _rounded(count: float) -> int:
    step = 10 if count < 100 else 25 if count < 150 else 50 if count < 500 else 100
    return max(round(count / step), 1) * step


def _roundest(count: float) -> float:
    near = (round(count), round(2 * count) / 2)
    return next((n for n in near if abs(n - count) < _NEAR_ENOUGH * count), round(count, 1))
