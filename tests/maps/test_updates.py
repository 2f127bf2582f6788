"""Maps that reach the car: publishing, updating, and all that can go wrong on the way."""

import contextlib
import json
import os
import re
import resource
import shutil
import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from navd.demo.town import write_town
from navd.field.replay.terminal import FakeReceiver
from navd.maps.files import build_snapshot, describe
from navd.maps.releases import patches
from navd.maps.releases.publishing import KEPT, publish
from tests.field.test_drives import drive
from tests.helpers import HOSPITAL, STATION, navd
from tools.support import workloads
from tools.support.edits import write_edited
from tools.support.harness import Daemon, TrafficServer, wait_for


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    """Of the town, a month apart, each with a few streets changed."""
    folder = tmp_path_factory.mktemp("versions")
    write_town(folder / "first.osm")
    for number in range(KEPT + 1):
        (own := folder / str(number)).mkdir()
        write_edited(folder / "first.osm", own / "town.osm", 60, number)
        text = (own / "town.osm").read_text()
        dated = text.replace("<osm ", f'<osm timestamp="2026-0{number + 1}-01T00:00:00Z" ', 1)
        (own / "town.osm").write_text(dated)
        build_snapshot(own / "town.osm", own / "town.navd")
    return [folder / str(number) / "town.navd" for number in range(KEPT + 1)]


class Site(contextlib.ExitStack):
    """Serves a folder with ranges. `spoil` may change a body, and `stall_at` stops one part way."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.asked, self.spoil, self.stall_at = folder, [], lambda _, body: body, None
        site = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                name, start = self.path[1:], int(self.headers.get("Range", "bytes=0-")[6:-1])
                site.asked.append((name.partition("-")[0], start))
                if not (folder / name).is_file():
                    return self.send_error(404)
                whole = (folder / name).read_bytes()
                body = site.spoil(name, whole)
                start *= len(body) == len(whole)
                self.wfile.write(b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n")
                self.send_response(206 if start else 200)
                self.send_header("Content-Length", len(body) - start)
                self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
                self.end_headers()
                limit = None if name == "index.json" else site.stall_at
                self.wfile.write(body[start:limit])
                return self.rfile.read(1) if limit else None

            def log_message(self, *_):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.callback(server.shutdown)
        self.url = f"http://127.0.0.1:{server.server_port}"


@pytest.fixture
def site(folder):
    with Site(folder / "site") as served:
        yield served


def update(site, path, *flags, **options):
    return navd("map", "update", site.url, "--map", path, *flags, **options)


def test_the_same_extract_builds_the_same_map_with_its_date(versions, town_file, folder):
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    navd("map", "build", versions[1].with_suffix(".osm"), "-o", folder / "a.navd", env=environment)
    assert (folder / "a.navd").read_bytes() == versions[1].read_bytes()
    info = json.loads(navd("map", "info", versions[1], "--json").stdout)
    assert info["data_date"] == "2026-02-01T00:00:00Z" and describe(town_file).data_date is None
    assert len({info["id"], describe(versions[0]).id, describe(town_file).id}) == 3


def test_a_patch_is_taken_where_there_is_one_and_old_versions_go(versions, site, folder):
    car = folder / "new folder" / "map.navd"
    (site.folder / "sub").mkdir(parents=True)
    navd("map", "publish", versions[0], "--to", site.folder)
    assert "whole map" in update(site, car).stdout and "up to date" in update(site, car).stdout
    for version in versions[1:KEPT]:
        publish(version, site.folder)
    assert "already" in navd("map", "publish", versions[KEPT - 1], "--to", site.folder).stdout
    assert "by a patch" in update(site, car).stdout
    assert car.read_bytes() == versions[KEPT - 1].read_bytes()
    publish(versions[KEPT], site.folder)
    assert len(list(site.folder.glob("*.navd"))) == KEPT and (site.folder / "sub").exists()
    shutil.copy(versions[0], car)
    assert "whole map" in update(site, car).stdout
    car.write_bytes(car.read_bytes()[:5000])
    assert "whole map" in update(site, car).stdout
    navd(
        "map",
        "fetch",
        f"{site.url}/{max(site.folder.glob('*.navd')).name}",
        "-o",
        folder / "f.navd",
    )
    assert describe(folder / "f.navd").id


def flipped(body):
    return body[:900] + bytes([body[900] ^ 1]) + body[901:]


SPOILERS = {
    "captive portal": lambda name, body: b"<html>Log in</html>",
    "web page came": lambda name, body: body if name == "index.json" else b"<html>Log in</html>",
    "checksum": lambda name, body: body if name == "index.json" else flipped(body),
    "size": lambda name, body: body if name == "index.json" else body * 2,
    "not valid": lambda name, body: body.replace(b'"name": "', b'"name": "../'),
    "upgrade navd": lambda name, body: body.replace(
        b'"snapshot_version": ', b'"snapshot_version": 9'
    ),
    "not what its index says": lambda name, body: body.replace(b'_date": "2026', b'_date": "2029'),
    "over the limit": lambda name, body: body + b" " * (1 << 20),
}


@pytest.mark.parametrize("cause", SPOILERS)
def test_a_bad_download_leaves_the_old_map(versions, site, folder, cause):
    for version in versions[:2]:
        publish(version, site.folder)
    car, site.spoil = shutil.copy(versions[0], folder / "map.navd"), SPOILERS[cause]
    assert cause in update(site, car, status=1).stderr
    assert car.read_bytes() == versions[0].read_bytes()
    site.spoil = lambda _, body: body
    update(site, car)
    assert car.read_bytes() == versions[1].read_bytes()


def test_a_full_disk_leaves_the_old_map_and_a_bad_patch_costs_only_the_whole_one(
    versions, site, folder
):
    def fill():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    for version in versions[:2]:
        publish(version, site.folder)
    car = shutil.copy(versions[0], folder / "map.navd")
    assert "free some space" in update(site, car, status=1, preexec_fn=fill).stderr
    assert car.read_bytes() == versions[0].read_bytes()
    site.spoil = lambda name, body: flipped(body) if name.endswith("patch") else body
    assert "whole map" in update(site, car).stdout


def test_a_car_goes_back_only_when_told_to(versions, town_file, site, folder):
    """By the maps' dates, and where there are none, by the order of publishing."""
    for number, (old, new) in enumerate((versions[:2], (town_file, versions[0]))):
        shutil.rmtree(site.folder, ignore_errors=True)
        publish(old, site.folder)
        stale, car = (site.folder / "index.json").read_bytes(), folder / f"{number}.navd"
        publish(new, site.folder)
        update(site, car)
        (site.folder / "index.json").write_bytes(stale)
        assert "is older" in update(site, car, status=1).stderr
        assert car.read_bytes() == new.read_bytes()
        update(site, car, "--allow-older")
        assert car.read_bytes() == old.read_bytes()
    assert "not a snapshot" in update(site, versions[0].with_suffix(".osm"), status=1).stderr


def test_arrays_larger_than_a_piece_are_patched(versions, folder, monkeypatch):
    monkeypatch.setattr(patches, "_PIECE", 1024)
    monkeypatch.setattr(patches, "_MARGIN", 512)
    (folder / "p").write_bytes(b"".join(patches.make_patch(*versions[:2])))
    assert (
        b"".join(patches.apply_patch(versions[0], folder / "p", 1 << 30))
        == versions[1].read_bytes()
    )


def test_a_car_goes_from_the_first_version_to_the_third_across_a_cut(versions, site, folder):
    car, own = shutil.copy(versions[0], folder / "map.navd"), folder / "car"
    with FakeReceiver() as receiver, Daemon(own, car, gps=receiver.device) as daemon:
        with daemon.client() as client:
            client.call("places.save", {"name": "home", "place": HOSPITAL})
            for day in (2, 1):
                drive(
                    daemon,
                    receiver,
                    client.route(HOSPITAL, STATION).routes[0],
                    time.time() - day * 86400,
                )
            client.start_trip("home", STATION)
            places = client.call("places.list")
        daemon.stop()
    for version in versions[:3]:
        publish(version, site.folder)
    site.stall_at, flags = 700, ("--map-updates", site.url)
    with Daemon(own, car, *flags) as daemon:
        learned = wait_for(lambda: daemon.status().traffic.learned_segments)
        wait_for(lambda: any(part.stat().st_size == 700 for part in folder.glob(".map*/*.part")))
    site.stall_at, newest = None, workloads.open_prepared(versions[2]).map
    jammed = workloads.main_segments(newest)
    workloads.write_speed_csv(folder / "jams.csv", newest, jammed, 2.0 + 0 * jammed)
    with (
        TrafficServer(folder, versions[2], folder / "jams.csv") as server,
        Daemon(own, car, *flags, "--traffic", server.url) as daemon,
        daemon.client() as client,
    ):
        wait_for(lambda: "is downloaded" in daemon.log and client.status().traffic.mode == "live")
        assert ("patch", 700) in site.asked and ("map", 0) not in site.asked
        time.sleep(2)
        assert car.read_bytes() == versions[0].read_bytes() and client.trip()
        client.stop_trip()
        wait_for(lambda: client.status().map["id"] == describe(versions[2]).id)
        assert client.call("places.list") == places and client.status().traffic.mode == "live"
        wait_for(lambda: client.status().traffic.learned_segments >= 0.9 * learned)
        assert re.search(
            r"id \w{16}, data of 2026-03-01", navd("status", "--socket", daemon.socket).stdout
        )


def test_a_car_with_no_map_gets_one(versions, site, folder):
    publish(versions[0], site.folder)
    with Daemon(folder, folder / "map.navd", "--map-updates", site.url) as daemon:
        assert daemon.status().map["id"] == describe(versions[0]).id
