"""Records land on the right carriageway, or nowhere."""

import pytest

from navd.centre.incidents.placing import Placer
from navd.centre.incidents.records import Where
from navd.centre.incidents.road_names import agreement
from navd.maps.files import build_snapshot, open_map
from tests.drawing import MOTORWAY, ONEWAY, RAMP, Drawing
from tools.bench.traffic import placing
from tools.support import incidents

# Cars drive east on AD, and west on HE. 1, 2 and 5 lie on the westbound carriageway.
MOTORWAY_AND_STREET = """
E-----1--------5---------2--------H
      3                  4
A---B-------------------------C---D
      R---6---------------S
K--------------7------------------L
"""


@pytest.fixture(scope="module")
def roads():
    main = {**MOTORWAY, **ONEWAY, "ref": "A 4"}
    ways = {"ABCD": main, "HE": main, "BRSC": RAMP, "KL": {"name": "Mill Lane"}}
    return Drawing(MOTORWAY_AND_STREET, ways, metres=14)


def landed(drawing, marks, is_closure=True, **terms):
    runs = Placer(drawing.map).place(Where([drawing.places[m] for m in marks], **terms), is_closure)
    return [" ".join(dict.fromkeys(drawing.map.label(one[0]).name for one in run)) for run in runs]


@pytest.mark.parametrize(
    ("marks", "terms", "expected"),
    [
        ("12", {"roads": ("A0004",)}, ["ABCD"]),
        ("43", {}, ["HE"]),
        ("34", {"is_both_ways": True}, ["ABCD", "HE"]),
        ("34", {"compass": 270, "is_ordered": False}, ["HE"]),
        ("34", {"roads": ("N4",), "carriageway": "main"}, []),
        ("ABRSCD", {"carriageway": "ramp"}, ["BRSC"]),
        ("5", {"roads": ("A4",), "compass": 90}, ["ABCD"]),
        ("3", {"bearing": 265}, ["HE"]),
        ("3", {"roads": ("A4",)}, []),
        ("3", {"roads": ("A4",), "is_both_ways": True}, {"ABCD", "HE"}),
        ("5", {"carriageway": "ramp", "compass": 270}, []),
        ("6", {"carriageway": "ramp"}, ["BRSC"]),
        ("7", {"roads": ("Mill Ln",)}, ["Mill Lane", "Mill Lane"]),
        ("7", {"is_only_shown": True}, []),
    ],
)
def test_where_a_closure_lands(roads, marks, terms, expected):
    assert type(expected)(landed(roads, marks, **terms)) == expected


@pytest.mark.parametrize(
    ("asked", "ref", "verdict"),
    [
        ("N0010", "N 10", 1),
        ("005", "I 5", 1),
        ("Highway 99", "99", 1),
        ("US-30 E", "US 30", 1),
        ("F6242", "6242", 1),
        ("A1", "A 1;E 80", 1),
        ("A1", "N 1", -1),
        ("A1", "A 11", -1),
        ("A1", "", 0),
    ],
)
def test_road_numbers(asked, ref, verdict):
    assert agreement((asked,), ref, "") == verdict


def test_rough_records_on_a_real_motorway(data, folder):
    build_snapshot(data / "maps" / "us-arizona-loop303.osm.pbf", snapshot := folder / "map.navd")
    tallies, _ = placing.score(snapshot, incidents.stretches(open_map(snapshot), 60), 10.0)
    for form in ("Two ends", "Two ends and a number"):
        assert tallies[form]["right"] >= 57 and not tallies[form]["wrong"]
