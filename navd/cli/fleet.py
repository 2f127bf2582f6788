"""`navd traffic learn`."""

import sys
import time
from argparse import Namespace
from concurrent.futures import BrokenExecutor
from datetime import datetime, tzinfo

from navd.centre.fleet.executors import dask_cluster, local_cores
from navd.centre.fleet.learning import LEARNED_BEFORE, FleetLearner, MapSource, Outcome
from navd.cli.common import config_of, log, map_of, print_json, print_rows, progress_bar
from navd.core.matching.track_times import UNMATCHED, USED
from navd.maps.files import snapshot_of
from navd.support.errors import NavdError, reason
from navd.support.times import iso_time

_LINE_EVERY_S = 5.0  # of progress, where there is no terminal


def learn(arguments: Namespace) -> None:
    config = config_of(arguments)
    road_map, folder = map_of(config), (arguments.state_dir or config.server_folder) / "history"
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o750)
    except OSError as error:
        raise NavdError(
            f"Cannot keep history in {folder} ({reason(error)}); give --state-dir."
        ) from error
    assert config.map
    snapshot, told = snapshot_of(config.map).resolve(), dict[str, float]()
    workers = (
        dask_cluster(arguments.scheduler, snapshot)
        if arguments.scheduler
        else local_cores(snapshot)
    )
    with workers as (executor, count, path), progress_bar() as bar:
        task = bar.add_task("")

        def tell(text: str, done: int, total: int) -> None:
            bar.update(task, description=text, completed=done, total=total)
            stage = text.partition(":")[0]
            if not sys.stderr.isatty() and time.monotonic() > told.get(stage, 0):
                told[stage] = time.monotonic() + _LINE_EVERY_S
                log.info("%s.", text)

        learner = FleetLearner(
            road_map, MapSource(path, config.class_speeds_kmh), executor, count, tell
        )
        try:
            outcome = learner.learn(arguments.traces, folder)
        except BrokenExecutor as error:
            raise NavdError(
                "A worker was killed; run the command again to learn the rest."
            ) from error
    if outcome.files or outcome.traversals:
        _report(outcome, road_map.zone, arguments.json)
    _raise_for_faults(outcome)
    least = config.server.min_vehicles
    if len(outcome.vehicles - {0}) < least:
        log.info(
            "These tracks name fewer than %d vehicles. A server shows a road only once that many "
            "have driven it; to show all, give it --min-vehicles 1.",
            least,
        )


def _report(outcome: Outcome, zone: tzinfo, as_json: bool) -> None:
    dropped = {cause: n for cause, n in outcome.points.most_common() if n and cause != USED}
    used, span = outcome.points[USED], outcome.span if outcome.traversals else ()
    if as_json:
        counts = {"files": outcome.files, "used": used, "roads_timed": outcome.traversals}
        times = [iso_time(end) for end in span]
        print_json({**counts, "span": times, "dropped": dropped, "refused": outcome.refused})
        return
    files = f"{outcome.files:,} file" + "s" * (outcome.files != 1)
    first_and_last = (f"{datetime.fromtimestamp(end, zone):%Y-%m-%d %H:%M}" for end in span)
    print_rows(
        [
            (
                "Read",
                f"{outcome.points.total():,} points in {files}",
            ),
            *(("Columns", f"{path.name}: {layout}") for layout, path in outcome.layouts.items()),
            ("Used", f"{used:,} points, which timed {outcome.traversals:,} passes of a road"),
            *([("Times", " to ".join(first_and_last) + ", local time")] if span else []),
            ("Dropped", "\n".join(f"{n:,} {cause}" for cause, n in dropped.items()) or "nothing"),
        ]
    )


def _raise_for_faults(outcome: Outcome) -> None:
    """A file that is refused is a failure only if nothing else could be learned."""
    has_learned = outcome.traversals or outcome.points[LEARNED_BEFORE]
    for sentence in outcome.refused[not has_learned :]:
        log.warning("Skipped: %s", sentence)
    if has_learned:
        return
    if outcome.refused:
        raise NavdError(outcome.refused[0])
    if outcome.points[UNMATCHED] > outcome.points.total() / 2:
        raise NavdError("No track fits a road; check the map's area, and the coordinates' order.")
    raise NavdError("No track shows a car on the move; give points that are 1 to 60 s apart.")
