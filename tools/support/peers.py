"""OSRM and Valhalla, from their PyPI wheels."""

import json
import shutil
import socket
import subprocess
from importlib import resources

from navd.demo.processes import free_port
from tools.support.harness import Process, is_listening, timed


def _run(*command):
    return timed(lambda: subprocess.run(list(map(str, command)), check=True, capture_output=True))[
        0
    ]


class Osrm(Process):
    """The car profile with MLD, served on loopback."""

    def __init__(self, extract, folder):
        package = resources.files("osrm")
        self._bin, self._base = package / "bin", folder / "peer.osrm"
        copy = shutil.copy(extract, folder / f"peer.{extract.name.partition('.')[2]}")
        self.build_s = _run(
            self._bin / "osrm-extract", "-p", package / "share/profiles/car.lua", copy
        )
        self.build_s += _run(self._bin / "osrm-partition", self._base) + _run(
            self._bin / "osrm-customize", self._base
        )
        port = free_port()
        super().__init__(
            self._bin / "osrm-routed",
            "-a",
            "mld",
            "-i",
            "127.0.0.1",
            "-p",
            port,
            "-l",
            "WARNING",
            self._base,
        )
        self.wait_until(lambda: is_listening(port))
        self._port, self._replies = port, None

    def update_seconds(self, speed_file):
        return _run(self._bin / "osrm-customize", self._base, "--segment-speed-file", speed_file)

    def connect(self):
        """Outside any timing, since OSRM closes a connection after 512 requests."""
        self._socket = socket.create_connection(("127.0.0.1", self._port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._replies = self._socket.makefile("rb", 1 << 18)

    def exchange(self, start, end, more=""):
        """The reply's bytes, with as little client in the way as navd's socket has."""
        return self._get(
            f"/route/v1/driving/{start.lon},{start.lat};{end.lon},{end.lat}?steps=true&"
            f"overview=full&geometries=polyline6{more}"
        )

    def ask(self, service, places, options):
        coordinates = ";".join(f"{place.lon},{place.lat}" for place in places)
        return self._get(f"/{service}/v1/driving/{coordinates}?{options}")

    def match(self, track):
        """Rows of time, latitude and longitude; at most the 100 that it allows."""
        self.connect()
        places = ";".join(f"{lon},{lat}" for _, lat, lon in track.tolist())
        times = ";".join(str(int(time)) for time in track[:, 0])
        return self._get(f"/match/v1/driving/{places}?timestamps={times}&overview=false")

    def _get(self, path):
        self._socket.sendall(
            f"GET {path} HTTP/1.1\r\nHost: peer\r\nConnection: keep-alive\r\n\r\n".encode()
        )
        size = 0
        while (line := self._replies.readline()).strip():
            size = int(line.split(b":")[1]) if line.lower().startswith(b"content-length") else size
        return self._replies.read(size)

    def route(self, start, end):
        self.connect()
        bearing = "" if start.heading is None else f"&bearings={round(start.heading) % 360},30;"
        return next(iter(json.loads(self.exchange(start, end, bearing)).get("routes", [])), None)


class Valhalla:
    def __init__(self, extract, folder):
        import valhalla

        tiles = folder / "tiles"
        tiles.mkdir()
        config = valhalla.get_config(tile_extract="", tile_dir=tiles)
        (folder / "valhalla.json").write_text(json.dumps(config))
        _run(
            resources.files("valhalla") / "bin/valhalla_build_tiles",
            "-c",
            folder / "valhalla.json",
            extract,
        )
        self.size = sum(path.stat().st_size for path in tiles.rglob("*.gph"))
        self._actor = valhalla.Actor(config)

    def trip(self, start, end):
        """With its manoeuvres."""
        places = [{"lat": place.lat, "lon": place.lon} for place in (start, end)]
        try:
            return self._actor.route({"locations": places, "costing": "auto"})["trip"]["legs"][0]
        except RuntimeError:
            return None

    def route(self, start, end):
        places = [{"lat": place.lat, "lon": place.lon} for place in (start, end)]
        try:
            (leg,) = self._actor.route(
                {"locations": places, "costing": "auto", "directions_type": "none"}
            )["trip"]["legs"]
        except RuntimeError:
            return None
        summary = leg["summary"]
        return {
            "distance": 1000 * summary["length"],
            "duration": summary["time"],
            "geometry": leg["shape"],
        }
