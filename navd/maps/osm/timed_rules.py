"""What a way's or a barrier's tags say about times: access, one-ways and speed limits."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from navd.core.roads.schedules import ALWAYS, NEVER, Program, Schedule
from navd.maps.osm.access import CAR_KEYS, Access, Tags, access_named, oneway
from navd.maps.osm.conditions import UnreadableConditionError, condition_of, conditional_values
from navd.maps.osm.limits import speed_kmh

T = TypeVar("T")


class Terms(NamedTuple):
    """On which a car may take a turn."""

    shut: Schedule = NEVER
    restricted: Schedule = NEVER  # to those with business there
    seconds: int = 0  # that it costs more

    def __or__(self, other: "Terms") -> "Terms":
        shut, restricted = (_either(*pair) for pair in zip(self[:2], other[:2], strict=True))
        return Terms(shut, restricted, max(self.seconds, other.seconds))


def timed_access(
    tags: Tags, direction: str, usual: Access, unread: Counter[str]
) -> tuple[Access, Terms]:
    """The most open that a road ever is, and when it is less so. `usual` holds at other times."""
    timeline = [("", usual)]
    if "yes" in (tags.get("ice_road"), tags.get("winter_road")):
        timeline = [("", Access.CLOSED), ("winter", max(usual, Access.DESTINATION))]
    first = len(timeline)
    for key in reversed(CAR_KEYS):  # a more specific key overrides
        names = key, f"{key}:{direction}"
        if any(access_named(tags.get(name, "")) is not None for name in names):
            del timeline[first:]
        timeline += timed_values(tags, names, access_named, unread)
    if "barrier" in tags:
        locks = {"yes": Access.CLOSED, "no": Access.PUBLIC}
        timeline += timed_values(tags, ["locked"], locks.get, unread)
    if "barrier" in tags and "opening_hours" in tags:
        opening = {"hours:conditional": f"yes @ {tags['opening_hours']}"}
        for hours, _ in timed_values(opening, ["hours"], access_named, unread):
            shut = schedule_of([("", True), (hours, False)])
            most_open, terms = _terms_of(timeline)
            return most_open, terms | Terms(shut)
    return _terms_of(timeline)


def against_the_flow(tags: Tags, backward: int, unread: Counter[str]) -> Schedule:
    """When one direction of a way is the wrong way."""
    wrong, names = 1 if backward else -1, ["oneway", *(f"oneway:{key}" for key in CAR_KEYS[2::-1])]
    timed = list(timed_values(tags, names, lambda value: oneway({"oneway": value}), unread))
    usual = oneway(tags)
    return schedule_of(
        [("", usual in (wrong, None)), *((when, way == wrong) for when, way in timed)]
    )


def timed_limits(tags: Tags, direction: str, unread: Counter[str]) -> list[tuple[Schedule, float]]:
    """In km/h. The later counts over the earlier."""
    names = (f"maxspeed{car}{side}" for car in ("", ":motorcar") for side in ("", f":{direction}"))
    return [
        (schedule_of([(when, True)]), kmh)
        for when, kmh in timed_values(tags, names, speed_kmh, unread)
    ]


def toll_times(tags: Tags, direction: str, usual: bool, unread: Counter[str]) -> Schedule:
    """When cars pay in one direction. `usual` is what the way's plain tags say."""
    keys = "toll", "toll:motor_vehicle", "toll:motorcar"
    stated = [tags[name] != "no" for key in keys if (name := f"{key}:{direction}") in tags]
    names = [f"{key}{side}" for key in keys for side in ("", f":{direction}")]
    timed = timed_values(tags, names, {"yes": True, "no": False}.get, unread)
    return schedule_of([("", [usual, *stated][-1]), *timed])


def timed_values(
    tags: Tags, names: Iterable[str], read: Callable[[str], T | None], unread: Counter[str]
) -> Iterator[tuple[str, T]]:
    """Each (condition, value) of those keys that can hold for a car."""
    for name in names:
        for value, text in conditional_values(tags.get(f"{name}:conditional", "")):
            try:
                condition, meaning = condition_of(text), read(value)
            except UnreadableConditionError:
                condition, meaning = "", None
            if condition is not None and meaning is None:
                unread[f"{name}={value} @ {text}"] = 1
            elif condition is not None and meaning is not None:
                yield condition, meaning


def _terms_of(timeline: list[tuple[str, Access]]) -> tuple[Access, Terms]:
    # Of two rules for the same hours, such as for deliveries and for the disabled, the more open.
    timeline = [
        (when, min(a for w, a in timeline if w == when) if when else access)
        for when, access in timeline
    ]
    timeline = timeline[max(at for at, (when, _) in enumerate(timeline) if not when) :]
    most_open = min(access for _, access in timeline)
    shut = schedule_of([(when, access is Access.CLOSED) for when, access in timeline])
    restricted = [
        (when, most_open is Access.PUBLIC and access is not most_open) for when, access in timeline
    ]
    is_ever_restricted = any(Access.PUBLIC < access < Access.CLOSED for _, access in timeline)
    return most_open, Terms(shut, schedule_of(restricted) if is_ever_restricted else NEVER)


def schedule_of(steps: list[tuple[str, bool]]) -> Schedule:
    """Without the steps that change nothing, so that `NEVER` and `ALWAYS` can be told."""
    program: Program = ()
    for condition, is_on in steps:
        program = program if condition else ()
        is_settled = program == (ALWAYS[0] if is_on else ())
        program = program if is_settled else (*program, (condition, is_on))
    return (program,) if program else NEVER


def _either(one: Schedule, other: Schedule) -> Schedule:
    return ALWAYS if ALWAYS in (one, other) else tuple(sorted({*one, *other}))
