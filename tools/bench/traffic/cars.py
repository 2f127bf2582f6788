"""Many cars that each keep a connection and poll every 10 s: the real server, beside nginx.

Each takes the index, and the files of each new edition. The jams change once in the run.
"""

import argparse
import asyncio
import random
import re
import resource
import time
from pathlib import Path

import numpy as np
import uvloop

from navd.centre.admission import MOST_CONNECTIONS
from tools.support import workloads
from tools.support.harness import TrafficServer, scratch, table
from tools.support.nginx import static_site

POLL_S, POLLS = 10.0, 6


async def get(line, path, tag=b""):
    reader, writer = line
    unless = b"If-None-Match: %s\r\n" % tag if tag else b""
    writer.write(b"GET /v1/%s HTTP/1.1\r\nHost: navd\r\n%s\r\n" % (path, unless))
    head = await reader.readuntil(b"\r\n\r\n")
    length, tag = re.search(rb"Content-Length: (\d+)", head), re.search(rb"(?i)ETag: (\S+)", head)
    status = int(head[9:12])
    body = await reader.readexactly(int(length[1])) if length and status != 304 else b""
    return status, tag and tag[1], body


async def car(port, waits, failures):
    await asyncio.sleep(random.uniform(0, POLL_S))
    line, tag, held = await asyncio.open_connection("127.0.0.1", port), b"", set()
    for _ in range(POLLS):
        began = time.perf_counter()
        status, tag, body = await get(line, b"index.json", tag)
        statuses = {status}
        for name in set(re.findall(rb'"([0-9a-f]{16})"', body)) - held:
            held.add(name)
            statuses.add((await get(line, b"data/" + name))[0])
        waits.append(time.perf_counter() - began)
        failures.extend(statuses - {200, 304})
        await asyncio.sleep(POLL_S - waits[-1])
    line[1].close()


async def fleet(port, count, change):
    waits, failures = [], []
    asyncio.get_running_loop().call_later(2.5 * POLL_S, change)
    ends = await asyncio.gather(
        *(car(port, waits, failures) for _ in range(count)), return_exceptions=True
    )
    lost = len(failures) + sum(end is not None for end in ends)
    return len(waits), lost, *(f"{1e3 * wait:.1f}" for wait in np.percentile(waits, (50, 99)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    parser.add_argument("--cars", type=int, default=10_000)
    arguments, most = parser.parse_args(), resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    road_map = workloads.open_prepared(arguments.map).map
    with scratch() as folder:

        def jam():
            main_roads = workloads.main_segments(road_map)
            jammed = np.random.default_rng().choice(main_roads, len(main_roads) // 10, False)
            workloads.write_speed_csv(
                folder / "jams.csv", road_map, jammed, np.full(len(jammed), 2.0)
            )

        jam()
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, most))  # as systemd starts a service
        flags = "--export", folder / "feed"
        with TrafficServer(folder, arguments.map, folder / "jams.csv", flags=flags) as server:
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 2 * MOST_CONNECTIONS), most))
            began_s = server.cpu_seconds()
            ours = uvloop.run(fleet(server.port, arguments.cars, jam))
            load = (server.cpu_seconds() - began_s) / (POLL_S * (POLLS + 1))
            costs = f"{load:.0%}", server.figure("status", "VmHWM") // 1024
            with static_site(folder / "feed") as url:
                peer = uvloop.run(fleet(int(url.rpartition(":")[2]), arguments.cars, jam))
    header = "Server", "Polls", "Failed", "Median, ms", "p99, ms", "Of a core", "MB"
    table(f"{arguments.cars:,} cars", header, [("navd", *ours, *costs), ("nginx", *peer, "", "")])


if __name__ == "__main__":
    main()
