"""The flags that several commands share, and how a command is declared."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

PLACE = "LAT,LON or a name"
SIZES = ("--height", "--width", "--length", "--weight-kg", "--max-speed-kmh")
MAP = "a snapshot, or an OpenStreetMap extract"


def add_command(
    commands: Any, name: str, run: str, purpose: str, *shared: str
) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}."
    )
    command.set_defaults(run=run)
    flags: dict[str, dict[str, Any]] = {
        "--config": {"type": Path, "metavar": "FILE", "help": "a TOML file, which flags override"},
        "--map": {"type": Path, "help": MAP},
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
            for flag, unit in zip(SIZES, ("METRES", "METRES", "METRES", "KG", "KMH"), strict=True)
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


def add_group(commands: Any, name: str, purpose: str) -> Any:
    group = commands.add_parser(name, help=purpose)
    return group.add_subparsers(title="commands", metavar="COMMAND", required=True)


def at_least(least: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= float(text) < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not {least:g} or more")
        return float(text)

    return number
