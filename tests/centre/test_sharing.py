"""Cars that tell each other, through the real server and daemons."""

import contextlib
import http.client
import json
import os
import signal
import time

import numpy as np
import pytest

from navd.centre.fleet.endpoint import RateLimit
from navd.core.evidence import uploads
from navd.core.traffic.codes import code_of
from navd.core.traffic.road_keys import keys_of
from navd.daemon.outbox import MOST_BYTES, Outbox
from navd.daemon.state import StateFolder
from navd.demo.processes import free_port
from navd.field.replay.terminal import FakeReceiver
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import Vertex
from tests.drawing import PRIMARY, Drawing
from tests.helpers import navd
from tools.support.harness import Daemon, TrafficServer, wait_for

ACCEPTING = ["--accept-speeds"]


@pytest.fixture(scope="module")
def roads():
    picture = "A---B--C--D--E---F\n    |        |\n    G--------H"
    return Drawing(
        picture, dict.fromkeys(("AB", "BC", "CD", "DE", "EF", "BGHE"), PRIMARY), metres=100
    )


def ask(server, method, path, body=None, **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
        connection.request(method, path, body, {"Content-Type": uploads.CONTENT_TYPE, **headers})
        reply = connection.getresponse()
        return reply.status, reply.read()


def counts(server):
    return json.loads(ask(server, "GET", "/")[1])["shared"]


def upload(roads, kmh, when):
    keys = keys_of(roads.map, roads.segments("CD"))
    batch = uploads.encode_batch(
        os.urandom(8), keys, np.array([when]), code_of(np.array([kmh / 3.6]))
    )
    return uploads.encode_body([batch])


@contextlib.contextmanager
def crawling_car(roads, folder, snapshot, url, *flags):
    path = [Vertex(*roads.places[mark], 3.0 if mark in "BCD" else 15.0) for mark in "ABCDEF"]
    with (
        FakeReceiver() as receiver,
        Daemon(folder, snapshot, "--traffic", url, *flags, gps=receiver.device) as car,
    ):
        wait_for(lambda: receiver.has_reader)
        receiver.send(b"".join(Driver(path, int(time.time()) - 400.0, error_m=2).drive()))
        yield car


def test_three_crawling_cars_turn_a_fourth_and_a_silent_one_sends_nothing(roads, folder):
    snapshot = roads.save(folder)
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(TrafficServer(folder, snapshot, flags=ACCEPTING))
        fourth = stack.enter_context(crawling_car(roads, folder / "4", snapshot, server.url))
        client = stack.enter_context(fourth.client())

        def path():
            return roads.letters(client.route(roads.place("F"), roads.place("A")).routes[0])

        for name in "123":
            stack.enter_context(
                crawling_car(roads, folder / name, snapshot, server.url, "--share-speeds")
            )
        wait_for(lambda: counts(server)["placed"] == 9 and path() == "ABGHEF", 120)
        assert not (fourth.state / "outbox").exists()


def test_speeds_wait_through_a_power_cut(roads, folder):
    snapshot, port = roads.save(folder), free_port()
    url = f"http://127.0.0.1:{port}"
    with crawling_car(roads, folder, snapshot, url, "--share-speeds") as car:
        wait_for((car.state / "outbox").exists)
        car.stop(signal.SIGKILL)
    queued = (car.state / "outbox").read_bytes()
    with TrafficServer(folder, snapshot, port=port, flags=ACCEPTING) as server:
        for _ in range(2):  # as if the power had gone before the car heard the answer
            (car.state / "outbox").write_bytes(queued + b"\0\0\1torn")
            with Daemon(folder, snapshot, "--traffic", url, "--share-speeds"):
                wait_for(lambda: not (car.state / "outbox").exists())
        assert counts(server)["batches"] == counts(server)["repeated"] > 0


def test_the_queue_is_bounded(folder):
    outbox = Outbox(StateFolder(folder))
    for number in range(300):
        outbox.add(number.to_bytes(5000))
        outbox.save()
    assert (folder / "outbox").stat().st_size <= MOST_BYTES
    assert Outbox(StateFolder(folder)).batches == outbox.batches
    assert int.from_bytes(outbox.batches[-1]) == 299


def test_old_reports_are_history_and_nothing_counts_twice_after_a_restart(roads, folder):
    snapshot = roads.save(folder)
    bodies = [upload(roads, 5, time.time() - 7200) for _ in range(3)]
    for repeated in (0, 3):
        with TrafficServer(folder, snapshot, flags=ACCEPTING) as server:
            assert [ask(server, "POST", "/v1/speeds", body)[0] for body in bodies] == [204] * 3
            assert counts(server)["repeated"] == repeated
            tiles = json.loads(ask(server, "GET", "/v1/index.json")[1])["tiles"]
    assert [list(tile) for tile in tiles.values()] == [["profiles"]]


def test_the_servers_guards(roads, folder):
    snapshot, body = roads.save(folder), upload(roads, 5, time.time())
    words = "traffic", "serve", "--map", snapshot, "--state-dir", folder / "server", *ACCEPTING
    assert (
        "NAVD_TRAFFIC_TOKEN" in navd(*words, "--listen", f"0.0.0.0:{free_port()}", status=1).stderr
    )
    assert "--traffic" in navd("serve", "--map", snapshot, "--share-speeds", status=1).stderr
    with TrafficServer(
        folder, snapshot, flags=ACCEPTING, env={"NAVD_TRAFFIC_TOKEN": "t"}
    ) as server:
        token = {"Authorization": "Bearer t"}
        cases = (
            (body, {}),
            (body[:-9], token),
            (bytes(70_000), token),
            (body, {**token, "Content-Type": "text/plain"}),
            (body, token),
        )
        found = [ask(server, "POST", "/v1/speeds", sent, **headers)[0] for sent, headers in cases]
        assert found == [401, 400, 413, 415, 204]
    with TrafficServer(folder, snapshot) as server:
        assert ask(server, "POST", "/v1/speeds", body)[0] == 404


def test_the_rate_is_limited_for_each_address():
    limit = RateLimit()
    assert [limit.admits("a", 200, 0) for _ in range(6)] == [True] * 5 + [False]
    assert limit.admits("b", 200, 0)
    assert limit.admits("a", 200, 10)
