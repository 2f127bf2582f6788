"""Checks of a map's arrays. Kernels do not check bounds, so every index is checked here."""

import zoneinfo

import numpy as np

from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.model import (
    BACKWARD,
    FEATURE_KINDS,
    FEATURE_SORT,
    FORBIDDEN,
    FORWARD,
    HOUSE_COLUMNS,
    HOUSE_NUMBER,
    HOUSE_STREET,
    LABEL_COLUMNS,
    LIMIT_NONE,
    MINUTES_PER_WEEK,
    PLACE_COLUMNS,
    PLACE_NAME,
    PLACE_TOWN,
    RULE_NEXT_STATE,
    RULE_SEGMENT,
    RULE_STATE,
    RULE_TERMS,
    SECTION_END,
    SIZE_SEGMENT,
    STYLE_COLUMNS,
    STYLE_FLAGS,
    STYLE_KIND,
    STYLE_LIMIT,
    TERMS_SECONDS,
    TIMED_SCHEDULE,
    TIMED_SEGMENT,
    Kind,
    MapInfo,
    Stored,
)
from navd.support.errors import DamagedError
from navd.support.jit import Array

MOST_TERMS = 1 << 16
_MOST_ARCS_PER_ROAD = 200  # a real map has 2 to 6; this bounds what a false count can allocate
_WIDTHS = {
    "styles": STYLE_COLUMNS,
    "labels": LABEL_COLUMNS,
    "points": 2,
    "exits": 2,
    "rules": 4,
    **{name: empty.shape[1] for name, empty in Stored._field_defaults.items() if empty.ndim > 1},
    "schedules": MINUTES_PER_WEEK // 8,
    "places": PLACE_COLUMNS,
    "houses": HOUSE_COLUMNS,
}
_BYTE_ARRAYS = (
    "text_bytes",
    "delay",
    "marks",
    "schedules",
    "node_ids",
    "words",
    "feature_lines",
    "way_locale",
)
_TYPES = {"way_ids": "i8", **dict.fromkeys(_BYTE_ARRAYS, "u1")}


def validate(info: MapInfo, stored: Stored) -> None:
    for name, array in stored._asdict().items():
        width = (_WIDTHS[name],) if name in _WIDTHS else ()
        shaped = array.ndim == 1 + len(width) and array.shape[1:] == width
        _require(shaped and array.dtype == _TYPES.get(name, "i4") and array.flags.aligned, name)
    _validate_info(info)
    _validate_roads(info, stored)
    _validate_rules(info, stored)
    _validate_places(stored)


def _validate_info(info: MapInfo) -> None:
    _require(0 < info.junctions <= 2 * info.roads, "junctions")
    _require(0 <= info.arcs <= _MOST_ARCS_PER_ROAD * info.roads, "arcs")
    _require(all(1 <= speed <= 300 for speed in info.class_speeds_kmh), "class_speeds_kmh")
    for name in (info.time_zone, *(locale.time_zone for locale in info.locales)):
        try:
            zoneinfo.ZoneInfo(name)
        except (KeyError, ValueError, OSError) as error:
            raise DamagedError(f"its time zone {name!r} is unknown here") from error


def _validate_roads(info: MapInfo, stored: Stored) -> None:
    ways, segments, texts = len(stored.way_ids), 2 * info.roads, len(stored.text_first) - 1
    _require(len(stored.way_style) == len(stored.way_label) == ways, "ways")
    _require(len(stored.tail) == len(stored.delay) == len(stored.marks) == segments, "segments")
    _require(_cuts(stored.way_first_road, ways, info.roads, 1), "way_first_road")
    _require(_cuts(stored.first_point, info.roads, len(stored.points), 2), "first_point")
    _require(texts > 0 and _cuts(stored.text_first, texts, len(stored.text_bytes), 0), "texts")
    _require(len(stored.way_locale) == (ways if info.locales else 0), "way_locale")
    _require(_within(stored.way_locale, 0, len(info.locales)), "way_locale")
    _require(_within(stored.way_style, 0, len(stored.styles)), "way_style")
    _require(_within(stored.way_label, 0, len(stored.labels)), "way_label")
    _require(_within(stored.styles[:, STYLE_KIND], 0, len(Kind)), "styles")
    _require(_within(stored.styles[:, STYLE_LIMIT:], LIMIT_NONE, 100_000), "styles")
    _require(bool((stored.styles[:, STYLE_FLAGS] & (FORWARD | BACKWARD)).all()), "styles")
    _require(_within(stored.labels, 0, texts), "labels")
    _require(_within(stored.tail, 0, info.junctions), "tail")
    _require(_within(stored.exits[:, 0], 0, segments), "exits")
    _require(bool((np.diff(stored.exits[:, 0]) > 0).all()), "exits")
    _require(_within(stored.exits[:, 1], 0, texts), "exits")
    for column, degrees in enumerate((90, 180)):
        most = degrees * UNITS_PER_DEGREE
        _require(_within(stored.points[:, column], -most, most + 1), "points")


def _validate_rules(info: MapInfo, stored: Stored) -> None:
    rules, segments = stored.rules, 2 * info.roads
    states = segments + len(stored.ghost_segment)
    schedules, terms = len(stored.schedules), len(stored.turn_terms) or len(stored.schedules)
    _require(schedules > 0 and terms <= MOST_TERMS, "schedules")
    _require(_within(stored.turn_terms[:, :TERMS_SECONDS], 0, schedules), "turn_terms")
    _require(_within(stored.turn_terms[:, TERMS_SECONDS], 0, 3600), "turn_terms")
    _require(_within(stored.dated_schedules[:, 0], 0, schedules), "dated_schedules")
    _require(
        _within(stored.dated_schedules[:, 1], 0, len(stored.text_first) - 1), "dated_schedules"
    )
    _require(_within(stored.timed_limits[:, 2], 0, schedules), "timed_limits")
    _require(_within(stored.sizes[:, SIZE_SEGMENT], 0, segments), "sizes")
    _require(_within(stored.timed_rules[:, TIMED_SEGMENT], 0, segments), "timed_rules")
    _require(_within(stored.timed_rules[:, TIMED_SCHEDULE], 0, schedules), "timed_rules")
    _require(_within(stored.heavy_limits[:, -1], LIMIT_NONE, 100_000), "heavy_limits")
    _require(_within(stored.low_emission_roads, 0, info.roads), "low_emission_roads")
    _require(_within(stored.ghost_segment, 0, segments), "ghost_segment")
    _require(_within(rules[:, RULE_STATE], 0, states), "rules")
    _require(_within(rules[:, RULE_SEGMENT], 0, segments), "rules")
    _require(_within(rules[:, RULE_NEXT_STATE], FORBIDDEN, states), "rules")
    _require(_within(rules[:, RULE_TERMS], 0, terms), "rules")
    _require(bool((np.diff(rules[:, RULE_STATE]) >= 0).all()), "rules")
    allowed = rules[rules[:, RULE_NEXT_STATE] != FORBIDDEN]
    entered = allowed[:, RULE_NEXT_STATE].copy()
    ghosts = entered >= segments
    entered[ghosts] = stored.ghost_segment[entered[ghosts] - segments]
    _require(bool((entered == allowed[:, RULE_SEGMENT]).all()), "rules")


def _validate_places(stored: Stored) -> None:
    places, houses, texts = stored.places, stored.houses, len(stored.text_first) - 1
    words = int(np.count_nonzero(stored.words == ord("\n")))
    _require(_within(places[:, PLACE_NAME:PLACE_TOWN], 0, texts), "places")
    _require(_within(places[:, PLACE_TOWN], -1, len(places)), "places")
    _require(_within(houses[:, HOUSE_STREET], 0, len(places)), "houses")
    _require(_within(houses[:, HOUSE_NUMBER], 0, texts), "houses")
    _require(_cuts(stored.word_first_place, words, len(stored.word_places), 0), "words")
    _require(_within(stored.word_places, 0, len(places)), "word_places")
    details, borders = stored.house_details, len(stored.border_names)
    _require(len(details) in (0, len(houses)) and _within(details[:, :2], 0, texts), "houses")
    _require(_within(stored.border_names, 0, texts), "borders")
    _require(_cuts(stored.border_first, borders, len(stored.border_edges), 0), "borders")
    _require(_within(stored.cameras[:, 0], 0, len(stored.tail)), "cameras")
    _require(len(stored.camera_kinds) in (0, len(stored.cameras)), "cameras")
    _require(_within(stored.camera_kinds, 0, SECTION_END + 1), "cameras")
    _require(_within(stored.features[:, FEATURE_SORT] % 256, 0, len(FEATURE_KINDS)), "features")
    _require(_within(stored.regions, 0, texts), "regions")


def _require(holds: bool, name: str) -> None:
    if not holds:
        raise DamagedError(f"`{name}` holds impossible values")


def _within(values: Array, low: int, beyond: int) -> bool:
    return values.size == 0 or bool(low <= values.min() and values.max() < beyond)


def _cuts(first: Array, parts: int, total: int, least: int) -> bool:
    """Whether `first` cuts `total` items into `parts` runs of at least `least`."""
    if len(first) != parts + 1 or first[0] != 0 or first[-1] != total:
        return False
    return _within(first, 0, total + 1) and bool((np.diff(first) >= least).all())
