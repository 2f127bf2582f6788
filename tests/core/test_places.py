import pytest

from navd.core.places.coordinates import parse_coordinates
from navd.support.errors import InvalidValueError, NotFoundError
from tests.drawing import LONDON, Drawing
from tools.bench.places import scores
from tools.support import workloads


@pytest.fixture(scope="module")
def drawing():
    names = {
        "AB": "Rua de São João",
        "BC": "南京东路",
        "CD": "Тверская улица",
        "DE": "High Street",
        "EF": "Straße des 17. Juni",
    }
    nodes = {
        "1": {"amenity": "fuel", "name": "West Fuel"},
        "2": {"amenity": "fuel"},
        "3": {"addr:street": "High Street", "addr:housenumber": "12A"},
        "4": {"place": "village", "name": "Highbury"},
        "5": {"amenity": "hospital", "name": "St Mary", "addr:postcode": "np20 2ub"},
        "6": {"building": "hospital", "name": "Boiler House", "alt_name": "Old Laundry"},
    }
    ways = {way: {"name": name} for way, name in names.items()}
    ways["BC"]["name:en"], ways["CD"]["ref"] = "East Nanjing Road", "A 1"
    ways["DE"]["name"] += ";Toll Road"
    return Drawing(
        "A--B--C--D--E--F\n1 6  4  5 3    2",
        ways,
        nodes,
        metres=100,
    )


@pytest.mark.parametrize(
    ("query", "name", "kind"),
    [
        ("SAO JOAO", "Rua de São João", "street"),
        ("rua de sao jo", "Rua de São João", "street"),
        ("南京", "南京东路", "street"),
        ("тверсакя", "Тверская улица", "street"),
        ("strasse des 17", "Straße des 17. Juni", "street"),
        ("12a high st", "High Street 12A", "address"),
        ("Hgih Street 12 A", "High Street 12A", "address"),
        ("highbry", "Highbury", "village"),
        ("east nanjing rd", "南京东路", "street"),
        ("toll road", "High Street", "street"),
        ("old laundry", "Boiler House", "building"),
        ("a1", "A 1", "street"),
        ("NP20 2UB", "NP20 2UB", "postcode"),
        ("np202ub", "NP20 2UB", "postcode"),
        ("nearest hospital", "St Mary", "hospital"),
        ("附近的医院", "St Mary", "hospital"),
    ],
)
def test_names(drawing, query, name, kind):
    best = drawing.prepared.gazetteer.search(query, None, 5)[0]
    assert (best.name, best.kind) == (name, kind)


def test_a_kind_gives_the_nearest_first(drawing):
    for mark, names in (("A", ["West Fuel", "Fuel"]), ("F", ["Fuel", "West Fuel"])):
        assert [
            one.name for one in drawing.prepared.gazetteer.search("petrol", drawing.places[mark], 5)
        ] == names


@pytest.mark.parametrize(
    ("query", "name"),
    [
        ("hgih street", "High Street"),
        ("High Street 9999", "High Street"),
        ("Highbury, England", "Highbury"),
        ("joao", "Rua de São João"),
    ],
)
def test_a_destination_may_be_loosely_typed(drawing, query, name):
    assert drawing.prepared.resolve(query, None).name == name


@pytest.mark.parametrize("query", ["南京西路", "Rua de São Lázaro", "江苏省苏州市南京东路"])
def test_no_car_is_sent_to_a_place_that_is_merely_alike(drawing, query):
    assert drawing.prepared.gazetteer.search(query, None, 1)
    with pytest.raises(NotFoundError, match="the most like it is"):
        drawing.prepared.resolve(query, None)


@pytest.mark.parametrize(
    "query", ["上海市黄浦区福州路465号", "上海市 黄浦区 福州路 465 号", "黄浦区福州路465号"]
)
def test_a_chinese_address_from_its_city_down(query):
    nodes = {
        "1": {"place": "city", "name": "上海市"},
        "2": {"addr:street": "福州路", "addr:housenumber": "465"},
        "3": {"place": "suburb", "name": "黄浦"},
    }
    drawing = Drawing("A--B\n1 23", {"AB": {"name": "福州路"}}, nodes, metres=100)
    assert drawing.prepared.resolve(query, None).name == "福州路 465"


@pytest.fixture(scope="module")
def borough():
    nodes = {
        "1": {"place": "town", "name": "Casnewydd", "name:en": "Newport"},
        "2": {"addr:street": "High Street", "addr:housenumber": "12"},
        "3": {"amenity": "bank", "name": "Bank of Wales"},
        "4": {"amenity": "pub", "name": "Britain"},
        "5": {"place": "suburb", "name": "Maindee"},
    }
    border = {"type": "boundary", "boundary": "administrative", "admin_level": "4"}
    return Drawing(
        "A-----B\n1 23 45",
        {"AB": {"name": "High Street"}},
        nodes,
        [({**border, "name": "Cymru / Wales"}, "AB", "A", "AB")],
        centre=LONDON,
    )


@pytest.mark.parametrize(
    ("query", "name"),
    [
        ("Newport, Wales", "Casnewydd"),
        ("casnewydd cymru", "Casnewydd"),
        ("Newport, Britain", "Casnewydd"),
        ("UK, Wales, Newport", "Casnewydd"),
        ("12 High Street, Newport NP20 1HE, Gwent, United Kingdom", "12 High Street"),
        ("High Street, 12, 20123 Newport MI, Wales", "12 High Street"),
        ("Bank of Wales", "Bank of Wales"),
        ("Britain", "Britain"),
    ],
)
def test_an_address_may_name_its_postcode_region_and_country(borough, query, name):
    assert borough.prepared.resolve(query, None).name == name


def test_an_address_written_from_the_town_down_keeps_its_street(borough):
    found = borough.prepared.gazetteer.search("Newport, Maindee, High Street 12", None, 1)
    assert found[0].name == "12 High Street"


@pytest.mark.parametrize("query", ["", "   ", ",,", "%", "zzzzqqqq"])
def test_nothing_is_found_for_nonsense(drawing, query):
    assert drawing.prepared.gazetteer.search(query, None, 5) == []


@pytest.mark.parametrize(
    "text",
    [
        "41.15,-8.61",
        " (41.15, −8.61) ",
        "41,15; -8,61",
        "41°09'00\"N 8°36'36\"W",
        "W 8.61 N 41.15",
        "geo:41.15,-8.61",
        "geo:0,0?q=41.15,-8.61(Home)",
        "https://www.openstreetmap.org/#map=17/41.15/-8.61",
        "https://www.google.com/maps/dir/40,-8/41.15,-8.61/@40.5,-8.3,9z",
        "https://www.google.com/maps/dir/A/B/@40,-8,9z/data=!2m2!1d-8!2d40!2m2!1d-8.61!2d41.15!3e0",
        "Look! https://www.google.com/maps/place/X/@40,-8,9z/data=!8m2!3d41.15!4d-8.61?"
        + 300 * "a",
        "https://www.openstreetmap.org/directions?route=40,-8%3B41.15,-8.61#map=9/40.5/-8.3",
        "https://maps.apple.com/?saddr=40,-8&daddr=41.15,-8.61",
        "https://maps.apple.com/?q=Dropped%20Pin&ll=41.15,-8.61",
        "https://www.waze.com/live-map/directions?to=ll.41.15%2C-8.61",
        "https://osmand.net/map?pin=41.15,-8.61#9/40.5/-8.3",
        "8CHH592R+222",
    ],
)
def test_coordinates_as_people_paste_them(drawing, text):
    place = drawing.prepared.resolve(text, None)
    assert (place.lat, place.lon) == pytest.approx((41.15, -8.61), abs=1e-4)


def test_text_that_is_no_place_on_earth():
    assert parse_coordinates("12 High Street") is None
    with pytest.raises(InvalidValueError, match="not on Earth"):
        parse_coordinates("121.5,31.2")


def test_a_real_maps_timed_places(data):
    right, silent, _ = scores(workloads.open_prepared(data / "maps" / "gb-newport.osm.pbf"), 300)
    assert right >= 0.97
    assert silent <= 0.005


@pytest.mark.parametrize(
    ("name", "query", "found"),
    [
        ("mt-malta", "Sliema", "Tas-Sliema town"),
        ("mt-malta", "Zebbug", "Żebbuġ town"),
        ("mt-malta", "Valeta", "Valletta city"),
        ("mt-malta", "airport", "aerodrome"),
        ("mt-malta", "Mater Dei Hospital", "hospital"),
        ("gb-newport", "Newport station", "Newport station"),
        ("us-arizona-loop303", "Loop 303", "AZ 303 Loop"),
        ("li-liechtenstein", "Landstrasse 10 Schaan", "Landstrasse 10 address Schaan"),
    ],
)
def test_what_a_driver_means_on_real_maps(data, name, query, found):
    (best,) = workloads.open_prepared(data / "maps" / f"{name}.osm.pbf").gazetteer.search(
        query, None, 1
    )
    assert found in f"{best.name} {best.kind} {best.address}"
