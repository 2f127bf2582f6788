"""A road authority's URL, through the real server to a real car."""

import gzip
import json
import math
import time
import urllib.request
from urllib.parse import parse_qs, urlsplit

import pytest

from navd.centre.observations import SourceError
from navd.centre.sources import open_source
from navd.core.settings import Congestion
from navd.core.traffic.codes import CODE_MPS
from navd.demo import datex_writer
from navd.support.errors import NavdError
from navd.support.times import iso_time
from tests.drawing import PRIMARY, Drawing
from tests.helpers import web_server
from tools.support.harness import Daemon, TrafficServer, wait_for
from tools.support.workloads import write_geojson

KEY = "s3cr3t"
BYPASS = """
     C---------D
     |         |
S----A--1-3-2--B----T
"""


@pytest.fixture(scope="module")
def bypass():
    ways = {name: {**PRIMARY, "ref": "A 7"} for name in ("SA", "AB", "BT")}
    return Drawing(BYPASS, ways | {"ACDB": PRIMARY}, metres=100)


def source(url, drawing=None):
    return open_source(url, drawing and drawing.map, Congestion())


def ids(batch):
    return [finding.record.id for finding in batch.findings]


def test_a_closure_outlasts_a_bad_reply_a_restart_and_a_power_cut(bypass, folder):
    start, where = time.time() + 3600, datex_writer.line([bypass.places[mark] for mark in "32"])
    feed = datex_writer.publication([datex_writer.closure("a", where, start, start + 3600)])
    replies, asked, snapshot = (
        [(200, gzip.compress(feed), {"ETag": '"1"'})],
        [],
        bypass.save(folder),
    )

    def answer(request):
        asked.append((request.headers["X-Key"], request.headers["If-None-Match"]))
        return (304, b"") if asked[-1][1] and len(replies) == 1 else replies[-1]

    def paths(car):
        with car.client() as client:
            times = (iso_time(start + later_s) for later_s in (-1800, 1800, 5400))
            routes = (
                client.route(bypass.places["T"], bypass.places["S"], depart_at=one) for one in times
            )
            return [bypass.letters(one.routes[0]) for one in routes]

    def state(server):
        return json.load(urllib.request.urlopen(server.url))["sources"][0]

    expected, env = ["SABT", "SACDBT", "SABT"], {"NAVD_SOURCE_KEY": KEY}
    with web_server(answer) as url:
        address = f"{url}/feed?token={KEY}#every=0.1&header=X-Key"
        with (
            TrafficServer(folder, snapshot, address, env=env) as server,
            Daemon(folder, snapshot, "--traffic", server.url) as car,
        ):
            wait_for(lambda: car.status().traffic.incidents and len(asked) > 1)
            assert (paths(car), asked[:2]) == (expected, [(KEY, None), (KEY, '"1"')])
            replies.append((200, feed[:-30]))
            assert "cut short" in wait_for(lambda: state(server)["problem"])
            assert KEY not in server.log + json.dumps(state(server))
        with Daemon(folder, snapshot) as offline:
            assert paths(offline) == expected
        with (
            TrafficServer(folder, snapshot, address, env=env) as server,
            Daemon(folder / "other", snapshot, "--traffic", server.url) as car,
        ):
            wait_for(lambda: car.status().traffic.online)
            assert paths(car) == expected
            replies.append((200, datex_writer.publication([])))
            wait_for(lambda: paths(car) == ["SABT"] * 3)
            assert state(server)["problem"] is None


@pytest.mark.parametrize("has_links", [True, False])
def test_every_page_is_read_or_none(has_links, monkeypatch):
    monkeypatch.setenv("NAVD_SOURCE_KEY", KEY)
    broken = []

    def answer(request):
        query = parse_qs(urlsplit(request.path).query)
        offset = int(query.get("offset", [0])[0])
        if query.get("api_key") != [KEY] or offset in broken:
            return 500, b""
        more = {"next_url": f"/events?offset={offset + 2}"} if has_links and offset < 4 else {}
        events = [{"id": name} for name in "abcde"[offset : offset + 2]]
        return 200, json.dumps(
            {"events": events, "pagination": {"offset": offset, **more}}
        ).encode()

    with web_server(answer) as url:
        polled = source(f"{url}/events#query=api_key")
        assert ids(polled.read(0)) == list("abcde")
        broken.append(2)
        with pytest.raises(SourceError, match="HTTP 500"):
            polled.read(0)


def test_the_autobahn_api_is_asked_only_for_the_maps_roads(bypass):
    asked, line = [], {"type": "LineString", "coordinates": bypass.line("12")}
    item = {"identifier": "x", "display_type": "CLOSURE", "title": "A7 | Nord", "geometry": line}

    def answer(request):
        asked.append(request.path)
        name = request.path.rpartition("/")[2]
        body = {name: [item] * (name == "closure")} if name else {"roads": ["A1", "A7", "A7 "]}
        return 200, json.dumps(body).encode()

    with web_server(answer) as url:
        (placed,) = source(f"{url}/o/autobahn/", bypass).read(time.time()).incidents
    assert asked[1:] == [
        f"/o/autobahn/A7/services/{name}" for name in ("closure", "roadworks", "warning")
    ]
    assert placed.incident.closed and placed.extents[0, 1:] == pytest.approx((0.3, 0.7), abs=0.01)


def test_a_key_follows_no_redirect_to_another_server():
    reached = []
    with (
        web_server(reached.append) as other,
        web_server(lambda _: (302, b"", {"Location": other})) as url,
        pytest.raises(SourceError, match="leads on to"),
    ):
        source(f"{url}/?key={KEY}").read(0)
    assert not reached


@pytest.mark.parametrize(
    "names", [("start", "end"), ("start_time", "end_time"), ("validFrom", "until")]
)
def test_a_geojson_closure_has_its_times(bypass, folder, names):
    times = dict(zip(names, ("2027-03-02T20:00", "2027-03-03"), strict=True))
    write_geojson(
        folder / "a.geojson", [(bypass.line("AB"), {"level": "closed", "text": "Works", **times})]
    )
    batch = source(str(folder / "a.geojson"), bypass).read(bypass.time())
    ((incident, _),), period = (
        batch.incidents,
        (bypass.time("2027-03-02T20:00"), bypass.time("2027-03-04T00:00")),
    )
    assert (incident.periods, incident.text, len(batch.reports.codes)) == ((period,), "Works", 0)


@pytest.mark.parametrize(
    ("properties", "is_closed"),
    [
        ({"kind": "closure"}, True),
        ({"closed": True, "kind": "roadworks"}, True),
        ({"closed": False, "kind": "closure"}, False),
        ({"kind": "closure", "speed_kmh": 20}, False),
        ({"kind": "lane_closure"}, False),
    ],
)
def test_a_geojson_feature_that_says_it_is_closed_is(bypass, folder, properties, is_closed):
    more = {"text": "Bridge", "start": "2027-03-02T20:00"}
    write_geojson(folder / "a.geojson", [(bypass.line("AB"), properties | more)])
    ((incident, _),) = source(str(folder / "a.geojson"), bypass).read(bypass.time()).incidents
    assert incident.closed == is_closed


def test_a_reported_closure_shuts_only_its_part_of_a_road(bypass, folder):
    write_geojson(folder / "a.geojson", [(bypass.line("32"), {"level": "closed"})])
    snapshot = bypass.save(folder)
    with (
        TrafficServer(folder, snapshot, folder / "a.geojson") as server,
        Daemon(folder, snapshot, "--traffic", server.url) as car,
        car.client() as client,
    ):
        wait_for(lambda: car.status().traffic.mode == "live")
        near, through = (client.route(bypass.places[mark], bypass.places["S"]) for mark in "1T")
    assert (near.warnings, near.routes[0].duration < 60) == ([], True)
    assert bypass.letters(through.routes[0]) == "SACDBT"


@pytest.mark.parametrize(
    ("text", "kmh", "when"),
    [
        ("{A},{B},12,14-Dec-2025 08:15", 12, "2025-12-14T08:15"),
        ("from,to,speed,Timestamp (UTC+2)\n{A},{B},12,2026-01-15 10:00", 12, "2026-01-15T09:00"),
        ("from,to,speed,time,timezone\n{A},{B},12,2026-01-15 10:00,UTC", 12, "2026-01-15T11:00"),
        ('from,to,speed,unit,note\n{A},{B},31,mph,"two\nlines"', 50, None),
    ],
)
def test_a_table_is_read_in_the_zone_and_unit_that_it_states(bypass, folder, text, kmh, when):
    (folder / "a.csv").write_text(text.format(**bypass.node_ids))
    _, codes, times = source(str(folder / "a.csv"), bypass).read(0).reports
    assert (round(3.6 * CODE_MPS[codes[0]]), times[0]) == (
        kmh,
        bypass.time(when) if when else math.inf,
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to,speed,seen\n1,2,0,14 Dec 2025 08:15", "looks like a time"),
        ("from,to,speed,Timestamp (CST)\n1,2,9,2026-01-15 10:00", "CST"),
        ("from,to,speed,unit\n1,2,9,furlongs", "`unit`"),
        ('from,to,speed,note\n1,2,9,\n1,2,9,"Old Mill\n3,4,0,\n5,6,9,"bend"', "Line 3 .* quote"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(bypass, folder, text, cause):
    (folder / "a.csv").write_text(text)
    with pytest.raises(NavdError, match=cause):
        source(str(folder / "a.csv"), bypass).read(0)
