"""The commands and flags of field testing."""

from pathlib import Path
from typing import Any

from navd.cli.flags import PLACE, add_command, add_group, at_least

_RECORDINGS = "the folder of --record, or one recording"


def add_field_commands(commands: Any) -> None:
    _add_replay(commands)
    shared = ("--config", "--socket", "--json")
    mark = add_command(
        commands, "mark", "drives.mark", "note this moment in the recording", *shared
    )
    mark.add_argument("text", nargs="*", metavar="TEXT", help="what happened")
    _add_drives(add_group(commands, "drives", "list, cut, check and compare recorded drives"))


def _add_replay(commands: Any) -> None:
    shared = ("--config", "--map", "--json", "--via", "--avoid", "--language")
    replay = add_command(
        commands,
        "replay",
        "replay.replay",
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
        "--speed", type=at_least(0.01), metavar="X", help="with --pty: times real time"
    )
    simulate = add_command(
        commands,
        "simulate",
        "replay.simulate",
        "print a made-up drive as NMEA",
        "--config",
        "--map",
        "--via",
        "--avoid",
        "--depart-at",
    )
    simulate.add_argument("origin", metavar="FROM", help=PLACE)
    simulate.add_argument("to", metavar="TO", help=PLACE)
    simulate.add_argument("--seed", type=int, default=0)
    simulate.add_argument(
        "--sensors", action="store_true", help="print a table with the car's speed and yaw rate"
    )
    simulate.add_argument(
        "--error", type=at_least(0), default=4.0, metavar="METRES", help="of drift; default 4"
    )
    simulate.add_argument(
        "--wrong-turn", action="store_true", help="take one wrong turn on the way"
    )


def _add_drives(drives: Any) -> None:
    show = add_command(
        drives, "list", "drives.show", "list the drives and their marks", "--config", "--json"
    )
    cut = add_command(drives, "cut", "drives.cut", "make a small recording that replays by itself")
    for command in (show, cut):
        command.add_argument("folder", type=Path, metavar="DIR", help=_RECORDINGS)
    cut.add_argument("--mark", type=int, metavar="N", help="three minutes before it, and two after")
    cut.add_argument("--drive", type=int, metavar="N", help="all of that drive")
    for flag, name in (("--from", "start"), ("--to", "end")):
        cut.add_argument(
            flag, dest=name, metavar="TIME", help="ISO 8601, or 08:15 on the last drive's day"
        )
    cut.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.jsonl")
    cut.add_argument(
        "--anonymise",
        "--anonymize",
        action="store_true",
        help="leave out places, learning, devices, and the drive's ends",
    )
    shared = ("--config", "--map", "--json")
    check = add_command(
        drives,
        "check",
        "drives.check",
        "replay every log against its accepted outcome",
        *shared,
        "--language",
    )
    check.add_argument("folder", type=Path, metavar="DIR", help="a folder of logs of any kind")
    check.add_argument("--accept", action="store_true", help="store the outcomes as they are now")
    check.add_argument("--junit", type=Path, metavar="FILE.xml", help="write a report for CI")
    compare = add_command(
        drives, "compare", "drives.compare", "set two logs of one drive side by side", *shared
    )
    compare.add_argument("first", metavar="A", help="a log of any kind")
    compare.add_argument("second", metavar="B")
    compare.add_argument(
        "-o", "--report", type=Path, metavar="FILE.html", help="write the figures with plots"
    )
