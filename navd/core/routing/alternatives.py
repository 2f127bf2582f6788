"""Other routes that a driver would find different and sensible.

Making the roads of known routes dearer shows where another might go. That path is full of small
dodges, so only the middle of its longest new stretch is kept, and the alternative is the best
route through that point.
"""

import numpy as np
from msgspec.structs import replace

from navd.core.roads.model import TOLL, road_of
from navd.core.routing.costs import Costs, penalties_in
from navd.core.routing.legs import METRES, SECONDS, Leg, timed_leg
from navd.core.routing.options import RouteOptions, metric_of
from navd.core.routing.pathfinder import Effort, Pathfinder
from navd.core.routing.search import Surcharge
from navd.core.routing.snapping import Anchor
from navd.core.routing.uses import uses_of
from navd.support.jit import Array

_SURCHARGE = 1.3
_TRIES_EACH = 3
_MOST_SHARED = 0.7  # of the shorter of any two routes
_MOST_SLOWER = 0.3  # of the best route's duration
_ALLOWANCE_S = 30.0
_PREFERENCE_LEEWAY = 2.0  # it may be this many times as much heavier as it may be slower
_DETOUR_STRETCH = 1.6  # its own part, against the part of the best route that it replaces


def find_alternatives(
    finder: Pathfinder,
    options: RouteOptions,
    costs: Costs,
    ends: tuple[list[Anchor], list[Anchor]],
    best: Leg,
    effort: Effort,
) -> list[Leg]:
    wanted, metric = options.alternatives, metric_of(options)
    kept, latest, tried = [best], best, np.zeros(0, np.int32)
    if free := _toll_free(finder, metric, costs, ends, best, effort):
        kept.append(free)
    for _ in range(_TRIES_EACH * wanted):
        if len(kept) > wanted:
            break
        tried = np.append(tried, np.unique(road_of(latest.segments)))
        roads, times = np.unique(tried, return_counts=True)
        surcharge = Surcharge(roads, _SURCHARGE**times)
        latest = finder.leg(metric, costs, *ends, effort, surcharge) or best
        through = _middle_of_new_stretch(latest, kept)
        if through is None:
            continue
        leg = _best_through(finder, metric, costs, ends, through, effort)
        if leg and _is_sensible(leg, kept):
            kept.append(leg)
    return sorted(kept[1:], key=lambda leg: leg.weight)


def _toll_free(
    finder: Pathfinder,
    metric: RouteOptions,
    costs: Costs,
    ends: tuple[list[Anchor], list[Anchor]],
    best: Leg,
    effort: Effort,
) -> Leg | None:
    """Where the best route has a toll, a driver wants to see the price of not paying it."""
    if "toll" in metric.avoid or "toll" not in uses_of(finder.map, costs, [best]):
        return None
    thrifty = replace(metric, avoid=tuple(sorted((*metric.avoid, "toll"))))
    leg = finder.leg(thrifty, costs._replace(avoid=costs.avoid | TOLL), *ends, effort)
    if leg is None or "toll" in uses_of(finder.map, costs, [leg]):
        return None
    is_lawful = penalties_in(leg.weight) <= penalties_in(best.weight)
    return leg if is_lawful else None


def _middle_of_new_stretch(leg: Leg, known: list[Leg]) -> int | None:
    is_new = ~np.isin(leg.segments, np.concatenate([other.segments for other in known]))
    is_new[0] = is_new[-1] = False
    edges = np.flatnonzero(np.diff(is_new)).reshape(-1, 2) + 1
    if not len(edges):
        return None
    metres = leg.totals[:, METRES]
    longest = metres[edges][np.diff(metres[edges]).argmax()]
    return int(leg.segments[np.searchsorted(metres, longest.mean(), "right") - 1])


def _best_through(
    finder: Pathfinder,
    metric: RouteOptions,
    costs: Costs,
    ends: tuple[list[Anchor], list[Anchor]],
    segment: int,
    effort: Effort,
) -> Leg | None:
    there = finder.leg(metric, costs, ends[0], [Anchor(segment, 0.5)], effort)
    if there is None:
        return None
    later = costs._replace(departure=costs.departure + there.duration)
    onward = finder.leg(metric, later, [Anchor(there.last_state, 0.5)], ends[1], effort)
    if onward is None:
        return None
    segments = np.concatenate((there.segments, onward.segments[1:]))
    shares = there.start_share, onward.end_share
    return timed_leg(finder.map, costs, segments, there.first_state, shares, there.head_start)


def _is_sensible(leg: Leg, kept: list[Leg]) -> bool:
    best, roads = kept[0], road_of(leg.segments[1:-1])
    slower = max(leg.duration - best.duration, (leg.weight - best.weight) / _PREFERENCE_LEEWAY)
    if slower > _MOST_SLOWER * best.duration + _ALLOWANCE_S or len(np.unique(roads)) < len(roads):
        return False
    replaced_s = _pieces(best, SECONDS)[~np.isin(best.segments, leg.segments)].sum()
    if slower > (_DETOUR_STRETCH - 1) * replaced_s:
        return False
    return all(
        _pieces(leg, METRES)[np.isin(leg.segments, other.segments)].sum()
        <= _MOST_SHARED * min(leg.distance, other.distance)
        for other in kept
    )


def _pieces(leg: Leg, column: int) -> Array:
    return np.diff(leg.totals[:, column])
