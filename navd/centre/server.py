"""The traffic centre: reads each source on its own, and publishes what they say together."""

import asyncio
import contextlib
import logging
import os
import signal
import socket
import threading
import time
from pathlib import Path
from queue import Empty, SimpleQueue

from aiohttp import web
from aiohttp.http import HttpProcessingError

from navd.centre.admission import Admission
from navd.centre.fleet.endpoint import add_route, is_loopback
from navd.centre.fleet.intake import Intake
from navd.centre.outlets import export, feed_app
from navd.centre.profiles import ServedProfiles
from navd.centre.publisher import Publisher, pause_after
from navd.centre.sources import FileSource, open_source
from navd.centre.watch import Watch
from navd.config import TOKEN_VARIABLE, Config
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic.speeds import NO_REPORTS, Reports, joined_reports
from navd.support.errors import NavdError, reason
from navd.support.storage import lock_folder, name_for, remove_drafts

_AGEING_S = 20.0
_KEEP_ALIVE_S = 75.0

log = logging.getLogger(__name__)


class Centre:
    def __init__(self, road_map: RoadMap, config: Config, folder: Path) -> None:
        self._map, self._export = road_map, config.server.export
        self._watches = [
            Watch(
                open_source(name, road_map, config.congestion),
                road_map,
                folder / f"{name_for(name)}.incidents",
            )
            for name in config.server.sources
        ]
        names = [watch.source.name for watch in self._watches]
        for number, watch in enumerate(self._watches, 1):
            watch.source.name += f" ({number})" * (names.count(watch.source.name) > 1)
        least = config.server.min_vehicles
        self._served = ServedProfiles(folder, road_map, config.congestion, least)
        self.publisher = Publisher(road_map)
        self._news: SimpleQueue[Reports] = SimpleQueue()
        self._publishing = threading.Lock()
        self._export_problem: str | None = None
        accepts = config.server.accept_speeds
        self.intake = (
            Intake(road_map, self._served.history.open_tallies(), least) if accepts else None
        )
        self._shared = NO_REPORTS

    def start(self) -> None:
        """Files are read before this returns, so the first edition holds them."""
        files = [watch for watch in self._watches if isinstance(watch.source, FileSource)]
        for watch in files:
            if watch.poll():
                self._served.add(watch.batch.reports, time.time())
        problems = [watch.problem for watch in files if watch.failing_since]
        if problems and len(problems) == len(self._watches):
            raise NavdError(problems[0])
        for problem in problems:
            log.warning("%s", problem)
        self._served.refresh(time.time())
        self._publish()
        if self._export_problem:
            raise NavdError(self._export_problem)
        for watch in self._watches:
            threading.Thread(target=self._follow, args=(watch,), daemon=True).start()
        threading.Thread(target=self._keep_history, daemon=True).start()
        if self.intake:
            threading.Thread(target=self._follow_cars, args=(self.intake,), daemon=True).start()

    def status(self) -> dict[str, object]:
        problems = self._served.problem, self._export_problem, self.intake and self.intake.problem
        return {
            "map": self._map.info.name,
            "published": self.publisher.edition.published,
            "problems": [problem for problem in problems if problem],
            "shared": self.intake and self.intake.counts,
            "sources": [
                {
                    "name": w.source.name,
                    "placed": w.batch.placed,
                    "unplaced": w.batch.unplaced,
                    "incidents": len(w.batch.incidents),
                    "problem": w.problem,
                }
                for w in self._watches
            ],
        }

    def _follow(self, watch: Watch) -> None:
        while True:
            time.sleep(watch.wait_s)
            if watch.poll():
                self._publish()
                self._news.put(watch.batch.reports)

    def _follow_cars(self, intake: Intake) -> None:
        """The more bytes an edition adds, the longer it stands, since every car fetches it."""
        while True:
            before = self.publisher.edition.files
            try:
                self._shared = intake.reports(self._served.usual, time.time())
                self._publish()
            except Exception:
                log.exception("Publishing the cars' speeds failed.")
            time.sleep(pause_after(before, self.publisher.edition))

    def _keep_history(self) -> None:
        while True:
            try:
                with contextlib.suppress(Empty):
                    self._served.add(self._news.get(timeout=_AGEING_S), time.time())
                self._served.refresh(time.time())
                self._publish()
            except Exception:
                log.exception("Keeping the history failed.")

    def _publish(self) -> None:
        with self._publishing:
            now = time.time()
            reports = joined_reports(
                [self._shared, *(watch.reports(now) for watch in self._watches)]
            )
            self.publisher.profiles = self._served.profiles
            incidents = [one for watch in self._watches for one in watch.incidents(now)]
            parts = [part for watch in self._watches for part in watch.batch.closed_parts]
            is_new = self.publisher.publish(reports, now, incidents, parts)
            if self._export and (is_new or self._export_problem):
                try:
                    export(self.publisher.edition, self._export)
                    self._export_problem = None
                except OSError as error:
                    self._export_problem = (
                        f"Cannot write the feed to {self._export} "
                        f"({reason(error)}); check the folder."
                    )


def serve(road_map: RoadMap, config: Config, listener: socket.socket | None) -> None:
    folder = config.server_folder
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if (
        config.server.accept_speeds
        and listener
        and not (token or is_loopback(listener.getsockname()[0]))
    ):
        raise NavdError(
            f"Anyone could send speeds to {config.server.listen}; set {TOKEN_VARIABLE}, "
            "or listen on 127.0.0.1."
        )
    try:
        lock_folder(folder / "history", "traffic server")
        remove_drafts(folder / "history")
    except OSError as error:
        raise NavdError(
            f"Cannot keep history in {folder} ({reason(error)}); give --state-dir."
        ) from error
    centre = Centre(road_map, config, folder / "history")
    centre.start()
    asyncio.run(_run(centre, listener, token))


async def _run(centre: Centre, listener: socket.socket | None, token: str) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    admission = Admission()

    def status() -> object:
        return centre.status() | {
            "connections": {"most": admission.most, "refused": admission.refused}
        }

    app = feed_app(centre.publisher, status, token)
    app.middlewares.append(admission.note_request)
    if centre.intake:
        add_route(app, centre.intake)
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(
        app, access_log=None, shutdown_timeout=1, keepalive_timeout=_KEEP_ALIVE_S
    )
    await runner.setup()
    if listener and runner.server:
        accepting = asyncio.create_task(admission.accept(listener, runner.server))
        accepting.add_done_callback(lambda _: stopping.set())
        log.info("Serving traffic on http://%s:%d.", *listener.getsockname()[:2])
    await stopping.wait()
    await runner.cleanup()


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request has had its 400. A traceback for each would let anyone fill the log."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError | ConnectionError)
