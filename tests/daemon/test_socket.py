"""JSON-RPC to the letter, and clients that misbehave."""

import contextlib
import json
import socket
import stat
import subprocess
import time
from pathlib import Path

import jsonrpcclient
import jsonschema
import pytest

from navd import protocol
from navd.client import RequestError
from navd.core.gps.receiver import Fix
from navd.core.gps.writer import rmc
from navd.daemon.connections import MOST_CONNECTIONS
from navd.field.replay.terminal import FakeReceiver
from navd.support import rpc
from tests.helpers import HOSPITAL, STATION, navd, needs
from tools.schema import schema
from tools.support.harness import Daemon, Wire, request, scratch, wait_for

TRIP = {"from": STATION, "to": HOSPITAL}


@pytest.fixture(scope="module")
def daemon(town_file):
    with scratch() as folder, Daemon(folder, town_file) as daemon:
        yield daemon
        assert "Traceback" not in daemon.log


@pytest.fixture
def wire(daemon):
    with Wire(daemon.socket) as wire:
        yield wire


def test_an_independent_client(wire):
    def ask(document):
        return jsonrpcclient.parse_json(wire.exchange(json.dumps(document).encode()).decode())

    sent = jsonrpcclient.request_uuid("route", TRIP)
    assert (reply := ask(sent)).id == sent["id"]
    assert reply.result["code"] == "Ok"
    batch = [
        jsonrpcclient.request("status"),
        jsonrpcclient.notification("status"),
        jsonrpcclient.request("nothing"),
    ]
    good, bad = ask(batch)
    assert (good.id, good.result["ready"], bad.id, bad.code) == (
        batch[0]["id"],
        True,
        batch[2]["id"],
        -32601,
    )


@pytest.mark.parametrize(
    ("line", "key", "code"),
    [
        (b'{"jsonrpc":"2.0","method', None, -32700),
        (b"\xff\xfe", None, -32700),
        (
            b'{"jsonrpc":"2.0","id":1,"method":"route","params":{"to":{"lat":NaN,"lon":0}}}',
            None,
            -32700,
        ),
        (b"[]", None, -32600),
        (b"7", None, -32600),
        (b'{"jsonrpc":"2.0","method":1}', None, -32600),
        (b'{"jsonrpc":"1.0","id":"a","method":"status"}', "a", -32600),
        (b'{"jsonrpc":"2.0","id":true,"method":"status"}', None, -32600),
        (b'{"jsonrpc":"2.0","id":0,"method":"status","params":3}', 0, -32600),
        (b'{"jsonrpc":"2.0","id":null,"method":"none"}', None, -32601),
        (b'{"jsonrpc":"2.0","id":1.5,"method":"search","params":["a"]}', 1.5, -32602),
        (request("route", {"to": {"lat": 91, "lon": 0}}), 1, -32602),
        (request("route", {**TRIP, "depart": "now"}), 1, -32602),
        (request("route", {**TRIP, "depart_at": "soon"}), 1, -32602),
        (request("route", {**TRIP, "via": [STATION] * 26}), 1, -32602),
        (request("route", {**TRIP, "to": {"lat": 0, "lon": 0}}), 1, -32000),
        (request("route", {"to": HOSPITAL}), 1, -32000),
        (b"[" * 17 + b"]" * 17, None, -32600),
        (b"[" * 30_000, None, -32600),
        (b"[%s1]" % (b"1," * rpc.LARGEST_BATCH), None, -32600),
        (b" x" * 100_000, None, -32600),
    ],
    ids=lambda value: str(value)[:50],
)
def test_a_bad_request_gets_its_code_and_the_connection_goes_on(wire, line, key, code):
    reply = json.loads(wire.exchange(line))
    assert (reply["id"], reply["error"]["code"], "result" in reply) == (key, code, False)
    assert wire.call("status")["result"]["ready"]


def test_notifications_and_blank_lines_get_no_reply(wire):
    silent = b'{"jsonrpc":"2.0","method":"none"}\n\r\n[{"jsonrpc":"2.0","method":"status"}]\n'
    assert json.loads(wire.exchange(silent + request("trip.get"))) == {
        "jsonrpc": "2.0",
        "id": 1,
        "result": None,
    }
    assert not wire.notifications


def test_every_message_fits_the_published_schema(town_file, folder):
    published = json.loads(
        (Path(__file__).parents[2] / "docs" / "protocol.schema.json").read_text()
    )
    assert published == json.loads(json.dumps(schema()))

    def check(value, part):
        jsonschema.validate(value, {**part, "$defs": published["$defs"]})

    calls = {
        "subscribe": {},
        "search": {"query": "fuel"},
        "route": {**TRIP, "geometries": "geojson", "annotations": True},
        "trip.start": {"to": HOSPITAL, "alternatives": 2},
        "trip.choose": {"alternative": 0},
        "trip.add_stop": {"place": "fuel"},
        "trip.set_stops": {"via": ["fuel", "Town Hall"], "optimize": True},
        "trip.skip_stop": {},
        "matrix": {"sources": ["fuel"], "destinations": [HOSPITAL]},
        "settings.set": {"prompts": "brief"},
        "settings.get": {},
        "vehicle.report": {"speed": 0},
        "mark": {"text": "here"},
        "trip.blocked": {},
        "trip.undo": {},
        "trip.get": {},
        "map.nearest": {"place": {"lat": 52.36, "lon": 5.09}},
        "voice.mute": {"muted": True},
        "language.get": {},
        "map.roads": {"bounds": [52, 5, 53, 6]},
        "map.reload": {},
        "trip.stop": {},
        "learning.erase": {},
        "places.save": {"name": "work", "place": HOSPITAL},
        "places.list": {},
        "places.remove": {"name": "work"},
        "places.erase": {},
        "status": {},
    }
    assert calls.keys() == protocol.METHODS.keys()
    with (
        FakeReceiver() as receiver,
        Daemon(folder, town_file, "--record", folder / "tape", gps=receiver.device) as daemon,
        Wire(daemon.socket) as wire,
    ):
        receiver.send(rmc(time.time(), Fix(52.3598, 5.0805, 0.0, None, None)))
        wait_for(lambda: daemon.status().position)
        for method, params in calls.items():
            check(params, published["methods"][method]["params"])
            check(wire.call(method, params)["result"], published["methods"][method]["result"])
    heard = list(map(json.loads, wire.notifications))
    for message in heard:
        check(message["params"], published["notifications"][message["method"]])
    assert {message["method"] for message in heard} == set(protocol.TOPICS.values()) - set(
        protocol.NAMED_TOPICS
    )


def test_a_newcomer_gets_the_whole_state_of_its_topics(daemon):
    with daemon.client() as first, daemon.client() as late:
        route = first.start_trip(HOSPITAL, STATION).route
        late.subscribe(["trip", "progress"])
        first.stop_trip()
        started, progress, stopped = late.notifications(0.3)
    assert (started.event, started.route, progress.distance_remaining, stopped.event) == (
        "started",
        route,
        round(route.distance, 1),
        "stopped",
    )


def test_a_refused_trip_leaves_the_one_under_way(daemon):
    with daemon.client() as client:
        client.start_trip(HOSPITAL, STATION)
        with pytest.raises(RequestError) as caught:
            client.start_trip("no such placename")
        assert (caught.value.code, client.trip().to.name) == ("NotFound", HOSPITAL)
        client.stop_trip()


@needs("socat")
def test_socat_is_a_client_even_after_its_input_ends(daemon):
    command = ["socat", "-t", "30", "-", f"UNIX-CONNECT:{daemon.socket}"]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as socat,
        daemon.client() as client,
    ):
        socat.stdin.write(request("subscribe", {"topics": ["trip"]}))
        socat.stdin.close()
        assert json.loads(socat.stdout.readline())["result"] == {"topics": ["trip"]}
        client.start_trip(HOSPITAL, STATION)
        client.stop_trip()
        assert json.loads(socat.stdout.readline())["params"]["event"] == "started"
        socat.kill()


def test_connections_past_the_limit_are_told_so(town_file, folder):
    with Daemon(folder, town_file) as daemon:
        with contextlib.ExitStack() as stack:
            replies = [
                stack.enter_context(Wire(daemon.socket)).call("status")
                for _ in range(MOST_CONNECTIONS + 1)
            ]
        assert all("result" in reply for reply in replies[:-1])
        assert replies[-1]["error"]["data"]["code"] == "TooManyConnections"
        wait_for(daemon.status)


def test_a_deaf_subscriber_is_dropped_and_a_flood_waits_its_turn(town_file, folder):
    with FakeReceiver() as receiver, Daemon(folder, town_file, gps=receiver.device) as daemon:
        with Wire(daemon.socket) as deaf, Wire(daemon.socket) as flood, daemon.client() as client:
            deaf.call("subscribe")
            flood.socket.sendall(
                (request("route", {**TRIP, "algorithm": "dijkstra"}) + b"\n") * 300
            )
            client.subscribe(["position"])
            heard = []
            for second in range(9000):
                receiver.send(rmc(1.8e9 + second, Fix(52.36, 5.1, 0.0, None, None)))
                heard += client.notifications(0)
            wait_for(
                lambda: (
                    heard.extend(client.notifications(0.1))
                    or sum(one.source == "gps" for one in heard) == 9000
                )
            )
            with contextlib.suppress(ConnectionResetError):
                assert len(list(iter(deaf.line, b""))) < 9000
            assert all(b'"code":"Ok"' in flood.line() for _ in range(300))


def test_a_client_may_vanish_before_its_reply(town_file, folder):
    """A notification finds it gone, while its own slow request is still in hand."""
    slow = json.loads(request("route", {**TRIP, "via": ["fuel"] * 25, "algorithm": "dijkstra"}))
    with Daemon(folder, town_file) as daemon, Wire(daemon.socket) as other:
        for _ in range(5):
            with Wire(daemon.socket) as wire:
                wire.call("subscribe", {"topics": ["trip"]})
                wire.socket.sendall(json.dumps([slow] * 32).encode() + b"\n")
            other.call("trip.start", TRIP)
            other.call("trip.stop")
        assert len(json.loads(other.exchange(json.dumps([slow] * 32).encode()))) == 32
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.log


def test_the_socket_is_private_and_has_one_daemon(daemon, town_file, folder):
    assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o660
    (folder / "file").write_text("precious")
    for place, cause in (
        (("--socket", daemon.socket), "already listens"),
        (("--socket", folder / "file"), "not a socket"),
        (("--socket", folder / "s", "--state-dir", daemon.state), "Another daemon"),
    ):
        assert cause in navd("serve", "--map", town_file, "--gps", "none", *place, status=1).stderr
    assert daemon.status().ready
    assert (folder / "file").read_text() == "precious"


def test_a_stale_socket_is_replaced(town_file, folder):
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(str(folder / "sock"))
    with Daemon(folder, town_file) as daemon:
        assert (daemon.stop(), daemon.socket.exists()) == (0, False)
