"""`navd map`."""

import contextlib
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

from navd.cli.common import build_progress, config_of, log, print_json, print_rows, progress_bar
from navd.core.roads.model import MapInfo
from navd.maps.files import (
    build_snapshot,
    copy_snapshot,
    describe,
    is_snapshot,
    map_name,
    read_map,
    snapshot_of,
)
from navd.support.display import map_version_text
from navd.support.errors import DamagedError, NavdError
from navd.support.storage import cache_folder
from navd.support.text import printable


def build(arguments: Namespace) -> None:
    _build(arguments.source, arguments)


def fetch(arguments: Namespace) -> None:
    from navd.maps.fetch import download, url_of

    config_of(arguments)  # a fault in it should not wait for the download
    files = []
    for url in [url_of(region) for region in arguments.region]:
        log.info("Downloading %s.", url)
        with _download_progress() as show:
            files.append(download(url, cache_folder() / "downloads", show))
    if len(files) > 1 or not is_snapshot(files[0]):
        return _build(files, arguments)
    output = arguments.output or Path(f"{map_name(files)}.navd")
    try:
        return _print_written(copy_snapshot(files[0], output), output)
    except DamagedError as error:
        raise DamagedError(str(error).replace(str(files[0]), url)) from error
    finally:
        files[0].unlink()


@contextlib.contextmanager
def _download_progress() -> Iterator[Callable[[int, int | None], None]]:
    """A bar on a terminal, and a line for each quarter anywhere else."""
    from rich.progress import DownloadColumn

    with progress_bar(DownloadColumn()) as bar:
        task, told = bar.add_task("", total=None), set[tuple[int, int]]()

        def show(size: int, total: int | None) -> None:
            bar.update(task, completed=size, total=total)
            if total and bar.disable and (quarter := (total, 4 * size // total)) not in told:
                told.add(quarter)
                log.info("Downloaded %d%% of %s kB.", 100 * size // total, f"{total / 1e3:,.0f}")

        yield show


def publish(arguments: Namespace) -> None:
    from navd.maps.releases import publishing

    with build_progress() as report:
        snapshot = snapshot_of(arguments.map, report)
    if not is_snapshot(snapshot):
        raise NavdError(f"Cannot keep a snapshot of {snapshot}; make one with `navd map build`.")
    release, is_new = publishing.publish(snapshot, arguments.to)
    if arguments.json:
        return print_json(release)
    shares = [
        f"{one.file.size / 1e3:,.0f} kB ({one.file.size / release.file.size:.0%})"
        for one in release.patches
    ]
    print(
        f"Published in {arguments.to}."
        if is_new
        else f"It is the newest in {arguments.to} already."
    )
    rows = [
        ("Whole map", f"{release.file.size / 1e6:.2f} MB"),
        ("Patches", ", ".join(shares) or "none"),
    ]
    return print_rows([("Version", map_version_text(release.id, release.data_date)), *rows])


def update(arguments: Namespace) -> None:
    from navd.maps.releases.updating import Updater

    if (path := config_of(arguments).map) is None:
        raise NavdError("No map is named; give --map.")
    updater = Updater(arguments.url, path)
    with _download_progress() as show:
        ready = updater.prepare(show, arguments.allow_older)
    if ready:
        updater.install(ready)
    held, patch_bytes = describe(path), ready and ready.patch_bytes
    if arguments.json:
        return print_json({"updated": bool(ready), "patch_bytes": patch_bytes, "map": held})
    way = f"by a patch of {patch_bytes / 1e3:,.0f} kB" if patch_bytes else "with the whole map"
    said = f"Updated {path} {way}" if ready else f"{path} is up to date"
    return print(printable(f"{said}: {held.name}, {map_version_text(held.id, held.data_date)}."))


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
    _print_written(built, output)


def _print_written(held: MapInfo, output: Path) -> None:
    print_rows([*_rows(held), ("Written", f"{output} ({output.stat().st_size / 1e6:.2f} MB)")])


def _rows(held: MapInfo) -> list[tuple[str, str]]:
    speeds = " / ".join(f"{speed:g}" for speed in held.own_speeds_kmh or ())
    return [
        ("Map", held.name),
        ("Version", map_version_text(held.id, held.data_date)),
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
