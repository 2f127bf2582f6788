"""A source at a URL. A round of requests counts only once every page of it has been read whole."""

import base64
import functools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, unquote, urlencode, urljoin, urlsplit

from navd.centre.incidents import autobahn
from navd.centre.incidents.documents import LARGEST_TEXT, Page, read_page
from navd.centre.incidents.road_names import agreement
from navd.centre.observations import Batch, SourceError
from navd.centre.readings import PageReader
from navd.centre.vendor import refuse_unless_ok
from navd.core.roads.model import LABEL_REF
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import Congestion
from navd.core.traffic.week import WEEK_S
from navd.support.errors import NavdError
from navd.support.text import read_text
from navd.support.web_client import FetchError, Reply, WebClient

KEY_VARIABLE = "NAVD_SOURCE_KEY"
_OPTIONS = ("every", "header", "query", "key_file")
_EVERY_S = 30.0
_TIMEOUT_S = 300.0
_MOST_PAGES, _MOST_REDIRECTS = 1000, 5
_NEXT_LINK = re.compile(r'<([^>]*)>[^,]*rel="?next\b')
_URL_LETTERS = "%/:?=&;@+,$!*()'~[]"


class _Held(NamedTuple):
    page: Page
    unless: dict[str, str]  # the headers that ask whether it has changed
    next_url: str | None


class WebSource:
    """No message of its own holds a key or a query."""

    def __init__(self, address: str, road_map: RoadMap | None, congestion: Congestion) -> None:
        try:
            parts = urlsplit(address)
            options, host = dict(parse_qsl(parts.fragment, True)), parts.netloc.rpartition("@")[2]
            self._least_every_s = self.every_s = float(options.get("every", _EVERY_S))
            if options.keys() - set(_OPTIONS) or not 0 < self.every_s < WEEK_S:
                raise ValueError
        except ValueError:
            raise NavdError(
                "A source's URL is not usable; after its `#` give only every=SECONDS, "
                "header=NAME or query=NAME, and key_file=PATH."
            ) from None
        self.name, self._is_paced = host + parts.path, "every" not in options
        self._url = parts._replace(netloc=host, fragment="").geturl()
        self._headers, self._query = {"Accept-Encoding": "gzip"}, dict[str, str]()
        if parts.username:
            login = unquote(f"{parts.username}:{parts.password or ''}").encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        for option, target in (("header", self._headers), ("query", self._query)):
            target |= {options[option]: self._key(options)} if option in options else {}
        self._map, self._reader = road_map, PageReader(self.name, road_map, congestion)
        self._clients = {origin: WebClient(origin) for origin in [f"{parts.scheme}://{host}"]}
        self._held: dict[str, _Held] = {}
        self._week = 0.0

    def read(self, now: float) -> Batch | None:
        if now // WEEK_S != self._week:  # recurring periods are written out only so far ahead
            self._held, self._week = {}, now // WEEK_S
        fetched = dict(self._round(now))
        if self._is_paced:  # at most a request a second, over time
            self.every_s = max(self._least_every_s, len(fetched))
        pages = [held.page for held in fetched.values()]
        is_same = list(map(id, pages)) == [id(held.page) for held in self._held.values()]
        try:
            batch = None if is_same else self._reader.batch(pages, now)
        except NavdError as error:
            raise SourceError(str(error)) from None
        self._held = fetched
        return batch

    def _round(self, now: float) -> Iterator[tuple[str, _Held]]:
        url: str | None = self._url
        asked, ids, is_guessed = set[str](), set[str](), False
        while url and url not in asked:
            if len(asked) >= _MOST_PAGES:
                raise SourceError(f"It has over {_MOST_PAGES:,} pages; ask for larger ones.")
            if (held := self._fetch(url, now, may_be_missing=is_guessed)) is None:
                return
            asked.add(url)
            yield url, held
            for road in filter(self._is_on_the_map, held.page.roads):
                for name in autobahn.LISTS:
                    part = f"{self._url.rstrip('/')}/{quote(road, '')}/services/{name}"
                    yield from [(part, one)] if (one := self._fetch(part, now, True)) else []
            has_news = not ids.issuperset(record.id for record in held.page.records)
            ids.update(record.id for record in held.page.records)
            # Some of Open511's servers give an offset, and no link to the next page.
            may_guess = has_news and (is_guessed or len(asked) == 1)
            is_guessed = (
                not held.next_url and may_guess and "offset" in (held.page.pagination or ())
            )
            offset = _offset_of(url) + len(held.page.records)
            url = _with_query(url, {"offset": str(offset)}) if is_guessed else held.next_url

    def _fetch(self, url: str, now: float, may_be_missing: bool) -> _Held | None:
        before = self._held.get(url)
        reply, reached = self._get(url, before.unless if before else {})
        if reply.status == 304 and before:
            return before
        if may_be_missing and reply.status in (204, 400, 404, 416):
            return None
        refuse_unless_ok(reply)
        if not reply.body.strip():
            raise SourceError("The reply is empty.")
        try:
            page = read_page(_blocks(reply.body), now)
        except ValueError as cause:
            raise SourceError(f"The reply is not usable: {cause}.") from None
        if page.format == "csv" and any(held.page.format != "csv" for held in self._held.values()):
            raise SourceError("The reply is plain text, and not the feed that it was before.")
        names = {"If-None-Match": "ETag", "If-Modified-Since": "Last-Modified"}
        unless = {ask: reply.headers[told] for ask, told in names.items() if told in reply.headers}
        linked = _NEXT_LINK.findall(reply.headers.get("Link", ""))
        links = (page.pagination or {}).get("next_url"), *linked, reply.headers.get("X-Next")
        link = next((urljoin(reached, str(link)) for link in links if link), None)
        return _Held(page, unless, link)

    def _get(self, url: str, unless: dict[str, str]) -> tuple[Reply, str]:
        """And the URL that answered. The key goes to no other host, and never to plain HTTP."""
        first = urlsplit(self._url)
        for _ in range(_MOST_REDIRECTS):
            parts = urlsplit(_with_query(url, self._query))
            is_upgraded = parts.scheme == "https" and parts.netloc == first.hostname
            if not (is_upgraded or (parts.scheme, parts.netloc) == (first.scheme, first.netloc)):
                raise SourceError(
                    f"It leads on to {parts.scheme}://{parts.hostname}; give that address."
                )
            origin = f"{parts.scheme}://{parts.netloc}"
            client = self._clients[origin] = self._clients.get(origin) or WebClient(origin)
            path = quote(parts._replace(scheme="", netloc="", fragment="").geturl(), _URL_LETTERS)
            try:
                reply = client.request(
                    path.removeprefix("/"), LARGEST_TEXT, _TIMEOUT_S, self._headers | unless
                )
            except FetchError as error:
                raise SourceError(f"No reply: {error}.") from None
            if reply.status not in (301, 302, 303, 307, 308) or "Location" not in reply.headers:
                return reply, url
            url = urljoin(url, reply.headers["Location"])
        raise SourceError("It redirects without end.")

    def _is_on_the_map(self, road: str) -> bool:
        return self._map is None or any(agreement((road,), ref, "") > 0 for ref in self._refs)

    @functools.cached_property
    def _refs(self) -> set[str]:
        assert self._map
        return set(map(self._map.text, set(self._map.stored.labels[:, LABEL_REF].tolist())))

    def _key(self, options: dict[str, str]) -> str:
        file = options.get("key_file")
        key = (read_text(Path(file)) if file else os.environ.get(KEY_VARIABLE, "")).strip()
        if not (key and key.isascii() and key.isprintable()):
            raise NavdError(
                f"The source {self.name} has no key on a line of its own; set {KEY_VARIABLE}, or "
                "give key_file=PATH."
            )
        return key


def _with_query(url: str, values: dict[str, str]) -> str:
    parts = urlsplit(url)
    kept = [
        pair for pair in parts.query.split("&") if unquote(pair.partition("=")[0]) not in values
    ]
    return parts._replace(query="&".join(filter(None, (*kept, urlencode(values))))).geturl()


def _offset_of(url: str) -> int:
    given = dict(parse_qsl(urlsplit(url).query)).get("offset", "")
    return int(given) if given.isdecimal() else 0


def _blocks(body: bytes) -> Iterator[bytes]:
    return (body[at : at + (1 << 16)] for at in range(0, len(body), 1 << 16))
