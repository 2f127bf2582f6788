"""The latest departure that still arrives in time."""

import math
from collections.abc import Callable
from dataclasses import replace

from navd.core.routing.router import Plan, Query

_MOST_TRIES = 10
_CLOSE_ENOUGH_S = 10.0


def latest_plan(plan_for: Callable[[Query], Plan], query: Query, deadline: float) -> Plan:
    """Each try leaves as much sooner as the last was late. Leaving later never arrives earlier."""
    in_time: Plan | None = None
    departure, too_late = deadline, math.inf
    for count in range(_MOST_TRIES):
        plan = plan_for(replace(query, departure=float(math.floor(departure))))
        departure = plan.query.departure
        spare_s = deadline - departure - sum(leg.duration + leg.wait_s for leg in plan.routes[0])
        if 0 <= spare_s <= _CLOSE_ENOUGH_S:
            return plan
        in_time, too_late = (plan, too_late) if spare_s >= 0 else (in_time, departure)
        departure += spare_s - _CLOSE_ENOUGH_S / 2 * (count > 1) * (1 if in_time else count)
        if in_time and not in_time.query.departure < departure < too_late:  # as round a closure
            departure = (in_time.query.departure + too_late) / 2
    return in_time or plan
