"""Every command and flag."""

import argparse
import math
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

from navd import __version__
from navd.cli.parsing import Parser
from navd.core.settings import MOST_WITNESSES
from navd.protocol import Algorithm

_PLACE = "LAT,LON or a name"
_SIZES = ("--height", "--width", "--length", "--weight-kg", "--max-speed-kmh")
_MAP = "a snapshot, or an OpenStreetMap extract"


def parser() -> Parser:
    top = Parser(prog="navd", description="A navigation daemon, and its tools.")
    top.add_argument("--version", action="version", version=f"navd {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _add_daemons(commands)
    _add_maps(commands)
    _add_clients(commands)
    _add_trips(commands)
    _add_places(commands)
    _add_drives(commands)
    return top


def _command(
    commands: Any, name: str, run: str, purpose: str, *shared: str
) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}."
    )
    command.set_defaults(run=run)
    flags: dict[str, dict[str, Any]] = {
        "--config": {"type": Path, "metavar": "FILE", "help": "a TOML file, which flags override"},
        "--map": {"type": Path, "help": _MAP},
        "--socket": {"type": Path, "metavar": "PATH", "help": "the daemon's socket"},
        "--state-dir": {"type": Path, "metavar": "DIR", "help": "where state is kept"},
        "--gps": {"metavar": "SOURCE", "help": "auto, none, a serial device or gpsd://HOST:PORT"},
        "--obd": {"metavar": "DEVICE", "help": "an ELM327 adapter, for the car's own speed"},
        "--traffic": {"metavar": "URL", "help": "the traffic server"},
        "--language": {
            "help": "of instructions: en, de, es, fr, it, pt, ru, zh, or a language file"
        },
        "--json": {"action": "store_true", "help": "print JSON"},
        "--via": {
            "action": "append",
            "default": [],
            "metavar": "PLACE",
            "help": "a stop; may be repeated",
        },
        "--avoid": {
            "action": "append",
            "default": [],
            "metavar": "KINDS",
            "help": "toll, motorway, ferry, unpaved, border, low_emission_zone, or nothing",
        },
        **{
            flag: {"type": float, "metavar": unit, "help": "of the vehicle"}
            for flag, unit in zip(_SIZES, ("METRES", "METRES", "METRES", "KG", "KMH"), strict=True)
        },
        "--depart-at": {
            "metavar": "TIME",
            "help": "08:15, or ISO 8601; with no offset, local time at the start",
        },
        "--arrive-by": {"metavar": "TIME", "help": "in place of --depart-at"},
        "--optimize": {"action": "store_true", "help": "visit the stops in the best order"},
        "--track": {"metavar": "FILE", "help": "follow a track: GPX, or any log that replays"},
        "--alternatives": {
            "action": "store_const",
            "const": 3,
            "help": "up to three other routes too",
        },
    }
    for flag in shared:
        command.add_argument(flag, **flags[flag])
    return command


def _group(commands: Any, name: str, purpose: str) -> Any:
    group = commands.add_parser(name, help=purpose)
    return group.add_subparsers(title="commands", metavar="COMMAND", required=True)


def _number(least: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= float(text) < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not {least:g} or more")
        return float(text)

    return number


def _add_daemons(commands: Any) -> None:
    demo = _command(
        commands, "demo", "servers.demo", "show the whole system in about a minute", "--map"
    )
    demo.add_argument("--screen", action="store_true", help="show it in a browser too")
    demo.add_argument("--speed", type=_number(0.1), metavar="X", help="times real time")
    daemon_flags = ("--config", "--map", "--socket", "--state-dir", "--gps", "--obd", "--traffic")
    serve = _command(
        commands, "serve", "servers.serve", "run the daemon", *daemon_flags, "--language"
    )
    serve.add_argument(
        "--record", type=Path, metavar="DIR", help="record the drive for `navd replay`"
    )
    serve.add_argument(
        "--wait-for-map", action="store_true", help="keep running until there is a usable map"
    )
    serve.add_argument(
        "--share-speeds", action="store_true", help="send measured speeds to the traffic server"
    )
    _command(
        commands,
        "doctor",
        "doctor.doctor",
        "check a set-up, and give the remedy for each fault",
        *daemon_flags,
        "--json",
    )
    completion = _command(
        commands,
        "completion",
        "shell.completion",
        "print the script that lets a shell complete commands",
    )
    completion.add_argument("shell", choices=("bash", "zsh", "fish"))
    speak = _command(
        commands,
        "speak",
        "servers.speak",
        "say the daemon's prompts and alerts",
        "--config",
        "--socket",
    )
    speak.add_argument("--command", help="one that says its standard input; default: espeak-ng")
    speak.add_argument("--player", metavar="COMMAND", help="one that plays the first one's output")
    _command(
        commands, "compile", "servers.compile_kernels", "compile every kernel now, not on first use"
    )

    traffic = _group(commands, "traffic", "the traffic server")
    source = "a file or URL (DATEX II, WZDx, Open511, Autobahn, GeoJSON, CSV), `here` or `baidu`"
    server = _command(
        traffic,
        "serve",
        "servers.serve_traffic",
        "run the traffic server",
        "--config",
        "--map",
        "--state-dir",
    )
    server.add_argument("--source", action="append", help=f"{source}; may be repeated")
    server.add_argument("--listen", metavar="HOST:PORT", help="serve the feed over HTTP")
    server.add_argument("--export", type=Path, metavar="DIR", help="write the feed as static files")
    server.add_argument("--accept-speeds", action="store_true", help="take speeds that cars share")
    server.add_argument(
        "--min-vehicles",
        type=int,
        choices=range(1, MOST_WITNESSES + 1),
        metavar="N",
        help="the fewest vehicles whose times may show on a road (default: 3)",
    )
    learn = _command(
        traffic,
        "learn",
        "fleet.learn",
        "turn a fleet's tracks into the server's history",
        "--config",
        "--map",
        "--state-dir",
        "--json",
    )
    learn.add_argument(
        "traces",
        nargs="+",
        type=Path,
        metavar="TRACES",
        help="CSV, GPX, NMEA, recordings, or folders of them",
    )
    learn.add_argument("--scheduler", metavar="ADDRESS", help="do the work on this Dask cluster")
    check = _command(
        traffic,
        "check",
        "sources.check",
        "read a source once, and say what it holds",
        "--config",
        "--map",
        "--json",
    )
    check.add_argument("source", metavar="SOURCE", help=source)


def _add_maps(commands: Any) -> None:
    maps = _group(commands, "map", "build, fetch and inspect maps")
    build = _command(
        maps, "build", "maps.build", "make one snapshot of OpenStreetMap extracts", "--config"
    )
    build.add_argument(
        "source", type=Path, nargs="+", metavar="SOURCE", help=".osm.pbf, .osm, .osm.gz or .osm.bz2"
    )
    fetch = _command(
        maps, "fetch", "maps.fetch", "download extracts and build one snapshot", "--config"
    )
    fetch.add_argument(
        "region", nargs="+", metavar="REGION|URL", help="such as malta or europe/portugal"
    )
    town = _command(maps, "town", "maps.town", "build the demo's made-up town", "--config")
    for command in (build, fetch, town):
        command.add_argument(
            "-o", "--output", type=Path, metavar="OUT.navd", help="default: NAME.navd"
        )
    info = _command(maps, "info", "maps.info", "say what a map holds", "--json")
    info.add_argument("map", type=Path, metavar="MAP", help=_MAP)


def _add_clients(commands: Any) -> None:
    asking = ("--config", "--map", "--socket", "--json")
    wishes: tuple[str, ...] = (
        "--via",
        "--avoid",
        "--depart-at",
        "--alternatives",
        "--language",
        *_SIZES,
    )
    wishes += ("--arrive-by", "--optimize", "--track")
    route = _command(
        commands,
        "route",
        "asking.route",
        "find a route, with --map or from the daemon",
        *asking,
        *wishes,
    )
    # With --track they may be left out. `nargs="?"` would forbid a flag between the two.
    route.add_argument("origin", metavar="FROM", help=f"{_PLACE}, or `car`").required = False
    route.add_argument("to", metavar="TO", help=_PLACE).required = False
    route.add_argument(
        "--heading", type=float, metavar="DEGREES", help="the way the car faces, if FROM is LAT,LON"
    )
    route.add_argument("--algorithm", choices=typing.get_args(Algorithm), default="layered")
    route.add_argument(
        "--geometries", choices=("polyline6", "polyline", "geojson"), default="polyline6"
    )
    search = _command(
        commands, "search", "asking.search", "find a place, with --map or from the daemon", *asking
    )
    search.add_argument(
        "query", nargs="+", metavar="QUERY", help="a name, an address, or a kind such as fuel"
    )
    search.add_argument("--near", metavar="PLACE", help="default: the car")
    search.add_argument(
        "--along-route", action="store_true", help="ahead on the trip, with detours"
    )
    search.add_argument("--limit", type=int, default=10, metavar="N")
    status = _command(
        commands,
        "status",
        "asking.status",
        "show the daemon's state",
        "--config",
        "--socket",
        "--json",
    )
    status.add_argument("--check", action="store_true", help="fail if there is a problem")
    _command(
        commands,
        "monitor",
        "asking.monitor",
        "watch the receiver and the trip live",
        "--config",
        "--socket",
    )
    screen = _command(
        commands,
        "screen",
        "servers.screen",
        "serve the head-unit page, OSRM's API and vector tiles",
        "--config",
        "--socket",
        "--language",
    )
    screen.add_argument("--port", type=int, default=8470, help="on 127.0.0.1; default 8470")
    screen.add_argument(
        "--listen", metavar="HOST:PORT", help="serve routes and tiles to other machines too"
    )
    screen.add_argument(
        "--allow-origin",
        action="append",
        default=[],
        metavar="URL",
        help="let a page from there use the WebSocket, routes and tiles",
    )
    learning = _group(commands, "learning", "what the car has learned")
    _command(
        learning,
        "erase",
        "asking.erase_learning",
        "erase the speeds that the car has learned",
        "--config",
        "--socket",
    )


def _add_trips(commands: Any) -> None:
    shared = ("--config", "--socket", "--json", "--via", "--avoid", "--alternatives", *_SIZES)
    trip = _command(
        commands,
        "trip",
        "trips.trip",
        "start, show or change the daemon's trip",
        *shared,
        "--optimize",
        "--track",
    )
    actions = (
        "[start] PLACE, show (the default), follow, stop, add PLACE, skip, choose N, blocked, undo,"
        " or stops (which become those of --via)"
    )
    trip.add_argument("words", nargs="*", metavar="ACTION", help=actions)
    trip.add_argument("--from", dest="origin", metavar="PLACE", help="default: the car")
    trip.add_argument(
        "--follow", action="store_true", help="then print prompts until the trip ends"
    )


def _add_places(commands: Any) -> None:
    group, shared = (
        _group(commands, "places", "home, work, favourites and recent places"),
        ("--config", "--socket", "--json"),
    )
    _command(group, "list", "places.show", "list the saved and recent places", *shared)
    save = _command(group, "save", "places.save", "save a place under a name", *shared)
    save.add_argument("name", metavar="NAME", help="such as home or work")
    save.add_argument("place", nargs="+", metavar="PLACE", help=f"{_PLACE}, or `car`")
    remove = _command(group, "remove", "places.remove", "forget a saved or recent place", *shared)
    remove.add_argument("name", nargs="+", metavar="NAME")
    erase = _command(group, "erase", "places.erase", "forget all saved and recent places", *shared)
    erase.add_argument("--recent", action="store_true", help="only the recent ones")
    for name, run, purpose in (
        ("import", "places.bring_in", "save a GPX file's waypoints"),
        ("export", "places.export", "write the saved places as GPX"),
    ):
        _command(group, name, run, purpose, *shared).add_argument(
            "file", type=Path, metavar="FILE.gpx"
        )


def _add_drives(commands: Any) -> None:
    shared = ("--config", "--map", "--json", "--via", "--avoid", "--language")
    replay = _command(
        commands,
        "replay",
        "drives.replay",
        "play a log through the daemon's own core",
        *shared,
        "--track",
    )
    replay.add_argument(
        "log",
        metavar="LOG",
        help="NMEA, GPX, KML, GeoJSON, CSV, gpsd's JSON, a recording or its folder, or -",
    )
    replay.add_argument(
        "--summary", action="store_true", help="with --json: print only the summary"
    )
    replay.add_argument("--alerts", action="store_true", help="with --json: print alerts too")
    replay.add_argument("--horizon", action="store_true", help="with --json: and the road ahead")
    replay.add_argument("--to", metavar="PLACE", help="guide a trip there")
    replay.add_argument(
        "--report", type=Path, metavar="FILE.html", help="write a report of the drive"
    )
    replay.add_argument(
        "--export", type=Path, metavar="FILE", help="write the matched track as .gpx or .geojson"
    )
    replay.add_argument(
        "--pty", action="store_true", help="act as a serial receiver, and print its device"
    )
    replay.add_argument(
        "--speed", type=_number(0.01), metavar="X", help="with --pty: times real time"
    )
    simulate = _command(
        commands,
        "simulate",
        "drives.simulate",
        "print a made-up drive as NMEA",
        "--config",
        "--map",
        "--via",
        "--avoid",
        "--depart-at",
    )
    simulate.add_argument("origin", metavar="FROM", help=_PLACE)
    simulate.add_argument("to", metavar="TO", help=_PLACE)
    simulate.add_argument("--seed", type=int, default=0)
    simulate.add_argument(
        "--sensors", action="store_true", help="print a table with the car's speed and yaw rate"
    )
    simulate.add_argument(
        "--error", type=_number(0), default=4.0, metavar="METRES", help="of drift; default 4"
    )
    simulate.add_argument(
        "--wrong-turn", action="store_true", help="take one wrong turn on the way"
    )
