from importlib import resources

import pytest

from navd.config import load_language
from navd.support.errors import NavdError
from navd.support.polyline import decode_polyline
from navd.support.rpc import parse_params
from tests.drawing import LONDON, MOTORWAY, PHOENIX, PRIMARY, RAMP, Drawing, Ride
from tools.support import workloads

CROSS = """
            N
            |
            |
W-----------J-----------E
            |
            S
"""


@pytest.mark.parametrize(
    ("marks", "turns"), [("WN", ["turn left"]), ("WS", ["turn right"]), ("WE", [])]
)
def test_a_crossing_and_a_change_of_name(marks, turns):
    assert Drawing(CROSS, "WJ JE NJS").turns(marks) == turns


def test_the_end_of_a_road():
    assert Drawing(CROSS, "WJ NJS").turns("WN") == ["end of road left"]


def test_a_hairpin_with_a_driveway_is_no_instruction():
    drawing = Drawing(
        "A-------B--D\n\nC",
        {"ABC": {"highway": "secondary"}, "BD": {"highway": "service", "service": "driveway"}},
    )
    assert drawing.turns("AC") == []


def test_a_fork():
    assert Drawing("              L\nA------B\n              R", "AB BL BR").turns("AR") == [
        "fork slight right"
    ]


def test_a_wide_fork_and_a_main_road_that_turns_at_a_tee():
    assert Drawing("          L\n\nA------B\n\n          R", "AB BL BR").turns("AR") == [
        "fork slight right"
    ]
    assert Drawing(CROSS, {"WJN": PRIMARY, "JS": {}}).turns("WN") == ["continue left"]


@pytest.mark.parametrize(
    ("ways", "turns"),
    [
        ({"AB": PRIMARY, "BL": PRIMARY, "BC": {"name": "AB"}}, ["turn left"]),
        ({"AB": PRIMARY, "BL": PRIMARY, "BC": {}}, ["turn left"]),
        ({"ABL": PRIMARY, "BC": PRIMARY}, ["continue left"]),
        ({"ABL": PRIMARY, "BC": {}}, []),
    ],
)
def test_veering_off_a_straight_road_is_said_unless_the_main_road_does_it(ways, turns):
    assert Drawing("          L\n\n\nA-------B-----C", ways).turns("AL") == turns


def test_a_way_that_doubles_back_on_itself_is_no_fork():
    assert Drawing("A---B---C---D", "ABCB CD").turns("AD") == []


@pytest.mark.parametrize(
    ("back", "turns"), [("AB", ["continue uturn"]), ("Other", ["turn left", "turn left"])]
)
def test_two_close_turns_are_a_u_turn_only_on_one_dual_carriageway(back, turns):
    there, other = {"oneway": "yes", "name": "AB"}, {"oneway": "yes", "name": back}
    ways = {"ABE": there, "FCD": other, "BCN": {}}
    drawing = Drawing("      N\nD-----C--F\nA-----B--E", ways, metres=15)
    assert drawing.turns("AD") == turns


def test_ramps_with_a_number_a_sign_and_lanes():
    ways = {
        "AB": {**MOTORWAY, "turn:lanes": "through|through;slight_right|slight_right"},
        "BCD": MOTORWAY,
        "BX": {**RAMP, "destination": "Leeds;York", "destination:ref": "A64"},
        "XC": RAMP,
    }
    drawing = Drawing(
        "A------B-------------C----D\n              X",
        ways,
        {"B": {"highway": "motorway_junction", "ref": "44"}},
    )
    assert drawing.turns("AD") == []
    assert drawing.turns("XD") == ["merge slight left"]
    (step,) = drawing.steps("AX")
    assert (step.maneuver.type, step.maneuver.modifier, step.exits, step.destinations) == (
        "off ramp",
        "slight right",
        "44",
        "A64: Leeds, York",
    )
    assert [lane.valid for lane in step.intersections[0].lanes] == [False, True, True]


def test_a_roundabout_counts_only_roads_out():
    picture = """
            N
            |
            d
          e   c
    W---f       b---E
          g   a
         P  h  I
            |
            S
    """
    ways = {
        "habcdefgh": {"junction": "roundabout", "name": ""},
        "Sh": {},
        "bE": {},
        "dN": {},
        "fW": {},
        "Ia": {"oneway": "yes"},
    }
    drawing = Drawing(
        picture, {**ways, "gP": {"highway": "service", "service": "driveway"}}, metres=8
    )
    assert [
        [(step.maneuver.type, step.maneuver.exit) for step in drawing.steps(marks)]
        for marks in ("SE", "SW", "WS", "WE")
    ] == [[("roundabout", n)] for n in (1, 3, 1, 2)]


def test_a_ferry():
    drawing = Drawing(
        "A-B-----C-D",
        {"AB": {}, "BC": {"highway": "", "route": "ferry", "duration": "0:20"}, "CD": {}},
        metres=300,
    )
    crossing, landing = drawing.steps("AD")
    assert (crossing.mode, landing.mode) == ("ferry", "driving")
    assert 1200 <= crossing.duration < 1600


def test_steps_add_up_to_their_route(town):
    for pair in workloads.random_pairs(town.map, 60):
        route, drawn = (
            town.context(0.0)
            .route(parse_params("route", workloads.route_params(*pair, geometries=kind)))
            .routes[0]
            for kind in ("polyline6", "geojson")
        )
        steps = route.legs[0].steps
        assert (steps[0].maneuver.type, steps[-1].maneuver.type) == ("depart", "arrive")
        for figure in ("distance", "duration", "weight"):
            assert sum(getattr(step, figure) for step in steps) == pytest.approx(
                getattr(route, figure), abs=0.02
            )
        assert [
            [lon, lat] for lat, lon in decode_polyline(route.geometry)
        ] == drawn.geometry.coordinates
        assert all(
            decode_polyline(step.geometry)[0][::-1] == step.maneuver.location for step in steps
        )


LONG_ROAD = """
                              N
                              |
                              |
                              |
A-----------------------------J--E
"""


def ride_the_long_road(speed=15, config=None, **options):
    ride = Ride(
        Drawing(
            LONG_ROAD, {"AJE": PRIMARY, "JN": {"name": "Mill {0} Lane"}}, metres=100, **options
        ),
        **(config or {}),
    )
    ride.start("AN")
    ride.drive("AJN", speed)
    return ride.prompts


def test_a_turn_in_town_is_said_twice():
    assert ride_the_long_road()[:4] == [
        "Head east on AJE.",
        "Follow the road for 3 kilometres.",
        "In 350 metres, turn left onto Mill {0} Lane.",
        "Turn left onto Mill {0} Lane.",
    ]


def test_a_fast_car_is_also_told_to_prepare():
    assert ride_the_long_road(30)[2].startswith("In 1.8 kilometres")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"centre": PHOENIX}, "feet"),
        ({"centre": LONDON}, "yards"),
        ({"config": {"language": "zh"}}, "左转"),
    ],
)
def test_units_and_languages(options, words):
    assert words in ride_the_long_road(**options)[2]


def test_close_manoeuvres_are_joined():
    ride = Ride(Drawing("        G-C-------------D\nA---------B--E", "ABE BC GCD", metres=40))
    ride.start("AD")
    ride.drive("ABCD")
    assert "Turn left onto BC, then at the end of the road, turn right." in ride.prompts


def test_a_language_is_a_file(folder):
    english = resources.files("navd.core.guidance").joinpath("languages", "en.toml").read_text()
    (folder / "own.toml").write_text(english.replace('"turn {direction}"', '"bear {direction}"'))
    assert "Bear left onto Mill {0} Lane." in ride_the_long_road(
        config={"language": str(folder / "own.toml")}
    )
    (folder / "own.toml").write_text(english.replace("{ordinal}", "{ordinal.__class__}"))
    with pytest.raises(NavdError, match="blank that navd cannot fill"):
        load_language(str(folder / "own.toml"))


def test_a_ramp_from_a_trunk_road_to_a_motorway_is_no_exit():
    ways = {"ABC": {"highway": "trunk"}, "BX": RAMP, "XM": MOTORWAY}
    assert Drawing("A------B------C\n              X------M", ways).turns("AM") == [
        "on ramp slight right"
    ]
