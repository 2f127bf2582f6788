"""What is refused, and what is said, when a disk fails or a limit is reached."""

import http.client
import json
import resource
import time

import pytest

from navd.client import RequestError
from navd.core.evidence import uploads
from navd.core.places.saved import MOST_SAVED
from navd.demo.processes import free_port
from navd.protocol import SavedPlace
from navd.support.web_client import retry_after_s
from navd.tracks.waypoints import gpx_of_places
from tests.helpers import HOSPITAL, STATION, navd, web_server
from tools.support.harness import NAVD, Daemon, Process, is_listening, wait_for


def test_an_import_replaces_nothing_and_one_past_the_limit_stores_nothing(town_file, folder):
    def bring_in(names, status=0):
        places = (SavedPlace(name, 52.35 + at / 1e4, 5.1) for at, name in enumerate(names))
        (folder / "a.gpx").write_bytes(gpx_of_places(places))
        return navd("places", "import", folder / "a.gpx", "--socket", daemon.socket, status=status)

    def saved():
        return [place["name"] for place in client.call("places.list")["saved"]]

    with Daemon(folder, town_file) as daemon, daemon.client() as client:
        client.call("places.save", {"name": "home", "place": HOSPITAL})
        for _ in range(2):
            bring_in(["Casa", "Site 1-12", "Site 11-2", "Gate", "gate", "Gate"])
        kept = ["home", "Casa (2)", "Site 1-12", "Site 11-2", "Gate", "gate (2)", "Gate (3)"]
        assert saved() == kept
        assert "none was imported" in bring_in(map(str, range(MOST_SAVED)), 1).stderr
        assert saved() == kept
        said = navd("places", "save", "Zuhause", STATION, "--socket", daemon.socket).stderr
        assert "It replaces home" in said


def test_a_change_that_misses_the_disk_is_not_reported_as_done(town_file, folder):
    with Daemon(folder, town_file) as daemon, daemon.client() as client:
        for name in ("places", "settings", "trip"):
            (daemon.state / f"{name}.previous" / "in the way").mkdir(parents=True)
        changes = (
            ("places.save", {"name": "a", "place": HOSPITAL}),
            ("settings.set", {"avoid": ["toll"]}),
        )
        for method, params in changes * 2:
            with pytest.raises(RequestError, match="not on the disk") as refusal:
                client.call(method, params)
            assert refusal.value.code == "NotSaved"
        assert "power cut" in client.start_trip(HOSPITAL, STATION).warnings[-1]


def ask(port, method="GET", path="/v1/index.json", **options):
    line = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    line.request(method, path, **options)
    reply = line.getresponse()
    return reply, reply.read(), line


def test_a_full_server_refuses_at_once_and_then_drops_the_idle(town_file, folder):
    port = free_port()
    flags = "--map", town_file, "--state-dir", folder, "--listen", f"127.0.0.1:{port}"
    with Process(
        *NAVD,
        "traffic",
        "serve",
        *flags,
        "--accept-speeds",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (100, 300)),
    ) as server:
        server.wait_until(lambda: is_listening(port))
        headers = {"Content-Encoding": "gzip", "Content-Type": uploads.CONTENT_TYPE}
        assert ask(port, "POST", "/v1/speeds", body=b"abcd", headers=headers)[0].status == 400
        cars = [ask(port) for _ in range(300)]
        assert sum(reply.status == 200 for reply, *_ in cars) >= 98
        assert any(reply.status == 503 and reply.headers["Retry-After"] for reply, *_ in cars)
        status = wait_for(lambda: ask(port, path="/")[1], pause_s=0.5)
        assert json.loads(status)["connections"]["most"] == 100
        assert server.log.count("limit of 100") == 1 and "Traceback" not in server.log


def test_a_car_waits_as_long_as_it_is_told_to(town_file, folder):
    asked = []

    def answer(_request):
        asked.append(time.monotonic())
        return 503, b"", {"Retry-After": "4"}

    with web_server(answer) as url, Daemon(folder, town_file, "--traffic", url):
        wait_for(lambda: len(asked) > 1)
    assert asked[1] - asked[0] >= 4


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("120", 120),
        ("Fri, 25 Dec 2026 10:01:00 GMT", 60),
        ("9" * 400, 3600),
        ("-5", 0),
        ("soon", 0),
    ],
)
def test_retry_after_is_seconds_or_a_date(text, seconds):
    assert retry_after_s({"Retry-After": text, "Date": "Fri, 25 Dec 2026 10:00:00 GMT"}) == seconds


def test_a_trip_refuses_a_time_that_it_cannot_honour(town_file, folder):
    with Daemon(folder, town_file) as daemon, daemon.client() as client:
        for name in ("depart_at", "arrive_by"):
            with pytest.raises(RequestError, match="A trip starts now"):
                client.start_trip(HOSPITAL, STATION, **{name: "08:00"})
        assert client.trip() is None
