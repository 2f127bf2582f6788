"""`navd monitor`: the receiver, the road and the trip, live, in 80 columns by 24 lines."""

import contextlib
import os
import select
import sys
import termios
import time
import tty
from collections.abc import Iterator
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from navd import protocol
from navd.client import Client, RequestError
from navd.support.display import (
    distance_text,
    duration_text,
    position_text,
    problems_of,
    sensors_text,
    speed_text,
    traffic_text,
)
from navd.support.errors import NavdError
from navd.support.text import printable

_EVERY_S = 0.5
_SKY_ROWS, _SKY_COLUMNS = 8, 3
_BAR_CELLS, _STRONGEST = 10, 50  # dB-Hz
_COLOURS = {
    "fix": "green",
    "estimating": "yellow",
    "no_fix": "red",
    "searching": "red",
    "off": "dim",
}


def monitor(path: Path | None) -> None:
    """Prints one frame if its output is no terminal."""
    console = Console(highlight=False)
    with Client(path) as client:
        first = _frame(client)
    if not sys.stdout.isatty():
        return console.print(first)
    note, key = "", b""
    with (
        contextlib.suppress(KeyboardInterrupt),
        _single_keys(),
        Live(first, console=console, screen=True, auto_refresh=False) as live,
    ):
        while key != b"q":
            try:
                with Client(path, timeout=5) as client:
                    note = _mark(client) if key == b"m" else note
                    live.update(_frame(client, note), refresh=True)
            except NavdError as error:
                live.update(Text(f"{error}\nWaiting for it.", "red"), refresh=True)
            key = _next_key().lower()
    return None


@contextlib.contextmanager
def _single_keys() -> Iterator[None]:
    """A key needs no Enter."""
    with contextlib.ExitStack() as stack:
        if sys.stdin.isatty():
            stack.callback(termios.tcsetattr, 0, termios.TCSADRAIN, termios.tcgetattr(0))
            tty.setcbreak(0, termios.TCSANOW)
        yield


def _next_key() -> bytes:
    """Empty if none comes before the next frame is due."""
    if not sys.stdin.isatty():
        time.sleep(_EVERY_S)
    elif select.select([0], [], [], _EVERY_S)[0]:
        return os.read(0, 1) or b"q"
    return b""


def _mark(client: Client) -> str:
    try:
        client.call("mark")
    except RequestError as error:
        return f"Not marked. {error}"
    return f"Marked at {(client.status().time or '')[11:19]}."


def _frame(client: Client, note: str = "") -> Group:
    state = client.status()
    trip = client.trip() if state.ready else None
    gps, position, units = state.gps, state.position, state.units
    road = position.road if position else None
    quality = (
        gps.quality,
        gps.satellites_used is not None and f"{gps.satellites_used} satellites used",
        gps.hdop and f"HDOP {gps.hdop:g}",
        position and position.accuracy and f"±{position.accuracy:g} m",
    )
    limit = road and road.speed_limit and f"limit {speed_text(road.speed_limit, units)}"
    rejected = ", ".join(f"{count:,} {cause}" for cause, count in gps.rejected.items())
    lines = [
        _line(
            "navd",
            f"{state.map['name'] if state.map else 'loading its map'} "
            f"  {state.time or ''}   (m marks, q quits)",
            "bold",
        ),
        _line("Receiver", _listed(gps.device or "none", gps.baud and f"{gps.baud} baud")),
        _line("Fix", _listed(gps.state.replace("_", " "), *quality), _COLOURS[gps.state]),
        _line("Sensors", sensors_text(state.sensors, units)),
        _line("Sentences", f"{gps.sentences:,}"),
        _line("Rejected", rejected or "none"),
        _line("Position", position_text(state).partition(", on ")[0]),
        _line(
            "Road", _listed(road.name, road.ref, f"way {road.way_id}", limit) if road else "none"
        ),
        *_trip_lines(trip, units),
        _line("Traffic", traffic_text(state.traffic)),
        *_sky_lines(gps.satellites),
    ]
    notes = " ".join(filter(None, (note, *problems_of(state))))
    return Group(*lines, Text(printable(notes)[:300], "yellow"))


def _trip_lines(trip: protocol.Trip | None, units: str | None) -> list[Text]:
    if not (now := trip and trip.progress):
        return [_line("Next", "waiting for a position" if trip else "no trip"), Text()]
    left = distance_text(now.distance_remaining, units), duration_text(now.duration_remaining)
    return [
        _line("Next", f"{distance_text(now.distance_to_maneuver, units)}: {now.instruction}"),
        _line("Left", _listed(*left, not now.on_route and "off the route")),
    ]


def _sky_lines(satellites: tuple[protocol.Satellite, ...]) -> list[Text]:
    shown = sorted(satellites, key=lambda one: -(one.signal or 0))[: _SKY_ROWS * _SKY_COLUMNS]
    lines = [Text(no_wrap=True) for _ in range(_SKY_ROWS)]
    for number, one in enumerate(shown):
        cells = min(round(_BAR_CELLS * (one.signal or 0) / _STRONGEST), _BAR_CELLS)
        line = lines[number % _SKY_ROWS]
        line.append(f"{one.system[:3].upper()} {one.number:>3}{'*' if one.used else ' '} ")
        line.append(f"{'█' * cells:·<{_BAR_CELLS}}", "green" if one.used else "dim")
        line.append(f" {one.signal or '':>2}    ")
    return [_line("Sky", f"{len(satellites)} in view; signal in dB-Hz, * in use"), *lines]


def _listed(*parts: object) -> str:
    return ", ".join(str(part) for part in parts if part)


def _line(name: str, text: str, style: str = "") -> Text:
    return Text.assemble(
        (f"{name:<11}", "cyan"), (printable(text), style), no_wrap=True, overflow="ellipsis"
    )
