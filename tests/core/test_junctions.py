"""Junctions as the driver sees them, their lanes, and what is said of them."""

import itertools
from importlib import resources

import pytest

from navd.config import load_language
from navd.core.guidance.lanes import Exits, lanes_for
from navd.core.guidance.maneuver_kinds import MODIFIERS
from navd.core.guidance.phrasing import Phrasebook, speakable
from navd.protocol import Position, Progress
from tests.drawing import LONDON, MOTORWAY, ONEWAY, PRIMARY, RAMP, Drawing, Ride

RING = {"junction": "roundabout", "name": ""}
CARRIAGEWAY = {**PRIMARY, **ONEWAY, "name": "Avenue"}
TRUNK = {**CARRIAGEWAY, "highway": "trunk"}
LINK = {"highway": "primary_link", "name": "", **ONEWAY}
ROUNDABOUT = "\n".join(
    (
        "      N",
        *["      |"] * 20,
        "      d",
        "    e   c",
        "W--f     b" + 20 * "-" + "E",
        "    g   a",
        "      h",
        *["      |"] * 20,
        "   X  S" + 18 * " " + "Y",
    )
)


@pytest.mark.parametrize(
    ("picture", "ways", "marks", "turns"),
    [
        ("         L\nA----B---M\n         R", "AB BL BM BR", "AM", ["fork straight"]),
        (
            "A-----B-----C\n\n\n          D",
            {"AB": {**PRIMARY, "name": "x"}, "BC": {"name": "x"}, "BD": PRIMARY},
            "AD",
            ["turn slight right"],
        ),
        (
            "        L\n\n\nA-----B\n\n\n         R",
            {"ABL": {}, "BR": {}},
            "AL",
            ["fork slight left"],
        ),
        ("D--C--E\n   B\n   A", {"ECD": CARRIAGEWAY, "ABC": LINK}, "AD", ["end of road left"]),
        (
            "   C----D\nA-B      E-F\n   H----G",
            {
                "AB": {"name": "x"},
                "EF": {"name": "x"},
                "BHGE": {**ONEWAY, "name": "x"},
                "EDCB": {**ONEWAY, "name": "x"},
            },
            "AF",
            [],
        ),
        ("A--------B--------C\n                 X", {"ABC": PRIMARY, "BX": RAMP}, "AC", []),
        (
            "A--------B--------C\n                 X",
            {"ABC": {"highway": "secondary"}, "BX": LINK},
            "AX",
            ["fork slight right"],
        ),
        (
            "D-----C--F\n       M\nA-----B--E",
            {"ABE": CARRIAGEWAY, "FCD": CARRIAGEWAY, "BMC": LINK},
            "AD",
            ["continue uturn"],
        ),
        (
            "D-----C\n         N---T\nA-----B",
            {"ABN": CARRIAGEWAY, "NCD": CARRIAGEWAY, "NT": {}},
            "AD",
            ["continue uturn"],
        ),
        (
            "A---B---J\n      C |\n        D\n        |\n        E",
            {"ABJ": PRIMARY, "JDE": {}, "BCD": LINK},
            "AE",
            ["turn right"],
        ),
    ],
)
def test_a_kind_of_junction(picture, ways, marks, turns):
    assert Drawing(picture, ways, metres=15).turns(marks) == turns


@pytest.mark.parametrize(("metres", "turns"), [(4, []), (30, ["end of road left", "turn right"])])
def test_a_staggered_crossing(metres, turns):
    picture = "\n".join(("     N", *["     |"] * 9, "W----AB----E", *["      |"] * 9, "      S"))
    assert (
        Drawing(
            picture, {"WABE": PRIMARY, "SB": {"name": "x"}, "AN": {"name": "x"}}, metres=metres
        ).turns("SN")
        == turns
    )


def test_a_fast_road_is_not_turned_back_on_near_a_roundabout():
    picture = (
        "D----------C"
        + 19 * " "
        + "c\n"
        + 15 * " "
        + "N-------------a   b\nA----------B"
        + 19 * " "
        + "d"
    )
    for tags, passed in ((TRUNK, "ABNadbcaNCD"), (CARRIAGEWAY, "ABNCD")):
        ways = {"ABN": tags, "NCD": tags, "Na": {**tags, "oneway": "no"}, "adbca": RING}
        assert Drawing(picture, ways, metres=15).path("AD") == passed


def test_a_ban_is_not_dodged_with_two_u_turns():
    picture = "    P\nA---B-C" + 40 * "-" + "D\n      E" + 40 * "-" + "F\n      G"
    ways = {
        "AB": ONEWAY,
        "BC": {},
        "CD": ONEWAY,
        "PB": ONEWAY,
        "CE": ONEWAY,
        "DFE": ONEWAY,
        "EG": {},
    }
    assert (
        Drawing(picture, ways, restrictions=[("no_right_turn", "AB", "BC", "CE")]).path("AG")
        == "ABCDFEG"
    )


def exits(drawing, *trips):
    return [[step.maneuver.exit for step in drawing.steps(marks)] for marks in trips]


def test_exits_that_share_a_node_with_an_entry():
    ways = {"habcdefgh": RING, "Sh": ONEWAY, "hY": ONEWAY, "hX": ONEWAY, "dN": {}}
    assert exits(Drawing(ROUNDABOUT, ways, metres=8), "SY", "SN", "SX") == [[1], [2], [3]]


@pytest.mark.parametrize(("options", "numbers"), [({}, [1, 2, 3]), ({"centre": LONDON}, [3, 2, 1])])
def test_a_mini_roundabout(options, numbers):
    drawing = Drawing(
        "   N\nW--J--E\n   S", "WJE NJS", {"J": {"highway": "mini_roundabout"}}, **options
    )
    assert exits(drawing, "SE", "SN", "SW") == [[number] for number in numbers]


def test_a_roundabouts_instruction_holds_until_the_car_has_left():
    ride = Ride(
        Drawing(ROUNDABOUT, {"habcdefgh": RING, "Sh": {}, "bE": {}, "dN": {}, "fW": {}}, metres=10)
    )
    ride.start("SW")
    ride.drive("ShabcdefW", 7)
    messages = [message for message, _ in ride.said if isinstance(message, Position | Progress)]
    on_ring = [
        after
        for at, after in itertools.pairwise(messages)
        if isinstance(at, Position) and at.road.name == ""
    ]
    assert len(on_ring) > 10
    assert {progress.maneuver.exit for progress in on_ring} == {3}
    assert on_ring[-1].distance_to_maneuver < 10
    assert (
        ride.metres_to(
            "f",
            lambda message: getattr(message, "text", "").startswith("Leave the roundabout onto fW"),
        )
        < 35
    )


@pytest.mark.parametrize(
    ("tag", "modifier", "junction", "valid"),
    [
        ("through|right|reserved;right", "right", (2, 3, True), [2]),
        ("through|through|merge_to_left", "slight left", (0, 2, True), [1, 2]),
        ("merge_to_right|none|none", "right", (2, 3, True), None),
        ("left||", "right", (2, 3, True), [3]),
        ("left||", "right", (1, 2, False), [2, 3]),
        ("left|left|through", "uturn", (0, 3, True), [1]),
        ("left|through|right", "slight left", (1, 3, True), [2]),
        ("left|through", "right", (2, 3, True), None),
    ],
)
def test_valid_lanes(tag, modifier, junction, valid):
    lanes = lanes_for(tag, MODIFIERS.index(modifier), Exits(*junction), False)
    assert (lanes and [number for number, lane in enumerate(lanes, 1) if lane.valid]) == valid


def crossing(tags, picture="          N\nA-------X-J----E\n          S"):
    return Drawing(
        picture,
        {"AX": {**ONEWAY, **tags}, "XJE": ONEWAY, "NJS": {}},
        metres=15 if "X-J" in picture else 30,
    )


def said(drawing, marks, **config):
    ride = Ride(drawing, **config)
    ride.start(marks[0] + marks[-1])
    ride.drive(marks)
    return " ".join(ride.prompts)


def test_lanes_are_spoken_once_and_reach_past_the_stop_line():
    tags = {"turn:lanes": "left|left|through|right|right", "bus:lanes": "||||designated"}
    assert said(crossing(tags), "AJN").count("use the two left lanes") == 1
    assert "use the second lane from the right" in said(crossing(tags), "AJS")


@pytest.mark.parametrize(
    ("tag", "turns"),
    [("left|left|through|right", ["continue straight"]), ("left|through|through", [])],
)
def test_going_straight_on_is_a_step_where_most_lanes_turn(tag, turns):
    drawing = crossing({"turn:lanes": tag})
    assert drawing.turns("AE") == turns
    steps = drawing.respond("AE").routes[0].legs[0].steps
    assert [at.lanes[0].valid for step in steps for at in step.intersections if at.lanes] == [False]


def test_a_motorway_is_called_by_its_number_and_an_exit_by_its_own():
    picture = "S" + 30 * " " + "\n A-------B------C--------D\n                      X"
    motorway = {**MOTORWAY, "ref": "A-4", "name": "Long Name"}
    ways = {
        "SA": {**RAMP, "name": ""},
        "ABCD": motorway,
        "CX": {**RAMP, "junction:ref": "27b", "ref": "A-4", "name": ""},
    }
    drawing = Drawing(picture, ways, metres=100)
    assert "take exit 27b on the right." in said(drawing, "ABCX")
    book = Phrasebook(load_language("en"), True, None).for_speech()
    assert book.departure(drawing.respond("BD").routes[0].legs[0].steps[0]) == "set off along A 4"


def test_a_turn_on_one_road_stays_on_it():
    ways = {"AJ": {"ref": "A 44", "name": ""}, "JN": {"ref": "A 44", "name": ""}, "JE": {}}
    assert "left to stay on A 44" in said(Drawing("      N\nA-----J--E", ways, metres=60), "AJN")


@pytest.mark.parametrize(
    ("metres", "country", "words"),
    [
        (600, "GB", "700 yards"),
        (600, "US", "0.4 miles"),
        (410, "US", "a quarter of a mile"),
        (1230, None, "1.2 kilometres"),
        (1960, None, "2 kilometres"),
    ],
)
def test_a_spoken_distance_is_near_the_true_one(metres, country, words):
    assert Phrasebook(load_language("en"), country is None, country).distance(metres) == words


def test_what_no_voice_can_say_is_left_out():
    assert speakable('Porto / Gaia (centro);"IC-23" -> Maia') == "Porto, Gaia, centro, IC 23, Maia"


def test_a_language_file_with_only_the_first_phrases_still_works(folder):
    english = resources.files("navd.core.guidance").joinpath("languages", "en.toml").read_text()
    later = ("lane", "with_lanes", "counts", "new_route", "fork_middle", "destination_ahead_side")
    (folder / "own.toml").write_text(
        "\n".join(line for line in english.splitlines() if not line.startswith(later))
    )
    spoken = said(
        crossing({"turn:lanes": "left|through"}), "AJN", language=str(folder / "own.toml")
    )
    assert "urn left onto NJS" in spoken
    assert "lane" not in spoken
