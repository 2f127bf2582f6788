"""`navd map`."""

import functools
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

from navd.cli.common import build_progress, config_of, log, print_json, print_rows, progress_bar
from navd.core.roads.model import MapInfo
from navd.maps.files import build_snapshot, map_name, read_map
from navd.support.storage import cache_folder


def build(arguments: Namespace) -> None:
    _build(arguments.source, arguments)


def fetch(arguments: Namespace) -> None:
    from rich.progress import DownloadColumn

    from navd.maps.fetch import download, url_of

    config_of(arguments)  # a fault in it should not wait for the download
    extracts = []
    for url in [url_of(region) for region in arguments.region]:
        log.info("Downloading %s.", url)
        with progress_bar(DownloadColumn()) as bar:
            show = functools.partial(_show_download, bar, bar.add_task("", total=None))
            extracts.append(download(url, cache_folder() / "downloads", show))
    _build(extracts, arguments)


def _show_download(bar: Any, task: Any, size: int, total: int | None) -> None:
    bar.update(task, completed=size, total=total)


def town(arguments: Namespace) -> None:
    from navd.demo.town import write_town

    with tempfile.TemporaryDirectory() as folder:
        write_town(Path(folder, "town.osm"))
        _build([Path(folder, "town.osm")], arguments)


def info(arguments: Namespace) -> None:
    with build_progress() as report:
        held, _ = read_map(arguments.map, report)
    if arguments.json:
        print_json(held)
    else:
        print_rows(_rows(held))


def _build(source: list[Path], arguments: Namespace) -> None:
    output = arguments.output or Path(f"{map_name(source)}.navd")
    speeds = config_of(arguments).class_speeds_kmh
    with build_progress() as report:
        built = build_snapshot(source, output, speeds, report)
    print_rows([*_rows(built), ("Written", f"{output} ({output.stat().st_size / 1e6:.2f} MB)")])


def _rows(held: MapInfo) -> list[tuple[str, str]]:
    speeds = " / ".join(f"{speed:g}" for speed in held.own_speeds_kmh or ())
    return [
        ("Map", held.name),
        ("Bounds", "{:.4f},{:.4f} to {:.4f},{:.4f}".format(*held.bounds)),
        (
            "Locale",
            "\n".join(
                f"{at.time_zone}, drives on the {at.driving_side}, {at.units}"
                for at in held.all_locales
            ),
        ),
        ("Roads", f"{held.roads:,}, between {held.junctions:,} junctions"),
        ("Restrictions", f"{held.turn_restrictions:,}"),
        ("Places", f"{held.places:,}, and {held.addresses:,} addresses"),
        ("Speeds", f"{speeds} km/h, by class" if speeds else "by the country and the place"),
        (
            "Dropped",
            "\n".join(f"{count:,} {cause}" for cause, count in held.dropped.items()) or "nothing",
        ),
    ]
