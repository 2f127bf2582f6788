"""Prompts say what matters, and nothing that asks nothing of the driver."""

import pytest

from navd.core.places.links import parse_link
from navd.core.settings import Alerts
from navd.protocol import Alert, SearchParams
from navd.support.errors import InvalidValueError
from tests.drawing import LONDON, MOTORWAY, ONEWAY, PHOENIX, PRIMARY, SHANGHAI, Drawing, Ride

ZIGZAG = """
S-----------A-E
            B-C-F
            G D-----------T
              H
"""


def zigzag(**config):
    ride = Ride(Drawing(ZIGZAG, "SAE ABG BCF CDH DT"), **config)
    ride.start("ST")
    ride.drive("SABCDT")
    return ride.prompts


def test_a_prompt_holds_at_most_two_instructions():
    assert max(text.count(", then ") for text in zigzag()) == 1


def test_brief_prompts_name_no_road_and_come_once():
    prompts = zigzag(prompts="brief")
    assert (prompts[0], prompts[-1]) == ("Head east.", "You have arrived.")
    assert " ".join(prompts).lower().count("turn ") == 4 and "onto" not in " ".join(prompts)


def test_a_road_that_only_splits_into_carriageways_has_no_fork():
    picture = "        B---C\nS---A           D---T\n        E---F"
    named = {**PRIMARY, **ONEWAY, "name": "High Street"}
    ways = dict.fromkeys(("SA", "ABCD", "AEFD", "DT"), named)
    assert Drawing(picture, ways, metres=10).turns("ST") == []


def test_motorways_that_merge_are_no_end_of_a_road():
    picture = "A-------J-------T\n\n      S"
    assert Drawing(picture, {"AJT": MOTORWAY, "SJ": MOTORWAY}, metres=60).turns("ST") in (
        ["merge slight left"],
        ["merge slight right"],
    )


def test_a_crossing_with_two_ferry_lines_is_one_ferry():
    ferry = {"highway": "", "route": "ferry", "motor_vehicle": "yes"}
    ways = {"SA": {}, "AM": ferry, "MB": ferry, "BT": {}}
    assert len(Drawing("S--A------M------B--T", ways, metres=100).turns("ST")) == 2


def test_a_number_that_no_sign_shows_is_not_said():
    ways = {"SJE": {}, "JT": {"highway": "trunk", "ref": "1", "name": "Coast Road"}}
    ride = Ride(Drawing("S---------J--E\n\n\n          T", ways, metres=40, centre=(35.9, 14.4)))
    ride.start("ST")
    ride.drive("SJT")
    assert "In 400 metres, turn right onto Coast Road." in ride.prompts


def test_a_turn_lane_that_is_its_own_way_has_lanes():
    picture = "               T\n\n\nS-----A        J---E\n        L"
    ways = {"SA": PRIMARY, "ALJ": {**PRIMARY, **ONEWAY, "turn": "left"}, "JE": PRIMARY, "JT": {}}
    (lane,) = Drawing(picture, ways).steps("ST")[-1].intersections[0].lanes
    assert (lane.indications, lane.valid) == (["left"], True)


@pytest.mark.parametrize("centre", [PHOENIX, LONDON])
def test_a_roundabouts_degrees_follow_the_driving_side(centre):
    picture = "      N\n      |\n      D\nS---A   C---E\n      B\n      |\n      T"
    ring, near, far = ("ADCBA", "N", "T") if centre == LONDON else ("ABCDA", "T", "N")
    ways = {ring: {"junction": "roundabout"}, **{arm: {} for arm in ("SA", "BT", "CE", "DN")}}
    drawing = Drawing(picture, ways, centre=centre, metres=10)
    degrees = [drawing.steps(f"S{end}")[0].maneuver.degrees for end in (near, "E", far)]
    assert degrees == [90, 180, 270]


@pytest.mark.parametrize(("marks", "sections"), [("SFUT", ["start", "end"]), ("TUFS", [])])
def test_a_check_of_average_speed_is_told_in_its_direction(marks, sections):
    section = {"type": "enforcement", "enforcement": "average_speed"}, [("F", "from"), ("U", "to")]
    drawing = Drawing("S------F---------U----T", {"SFUT": PRIMARY}, metres=80, relations=[section])

    ride = Ride(drawing, alerts=Alerts(cameras=True))
    ride.drive(marks)
    assert [alert.section for alert in ride.of(Alert)] == sections


def test_a_limit_is_said_as_its_sign_has_it():
    ride = Ride(Drawing("S---------T", {"ST": {"maxspeed": "30 mph"}}, metres=90), units="metric")
    ride.drive("ST", 22)
    assert ride.of(Alert)[0].text == "The speed limit is 30 miles an hour."


def test_parking_at_a_place_is_arriving():
    picture = "S-----------A----E\n         1  |\n       Q----P"
    ride = Ride(Drawing(picture, {"SAE": {}, "APQ": {"highway": "service"}}, metres=12))
    ride.start("S1")
    ride.drive("SAPQ", 4)
    ride.stand("Q", 10)
    assert ride.events == ["started", "arrived"]


def found(drawing, query):
    near = drawing.place("S")
    params = SearchParams(query, f"{near['lat']},{near['lon']}")
    return drawing.prepared.context(0.0).search(params).results[0]


def test_a_kind_is_one_that_a_car_may_use():
    nodes = {
        "1": {"amenity": "parking", "access": "private", "name": "Yard"},
        "2": {"amenity": "charging_station", "bicycle": "designated", "name": "Cycles"},
        "3": {"amenity": "parking", "name": "Market"},
        "4": {"amenity": "charging_station", "name": "Town"},
    }
    drawing = Drawing(" 1 2 3 4\nS-------T", "ST", nodes)
    assert [found(drawing, kind).name for kind in ("parking", "charging")] == ["Market", "Town"]


@pytest.mark.parametrize(
    ("centre", "street", "tags", "query"),
    [
        (PHOENIX, "Elm Street", {}, "12 Elm Street #7"),
        (PHOENIX, "State Route 9", {}, "12 SR 9"),
        (PHOENIX, "County Road 4", {}, "12 CR 4"),
        (
            (-22.3, -48.3),
            "Rua das Flores",
            {"addr:postcode": "01000-123"},
            "R. das Flores 12 CEP 01000-123",
        ),
        (
            (36.3, 139.3),
            "",
            {"addr:quarter": "緑町", "addr:neighbourhood": "三丁目", "addr:block_number": "4"},
            "緑町3-4-12",
        ),
    ],
)
def test_addresses_as_each_country_writes_them(centre, street, tags, query):
    house = {"addr:housenumber": "12", **({"addr:street": street} if street else {}), **tags}
    drawing = Drawing("    1\nS-------T", {"ST": {"name": street}}, {"1": house}, centre=centre)
    hit = found(drawing, query)
    assert (hit.precision, hit.match) == ("house", "exact")


def test_a_chinese_crossing():
    ways = {"SJE": {"name": "南京路"}, "NJ": {"name": "河南路"}}
    drawing = Drawing("     N\n\nS----J---E", ways, centre=SHANGHAI)
    for query in ("南京路与河南路交叉口", "南京路河南路交叉口"):
        hit = found(drawing, query)
        assert (hit.lat, hit.lon) == pytest.approx(drawing.places["J"], abs=1e-5)


def test_a_town_on_a_named_island():
    picture = "a-------b\n| S-1-T |      U--2--V\nd-------c"
    ways = {"ST": {}, "UV": {}, "abcda": {"highway": "", "place": "island", "name": "Skerry"}}
    towns = {
        "1": {"place": "town", "name": "Ir-Rabat (Vittoria)"},
        "2": {"place": "city", "name": "Rabat"},
    }
    hit = found(Drawing(picture, ways, towns, metres=900), "Rabat, Skerry")
    assert (hit.name, hit.match) == ("Ir-Rabat (Vittoria)", "exact")


@pytest.mark.parametrize(
    ("link", "target"),
    [
        (
            "https://www.google.com/maps/dir/A/B/data=!4m14!4m13!1m5!1m1!1s0x1!2m2!1d1.5!2d50.5"
            "!1m5!1m1!1s0x2!2m2!1d2.5!2d51.5!3e0",
            (51.5, 2.5),
        ),
        (
            "https://www.google.com/maps/dir/A/B/data=!4m9!4m8!1m5!1m1!1s0x1!2m2!1d1.5!2d50.5!1m0!3e0",
            "B",
        ),
        ("https://maps.google.com/?q=7,+3rd+Street", "7, 3rd Street"),
        ("https://maps.apple.com/?q=Ash%20%26%20Elm", "Ash & Elm"),
        ("https://yandex.ru/maps/?pt=30.3,59.9", (59.9, 30.3)),
    ],
)
def test_links(link, target):
    assert parse_link(link).target == target


def test_a_link_on_another_datum_is_refused():
    with pytest.raises(InvalidValueError, match="WGS 84"):
        parse_link("geo:1,2;crs=moon")
