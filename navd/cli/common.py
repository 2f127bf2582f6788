"""What commands share: the config, maps, requests and printing."""

import contextlib
import logging
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from navd.config import SYSTEM_CONFIG, Config, load_config
from navd.support.errors import NavdError, reason
from navd.support.storage import write_atomically
from navd.support.text import printable

if TYPE_CHECKING:
    from navd.core.navigator.queries import PreparedMap
    from navd.core.roads.roadmap import RoadMap

_OVERRIDES = ("map", "map_updates", "socket", "state_dir", "gps", "obd", "traffic", "language")
_SIZES = ("height", "width", "length", "weight_kg", "max_speed_kmh")
_BUILD_STEPS = 9

log = logging.getLogger(__name__)


def config_of(arguments: Namespace, or_system: bool = False) -> Config:
    path = getattr(arguments, "config", None)
    if path is None and or_system and not arguments.map and os.access(SYSTEM_CONFIG, os.R_OK):
        path = SYSTEM_CONFIG
    given = {
        key: value for key in _OVERRIDES if (value := getattr(arguments, key, None)) is not None
    }
    return msgspec.structs.replace(load_config(path), **given)


@contextlib.contextmanager
def build_progress() -> Iterator[Callable[[str], None]]:
    """A bar on a terminal, and a line for each stage anywhere else."""
    stages: list[str] = []
    with contextlib.ExitStack() as stack:
        bar: Any = None

        def report(text: str) -> None:
            nonlocal bar
            if (stage := text.partition(":")[0]) not in stages:
                stages.append(stage)
                if not sys.stderr.isatty():
                    log.info("%s.", stage)
                elif bar is None:
                    bar = stack.enter_context(progress_bar())
                    bar.add_task("", total=_BUILD_STEPS)
            if bar:
                bar.update(bar.task_ids[0], description=text, completed=len(stages) - 1)

        yield report


def progress_bar(*extra: Any) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        BarColumn(),
        TimeElapsedColumn(),
        *extra,
        TextColumn("{task.description}", markup=False),
    )
    return Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    )


def map_of(config: Config) -> "RoadMap":
    if config.map is None:
        raise NavdError("No map is named; give --map.")
    from navd.maps.files import open_map

    with build_progress() as report:
        return open_map(config.map, config.class_speeds_kmh, report)


def prepared_map_of(config: Config) -> "PreparedMap":
    from navd.core.navigator.queries import PreparedMap

    return PreparedMap(map_of(config))


def route_params(arguments: Namespace, **more: Any) -> dict[str, Any]:
    """Of the flags that the command has."""
    avoid = [kind.strip() for kinds in arguments.avoid for kind in kinds.lower().split(",")]
    keys = ("via", "depart_at", "arrive_by", "optimize", "alternatives", "algorithm", "geometries")
    given = {key: value for key in keys if (value := getattr(arguments, key, None))}
    size = {key: value for key in _SIZES if (value := getattr(arguments, key, None)) is not None}
    if name := getattr(arguments, "track", None):
        from navd.field.replay.lines import polyline_of

        given["track"] = polyline_of(name)
    return {
        **({"vehicle": size} if size else {}),
        **given,
        **({"avoid": [kind for kind in avoid if kind != "nothing"]} if avoid else {}),
        **{key: value for key, value in more.items() if value is not None},
    }


def print_json(value: object) -> None:
    sys.stdout.buffer.write(msgspec.json.encode(value) + b"\n")


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    for name, text in rows:
        for number, line in enumerate(text.split("\n")):
            print(f"{'' if number else name:<14}{printable(line)}".rstrip())


def write_file(path: Path, chunks: Iterable[bytes]) -> None:
    try:
        write_atomically(path, chunks)
    except OSError as error:
        raise NavdError(f"Cannot write {path}: {reason(error)}; choose another place.") from error
    log.info("Wrote %s.", path)
