"""The car's side of the feed."""

import email.utils
import json
import time
import zlib

import numpy as np
import pytest

from navd.centre.publisher import Publisher
from navd.config import Config, FeedConfig
from navd.core.navigator import events
from navd.core.navigator.navigator import Navigator
from navd.core.traffic import feed
from navd.core.traffic.profiles import profiles_from_table
from navd.core.traffic.speeds import joined_reports
from navd.daemon import sync
from navd.daemon.feed_cache import FeedCache
from navd.daemon.state import StateFolder
from navd.daemon.system import uptime
from navd.protocol import RouteParams
from tests.helpers import needs, reports_of, web_server
from tools.support import workloads
from tools.support.feeds import profile_files
from tools.support.harness import Daemon, TrafficServer, wait_for
from tools.support.nginx import TOKEN, Nginx


class Link:
    """A server whose replies can be spoiled, and a car."""

    def __init__(self, town, folder):
        self.publisher, self.asked, self.spoil = Publisher(town.map), [], None
        self.publisher.profiles = profile_files(town.map, workloads.rush_profiles(town.map))
        self.navigator, self.cache = (
            Navigator(town, Config().core_settings()),
            FeedCache(StateFolder(folder)),
        )
        self.segments = workloads.main_segments(town.map)
        self.publish(10)

    def publish(self, count):
        self.publisher.publish(reports_of(self.segments[:count], "jam"), time.time())

    def answer(self, request):
        self.asked.append(request.path)
        edition = self.publisher.edition
        if self.spoil and (reply := self.spoil(self, request)) is not False:
            return reply
        if not request.path.endswith(".json"):
            return 200, edition.files[request.path[-16:]]
        is_same = request.headers["If-None-Match"] == str(edition.published)
        return (304, b"") if is_same else (200, edition.index_file, {"ETag": edition.published})

    def tell(self, event):
        for output in self.navigator.handle_whole(event):
            self.sync.hear(output)

    def poll(self):
        self.asked.clear()
        self.sync.poll()
        return self.navigator.traffic(uptime())


@pytest.fixture
def link(town, folder, monkeypatch):
    monkeypatch.setattr(sync, "_TIMEOUT_S", 0.5)
    link = Link(town, folder)
    with web_server(link.answer) as url:
        link.sync = sync.FeedSync(sync.FeedServer(url, FeedConfig()), link.cache, None, link.tell)
        link.sync.use_reader(town.feed_reader)
        link.tell(events.Tick(uptime()))
        assert link.poll().live_segments == 10
        yield link


def test_only_what_has_changed_is_fetched(link):
    assert (link.poll().online, link.asked) == (True, ["/v1/index.json"])
    link.publish(12)
    assert link.poll().live_segments == 12
    assert len(link.asked) == 3  # the index, two more roads, and the speeds


def with_file(field, content):
    """A feed whose checksums are right, around one bad file."""

    def spoil(link, request):
        index, name = json.loads(link.publisher.edition.index_file), feed.file_name(content)
        for tile in index["tiles"].values():
            tile[field] = name
        return (
            (200, json.dumps(index).encode())
            if request.path.endswith(".json")
            else (200, content)
            if name in request.path
            else False
        )

    return spoil


def drip(_link, request):
    for letter in b"HTTP/1.1 200 OK\r\nX: " + 200 * b"x":
        request.wfile.write(bytes([letter]))
        time.sleep(0.05)


def dated(hours):
    return lambda link, _: (
        200,
        link.publisher.edition.index_file,
        {"Date": email.utils.formatdate(time.time() + 3600 * hours, usegmt=True)},
    )


def absurd_profiles():
    return feed.encode_profiles(
        np.ones((1, 7), int),
        profiles_from_table(np.zeros(1), np.full((1, 7, 96), 254, np.uint8), np.ones(1)),
    )


SPOILERS = {
    "captive portal": lambda *_: (200, b"<html>Log in</html>"),
    "elsewhere": lambda *_: (302, b"", {"Location": "/portal"}),
    "cut short": lambda *_: (200, b'{"format":', {"Content-Length": 500}),
    "over the limit": lambda *_: (200, bytes(2 << 20)),
    "checksum": lambda _, request: "data" in request.path and (200, b"torn"),
    "unpacks to more": with_file("live", zlib.compress(bytes(100 << 20), 1)),
    "impossible speeds": with_file("profiles", absurd_profiles()),
    "in time": drip,
    "5 h ahead": dated(-5),
    "5 h behind": dated(5),
    "format 2": lambda *_: (200, b'{"version": 2}'),
}


@pytest.mark.parametrize("cause", SPOILERS)
def test_a_bad_reply_leaves_the_last_good_data_and_says_why(link, cause):
    link.publish(20)
    link.spoil = SPOILERS[cause]
    traffic = link.poll()
    assert (traffic.mode, traffic.online, traffic.live_segments) == ("live", False, 10)
    assert cause in traffic.problem
    link.spoil = None
    assert (link.poll().live_segments, link.poll().problem) == (20, None)


def test_a_feed_that_is_no_longer_published_gives_its_profiles_at_every_poll(link):
    link.tell(events.Tick(uptime() + 5 * 3600))
    link.spoil = lambda _, request: request.path.endswith(".json") and dated(5)(link, request)
    for _ in range(3):
        traffic = link.poll()
        assert (traffic.mode, traffic.online) == ("historical", True)
        assert "5 h behind" in traffic.problem


def test_a_feed_that_has_fallen_silent_is_a_problem(link):
    link.spoil = lambda _, request: request.path.endswith(".json") and dated(0.5)(link, request)
    assert "published nothing for over 15 minutes" in link.poll().problem


def test_freshness_needs_no_clock_in_the_car(link):
    link.tell(events.Clock(uptime(), 0.0))
    old, new = (
        reports_of(part, "jam", time.time() - age)
        for part, age in ((link.segments[:3], 800), (link.segments[3:8], 0))
    )
    link.publisher.publish(joined_reports([old, new]), time.time())
    assert link.poll().live_segments == 8
    link.tell(events.Tick(uptime() + 200))
    assert link.navigator.traffic_state.fresh_count == 5


def test_a_large_map_wants_only_the_tiles_around_the_car(link, monkeypatch):
    monkeypatch.setattr("navd.core.navigator.navigator._CITY_ROADS", 0)
    link.tell(events.Tick(uptime() + 60))
    assert link.poll().live_segments == 0
    link.tell(events.StartTrip(uptime(), RouteParams("fuel", "Town Hall")))
    assert link.poll().live_segments == 10


def test_a_damaged_cache_keeps_what_is_sound(link, folder):
    (tile,) = link.cache.load().receipt.tiles.values()
    for name in (tile.live, tile.profiles):
        (folder / "traffic" / name).write_bytes(b"torn")
    assert list(FeedCache(StateFolder(folder)).load().receipt.tiles.values()) == [
        feed.Tile(profiles=tile.profiles)
    ]
    assert (folder / "traffic" / f"{tile.live}.unusable").exists()


@needs("nginx")
@pytest.mark.parametrize(
    ("token", "trusts", "problem"),
    [(TOKEN, True, None), ("wrong", True, "refused the token"), (TOKEN, False, "not trusted")],
)
def test_nginx_with_tls_and_a_token(town, town_file, folder, token, trusts, problem):
    segments = workloads.main_segments(town.map)
    workloads.write_speed_csv(
        folder / "speeds.csv", town.map, segments[:5], town.map.graph.speed[segments[:5]] / 2
    )
    with (
        TrafficServer(
            folder, town_file, folder / "speeds.csv", flags=("--export", folder / "feed")
        ),
        Nginx(folder, folder / "feed") as nginx,
    ):
        config = "[feed]\npoll_seconds = 0.1\n" + f'ca_file = "{nginx.certificate}"' * trusts
        with Daemon(
            folder,
            town_file,
            "--traffic",
            nginx.url,
            config=config,
            env={"NAVD_TRAFFIC_TOKEN": token},
        ) as daemon:
            traffic = wait_for(
                lambda: (seen := daemon.status().traffic) and (seen.online or seen.problem) and seen
            )
            if problem:
                assert problem in traffic.problem
            else:
                workloads.write_speed_csv(
                    folder / "speeds.csv",
                    town.map,
                    segments[:9],
                    town.map.graph.speed[segments[:9]] / 2,
                )
                assert traffic.live_segments == 5
                wait_for(lambda: daemon.status().traffic.live_segments == 9)
            assert token not in daemon.log
