"""Promised times against real trips, beside OSRM and Valhalla.

Every fourth taxi trip is scored, and the others are learned. The constants were chosen on the
even-numbered trips, and those scored are odd. navd answers on its socket, as a car that has had
all that it knows from a real traffic server.
"""

import argparse
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from navd.client import NavdError
from navd.core.matching.tracks import TrackMatcher
from navd.core.routing.costs import costs_of
from navd.core.routing.legs import timed_leg
from navd.core.routing.options import DEFAULT_OPTIONS
from navd.core.traffic.reader import FeedReader
from navd.daemon.feed_cache import FeedCache
from navd.daemon.state import StateFolder
from navd.maps.files import build_snapshot
from navd.protocol import Place
from navd.support.polyline import decode_polyline
from tools.support import workloads
from tools.support.harness import NAVD, Daemon, TrafficServer, scratch, table
from tools.support.peers import Osrm, Valhalla
from tools.support.real_trips import error_and_bias, overlaps, read_ends, read_tracks, write_tracks

_AUGUST = datetime(2013, 8, 1, tzinfo=UTC).timestamp()
_SAME_LENGTH = 0.05
_HEADER = ("Router", "Trips", "Error", "Bias", "Overlap", "By straight steps", "Error on the path")


def scores(trips, answer):
    """`answer` gives a trip's duration and polyline, or None."""
    answered = [(trip, route) for trip in trips if (route := answer(trip))]
    error, bias = error_and_bias(*zip(*((r[0], t.seconds) for t, r in answered), strict=True))
    shares = [overlaps(t, decode_polyline(r[1])) for t, r in answered if t.track is not None]
    overlap = [f"{share:.1%}" for share in np.mean(shares, axis=0)] if shares else ["", ""]
    return [len(answered), f"{error:.1%}", f"{bias:+.1%}", *overlap]


def path_error(prepared, speeds, trips):
    """Of the trips whose moving part fits the roads without a break."""
    matcher, pairs = TrackMatcher(prepared.map), []
    for trip in trips:
        runs = list(matcher.runs(track := trip.track[trip.moving]))
        if len(runs) == 1:
            segments, points, _, shares = runs[0]
            start, end = track[points[[0, -1]], 0]
            costs, ends = (
                costs_of(prepared.map, DEFAULT_OPTIONS, speeds, start),
                tuple(shares[[0, -1]].tolist()),
            )
            leg = timed_leg(prepared.map, costs, segments, int(segments[0]), ends)
            pairs.append((leg.duration, end - start))
    return error_and_bias(*zip(*pairs, strict=True))[0]


def navd_row(snapshot, trips, learned=()):
    prepared = workloads.open_prepared(snapshot)
    with scratch() as folder:
        if not learned:
            with Daemon(folder, snapshot) as car:
                return _row_of(car, prepared, prepared.router.free_flow, trips)
        write_tracks(folder / "fleet.csv", learned)
        places = "--map", snapshot, "--state-dir", folder / "server"
        subprocess.run(
            [*NAVD, "traffic", "learn", folder / "fleet.csv", *places],
            check=True,
            capture_output=True,
        )
        with (
            TrafficServer(folder, snapshot) as server,
            Daemon(folder, snapshot, "--traffic", server.url) as car,
        ):
            car.wait_until(lambda: car.status().traffic.mode == "historical")
            held = FeedCache(StateFolder(car.state)).load()
            profiles = FeedReader(prepared.map).read(held.receipt, held.files).profiles
            return _row_of(car, prepared, workloads.speeds_of(prepared.map, 0, profiles), trips)


def _route(client, trip):
    """At the trip's own time, or None."""
    when = datetime.fromtimestamp(trip.departure, UTC).isoformat()
    try:
        return client.route(Place(*trip.end[:2]), Place(*trip.start[:2]), depart_at=when).routes[0]
    except NavdError:
        return None


def _row_of(car, prepared, speeds, trips):
    def answer(trip):
        route = _route(client, trip)
        return route and (route.duration, route.geometry)

    with car.client() as client:
        row = scores(trips, answer)
    has_tracks = trips[0].track is not None
    return [*row, f"{path_error(prepared, speeds, trips):.1%}" if has_tracks else ""]


def peer_rows(extract, trips):
    with scratch() as folder, Osrm(extract, folder) as osrm:
        for name, peer in (("OSRM", osrm), ("Valhalla", Valhalla(extract, folder))):

            def answer(trip, peer=peer):
                route = peer.route(trip.start, trip.end)
                return route and (route["duration"], route["geometry"])

            yield [name, *scores(trips, answer), ""]


def _porto_rows(extract, snapshot, trips):
    scored = trips[1::4]
    yield from peer_rows(extract, scored)
    yield ["navd, with no traffic data", *navd_row(snapshot, scored)]
    others = [trip for number, trip in enumerate(trips) if number % 4 != 1]
    yield [f"navd, from {len(others):,} other trips", *navd_row(snapshot, scored, others)]
    july = [trip for trip in trips if trip.departure < _AUGUST]
    later = [trip for trip in trips[1::2] if trip.departure >= _AUGUST]
    yield ["navd, from July, on the rest of the year", *navd_row(snapshot, later, july)]


def _open_road_rows(snapshot, stretches):
    """A stretch counts only if the route is as long as the drive, and so is likely the same."""
    with scratch() as folder, Daemon(folder, snapshot) as car, car.client() as client:
        routed = [(one, _route(client, one)) for one in stretches]
    for kind in ("motorway", "country"):
        times = [
            (route.duration, one.seconds)
            for one, route in routed
            if route
            and one.rows[0]["kind"] == kind
            and abs(route.distance / float(one.rows[0]["metres"]) - 1) <= _SAME_LENGTH
        ]
        error, bias = error_and_bias(*zip(*times, strict=True))
        yield kind, len(times), f"{error:.1%}", f"{bias:+.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds maps/ and fleet/")
    data = parser.parse_args().data
    with scratch() as folder:
        extract, snapshot = data / "maps/pt-porto.osm.pbf", folder / "map.navd"
        build_snapshot(extract, snapshot)
        trips = read_tracks(data / "fleet/porto-taxis.csv.gz")
        table("Taxis in Porto", _HEADER, _porto_rows(extract, snapshot, trips))
        build_snapshot(extract := data / "fleet/ann-arbor.osm.pbf", snapshot)
        trips = read_ends(
            data / "fleet/ann-arbor-trips.csv", workloads.open_prepared(snapshot).map.zone
        )
        rows = [
            *peer_rows(extract, trips),
            ["navd, with no traffic data", *navd_row(snapshot, trips)],
        ]
        table("Private cars in Ann Arbor", _HEADER[:4], (row[:4] for row in rows))
        build_snapshot(data / "fleet/salzburg.osm.pbf", snapshot)
        stretches = read_ends(
            data / "fleet/salzburg-stretches.csv", workloads.open_prepared(snapshot).map.zone
        )
        header = "Roads", "Stretches", "Error", "Bias"
        table("Open roads round Salzburg", header, _open_road_rows(snapshot, stretches))


if __name__ == "__main__":
    main()
