"""Routes that a local driver would choose, and what they say that they use."""

import pytest

from navd.protocol import Place, RouteParams
from navd.support.display import route_text
from tests.drawing import MOTORWAY, ONEWAY, PRIMARY, RAMP, Drawing, Ride
from tests.helpers import reports_of, tiles_of
from tools.support import workloads

BYPASS = """
S--A-------------------B--T
   C-------------------D
"""


def bypass(direct, other=PRIMARY, metres=50, **options):
    return Drawing(
        BYPASS,
        {"SA": PRIMARY, "BT": PRIMARY, "AB": direct, "ACDB": other},
        metres=metres,
        **options,
    )


@pytest.mark.parametrize(("other", "path"), [(PRIMARY, "SACDBT"), ({}, "SABT")])
def test_a_toll_must_save_real_time(other, path):
    assert bypass({**PRIMARY, "toll": "yes"}, other, 100).path("ST") == path


def test_a_tolled_route_says_so_and_has_a_free_alternative():
    drawing = bypass({**PRIMARY, "toll": "yes"}, {}, 300)
    tolled, free = drawing.respond("ST", alternatives=1).routes
    assert (tolled.uses, free.uses) == (["toll"], [])
    assert route_text(tolled, "metric").endswith("uses: toll")
    ride = Ride(drawing)
    ride.start("ST")
    ride.drive("SA")
    assert ride.prompts[0] == "Head east on SA."
    assert ride.prompts.count("This route has tolls.") == 1


def test_a_toll_holds_only_in_its_direction_and_at_its_times():
    one_way = bypass({**PRIMARY, "toll:forward": "yes"}, {})
    assert [one_way.path(ends, avoid=["toll"]) for ends in ("ST", "TS")] == ["SACDBT", "TBAS"]
    timed = bypass({**PRIMARY, "toll:conditional": "yes @ (Mo-Fr 07:00-19:00)"}, {})
    paths = [timed.path("ST", avoid=["toll"], depart_at=f"2027-03-0{day}T12:00") for day in "27"]
    assert paths == ["SACDBT", "SABT"]


@pytest.mark.parametrize("highway", ["residential", "service"])
def test_a_corner_is_not_cut_for_a_few_seconds(highway):
    picture = "S-------A-J---E\n          B\n          |\n          T"
    ways = {"SAJE": PRIMARY, "JBT": PRIMARY, "AB": {"highway": highway}}
    drawing = Drawing(picture, ways, {"J": {"highway": "traffic_signals"}}, metres=12)
    route = drawing.respond("ST").routes[0]
    assert drawing.letters(route) == "SAJBT"
    assert route.duration < route.weight


@pytest.mark.parametrize(("level", "path"), [("heavy_jam", "SABT"), ("closed", "SARBT")])
def test_ramps_are_for_a_closure_and_not_for_a_jam(level, path):
    drawing = Drawing(
        "S------A-------B------T\n           R", {"SABT": MOTORWAY, "ARB": RAMP}, metres=60
    )
    ride = Ride(drawing)
    ride.tell(tiles_of(drawing.map, reports_of(drawing.segments("AB"), level), ride.time))
    ride.command("trip.start", **drawing.params("ST"))
    assert ride.routes == [path]


def test_a_slip_road_serves_only_its_own_direction():
    picture = """
    T-----W-----------E-----F
                 U
          X      M
                 S
    """
    ways = {
        "TWEF": {"highway": "trunk"},
        "SM": {},
        "MUE": {"highway": "trunk_link", **ONEWAY},
        "MXW": {},
    }
    assert Drawing(picture.replace("U\n", "  U\n"), ways, metres=30).path("ST") == "SMXWT"


def test_a_vehicles_top_speed_caps_its_time_and_is_no_jam():
    drawing = Drawing("S---------T", {"ST": MOTORWAY}, metres=500)
    route = drawing.respond("ST", vehicle={"max_speed_kmh": 60}).routes[0]
    assert (route.duration, route.jams) == (pytest.approx(route.distance / 60 * 3.6, abs=1), [])


@pytest.mark.parametrize(
    "tags", [{"maxspeed:hgv": "60"}, {"maxspeed:conditional": "60 @ (weight>3.5)"}]
)
@pytest.mark.parametrize(("kg", "kmh"), [(2000, 100), (7500, 60)])
def test_the_limit_is_the_one_for_the_vehicles_weight(tags, kg, kmh):
    ride = Ride(Drawing("S---------T", {"ST": {**PRIMARY, "maxspeed": "100", **tags}}))
    ride.start("ST", vehicle={"weight_kg": kg})
    ride.drive("ST", until=lambda: ride.progress.distance_remaining < 100)
    assert ride.core.source.position.road.speed_limit == pytest.approx(kmh / 3.6, abs=0.01)


@pytest.mark.parametrize(
    ("home", "path", "uses"), [("tertiary", "SCDT", []), ("living_street", "SABT", ["border"])]
)
def test_a_border_is_crossed_only_for_a_real_saving(home, path, uses):
    picture = "C-------------D\nS             T\n\n\nA-------------B"
    ways = {"SA": PRIMARY, "AB": PRIMARY, "BT": PRIMARY, "SCDT": {"highway": home}}
    drawing = Drawing(picture, ways, metres=400, centre=(49.008, -110.5))
    route = drawing.respond("ST").routes[0]
    assert (drawing.letters(route), route.uses) == (path, uses)


@pytest.mark.parametrize(
    ("tags", "vehicle", "shut", "is_open"),
    [
        ({"maxheight": "7'-6\""}, {"height": 2.5}, "12:00", None),
        ({"maxheight:conditional": "3 @ (06:00-22:00)"}, {"height": 3.5}, "12:00", "23:00"),
        ({"maxweight:conditional": "7.5 @ (06:00-22:00)"}, {"weight_kg": 9000}, "12:00", "23:00"),
        ({"access:conditional": "no @ (sunset-sunrise)"}, {}, "18:30", "17:00"),
        ({"access:conditional": "no @ ((sunset+02:00)-sunrise)"}, {}, "20:30", "19:00"),
    ],
)
def test_timed_limits_and_the_sun(tags, vehicle, shut, is_open):
    drawing = bypass({**PRIMARY, **tags}, {})

    def path(time):
        return drawing.path("ST", vehicle=vehicle, depart_at=f"2027-03-02T{time}")

    assert path(shut) == "SACDBT"
    assert is_open is None or path(is_open) == "SABT"


def test_a_gate_that_is_locked_at_night():
    gate = {"G": {"barrier": "gate", "locked:conditional": "yes @ (22:00-06:00)"}}
    ways = {"SAGBT": PRIMARY, "ACDB": {}}
    drawing = Drawing(BYPASS.replace("A-", "AG"), ways, gate, metres=50)
    paths = [drawing.path("ST", depart_at=f"2027-03-02T{hour}:00") for hour in (12, 23)]
    assert paths == ["SAGBT", "SACDBT"]


def test_hanoi_drives_on_the_right():
    assert Drawing("S---T", "ST", centre=(21.03, 105.85)).map.info.driving_side == "right"


@pytest.mark.parametrize(("code", "kmh"), [("EE:rural", 90), ("GB:nsl_single", 96.56)])
def test_implicit_limits(code, kmh):
    road_map = Drawing("S---T", {"ST": {"maxspeed": code}}).map
    assert road_map.speed_limit(0) == pytest.approx(kmh / 3.6, abs=0.01)


def test_alternatives_have_summaries_that_differ(data):

    prepared = workloads.open_prepared(data / "maps" / "gb-newport.osm.pbf")
    for start, end in workloads.random_pairs(prepared.map, 60):
        params = RouteParams(Place(*end[:2]), Place(*start[:2]), alternatives=3)
        summaries = [one.legs[0].summary for one in prepared.context(0.0).route(params).routes]
        assert len(set(summaries)) == len(summaries)
