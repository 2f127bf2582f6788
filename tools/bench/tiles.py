"""How long a vector tile takes, and what a flood of them does to routes.

python -m tools.bench.tiles MAP...
"""

import http.client
import math
import random
import sys
import threading
from pathlib import Path

import numpy as np

from navd.maps.files import open_map
from tools.support.browser import Dashboard
from tools.support.harness import scratch, table, timed

_ZOOMS = range(9, 17)


def tile_path(lat, lon, zoom):
    y = 0.5 - math.asinh(math.tan(math.radians(lat))) / (2 * math.pi)
    return f"/tiles/{zoom}/{int((lon / 360 + 0.5) * 2**zoom)}/{int(y * 2**zoom)}.mvt"


def milliseconds(port, paths):
    line = http.client.HTTPConnection("127.0.0.1", port)

    def fetch(path):
        line.request("GET", path)
        reply = line.getresponse()
        assert reply.read() is not None and reply.status in (200, 400)

    return [1000 * timed(lambda path=path: fetch(path))[0] for path in paths]


def row(path):
    points, chance = open_map(path).graph.points, random.Random(0)
    places = [(points[chance.randrange(len(points))] / 1e7).tolist() for _ in range(400)]
    tiles = [tile_path(*place, chance.choice(_ZOOMS)) for place in places]
    pairs = zip(places[::2], places[1::2], strict=True)
    routes = [f"/route/v1/driving/{a[1]},{a[0]};{b[1]},{b[0]}" for a, b in pairs]
    with scratch() as folder, Dashboard(folder, path, places[0], 1.8e9) as car:
        each, alone = milliseconds(car.port, tiles), milliseconds(car.port, routes)
        flood = threading.Thread(target=milliseconds, args=(car.port, tiles))
        flood.start()
        crowded = milliseconds(car.port, routes)
        flood.join()
    figures = *np.percentile(each, (50, 95)), np.median(alone), np.median(crowded)
    return path.stem, *(f"{figure:.1f} ms" for figure in figures)


if __name__ == "__main__":
    header = "Map", "Tile, median", "Tile, p95", "Route over HTTP", "The same among tiles"
    table("Vector tiles", header, map(row, map(Path, sys.argv[1:])))
