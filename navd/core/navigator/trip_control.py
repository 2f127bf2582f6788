"""The trip's side of the core: the driver's commands, and the trip that they leave."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import msgspec

from navd import protocol
from navd.core.guidance.itinerary import Itinerary
from navd.core.guidance.phrasing import Phrasebook
from navd.core.guidance.trip import Conditions, Trip
from navd.core.guidance.trip_state import Arrived, Waiting
from navd.core.matching.tracker import Car
from navd.core.navigator.queries import QueryContext, alternatives_wanted, avoided
from navd.core.routing.snapping import Place, snap
from navd.protocol import MOST_STOPS, Message
from navd.support.errors import InvalidValueError, NavdError, NoPositionError, NoTripError

_BLOCKED_M = 150.0  # how much of the route "the road ahead" is


class TripControl:
    def __init__(self, phrasebook: Phrasebook) -> None:
        self._book = phrasebook
        self.trip: Trip | None = None

    def present(self) -> list[Message]:
        """What a newcomer needs to know."""
        if self.trip is None:
            return []
        return [self.trip.event("started"), *([self.trip.progress] if self.trip.progress else [])]

    def run_command(self, method: str, params: Any, context: QueryContext) -> list[Message]:
        """Raises, and changes nothing, if the command cannot be carried out."""
        match method:
            case "trip.start":
                return self._start(params, context)
            case "trip.stop":
                trip, self.trip = self.trip, None
                return [trip.event("stopped")] if trip else []
            case "trip.choose":
                return self.active().choose(params.alternative, context.car, conditions(context))
            case "trip.blocked":
                return self.active().go_round(self.road_ahead(), context.car, conditions(context))
            case "trip.add_stop":
                return self._add_stop(params, context)
            case _:
                return self._skip_stop(context)

    def active(self) -> Trip:
        if self.trip is None:
            raise NoTripError("No trip is under way; start one first.")
        return self.trip

    def road_ahead(self) -> list[int]:
        course = self.active().course
        if course is None:
            raise NoPositionError("The trip has no route yet; wait for a fix.")
        return course.pieces_within(_BLOCKED_M)

    def resume(self, itinerary: Itinerary, context: QueryContext, reason: str) -> list[Message]:
        """A trip that cannot be planned here and now is kept, and waits."""
        if context.car:
            itinerary = msgspec.structs.replace(itinerary, origin=None)
        trip = self.trip = Trip(context.prepared.router, self._book, itinerary)
        now = conditions(context)
        try:
            trip.begin(trip.plan_anyhow(context.car, now, is_afresh=False), now, False)
        except NavdError as error:
            trip.state = Waiting(str(error))
        if reason == "restored":
            return [trip.event("started", reason), *trip.guide(None, now)] if trip.course else []
        return [trip.event("rerouted", reason), *trip.guide(None, now)]

    def follow(self, car: Car, context: QueryContext) -> list[Message]:
        trip = self.active()
        if trip.itinerary.guesses and car.is_trusted:
            trip.take(_settled(trip.itinerary, context))
        messages = trip.advance(car, conditions(context))
        self.trip = None if isinstance(trip.state, Arrived) else trip
        return messages

    def _start(self, params: protocol.RouteParams, context: QueryContext) -> list[Message]:
        origin, (*via, to) = context.places(params)
        itinerary = Itinerary(
            to,
            tuple(via),
            avoided(params),
            params.geometries,
            origin,
            alternatives_wanted(params),
            guesses=() if origin or context.car else _guesses((*via, to), (*params.via, params.to)),
            vehicle=params.vehicle,
        )
        trip, now = Trip(context.prepared.router, self._book, itinerary), conditions(context)
        car, start = (None, (origin.lat, origin.lon)) if origin else (context.car, context.near)
        departure = context.departure(params.depart_at, start)
        if car or origin:
            then = now._replace(
                time=departure, speeds=context.forecast.for_departure(departure - context.time)[0]
            )
            plan = trip.plan(car, then, itinerary)
            trip.begin(plan, then, is_from_fix=bool(car and not car.is_remembered))
        else:
            for stop in (*via, to):
                snap(context.prepared.map, Place(stop.lat, stop.lon))
        self.trip = trip
        return [trip.event("started"), *trip.guide(car, now)] if trip.course else []

    def _add_stop(self, params: protocol.AddStopParams, context: QueryContext) -> list[Message]:
        itinerary = self.active().itinerary
        if len(via := list(itinerary.via)) >= MOST_STOPS:
            raise InvalidValueError(f"A trip has at most {MOST_STOPS} stops; skip one first.")
        origin = itinerary.origin
        near = context.near or ((origin.lat, origin.lon) if origin else None)
        stop = context.finder.resolve(params.place, near)
        if self.active().course:
            whole = self.active().query(context.car, conditions(context), itinerary, True)
            before_it = replace(whole, places=whole.places[: min(params.index, len(via)) + 2])
            stop = context.on_the_way(params.place, before_it) or stop
        snap(context.prepared.map, Place(stop.lat, stop.lon))
        via.insert(min(params.index, len(via)), stop)
        guesses = itinerary.guesses + (() if near else _guesses([stop], [params.place]))
        return self._change(context, "stop_added", via=tuple(via), guesses=guesses)

    def _skip_stop(self, context: QueryContext) -> list[Message]:
        if not (via := self.active().itinerary.via):
            raise InvalidValueError("The trip has no stop to skip; `trip.stop` ends it.")
        return self._change(context, "stop_skipped", via=via[1:])

    def _change(self, context: QueryContext, reason: str, **fields: object) -> list[Message]:
        trip = self.active()
        itinerary = msgspec.structs.replace(trip.itinerary, **fields)
        return trip.change(context.car, conditions(context), itinerary, reason)


def _guesses(
    stops: Iterable[protocol.Place], asked: Iterable[protocol.Place | str]
) -> tuple[tuple[protocol.Place, str], ...]:
    pairs = zip(stops, asked, strict=True)
    return tuple((stop, text) for stop, text in pairs if isinstance(text, str) and stop.name)


def _settled(itinerary: Itinerary, context: QueryContext) -> Itinerary:
    """Now that there is a position, "fuel" is the nearest."""
    nearest = {}
    for guess, text in itinerary.guesses:
        with contextlib.suppress(NavdError):  # a newer map may lack it
            nearest[guess] = context.finder.resolve(text, context.near)
    *via, to = (nearest.get(stop, stop) for stop in (*itinerary.via, itinerary.to))
    return msgspec.structs.replace(itinerary, to=to, via=tuple(via), guesses=())


def conditions(context: QueryContext) -> Conditions:
    return Conditions(context.time, context.forecast.speeds, context.vehicle)
