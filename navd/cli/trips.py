"""`navd trip`."""

import sys
from argparse import Namespace
from typing import Any

import msgspec
from rapidfuzz import process
from rapidfuzz.distance import OSA

from navd import protocol
from navd.cli.common import config_of, print_json, print_rows, route_params
from navd.cli.connecting import connect
from navd.client import Client
from navd.support.display import distance_text, duration_text, event_text, incident_text, route_text
from navd.support.errors import NavdError
from navd.support.rpc import notification
from navd.support.text import printable

_PLAIN_ACTIONS = {
    **{"show": "trip.get", "get": "trip.get", "follow": "trip.get", "status": "trip.get"},
    **{"cancel": "trip.stop", "end": "trip.stop"},
    **{
        "stop": "trip.stop",
        "skip": "trip.skip_stop",
        "blocked": "trip.blocked",
        "undo": "trip.undo",
    },
}

_OTHER_WORDS = {
    **dict.fromkeys(
        ("quit", "exit", "abort", "clear", "delete", "off", "done", "finish", "pause"), "stop"
    ),
    **dict.fromkeys(("list", "info", "state", "resume", "progress"), "show"),
    **{"help": "--help", "next": "skip", "go": "start"},
}


def trip(arguments: Namespace) -> None:
    config = config_of(arguments)
    method, params = _request(arguments)
    with connect(config) as client, Client(config.socket) as listener:
        is_following = arguments.follow or arguments.words == ["follow"]
        if is_following:  # first, so that the opening prompt is not missed
            listener.subscribe(["trip", "prompt"])
        active = msgspec.convert(client.call(method, params), protocol.Trip | None)
        units = client.status().units
        if arguments.json:
            print_json(active)
        elif active:
            print_rows(_rows(active, units))
        else:
            print("No trip is under way.")
        if active and is_following:
            _follow(listener, arguments.json, units)


def _request(arguments: Namespace) -> tuple[str, dict[str, Any]]:
    if arguments.track:
        to = " ".join(word for word in arguments.words if word != "start") or None
        return "trip.start", route_params(arguments, **{"to": to, "from": arguments.origin})
    action, *rest = arguments.words or ["show"]
    if action == "stops" and not rest:
        return "trip.set_stops", {"via": arguments.via, "optimize": arguments.optimize}
    if action in _PLAIN_ACTIONS and not rest:
        return _PLAIN_ACTIONS[action], {}
    if action == "choose" and len(rest) == 1 and rest[0].isdecimal():
        return "trip.choose", {"alternative": int(rest[0])}
    if action == "choose" or (action in ("start", "add") and not rest):
        raise NavdError(
            f"`navd trip {action}` needs {'a number' if action == 'choose' else 'a place'}; "
            "give one."
        )
    if action not in ("start", "add") and (meant := _action_like(action, bool(rest))):
        raise NavdError(
            f"`navd trip {' '.join(arguments.words)}` is not a command; "
            f"use `navd trip {meant}`, or `navd trip start PLACE` to go there."
        )
    if action == "add":
        return "trip.add_stop", {"place": " ".join(rest)}
    to = " ".join(rest if action == "start" else arguments.words)
    return "trip.start", route_params(arguments, **{"to": to, "from": arguments.origin})


def _action_like(word: str, has_more_words: bool) -> str | None:
    """The action that a first word was probably meant for, if it is more like one than a place."""
    actions = {
        action: action for action in (*_PLAIN_ACTIONS, "start", "add", "choose")
    } | _OTHER_WORDS
    if has_more_words:
        actions = {
            word: action
            for word, action in actions.items()
            if action in ("start", "add", "choose", "stop", "skip") or word == "cancel"
        }
    close = process.extractOne(
        word.lower(),
        list(actions),
        scorer=OSA.distance,
        score_cutoff=int(len(word) > 2 + has_more_words),
    )
    return actions[close[0]] if close else None


def _rows(active: protocol.Trip, units: str | None) -> list[tuple[str, str]]:
    def named(place: protocol.Place) -> str:
        return place.name or f"{place.lat:.6f},{place.lon:.6f}"

    rows = [("To", named(active.to)), *(("Via", named(stop)) for stop in active.via)]
    rows.append(
        ("Route", route_text(active.route, units) if active.route else "waiting for a position")
    )
    rows += [
        (f"Alternative {n}", route_text(other, units))
        for n, other in enumerate(active.alternatives)
    ]
    if now := active.progress:
        rows.append(
            ("Next", f"{distance_text(now.distance_to_maneuver, units)}: {now.instruction}")
        )
        rows.append(
            (
                "Left",
                f"{distance_text(now.distance_remaining, units)}, "
                f"{duration_text(now.duration_remaining)}",
            )
        )
        for number, stop in enumerate(now.stops[:-1], 1):
            away = distance_text(stop.distance_remaining, units)
            rows.append((f"Stop {number}", f"{stop.name or stop.id or 'unnamed'}, after {away}"))
        rows += [("Ahead", incident_text(incident, units)) for incident in now.incidents]
    rows += [("Passed by", named(stop)) for stop in active.passed]
    rows += [("Warning", warning) for warning in active.warnings]
    return [*rows, *([("Problem", active.problem)] if active.problem else [])]


def _follow(client: Client, as_json: bool, units: str | None) -> None:
    sys.stdout.flush()
    for message in client.notifications():
        if as_json:
            sys.stdout.buffer.write(notification(message))
        elif isinstance(message, protocol.Prompt):
            print(printable(message.text))
        elif isinstance(message, protocol.TripEvent) and message.event != "started":
            print(printable(event_text(message, units)))
        sys.stdout.flush()
        if isinstance(message, protocol.TripEvent) and message.event in ("arrived", "stopped"):
            return
