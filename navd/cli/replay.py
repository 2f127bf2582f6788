"""`navd replay` and `navd simulate`."""

import random
import sys
import time
from argparse import Namespace
from datetime import UTC
from pathlib import Path

from navd import protocol
from navd.cli.common import (
    config_of,
    log,
    prepared_map_of,
    print_json,
    print_rows,
    route_params,
    write_file,
)
from navd.core.navigator.outputs import Moved
from navd.field.replay.pacing import paced
from navd.field.replay.player import Player
from navd.field.replay.report import Report
from navd.field.replay.summary import Summary, why_no_fix
from navd.field.replay.terminal import FakeReceiver
from navd.field.replay.track import Track
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import path_along, with_a_wrong_turn
from navd.support.errors import NavdError
from navd.support.rpc import notification, parse_params
from navd.tracks.logs import open_for_replay

_SIMULATED_NOON = "2026-06-01T12:00"  # fixed, so that a seed always gives the same bytes
_SIMULATED_DAY = 1_780_272_000.0  # that day's start in UTC, for a time with no date
_SETTLING_S = 0.3  # a reader empties the port when it opens it


def replay(arguments: Namespace) -> None:
    _check_flags(arguments)
    if arguments.pty:
        return _act_as_receiver(arguments.log, arguments.speed or 1.0)
    config = config_of(arguments)
    prepared = prepared_map_of(config) if config.map else None

    trip = (
        parse_params("trip.start", route_params(arguments, to=arguments.to))
        if arguments.to or arguments.track
        else None
    )
    assert isinstance(trip, protocol.RouteParams | None)
    player = Player(prepared, config.core_settings(), trip, arguments.horizon)
    summary, track = Summary(player), Track(prepared.map if prepared else None)
    report = Report(track, summary) if arguments.report else None
    for message in player.play(
        open_for_replay(arguments.log, prepared.map.zone if prepared else UTC)
    ):
        summary.hear(message)
        if isinstance(message, Moved):
            if report or arguments.export:
                track.watch(message)
            continue
        if report:
            report.hear(message)
        if (
            arguments.json
            and not arguments.summary
            and (arguments.alerts or not isinstance(message, protocol.Alert))
        ):
            sys.stdout.buffer.write(notification(message))
            if arguments.log == "-":
                sys.stdout.flush()
    name = "Standard input" if arguments.log == "-" else arguments.log
    if not summary.fixes:
        raise NavdError(f"{name} has no fix: {why_no_fix(player.receivers)}.")
    summary.finish()
    core = player.navigator
    units = config.units or (core.prepared.map.locales[core.locale].units if core else "metric")
    if core and core.trip and core.trip.problem:
        log.warning("The trip could not be planned: %s", core.trip.problem)
    if arguments.export:
        write_file(
            arguments.export,
            track.gpx() if arguments.export.suffix.lower() == ".gpx" else track.geojson(),
        )
    if report:
        write_file(arguments.report, [report.page(Path(name).name, units, player.time_zone)])
    if arguments.json and arguments.summary:
        print_json(summary.figures())
    return None if arguments.json else print_rows(summary.rows(units))


def simulate(arguments: Namespace) -> None:
    prepared, chance = prepared_map_of(config_of(arguments)), random.Random(arguments.seed)
    ends = {
        "from": arguments.origin,
        "to": arguments.to,
        "depart_at": arguments.depart_at or _SIMULATED_NOON,
    }
    params = parse_params("route", route_params(arguments, **ends))
    assert isinstance(params, protocol.RouteParams)
    query = prepared.context(_SIMULATED_DAY).query(params)
    legs = prepared.router.plan(query, prepared.router.free_flow).routes[0]
    if arguments.wrong_turn:
        astray, onward, _ = with_a_wrong_turn(prepared.router, query, legs[-1], chance)
        path = path_along(prepared.map, [*legs[:-1], astray], chance)[:-1] + path_along(
            prepared.map, [onward], chance
        )
    else:
        path = path_along(prepared.map, legs, chance)
    driver = Driver(path, query.departure, arguments.seed, arguments.error)
    sys.stdout.buffer.writelines(driver.table() if arguments.sensors else driver.drive())


def _check_flags(arguments: Namespace) -> None:
    outputs = [path for path in (arguments.export, arguments.report) if path]
    if arguments.pty and (outputs or arguments.to or arguments.track or arguments.json):
        raise NavdError(
            "With --pty the daemon does the work; leave out --to, --json, --export and --report."
        )
    if arguments.horizon and not arguments.json:
        raise NavdError("The road ahead is printed only as JSON; give --json too.")
    if arguments.speed and not arguments.pty:
        raise NavdError("--speed goes with --pty; without it a log plays as fast as it can.")
    if (arguments.via or arguments.avoid) and not (arguments.to or arguments.track):
        raise NavdError("--via and --avoid are for a trip; give --to.")
    if arguments.export and arguments.export.suffix.lower() not in (".gpx", ".geojson", ".json"):
        raise NavdError(
            f"Cannot tell a format from the name {arguments.export}; end it in .gpx or .geojson."
        )
    for path in outputs:
        if path.resolve() == Path(arguments.log).resolve():
            raise NavdError(f"That would overwrite the log {arguments.log}; name another file.")


def _act_as_receiver(name: str, speed: float) -> None:
    source = open_for_replay(name, UTC)
    with FakeReceiver() as receiver:
        print(receiver.device, flush=True)
        log.info("Waiting for a reader, such as `navd serve --gps %s`.", receiver.device)
        while not receiver.has_reader:
            time.sleep(0.05)
        due = time.monotonic() + _SETTLING_S
        for pause_s, data in paced(source):
            due = max(due + pause_s / speed, time.monotonic() - 1)
            time.sleep(max(due - time.monotonic(), 0))
            receiver.send(data)
        time.sleep(_SETTLING_S)  # closing would discard what has not been read
