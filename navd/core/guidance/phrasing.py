"""Steps and distances in words. All the words come from a language file."""

from navd.core.settings import Language
from navd.protocol import Step

_FOOT, _YARD, _MILE = 0.3048, 0.9144, 1609.344
_YARD_COUNTRIES = ("GB", "IM", "JE", "GG")
_MOST_SIGNED_PLACES = 2


class Phrasebook:
    def __init__(self, language: Language, is_metric: bool, country: str | None) -> None:
        self.language, self._is_metric = language, is_metric
        self._short_unit = ("yards", _YARD) if country in _YARD_COUNTRIES else ("feet", _FOOT)

    def say(self, phrase: str, **values: object) -> str:
        return self.language.phrases[phrase].format(**values)

    def sentence(self, text: str) -> str:
        return self.say("sentence", text=capitalised(text))

    def departure(self, step: Step) -> str:
        road = self._road(step)
        return self.say("depart_on", road=road) if road else self.say("depart")

    def instruction(self, step: Step, previous: Step, is_last: bool) -> str:
        """The action, and the road or the sign that tells the driver which is meant."""
        action, kind = self.action(step, previous, is_last), step.maneuver.type
        road = self._road(step)
        if kind == "arrive" or step.maneuver.modifier == "uturn" or step.mode == "ferry":
            return action
        if step.destinations and (not road or kind in ("on ramp", "off ramp", "fork")):
            refs, _, places = step.destinations.rpartition(": ")
            signed = [*refs.split(", ")[:1], *places.split(", ")[:_MOST_SIGNED_PLACES]]
            return self.say("towards", action=action, sign=", ".join(filter(None, signed)))
        if road:
            stays = kind in ("continue", "fork") and road == previous.name
            return self.say("stay_on" if stays else "onto", action=action, road=road)
        return action

    def action(self, step: Step, previous: Step, is_last: bool) -> str:
        kind, modifier = step.maneuver.type, step.maneuver.modifier or "straight"
        side = self.language.directions["left" if "left" in modifier else "right"]
        if kind == "arrive":
            return self.say("destination_ahead" if is_last else "stop_ahead")
        if kind in ("roundabout", "rotary"):
            return self._roundabout(step.maneuver.exit)
        if kind == "exit roundabout":
            return self.say("exit_roundabout")
        if step.mode != previous.mode:
            return self.say("board_ferry" if step.mode == "ferry" else "leave_ferry")
        if modifier == "uturn" and len(step.intersections[0].bearings) > 2:
            return self.say("uturn_here")
        if modifier in ("straight", "uturn"):
            return self.say(modifier)
        if kind == "off ramp" and step.exits:
            return self.say("numbered_off_ramp", number=step.exits.partition(";")[0], side=side)
        if kind in ("fork", "merge", "on ramp", "off ramp"):
            return self.say(kind.replace(" ", "_"), side=side)
        phrase = "end_of_road" if kind == "end of road" else "turn"
        return self.say(phrase, direction=self.language.directions[modifier])

    def distance(self, metres: float) -> str:
        if self._is_metric and metres < 950:
            return self.say("metres", number=_rounded(metres))
        if self._is_metric:
            return self._counted("kilometre", _halves(metres / 1000))
        if metres < 0.19 * _MILE:
            return self.say(self._short_unit[0], number=_rounded(metres / self._short_unit[1]))
        if (quarters := round(4 * metres / _MILE)) < 4:
            return self.say(("quarter_mile", "half_mile", "three_quarter_mile")[quarters - 1])
        return self._counted("mile", _halves(metres / _MILE))

    def duration(self, seconds: float) -> str:
        return self._counted("minute", max(round(seconds / 60), 1))

    def _road(self, step: Step) -> str:
        ref = step.ref.partition(";")[0]
        return step.name or (self.say("numbered_road", number=ref) if ref.isdigit() else ref)

    def _counted(self, unit: str, number: float) -> str:
        return self.say(unit if number == 1 else f"{unit}s", number=f"{number:g}")

    def _roundabout(self, number: int | None) -> str:
        if number is None:
            return self.say("enter_roundabout")
        if number > len(self.language.ordinals):
            return self.say("numbered_roundabout", number=number)
        return self.say("roundabout", ordinal=self.language.ordinals[number - 1])


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _rounded(count: float) -> int:
    step = 10 if count < 100 else 50 if count < 500 else 100
    return max(round(count / step), 1) * step


def _halves(count: float) -> float:
    return round(2 * count) / 2 if count < 5 else round(count)
