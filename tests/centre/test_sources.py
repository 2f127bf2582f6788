"""Files, and local servers written from the vendors' documents."""

import itertools
import json
import time
import urllib.request
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from navd.centre.baidu import signature
from navd.centre.observations import SourceError
from navd.centre.sources import open_source
from navd.core.roads.geo import distance_m
from navd.core.settings import Congestion
from navd.core.traffic.codes import speeds_of
from navd.support.errors import NavdError
from tests.drawing import PRIMARY, SHANGHAI, Drawing
from tests.helpers import navd, web_server
from tools.support.harness import TrafficServer, wait_for
from tools.support.workloads import write_geojson

KEY = "s3cr3t-key"
NOW = 1_804_000_000.0
PICTURE = """
        N       O
A-------B-------C-------D
        S       T
"""


@pytest.fixture(scope="module")
def street():
    names = {"ABCD": "延安路", "NBS": "西藏路", "OCT": "河南路"}
    return Drawing(
        PICTURE,
        {way: {**PRIMARY, "name": name} for way, name in names.items()},
        metres=30,
        centre=SHANGHAI,
    )


@pytest.fixture(autouse=True)
def keys(monkeypatch):
    monkeypatch.setenv("NAVD_HERE_KEY", KEY)
    monkeypatch.setenv("NAVD_BAIDU_KEY", KEY)


def read(street, source):
    """km/h by stretch, and the batch."""
    batch = open_source(str(source), street.map, Congestion()).read(NOW)
    segments, codes, _ = batch.reports
    names = {
        street.segments(marks)[0]: marks
        for pair in ("AB", "BC", "CD", "NB", "BS")
        for marks in (pair, pair[::-1])
    }
    kmh = 3.6 * speeds_of(codes, street.map.graph.speed[segments], Congestion())
    return dict(zip(map(names.get, segments), kmh.round().tolist(), strict=True)), batch


def test_geojson_lines_run_one_way_and_spare_side_roads(street, folder):
    far = [[0, 0], [0, 0.01]]
    lines = [
        (street.line("ABC"), {"level": "jam"}),
        (street.line("DC"), {"speed_kmh": 30}),
        (street.line("BS"), {"level": "closed"}),
    ]
    write_geojson(
        folder / "a.geojson",
        [*lines, (far, {"level": "jam"}), (far, {"speed_kmh": 999}), (far, {"level": "slow"})],
    )
    speeds, batch = read(street, folder / "a.geojson")
    assert speeds == {"AB": 12, "BC": 12, "DC": 30, "BS": 0}
    assert (batch.placed, batch.unplaced) == (3, 3)
    assert "feature 5: 999 km/h" in batch.warning


def test_a_jam_on_part_of_a_road_costs_only_its_part(street, folder):
    start, end = np.array(street.line("AB"))
    write_geojson(
        folder / "a.geojson", [([start.tolist(), ((start + end) / 2).tolist()], {"speed_kmh": 10})]
    )
    assert read(street, folder / "a.geojson")[0] == {"AB": round(2 / (1 / 10 + 1 / 60))}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("{A},{B},20.5\n{C},{B},0\n9,99,5\n", "utf-8"),
        ("{A},{B},20.5,1.5,a comment\r\n\r\n{C},{B},0\r\n9,99,5", "utf-8-sig"),
        (
            "sep=;\nSpeeds for Monday;;\nFrom node;To node;Speed "
            "(km/h)\n{A};{B};20,5\n{C};{B};0\n9;99;5\n;;\n",
            "utf-16",
        ),
        (
            'speed_kmh\tfrom_node\tto_node\tnote\n"20.5"\t{A}.0\t{B}\tcafé\n0\t{C}\t{B}\t\n5\t9\t99\t\n',
            "cp1252",
        ),
    ],
)
def test_osrms_csv_as_spreadsheets_save_it(street, folder, text, encoding):
    (folder / "a.csv").write_bytes(text.format(**street.node_ids).encode(encoding))
    speeds, batch = read(street, folder / "a.csv")
    assert (speeds, batch.unplaced) == ({"AB": 20, "CB": 0}, 1)


@pytest.mark.parametrize(
    "time",
    ["2027-03-02T08:30", "2027/3/2 8:30", "2027-03-02 0:30:00 UTC", "2027.03.02 01:30 +01:00"],
)
def test_a_fourth_column_of_times_is_read_however_it_is_written(street, folder, time):
    (folder / "a.csv").write_text("{A},{B},20,{0}".format(time, **street.node_ids))
    assert read(street, folder / "a.csv")[1].reports.times == [street.time("2027-03-02T08:30")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"from,to,speed,seen\n1,2,0,2026-12-01T08:30", "Line 2 .* no column `time`"),
        (b"1,2,0,12/1/2026 8:30", "Line 1 .* not a time"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_old_speeds_never_pass_for_present_ones(street, folder, content, cause):
    (folder / "a.csv").write_bytes(content)
    with pytest.raises(NavdError, match=cause):
        read(street, folder / "a.csv")


@pytest.mark.parametrize(
    ("row", "doubt"), [("9,99,5", "Nothing fits"), ("{A},{B},5,2072-03-02 08:30", "check the year")]
)
def test_a_likely_mistake_is_pointed_out(street, folder, row, doubt):
    (folder / "a.csv").write_text(row.format(**street.node_ids))
    assert doubt in read(street, folder / "a.csv")[1].doubt(NOW)


def test_timed_speeds_with_no_offset_are_local(street, folder):
    (folder / "a.csv").write_text(
        (
            "time,from_node,to_node,speed_kmh\n2027-03-02 "
            "08:00,{A},{B},30\n2027-03-02T01:00Z,{A},{B},40\n"
        ).format(**street.node_ids)
    )
    assert read(street, folder / "a.csv")[1].reports.times.tolist() == [
        street.time(f"2027-03-02T0{hour}:00") for hour in (8, 9)
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,30\n1,2,fast", "Line 2.*'fast' is not a speed"),
        ("1.23457E+09,2,30", "Line 1.*spreadsheet has rounded"),
        ("1,2,30\n\n1,2", "Line 3.*has 2 of the columns"),
        ("# speeds\n#N/A,2,30", "Line 2.*not an OpenStreetMap node id"),
        ("1,2,-5", "Line 1.*not from 0 to 250"),
        ("from_node,to_node,speed_kmh,time\n1,2,30,01/02/2027 08:00", "Line 2.*not a time"),
        ("from_node,to_node,rate\n1,2,30", "no column `speed`"),
        ('{"type": "FeatureCollection", "features": [', "not valid JSON"),
    ],
)
def test_a_faulty_file_names_its_line_and_cause(street, folder, text, cause):
    (folder / "a.csv").write_text(text)
    with pytest.raises(NavdError, match=cause):
        read(street, folder / "a.csv")


def here_result(street, marks, **flow):
    links = [
        {
            "points": [{"lat": lat, "lng": lon} for lat, lon in pair],
            "length": distance_m(*pair[0], *pair[1]),
        }
        for pair in itertools.pairwise(map(street.places.get, marks))
    ]
    return {
        "location": {"shape": {"links": links}},
        "currentFlow": {"jamFactor": 4.0, "confidence": 0.9, "traversability": "open", **flow},
    }


def test_here(street):
    parts = [{"length": 240, "speed": 2.5}, {"length": 240, "speed": 10}]
    results = [
        here_result(street, "ABC", speed=4.0, subSegments=parts),
        here_result(street, "DC", speed=5.0),
        here_result(street, "CB", speed=5.0, confidence=0.6),
        here_result(street, "CB", speed=5.0, confidence=0),
        here_result(street, "BS", jamFactor=10.0, traversability="closed"),
        {"location": {}},
    ]

    def answer(request):
        query = parse_qs(urlsplit(request.path).query)
        west, south, east, north = map(float, query["in"][0].removeprefix("bbox:").split(","))
        is_right = (
            urlsplit(request.path).path == "/v7/flow"
            and query["apiKey"] == [KEY]
            and query["locationReferencing"] == ["shape"]
        )
        is_right &= 31 < south < north < 32 < 121 < west < east
        return 200 if is_right else 400, json.dumps(
            {"sourceUpdated": "2027-03-02T15:00:00Z", "results": results}
        ).encode()

    with web_server(answer) as url:
        speeds, batch = read(street, f"here:url={url}")
    assert (speeds, batch.unplaced) == ({"AB": 9, "BC": 36, "DC": 18, "BS": 0}, 1)
    assert set(batch.reports.times) == {street.time("2027-03-02T23:00")}


@pytest.mark.parametrize(
    ("section", "speeds"),
    [
        ({"section_desc": "西向东,从西藏路到河南路", "speed": 9.0, "status": 3}, {"BC": 9}),
        ({"section_desc": "从河南路到西藏路", "status": "3"}, {"CB": 12}),
        (
            {"section_desc": "东向西,从某桥到某门", "speed": 9.0, "congestion_distance": 600},
            {"DC": 9, "CB": 9, "BA": 9},
        ),
        ({"section_desc": "东向西,从某桥到某门", "speed": 9.0, "congestion_distance": 100}, {}),
        ({"section_desc": "某桥附近", "speed": 9.0}, {}),
    ],
)
def test_baidu_places_only_what_is_unambiguous(street, section, speeds):
    def answer(request):
        query = parse_qs(urlsplit(request.path).query)
        corners = [tuple(map(float, corner.split(","))) for corner in query["bounds"][0].split(";")]
        is_right = distance_m(*corners[0], *corners[1]) < 2000 and (
            query["ak"],
            query["coord_type_input"],
        ) == ([KEY], ["wgs84"])
        roads = [{"road_name": "延安路", "congestion_sections": [section]}]
        return 200, json.dumps({"status": 0 if is_right else 2, "road_traffic": roads}).encode()

    with web_server(answer) as url:
        found, batch = read(street, f"baidu:url={url}")
    assert (found, batch.unplaced) == (speeds, not speeds)


def test_baidus_signature_matches_its_published_example():
    path = "/geocoder/v2/?address=%E7%99%BE%E5%BA%A6%E5%A4%A7%E5%8E%A6&output=json&ak=yourak"
    assert signature(path, "yoursk") == "7de5a22212ffaa9e326444c75a58f9a0"


@pytest.mark.parametrize(
    ("vendor", "reply", "cause", "wait_s"),
    [
        ("here", (401, KEY.encode()), "key was refused", 900),
        ("here", (429, b"", {"Retry-After": 77}), "quota", 77),
        ("here", (503, b""), "HTTP 503", None),
        ("here", (200, b"<html>"), "not the JSON", None),
        ("baidu", (200, b'{"status": 302}'), "quota", 3200),
        ("baidu", (200, b'{"status": 401}'), "at once", None),
        ("baidu", (200, b'{"status": 5, "message": "%s"}' % KEY.encode()), "key is not valid", 900),
        ("baidu", (200, b""), "not the JSON", None),
    ],
)
def test_vendors_failures(street, vendor, reply, cause, wait_s):
    with web_server(lambda _: reply) as url, pytest.raises(SourceError, match=cause) as caught:
        read(street, f"{vendor}:url={url}")
    assert caught.value.wait_s == wait_s
    assert KEY not in str(caught.value)


def test_a_failing_source_blanks_no_other_and_logs_no_key(street, folder):
    write_geojson(folder / "a.geojson", [(street.line("AB"), {"level": "jam"})])
    with (
        web_server(lambda request: (401, request.path.encode())) as url,
        TrafficServer(
            folder, street.save(folder), f"here:url={url}", folder / "a.geojson"
        ) as server,
    ):

        def get(path):
            with urllib.request.urlopen(server.url + path) as reply:
                return json.load(reply)

        (folder / "a.geojson").write_text("{")
        wait_for(lambda: all(source["problem"] for source in get("/")["sources"]))
        time.sleep(0.2)
        assert [tile["live"] for tile in get("/v1/index.json")["tiles"].values()]
        with pytest.raises(urllib.error.HTTPError, match="405"):
            urllib.request.urlopen(server.url + "/v1/index.json", b"{}")
        assert "refused" in server.log
        assert KEY not in server.log + json.dumps(get("/"))


def test_a_source_can_be_checked(street, folder):
    write_geojson(folder / "a.geojson", [(street.line("ABC"), {"speed_kmh": 30})])
    assert (
        "1, on 2 segments"
        in navd("traffic", "check", folder / "a.geojson", "--map", street.save(folder)).stdout
    )


def test_baidu_is_asked_again_more_slowly(street):
    statuses = iter([401, 0, 402, 0])
    with web_server(lambda _: (200, json.dumps({"status": next(statuses, 0)}).encode())) as url:
        assert open_source(f"baidu:url={url}", street.map, Congestion()).read(NOW).warning is None


def test_here_is_not_asked_about_boxes_with_no_road(street):
    asked = []
    with web_server(lambda request: asked.append(request.path) or (200, b'{"results":[]}')) as url:
        open_source(f"here:url={url}&bbox=25,115,35,125", street.map, Congestion()).read(NOW)
    assert len(asked) == 1
