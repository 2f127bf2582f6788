"""What navd 0.1.0 (commit c64de74) stored opens whole. It wrote `v1/`, so never make that again.

The files come from 50 s of a trip across the demo town, by the café to the hospital, after which
the driver reported the road ahead as blocked. The server held three weekday rush hours on three
segments of High Street, and a live report on the same three.
"""

import json
import shutil
from pathlib import Path

import pytest

from navd.config import Config
from navd.core.navigator import events
from navd.core.navigator.navigator import Navigator
from navd.core.traffic import feed
from navd.core.traffic.reader import HeldTiles
from navd.core.traffic.state import Moment
from navd.daemon.saver import StateSaver
from navd.daemon.state import StateFolder
from navd.support.rpc import parse_params
from tests.helpers import HOSPITAL, STATION, navd
from tools.support.harness import Daemon, TrafficServer, wait_for
from tools.support.workloads import open_prepared

RUSH_HOUR, NIGHT = "2027-03-02T08:15", "2027-03-02T03:00"


@pytest.fixture
def stored(folder):
    yield shutil.copytree(Path(__file__).with_name("v1"), folder / "v1")
    assert list(folder.rglob("*.unusable")) == []


def test_a_snapshot(stored):
    info = json.loads(navd("map", "info", stored / "town.navd", "--json").stdout)
    assert (info["format"], info["junctions"], info["addresses"]) == (1, 192, 16)
    route = navd("route", STATION, "hospital", "--map", stored / "town.navd").stdout
    assert route.startswith("2.9 km")
    assert "High Street 3" in navd("search", "3 high street", "--map", stored / "town.navd").stdout


def test_a_state_folder(stored):
    assert len(StateSaver(StateFolder(stored / "state"), False, print).restored.blocks) == 1
    with Daemon(stored, stored / "town.navd") as daemon, daemon.client() as client:
        assert wait_for(lambda: client.status().traffic.learned_segments) == 2
        status, trip = client.status(), client.trip()
    assert (status.problems, status.traffic.profiled_segments) == ([], 3)
    assert status.position.road.name == "High Street"
    assert [place.name for place in (*trip.via, trip.to)] == ["Café Méridien", HOSPITAL]


def test_a_servers_history(stored):
    (stored / "empty.csv").touch()
    with (
        TrafficServer(stored, stored / "town.navd", stored / "empty.csv") as server,
        Daemon(stored / "car", stored / "town.navd", "--traffic", server.url) as daemon,
        daemon.client() as client,
    ):
        assert wait_for(lambda: client.status().traffic.profiled_segments) == 3
        rush, night = (client.route(HOSPITAL, STATION, depart_at=at) for at in (RUSH_HOUR, NIGHT))
    assert rush.routes[0].duration > night.routes[0].duration + 30


def test_a_feed(stored):
    index = feed.decode_index((stored / "feed" / feed.INDEX_PATH).read_bytes())
    files = {path.name: path.read_bytes() for path in (stored / "feed" / feed.DATA_PATH).iterdir()}
    core = Navigator(open_prepared(stored / "town.navd"), Config().core_settings())
    receipt = HeldTiles(index.tiles, index.published, index.published)
    core.handle(events.Tiles(0, receipt, files, Moment(0, None)))
    traffic = core.traffic(0)
    assert (traffic.live_segments, traffic.profiled_segments, traffic.misfits) == (3, 3, 0)
    rush, night = (
        core.context(0).route(
            parse_params("route", {"from": STATION, "to": HOSPITAL, "depart_at": at})
        )
        for at in (RUSH_HOUR, NIGHT)
    )
    assert rush.routes[0].duration > night.routes[0].duration + 30


def test_a_recording(stored):
    done = navd("replay", stored / "recording", "--map", stored / "town.navd", "--json")
    messages = [json.loads(line) for line in done.stdout.splitlines()]
    trips = [one["params"] for one in messages if one["method"] == "trip"]
    assert sum(one["method"] == "position" for one in messages) == 50
    assert (trips[0]["event"], trips[-1]["reason"]) == ("started", "blocked")
    assert done.stderr == ""
