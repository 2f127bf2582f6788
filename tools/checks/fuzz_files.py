"""Fuzz targets for the files that users and publishers write. They work in the current folder."""

import contextlib
import json
import logging
from pathlib import Path

import msgspec

from navd.centre.incidents import autobahn, datex, datex_places, documents, open511, periods, wzdx
from navd.config import Config
from navd.core.navigator import events
from navd.core.roads import snapshot
from navd.daemon.obd import speed_in
from navd.demo import datex_writer
from navd.field.drives import anonymising, cutting, outcomes, survey
from navd.field.replay.player import Player
from navd.maps.releases import index, patches, publishing
from navd.support.errors import NavdError
from navd.support.web_client import retry_after_s
from navd.tracks import geojson, recordings
from navd.tracks.logs import open_for_replay
from tools.support import workloads

NOW = 1.8e9
_LINE = {"type": "LineString", "coordinates": [[5.1, 52.36], [5.11, 52.36]]}
_SPAN = "2027-01-15T08:00:00Z", "2027-02-15T08:00:00Z"


def incidents_target(_prepared):
    def run(data):
        with contextlib.suppress(ValueError):
            documents.read_page([data], NOW)

    details = {"event_type": "work-zone", "road_names": ["A1"], "direction": "northbound"}
    zone = {
        "core_details": details,
        "vehicle_impact": "all-lanes-closed",
        "start_date": _SPAN[0],
        "end_date": _SPAN[1],
    }
    daily = {
        "start_date": "2027-01-15",
        "days": [1, 2],
        "daily_start_time": "21:00",
        "daily_end_time": "05:00",
    }
    event = {
        "id": "a",
        "status": "ACTIVE",
        "event_type": "CONSTRUCTION",
        "geography": _LINE,
        "roads": [{"name": "A1", "state": "CLOSED"}],
        "schedule": {"recurring_schedules": [daily], "intervals": ["/".join(_SPAN)]},
    }
    closure = {
        "identifier": "a",
        "title": "A1 | A - B",
        "display_type": "CLOSURE",
        "geometry": _LINE,
        "startTimestamp": _SPAN[0],
        "description": ["Beginn: 15.01.27 um 08:00 Uhr"],
    }
    documents_as_json = (
        {
            "feed_info": {"version": "4.2"},
            "type": "FeatureCollection",
            "features": [{"id": "a", "type": "Feature", "properties": zone, "geometry": _LINE}],
        },
        {"events": [event]},
        {"closure": [closure]},
    )
    where = datex_writer.line([(52.36, 5.1), (52.36, 5.11)])
    xml = datex_writer.publication([datex_writer.closure("a", where, NOW, NOW + 3600)])
    return run, [xml, *(json.dumps(one).encode() for one in documents_as_json)]


def log_target(prepared):
    """Any kind of log is replayed, and a recording is also listed, cut and anonymised."""
    settings, path = Config().core_settings(), Path("log")
    logging.disable()

    def run(data):
        path.write_bytes(data)
        with contextlib.suppress(NavdError):
            outcomes.outcome_of(
                Player(prepared, settings), open_for_replay("log", prepared.map.zone)
            )
        with contextlib.suppress(NavdError):
            found = survey.survey(path)
            anonymising.anonymised_cut(found, cutting.span_of_drive(found, 1))

    drive = zip(range(3), workloads.endless_drive(prepared, NOW), strict=False)
    recorded = [
        events.Clock(0, NOW),
        events.Port(0, "open"),
        events.Checkpoint(0, events.Resume(0, None, None, (), "restored")),
        *(events.Bytes(at, data.decode()) for at, (data, _) in drive),
        events.VehicleReport(3, 5.0, 1.0),
        events.Mark(3, NOW, "late"),
    ]
    track = {"type": "Feature", "geometry": _LINE, "properties": {"coordTimes": _SPAN}}
    return run, [
        b"\n".join(map(msgspec.json.encode, recorded)),
        msgspec.json.format(msgspec.json.encode(recorded)),
        json.dumps(track).encode(),
        b"time,lat,lon,vehicle_speed,yaw_rate\n1800000000,52.36,5.1,9,0\n1800000001,,,9,1\n",
    ]


def update_target(prepared):
    old, patch = Path("old.navd"), Path("patch")
    old.write_bytes(b"".join(snapshot.encode(prepared.map.info, prepared.map.stored)))
    publishing.publish(old, Path("site"))

    def run(data):
        with contextlib.suppress(NavdError):
            index.decode_index(data)
        patch.write_bytes(data)
        with contextlib.suppress(NavdError):
            assert sum(map(len, patches.apply_patch(old, patch, 1 << 20))) <= 1 << 20

    return run, [
        Path("site", index.INDEX_NAME).read_bytes(),
        b"".join(patches.make_patch(old, old)),
    ]


def text_target(_prepared):
    """An accepted outcome, an OBD adapter's reply and a Retry-After header."""

    def run(data):
        text = data.decode(errors="replace")
        speed_in(text)
        assert 0 <= retry_after_s({"Retry-After": text}) <= 3600
        with contextlib.suppress(NavdError):
            outcomes.differences(outcomes.read_outcome(text), outcomes.Outcome([], NOW))

    outcome = outcomes.Outcome([outcomes.Entry(1.0, 52.36, 5.1, "road", "A1")])
    return run, [outcome.text().encode(), b"010D\r41 0D 3C\r>", b"Fri, 25 Dec 2026 10:01:00 GMT"]


TARGETS = {
    "incidents": incidents_target,
    "log": log_target,
    "update": update_target,
    "text": text_target,
}
MODULES = (
    *(autobahn, datex, datex_places, documents, open511, periods, wzdx),
    *(anonymising, cutting, outcomes, survey, geojson, recordings, index, patches),
)
