"""The screen at 800×480, by touch."""

import re
import signal
import time

import pytest
from playwright.sync_api import expect

from tests.drawing import LONDON, MOTORWAY, PRIMARY, RAMP, Drawing
from tests.helpers import needs
from tools.support import workloads
from tools.support.browser import Dashboard, browser_page
from tools.support.harness import TrafficServer, wait_for

pytestmark = needs("chromium")
expect.set_options(timeout=20_000)
LONG = "Avenida do Professor Doutor Abel de Lima Salazar e Companhia"
PICTURE = """
      C-------------------D
      |                   |
      |                   |
      |                   |
A--1--B                   E--2--Z
      |                   |
      |                   |
      |                   |
      F-------3-----------G
"""
ROUNDABOUT_TIPS = """import('./arrows.js').then(({ maneuverArrow }) =>
  [90, 180, 270, 350].map((degrees) => {
    const arrow = maneuverArrow({ type: 'roundabout', degrees, modifier: 'left' }, false);
    const box = document.body.appendChild(arrow).querySelector('[fill]').getBBox();
    const middle = [box.x + box.width / 2, box.y + box.height / 2];
    return middle.map((at) => Math.round((at - 24) / 17) + 0);
  }))"""
CONTRASTS = """() => {
  const rgb = (text) => text.match(/[\\d.]+/g).map(Number);
  const light = (colour) => [0.2126, 0.7152, 0.0722].reduce((sum, share, at) =>
    sum + share * (((colour[at] / 255 + 0.055) / 1.055) ** 2.4), 0);
  const behind = (own) => {
    const colour = own && rgb(getComputedStyle(own).backgroundColor);
    return !own || (colour[3] ?? 1) === 1 ? colour : behind(own.parentElement);
  };
  return [...document.querySelectorAll("body *")]
    .filter((own) => own.checkVisibility() && !own.disabled && behind(own))
    .filter((own) => [...own.childNodes].some((node) => node.nodeType === 3 && node.data.trim()))
    .map((own) => {
      const pair = [rgb(getComputedStyle(own).color), behind(own)].map(light);
      const isCut = own.clientWidth > 0 && own.scrollWidth > own.clientWidth + 1;
      return [own.textContent, (Math.max(...pair) + 0.05) / (Math.min(...pair) + 0.05), isCut];
    })
    .filter(([, contrast, isCut]) => contrast < 4.5 || isCut);
}"""


@pytest.fixture(scope="module")
def drawing():
    ways = {"A1B": {"maxspeed": "30"}, "BCDE": {}, "BF3GE": {}, "E2Z": {"name": LONG}}
    nodes = {
        "1": {"amenity": "fuel", "name": "Pump"},
        "2": {"addr:street": LONG, "addr:housenumber": "1234"},
        "3": {"amenity": "cafe", "name": "Mocha"},
    }
    return Drawing(PICTURE, ways, nodes, metres=50)


class Screen:
    def __init__(self, page, car):
        self.page, self.car, self.client = page, car, car.enter_context(car.daemon.client())
        page.goto(car.url)
        wait_for(lambda: car.drive(1) or page.locator("#gps").text_content() == "GPS", pause_s=0.2)

    def tap(self, selector, times=1):
        """As a person does, who takes a moment between two buttons."""
        target = self.page.locator(selector).first
        expect(target).to_be_visible()
        target.scroll_into_view_if_needed()
        box = target.bounding_box()
        for _ in range(times):
            self.page.touchscreen.tap(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
            time.sleep(0.15)
        time.sleep(0.45)

    def find(self, text):
        self.tap("#open-search" if self.client.trip() else "#query")
        self.page.fill("#query", text)
        self.page.press("#query", "Enter")
        expect(self.page.locator("#choices button").first).to_contain_text("min")

    def of_map(self, expression):
        return self.page.evaluate(f"import('./screen.js').then(({{ map }}) => {expression})")

    def touch(self, *moments):
        """Each moment lists the pixels of its fingers."""
        session = self.page.context.new_cdp_session(self.page)
        for at, fingers in enumerate([*moments, []]):
            kind = "touchEnd" if not fingers else "touchMove" if at else "touchStart"
            points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(fingers)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            time.sleep(0.05)


@pytest.fixture
def screen(drawing, folder):
    flags = "--record", folder / "log"
    with (
        Dashboard(folder, drawing.save(folder), drawing.places["A"], drawing.time(), *flags) as car,
        browser_page(has_touch=True) as page,
    ):
        yield Screen(page, car)
        assert page.faults == []


def test_the_alternative_whose_line_is_tapped_is_started_with_the_trips_wishes(drawing, screen):
    page = screen.page
    screen.client.start_trip(drawing.places["1"], avoid=["ferry"], vehicle={"height": 3})
    expect(page.locator("#trip-notes")).to_have_text("Avoid: Ferry")
    for mark in "CF":  # the two ways are equally long
        screen.find("{},{}".format(*drawing.places["Z"]))
        expect(page.locator("#avoiding")).to_have_text("Avoid: Ferry")
        page.touchscreen.tap(
            *screen.of_map(
                "map.camera.toScreen(map.plane.point({}, {}))".format(*drawing.places[mark])
            )
        )
        screen.tap("#start")
        trip = screen.client.trip()
        assert mark in drawing.letters(trip.route)
        assert (trip.avoid, trip.vehicle.height) == (["ferry"], 3)


def test_a_second_tap_does_nothing(drawing, screen):
    screen.find("mocha")
    screen.tap("#set-home", times=2)
    screen.tap("#start", times=2)
    assert len(screen.client.call("places.list")["saved"]) == 1 and screen.client.trip()
    screen.client.start_trip(drawing.places["Z"], drawing.places["B"])
    screen.tap("#blocked", times=2)
    screen.client.call("trip.undo")
    assert len(screen.client.route(drawing.places["Z"], alternatives=1).routes) == 2


def test_fuel_on_a_trip_is_offered_as_a_stop_and_a_new_trip_can_be_undone(drawing, screen):
    screen.client.start_trip(drawing.places["Z"])
    screen.tap("#open-search")
    screen.tap("[data-query=fuel]")
    screen.tap("#results button")
    screen.tap("#start")
    expect(screen.page.locator("#offer")).to_contain_text("as a stop")
    screen.tap("#add-stop")
    assert [stop.name for stop in screen.client.trip().via] == ["Pump"]
    screen.find("{},{}".format(*drawing.places["C"]))
    screen.tap("#start")
    screen.tap("#undo")
    assert [stop.name for stop in screen.client.trip().via] == ["Pump"]


def test_each_loss_shows(drawing, folder):
    workloads.write_geojson(folder / "live.geojson", [(drawing.line("CD"), {"level": "jam"})])
    snapshot = drawing.save(folder)
    with (
        TrafficServer(folder, snapshot, folder / "live.geojson") as server,
        Dashboard(
            folder, snapshot, drawing.places["A"], time.time(), "--traffic", server.url
        ) as car,
        browser_page() as page,
    ):
        Screen(page, car)
        expect(page.locator("#traffic")).to_have_text("Live traffic")
        server.stop()
        expect(page.locator("#traffic")).to_have_text("Traffic offline")
        for loss, words in (
            (lambda: car.daemon.popen.send_signal(signal.SIGSTOP), "Reconnecting"),
            (car.unplug, "No receiver"),
        ):
            car.daemon.popen.send_signal(signal.SIGCONT)
            car.drive(3)
            expect(page.locator("#limit")).to_have_text("30")
            loss()
            expect(page.locator("#gps")).to_have_text(words, timeout=8000)
            expect(page.locator("#speed")).to_have_text("–")
            expect(page.locator("#limit")).to_be_hidden()


def test_there_is_one_home_and_places_can_be_removed(screen):
    page = screen.page
    for place in ("mocha", "pump"):
        screen.find(place)
        screen.tap("#set-home")
        screen.tap("#cancel")
        screen.tap("#go-home")
        screen.tap("#start")
        screen.tap("#stop")
    screen.client.start_trip("mocha")
    screen.client.call("trip.stop")
    screen.tap("#query")
    screen.tap("#keyboard .erase_all")
    expect(page.locator("#results b")).to_have_text(["Home", "Mocha"])
    expect(page.locator("#results small").last).to_have_text("BF3GE")
    for _ in range(2):
        screen.tap("#results [aria-label^=Remove]")
    assert screen.client.call("places.list") == {"saved": [], "recent": []}


def test_a_search_shows_whole_names_from_its_top_keeps_its_text_and_drops_its_doubt(screen):
    page = screen.page
    screen.tap("#query")
    page.fill("#query", f"{LONG} 1234")
    expect(page.locator("#results b").first).to_contain_text("1234")
    assert page.evaluate(CONTRASTS) == []
    page.evaluate("results.style.height = '30px'; results.scrollTop = 20")
    page.fill("#query", f"{LONG} 9999")
    wait_for(lambda: page.evaluate("results.scrollTop") == 0)
    screen.tap("#close-search")
    screen.tap("#query")
    expect(page.locator("#query")).to_have_value(f"{LONG} 9999")
    page.press("#query", "Enter")
    expect(page.locator("#doubt")).to_be_visible()
    screen.tap("#cancel")
    screen.find("mocha")
    expect(page.locator("#doubt")).to_be_hidden()


def test_the_keyboard_offers_the_maps_script(folder):
    drawing = Drawing("A-----B", {"AB": {"name": "Тверская улица"}})
    with (
        Dashboard(folder, drawing.save(folder), drawing.places["A"], drawing.time()) as car,
        browser_page(has_touch=True) as page,
    ):
        screen = Screen(page, car)
        wait_for(lambda: screen.of_map("map.names().length"))
        screen.tap("#query")
        screen.tap("#keyboard .other_keys")
        for letter in "тверская":
            page.locator("#keyboard").get_by_text(letter, exact=True).tap()
        expect(page.locator("#results")).to_contain_text("Тверская улица")


def test_only_the_map_zooms_a_shaking_finger_presses_and_recentring_restores_the_zoom(
    drawing, screen
):
    screen.client.start_trip(drawing.places["Z"])
    expect(screen.page.locator("#banner")).to_be_visible()
    screen.touch(*([(150 - 8 * step, 50), (170 + 8 * step, 50)] for step in range(12)))
    assert screen.page.evaluate("visualViewport.scale") == 1
    usual = screen.of_map("map.camera.metresPerPixel")
    screen.tap("#zoom-out", times=3)
    wait_for(lambda: screen.of_map("map.camera.metresPerPixel") > 3 * usual)
    screen.tap("#recentre")
    wait_for(lambda: screen.of_map("map.camera.metresPerPixel") < 1.1 * usual)
    screen.touch(*([(550 + 6 * (step % 2), 250)] for step in range(18)))
    expect(screen.page.locator("#preview")).to_be_visible()


@pytest.mark.parametrize("scheme", ["dark", "light"])
def test_signs_are_true_and_every_text_can_be_read(folder, scheme):
    ways = {"AB": MOTORWAY, "BC": MOTORWAY, "BD": RAMP | {"ref": "A48"}, "DZ": PRIMARY}
    picture = "A---------B---------C\n               D---------Z"
    drawing = Drawing(
        picture,
        ways,
        {"B": {"highway": "motorway_junction", "ref": "24"}},
        metres=60,
        centre=LONDON,
    )
    with (
        Dashboard(folder, drawing.save(folder), drawing.places["A"], drawing.time()) as car,
        browser_page(has_touch=True, color_scheme=scheme) as page,
    ):
        screen = Screen(page, car)
        screen.client.start_trip(
            drawing.places["Z"], via=[drawing.place("D", name=LONG)], avoid=["toll"]
        )
        expect(page.locator("#exit")).to_have_text("Exit 24")
        expect(page.locator("#road .shield")).to_have_class(re.compile("green-yellow"))
        for opener, closer in (("open-stops", "close-stops"), ("open-settings", "close-settings")):
            assert page.evaluate(CONTRASTS) == []
            screen.tap(f"#{opener}")
            assert page.evaluate(CONTRASTS) == []
            screen.tap(f"#{closer}")
        assert page.evaluate(ROUNDABOUT_TIPS) == [[1, 0], [0, -1], [-1, 0], [0, 1]]


def test_settings_are_made_by_touch_and_outlast_a_power_cut(screen):
    screen.tap("#open-settings")
    for words in ("Tolls", "Miles", "Brief"):
        screen.tap(f"#settings button:text('{words}')")
    screen.tap("[aria-label='Height +']", times=3)
    screen.tap("#settings button:text('Deutsch')")
    expect(screen.page.locator("#settings h1")).to_have_text("Einstellungen")
    screen.car.daemon.stop(signal.SIGKILL)
    screen.car.start_daemon()
    with screen.car.daemon.client() as client:
        kept = client.call("settings.get")
    assert list(kept.values()) == [["toll"], {"height": 2}, "imperial", "de", "brief"]
    screen.page.faults.clear()


def test_a_round_of_twelve_is_planned_reordered_driven_out_of_order_and_resumed(
    town, town_file, folder
):
    home, depot, *places = workloads.random_places(town.map, 14, seed=5)
    with Dashboard(folder, town_file, home, 1.8e9) as car, browser_page(has_touch=True) as page:
        screen = Screen(page, car)
        for place in (depot, *places):
            screen.find(f"{place.lat},{place.lon}")
            screen.tap("#start" if place is depot else "#add-stop")
        before = screen.client.trip()
        screen.tap("#open-stops")
        screen.tap("#best-order")
        wait_for(lambda: screen.client.trip().route.duration < 0.8 * before.route.duration)
        best = screen.client.trip().via
        screen.tap("#stop-list [aria-label^=Later]")
        wait_for(lambda: screen.client.trip().via == [best[1], best[0], *best[2:]])
        car.drive_to(best[4])
        expect(page.locator("#stop-list .line")).to_have_count(12)
        left = screen.client.trip().via
        assert best[4] not in left
        car.daemon.stop(signal.SIGKILL)
        car.start_daemon()
        expect(page.locator("#gps")).to_have_text("No fix")
        expect(page.locator("#stop-list .line")).to_have_count(12)
        with car.daemon.client() as client:
            assert client.trip().via == left
