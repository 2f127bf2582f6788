"""Runs every kernel once on the demo town, which leaves them all in the cache."""

import tempfile
from pathlib import Path

import numpy as np

from navd.core.navigator.queries import PreparedMap
from navd.core.traffic.lines import LineMatcher
from navd.daemon.warmup import warm_up
from navd.demo.town import write_town
from navd.maps.files import build_snapshot, open_map


def exercise_kernels() -> None:
    with tempfile.TemporaryDirectory() as folder:
        extract, snapshot = Path(folder, "town.osm"), Path(folder, "town.navd")
        write_town(extract)
        build_snapshot(extract, snapshot)
        prepared = PreparedMap(open_map(snapshot))
        warm_up(prepared)
        LineMatcher(prepared.map).match(np.zeros((2, 2)))
