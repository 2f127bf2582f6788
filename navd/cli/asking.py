"""`navd route`, `search`, `status` and `monitor`: questions to a map or to the daemon."""

import time
from argparse import Namespace
from typing import Any

import msgspec

from navd import protocol
from navd.cli.common import config_of, log, prepared_map_of, print_json, print_rows, route_params
from navd.cli.connecting import connect
from navd.config import Config, load_language
from navd.core.guidance.phrasing import Phrasebook, capitalised
from navd.core.places.coordinates import parse_coordinates
from navd.support.display import (
    distance_text,
    duration_text,
    gps_text,
    incident_text,
    map_version_text,
    position_text,
    problems_of,
    route_text,
    traffic_text,
)
from navd.support.errors import NavdError
from navd.support.polyline import decode_polyline
from navd.support.rpc import parse_params
from navd.support.text import printable


def route(arguments: Namespace) -> None:
    config = config_of(arguments)
    if arguments.to is None and not arguments.track:
        arguments.parser.error(
            f"the following arguments are required: {'TO' if arguments.origin else 'FROM, TO'}"
        )
    origin: Any = None if arguments.origin == "car" else arguments.origin
    if arguments.origin == "car" and arguments.map:
        raise NavdError(
            "Only the daemon knows where the car is; leave out --map, or name the start."
        )
    if arguments.heading is not None:
        if origin is None or not (place := parse_coordinates(origin)):
            raise NavdError("--heading goes with coordinates; give FROM as LAT,LON.")
        origin = {"lat": place[0], "lon": place[1], "heading": arguments.heading}
    params = route_params(arguments, **{"from": origin, "to": arguments.to})
    if arguments.origin is None:  # the track alone
        params["from"] = protocol.Place(*decode_polyline(params["track"])[0])
    response, info = _ask(arguments, config, "route", msgspec.to_builtins(params))
    if arguments.json:
        return print_json(response)
    for warning in response.warnings:
        log.warning("%s", warning)
    units, (best, *others) = info["units"], response.routes
    book = Phrasebook(load_language(config.language), units == "metric", info["country"])
    print(printable(f"{route_text(best, units)} (traffic: {response.traffic.replace('_', ' ')})"))
    if response.depart_at:
        print(f"Leave at {response.depart_at[:16].replace('T', ' ')}.")
    if response.order:
        print(printable(f"Order: {'; '.join(arguments.via[at] for at in response.order)}"))
    for incident in best.incidents:
        print(f"On the way: {incident_text(incident, units)}")
    names = [f" ({point.place})" if point.place else "" for point in response.waypoints]
    for number, leg in enumerate(best.legs):
        words = capitalised(book.departure(leg.steps[0])) + ("" if number else names[0])
        print(printable(f"{'':>9}  {words}"))
        for before, step in zip(leg.steps, leg.steps[1:], strict=False):
            words = capitalised(book.instruction(step, before, leg is best.legs[-1]))
            words = book.with_lanes(words, step.intersections[0].lanes or [])
            words += names[number + 1] if step is leg.steps[-1] else ""
            print(printable(f"{distance_text(before.distance, units):>9}  {words}"))
    for other in others:
        print(printable(f"Or {route_text(other, units)}"))
    return None


def search(arguments: Namespace) -> int:
    query = " ".join(arguments.query)
    params = {
        "query": query,
        "near": arguments.near,
        "limit": arguments.limit,
        "along_route": arguments.along_route or None,
    }
    found, info = _ask(arguments, config_of(arguments), "search", params)
    if arguments.json:
        print_json(found)
    elif not found.results:
        raise NavdError(f"Nothing on the map {info['name']} matches {query!r}; try fewer words.")
    for place in [] if arguments.json else found.results:
        away = "" if place.distance is None else distance_text(place.distance, info["units"])
        detour = "" if place.detour is None else f"adds {duration_text(place.detour)}"
        about = ", ".join(filter(None, (place.kind.replace("_", " "), place.address, away, detour)))
        about += {"doubtful": "; doubtful", "poor": "; a poor match"}.get(place.match, "")
        print(printable(f"{place.lat:.6f},{place.lon:.6f}  {place.name} ({about})"))
    return 0


def status(arguments: Namespace) -> int:
    with connect(config_of(arguments), needs_map=False) as client:
        state = client.status()
    name = "still loading"
    if held := state.map:
        name = f"{held['name']} ({map_version_text(held.get('id'), held.get('data_date'))})"
    rows = [("Map", name), ("Time", state.time or "unknown"), ("GPS", gps_text(state.gps))]
    rows += [("Position", position_text(state)), ("Traffic", traffic_text(state.traffic))]
    rows += [("Problem", problem) for problem in problems_of(state)]
    print_json(state) if arguments.json else print_rows(rows)
    return int(arguments.check and (not state.ready or bool(problems_of(state))))


def monitor(arguments: Namespace) -> None:
    from navd.field import monitor

    monitor.monitor(config_of(arguments).socket)


def erase_learning(arguments: Namespace) -> None:
    with connect(config_of(arguments)) as client:
        client.call("learning.erase")
    print("What the car had learned is erased.")


def _ask(
    arguments: Namespace, config: Config, method: str, params: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The answer; and what `status` says of the map, with the units to show the answer in."""
    if arguments.map and arguments.socket:
        raise NavdError("--map and --socket are two places to ask; give one.")
    checked = parse_params(method, params)
    if arguments.map:
        context = prepared_map_of(config).context(time.time(), config.core_settings())
        answer = getattr(context, method)(checked)
        info = msgspec.to_builtins(context.prepared.map.info)
    else:
        with connect(config) as client:
            answer = msgspec.convert(client.call(method, params), protocol.METHODS[method][1])
            state = client.status()
        info = {**(state.map or {}), "units": state.units}
    # On a map of several countries, a daemon's units are those where the car is.
    units = config.units or (answer.units if info.get("locales") else info["units"])
    return answer, {**info, "units": units}
