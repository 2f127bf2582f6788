import bz2
import gzip
import hashlib
import json
import re

import msgpack
import numpy as np
import pytest

from navd.core.roads import snapshot
from navd.maps.fetch import MIRROR_VARIABLE, download, url_of
from navd.maps.files import build_snapshot, open_map, read_map
from navd.support.errors import DamagedError, NavdError, NewerFormatError
from tests.drawing import Drawing
from tests.helpers import navd, web_server


def test_a_snapshot_is_msgpack_with_aligned_arrays_that_are_not_copied(town_file):
    document = msgpack.unpackb(town_file.read_bytes())
    assert (document["format"], document["version"]) == ("navd-map", 3)
    for name, array in read_map(town_file)[1]._asdict().items():
        assert array.tobytes() == document["arrays"][name][-1]
        assert not array.flags.owndata
        assert array.ctypes.data % 64 == 0 or not array.size


@pytest.mark.parametrize(
    ("name", "pack"),
    [("town.osm", bytes), ("town.osm.gz", gzip.compress), ("town.osm.bz2", bz2.compress)],
)
def test_the_same_input_gives_the_same_bytes(town_file, folder, name, pack):
    (folder / name).write_bytes(pack(town_file.with_suffix(".osm").read_bytes()))
    navd("map", "build", folder / name, "-o", folder / "again.navd")
    assert (folder / "again.navd").read_bytes() == town_file.read_bytes()


def test_every_tear_and_flip_is_caught(town_file):
    whole, chance = town_file.read_bytes(), np.random.default_rng(0)
    for at in [*range(700), *chance.integers(len(whole), size=300).tolist(), len(whole) - 1]:
        flipped = bytearray(whole)
        flipped[at] ^= 1 << at % 8
        for damaged in (flipped, bytearray(whole[:at])):
            with pytest.raises((DamagedError, NewerFormatError)):
                snapshot.decode(memoryview(damaged))


@pytest.mark.parametrize(
    "name", ["tail", "way_style", "first_point", "labels", "word_places", "styles"]
)
def test_a_sealed_snapshot_with_a_wild_index_is_refused(town_file, folder, name):
    info, stored = read_map(town_file)
    wild = getattr(stored, name).copy()
    wild.reshape(-1)[1] = 1 << 30
    (folder / "wild.navd").write_bytes(
        b"".join(snapshot.encode(info, stored._replace(**{name: wild})))
    )
    with pytest.raises(DamagedError, match=name):
        open_map(folder / "wild.navd")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is not a map"),
        (b"<html>", "is not a map"),
        (b"<osm version='0.6'><node", "not a whole"),
        (b"<osm version='0.6'/>", "no road"),
    ],
)
def test_a_file_that_is_no_map_leaves_the_old_snapshot(folder, content, cause):
    (folder / "in.osm").write_bytes(content)
    (folder / "out.navd").write_text("old")
    with pytest.raises(NavdError, match=cause):
        build_snapshot(folder / "in.osm", folder / "out.navd")
    assert (folder / "out.navd").read_text() == "old"


def test_unsorted_clipped_and_deleted_objects(folder):
    head, osm, *objects, end = Drawing("A--B--C--D--E", "ABC CD DE").xml.splitlines()
    objects = [
        line.replace('<way id="3"', '<way id="3" visible="false"')
        for line in objects
        if not line.startswith('<node id="1"')
    ]
    (folder / "odd.osm").write_text("\n".join([head, osm, *reversed(objects), end]))
    info = build_snapshot(folder / "odd.osm", folder / "odd.navd")
    assert (info.roads, info.dropped) == (
        2,
        {
            "objects that are marked as deleted": 1,
            "parts of ways whose nodes are not in the file": 1,
        },
    )


def test_class_speeds_can_be_changed(town_file):
    usual, doubled = (
        open_map(town_file, speeds).graph.speed
        for speeds in ((100, 80, 60, 40, 30), (200, 160, 120, 80, 60))
    )
    assert (doubled >= usual).all()
    assert (doubled == 2 * usual)[usual > 0].any()


@pytest.mark.parametrize(
    ("name", "zone", "side"),
    [
        ("us-arizona", "America/Phoenix", "right"),
        ("gb-newport", "Europe/London", "left"),
        ("li-liech", "Europe/Vaduz", "right"),
        ("cn-shanghai", "Asia/Shanghai", "right"),
        ("ru-moscow", "Europe/Moscow", "right"),
    ],
)
def test_real_extracts_build(data, name, zone, side):
    info = open_map(next(data.glob(f"maps/{name}*"))).info
    assert (info.time_zone, info.driving_side) == (zone, side)
    assert info.junctions > 500


class Mirror:
    """Breaks its first download halfway."""

    def __init__(self, content):
        self.content, self.checksum, self.ranges = content, hashlib.md5(content).hexdigest(), []

    def __call__(self, request):
        if request.path.endswith(".json"):
            paths = {
                "town": "europe/town",
                "georgia": "europe/georgia",
                "us/georgia": "north-america/us/georgia",
            }
            urls = {
                key: {"pbf": f"https://download.geofabrik.de/{path}-latest.osm.pbf"}
                for key, path in paths.items()
            }
            return 200, json.dumps(
                {
                    "features": [
                        {"properties": {"id": key, "urls": url}} for key, url in urls.items()
                    ]
                }
            ).encode()
        if "town" not in request.path:
            return 404, b""
        if request.path.endswith(".md5"):
            return 200, f"{self.checksum}  town\n".encode()
        start, size = int(re.sub(r"\D", "", request.headers["Range"] or "0")), len(self.content)
        self.ranges.append(start)
        if start:
            return 206, self.content[start:], {"Content-Range": f"bytes {start}-{size - 1}/{size}"}
        return 200, self.content[: size // 2], {"Content-Length": size, "ETag": '"one"'}


def test_fetch_resumes_checks_and_builds(town_file, folder, monkeypatch):
    mirror = Mirror(town_file.with_suffix(".osm").read_bytes())
    with web_server(mirror) as url:
        monkeypatch.setenv(MIRROR_VARIABLE, url)
        for _ in range(2):
            navd("map", "fetch", "Town", cwd=folder)
    assert mirror.ranges == [0, len(mirror.content) // 2]
    assert (folder / "town.navd").read_bytes() == town_file.read_bytes()


def test_fetch_names_its_failures(folder, monkeypatch):
    mirror = Mirror(b"a map")
    mirror.checksum = 32 * "0"
    with web_server(mirror) as url:
        monkeypatch.setenv(MIRROR_VARIABLE, url)
        for region, cause in (
            ("twon", "perhaps you meant town"),
            ("georgia", "europe/georgia or north-america"),
            ("town", "checksum"),
            (f"{url}/none", "HTTP 404"),
        ):
            with pytest.raises(NavdError, match=cause):
                download(url_of(region), folder, lambda *_: None)
    assert not list(folder.rglob("*.pbf*"))
