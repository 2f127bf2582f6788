"""The screen and the report, in headless Chromium."""

import asyncio
import json
import re
import time
from datetime import datetime

import aiohttp
import pytest
from playwright.sync_api import expect

from navd.field.simulation.paths import Vertex
from navd.support.times import iso_time
from tests.drawing import PRIMARY, Drawing
from tests.helpers import navd, needs
from tools.support.browser import Dashboard, browser_page
from tools.support.harness import TrafficServer, request
from tools.support.workloads import write_geojson

HOSTILE = "<script>window.hacked=1</script><img src=x onerror=window.hacked=1>"
PICTURE = """
          F---------H----1----Z
          |         |
          |         |
          |         |
A---------B---------D---------Y
"""
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def drawing():
    ways = {
        "ABDY": {"maxspeed": "30"},
        "BF": {**PRIMARY, "name": HOSTILE},
        "FHZ": PRIMARY,
        "DH": {},
    }
    return Drawing(PICTURE, ways, {"1": {"amenity": "cafe", "name": f"Mocha {HOSTILE}"}}, metres=30)


@pytest.fixture
def dashboard(drawing, folder):
    with Dashboard(folder, drawing.save(folder), drawing.places["A"], drawing.time()) as dashboard:
        yield dashboard


@needs("chromium")
def test_search_start_drive_reroute_reconnect_and_arrive(drawing, dashboard):
    with browser_page() as page:
        page.add_init_script(
            "window.spoken = []; speechSynthesis.speak = (words) => spoken.push(words.text)"
        )
        page.goto(dashboard.url)
        expect(page.locator("#limit")).to_have_text("30")
        page.fill("#query", "mocha")
        page.get_by_text(f"Mocha {HOSTILE}").click()
        expect(page.locator("#choices button").first).to_contain_text("min")
        for button in page.locator("button:visible").all():
            assert min(button.bounding_box()[side] for side in ("width", "height")) >= 48
        page.click("#start")
        expect(page.locator("#road")).to_have_text(HOSTILE)

        dashboard.driver.steer([Vertex(*drawing.places[mark], 10.0) for mark in "ABDH1"])
        dashboard.drive(45)
        expect(page.locator("#road")).to_have_text("DH")
        dashboard.daemon.stop()
        expect(page.locator("#gps")).to_have_text("Reconnecting")
        dashboard.start_daemon()
        expect(page.locator("#gps")).to_have_text("No fix")
        dashboard.drive(80)
        expect(page.locator("#toast")).to_contain_text("You have arrived")
        expect(page.locator("#banner")).to_be_hidden()
        assert page.evaluate("spoken.at(-1)") == "You have arrived."

        page.mouse.click(500, 200)
        expect(page.locator("#start")).to_be_visible()
        page.click("#cancel")
        page.mouse.move(500, 300)
        page.mouse.down()
        page.mouse.move(400, 200)
        page.mouse.up()
        expect(page.locator("#recentre")).to_have_class(re.compile("away"))
        assert (
            page.evaluate(
                "import('./screen.js').then(({ map }) => map.tiles.within([-999, "
                "-999, 999, 999], 1).roads.length)"
            )
            > 0
        )
        assert (page.evaluate("window.hacked"), page.faults) == (None, [])


@needs("chromium")
def test_a_trip_is_set_changed_and_ended_by_touch_alone(drawing, dashboard):
    with browser_page(has_touch=True) as page, dashboard.daemon.client() as client:
        page.goto(dashboard.url)
        expect(page.locator("#limit")).to_have_text("30")
        page.tap("#query")
        for letter in "mocx⌫ha":
            page.locator("#keyboard").get_by_text(letter, exact=True).tap()
        expect(page.locator("#query")).to_have_value("mocha")
        page.get_by_text(f"Mocha {HOSTILE}").tap()
        expect(page.locator("#choices button").first).to_contain_text("min")
        for button in ("set-home", "start", "mute"):
            page.tap(f"#{button}")
        expect(page.locator("#mute")).to_have_attribute("aria-pressed", "true")
        page.touchscreen.tap(520, 220)
        page.tap("#open-search")
        expect(page.locator("#results")).to_contain_text("Home")
        banner, finder = (page.locator(own).bounding_box() for own in ("#banner", "#finder"))
        assert banner["x"] + banner["width"] < finder["x"]
        page.tap("#close-search")
        before = client.trip().route.geometry
        page.tap("#stop")
        expect(page.locator("#banner")).to_be_hidden()
        page.tap("#undo")
        expect(page.locator("#banner")).to_be_visible()
        assert (client.trip().route.geometry, page.faults) == (before, [])


def test_the_bridge_passes_json_rpc_and_refuses_other_sites(dashboard):
    async def visit():
        async with aiohttp.ClientSession() as session:
            for path in ("", "ws"):
                for headers in (
                    {"Origin": "http://example.com"},
                    {"Origin": "null"},
                    {"Host": f"example.com:{dashboard.port}"},
                ):
                    async with session.get(dashboard.url + path, headers=headers) as reply:
                        assert reply.status == 403
            async with session.ws_connect(
                dashboard.url + "ws", origin=dashboard.url[:-1]
            ) as bridge:
                await bridge.send_str(json.dumps(json.loads(request("status")), indent=2))
                return await bridge.receive_json()

    assert asyncio.run(visit())["result"]["ready"]


@needs("chromium")
def test_the_report_stands_alone_and_scrubs(drawing, folder):
    snapshot = drawing.save(folder)
    start, end = ("{},{}".format(*drawing.places[mark]) for mark in "A1")
    lines = navd("simulate", start, end, "--map", snapshot).stdout.splitlines(keepends=True)
    (folder / "log").write_text("".join(lines[:40] + lines[66:]))
    navd(
        "replay", folder / "log", "--map", snapshot, "--to", end, "--report", folder / "report.html"
    )
    with browser_page(1280, 800) as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "report.html").as_uri())
        page.get_by_text("No fix for").click()
        expect(page.locator("#now")).to_contain_text("limit 30 · ABDY")
        page.get_by_text("left onto <script>window.hacked=1<").last.click()
        expect(page.locator("#now")).to_contain_text("arrival predicted")
        expect(page.locator("#arrivals")).to_be_visible()
        assert (len(requests), page.evaluate("window.hacked"), page.faults) == (1, None, [])


@needs("chromium")
def test_a_closure_with_no_way_round_stays_on_screen_by_night(drawing, folder):
    start = time.time() // 60 * 60  # the screen rounds an end up to a minute
    closure = {"level": "closed", "end": iso_time(start + 7200), "text": HOSTILE}
    write_geojson(folder / "live.geojson", [])
    snapshot = drawing.save(folder)
    with (
        TrafficServer(folder, snapshot, folder / "live.geojson") as server,
        Dashboard(folder, snapshot, drawing.places["A"], start, "--traffic", server.url) as car,
        car.daemon.client() as client,
        browser_page(color_scheme="dark") as page,
    ):
        page.goto(car.url)
        client.start_trip(drawing.places["Z"])
        (west, lat), end = drawing.line("AB")
        write_geojson(folder / "live.geojson", [([[west + 0.002, lat], end], closure)])
        until = f"{datetime.fromtimestamp(start + 7200, drawing.map.zone):%-H:%M}"
        expect(page.locator("#incident-what")).to_contain_text(
            re.compile(f"Road closed until 0?{until}")
        )
        car.drive(70)
        expect(page.locator("#incident-text")).to_have_text(HOSTILE)
        assert (page.faults, page.evaluate("window.hacked")) == ([], None)
