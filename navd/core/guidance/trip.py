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
from navd.core.guidance.planning import plan_ahead_of, size_of, start_of, stop_at
from navd.core.guidance.prompts import Prompter
from navd.core.guidance.rerouting import TURNING_ROOM_M, ReroutePolicy, keeps_to_a_choice
from navd.core.guidance.response import describe_route
from navd.core.guidance.trip_state import (
    ActiveRoute,
    Arrived,
    Driving,
    Provisional,
    TripState,
    Waiting,
)
from navd.core.guidance.warnings import ends_on_a_private_road, warnings_of
from navd.core.matching.tracker import Car
from navd.core.routing.legs import METRES, Leg
from navd.core.routing.router import Plan, Query, Router
from navd.core.routing.snapping import Snap
from navd.core.traffic.speeds import Speeds
from navd.protocol import Message, Progress, Prompt, TripEvent
from navd.support.errors import InvalidValueError, NavdError, NoPositionError, NoRouteError
from navd.support.times import iso_time

_RETIME_S = 30.0
_COMPARE_S = 300.0  # how often another route is looked for when no report has changed
_THEN_M = 200.0  # a manoeuvre this soon after the next is shown with it
_BRANCHING_M = 500.0  # how much longer an alternative may be, up to where the car is

Event = Literal["started", "rerouted", "stop_reached", "arrived", "stopped"]


class Conditions(NamedTuple):
    time: float
    speeds: Speeds
    vehicle: protocol.Vehicle | None = None  # the config's


class Trip:
    def __init__(self, router: Router, phrasebook: Phrasebook, itinerary: Itinerary) -> None:
        self._router, self._book, self.itinerary = router, phrasebook, itinerary
        self.state: TripState = Waiting()
        self.prompter, self._policy = Prompter(phrasebook), ReroutePolicy()
        self._arrival = self._new_arrival()
        self._came_by: deque[int] = deque(maxlen=16)
        self._has_warned = False

    @property
    def route(self) -> ActiveRoute | None:
        return self.state.route if isinstance(self.state, Provisional | Driving) else None

    @property
    def course(self) -> Course | None:
        return self.route.course if self.route else None

    @property
    def progress(self) -> Progress | None:
        return self.route.progress if self.route else None

    @property
    def problem(self) -> str | None:
        if isinstance(self.state, Waiting):
            return self.state.problem
        return self.route.problem if self.route else None

    def describe(self) -> protocol.Trip:
        to, via, avoid = self.itinerary.to, list(self.itinerary.via), list(self.itinerary.avoid)
        if (route := self.route) is None:
            return protocol.Trip(
                to, via, avoid, "waiting", None, [], None, self.problem, self._warnings()
            )
        best, others = route.course.route, [other for _, other in route.alternatives]
        return protocol.Trip(
            to,
            via,
            avoid,
            "guiding",
            best,
            others,
            route.progress,
            route.problem,
            self._warnings(),
        )

    def event(
        self, event: Event, reason: str | None = None, saving: float | None = None
    ) -> TripEvent:
        route = self.course.route if self.course and event in ("started", "rerouted") else None
        warnings = self._warnings() if route else []
        return TripEvent(
            event, self.itinerary.to, list(self.itinerary.via), route, reason, saving, warnings
        )

    def segments_ahead(self) -> Iterable[int] | None:
        route = self.route
        return route.course.segments_ahead() if route and route.deviation.is_on_route else None

    def begin(self, plan: Plan, now: Conditions, is_from_fix: bool) -> None:
        best, *others = [
            (legs, describe_route(self._router, legs, plan.query, self.itinerary.geometries))
            for legs in plan.routes
        ]
        deviation = Deviation(self.route.deviation if self.route else None)
        course = Course(self._router.map, *best, now.time)
        route = ActiveRoute(course, deviation, others, plan.speeds, now.time, now.time)
        route.warnings = tuple(warnings_of(self._router.map, plan, best[1]))
        self.state = Driving(route) if is_from_fix else Provisional(route)
        choice = self.itinerary.choice if plan.query.preferred_ways else None
        self.itinerary = msgspec.structs.replace(self.itinerary, alternatives=0, choice=choice)
        self._policy.forget_failure()

    def plan(
        self, car: Car | None, now: Conditions, itinerary: Itinerary, is_afresh: bool = True
    ) -> Plan:
        query = self.query(car, now, itinerary, is_afresh)
        if car is None:
            return self._router.plan(query, now.speeds)
        return plan_ahead_of(self._router, car, query, now.speeds, list(self._came_by)[:-1])

    def query(
        self, car: Car | None, now: Conditions, itinerary: Itinerary, is_afresh: bool
    ) -> Query:
        """From the car, or else the itinerary's origin. Afresh, it ignores the driver's choice."""
        if car is None and itinerary.origin is None:
            raise NoPositionError("The car's position is not known yet; wait for a fix.")
        origin = itinerary.origin or itinerary.to
        start = start_of(self._router, car) if car else stop_at(origin, has_heading=True)
        stops = map(stop_at, (*itinerary.via, itinerary.to))
        return Query(
            (start, *stops),
            now.time,
            itinerary.avoid,
            itinerary.alternatives,
            u_turn_penalty_s=self._policy.u_turn_penalty_s,
            preferred_ways=itinerary.choice.ways if itinerary.choice and not is_afresh else (),
            vehicle=size_of(itinerary.vehicle, now.vehicle),
        )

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
        active = self.route
        count = len(active.alternatives) if active else 0
        if active is None or number >= count:
            raise InvalidValueError(
                f"The trip has no alternative {number}; "
                + (f"choose from 0 to {count - 1}." if count else "start it with `alternatives`.")
            )
        old, (legs, route) = active.course, active.alternatives[number]
        course, spot = Course(self._router.map, legs, route, now.time), car and car.match.spot
        if old.at_m > 0 and spot and not course.move_to(spot, 0, old.at_m, old.at_m + _BRANCHING_M):
            raise InvalidValueError(
                "The car has passed where that alternative branches off; start the trip again."
            )
        active.alternatives[number] = old.legs, old.route
        active.course, active.timed_with = course, None
        fastest = min(other.duration for _, other in active.alternatives)
        ways = dict.fromkeys(map(self._router.map.way_id, course.segments.tolist()))
        choice = Choice(tuple(ways), max(route.duration - fastest, 0.0))
        self.itinerary = msgspec.structs.replace(self.itinerary, choice=choice)
        return [self.event("rerouted", "alternative"), *self.guide(car, now)]

    def advance(self, car: Car, now: Conditions) -> list[Message]:
        spot = car.match.spot
        if spot and car.is_trusted and spot.segment not in list(self._came_by)[-1:]:
            self._came_by.append(spot.segment)
        messages = self._start_from(car, now) if car.is_trusted else []
        if (route := self.route) is None:
            return messages
        has_left = route.deviation.follow(route.course, car)
        if self._arrival.is_reached(route.course, car, route.deviation):
            return messages + self._reach_stop(route, car, now)
        self._policy.note_progress(route)
        if has_left and self._policy.gives_up_on(route, car):
            messages += self._reroute(car, now, "off_route")
        elif route.deviation.is_on_route:
            self._confirm(route, car)
            messages += self.review(car, now)
        return messages + self.guide(car, now)

    def review(self, car: Car | None, now: Conditions) -> list[Message]:
        """Follow the traffic: in the arrival time always, and with another route if that pays."""
        if (route := self.route) is None:
            return []
        has_changed = now.speeds is not route.timed_with
        if not has_changed and abs(now.time - route.timed_at) < _RETIME_S:
            return []
        size = size_of(self.itinerary.vehicle, now.vehicle)
        costs = self._router.costs(now.speeds, now.time, self.itinerary.avoid, vehicle=size)
        is_closed = route.course.retime(costs) == math.inf
        route.timed_with, route.timed_at = now.speeds, now.time
        if not (has_changed or is_closed or abs(now.time - route.compared_at) >= _COMPARE_S):
            return []
        route.compared_at = now.time
        return self._compare(route, is_closed, car, now)

    def guide(self, car: Car | None, now: Conditions) -> list[Message]:
        if (route := self.route) is None:
            return []
        course = route.course
        cue, *later = course.next_cues()
        route.progress = Progress(
            maneuver=cue.step.maneuver,
            distance_to_maneuver=round(course.metres_to(cue), 1),
            instruction=capitalised(self._book.instruction(cue.step, cue.previous, not later)),
            road=(cue.step.major and cue.step.ref)
            or cue.step.name
            or cue.step.ref
            or cue.step.destinations,
            lanes=cue.step.intersections[0].lanes or [],
            then=later[0].step.maneuver
            if later and later[0].at_m - max(cue.at_m, cue.until_m) < _THEN_M
            else None,
            leg=cue.leg,
            step=cue.number,
            on_route=route.deviation.is_on_route,
            distance_remaining=round(course.left_m, 1),
            duration_remaining=round(left_s := course.left_s, 1),
            arrival_time=iso_time(round(now.time + left_s)),
            jams=course.jams_ahead(),
            speed_limits=course.limits_ahead(),
            problem=route.problem,
            ref=cue.step.ref * (cue.step.maneuver.type != "arrive"),
        )
        must_turn = cue.number == 1 and course.legs[cue.leg].turns_round
        if car is None or not (route.deviation.is_on_route or must_turn):
            return [route.progress]
        text = self.prompter.prompt(course, car.speed, self._policy.ignored_u_turns == 0)
        prompts = [Prompt(text, self._book.language.code)] if text else []
        if not self._has_warned and text:
            self._has_warned = True
            if ends_on_a_private_road(self._router.map, course.legs[-1]):
                prompts += self._optional_prompt("private_road")
        return [route.progress, *prompts]

    def _start_from(self, car: Car, now: Conditions) -> list[Message]:
        """A good fix ends a wait, and tests a route from where the car was last seen."""
        match self.state:
            case Waiting():
                return self._reroute(car, now, "first_fix")
            case Provisional(route) if self.itinerary.origin is None:
                if not (
                    car.match.spot and route.course.move_to(car.match.spot, 0, 0, TURNING_ROOM_M)
                ):
                    return self._reroute(car, now, "first_fix")
                self.state = Driving(route)
        return []

    def _confirm(self, route: ActiveRoute, car: Car) -> None:
        """The car is on the route: back on it after a failure, or past a named start."""
        if self._policy.has_failed:
            self._policy.forget_failure()
            self.state, route.problem = Driving(route), None
        elif isinstance(self.state, Provisional) and car.is_trusted and route.course.at_m > 0:
            self.state = Driving(route)

    def _compare(
        self, route: ActiveRoute, is_closed: bool, car: Car | None, now: Conditions
    ) -> list[Message]:
        is_driving = isinstance(self.state, Driving)
        try:
            start = car if is_driving or self.itinerary.origin is None else None
            plan = self.plan(start, now, self.itinerary)
        except NavdError as error:
            is_news, route.problem = route.problem is None and is_closed, str(error)
            return [self._prompt(self._book.say("closure_ahead"))] if is_news else []
        route.problem = None
        if is_closed:
            self.begin(plan, now, is_driving)
            return [self.event("rerouted", "closure"), self._prompt(self._book.say("closure"))]
        saving = route.course.left_s - sum(leg.duration for leg in plan.routes[0])
        if np.isin(plan.routes[0][0].segments, route.course.segments).all():
            return []
        accepted_s = self.itinerary.choice.slower_s if self.itinerary.choice else 0.0
        if saving < self._policy.least_saving_s(route.course.left_s, now.time) + accepted_s:
            return []
        self.begin(plan, now, is_driving)
        self._policy.note_switch(now.time)
        spoken = self._book.say("faster_route", duration=self._book.duration(saving))
        return [self.event("rerouted", "traffic", round(saving, 1)), self._prompt(spoken)]

    def _reroute(self, car: Car, now: Conditions, reason: str) -> list[Message]:
        if not self._policy.may_try(car):
            return []
        before = self.state
        try:
            plan = self._plan_keeping_the_choice(car, now, is_sure=reason == "first_fix")
            is_moved = isinstance(plan.query.places[0], Snap) and plan.waypoints[0].gap_m > 0
            if reason == "off_route" and is_moved:
                raise NoRouteError("There is no route from this road; drive back to the route.")
        except NavdError as error:
            self._policy.note_failure(car)
            if self.route:
                self.route.problem = str(error)
            else:
                self.state = Waiting(str(error))
            return [self._prompt(self._book.say("no_route"))] if before == Waiting() else []
        self.begin(plan, now, is_from_fix=True)
        was_waiting = isinstance(before, Waiting)
        is_news = reason == "off_route" and self._policy.should_announce(car)
        spoken = self._optional_prompt("new_route") if is_news else []
        return [self.event("started") if was_waiting else self.event("rerouted", reason), *spoken]

    def _plan_keeping_the_choice(self, car: Car, now: Conditions, is_sure: bool) -> Plan:
        """A detour leads back to a chosen route, unless the driver has plainly given that up."""
        if is_sure or (choice := self.itinerary.choice) is None:
            return self.plan_anyhow(car, now, is_afresh=not is_sure)
        chosen, best = (self.plan_anyhow(car, now, is_afresh) for is_afresh in (False, True))
        return chosen if keeps_to_a_choice(chosen.routes[0], best.routes[0], choice) else best

    def _reach_stop(self, route: ActiveRoute, car: Car, now: Conditions) -> list[Message]:
        if not self.itinerary.via:
            self.state = Arrived()
            return [self._prompt(self._book.say("arrived")), self.event("arrived")]
        course = route.course
        left_m = course.leg_ends[course.leg] - course.at_m
        self.itinerary = msgspec.structs.replace(self.itinerary, via=self.itinerary.via[1:])
        self._arrival, course.leg = self._new_arrival(), course.leg + 1
        messages: list[Message] = [
            self._prompt(self._book.say("stop_reached")),
            self.event("stop_reached"),
        ]
        if not route.deviation.is_on_route or left_m > TURNING_ROOM_M:
            messages += self._reroute(car, now, "stop_reached")
        return messages + self.guide(car, now)

    def _switch_to(
        self, plan: Plan, car: Car | None, now: Conditions, reason: str
    ) -> list[Message]:
        self.begin(plan, now, is_from_fix=bool(car and not car.is_remembered))
        return [self.event("rerouted", reason), *self.guide(car, now)]

    def _warnings(self) -> list[str]:
        places = self.itinerary.origin, *self.itinerary.via, self.itinerary.to
        doubts = [place.warning for place in places if place and place.warning]
        return [*doubts, *(self.route.warnings if self.route else ())]

    def _new_arrival(self) -> Arrival:
        stop = self.itinerary.next_stop
        return Arrival(self._router.map, (stop.lat, stop.lon), not self.itinerary.via)

    def _optional_prompt(self, phrase: str) -> list[Prompt]:
        return [self._prompt(self._book.say(phrase))] if self._book.has(phrase) else []

    def _prompt(self, text: str) -> Prompt:
        return Prompt(self._book.sentence(text), self._book.language.code)


def _drives_any(leg: Leg, segments: Sequence[int]) -> bool:
    """A trip may start and end on a closed road, so a closure alone does not keep it off one."""
    return bool(np.isin(leg.segments[np.diff(leg.totals[:, METRES]) > 0], segments).any())
