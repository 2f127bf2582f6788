"""What the feed costs a car in bytes, and a server in requests. Needs nginx, openssl and wrk."""

import argparse
import re
import socket
import subprocess
import threading
import time
from pathlib import Path

import numpy as np

from navd.centre.outlets import export
from navd.centre.publisher import Publisher
from navd.config import Config, FeedConfig
from navd.core.navigator.events import Tick
from navd.core.navigator.navigator import Navigator
from navd.core.traffic import feed
from navd.core.traffic.codes import CODE_MPS, code_of
from navd.core.traffic.speeds import Reports
from navd.daemon.feed_cache import FeedCache
from navd.daemon.state import StateFolder
from navd.daemon.sync import FeedServer, FeedSync
from navd.support.web_client import WebClient
from tools.support import workloads
from tools.support.feeds import profile_files
from tools.support.harness import TrafficServer, scratch, table
from tools.support.nginx import TOKEN, Nginx

_CHURN = 0.03  # of the congested ways, each minute
_POLLS_A_MINUTE = round(60 / FeedConfig().poll_seconds)


class Meter:
    """Passes TCP on to a port, and counts the bytes both ways."""

    def __init__(self, port):
        self.bytes, self._listener = 0, socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def _accept(self, port):
        while True:
            ends = self._listener.accept()[0], socket.create_connection(("127.0.0.1", port))
            for pair in (ends, ends[::-1]):
                threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink):
        while data := source.recv(1 << 16):
            self.bytes += len(data)
            sink.sendall(data)


def minutes_of_jams(road_map, is_measured):
    """A tenth of the roads are congested one way. Measured speeds all change every minute."""
    chance = np.random.default_rng(0)
    seeds = np.zeros(len(road_map.stored.way_ids), int)
    pool = [workloads.live_jams(road_map, 0.0, seed, share=0.055) for seed in range(8)]
    while True:
        seeds += chance.random(len(seeds)) < _CHURN
        kept = [
            seeds[road_map.road_way[jams.segments >> 1]] % len(pool) == n
            for n, jams in enumerate(pool)
        ]
        segments, codes = (
            np.concatenate([jams[column][own] for jams, own in zip(pool, kept, strict=True)])
            for column in (0, 1)
        )
        if is_measured:
            codes = code_of(
                road_map.graph.speed[segments]
                * chance.uniform(0.1, 0.7, len(seeds))[road_map.road_way[segments >> 1]]
            )
        yield Reports(segments, codes, np.full(len(segments), time.time()))


def an_hour(prepared, folder, nginx, is_measured):
    """Bytes for the hour, for an unchanged poll and for profiles; and the share of roads."""
    publisher, meter, delivered = Publisher(prepared.map), Meter(nginx.port), []
    (folder / "token").write_text(TOKEN)
    server = FeedServer(
        f"https://127.0.0.1:{meter.port}",
        FeedConfig(token_file=folder / "token", ca_file=nginx.certificate),
    )
    sync = FeedSync(server, FeedCache(StateFolder(folder / "state")), None, delivered.append)
    navigator = Navigator(prepared, Config().core_settings())
    sync.use_reader(prepared.feed_reader)
    for output in navigator.handle(Tick(0.0)):
        sync.hear(output)

    def publish_and_poll(reports, polls):
        publisher.publish(reports, time.time())
        export(publisher.edition, folder / "feed")
        for _ in range(polls):
            before = meter.bytes
            assert sync.poll(), delivered[-1]
            while delivered:
                navigator.handle(delivered.pop(0))
        return meter.bytes - before

    for _, reports in zip(range(60), minutes_of_jams(prepared.map, is_measured), strict=False):
        unchanged = publish_and_poll(reports, _POLLS_A_MINUTE)
        assert np.isin(reports.segments, navigator.traffic_state.feed.reports.segments).all()
    hour, publisher.profiles = (
        meter.bytes,
        profile_files(prepared.map, workloads.rush_profiles(prepared.map)),
    )
    return (
        hour,
        unchanged,
        publish_and_poll(reports, 1),
        len(np.unique(reports.segments >> 1)) / prepared.map.info.roads,
    )


def rates(url, ca_file=None):
    """Requests a second for an unchanged poll, and for the largest file of live speeds."""
    headers = {"Authorization": f"Bearer {TOKEN}"}
    client = WebClient(url, ca_file)
    reply = client.request(feed.INDEX_PATH, 1 << 20, 10, headers)
    files = [
        feed.DATA_PATH + tile.live
        for tile in feed.decode_index(reply.body).tiles.values()
        if tile.live
    ]
    largest = max(files, key=lambda path: len(client.request(path, 1 << 24, 10, headers).body))
    for path, more in ((feed.INDEX_PATH, {"If-None-Match": reply.headers["ETag"]}), (largest, {})):
        flags = [word for pair in (headers | more).items() for word in ("-H", ": ".join(pair))]
        printed = subprocess.run(
            ["wrk", "-t1", "-c50", "-d4s", *flags, f"{url}/{path}"],
            check=True,
            capture_output=True,
            text=True,
        ).stdout
        assert "Non-2xx" not in printed, printed
        yield f"{float(re.search(r'Requests/sec: *([0-9.]+)', printed)[1]):,.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    path = parser.parse_args().map
    prepared = workloads.open_prepared(path)
    with scratch() as folder, Nginx(folder, folder / "feed") as nginx:
        rows = []
        for name, is_measured in (
            ("Levels", False),
            ("Measured speeds, all changing each minute", True),
        ):
            hour, poll, profiles, share = an_hour(prepared, folder, nginx, is_measured)
            rows.append(
                (
                    name,
                    f"{share:.1%}",
                    f"{hour / 1e6:.2f} MB",
                    f"{poll} B",
                    f"{profiles / 1e6:.2f} MB",
                )
            )
        table(
            "A car, over TLS",
            ("Reports", "Roads congested", "An hour", "An unchanged poll", "Profiles, once"),
            rows,
        )
        reports = next(minutes_of_jams(prepared.map, True))
        workloads.write_speed_csv(
            folder / "speeds.csv", prepared.map, reports.segments, CODE_MPS[reports.codes]
        )
        with TrafficServer(folder, path, folder / "speeds.csv") as own:
            rows = [
                ("nginx, TLS", *rates(nginx.url, nginx.certificate)),
                ("navd traffic serve, plain HTTP", *rates(own.url)),
            ]
        table("Requests a second, on one core", ("Server", "Unchanged poll", "Live speeds"), rows)


if __name__ == "__main__":
    main()
