"""DATEX II's situations, in versions 2 and 3."""

import itertools
import math
import re
from collections.abc import Callable
from datetime import date, timedelta, tzinfo
from xml.etree.ElementTree import Element

from navd.centre.incidents import periods
from navd.centre.incidents.datex_places import places_of
from navd.centre.incidents.periods import Period, instant, time_of_day
from navd.centre.incidents.records import QUEUE_SHARES, Kind, Record, number_or_none
from navd.centre.incidents.trees import attribute, first, text_of, texts

# By a pattern for the record's type, in lower case. The first that fits counts.
_KINDS: dict[str, Kind] = {
    "accident": "accident",
    "abnormaltraffic": "queue",
    "works|roadmaintenance|constructionwork": "roadworks",
    "weather(?<!nonweather)|poorenvironment": "weather",
    "obstruction|conditions?|disturbance|authorityoperation": "hazard",
    "publicevent": "event",
    "rerouting": "detour",
    "speedmanagement": "restriction",
}
_MEASURES: dict[str, Kind] = {
    "laneClosures": "lane_closure",
    "singleAlternateLineTraffic": "lane_closure",
    **dict.fromkeys(("contraflow", "lanesDeviated", "narrowLanes"), "roadworks"),
    **dict.fromkeys(("intermittentShortTermClosures", "overnightClosures"), "hazard"),
    **dict.fromkeys(
        ("weightRestrictionInOperation", "heightRestrictionInOperation"), "restriction"
    ),
}
_CLOSING = {
    *("carriagewayClosures", "roadClosed", "closedPermanentlyForTheWinter"),
    *("roadBlocked", "carriagewayBlocked", "doNotUseExit", "doNotUseEntry"),
}
_CARS = {"anyVehicle", "car", "carOrLightVehicle", "passengerCar"}
_ACTIONS = (
    "roadOrCarriagewayOrLaneManagementType",
    "trafficConstrictionType",
    "reroutingManagementType",
)
_UNTOLD = ("internalNote", "dataProcessingNote", "locationDescriptor")  # types of comment
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")


def read_situation(situation: Element, published: float, now: float) -> list[Record]:
    is_real = first(situation, "informationStatus") in ("real", "")
    records: list[tuple[Record, Element]] = []
    for node in situation.findall("situationRecord"):
        record = Record(f"{attribute(situation, 'id', 'idG')}-{len(records) + 1}")
        try:
            _read_record(node, record, published, now)
        except (ValueError, OverflowError) as cause:
            record.fault = str(cause)
        record.is_over |= not is_real
        records.append((record, node))
    # A record with an empty location shares that of its situation.
    shared = next((record.places for record, _ in records if record.places), [])
    for record, node in records:
        if not (record.places or record.fault or any(map(text_of, _locations(node)))):
            record.places = shared
    return [record for record, _ in records]


def _locations(node: Element) -> list[Element]:
    """A detour's own are under `alternativeRoute`, and are left out."""
    node = _unwrapped(node)[0]
    return [*node.findall("groupOfLocations"), *node.findall("locationReference")]


def _unwrapped(node: Element) -> tuple[Element, str]:
    """The record and its type. JSON makes the type a key round the record."""
    if len(node) == 1 and node[0].find("validity") is not None:
        return node[0], node[0].tag
    by_member = " ".join(inner.tag for inner in node if inner.tag.endswith("Type"))
    return node, attribute(node, "type", "_type") or by_member


def _read_record(wrapper: Element, record: Record, published: float, now: float) -> None:
    node, type_name = _unwrapped(wrapper)
    record.id = attribute(node, "id", "idG") or record.id
    actions = set(texts(node, *_ACTIONS))
    by_type = (kind for pattern, kind in _KINDS.items() if re.search(pattern, type_name.lower()))
    by_measure = (_MEASURES[action] for action in sorted(actions) if action in _MEASURES)
    record.kind, record.text = next(itertools.chain(by_type, by_measure), "other"), _text(node)
    lanes = [texts(node, f"numberOf{name}") for name in ("OperationalLanes", "LanesRestricted")]
    has_lanes_shut = any(map(number_or_none, lanes[1]))
    if record.kind == "other" and has_lanes_shut:
        record.kind = "lane_closure"
    record.delay_s = number_or_none(first(node, "delayTimeValue"))
    record.kmh = number_or_none(first(node, "temporarySpeedLimit"))
    record.speed_share = QUEUE_SHARES.get(
        first(node, "abnormalTrafficType").removesuffix("Traffic")
    )
    ends = (text_of(part) for cycle in node.iter("lifeCycleManagement") for part in cycle)
    record.is_over = first(node, "validityStatus") == "suspended" or not {"true", "1"}.isdisjoint(
        ends
    )
    is_ramp = not actions.isdisjoint(("doNotUseExit", "doNotUseEntry"))
    record.places = [place for part in _locations(node) for place in places_of(part, is_ramp)]
    _read_validity(node, record, published, now)

    is_nightly = "overnightClosures" in actions and bool(texts(node, "startTimeOfPeriod"))
    has_no_lane = has_lanes_shut and set(lanes[0]) == {"0"} and record.kind != "detour"
    if first(node, "probabilityOfOccurrence") == "riskOf":
        record.kind, record.delay_s, record.speed_share = "other", None, None
    elif not _is_for_cars(node):
        record.kind, record.delay_s, record.kmh = "restriction", None, None
    elif actions & _CLOSING or is_nightly or has_no_lane:
        is_told_by_cause = record.kind in ("roadworks", "accident", "weather", "event")
        record.closed, record.kind = True, record.kind if is_told_by_cause else "closure"


def _text(node: Element) -> str:
    comments = node.findall("generalPublicComment")
    told = [one for one in comments if first(one, "commentType") not in _UNTOLD]
    said = (text_of(one.find("comment")) or text_of(one) for one in told)
    return "\n".join(dict.fromkeys(filter(None, said))) or first(
        node, "causeDescription", "reroutingItineraryDescription", "locationDescription"
    )


def _is_for_cars(node: Element) -> bool:
    """Any characteristic but the type, such as a least height, singles out other vehicles."""
    groups = [group for group in node.findall("forVehiclesWithCharacteristicsOf") if text_of(group)]
    return not groups or any(
        all(part.tag == "vehicleType" for part in group if text_of(part))
        and not _CARS.isdisjoint(texts(group, "vehicleType"))
        for group in groups
    )


def _read_validity(node: Element, record: Record, published: float, now: float) -> None:
    def zone() -> tzinfo:
        return periods.zone_at(record.places[0].line[0] if record.places else None)

    if (validity := node.find("validity")) is None:
        return
    record.start = instant(first(validity, "overallStartTime"), zone)
    record.end = instant(first(validity, "overallEndTime"), zone, is_end=True)
    is_still_active = first(validity, "validityStatus") == "active" and record.end < published
    is_overrunning = first(validity, "overrunning") == "true"
    if is_still_active or (is_overrunning and record.end < published):
        record.end = math.inf
    valid, spared = (list(validity.iter(name)) for name in ("validPeriod", "exceptionPeriod"))
    if valid or spared:
        whole = record.start, record.end
        found = [
            part for one in valid for part in _periods_of(one, whole, zone, now, is_overrunning)
        ]
        excepted = (part for one in spared for part in _periods_of(one, whole, zone, now, False))
        record.periods = periods.without(
            periods.clipped(found if valid else [whole], whole), excepted
        )


def _periods_of(
    period: Element, whole: Period, zone: Callable[[], tzinfo], now: float, is_overrunning: bool
) -> list[Period]:
    start = max(instant(first(period, "startOfPeriod"), zone), whole[0])
    end = min(instant(first(period, "endOfPeriod"), zone, is_end=True), whole[1])
    hours = [
        (time_of_day(first(part, "startTimeOfPeriod")), time_of_day(first(part, "endTimeOfPeriod")))
        for part in period.iter("recurringTimePeriodOfDay")
        if text_of(part)
    ]
    rules = [_day_rule(part) for part in period.iter("recurringDayWeekMonthPeriod")]
    if texts(period, "specialDayType"):
        raise ValueError("it depends on special days, such as holidays, which navd does not know")
    if not (hours or rules):
        return [(start, whole[1] if is_overrunning else end)]
    return periods.recurring(
        (start, end), hours, lambda day: not rules or any(rule(day) for rule in rules), zone(), now
    )


def _day_rule(node: Element) -> Callable[[date], bool]:
    def numbers(words: tuple[str, ...], *names: str) -> set[int]:
        given = [text.lower() for text in texts(node, *names)]
        found = {at for at, word in enumerate(words) for text in given if text.startswith(word)}
        if given and not found:
            raise ValueError(f"{given[0][:40]!r} is no {names[0]} that navd knows")
        return found

    days, months = numbers(_DAYS, "applicableDay"), numbers(_MONTHS, "applicableMonth")
    nth = numbers((*_ORDINALS, "last"), "applicableWeek", "applicableInstanceOfDayWithinMonth")
    weeks = numbers((*_ORDINALS, "last"), "applicableCalenderWeekWithinMonth")

    def is_on(day: date) -> bool:
        last = {len(_ORDINALS)} if (day + timedelta(7)).month != day.month else set()
        week = (day.day - 1 + day.replace(day=1).weekday()) // 7
        facts = {day.weekday()}, {day.month - 1}, {(day.day - 1) // 7, *last}, {week, *last}
        rules = zip((days, months, nth, weeks), facts, strict=True)
        return all(not wanted or wanted & fact for wanted, fact in rules)

    return is_on
