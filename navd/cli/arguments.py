"""Every command and flag. Those of field testing are in `field_arguments`."""

import typing
from pathlib import Path
from typing import Any

from navd import __version__
from navd.cli.field_arguments import add_field_commands
from navd.cli.flags import MAP, PLACE, SIZES, add_command, add_group, at_least
from navd.cli.parsing import Parser
from navd.core.settings import MOST_WITNESSES
from navd.protocol import Algorithm


def parser() -> Parser:
    top = Parser(prog="navd", description="A navigation daemon, and its tools.")
    top.add_argument("--version", action="version", version=f"navd {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _add_daemons(commands)
    _add_maps(commands)
    _add_clients(commands)
    _add_trips(commands)
    _add_places(commands)
    add_field_commands(commands)
    return top


def _add_daemons(commands: Any) -> None:
    demo = add_command(
        commands, "demo", "servers.demo", "show the whole system in about a minute", "--map"
    )
    demo.add_argument("--screen", action="store_true", help="show it in a browser too")
    demo.add_argument("--speed", type=at_least(0.1), metavar="X", help="times real time")
    daemon_flags = ("--config", "--map", "--socket", "--state-dir", "--gps", "--obd", "--traffic")
    serve = add_command(
        commands, "serve", "servers.serve", "run the daemon", *daemon_flags, "--language"
    )
    serve.add_argument(
        "--record", type=Path, metavar="DIR", help="record the drive for `navd replay`"
    )
    serve.add_argument("--map-updates", metavar="URL", help="keep the map up to date from there")
    serve.add_argument(
        "--wait-for-map", action="store_true", help="keep running until there is a usable map"
    )
    serve.add_argument(
        "--share-speeds", action="store_true", help="send measured speeds to the traffic server"
    )
    add_command(
        commands,
        "doctor",
        "doctor.doctor",
        "check a set-up, and give the remedy for each fault",
        *daemon_flags,
        "--json",
    )
    completion = add_command(
        commands,
        "completion",
        "shell.completion",
        "print the script that lets a shell complete commands",
    )
    completion.add_argument("shell", choices=("bash", "zsh", "fish"))
    speak = add_command(
        commands,
        "speak",
        "servers.speak",
        "say the daemon's prompts and alerts",
        "--config",
        "--socket",
    )
    speak.add_argument("--command", help="one that says its standard input; default: espeak-ng")
    speak.add_argument("--player", metavar="COMMAND", help="one that plays the first one's output")
    add_command(
        commands, "compile", "servers.compile_kernels", "compile every kernel now, not on first use"
    )

    traffic = add_group(commands, "traffic", "the traffic server")
    source = "a file or URL (DATEX II, WZDx, Open511, Autobahn, GeoJSON, CSV), `here` or `baidu`"
    server = add_command(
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
    learn = add_command(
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
    check = add_command(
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
    maps = add_group(commands, "map", "build, fetch, inspect, publish and update maps")
    build = add_command(
        maps, "build", "maps.build", "make one snapshot of OpenStreetMap extracts", "--config"
    )
    build.add_argument(
        "source", type=Path, nargs="+", metavar="SOURCE", help=".osm.pbf, .osm, .osm.gz or .osm.bz2"
    )
    fetch = add_command(
        maps, "fetch", "maps.fetch", "download extracts to build, or a snapshot", "--config"
    )
    fetch.add_argument(
        "region", nargs="+", metavar="REGION|URL", help="such as malta or europe/portugal"
    )
    town = add_command(maps, "town", "maps.town", "build the demo's made-up town", "--config")
    for command in (build, fetch, town):
        command.add_argument(
            "-o", "--output", type=Path, metavar="OUT.navd", help="default: NAME.navd"
        )
    info = add_command(maps, "info", "maps.info", "say what a map holds", "--json")
    publish = add_command(
        maps, "publish", "maps.publish", "add a version to a folder for cars", "--json"
    )
    for command in (info, publish):
        command.add_argument("map", type=Path, metavar="MAP", help=MAP)
    publish.add_argument("--to", type=Path, required=True, metavar="DIR", help="for any web server")
    update = add_command(
        maps, "update", "maps.update", "bring a map to the newest version", "--config", "--json"
    )
    update.add_argument("url", metavar="URL", help="of the folder that `navd map publish` wrote")
    update.add_argument("--map", type=Path, metavar="FILE", help="it need not exist yet")
    update.add_argument("--allow-older", action="store_true", help="go back, if the server has")


def _add_clients(commands: Any) -> None:
    asking = ("--config", "--map", "--socket", "--json")
    wishes: tuple[str, ...] = (
        "--via",
        "--avoid",
        "--depart-at",
        "--alternatives",
        "--language",
        *SIZES,
    )
    wishes += ("--arrive-by", "--optimize", "--track")
    route = add_command(
        commands,
        "route",
        "asking.route",
        "find a route, with --map or from the daemon",
        *asking,
        *wishes,
    )
    # With --track they may be left out. `nargs="?"` would forbid a flag between the two.
    route.add_argument("origin", metavar="FROM", help=f"{PLACE}, or `car`").required = False
    route.add_argument("to", metavar="TO", help=PLACE).required = False
    route.add_argument(
        "--heading", type=float, metavar="DEGREES", help="the way the car faces, if FROM is LAT,LON"
    )
    route.add_argument("--algorithm", choices=typing.get_args(Algorithm), default="layered")
    route.add_argument(
        "--geometries", choices=("polyline6", "polyline", "geojson"), default="polyline6"
    )
    search = add_command(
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
    status = add_command(
        commands,
        "status",
        "asking.status",
        "show the daemon's state",
        "--config",
        "--socket",
        "--json",
    )
    status.add_argument("--check", action="store_true", help="fail if there is a problem")
    add_command(
        commands,
        "monitor",
        "asking.monitor",
        "watch the receiver and the trip live",
        "--config",
        "--socket",
    )
    screen = add_command(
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
    learning = add_group(commands, "learning", "what the car has learned")
    add_command(
        learning,
        "erase",
        "asking.erase_learning",
        "erase the speeds that the car has learned",
        "--config",
        "--socket",
    )


def _add_trips(commands: Any) -> None:
    shared = ("--config", "--socket", "--json", "--via", "--avoid", "--alternatives", *SIZES)
    trip = add_command(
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
        add_group(commands, "places", "home, work, favourites and recent places"),
        ("--config", "--socket", "--json"),
    )
    add_command(group, "list", "places.show", "list the saved and recent places", *shared)
    save = add_command(group, "save", "places.save", "save a place under a name", *shared)
    save.add_argument("name", metavar="NAME", help="such as home or work")
    save.add_argument("place", nargs="+", metavar="PLACE", help=f"{PLACE}, or `car`")
    remove = add_command(
        group, "remove", "places.remove", "forget a saved or recent place", *shared
    )
    remove.add_argument("name", nargs="+", metavar="NAME")
    erase = add_command(
        group, "erase", "places.erase", "forget all saved and recent places", *shared
    )
    erase.add_argument("--recent", action="store_true", help="only the recent ones")
    for name, run, purpose in (
        ("import", "places.bring_in", "save a GPX file's waypoints"),
        ("export", "places.export", "write the saved places as GPX"),
    ):
        add_command(group, name, run, purpose, *shared).add_argument(
            "file", type=Path, metavar="FILE.gpx"
        )
