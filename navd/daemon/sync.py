"""Fetches the traffic feed on a thread of its own. No reply is trusted until all of it is read."""

import email.utils
import logging
import os
import random
import threading
import time
from collections.abc import Callable

from navd.config import TOKEN_VARIABLE, FeedConfig
from navd.core.evidence import uploads
from navd.core.navigator.events import Event, Link, Tiles
from navd.core.navigator.outputs import Clocks, FeedWanted, Output
from navd.core.traffic import feed
from navd.core.traffic.reader import FeedReader, HeldTiles
from navd.core.traffic.state import Moment
from navd.daemon.feed_cache import FeedCache
from navd.daemon.system import uptime
from navd.support.errors import DamagedError, NavdError, NewerFormatError
from navd.support.text import read_text
from navd.support.web_client import FetchError, Reply, WebClient, retry_after_s

_TIMEOUT_S, _FILE_TIMEOUT_S = 10.0, 300.0
_SLOW_S = 12.0  # a poll that has taken this long is named as a problem, and goes on
_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 60.0
_RENEW_S = 60.0  # the core hears at least this often that an unchanged feed still holds
_CLOCK_SLACK_S = 3600.0
_SILENT_S = 3 * feed.HEARTBEAT_S
_MOST_BYTES = 128 << 20  # for all the tiles that a car holds

log = logging.getLogger(__name__)


class FeedServer:
    """One server's index and files."""

    def __init__(self, url: str, config: FeedConfig) -> None:
        self.url = url
        self._web = WebClient(url, config.ca_file)
        token = (
            read_text(config.token_file)
            if config.token_file
            else os.environ.get(TOKEN_VARIABLE, "")
        )
        if not all("!" <= letter <= "~" for letter in token.strip()):
            raise NavdError(
                "The traffic token has spaces or odd characters in it; give the token alone."
            )
        self._headers = {"Authorization": f"Bearer {token.strip()}"} if token.strip() else {}
        self._index: feed.Index | None = None
        self._unless: dict[str, str] = {}

    def index(self) -> tuple[feed.Index, float | None]:
        """And the server's time, if it gives one."""
        unless, self._unless = self._unless, {}  # after any failure, ask for the whole of it
        reply = self._web.request(
            feed.INDEX_PATH, feed.LARGEST_INDEX, _TIMEOUT_S, self._headers | unless
        )
        if not (reply.status == 304 and unless and self._index):
            self._index = feed.decode_index(_body(reply))
            tag, modified = reply.headers.get("ETag"), reply.headers.get("Last-Modified")
            unless = (
                {"If-None-Match": tag}
                if tag
                else {"If-Modified-Since": modified}
                if modified
                else {}
            )
        self._unless = unless
        try:
            date = email.utils.parsedate_to_datetime(reply.headers.get("Date", "")).timestamp()
            return self._index, date + int(
                reply.headers.get("Age") or 0
            )  # a cache keeps the old date
        except (ValueError, OverflowError):
            return self._index, None

    def file(self, name: str) -> bytes:
        reply = self._web.request(
            feed.DATA_PATH + name, feed.LARGEST_FILE, _FILE_TIMEOUT_S, self._headers
        )
        if feed.file_name(_body(reply)) != name:
            raise DamagedError("a file does not match its checksum")
        return reply.body

    def send_speeds(self, body: bytes) -> None:
        """Returns once the server has saved them, or has said that it never will."""
        headers = self._headers | {"Content-Type": uploads.CONTENT_TYPE}
        reply = self._web.request(uploads.PATH, feed.LARGEST_INDEX, _TIMEOUT_S, headers, body)
        if reply.status in (404, 405):
            raise FetchError("it was started without --accept-speeds")
        if reply.status == 400 and _is_refusal(reply):
            log.warning("The traffic server found some speeds unusable, so they are dropped.")
        elif reply.status != 204:
            _body(reply)
            raise FetchError("something else answered in its place")


def _is_refusal(reply: Reply) -> bool:
    """A proxy may say 400 too. Servers of version 0.2.0 mark theirs by the body's first words."""
    return uploads.REFUSAL_HEADER in reply.headers or reply.body.startswith(
        uploads.REFUSAL.encode()
    )


def _body(reply: Reply) -> bytes:
    if reply.status in (401, 403):
        raise FetchError(f"it refused the token (HTTP {reply.status})")
    if 300 <= reply.status < 400 or reply.status == 511:
        raise FetchError(
            f"it sent the car elsewhere (HTTP {reply.status}), as a captive portal does"
        )
    if reply.status != 200:
        raise FetchError(f"it answered HTTP {reply.status}", retry_after_s(reply.headers))
    if reply.body.lstrip()[:1] == b"<":
        raise FetchError("it sent a web page, as a captive portal does")
    return reply.body


class FeedSync:
    def __init__(
        self,
        server: FeedServer,
        cache: FeedCache,
        held: Tiles | None,
        deliver: Callable[[Event], None],
    ) -> None:
        self._server, self._cache, self._held, self._deliver = server, cache, held, deliver
        self._files = dict(held.files) if held else {}  # a broken poll keeps what it did fetch
        self._link: tuple[bool, str | None] = False, None
        self._wanted = FeedWanted(set(), False)
        self._gps_lead_s: float | None = None
        self._asked_to_wait_s = 0.0
        self.stopping = threading.Event()

    def use_reader(self, reader: FeedReader) -> None:
        """The map's. Reading a feed here checks it, and spares the event loop the work."""
        self._reader = reader

    def hear(self, output: Output) -> None:
        match output:
            case FeedWanted():
                self._wanted = output
            case Clocks():
                self._gps_lead_s = output.gps_lead_s

    def run(self, poll_s: float) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            is_online = self.poll()
            wait_s, retry_s = (
                (poll_s, _FIRST_RETRY_S)
                if is_online
                else (retry_s, min(2 * retry_s, _LAST_RETRY_S))
            )
            # Chance keeps a fleet out of step, above all one that was turned away together.
            asked_s = self._asked_to_wait_s * random.uniform(1.0, 1.3)
            if self.stopping.wait(max(wait_s * random.uniform(0.9, 1.1), asked_s)):
                return

    def poll(self) -> bool:
        is_online, cause, self._asked_to_wait_s = False, None, 0.0
        notice = threading.Timer(_SLOW_S, self._tell, (self._link[0], "its download is very slow"))
        notice.daemon = True
        notice.start()
        try:
            cause = self._fetch()
            is_online = True
        except (DamagedError, NewerFormatError) as error:
            cause = f"its reply is unusable: {error}"
        except FetchError as error:
            cause, self._asked_to_wait_s = str(error), error.retry_after_s
        except Exception:
            log.exception("Reading the traffic feed failed.")
            cause = "its reply could not be read"
        notice.cancel()
        notice.join()
        self._tell(is_online, cause)
        return is_online

    def _tell(self, is_online: bool, cause: str | None) -> None:
        problem = cause and f"The traffic server is not giving live traffic: {cause}."
        if (is_online, problem) != self._link:
            self._link = is_online, problem
            log.info("%s", problem or "The traffic server answers.")
            self._deliver(Link(uptime(), self._server.url, is_online, problem))

    def _fetch(self) -> str | None:
        """Returns a doubt about a feed that was taken all the same."""
        index, date = self._server.index()
        at, lead_s, wanted, held = uptime(), self._gps_lead_s, self._wanted, self._held
        now = Moment(at, None if lead_s is None else at + lead_s)
        server_time = date or now.gps_time or index.published
        doubt = clock_fault(index.published, server_time, now.gps_time)
        # An old feed still has good profiles, so it is taken unless something newer would be lost.
        is_old = index.published < server_time - _CLOCK_SLACK_S
        holds_better = held and (held.receipt.published > index.published or wanted.has_live)
        if doubt and (holds_better or not is_old):
            raise FetchError(doubt)
        if not doubt and server_time - index.published > _SILENT_S:
            doubt = f"it has published nothing for over {_SILENT_S // 60} minutes"
        tiles = {name: tile for name, tile in index.tiles.items() if name in wanted.tiles}
        is_same = held and (held.receipt.tiles, held.receipt.published) == (tiles, index.published)
        if held and is_same and self._link[0] and at - held.at < _RENEW_S:
            return doubt
        names = {name for tile in tiles.values() for name in tile.files()}
        self._files = {name: content for name, content in self._files.items() if name in names}
        for name in sorted(names - self._files.keys()):
            if sum(map(len, self._files.values())) > _MOST_BYTES:
                raise FetchError("its feed is larger than a car can hold")
            self._files[name] = self._server.file(name)
        receipt, files = HeldTiles(tiles, index.published, server_time), dict(self._files)
        self._reader.read(receipt, files)
        self._held = Tiles(uptime(), receipt, files, now)
        self._cache.save(self._held)
        self._deliver(self._held)
        return doubt


def clock_fault(published: float, server_time: float, gps_time: float | None) -> str | None:
    if abs(lead_s := published - server_time) > _CLOCK_SLACK_S:
        side = "ahead of" if lead_s > 0 else "behind"
        return f"its feed is dated {abs(lead_s) / 3600:.0f} h {side} its clock"
    # The system's clock is a second opinion, for when the receiver is an old log.
    if (
        gps_time
        and min(abs(server_time - clock) for clock in (gps_time, time.time())) > _CLOCK_SLACK_S
    ):
        return f"its clock is {abs(server_time - gps_time) / 3600:.0f} h off GPS time"
    return None
