"""Files as they really come: in other formats, with a flaw, or saying less than they seem to."""

import gzip
import json

import pytest

from navd.support.streams import lines_of
from tests.helpers import navd

TIMES = [f"2027-01-13T09:05:0{n}Z" for n in range(4)]
POINTS = [(time, 52 + n / 10_000) for n, time in enumerate(TIMES)]
TRACKS = {
    "gpx": "<gpx><trk><name>A & B</name><trkseg><trkpt lat='north' lon='5'/>"
    + "".join(
        f"<trkpt lat='{lat}' lon='5'><time>{time}</time><x:course>-1</x:course></trkpt>"
        for time, lat in POINTS
    ),
    "kml": "<kml><Placemark><TimeStamp><when>2020-01-01T00:00:00Z</when></TimeStamp><gx:Track>"
    + "".join(f"<when>{time}</when>" for time in TIMES)
    + "".join(f"<gx:coord>5 {lat} 0</gx:coord>" for _, lat in POINTS)
    + "</gx:Track></Placemark></kml>",
    "marks.kml": "<kml>"
    + "".join(
        f"<Placemark><TimeStamp><when>{time}</when></TimeStamp>"
        f"<Point><coordinates>5,{lat},0</coordinates></Point></Placemark>"
        for time, lat in POINTS
    ),
    "csv": "Longitude;Latitude;Timestamp\n"
    + "".join(f"5;{str(lat).replace('.', ',')};{time}\n" for time, lat in reversed(POINTS)),
    "json": '{"class":"VERSION"}\n{"class":"TPV","mode":1}\n{"class":"TPV","mo\n'
    + "".join(
        2 * (json.dumps({"class": "TPV", "mode": 3, "time": time, "lat": lat, "lon": 5}) + "\n")
        for time, lat in POINTS
    ),
    "array.json": json.dumps(
        [{"time": time, "lat": lat, "lon": 5, "mode": 3, "class": "TPV"} for time, lat in POINTS],
        indent=2,
    ),
}
ROADS = """<osm version="0.6">
<node id="1" lat="52" lon="5"/><node id="2" lat="52" lon="5.01"/><node id="3" lat="52.01" lon="5"/>
<way id="1" version="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/></way>
<way {}><nd ref="1"/><nd ref="3"/><tag k="highway" v="primary"/></way>{}</osm>"""


def positions(*words):
    messages = map(json.loads, navd("replay", *words, "--json").stdout.splitlines())
    return [message["params"] for message in messages if message["method"] == "position"]


@pytest.mark.parametrize("kind", TRACKS)
def test_a_track_in_any_format_replays_with_its_flaws_left_out(folder, kind):
    (folder / "track").write_text(TRACKS[kind])
    found = positions(folder / "track")
    assert [(own["time"][:19] + "Z", own["lat"]) for own in found] == POINTS
    assert found[-1]["heading"] == 0


@pytest.mark.parametrize("first", [b'{"event":"start","at":1,"form', bytes(5000)])
def test_a_torn_or_zeroed_file_costs_no_other(folder, first):
    sentence = "$GPRMC,083619.00,A,5221.583404,N,00504.932832,E,24.45,93.8,241226,,,A*65\r\n"
    events = {"event": "bytes", "at": 1, "data": sentence}, {"event": "tick", "at": 2}
    (folder / "navd-00000001.jsonl").write_bytes(first)
    (folder / "navd-00000002.jsonl").write_text("\n".join(map(json.dumps, events)))
    done = navd("replay", folder)
    assert "Fixes         1" in done.stdout and "damaged line" in done.stderr


def test_an_overlong_line_is_skipped():
    blocks = iter([b"a\nbb", *[b"b" * 10] * 5, b"\nc", b"c"])
    assert list(lines_of(blocks, 20)) == [b"a", None, b"cc"]


@pytest.mark.parametrize("mark", ["action='delete' id='2'", 'id="2" visible="false"'])
def test_a_deleted_road_is_left_out(folder, mark):
    (folder / "a.osm.gz").write_bytes(gzip.compress(ROADS.format(mark, "").encode()))
    built = navd("map", "build", folder / "a.osm.gz", "-o", folder / "a.navd").stdout
    assert "Roads         1," in built and "1 objects that are marked as deleted" in built


@pytest.mark.parametrize(
    ("way", "end", "cause"),
    [
        ('id="2"', "<remark> runtime error: Query timed out </remark>", "is partial"),
        ('id="1" version="2"', "", "history file"),
    ],
)
def test_what_is_not_one_whole_map_is_refused(folder, way, end, cause):
    (folder / "a.osm").write_text(ROADS.format(way, end))
    assert cause in navd("map", "build", folder / "a.osm", "-o", folder / "a", status=1).stderr


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("from,to,length,speed (mph)\n276,278,190,20", "33 to 33 km/h"),
        ("To Node;From Node;speed_m_s;travel_time\n278;276;10;19", "36 to 36 km/h"),
        ("from_node,to_node,speed,observed_at\n276,278,0,1764750600", "2025-12-03T08:30"),
        ("276,278,0,2025-12-03,08:30", "2025-12-03T07:30"),
        ("a,b,delay_s,speed\n276,278,0,30", "not a header that navd knows"),
        ("from,to,speed,seen\n276,278,0,1764750600", "`seen` looks like a time"),
        ("from,to,delay\n276,278,0", "no column `speed`"),
    ],
)
def test_a_table_of_speeds_is_read_rightly_or_refused(town_file, folder, text, said):
    (folder / "a.csv").write_text(text)
    done = navd(
        "traffic", "check", folder / "a.csv", "--map", town_file, status=not said[0].isdigit()
    )
    assert said in done.stdout + done.stderr
