"""OSRM's API and the vector tiles, asked by hand and by the real clients."""

import json
import os
import re
import shutil
import signal
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import msgspec
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as some
from playwright.sync_api import expect, sync_playwright

from navd.config import load_language
from navd.core.guidance.phrasing import Phrasebook
from navd.demo.processes import free_port
from navd.screen.osrm.instructions import add_instructions
from navd.screen.tiles import encoding
from navd.support.polyline import decode_lines, decode_polyline, encode_lines
from tests.drawing import PRIMARY, Drawing
from tests.helpers import needs
from tools.support.browser import Dashboard, browser_page
from tools.support.harness import Process, is_listening, scratch, wait_for
from tools.support.web_clients import MODULES, load_libraries, other_origin, show_map

PICTURE = """
a-------------------------------d
|         F---------H----1----Z |
|         |   p--q  |           |
|         |   s--r  |           |
|         |      2  |           |
| A-------B---------D---------Y |
b-------------------------------c
"""
FULL = "steps=true&overview=full&geometries=polyline6&annotations=true"
needs_clients = pytest.mark.skipif(not MODULES.exists(), reason="run npm install in tests/screen")


@pytest.fixture(scope="module")
def island():
    unpaved = {"highway": "", "name": ""}
    ways = {
        "ABDY": {"maxspeed": "30", "name": "Shore <Road>"},
        **dict.fromkeys(("BF", "FHZ"), PRIMARY),
        "DH": {},
        "abcda": {**unpaved, "natural": "coastline"},
        "pqrsp": {**unpaved, "leisure": "park"},
    }
    return Drawing(PICTURE, ways, metres=30)


@pytest.fixture(scope="module")
def server(island):
    with scratch() as folder, other_origin() as origin:
        with Dashboard(
            folder, island.save(folder), island.places["A"], island.time(), origin=origin
        ) as own:
            own.origin = origin
            own.at = lambda marks: ";".join(
                "{1:.6f},{0:.6f}".format(*island.places[m]) for m in marks
            )
            yield own


def get(server, path, **headers):
    try:
        reply = urllib.request.urlopen(urllib.request.Request(server.url + path, headers=headers))
    except urllib.error.HTTPError as error:
        reply = error
    return reply.status, reply.headers, reply.read()


def route(server, marks, options=""):
    return json.loads(get(server, f"route/v1/driving/{server.at(marks)}?{options}")[2])


def test_the_defaults_are_osrms(server, island):
    (own,) = route(server, "A1")["routes"]
    assert own["legs"][0]["steps"] == [] and "annotation" not in own["legs"][0]
    assert decode_lines([own["geometry"]], 5)[0][0] == pytest.approx(island.places["A"], abs=1e-5)
    assert "geometry" not in route(server, "A1", "overview=false")["routes"][0]


def test_annotations_add_up(server, island):
    (own,) = route(server, "AY", FULL)["routes"]
    figures = own["legs"][0]["annotation"]
    assert len(figures["distance"]) == len(decode_polyline(own["geometry"])) - 1
    assert [sum(figures[key]) for key in ("distance", "duration")] == pytest.approx(
        [own["distance"], own["duration"]], abs=0.02
    )
    assert figures["nodes"] == [island.node_ids[mark] for mark in "ABDY"]
    limits = route(server, "AY", "annotations=maxspeed,congestion")["routes"][0]["legs"][0][
        "annotation"
    ]
    assert limits == {
        "maxspeed": [{"speed": 30, "unit": "km/h"}] * 3,
        "congestion": ["unknown"] * 3,
    }


def test_bearings_approaches_and_waypoints(server):
    def arrival(options):
        return route(server, "A2", f"steps=true&{options}")["routes"][0]["legs"][0]["steps"][-1][
            "maneuver"
        ]

    assert (arrival("")["modifier"], arrival("approaches=;curb")["modifier"]) == ("left", "right")
    assert arrival("bearings=;270,20")["bearing_before"] == 270
    reply = route(server, "A21", "steps=true&waypoints=0;2&annotations=true")
    (leg,) = reply["routes"][0]["legs"]
    assert [step["maneuver"]["type"] for step in leg["steps"]] == [
        "depart",
        "turn",
        "end of road",
        "arrive",
    ]
    assert (len(reply["waypoints"]), leg["distance"]) == (2, reply["routes"][0]["distance"])


def test_nearest(server, island):
    points = json.loads(get(server, f"nearest/v1/driving/{server.at('2')}?number=2")[2])[
        "waypoints"
    ]
    assert [(own["name"], round(own["distance"])) for own in points] == [
        ("Shore <Road>", 30),
        ("FHZ", 90),
    ]
    assert points[0]["nodes"] == [island.node_ids["B"], island.node_ids["D"]]


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("route/v1", "InvalidUrl"),
        ("tile/v1/driving/{}", "InvalidService"),
        ("route/v2/driving/{}", "InvalidVersion"),
        ("route/v1/driving/1,2;x", "InvalidQuery"),
        ("route/v1/driving/{}?steps=yes", "InvalidQuery"),
        ("route/v1/driving/{}?bearings=0,10", "InvalidOptions"),
        ("route/v1/driving/1,2", "InvalidOptions"),
        ("route/v1/driving/1,2;1,95", "InvalidValue"),
        ("route/v1/driving/{}?language=/etc/a.toml", "InvalidValue"),
        ("route/v1/driving/{}?alternatives=4", "TooBig"),
        ("route/v1/driving/1,2;1,3", "NoSegment"),
        ("route/v1/driving/{}?radiuses=;5", "NoSegment"),
        ("tiles/3/8/0.mvt", "InvalidValue"),
    ],
)
def test_errors(server, path, code):
    status, _, body = get(server, path.format(server.at("A2")))
    assert (status, json.loads(body)["code"]) == (400, code)


def test_a_post_as_mapboxs_clients_send_it(server):
    form = {
        "coordinates": server.at("AY"),
        **{"bearings": "90.5,45;", "waypoint_names": ";Pier", "enable_refresh": "false"},
        **{"language": "fy-NL", "steps": "true", "voice_instructions": "true"},
        **{"annotations": "closure,speed", "max_height": "2.1"},
    }
    url = f"{server.url}directions/v5/mapbox/driving-traffic?access_token=pk.1"
    reply = json.load(urllib.request.urlopen(url, urllib.parse.urlencode(form).encode()))
    (own,) = reply["routes"]
    assert (reply["waypoints"][1]["name"], own["voiceLocale"]) == ("Pier", "en")
    assert (own["legs"][0]["closures"], list(own["legs"][0]["annotation"])) == ([], ["speed"])


def test_a_banner_has_a_roundabouts_degrees_and_a_lanes_arrow():
    picture = "      D\nS---A   C---E\n      B\n      |\n      T"
    lanes = {"turn:lanes": "through|through;right", "oneway": "yes"}
    drawing = Drawing(
        picture, {"ABCDA": {"junction": "roundabout"}, "SA": lanes, "BT": {}, "CE": {}}
    )
    steps = msgspec.to_builtins(drawing.respond("ST").routes[0].legs[0].steps)
    add_instructions(steps, Phrasebook(load_language("en"), True, None), True, True, False)
    (banner,) = steps[0]["bannerInstructions"]
    assert banner["primary"]["degrees"] == 90
    assert [lane.get("active_direction") for lane in banner["sub"]["components"]] == [None, "right"]


def test_only_a_named_origin_gets_in(server):
    path = f"route/v1/driving/{server.at('A1')}"
    assert get(server, path, Origin="http://example.com")[0] == 403
    assert (
        get(server, path, Origin=server.origin)[1]["Access-Control-Allow-Origin"] == server.origin
    )


def test_voice_instructions_are_in_the_language_and_escaped(server):
    steps = route(server, "1A", "steps=true&voice_instructions=true&language=de")["routes"][0][
        "legs"
    ][0]["steps"]
    said = [own["ssmlAnnouncement"] for step in steps for own in step["voiceInstructions"]]
    assert any("rechts abbiegen, auf Shore &lt;Road&gt;" in text for text in said)


@given(
    some.lists(
        some.lists(some.tuples(some.integers(-9e6, 9e6), some.integers(-18e6, 18e6)), min_size=2),
        min_size=1,
    )
)
def test_polylines_come_back(lines):
    points = np.concatenate(lines) / 1e5
    ends = np.cumsum(sizes := [len(one) for one in lines])
    spans = np.column_stack((ends - sizes, ends - 1))
    found, line = decode_lines(encode_lines(points, spans, 5), 5)
    assert np.allclose(found, points, atol=1e-9) and np.bincount(line).tolist() == list(
        map(len, lines)
    )


@needs_clients
def test_ferrostar_drives_a_route(server):
    url = f"{server.url}route/v1/driving/{server.at('A1')}?{FULL}"
    url += "&banner_instructions=true&voice_instructions=true"
    drive = json.loads(
        subprocess.check_output(["node", Path(__file__).with_name("ferrostar.mjs"), url])
    )
    assert drive["trip"] == "Complete" and drive["annotated"]
    assert "BF" in drive["said"] and "turn left onto BF" in str(drive["said"]), drive["said"]


@needs("chromium")
@needs_clients
def test_maplibre_draws_the_island_and_both_browser_clients_route(server, island):
    with browser_page(has_webgl=True) as page:
        load_libraries(page, server.origin)
        show_map(page, f"{server.url}style.json", *island.places["D"], 14.5)
        lat, lon = island.places["b"]
        seen = page.evaluate(
            "(places) => places.map((own) => "
            "map.queryRenderedFeatures(map.project(own)).map((found) => found.layer.id))",
            [
                [lon - 0.001, lat],
                np.mean([island.places[m] for m in "pr"], axis=0)[::-1].tolist(),
                island.places["2"][::-1],
                island.places["Z"][::-1],
            ],
        )
        assert seen[:3] == [["sea"], ["green"], []] and "primary-fills" in seen[3]
        metres = page.evaluate(
            """async ([url, ends]) => {
              const name = "maplibre-gl-directions";
              const plugin = await import(`/@maplibre/${name}/dist/${name}.js`);
              const requestOptions = { annotations: "congestion", overview: "full" };
              const directions = new plugin.default(map, { api: `${url}route/v1`, requestOptions });
              const fetched = new Promise((done) => directions.on("fetchroutesend", done));
              await directions.setWaypoints(ends.map(([lat, lon]) => [lon, lat]));
              const router = L.Routing.osrmv1({ serviceUrl: `${url}route/v1` });
              const points = ends.map((end) => L.Routing.waypoint(L.latLng(end)));
              const [route] = await new Promise((go) => router.route(points, (_, own) => go(own)));
              const { routes } = (await fetched).data.directions;
              return [routes[0].distance, route.summary.totalDistance];
            }""",
            [server.url, [island.places[mark] for mark in "A1"]],
        )
        assert metres == pytest.approx([810, 810], abs=3) and page.faults == []


def test_a_table_agrees_with_routes_and_a_trip_takes_the_short_order(server):
    def ask(path):
        return json.loads(get(server, path)[2])

    table = ask(f"table/v1/driving/{server.at('AY1')}?sources=0&annotations=duration,distance")
    for column, mark in ((1, "Y"), (2, "1")):
        (own,) = route(server, f"A{mark}")["routes"]
        assert table["durations"][0][column] == pytest.approx(own["duration"], abs=0.2)
        assert table["distances"][0][column] == pytest.approx(own["distance"], abs=0.2)
    trip = ask(f"trip/v1/driving/{server.at('ADBY')}?roundtrip=false&source=first&destination=last")
    assert [point["waypoint_index"] for point in trip["waypoints"]] == [0, 2, 1, 3]
    assert len(trip["trips"][0]["legs"]) == 3


def test_the_style_names_glyphs_that_are_served(server):
    style = json.loads(get(server, "style.json")[2])
    font = next(one["layout"]["text-font"][0] for one in style["layers"] if one["type"] == "symbol")
    address = style["glyphs"].format(fontstack=urllib.parse.quote(font), range="0-255")
    status, _, body = get(server, address.removeprefix(server.url))
    assert status == 200 and b"0-255" in body and len(body) > 20_000


def test_an_area_that_rounds_to_nothing_is_left_out():
    def drawn(corners):
        return encoding.layer(
            "areas", 3, np.array([shapely.Polygon(corners)]), [(("kind", "wood"),)]
        )

    sliver = drawn([(0, 0), (100, 0.2), (200, 0.1)])
    assert len(sliver) < len(drawn([(0, 0), (100, 0), (100, 100)])) - 8


@needs("cage")
@needs("Xwayland")
@needs("chromium")
def test_the_kiosks_command_opens_the_page(server, folder):
    """With no display, and as whoever runs the tests. cage will not run as root."""
    unit = (Path(__file__).parents[2] / "systemd/navd-kiosk.service").read_text()
    command = re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1].split()
    port = free_port()
    command[-1:] = (
        *("--no-sandbox", "--disable-gpu", f"--remote-debugging-port={port}"),
        *(
            f"--user-data-dir={folder}/profile",
            command[-1].replace("http://127.0.0.1:8470/", server.url),
        ),
    )
    user = {"user": "nobody", "group": "nogroup"} if os.geteuid() == 0 else {}
    if user:
        shutil.chown(folder, **user)
    headless = {
        "WLR_BACKENDS": "headless",
        "WLR_RENDERER": "pixman",
        "WLR_LIBINPUT_NO_DEVICES": "1",
    }
    own = {"PATH": os.defpath, "HOME": str(folder), "XDG_RUNTIME_DIR": str(folder), **headless}
    with Process(*command, env=own, cwd=folder, start_new_session=True, **user) as kiosk:
        try:
            kiosk.wait_until(lambda: is_listening(port), 90)
            with sync_playwright() as playwright:
                browser = playwright.chromium.connect_over_cdp(f"http://127.0.0.1:{port}")
                page = wait_for(lambda: browser.contexts[0].pages)[0]
                expect(page.locator("#gps")).not_to_have_text("Reconnecting", timeout=30_000)
                assert page.url.endswith("?speech=off")
        finally:
            os.killpg(kiosk.popen.pid, signal.SIGKILL)
