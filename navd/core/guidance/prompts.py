"""When to speak. A manoeuvre is announced twice, and on a fast road three times.

A prompt holds at most two instructions, and which lanes to use counts as one.
"""

import enum
import math

from navd.core.guidance.course import Course, Cue
from navd.core.guidance.phrasing import Phrasebook
from navd.core.matching.tracker import Car


class Stage(enum.IntEnum):
    SILENT = 0
    FOLLOW = 1
    PREPARE = 2
    APPROACH = 3
    NOW = 4
    LEAVE = 5  # a roundabout


# Each stage is due this many seconds of driving ahead, and never later than this many metres.
_DUE = {Stage.NOW: (4.5, 30.0), Stage.APPROACH: (24.0, 250.0), Stage.PREPARE: (60.0, 600.0)}
_ROOM_TO_SPEAK_S = 14.0  # a prompt with less time than this before the next is left out
_FAST_MPS = 19.0  # a slower car needs no prompt to prepare
_LEAVE_S, _LEAST_RING_M = 4.0, 20.0
_THEN_S, _THEN_M = 14.0, 60.0  # manoeuvres closer than either are joined
_BRIEF_S = 8.0
_TOO_CLOSE_S = 2.0  # a manoeuvre this close could be reached between two fixes
_BETWEEN_S = 10.0  # two distances to one manoeuvre any closer would sound like a repeat
_SLOWEST_MPS = 5.0
_FOLLOW_M = 2_000.0
_SURE_M, _SURE_S = 60.0, 4.0  # an estimate that is within either is as good as a fix
_MOST_REMEMBERED = 16

_Key = tuple[object, ...]


class Prompter:
    """Lasts for a whole trip, so that a new route does not repeat what the old one said."""

    def __init__(self, phrasebook: Phrasebook) -> None:
        self._shared_book = phrasebook
        self._said: dict[_Key, Stage] = {}
        self._current: _Key | None = None
        self._last_said: tuple[_Key, float] = (), 0.0  # and at what distance
        self._is_owed = False  # a prompt, once the position is sure again

    @property
    def _book(self) -> Phrasebook:
        """Its units and its language may change during the trip."""
        return self._shared_book.for_speech()

    def setting_off(self, course: Course, speed: float) -> str | None:
        """With the first manoeuvre, if that is due already. Turning round says enough by itself."""
        cue, book = course.next_cues()[0], self._book
        if course.legs[0].turns_round or cue.number > 1:
            return None
        text = book.setting_off(cue.previous)
        metres = cue.at_m - course.at_m
        if _due_stage(metres, max(speed, _SLOWEST_MPS), False) == Stage.NOW:
            self._remember(_key(cue), Stage.NOW)
            self._current, is_last = _key(cue), cue == course.cues[-1]
            text = book.say("then", first=text, second=book.action(cue.step, cue.previous, is_last))
        return book.sentence(text)

    def prompt(self, course: Course, car: Car, may_say_u_turn: bool) -> str | None:
        """It waits while the position is too doubtful, and says it again when the fix returns."""
        cue, speed = course.next_cues()[0], max(car.speed, _SLOWEST_MPS)
        metres = course.metres_to(cue)
        if self._is_owed and not car.is_estimated:
            self._said.clear()
            self._current, self._last_said, self._is_owed = None, ((), 0.0), False
        if car.doubt_m > max(_SURE_M, _SURE_S * speed, metres / 2):
            self._is_owed |= _due_stage(max(metres - car.doubt_m, 0), speed, False) > Stage.FOLLOW
            return None
        # Before a tunnel makes the position doubtful, the driver hears what comes next.
        is_last_chance = car.doubt_m > _SURE_M / 2 and course.is_in_a_tunnel_before(cue)
        if is_last_chance and not (self.has_announced(cue) or self._shared_book.is_brief):
            self._remember(_key(cue), Stage.PREPARE)
            self._current, self._last_said = _key(cue), (_key(cue), metres)
            text = self._book.instruction(cue.step, cue.previous, cue == course.cues[-1])
            distance = self._book.distance(metres)
            return self._book.sentence(self._book.say("ahead", distance=distance, instruction=text))
        return self._due_prompt(course, car.speed, may_say_u_turn)

    def _due_prompt(self, course: Course, speed: float, may_say_u_turn: bool) -> str | None:
        cues = course.next_cues()
        cue, speed = cues[0], max(speed, _SLOWEST_MPS)
        key, metres = _key(cue), max(cue.at_m - course.at_m, 0.0)
        is_first = self._current is None
        if key != self._current:
            self._forget_if_passed(course)
            self._current = key
        if self._shared_book.is_brief:
            is_wanted = may_say_u_turn or cue.step.maneuver.modifier != "uturn"
            return self._brief(course, cues, speed) if is_wanted else None
        if course.is_on_ring(cue):
            return self._on_the_ring(course, cues, speed)
        stage = _due_stage(metres, speed, is_first)
        if stage <= self._said.get(key, Stage.SILENT) or not self._is_worth_saying(cue, stage, key):
            return None
        if cue.step.maneuver.modifier == "uturn" and not may_say_u_turn:
            return None
        since_m = self._last_said[1] - metres if key == self._last_said[0] else math.inf
        if stage != Stage.NOW and 0 <= since_m < max(_BETWEEN_S * speed, metres / 2):
            return None
        has_told_lanes = self.has_announced(cue) and key == self._last_said[0]
        self._remember(key, stage)
        self._last_said = key, metres
        if stage == Stage.FOLLOW:
            return self._book.sentence(
                self._book.say("follow", distance=self._book.distance(metres))
            )
        text = self._book.instruction(cue.step, cue.previous, cue == course.cues[-1])
        may_join = stage >= Stage.APPROACH and cue.until_m - cue.at_m < _LEAST_RING_M
        lanes = [] if has_told_lanes else cue.step.intersections[0].lanes or []
        if stage == Stage.NOW and may_join and _is_close(cues, max(_THEN_S * speed, _THEN_M)):
            lanes = []  # it is too late to change lanes, and the next turn matters more
        if (with_lanes := self._book.with_lanes(text, lanes)) != text:
            text, may_join = with_lanes, False
        if stage != Stage.NOW:
            text = self._book.say("ahead", distance=self._book.distance(metres), instruction=text)
        return self._book.sentence(
            self._with_the_next(text, course, cues, speed) if may_join else text
        )

    def _brief(self, course: Course, cues: list[Cue], speed: float) -> str | None:
        """One for each turn, with no names."""
        cue, book = cues[0], self._book
        metres, kind = cue.at_m - course.at_m, cue.step.maneuver.type
        is_due = metres <= max(_BRIEF_S * (1.5 if speed >= _FAST_MPS else 1) * speed, _THEN_M)
        is_idle = kind in ("merge", "arrive") or course.is_on_ring(cue)
        if not is_due or is_idle or self._said.get(_key(cue)) == Stage.NOW:
            return None
        self._remember(_key(cue), Stage.NOW)
        text = book.action(cue.step, cue.previous, False)
        if metres > _THEN_M:
            text = book.say("ahead", distance=book.distance(metres), instruction=text)
        if _is_close(cues, _TOO_CLOSE_S * speed):
            self._remember(_key(cues[1]), Stage.NOW)
            text = self._with_the_next(text, course, cues, speed)
        return book.sentence(text)

    def _on_the_ring(self, course: Course, cues: list[Cue], speed: float) -> str | None:
        """It says to leave once no other exit could be meant, or at the last fix before its own."""
        cue, metres = cues[0], course.metres_to(cues[0])
        is_next = course.at_m >= cue.last_exit_m or metres <= 1.2 * speed
        if (
            self._said.get(_key(cue)) == Stage.LEAVE
            or not is_next
            or metres > max(_LEAVE_S * speed, _THEN_M)
        ):
            return None
        is_plain = cue.step.maneuver.exit == 1 and not _is_close(
            cues, max(_THEN_S * speed, _THEN_M)
        )
        is_tiny = cue.until_m - cue.at_m < _LEAST_RING_M
        if (is_plain or is_tiny) and self._said.get(_key(cue)) == Stage.NOW:
            return None
        self._remember(_key(cue), Stage.LEAVE)
        text = self._book.leaving_the_ring(cue.step, cue.previous)
        return self._book.sentence(self._with_the_next(text, course, cues, speed))

    def has_announced(self, cue: Cue) -> bool:
        return self._said.get(_key(cue), Stage.SILENT) > Stage.FOLLOW

    def _is_worth_saying(self, cue: Cue, stage: Stage, key: _Key) -> bool:
        if stage == Stage.FOLLOW and cue.previous.mode == "ferry":
            return False
        if cue.step.maneuver.type == "arrive":  # arriving has its own prompt
            return stage != Stage.NOW or key not in self._said
        # A merge, or keeping in lane, leaves nothing to choose at the last moment.
        is_mild = cue.step.maneuver.type == "merge" or (
            cue.step.maneuver.type,
            cue.step.maneuver.modifier,
        ) == ("continue", "straight")
        return not is_mild or (stage != Stage.PREPARE and not self.has_announced(cue))

    def _with_the_next(self, text: str, course: Course, cues: list[Cue], speed: float) -> str:
        if not _is_close(cues, max(_THEN_S * speed, _THEN_M)):
            return text
        self._remember(_key(cue := cues[1]), Stage.APPROACH)
        action = self._book.action(cue.step, cue.previous, cue == course.cues[-1])
        return self._book.say("then", first=text, second=action)

    def _remember(self, key: _Key, stage: Stage) -> None:
        self._said[key] = max(stage, self._said.pop(key, stage))
        if len(self._said) > _MOST_REMEMBERED:
            del self._said[next(iter(self._said))]

    def _forget_if_passed(self, course: Course) -> None:
        """A loop may bring the same manoeuvre round again, and it is then news."""
        passed = (cue for cue in course.cues if max(cue.at_m, cue.until_m) < course.at_m - _THEN_M)
        for cue in passed:
            self._said.pop(_key(cue), None)


def _is_close(cues: list[Cue], reach_m: float) -> bool:
    """Whether the second manoeuvre follows the first within a distance."""
    if len(cues) < 2 or cues[0].step.maneuver.type == "arrive":
        return False
    return cues[1].at_m - max(cues[0].at_m, cues[0].until_m) <= reach_m


def _key(cue: Cue) -> _Key:
    maneuver = cue.step.maneuver
    return (
        *maneuver.location,
        maneuver.type,
        maneuver.bearing_before,
        maneuver.bearing_after,
        maneuver.exit,
    )


def _due_stage(metres: float, speed: float, is_first: bool) -> Stage:
    later_m = None
    for stage, (seconds, least_m) in _DUE.items():
        due_m = max(seconds * speed, least_m)
        if metres <= due_m and (stage != Stage.PREPARE or speed >= _FAST_MPS or is_first):
            has_room = later_m is None or metres - later_m > _ROOM_TO_SPEAK_S * speed
            return stage if has_room or is_first else Stage.SILENT
        later_m = due_m
    return Stage.FOLLOW if is_first or metres > max(_FOLLOW_M, 1.5 * due_m) else Stage.SILENT
