"""`layered` beside the jitted `dijkstra`: equal weights, and how much faster it is."""

import argparse
import math
from pathlib import Path

import numpy as np

from navd.core.routing.options import RouteOptions
from navd.core.routing.router import Query
from navd.core.traffic.codes import CODE_MPS, code_of
from navd.support.errors import NoRouteError
from tools.support import workloads
from tools.support.harness import table, timed


def conditions(road_map):
    """Each with its name, departure and speeds."""
    eight = workloads.tuesday(road_map)
    profiles, jams = workloads.rush_profiles(road_map), workloads.live_jams(road_map, eight)
    everywhere = np.flatnonzero(road_map.graph.speed > 0).astype(np.int32)
    # Every road at a twelfth of some profile's speed, so that trips outlast every window.
    rows = np.random.default_rng(0).integers(len(profiles.segments), size=len(everywhere))
    crawl = profiles._replace(
        segments=everywhere,
        week=profiles.week[rows],
        curves=code_of(CODE_MPS[profiles.curves] / 12),
    )
    return [
        ("Free flow", eight, workloads.speeds_of(road_map, eight)),
        ("Live jams", eight, workloads.speeds_of(road_map, eight, reports=jams)),
        ("Profiles", eight, workloads.speeds_of(road_map, eight, profiles)),
        ("Rush hour: both", eight, workloads.speeds_of(road_map, eight, profiles, jams)),
        ("Trips of many hours", eight - 3600, workloads.speeds_of(road_map, eight, crawl, jams)),
    ]


def weigh(router, pair, departure, speeds, algorithm):
    """The route's weight and duration."""
    if algorithm == "layered":  # as the daemon has done before a request comes
        router.finder.potentials.prepare(
            router.need(RouteOptions(), speeds, departure, pair[0][:2])
        )
    try:
        leg = router.plan(Query(pair, departure, RouteOptions(algorithm=algorithm)), speeds).routes[
            0
        ][0]
    except NoRouteError:
        return math.inf, 0.0
    return leg.weight, leg.duration


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", nargs="+", type=Path)
    parser.add_argument("--pairs", type=int, default=1000)
    arguments = parser.parse_args()
    for path in arguments.maps:
        prepared, rows = workloads.open_prepared(path), []
        pairs = workloads.random_pairs(prepared.map, arguments.pairs, public=False)
        for name, *terms in conditions(prepared.map):
            fast, slow = (
                [timed(lambda: weigh(prepared.router, pair, *terms, algorithm)) for pair in pairs]  # noqa: B023
                for algorithm in ("layered", "dijkstra")
            )
            unequal = sum(
                not math.isclose(a[1][0], b[1][0], rel_tol=1e-9)
                for a, b in zip(fast, slow, strict=True)
            )
            medians = [1000 * np.median([seconds for seconds, _ in side]) for side in (fast, slow)]
            longest = max(duration for _, (_, duration) in slow) / 3600
            rows.append(
                (
                    name,
                    f"{unequal} of {len(pairs):,}",
                    f"{longest:.1f} h",
                    *(f"{ms:.2f} ms" for ms in medians),
                    f"{medians[1] / medians[0]:.0f}×",
                )
            )
        table(
            prepared.map.info.name,
            ("Traffic", "Unequal", "Longest trip", "layered", "dijkstra", "Faster"),
            rows,
        )


if __name__ == "__main__":
    main()
