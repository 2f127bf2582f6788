"""One trip, from its first route to arrival.

A trip never searches. It leaves a request in `wanted`, guides on along the route that it has, and
is given the answer later, by `take_answer`. The car may have moved on by then.
"""

from collections import deque
from collections.abc import Iterable
from datetime import datetime
from typing import Literal

import numpy as np
from msgspec.structs import replace

from navd import protocol
from navd.core.guidance.announcer import Announcer
from navd.core.guidance.arrival import Arrival
from navd.core.guidance.course import Course
from navd.core.guidance.deviation import Deviation
from navd.core.guidance.itinerary import Choice, Itinerary
from navd.core.guidance.phrasing import Phrasebook, capitalised
from navd.core.guidance.planning import Conditions, Planned, RouteRequest
from navd.core.guidance.prompts import Prompter
from navd.core.guidance.rerouting import TURNING_ROOM_M, ReroutePolicy
from navd.core.guidance.trip_state import (
    ActiveRoute,
    Arrived,
    Driving,
    Provisional,
    TripState,
    Waiting,
)
from navd.core.matching.tracker import Car
from navd.core.roads.geo import distance_m
from navd.core.routing.costs import Costs, costs_of
from navd.core.routing.router import Router
from navd.core.traffic.week import DAY_S
from navd.protocol import Message, Progress, Prompt, TripEvent
from navd.support.errors import InvalidValueError, NavdError
from navd.support.times import iso_time

_RETIME_S = 30.0
_COMPARE_S = 300.0  # how often another route is looked for when no report has changed
_STANDING_M = 10.0  # a car that has gone no farther is still where its route starts
_WORTH_A_CHANGE_S = 600.0  # of weight, of which a closure adds up to an hour
_LONGEST_LEAD_S = 15.0
_THEN_M = 200.0  # a manoeuvre this soon after the next is shown with it
_BRANCHING_M = 500.0  # how much longer an alternative may be, up to where the car is

Event = Literal["started", "rerouted", "stop_reached", "arrived", "stopped"]


class Trip:
    def __init__(self, router: Router, phrasebook: Phrasebook, itinerary: Itinerary) -> None:
        self._router, self._book, self.itinerary = router, phrasebook, itinerary
        self.state: TripState = Waiting()
        self.prompter, self._policy = Prompter(phrasebook), ReroutePolicy()
        self._announcer = Announcer(phrasebook)
        self._arrival = self._new_arrival()
        self._came_by: deque[int] = deque(maxlen=16)
        self._is_setting_off = False
        self.wanted: RouteRequest | None = None
        self.is_held = self._is_at_stop = False
        self._planning_s = 0.0  # how long the last answer took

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
        to, via = self.itinerary.to, list(self.itinerary.via)
        avoid = list(self.itinerary.options.avoid)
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

    def request(self, reason: str, car: Car | None, now: Conditions) -> RouteRequest:
        history = tuple(self._came_by)[:-1], self._policy.u_turn_penalty_s, self._planning_s
        return RouteRequest(self._router, reason, self.itinerary, car, now, *history)

    def hold(self, is_held: bool) -> None:
        """While a command of the driver's is planned, the stops stay, and no route is asked for."""
        self.is_held = is_held
        if is_held and self.wanted:
            self.wanted = None
            if self.route:  # so that it asks again
                self.route.timed_with = None

    def switch_to(self, planned: Planned, car: Car | None, now: Conditions) -> list[Message]:
        """To a route that the driver, or a restart, asked for. The trip takes its itinerary."""
        reason, start = planned.request.reason, planned.request.car
        is_resumed = reason in ("restored", "new_map")
        self.take(planned.request.itinerary)
        has_caught_up = self._catch_up(planned, car)
        self._begin(planned, is_from_fix=bool(start and not (start.is_remembered or is_resumed)))
        if not has_caught_up and isinstance(self.state, Driving):
            self.wanted = self.request("off_route", car, now)
        self._is_setting_off = reason == "started"
        kind: Event = "started" if reason in ("started", "restored") else "rerouted"
        event = self.event(kind, None if reason == "started" else reason)
        return [
            event,
            *self.guide(car if start and has_caught_up and not is_resumed else None, now),
        ]

    def take_answer(
        self, answer: Planned | NavdError, car: Car | None, now: Conditions
    ) -> list[Message]:
        """To the request in `wanted`. One that the car has outrun is asked again."""
        request, self.wanted = self.wanted, None
        if request is None:
            return []
        self._planning_s = min(max(now.time - request.now.time, 0.0), _LONGEST_LEAD_S)
        if isinstance(answer, Planned) and not self._catch_up(answer, car):
            is_back = request.reason == "off_route" and self.segments_ahead() is not None
            self.wanted = None if is_back else self.request(request.reason, car, now)
            return []
        if request.reason in ("traffic", "closure"):
            messages = self._compare(answer, request.reason == "closure", now)
            is_news = bool(messages) or request.reason == "closure"
            return messages + (self.guide(car if request.car else None, now) if is_news else [])
        assert car
        messages = self._reroute(answer, request.reason, car)
        is_first = request.reason == "first_fix"
        return messages + (self._follow(car, now) if is_first else self.guide(car, now))

    def take(self, itinerary: Itinerary) -> None:
        """Without planning for it. A route that was wanted for the old one no longer is."""
        before, self.itinerary, self.wanted = self.itinerary, itinerary, None
        if (itinerary.next_stop, not itinerary.via) != (before.next_stop, not before.via):
            self._arrival, self._is_at_stop = self._new_arrival(), False

    def choose(self, number: int, car: Car | None, now: Conditions) -> list[Message]:
        active = self.route
        count = len(active.alternatives) if active else 0
        if active is None or number >= count:
            raise InvalidValueError(
                f"The trip has no alternative {number}; "
                + (f"choose from 0 to {count - 1}." if count else "start it with `alternatives`.")
            )
        old, (legs, route) = active.course, active.alternatives[number]
        course, spot = (
            Course(self._router.map, legs, route, self._costs(now)),
            car and car.match.spot,
        )
        if old.at_m > 0 and spot and not course.move_to(spot, 0, old.at_m, old.at_m + _BRANCHING_M):
            raise InvalidValueError(
                "The car has passed where that alternative branches off; start the trip again."
            )
        active.alternatives[number] = old.legs, old.route
        active.course, active.timed_with = course, None
        fastest = min(other.duration for _, other in active.alternatives)
        ways = dict.fromkeys(map(self._router.map.way_id, course.segments.tolist()))
        choice = Choice(tuple(ways), max(route.duration - fastest, 0.0))
        self.take(replace(self.itinerary, choice=choice))
        return [self.event("rerouted", "alternative"), *self.guide(car, now)]

    def advance(self, car: Car, now: Conditions) -> list[Message]:
        spot = car.match.spot
        if spot and car.is_trusted and spot.segment not in list(self._came_by)[-1:]:
            self._came_by.append(spot.segment)
        if car.is_trusted and self._needs_a_first_route(car) and self._ask("first_fix", car, now):
            return []
        return self._follow(car, now)

    def review(self, car: Car | None, now: Conditions) -> None:
        """Follow the traffic: in the ETA always, and by asking whether another route is better."""
        if (route := self.route) is None or self.wanted or self.is_held:
            return
        has_changed = now.speeds is not route.timed_with
        if not has_changed and abs(now.time - route.timed_at) < _RETIME_S:
            return
        route.course.retime(self._costs(now))
        is_closed = route.course.is_closed
        route.timed_with, route.timed_at = now.speeds, now.time
        if has_changed or is_closed or abs(now.time - route.compared_at) >= _COMPARE_S:
            start = car if isinstance(self.state, Driving) or not self.itinerary.origin else None
            route.compared_at = now.time
            self.wanted = self.request("closure" if is_closed else "traffic", start, now)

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
            incidents=course.incidents_ahead(),
        )
        must_turn = cue.number == 1 and course.legs[cue.leg].turns_round
        if car is None or not (route.deviation.is_on_route or must_turn):
            return [route.progress]
        first = self.prompter.setting_off(course, car.speed) if self._is_setting_off else None
        text = self.prompter.prompt(course, car.speed, self._policy.ignored_u_turns == 0)
        prompts = [Prompt(one, self._book.language.code) for one in (first, text) if one]
        self._is_setting_off = False
        if prompts or course.at_m > 0:
            prompts += map(self._prompt, self._announcer.warnings(self._router.map, course))
        if not (prompts or self.wanted) and (
            news := self._announcer.announcement(course, car.speed)
        ):
            prompts.append(self._prompt(news))
        return [route.progress, *prompts]

    def _follow(self, car: Car, now: Conditions) -> list[Message]:
        """When it asks for a route to replace one that is of no more use, the answer guides."""
        if (route := self.route) is None:
            return []
        before, has_left = self.wanted, route.deviation.follow(route.course, car)
        self._is_at_stop |= self._arrival.is_reached(route.course, car, route.deviation)
        if self._is_at_stop and not self.is_held:
            return self._reach_stop(route, car, now)
        self._policy.note_progress(route)
        has_left = has_left and not self._arrival.is_on_its_grounds(
            car
        )  # it is looking for a space
        if has_left and not (before or self.is_held) and self._policy.gives_up_on(route, car):
            self._ask("off_route", car, now)
        elif route.deviation.is_on_route:
            self._confirm(route, car)
            self.review(car, now)
        is_replaced = self.wanted and not before and self.wanted.reason != "traffic"
        return [] if is_replaced else self.guide(car, now)

    def _needs_a_first_route(self, car: Car) -> bool:
        """A good fix ends a wait, and tests a route from where the car was last seen."""
        if isinstance(self.state, Provisional) and self.itinerary.origin is None:
            route, spot = self.state.route, car.match.spot
            if not (spot and route.course.move_to(spot, 0, 0, route.course.at_m + TURNING_ROOM_M)):
                return True
            self.state = Driving(route)
        return isinstance(self.state, Waiting)

    def _ask(self, reason: str, car: Car, now: Conditions) -> bool:
        if self.wanted or self.is_held or not self._policy.may_try(car):
            return False
        self.wanted = self.request(reason, car, now)
        return True

    def _catch_up(self, planned: Planned, car: Car | None) -> bool:
        """Move along a new route to where the car has got meanwhile. False if it is not there."""
        start, course = planned.request.car, planned.course
        if not (start and car and car.match.spot) or car is start or start.is_remembered:
            return True
        driven_m = distance_m(*start.fix[:2], *car.fix[:2])
        if driven_m < _STANDING_M or course.legs[0].turns_round:
            return True
        return course.move_to(car.match.spot, 0, driven_m, 2 * driven_m + TURNING_ROOM_M)

    def _begin(self, planned: Planned, is_from_fix: bool) -> None:
        request, plan, course, alternatives, warnings = planned
        deviation, time = Deviation(self.route.deviation if self.route else None), request.now.time
        # A route through a closure was planned in free flow.
        timed_with = plan.costs.speeds if plan.costs.speeds is request.now.speeds else None
        route = ActiveRoute(course, deviation, alternatives, timed_with, time, time, warnings)
        self.state = Driving(route) if is_from_fix else Provisional(route)
        choice = self.itinerary.choice if plan.query.preferred_ways else None
        options = replace(self.itinerary.options, alternatives=0)  # they come with the first route
        self.itinerary = replace(self.itinerary, options=options, choice=choice)
        self._policy.forget_failure()

    def _confirm(self, route: ActiveRoute, car: Car) -> None:
        """The car is on the route: back on it after a failure, or past a named start."""
        if self._policy.has_failed:
            self._policy.forget_failure()
            self.state, route.problem = Driving(route), None
        elif isinstance(self.state, Provisional) and car.is_trusted and route.course.at_m > 0:
            self.state = Driving(route)

    def _compare(
        self, answer: Planned | NavdError, is_closed: bool, now: Conditions
    ) -> list[Message]:
        route, is_driving = self.route, isinstance(self.state, Driving)
        assert route
        if isinstance(answer, NavdError):
            is_news, route.problem = route.problem is None, str(answer)
            return self._no_way_round(route.course, is_news, now) if is_closed else []
        route.problem = None
        # A route may start or end on a closed road, and then the new one may be no better.
        if is_closed and answer.course.weight < route.course.weight - _WORTH_A_CHANGE_S:
            self._begin(answer, is_driving)
            return [self.event("rerouted", "closure"), self._prompt(self._book.say("closure"))]
        saving = route.course.left_s - answer.course.left_s
        if np.isin(answer.course.legs[0].segments, route.course.segments).all():
            return []
        accepted_s = self.itinerary.choice.slower_s if self.itinerary.choice else 0.0
        if saving < self._policy.least_saving_s(route.course.left_s, now.time) + accepted_s:
            return []
        self._begin(answer, is_driving)
        self._policy.note_switch(now.time)
        spoken = self._book.say("faster_route", duration=self._book.duration(saving))
        return [self.event("rerouted", "traffic", round(saving, 1)), self._prompt(spoken)]

    def _no_way_round(self, course: Course, is_news: bool, now: Conditions) -> list[Message]:
        """It is said once for each closure, with its end if that comes within a day."""
        until = None
        if closures := [met for met in course.encounters if met.closed]:
            is_news, until = self._announcer.is_news(course, closures[0]), closures[0].until
        if not is_news:
            return []
        if not (until and until - now.time < DAY_S and self._book.has("closure_until")):
            return [self._prompt(self._book.say("closure_ahead"))]
        zone = self._router.map.zones[self._router.map.locale_of(course.segments.item(0))]
        time = f"{datetime.fromtimestamp(until, zone):%H:%M}"
        return [self._prompt(self._book.say("closure_until", time=time))]

    def _reroute(self, answer: Planned | NavdError, reason: str, car: Car) -> list[Message]:
        before = self.state
        if isinstance(answer, NavdError):
            self._policy.note_failure(car)
            if self.route:
                self.route.problem = str(answer)
            else:
                self.state = Waiting(str(answer))
            return [self._prompt(self._book.say("no_route"))] if before == Waiting() else []
        self._begin(answer, is_from_fix=True)
        was_waiting = isinstance(before, Waiting)
        self._is_setting_off |= was_waiting
        is_news = reason == "off_route" and self._policy.should_announce(car)
        spoken = self._optional_prompt("new_route") if is_news else []
        return [self.event("started") if was_waiting else self.event("rerouted", reason), *spoken]

    def _reach_stop(self, route: ActiveRoute, car: Car, now: Conditions) -> list[Message]:
        if not self.itinerary.via:
            self.state = Arrived()
            return [self._prompt(self._book.say("arrived")), self.event("arrived")]
        course = route.course
        left_m = course.leg_ends[course.leg] - course.at_m
        self.take(replace(self.itinerary, via=self.itinerary.via[1:]))
        self._arrival, self._is_at_stop, course.leg = self._new_arrival(), False, course.leg + 1
        messages: list[Message] = [
            self._prompt(self._book.say("stop_reached")),
            self.event("stop_reached"),
        ]
        is_elsewhere = not route.deviation.is_on_route or left_m > TURNING_ROOM_M
        if is_elsewhere and self._ask("stop_reached", car, now):
            return messages
        return messages + self.guide(car, now)

    def _costs(self, now: Conditions) -> Costs:
        options = self.itinerary.options.with_defaults(now.vehicle)
        return costs_of(self._router.map, options, now.speeds, now.time)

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
