"""When to tell the driver of what lies on the route. Each thing is told once in a trip."""

from datetime import datetime

from navd.core.guidance.course import Course
from navd.core.guidance.phrasing import Phrasebook, speakable
from navd.core.guidance.warnings import ends_on_a_private_road
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.encounters import Encounter
from navd.core.traffic.week import DAY_S

_DUE_S, _DUE_M = 60.0, 400.0  # ahead: the farther of the two
_URGENT_S = 20.0  # from here on it no longer waits for a turn to pass
_TURN_S = 8.0  # a turn this near has the driver's attention
_HERE_M = 30.0
_SAME_PLACE_M = 200.0


class Announcer:
    def __init__(self, phrasebook: Phrasebook) -> None:
        self._book = phrasebook
        self._told_ids: set[str] = set()
        # Publishers give one thing several records, and a queue a new id at each update.
        self._told_roads: dict[str, set[int]] = {}  # by kind
        self._told_uses: set[str] = set()
        self._warned_of: Course | None = None

    def warnings(self, road_map: RoadMap, course: Course) -> list[str]:
        """Of what a new route uses, such as tolls, and of a private road at its end."""
        if course is self._warned_of:
            return []
        is_first, self._warned_of = self._warned_of is None, course
        new = [name for name in course.route.uses if name not in self._told_uses]
        self._told_uses.update(new)
        is_private = is_first and ends_on_a_private_road(road_map, course.legs[-1])
        private = (
            self._book.say("private_road")
            if is_private and self._book.has("private_road")
            else None
        )
        return [text for text in (self._book.uses(new), private) if text]

    def announcement(self, course: Course, speed: float) -> str | None:
        is_turning = course.metres_to(course.next_cues()[0]) < _TURN_S * speed
        reach_m = _URGENT_S * speed if is_turning else max(_DUE_S * speed, _DUE_M)
        for met in course.encounters:
            phrase = f"incident_{'closure' if met.closed else met.kind}"
            is_due = met.start_m - reach_m <= course.at_m < met.end_m
            if is_due and self._book.has(phrase) and self.is_news(course, met):
                metres, what = met.start_m - course.at_m, self._book.say(phrase)
                if metres < _HERE_M:
                    return self._book.say("incident_here", incident=what)
                distance = self._book.distance(metres)
                return self._book.say("incident_in", incident=what, distance=distance)
        return None

    def no_way_round(
        self, road_map: RoadMap, course: Course, is_news: bool, time: float
    ) -> str | None:
        """It is said once for each closure, with its end if that comes within a day."""
        until = None
        if closures := [met for met in course.encounters if met.closed]:
            is_news, until = self.is_news(course, closures[0]), closures[0].until
        if not is_news:
            return None
        if not (until and until - time < DAY_S and self._book.has("closure_until")):
            return self._book.say("closure_ahead")
        zone = road_map.zones[road_map.locale_of(course.segments.item(0))]
        return self._book.say("closure_until", time=f"{datetime.fromtimestamp(until, zone):%H:%M}")

    def next_stop(self, course: Course) -> str | None:
        """Its name and how long it takes, if it has a name."""
        pairs = zip(course.stops, course.seconds_to_stops(), strict=True)
        stop, seconds = next(pair for pair in pairs if not pair[0].place.silent)
        name = speakable(stop.place.name or "")
        if not (name and self._book.has("next_stop")):
            return None
        return self._book.say("next_stop", name=name, duration=self._book.duration(seconds))

    def is_news(self, course: Course, met: Encounter) -> bool:
        """True only the first time that it, or its like in the same place, is asked about."""
        if met.id in self._told_ids:
            return False
        self._told_ids.update(filter(None, [met.id]))
        told = self._told_roads.setdefault("closure" if met.closed else met.kind, set())
        is_known = not told.isdisjoint(course.segments_between(met.start_m, met.start_m + 1))
        told |= course.segments_between(met.start_m - _SAME_PLACE_M, met.end_m + _SAME_PLACE_M)
        return not is_known
