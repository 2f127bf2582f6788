"""Road authorities' formats: their real files, and small ones for what those lack."""

import gzip
import json
from datetime import datetime

import pytest

from navd.centre.incidents import documents
from navd.centre.incidents.documents import read_page
from navd.demo import datex_writer
from tests.helpers import navd

NOW = datetime.fromisoformat("2027-03-01T00:00Z").timestamp()
HERE = datex_writer.line([(52.0, 5.0), (52.01, 5.0)])


def at(text):
    return datetime.fromisoformat(text).timestamp()


def records(content):
    return read_page(
        [content if isinstance(content, bytes) else json.dumps(content).encode()], NOW
    ).records


def datex(validity="", more="", location=HERE):
    situation = datex_writer.closure(
        "1", location, at("2027-03-01T00:00Z"), at("2027-04-30T00:00Z")
    )
    situation = situation.replace("</overallEndTime>", f"</overallEndTime>{validity}")
    (record,) = records(
        datex_writer.publication([situation.replace("<validity>", f"{more}<validity>")])
    )
    return record


def real(data, name):
    return {
        one["id"]: one
        for one in json.loads(navd("traffic", "check", data / "incidents" / name, "--json").stdout)[
            "incidents"
        ]
    }


@pytest.mark.parametrize(
    ("name", "count", "closed", "without_place"),
    [
        ("datex2-v3-nl-ndw.xml.gz", 853, 130, 11),
        ("datex2-v3-gb-national-highways.json", 4, 1, 0),
        ("datex2-v2-nl-ndw-events.xml", 40, 2, 0),
        ("datex2-v2-nl-ndw-bridges.xml.gz", 978, 0, 0),
        ("datex2-v2-fr-bison-fute-1.xml", 8, 1, 0),
        ("datex2-v2-fr-bison-fute-2.xml", 4, 2, 0),
        ("datex2-v2-fi-accident.xml", 3, 0, 3),
        ("wzdx-3.1-ca-quebec-1.json", 3, 1, 0),
        ("wzdx-4.2-us-washington.json", 2, 0, 0),
        ("cwz-1.0-us-purposebuilt.json", 1, 0, 0),
        ("open511-ca-drivebc-2.json", 6, 0, 0),
        ("autobahn-a1-roadworks.json", 8, 0, 0),
    ],
)
def test_real_files(data, name, count, closed, without_place):
    found = real(data, name).values()
    assert (len(found), sum(one["closed"] for one in found)) == (count, closed)
    assert sum(one["coordinates"] is None for one in found) == without_place
    assert not any(one["fault"] for one in found)


def test_the_traps_of_real_files(data):
    norway = [one["coordinates"] for one in real(data, "datex2-v3-no-vegvesen.xml").values()]
    assert max(norway, key=len)[0] == pytest.approx([7.72403, 63.10768], abs=1e-5)
    france = real(data, "datex2-v2-fr-bison-fute-1.xml").values()
    assert [[-1.7527946, 48.102207], [-1.7477167, 48.104973]] in [
        one["coordinates"] for one in france
    ]
    assert all(one["ended"] for one in real(data, "datex2-v2-fi-accident-ended.xml").values())
    event = real(data, "open511-ca-drivebc-1.json")["drivebc.ca/DBC-90606"]
    assert at(event["start"]) == at("2026-08-02T20:00-07:00")
    works = real(data, "open511-ca-drivebc-2.json")["drivebc.ca/DBC-82106"]
    assert at(works["start"]) == at("2025-09-29T08:00-07:00")
    periods = [one["periods"] for one in real(data, "autobahn-a1-roadworks.json").values()]
    nights = [at(f"2026-07-{day}T20:00+02:00") for day in (22, 23)]
    days = [at(f"2026-07-{day}T09:00+02:00") for day in (21, 22, 23)]
    starts = [[at(start) for start, _ in one] for one in periods if one]
    assert nights in starts and days in starts


def test_recurring_nights_follow_the_local_clock_and_spare_their_exceptions():
    hours = (
        "<startTimeOfPeriod>22:00:00+01:00</startTimeOfPeriod>"
        "<endTimeOfPeriod>05:00:00+01:00</endTimeOfPeriod>"
    )
    record = datex(
        f"<validPeriod><recurringTimePeriodOfDay>{hours}</recurringTimePeriodOfDay>"
        "<recurringDayWeekMonthPeriod><applicableDay>friday</applicableDay>"
        "</recurringDayWeekMonthPeriod></validPeriod><exceptionPeriod><startOfPeriod>"
        "2027-03-12T00:00:00Z</startOfPeriod><endOfPeriod>2027-03-27T12:00:00Z</endOfPeriod>"
        "</exceptionPeriod>"
    )
    assert record.periods[:2] == [
        (at("2027-03-05T22:00+01:00"), at("2027-03-06T05:00+01:00")),
        (at("2027-04-02T22:00+02:00"), at("2027-04-03T05:00+02:00")),
    ]


@pytest.mark.parametrize(
    ("more", "is_closed"),
    [
        ("", True),
        ("<probabilityOfOccurrence>riskOf</probabilityOfOccurrence>", False),
        ("<{0}><vehicleType>lorry</vehicleType></{0}>", False),
        ("<{0}><vehicleType>anyVehicle</vehicleType></{0}>", True),
        (
            "<{0}><heightCharacteristic><vehicleHeight>4</vehicleHeight></heightCharacteristic></{0}>",
            False,
        ),
    ],
)
def test_only_a_certain_closure_to_cars_closes(more, is_closed):
    assert datex(more=more.format("forVehiclesWithCharacteristicsOf")).closed == is_closed


def test_a_detours_line_is_not_the_records_place():
    assert datex(more=f"<alternativeRoute>{HERE}</alternativeRoute>", location="").places == []


def test_a_faulty_record_costs_only_itself():
    good = {
        "id": "a",
        "properties": {"core_details": {}},
        "geometry": {"type": "Point", "coordinates": [5, 52]},
    }
    bad = [
        {**good, "geometry": {"type": "Point", "coordinates": [5, 520]}},
        {**good, "properties": {"start_date": "soon"}},
    ]
    assert [bool(one.fault) for one in records({"feed_info": {}, "features": [good, *bad]})] == [
        False,
        True,
        True,
    ]


def test_open511_closures_schedules_and_exceptions():
    weekly = {
        "days": [1, 2],
        "start_date": "2027-03-01",
        "end_date": "2027-03-08",
        "daily_start_time": "21:00",
        "daily_end_time": "05:00",
    }
    event = {
        "id": "a",
        "timezone": "America/Vancouver",
        "roads": [{"name": "Highway 1", "direction": "W", "state": "CLOSED"}],
        "geography": {"type": "Point", "coordinates": [-123, 49]},
        "schedule": {
            "recurring_schedules": [weekly],
            "exceptions": ["2027-03-02", "2027-03-04 09:00-11:00"],
        },
    }
    (record,) = records({"events": [event]})
    assert (record.closed, record.places[0].compass) == (True, 270)
    starts = "01T21:00", "04T09:00", "08T21:00"
    assert [start for start, _ in record.periods] == [at(f"2027-03-{one}-08:00") for one in starts]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'<!DOCTYPE a [<!ENTITY b "c">]><payload>&b;</payload>', "DOCTYPE"),
        (b"<html><body>Sign in</body></html>", "not DATEX II"),
        (b'<payload xmlns:x="y" x:type="MeasuredDataPublication"/>', "MeasuredDataPublication"),
        (datex_writer.publication([datex_writer.closure("1", HERE, NOW)])[:-20], "cut short"),
        (gzip.compress(datex_writer.publication([]))[:-6], "cut short"),
        (gzip.compress(b"<payload>" + b" " * 300_000), "over the limit"),
        (b"<a>" * 200, "nested deeper"),
        (b'{"error": "quota"}', "not GeoJSON"),
    ],
    ids=range(8),
)
def test_what_is_no_whole_feed_is_refused(content, cause, monkeypatch):
    monkeypatch.setattr(documents, "LARGEST_XML", 200_000)
    with pytest.raises(ValueError, match=cause):
        records(content)
