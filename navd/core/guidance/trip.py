"""One trip, from its first route to arrival."""

import contextlib
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from navd import protocol
from navd.core.guidance.arrival import Arrival
from navd.core.guidance.course import Course
from navd.core.guidance.deviation import Deviation
from navd.core.guidance.itinerary import Choice, Itinerary
from navd.core.guidance.phrasing import Phrasebook, capitalised
from navd.core.guidance.planning import plan_ahead_of, start_of
from navd.core.guidance.prompts import Prompter
from navd.core.guidance.response import describe_route
from navd.core.matching.tracker import Car
from navd.core.routing.legs import METRES, Leg
from navd.core.routing.router import Plan, Query, Router
from navd.core.routing.snapping import Place, Snap
from navd.core.traffic.speeds import Speeds
from navd.protocol import Message, Progress, Prompt, TripEvent
from navd.support.errors import InvalidValueError, NavdError, NoPositionError, NoRouteError
from navd.support.times import iso_time

_RETRY_S = 5.0
_RETIME_S = 30.0
_COMPARE_S = 300.0  # how often another route is looked for when no report has changed
_LEAST_SAVING_S, _LEAST_SAVING_SHARE = 60.0, 0.05
_SETTLING_S = 600.0  # after a change for traffic, another must save twice as much for this long
_U_TURN_PENALTY_S = 600.0  # for each one that the driver has ignored
_TURNING_ROOM_M = 50.0
_FORGIVEN_M = 500.0  # on the route for this far, and ignored U-turns are forgotten
_MOST_REFUSALS = 3

Event = Literal["started", "rerouted", "stop_reached", "arrived", "stopped"]


class Conditions(NamedTuple):
    time: float
    speeds: Speeds


class Trip:
    def __init__(self, router: Router, phrasebook: Phrasebook, itinerary: Itinerary) -> None:
        self._router, self._book, self.itinerary = router, phrasebook, itinerary
        self.course: Course | None = None
        self.progress: Progress | None = None
        self.is_over = False
        self.problem: str | None = None
        self._alternatives: list[tuple[list[Leg], protocol.Route]] = []
        self.prompter, self._deviation = Prompter(phrasebook), Deviation()
        self._arrival = self._new_arrival()
        self._came_by: deque[int] = deque(maxlen=16)
        self._is_provisional = True  # its route does not start from a fix
        self._refusals = 0
        self._failed_at = self._timed_at = self._compared_at = self._switched_at = -math.inf
        self._timed_with: Speeds | None = None

    def describe(self) -> protocol.Trip:
        to, via, avoid = self.itinerary.to, list(self.itinerary.via), list(self.itinerary.avoid)
        route = self.course.route if self.course else None
        others = [route for _, route in self._alternatives]
        state: Literal["waiting", "guiding"] = "guiding" if route else "waiting"
        return protocol.Trip(to, via, avoid, state, route, others, self.progress, self.problem)

    def event(
        self, event: Event, reason: str | None = None, saving: float | None = None
    ) -> TripEvent:
        route = self.course.route if self.course and event in ("started", "rerouted") else None
        return TripEvent(event, self.itinerary.to, list(self.itinerary.via), route, reason, saving)

    def segments_ahead(self) -> Iterable[int] | None:
        return self.course.segments_ahead() if self.course and self._deviation.is_on_route else None

    def begin(self, plan: Plan, now: Conditions, is_from_fix: bool) -> None:
        self._adopt(plan, now)
        self._is_provisional = not is_from_fix

    def plan(
        self, car: Car | None, now: Conditions, itinerary: Itinerary, is_afresh: bool = True
    ) -> Plan:
        """From the car, or else the itinerary's origin. Afresh, it ignores the driver's choice."""
        if car is None and itinerary.origin is None:
            raise NoPositionError("The car's position is not known yet; wait for a fix.")
        origin = itinerary.origin or itinerary.to
        start = (
            start_of(self._router, car) if car else Place(origin.lat, origin.lon, origin.heading)
        )
        stops = (Place(stop.lat, stop.lon) for stop in (*itinerary.via, itinerary.to))
        query = Query(
            (start, *stops),
            now.time,
            itinerary.avoid,
            itinerary.alternatives,
            u_turn_penalty_s=_U_TURN_PENALTY_S * self._refusals,
            preferred_ways=itinerary.choice.ways if itinerary.choice and not is_afresh else (),
        )
        if car is None:
            return self._router.plan(query, now.speeds)
        return plan_ahead_of(self._router, car, query, now.speeds, list(self._came_by)[:-1])

    def plan_anyhow(self, car: Car | None, now: Conditions, is_afresh: bool) -> Plan:
        """A trip under way keeps a route, even through a closure. Its next review says so."""
        try:
            return self.plan(car, now, self.itinerary, is_afresh)
        except NoRouteError:
            if not len(now.speeds.live):
                raise
        return self.plan(
            car, now._replace(speeds=self._router.free_flow), self.itinerary, is_afresh
        )

    def change(
        self, car: Car | None, now: Conditions, itinerary: Itinerary, reason: str
    ) -> list[Message]:
        """Raises, and changes nothing, if there is no route."""
        plan = self.plan(car, now, itinerary) if self.course else None
        self.take(itinerary)
        return self._switch_to(plan, car, now, reason) if plan else []

    def go_round(self, blocked: Sequence[int], car: Car | None, now: Conditions) -> list[Message]:
        """`now` has those segments closed already."""
        with contextlib.suppress(NoRouteError):
            plan = self.plan(car, now, self.itinerary)
            if not _drives_any(plan.routes[0][0], blocked):
                return self._switch_to(plan, car, now, "blocked")
        raise NoRouteError("There is no way round the road ahead; the route stays as it is.")

    def take(self, itinerary: Itinerary) -> None:
        """Without planning for it."""
        before, self.itinerary = self.itinerary, itinerary
        if (itinerary.next_stop, not itinerary.via) != (before.next_stop, not before.via):
            self._arrival = self._new_arrival()

    def choose(self, number: int, car: Car | None, now: Conditions) -> list[Message]:
        if self.course is None or number >= len(self._alternatives):
            count = len(self._alternatives)
            raise InvalidValueError(
                f"The trip has no alternative {number}; "
                + (f"choose from 0 to {count - 1}." if count else "start it with `alternatives`.")
            )
        old, (legs, route) = self.course, self._alternatives[number]
        course, spot = Course(self._router.map, legs, route), car and car.match.spot
        if old.at_m > 0 and spot and not course.move_to(spot, 0, old.at_m, old.at_m + _FORGIVEN_M):
            raise InvalidValueError(
                "The car has passed where that alternative branches off; start the trip again."
            )
        self._alternatives[number] = old.legs, old.route
        self.course, self._timed_with = course, None
        fastest = min(other.duration for _, other in self._alternatives)
        ways = dict.fromkeys(map(self._router.map.way_id, course.segments.tolist()))
        choice = Choice(tuple(ways), max(route.duration - fastest, 0.0))
        self.itinerary = msgspec.structs.replace(self.itinerary, choice=choice)
        return [self.event("rerouted", "alternative"), *self.guide(car, now)]

    def advance(self, car: Car, now: Conditions) -> list[Message]:
        if (
            (spot := car.match.spot)
            and car.is_trusted
            and spot.segment not in list(self._came_by)[-1:]
        ):
            self._came_by.append(spot.segment)
        messages: list[Message] = []
        if (
            self._is_provisional
            and car.is_trusted
            and (self.course is None or self.itinerary.origin is None)
        ):
            spot = car.match.spot
            if self.course and spot and self.course.move_to(spot, 0, 0, _TURNING_ROOM_M):
                self._is_provisional = False  # the car is where it was left
            else:
                messages += self._reroute(car, now, "first_fix")
        if self.course is None:
            return messages
        has_left = self._deviation.follow(self.course, car)
        if self._arrival.is_reached(self.course, car, self._deviation):
            return messages + self._reach_stop(self.course, car, now)
        if self._deviation.is_on_route and self.course.at_m > _FORGIVEN_M:
            self._refusals = 0
        if has_left:
            messages += self._recover(self.course, car, now)
        elif self._deviation.is_on_route:
            if self._failed_at > -math.inf:
                self.problem, self._failed_at, self._is_provisional = None, -math.inf, False
            if car.is_trusted and self.course.at_m > 0:  # it has left a named start behind
                self._is_provisional = False
            messages += self.review(car, now)
        return messages + self.guide(car, now)

    def review(self, car: Car | None, now: Conditions) -> list[Message]:
        """Follow the traffic: in the arrival time always, and with another route if that pays."""
        has_changed = now.speeds is not self._timed_with
        if self.course is None or not (has_changed or abs(now.time - self._timed_at) >= _RETIME_S):
            return []
        weight = self.course.retime(self._router.costs(now.speeds, now.time, self.itinerary.avoid))
        self._timed_with, self._timed_at = now.speeds, now.time
        if not (
            has_changed or weight == math.inf or abs(now.time - self._compared_at) >= _COMPARE_S
        ):
            return []
        self._compared_at = now.time
        try:
            plan = self.plan(
                None if self._is_provisional and self.itinerary.origin else car, now, self.itinerary
            )
        except NavdError as error:
            is_news, self.problem = self.problem is None and weight == math.inf, str(error)
            return [self._prompt(self._book.say("closure_ahead"))] if is_news else []
        self.problem = None
        if weight == math.inf:
            self._adopt(plan, now)
            return [self.event("rerouted", "closure"), self._prompt(self._book.say("closure"))]
        saving = self.course.left_s - sum(leg.duration for leg in plan.routes[0])
        needed = max(_LEAST_SAVING_S, _LEAST_SAVING_SHARE * self.course.left_s)
        needed *= 2 if now.time - self._switched_at < _SETTLING_S else 1
        if saving < needed + (self.itinerary.choice.slower_s if self.itinerary.choice else 0.0):
            return []
        self._adopt(plan, now)
        self._switched_at = now.time
        spoken = self._book.say("faster_route", duration=self._book.duration(saving))
        return [self.event("rerouted", "traffic", round(saving, 1)), self._prompt(spoken)]

    def guide(self, car: Car | None, now: Conditions) -> list[Message]:
        course = self.course
        if course is None:
            return []
        cue, *later = course.next_cues()
        self.progress = Progress(
            maneuver=cue.step.maneuver,
            distance_to_maneuver=round(max(cue.at_m - course.at_m, 0.0), 1),
            instruction=capitalised(self._book.instruction(cue.step, cue.previous, not later)),
            road=cue.step.name or cue.step.ref or cue.step.destinations,
            lanes=cue.step.intersections[0].lanes or [],
            then=later[0].step.maneuver
            if later and later[0].at_m - cue.at_m < 4 * _TURNING_ROOM_M
            else None,
            leg=cue.leg,
            step=cue.number,
            on_route=self._deviation.is_on_route,
            distance_remaining=round(course.left_m, 1),
            duration_remaining=round(left_s := course.left_s, 1),
            arrival_time=iso_time(round(now.time + left_s)),
            jams=course.jams_ahead(),
            speed_limits=course.limits_ahead(),
            problem=self.problem,
        )
        must_turn = cue.number == 1 and course.legs[cue.leg].turns_round
        if car is None or not (self._deviation.is_on_route or must_turn):
            return [self.progress]
        text = self.prompter.prompt(course, car.speed, self._refusals == 0)
        return [self.progress, *([Prompt(text, self._book.language.code)] if text else [])]

    def _recover(self, course: Course, car: Car, now: Conditions) -> list[Message]:
        cue = course.next_cues()[0]
        if cue.step.maneuver.modifier == "uturn" and cue.at_m - course.at_m < 2 * _TURNING_ROOM_M:
            is_seeking_room = self._deviation.away_m < _TURNING_ROOM_M * 2**self._refusals
            if is_seeking_room and car.match.route_margin > 0:
                return []
            self._refusals = min(self._refusals + 1, _MOST_REFUSALS)
        return self._reroute(car, now, "off_route")

    def _reroute(self, car: Car, now: Conditions, reason: str) -> list[Message]:
        if abs(car.seconds - self._failed_at) < _RETRY_S:
            return []
        try:
            plan = self.plan_anyhow(car, now, is_afresh=reason != "first_fix")
            is_moved = isinstance(plan.query.places[0], Snap) and plan.waypoints[0].gap_m > 0
            if reason == "off_route" and is_moved:
                raise NoRouteError("There is no route from this road; drive back to the route.")
        except NavdError as error:
            is_news = self.course is None and self.problem is None
            self.problem, self._failed_at = str(error), car.seconds
            return [self._prompt(self._book.say("no_route"))] if is_news else []
        was_waiting = self.course is None
        self.begin(plan, now, is_from_fix=True)
        return [self.event("started") if was_waiting else self.event("rerouted", reason)]

    def _reach_stop(self, course: Course, car: Car, now: Conditions) -> list[Message]:
        if not self.itinerary.via:
            self.is_over = True
            return [self._prompt(self._book.say("arrived")), self.event("arrived")]
        self.itinerary = msgspec.structs.replace(self.itinerary, via=self.itinerary.via[1:])
        self._arrival, course.leg = self._new_arrival(), course.leg + 1
        messages: list[Message] = [
            self._prompt(self._book.say("stop_reached")),
            self.event("stop_reached"),
        ]
        if (
            not self._deviation.is_on_route
            or course.leg_ends[course.leg - 1] - course.at_m > _TURNING_ROOM_M
        ):
            messages += self._reroute(car, now, "stop_reached")
        return messages + self.guide(car, now)

    def _switch_to(
        self, plan: Plan, car: Car | None, now: Conditions, reason: str
    ) -> list[Message]:
        self.begin(plan, now, is_from_fix=bool(car and not car.is_remembered))
        return [self.event("rerouted", reason), *self.guide(car, now)]

    def _adopt(self, plan: Plan, now: Conditions) -> None:
        avoid, geometries = self.itinerary.avoid, self.itinerary.geometries
        best, *self._alternatives = [
            (legs, describe_route(self._router, legs, avoid, geometries)) for legs in plan.routes
        ]
        self.course, self._deviation = Course(self._router.map, *best), Deviation(self._deviation)
        choice = self.itinerary.choice if plan.query.preferred_ways else None
        self.itinerary = msgspec.structs.replace(self.itinerary, alternatives=0, choice=choice)
        self.problem, self._failed_at = None, -math.inf
        self._timed_with, self._timed_at, self._compared_at = plan.speeds, now.time, now.time

    def _new_arrival(self) -> Arrival:
        stop = self.itinerary.next_stop
        return Arrival(self._router.map, (stop.lat, stop.lon), not self.itinerary.via)

    def _prompt(self, text: str) -> Prompt:
        return Prompt(self._book.sentence(text), self._book.language.code)


def _drives_any(leg: Leg, segments: Sequence[int]) -> bool:
    """A trip may start and end on a closed road, so a closure alone does not keep it off one."""
    return bool(np.isin(leg.segments[np.diff(leg.totals[:, METRES]) > 0], segments).any())
