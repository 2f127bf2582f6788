"""Fuzzes a reader with atheris. Arguments: TARGET [LIBFUZZER FLAGS].

The targets are framer, request, snapshot, feed, incidents, log, update and text.
"""

import asyncio
import contextlib
import inspect
import os
import sys
import zlib

os.environ["NUMBA_BOUNDSCHECK"] = "1"  # so that a kernel which strays raises

import atheris
import numpy as np

from navd.centre.publisher import Publisher
from navd.config import Config
from navd.core.gps import framer, receiver, sentences
from navd.core.navigator import events, queries, trip_control
from navd.core.navigator.navigator import Navigator
from navd.core.navigator.outputs import Reply
from navd.core.navigator.queries import PreparedMap
from navd.core.places import coordinates
from navd.core.roads import snapshot, validation
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.router import Query
from navd.core.traffic import feed, reader
from navd.core.traffic.state import Moment
from navd.daemon.warmup import warm_up
from navd.demo.town import write_town
from navd.protocol import Message
from navd.support import rpc
from navd.support.errors import NavdError
from tools.checks import fuzz_files
from tools.support import workloads
from tools.support.feeds import profile_files
from tools.support.harness import request, scratch


def new_navigator(prepared):
    navigator = Navigator(prepared, _SETTINGS)
    navigator.handle(events.Clock(0.0, workloads.tuesday(prepared.map)))
    return navigator


def framer_target(prepared):
    """Each input as it is, and with its checksums put right, so that mutations reach the fields."""
    seed = b"".join(
        data
        for (data, _), _ in zip(workloads.endless_drive(prepared, 1.8e9), range(6), strict=False)
    )

    def run(data):
        mended = b"".join(
            framer.framed(line[1:].partition("*")[0])
            for line in data.decode("ascii", "ignore").split()
            if line[1:]
        )
        navigator = new_navigator(prepared)
        navigator.handle(events.Port(0.0, "open"))
        for at, piece in enumerate((data[:9], data[9:], mended)):
            for output in navigator.handle(events.Bytes(float(at), piece.decode("latin-1"))):
                if isinstance(output, Message):
                    rpc.notification(output)
        navigator.handle(events.Tick(9.0))

    return run, [
        seed,
        b"$GNGNS,101010,5221.6,N,00506.0,E,AA,9,1,,,,\n$GPGLL,5221.6,N,00506.0,E,101011,A\n$GPZDA,101011,01,03,2027,,\n$GPVTG,1,T,,M,2,N,3,K\n$GPGST,101011,1,1,1,1,1,1,1\n",
    ]


def request_target(prepared):
    loop, pair = asyncio.new_event_loop(), workloads.random_pairs(prepared.map, 1)[0]

    def run(data):
        navigator = new_navigator(prepared)

        async def call(method, params):
            if command := events.COMMANDS.get(method):
                outputs = navigator.handle_whole(command(1.0, params))
                (reply,) = (output for output in outputs if isinstance(output, Reply))
                if reply.error:
                    raise reply.error
                return reply.result
            answer = getattr(navigator.context(1.0), method.removeprefix("map."), None)
            return answer and answer(params)

        reply = loop.run_until_complete(rpc.answer(data, call))
        assert b'"InternalError"' not in reply and reply.count(b"\n") <= 1

    wishes = {
        "via": ["52°21'N 5°6'E"],
        "avoid": ["toll"],
        "alternatives": 2,
        "depart_at": "2027-03-02T08:00+01:00",
        "algorithm": "rna",
    }
    area = {
        "type": "Polygon",
        "coordinates": [[[5.1, 52.35], [5.11, 52.35], [5.1, 52.37], [5.1, 52.35]]],
    }
    stop = {"lat": 52.36, "lon": 5.1, "id": "a", "wait": 60, "kerb_side": True}
    seeds = [
        request("route", workloads.route_params(*pair, **wishes)),
        request("search", {"query": "high street 3", "near": "52.3,5.1"}),
    ]
    trip = (
        request("trip.start", workloads.route_params(*pair)),
        request("trip.add_stop", {"place": "fuel"}),
        request("trip.blocked"),
    )
    return run, [
        *seeds,
        request("matrix", {"sources": ["fuel"], "destinations": ["52.36,5.1", "Town Hall"]}),
        request("settings.set", {"avoid": ["toll"], "vehicle": {"height": 3}, "language": "de"}),
        request("route", {"from": "fuel", "track": "_wwzbB_ovvH_pR_pR", "instructions": True}),
        request("route", workloads.route_params(*pair, avoid_areas=[area], arrive_by="08:00")),
        request("route", workloads.route_params(*pair, via=[stop, "fuel"], optimize=True)),
        request("map.roads", {"bounds": [52, 5, 53, 6], "detail": 2}),
        b"[%s]" % b",".join(trip),
    ]


def snapshot_target(prepared):
    """Checksums stop most damage, so the input also edits the arrays behind them."""
    info, sound, pair = (
        prepared.map.info,
        prepared.map.stored,
        workloads.random_pairs(prepared.map, 1)[0],
    )
    whole = b"".join(snapshot.encode(info, sound))

    def run(data):
        with contextlib.suppress(NavdError):
            snapshot.decode(memoryview(bytearray(data + whole[len(data) :])))
        arrays = [array.copy() for array in sound]
        for at in range(0, min(len(data), 40) - 7, 8):
            if (flat := arrays[data[at] % len(arrays)].reshape(-1)).size:
                value = int.from_bytes(data[at + 4 : at + 8], signed=True) >> data[at + 3] % 32
                flat[int.from_bytes(data[at + 1 : at + 3]) % flat.size] = np.int64(value).astype(
                    flat.dtype
                )
        with contextlib.suppress(NavdError):
            validation.validate(info, edited := type(sound)(*arrays))
            opened = PreparedMap(RoadMap(info, edited))
            warm_up(opened)
            opened.gazetteer.search("high street 3", None, 5)
            opened.context(0.0).route(
                rpc.parse_params("route", workloads.route_params(*pair, alternatives=1))
            )

    return run, [whole[:600], bytes(range(40))]


def feed_target(prepared):
    """The first byte says which file the rest is, before compression."""
    publisher, now, pair = (
        Publisher(prepared.map),
        workloads.tuesday(prepared.map),
        workloads.random_pairs(prepared.map, 1)[0],
    )
    profiles = workloads.rush_profiles(prepared.map)
    publisher.profiles = profile_files(
        prepared.map, profiles._replace(segments=profiles.segments[:2])
    )
    publisher.publish(workloads.live_jams(prepared.map, now, share=0.01), now)
    index, sound = feed.decode_index(publisher.edition.index_file), publisher.edition.files

    def run(data):
        with contextlib.suppress(NavdError):
            feed.decode_index(data)
        files = sound | {list(sound)[sum(data[:1]) % len(sound)]: zlib.compress(data[1:])}
        with contextlib.suppress(NavdError):
            navigator = new_navigator(prepared)
            navigator.handle(
                events.Tiles(
                    0.0,
                    reader.HeldTiles(index.tiles, index.published, now),
                    files,
                    Moment(0.0, None),
                )
            )
            prepared.router.plan(Query(pair, now), navigator.traffic_state.forecast.speeds)

    return run, [
        publisher.edition.index_file,
        *(bytes([n]) + zlib.decompress(file) for n, file in enumerate(sound.values())),
    ]


_SETTINGS = Config().core_settings()
_TARGETS = {
    "framer": framer_target,
    "request": request_target,
    "snapshot": snapshot_target,
    "feed": feed_target,
    **fuzz_files.TARGETS,
}


def instrument():
    """Kernels cannot be instrumented, so only modules that hold none are."""
    for module in (
        framer,
        receiver,
        sentences,
        rpc,
        queries,
        trip_control,
        coordinates,
        snapshot,
        validation,
        feed,
        reader,
        *fuzz_files.MODULES,
    ):
        classes = (value for value in vars(module).values() if isinstance(value, type))
        for value in [
            *vars(module).values(),
            *(method for kind in classes for method in vars(kind).values()),
        ]:
            if inspect.isfunction(value) and value.__module__ == module.__name__:
                atheris.instrument_func(value)


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in _TARGETS:
        sys.exit(__doc__)
    with scratch() as folder:
        write_town(folder / "town.osm")
        os.chdir(folder)
        run, seeds = _TARGETS[sys.argv[1]](workloads.open_prepared(folder / "town.osm"))
        (folder / "corpus").mkdir()
        for number, seed in enumerate(seeds):
            (folder / "corpus" / str(number)).write_bytes(seed)
            run(seed)
        instrument()
        atheris.Setup(
            [
                sys.argv[0],
                str(folder / "corpus"),
                "-timeout=30",
                "-max_total_time=120",
                *sys.argv[2:],
            ],
            run,
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
