"""What the driver sees during a trip."""

from datetime import UTC, datetime

from navd.core.guidance.phrasing import Phrasebook, capitalised
from navd.core.guidance.trip_state import ActiveRoute
from navd.core.roads.roadmap import RoadMap
from navd.protocol import Progress, StopAhead

_THEN_M = 200.0  # a manoeuvre this soon after the next is shown with it


def progress_on(
    road_map: RoadMap, route: ActiveRoute, book: Phrasebook, time: float, waiting_s: float
) -> Progress:
    """`waiting_s` is what is left of the wait at the stop where the car stands."""
    course = route.course
    cue, *later = course.next_cues()
    left = [waiting_s + seconds for seconds in course.seconds_to_stops()]
    is_mixed = len(set(road_map.zones)) > 1
    stops = []
    for (place, at_m), seconds in zip(course.stops, left, strict=True):
        zone = road_map.zones[road_map.locale_of(course.spot_at(at_m).segment)] if is_mixed else UTC
        arrival = datetime.fromtimestamp(round(time + seconds), zone).isoformat("T", "milliseconds")
        stops.append(
            StopAhead(place.id, place.name, round(max(at_m - course.at_m, 0.0), 1), arrival)
        )
    step = cue.step
    is_soon = later and later[0].at_m - max(cue.at_m, cue.until_m) < _THEN_M
    return Progress(
        maneuver=step.maneuver,
        distance_to_maneuver=round(course.metres_to(cue), 1),
        instruction=capitalised(book.instruction(step, cue.previous, not later)),
        road=(step.major and step.ref) or step.name or step.ref or step.destinations,
        lanes=step.intersections[0].lanes or [],
        then=later[0].step.maneuver if is_soon else None,
        leg=cue.leg,
        step=cue.number,
        on_route=route.deviation.is_on_route,
        distance_remaining=round(course.left_m, 1),
        duration_remaining=round(left[-1], 1),
        arrival_time=stops[-1].arrival_time,
        jams=course.jams_ahead(),
        speed_limits=course.limits_ahead(),
        problem=route.problem,
        ref=step.ref * (step.maneuver.type != "arrive"),
        incidents=course.incidents_ahead(),
        stops=stops,
        exits=step.exits * (step.exits != cue.previous.exits),
    )
