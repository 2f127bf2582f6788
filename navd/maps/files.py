"""Maps on disk: snapshots, and extracts that are built once and cached."""

import logging
import mmap
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from navd import __version__
from navd.core.roads import snapshot
from navd.core.roads.model import MapInfo, Stored
from navd.core.roads.roadmap import RoadMap
from navd.maps.mapped import map_file
from navd.support.errors import DamagedError, NavdError, NewerFormatError, reason
from navd.support.storage import blocks_of, cache_folder, name_for, write_atomically

log = logging.getLogger(__name__)
Report = Callable[[str], None]
_START_BYTES = 4096
_MOST_NAMED = 4  # extracts in a map's name
_SUFFIXES = (".navd", ".gz", ".bz2", ".pbf", ".xml", ".osm", "-latest")


def _quiet(_stage: str) -> None:
    pass


def open_map(
    path: Path,
    class_speeds_kmh: Sequence[float] | None = None,
    report: Report = _quiet,
    is_read_whole: bool = False,
) -> RoadMap:
    """A snapshot is mapped, so its file must not change, unless it `is_read_whole`."""
    info, stored = _read_snapshot(path, True) if is_read_whole else read_map(path, report)
    try:
        return RoadMap(info, stored, class_speeds_kmh)
    except DamagedError as error:
        raise _damaged(path, error) from error


def read_map(path: Path, report: Report = _quiet) -> tuple[MapInfo, Stored]:
    if is_snapshot(path):
        return _read_snapshot(path)
    cached = cached_snapshot(path)
    try:
        return _read_snapshot(cached)
    except NavdError:
        info, stored = _build([path], None, report)
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        for older in cached.parent.glob(cached.name.partition("-")[0] + "-*"):
            older.unlink(missing_ok=True)
        write_atomically(cached, snapshot.encode(info, stored))
    except OSError as error:
        log.warning("Cannot cache the built map in %s: %s.", cached.parent, reason(error))
        return info, stored
    return _read_snapshot(cached)


def snapshot_of(path: Path, report: Report = _quiet) -> Path:
    """The file that other processes should open for a map."""
    read_map(path, report)
    return (
        path if is_snapshot(path) or not cached_snapshot(path).exists() else cached_snapshot(path)
    )


def build_snapshot(
    source: Path | Sequence[Path],
    output: Path,
    class_speeds_kmh: Sequence[float] | None = None,
    report: Report = _quiet,
) -> MapInfo:
    """Several extracts, which may overlap, are joined."""
    sources = [source] if isinstance(source, Path) else source
    for given in sources:
        if is_snapshot(given):
            raise NavdError(f"{given} is a snapshot already; give an OpenStreetMap extract.")
        if output.exists() and output.samefile(given):
            raise NavdError(f"The snapshot would overwrite the extract {given}; name another file.")
    if output.is_dir() or not output.parent.is_dir():
        raise NavdError(f"Cannot write {output}; name a file in a folder that exists.")
    info, stored = _build(sources, class_speeds_kmh, report)
    try:
        write_atomically(output, snapshot.encode(info, stored))
    except OSError as error:
        raise NavdError(f"Cannot write {output}: {reason(error)}; choose another place.") from error
    return describe(output)


def describe(path: Path) -> MapInfo:
    """Of a snapshot, without reading or checking its arrays."""
    return _read_snapshot(path, checks_arrays=False)[0]


def copy_snapshot(source: Path, output: Path) -> MapInfo:
    """Only a sound one replaces `output`."""
    info = _read_snapshot(source)[0]
    try:
        write_atomically(output, blocks_of(source))
    except OSError as error:
        raise NavdError(f"Cannot write {output}: {reason(error)}; choose another place.") from error
    return info


def map_name(paths: Sequence[Path]) -> str:
    names = [path.name.encode(errors="replace").decode() for path in paths]
    for suffix in _SUFFIXES:
        names = [name.removesuffix(suffix) for name in names]
    return "+".join(names[:_MOST_NAMED]) + "+more" * (len(names) > _MOST_NAMED)


def _build(
    sources: Sequence[Path], class_speeds_kmh: Sequence[float] | None, report: Report
) -> tuple[MapInfo, Stored]:
    # A daemon that is given a snapshot never pays for loading osmium.
    from navd.maps.build import build_map
    from navd.maps.osm.reader import extract_format, read_extract

    formats = {}
    for source in sources:
        if (file_format := extract_format(_start_of(source))) is None:
            raise NavdError(
                f"{source} is not a map; give a navd snapshot or an OpenStreetMap extract "
                "(.osm.pbf, .osm, .osm.gz or .osm.bz2)."
            )
        formats[source] = file_format
    return build_map(read_extract(formats, report), map_name(sources), class_speeds_kmh, report)


def _start_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_START_BYTES)
    except OSError as error:
        raise NavdError(f"Cannot read the map {path}: {reason(error)}; check the path.") from error


def is_snapshot(path: Path) -> bool:
    start = _start_of(path)
    return bool(start) and snapshot.MAGIC.startswith(start[: len(snapshot.MAGIC)])


def _read_snapshot(
    path: Path, is_read_whole: bool = False, checks_arrays: bool = True
) -> tuple[MapInfo, Stored]:
    try:
        with path.open("rb") as file:
            if is_read_whole:
                memory = mmap.mmap(-1, os.fstat(file.fileno()).st_size)
                file.readinto(memory)
                return snapshot.decode(memoryview(memory))
        return snapshot.decode(memoryview(map_file(path)), checks_arrays)
    except (OSError, ValueError) as error:
        raise NavdError(f"Cannot map {path} into memory ({error}); check the file.") from error
    except NewerFormatError as error:
        raise NewerFormatError(f"The map {path} is too new: {error}; upgrade navd.") from error
    except DamagedError as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, cause: Exception) -> DamagedError:
    return DamagedError(f"The map {path} is damaged: {cause}; build or copy it again.")


def code_stamp(*parts: str) -> str:
    """It changes with any source file or table in those parts of navd."""
    package, stamps = Path(__file__).parents[1], []
    for part in parts:
        for folder, folders, names in os.walk(package / part):
            folders[:] = [name for name in folders if name != "__pycache__"]
            statuses = ((name, Path(folder, name).stat()) for name in names)
            stamps += [(name, stat.st_size, stat.st_mtime_ns) for name, stat in statuses]
    return name_for((sorted(stamps), __version__))


def cached_snapshot(extract: Path) -> Path:
    """One file for each extract, renamed whenever the extract or the importer changes."""
    status = extract.stat()
    keys = (extract.resolve(), (status.st_size, status.st_mtime_ns, code_stamp("maps", "core")))
    name = "-".join(map(name_for, keys))
    return cache_folder() / "maps" / f"{name}.navd"
