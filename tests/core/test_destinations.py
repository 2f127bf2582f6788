"""The place that the driver meant, or a plain refusal."""

import pytest

from navd.core.roads.geo import distance_m
from navd.protocol import SearchParams
from navd.support.errors import InvalidValueError, NotFoundError
from tests.drawing import LONDON, MOTORWAY, ONEWAY, RAMP, Drawing, Ride
from tests.helpers import HOSPITAL, navd
from tools.support.harness import Daemon


def house(number, street="Mill Road"):
    return {"addr:street": street, "addr:housenumber": number}


@pytest.fixture(scope="module")
def borough():
    picture = """
        N    P     Q    R    U           V
        |         1 2 3 4 5 6 7
     A--B----C-----D----E----F-----------G------------H
        |  t        a---b   c   8                   u
        S   K-------------------L
    """
    names = {
        "ABCDEFGH": "Mill Road",
        "NBS": "St Johns Parkway",
        "CP": "Via 24 Maggio",
        "DQ": "Садовая улица",
        "ER": "南京东路",
        "FU": "Johns Street",
        "GV": "Church Lane",
        "SKL": "Back Close",
    }
    ways = {way: {"name": name} for way, name in names.items()}
    ways["ab"] = {"highway": "", "name": "", "addr:interpolation": "odd"}
    nodes = {
        **{
            "1": house("10-14"),
            "2": house("16;18a"),
            "3": house("20"),
            "5": house("28"),
            "8": house("99"),
        },
        **{
            "4": house("7 к2", "Садовая улица"),
            "a": house("41"),
            "b": house("49"),
            "c": {"addr:housenumber": "61"},
        },
        "6": {"amenity": "pub", "name": "The Swan"},
        "7": {"amenity": "cafe", "name": "Le Pub"},
        "t": {"place": "village", "name": "Ashby", "name:cy": "Onnen"},
        "u": {"place": "village", "name": "Elmton"},
    }
    street = {"type": "associatedStreet", "name": "Mill Road"}
    return Drawing(
        picture, ways, nodes, metres=60, centre=LONDON, relations=[(street, [("c", "house")])]
    )


@pytest.mark.parametrize(
    ("query", "name", "precision", "match"),
    [
        ("12 mill rd", "10-14 Mill Road", "house", "exact"),
        ("Flat 3, 18 A Mill Road, Ashby, UK", "16;18a Mill Road", "house", "exact"),
        ("45 Mill Road", "45 Mill Road", "interpolated", "exact"),
        ("61 Mill Road", "61 Mill Road", "house", "exact"),
        ("24 Mill Road", "24 Mill Road", "interpolated", "doubtful"),
        ("500 Mill Road", "Mill Road", "street", "doubtful"),
        ("20 Mill Road, Elmton", "Mill Road", "street", "doubtful"),
        ("Saint Johns Pkwy", "St Johns Parkway", "street", "exact"),
        ("Johns St", "Johns Street", "street", "exact"),
        ("V. XXIV Maggio", "Via 24 Maggio", "street", "exact"),
        ("ул. Садовая, дом 7, корпус 2", "7 к2 Садовая улица", "house", "exact"),
        ("Sadovaja ulica", "Садовая улица", "street", "exact"),
        ("南京東路", "南京东路", "street", "exact"),
        ("Nanjing Dong Lu", "南京东路", "street", "exact"),
        ("Onnen", "Ashby", "town", "exact"),
        ("Chruch Lane", "Church Lane", "street", "doubtful"),
        ("Church Lane, Elmten", "Church Lane", "street", "doubtful"),
        ("Mill Rd & Church Ln", "Mill Road & Church Lane", "place", "exact"),
        ("Kneipe", "The Swan", "place", "exact"),
        ("nearest pub", "The Swan", "place", "exact"),
        ("geo:0,0?q=Church+Lane", "Church Lane", "street", "exact"),
    ],
)
def test_what_is_typed(borough, query, name, precision, match):
    best = borough.prepared.context(0.0).search(SearchParams(query)).results[0]
    assert (best.name, best.precision, best.match, bool(best.warning)) == (
        name,
        precision,
        match,
        match != "exact",
    )


@pytest.mark.parametrize(
    "query",
    [
        "Church Street",
        "Mill Road, Leeds",
        "Mill Road, Ashby, Deutschland",
        "Oak Road, Ashby",
        "hospital",
        "home",
    ],
)
def test_a_poor_match_is_refused(borough, query):
    with pytest.raises(NotFoundError):
        borough.prepared.resolve(query, None)


def test_a_link_that_needs_its_server_says_so(borough):
    with pytest.raises(InvalidValueError, match="without a network"):
        borough.prepared.resolve("https://maps.app.goo.gl/abc", None)


def test_a_doubt_reaches_the_route_and_the_trip(borough):
    assert "lacks number 500" in borough.respond("AA", to="500 Mill Road").warnings[0]
    ride = Ride(borough)
    ride.start("AA", to="500 Mill Road")
    assert "lacks number 500" in ride.core.trip.describe().warnings[0]


def test_a_house_is_reached_from_its_own_street():
    drawing = Drawing(
        "A-------B\n\n\n    1\nC-------D",
        {"AB": {"name": "Mill Road"}, "BDC": {}},
        {"1": house("8")},
    )
    assert drawing.respond("A1").waypoints[1].name == "BDC"
    assert drawing.respond("A1", to="Mill Road 8").waypoints[1].name == "Mill Road"


def test_a_town_is_checked_against_its_border():
    ways = {
        "AB": {"name": "Mill Road"},
        "CD": {"name": "Mill Road"},
        "BC": {},
        "abcda": {"highway": ""},
    }
    border = {
        "type": "boundary",
        "boundary": "administrative",
        "admin_level": "8",
        "name": "Elmton",
    }
    drawing = Drawing(
        "     a-----b\nA-B----C-D\n     d-----c",
        ways,
        metres=400,
        relations=[(border, [("abcda", "outer")])],
    )
    place = drawing.prepared.resolve("Mill Road, Elmton", drawing.places["A"])
    assert (place.warning, place.lon > drawing.places["C"][1]) == (None, True)


@pytest.mark.parametrize(
    ("site", "way_in"),
    [
        ({"aeroway": "aerodrome"}, {"aeroway": "terminal"}),
        ({"amenity": "hospital"}, {"entrance": "main"}),
        ({"shop": "mall"}, {"amenity": "parking"}),
    ],
)
def test_a_large_site_is_reached_at_its_way_in(site, way_in):
    ways = {"AB": {}, "abcda": {"highway": "", "name": "Northfield", **site}}
    drawing = Drawing(
        "A---------B\na---------b\n\n\n 1\nd---------c", ways, {"1": way_in}, metres=100
    )
    place = drawing.prepared.resolve("Northfield", None)
    assert distance_m(place.lat, place.lon, *drawing.places["1"]) < 1


@pytest.fixture(scope="module")
def motorway():
    picture = """
             1           2
            a-b         c-d
        A--B---C-------D---E-----F
        H------------------------G
    """
    ways = {"ABCDEF": {**MOTORWAY, "ref": "M4"}, "BabC": RAMP, "DcdE": RAMP, "FGHA": ONEWAY}
    nodes = {
        "1": {"amenity": "fuel", "name": "Behind"},
        "2": {"amenity": "fuel", "name": "Ahead"},
        "D": {"highway": "motorway_junction", "ref": "26"},
    }
    return Drawing(picture, ways, nodes, metres=100)


@pytest.mark.parametrize("query", ["M4 J26", "junction 26 of the m4", "Ausfahrt 26"])
def test_a_motorway_junction(motorway, query):
    place = motorway.prepared.resolve(query, None)
    assert (place.lat, place.lon) == pytest.approx(motorway.places["D"])


def test_a_kind_on_the_way_is_the_one_with_the_least_detour(motorway):
    assert motorway.respond("CF", via=["fuel"]).waypoints[1].place == "Ahead"
    ride = Ride(motorway)
    ride.start("CF")
    ahead = (
        ride.core.context_on_trip(ride.time).search(SearchParams("fuel", along_route=True)).results
    )
    assert [(place.name, place.detour < 30) for place in ahead] == [("Ahead", True)]
    ride.command("trip.add_stop", place="fuel")
    assert ride.core.trip.describe().via[0].name == "Ahead"


def test_saved_places_outlast_a_power_cut_and_travel_as_gpx(town_file, folder):
    with Daemon(folder, town_file) as daemon:
        on_it = "--socket", daemon.socket
        navd("places", "save", "home", HOSPITAL, *on_it)
        navd("places", "save", "<Gran's & co>", "fuel", *on_it)
        assert "To            home" in navd("trip", "zuhause", "--from", "Town Hall", *on_it).stdout
    with Daemon(folder, town_file) as daemon, daemon.client() as client:
        before = client.call("places.list")
        assert [[place["name"] for place in own] for own in before.values()] == [
            ["home", "<Gran's & co>"],
            [],  # a saved place is not listed again
        ]
        navd("places", "export", folder / "a.gpx", *on_it)
        assert client.call("places.erase") == {"saved": [], "recent": []}
        navd("places", "import", folder / "a.gpx", *on_it)
        assert client.call("places.remove", {"name": "HOME"})["saved"] == before["saved"][1:]


def test_a_slip_of_the_keyboard_starts_no_trip(town_file, folder):
    with Daemon(folder, town_file) as daemon:
        for words in (["stpo"], ["cancl"], ["quit"], ["stop", "now"], ["strat", "fuel"]):
            assert (
                "is not a command"
                in navd("trip", *words, "--socket", daemon.socket, status=1).stderr
            )
        for word in ("status", "cancel", "end"):
            assert navd("trip", word, "--socket", daemon.socket).stdout == "No trip is under way.\n"
