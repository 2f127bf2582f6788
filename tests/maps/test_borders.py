"""Maps that are joined from several extracts, or that span countries or the antimeridian."""

import json

import pytest

from navd.core.gps.receiver import Fix
from navd.core.gps.writer import rmc
from navd.field.replay.terminal import FakeReceiver
from tests.helpers import navd
from tools.support.harness import Daemon, wait_for

# From Macau's side of a border to Zhuhai's, and from Portugal into Spain.
MACAU, ZHUHAI = (22.19, 113.545), (22.30, 113.50)
ELVAS, BADAJOZ = (38.88, -7.16), (38.88, -6.97)


def extract(path, nodes, ways):
    lines = [
        f'<node id="{n}" version="1" lat="{lat}" lon="{lon}"/>' for n, (lat, lon) in nodes.items()
    ]
    for (number, version), (refs, tags) in ways.items():
        members = "".join(f'<nd ref="{ref}"/>' for ref in refs)
        pairs = "".join(
            f'<tag k="{k}" v="{v}"/>' for k, v in {"highway": "primary", **tags}.items()
        )
        lines.append(f'<way id="{number}" version="{version}">{members}{pairs}</way>')
    path.write_text(f'<osm version="0.6">{"".join(lines)}</osm>')
    return path


def route(snapshot, start, end, *flags):
    ends = ("{},{}".format(*place) for place in (start, end))
    return json.loads(navd("route", *ends, "--map", snapshot, "--json", *flags).stdout)["routes"][0]


def chain(start, end, tags=None):
    """Three ways: a short one at each end, and a long one between them."""
    nodes = {
        1: start,
        2: (start[0] + 0.002, start[1]),
        3: (end[0] - 0.002, end[1]),
        4: end,
        5: (end[0] - 0.002, end[1] + 0.002),
    }
    ways = {
        (1, 1): ((1, 2), {"name": "Here"}),
        (2, 1): ((2, 3), {}),
        (3, 1): ((3, 4), {"name": "There", **(tags or {})}),
        (4, 1): ((3, 5), {}),
    }
    return nodes, ways


def test_overlapping_extracts_join_and_the_newest_and_longest_copy_counts(folder):
    nodes = {n: (52, 5 + n / 1000) for n in range(1, 7)}
    west = extract(
        folder / "w.osm",
        {n: nodes[n] for n in (1, 2, 3, 4)},
        {(1, 1): ((1, 2), {"name": "Old"}), (2, 1): ((2, 3, 4), {})},
    )
    east = extract(
        folder / "e.osm",
        nodes,
        {(1, 2): ((1, 2), {"name": "New"}), (2, 1): ((2, 3, 4, 5), {}), (3, 1): ((5, 6), {})},
    )
    for order in ((west, east), (east, west)):
        built = navd("map", "build", *order, "-o", folder / "both.navd").stdout
        assert "Roads         3," in built and "Dropped       nothing" in built
        own = route(folder / "both.navd", nodes[1], nodes[6])
        assert (own["legs"][0]["summary"], round(own["distance"])) == ("New", 342)


def test_the_driving_side_follows_the_place(folder):
    steps = route(extract(folder / "a.osm", *chain(MACAU, ZHUHAI)), MACAU, ZHUHAI)["legs"][0][
        "steps"
    ]
    assert (steps[0]["driving_side"], steps[-1]["driving_side"]) == ("left", "right")


@pytest.mark.parametrize(("clock", "is_shut"), [("09:00", True), ("10:00", False)])
def test_a_timed_rule_and_a_departure_each_follow_their_own_time_zone(folder, clock, is_shut):
    path = extract(
        folder / "a.osm", *chain(ELVAS, BADAJOZ, {"access:conditional": "no @ (10:00-11:00)"})
    )
    ends = ("{},{}".format(*place) for place in (ELVAS, BADAJOZ))
    done = navd("route", *ends, "--map", path, "--depart-at", f"2027-03-02T{clock}")
    assert ("222 m from the nearest road" in done.stderr) == is_shut


def test_the_clock_and_the_units_follow_the_car(folder):
    newry, dundalk = (54.175, -6.34), (54.0, -6.40)
    navd("map", "build", extract(folder / "a.osm", *chain(newry, dundalk)), "-o", folder / "a.navd")
    with (
        FakeReceiver() as receiver,
        Daemon(folder, folder / "a.navd", gps=receiver.device) as daemon,
    ):
        for number, (place, units) in enumerate(((newry, "imperial"), (dundalk, "metric"))):
            for second in range(4):
                receiver.send(rmc(1.8e9 + 900 * number + second, Fix(*place, 0.0, None, None)))
            wait_for(lambda units=units: daemon.status().units == units, 10)
        assert daemon.status().locale["time_zone"] == "Europe/Dublin"


def test_units_and_countries_follow_the_place_that_is_asked_about(folder):
    newry, dundalk = (54.175, -6.34), (54.0, -6.40)
    snapshot, log = folder / "a.navd", folder / "drive.nmea"
    navd("map", "build", extract(folder / "a.osm", *chain(newry, dundalk)), "-o", snapshot)
    for (lat, lon), street, unit in ((newry, "Here", "ft"), ((53.998, -6.4), "There", "m")):
        start, end = f"{lat},{lon}", f"{lat + 0.001},{lon}"
        assert f" {unit})" in navd("search", street, "--near", start, "--map", snapshot).stdout
        log.write_text(navd("simulate", start, end, "--map", snapshot).stdout)
        assert ("mph" in navd("replay", log, "--map", snapshot).stdout) == (unit == "ft")
        assert ("poor" in navd("search", f"{street}, UK", "--map", snapshot).stdout) == (
            unit == "m"
        )
        with Daemon(folder / street, snapshot) as daemon:
            said = navd("trip", end, "--from", start, "--socket", daemon.socket).stdout
            assert f" {unit}," in said


def test_pieces_of_a_clipped_way_are_joined(folder):
    nodes = {n: (52, 5 + n / 1000) for n in range(1, 8)}
    pieces = [
        extract(folder / f"{refs[0]}.osm", {n: nodes[n] for n in refs}, {(1, 1): (refs, {})})
        for refs in ((1, 2, 3), (2, 3, 4, 5), (4, 5, 6, 7))
    ]
    navd("map", "build", *pieces, "-o", folder / "all.navd")
    assert round(route(folder / "all.navd", nodes[1], nodes[7])["distance"]) == 411


@pytest.mark.parametrize(
    "ways", [[(1, 2), (3, 4)], [(1, 4)], [(1, 2, 3, 4)], [(1, 2), (2, 4)], [(4, 3, 1)]], ids=str
)
def test_a_road_crosses_the_antimeridian(folder, ways):
    nodes = {1: (-16.8, 179.99), 2: (-16.8, 180), 3: (-16.8, -180), 4: (-16.8, -179.99)}
    path = extract(folder / "a.osm", nodes, {(n, 1): (refs, {}) for n, refs in enumerate(ways, 1)})
    assert route(path, nodes[1], nodes[4])["distance"] == pytest.approx(2129, abs=2)
    assert route(path, (-16.8, 179.995), (-16.8, -179.999))["distance"] == pytest.approx(639, abs=2)
    ends = "-16.8,179.99", "-16.8,-179.99"
    (folder / "log").write_text(navd("simulate", *ends, "--map", path).stdout)
    summary = navd("replay", folder / "log", "--map", path, "--to", ends[1]).stdout
    assert "Distance      2.1" in summary and "100.0% of fixes" in summary
