"""The Work Zone Data Exchange, versions 3 and 4, and its successor CWZ."""

import re
from typing import Any

from navd.centre.incidents.periods import instant, zone_at
from navd.centre.incidents.records import (
    Kind,
    Record,
    Where,
    compass_of,
    dict_of,
    lines_of,
    list_of,
    number_or_none,
)

HEADERS = ("feed_info", "road_event_feed_info")
_KINDS: dict[str, Kind] = {
    "work-zone": "roadworks",
    "detour": "detour",
    "restriction": "restriction",
}
_NOT_FOR_DRIVING = re.compile("shoulder|sidewalk|bike|parking|median|turn")  # types of lane
_BOUND = re.compile(r"\b(?:north|south|east|west)bound\b")


def read_feature(feature: dict[str, Any], record: Record) -> None:
    """Raises ValueError with a clause."""
    properties = dict_of(feature.get("properties"))
    facts = properties | dict_of(properties.get("core_details"))
    record.id = str(feature.get("id") or facts.get("road_event_id") or record.id)
    record.kind = _KINDS.get(str(facts.get("event_type") or "work-zone"), "other")
    record.text = str(facts.get("description") or facts.get("name") or "")
    record.is_over = facts.get("event_status") in ("completed", "cancelled")
    record.kmh = number_or_none(facts.get("reduced_speed_limit_kph"))
    names = tuple(map(str, list_of(facts.get("road_names") or facts.get("road_name"))))
    direction, said = str(facts.get("direction")), set(_BOUND.findall(record.text.lower()))
    compass = compass_of(said.pop() if direction == "unknown" and len(said) == 1 else direction)
    lanes = [dict_of(lane) for lane in list_of(facts.get("lanes"))]
    driven = [lane for lane in lanes if not _NOT_FOR_DRIVING.search(str(lane.get("type")))]
    is_ramp = bool(driven) and all("ramp" in str(lane.get("type")) for lane in driven)
    record.places = [
        Where(
            line,
            names,
            compass=compass,
            is_both_ways="both" in direction,
            carriageway="ramp" if is_ramp else None,
        )
        for line in lines_of(feature.get("geometry"))
    ]
    point = record.places[0].line[0] if record.places else None
    record.start = instant(facts.get("start_date"), lambda: zone_at(point))
    record.end = instant(facts.get("end_date"), lambda: zone_at(point), is_end=True)
    # A record whose own lanes say that traffic passes is not believed to be closed.
    has_open_lane = any(lane.get("status") not in ("closed", None) for lane in driven)
    is_shut = facts.get("vehicle_impact") == "all-lanes-closed" and not has_open_lane
    record.closed = is_shut and record.kind != "detour"
