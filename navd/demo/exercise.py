"""Runs every kernel once on the demo town, which leaves them all in the cache."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from navd.core.evidence.consensus import agreed_reports
from navd.core.matching.track_times import time_track
from navd.core.matching.tracks import TrackMatcher
from navd.core.navigator.queries import PreparedMap
from navd.core.roads.geo import UNITS_PER_DEGREE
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
        road_map, track = prepared.map, np.array([(0.0, 0.0, 0.0), (1.0, 0.0, 0.001)])
        track[:, 1:] = road_map.graph.points[[0, 1]] / UNITS_PER_DEGREE
        passes = time_track(road_map, TrackMatcher(road_map), track * (60, 1, 1), Counter())
        agreed_reports(road_map, prepared.router.free_flow, passes, 0.0, 1)
