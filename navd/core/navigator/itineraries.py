"""From the driver's words to an itinerary and its route. It is slow, and safe on any thread."""

import contextlib
import dataclasses
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from navd import protocol
from navd.core.guidance.itinerary import Choice, Itinerary
from navd.core.guidance.planning import Planned, RouteRequest
from navd.core.guidance.tracks import line_of, ways_along
from navd.core.navigator.queries import QueryContext, check_stops
from navd.core.routing.options import RouteOptions
from navd.core.routing.snapping import Place, snap
from navd.support.errors import NavdError, NoPositionError

_NO_ORDER = "The best order depends on where the car is; wait for a fix, or name the start."


def plan_new_trip(context: QueryContext, params: protocol.RouteParams) -> Planned | Itinerary:
    """With no start and no position, there is only an itinerary, which waits for a fix."""
    origin, stops = context.places(params)
    options = replace(RouteOptions.of(params), algorithm="layered")
    guesses = (
        () if origin or context.car else _guesses(stops, (*params.via, params.to or stops[-1]))
    )
    itinerary = Itinerary(
        stops[-1], tuple(stops[:-1]), origin, options, None, guesses, (), params.track
    )
    car, start = (None, (origin.lat, origin.lon)) if origin else (context.car, context.near)
    departure = context.departure(params.depart_at, start)
    if start is None:
        for stop in stops:
            snap(context.prepared.map, Place(stop.lat, stop.lon))
        if params.optimize:
            raise NoPositionError(_NO_ORDER)
        return itinerary
    speeds = context.forecast.for_departure(departure - context.time)[0]
    then = context.conditions._replace(time=departure, speeds=speeds)
    request = RouteRequest(context.prepared.router, "started", itinerary, car, then)
    planned = (request := request.in_best_order() if params.optimize else request).plan()
    if params.prefer is None:
        return planned
    choice, chosen = _plan_preferring(request, params.prefer)
    slower_s = max(chosen.course.left_s - planned.course.left_s, 0.0)
    if np.array_equal(chosen.course.segments, planned.course.segments):
        return planned
    itinerary = replace(request.itinerary, choice=replace(choice, slower_s=slower_s))
    return chosen._replace(request=dataclasses.replace(request, itinerary=itinerary))


def plan_as_before(request: RouteRequest, route: str | None) -> Planned:
    """The old route is preferred this once, and does not become the driver's choice."""
    return (
        _plan_preferring(request, route)[1]._replace(request=request) if route else request.plan()
    )


def _plan_preferring(request: RouteRequest, polyline: str) -> tuple[Choice, Planned]:
    choice = Choice(ways_along(request.router, line_of(polyline, "prefer")), 0.0)
    itinerary = replace(request.itinerary, choice=choice)
    return choice, dataclasses.replace(request, itinerary=itinerary).plan()


def plan_other_stops(
    context: QueryContext, params: protocol.SetStopsParams, request: RouteRequest, has_route: bool
) -> Planned | Itinerary:
    """`request` is for the trip as it is."""
    itinerary, origin = request.itinerary, request.itinerary.origin
    near = context.near or ((origin.lat, origin.lon) if origin else None)
    check_stops(via := tuple(context.resolve(place, near) for place in params.via), itinerary.to)
    guesses = itinerary.guesses + (() if near else _guesses(via, params.via))
    itinerary = replace(itinerary, via=via, guesses=guesses, passed=(), choice=None)
    if not has_route:
        for stop in via:
            snap(context.prepared.map, Place(stop.lat, stop.lon))
        if params.optimize:
            raise NoPositionError(_NO_ORDER)
        return itinerary
    request = dataclasses.replace(request, itinerary=itinerary)
    return (request.in_best_order() if params.optimize else request).plan()


def plan_added_stop(
    context: QueryContext, params: protocol.AddStopParams, request: RouteRequest, has_route: bool
) -> Planned | Itinerary:
    """`request` is for the trip as it is."""
    itinerary, origin = request.itinerary, request.itinerary.origin
    near = context.near or ((origin.lat, origin.lon) if origin else None)
    stop, at = context.finder.resolve(params.place, near), min(params.index, len(itinerary.via))
    if has_route:
        whole = request.query()
        before_it = dataclasses.replace(whole, places=whole.places[: at + 2])
        stop = context.on_the_way(params.place, before_it) or stop
    snap(context.prepared.map, Place(stop.lat, stop.lon))
    guesses = itinerary.guesses + (() if near else _guesses([stop], [params.place]))
    via = (*itinerary.via[:at], stop, *itinerary.via[at:])
    check_stops(via, itinerary.to)
    itinerary = replace(itinerary, via=via, guesses=guesses)
    return dataclasses.replace(request, itinerary=itinerary).plan() if has_route else itinerary


def settled(itinerary: Itinerary, context: QueryContext) -> Itinerary:
    """Now that there is a position, "fuel" is the nearest."""
    nearest = {}
    for guess, text in itinerary.guesses:
        with contextlib.suppress(NavdError):  # a newer map may lack it
            nearest[guess] = context.finder.resolve(text, context.near)
    *via, to = (nearest.get(stop, stop) for stop in (*itinerary.via, itinerary.to))
    return replace(itinerary, to=to, via=tuple(via), guesses=())


def _guesses(
    stops: Iterable[protocol.Place], asked: Iterable[protocol.Place | str]
) -> tuple[tuple[protocol.Place, str], ...]:
    pairs = zip(stops, asked, strict=True)
    return tuple((stop, text) for stop, text in pairs if isinstance(text, str) and stop.name)
