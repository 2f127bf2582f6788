"""Weekly speed profiles of single roads, with the areas that stand in for all others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navd.core.traffic.areas import NO_AREAS, Areas, joined_areas
from navd.core.traffic.codes import CODE_MPS, NO_EVIDENCE, code_of
from navd.core.traffic.week import SLOTS_PER_DAY
from navd.support.jit import Array

_PACES = (1 / np.maximum(CODE_MPS, CODE_MPS[1])).astype(np.float32)  # seconds a metre


class Profiles(NamedTuple):
    """Roads often share a day's curve, and like days do, so each distinct one is held once."""

    segments: Array
    week: Array  # for each segment and weekday, a row of `curves`
    evidence: Array  # for each segment, about how many days lie behind a slot
    curves: Array  # speed codes by slot of the day
    areas: Areas = NO_AREAS

    def table(self, rows: Array) -> Array:
        """Codes by row, weekday and slot."""
        return self.curves[self.week[rows]]


def profiles_from_table(segments: Array, table: Array, evidence: Array) -> Profiles:
    curves, which = distinct_rows(table.reshape(-1, SLOTS_PER_DAY))
    week = which.astype(np.int32).reshape(-1, 7)
    return Profiles(segments.astype(np.int32), week, evidence.astype(np.uint8), curves)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows of bytes in order of first use, and each row's number among them."""
    whole = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").reshape(-1)
    _, first, which = np.unique(whole, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return rows[first[order]], np.argsort(order)[which]


NO_PROFILES = profiles_from_table(
    np.zeros(0), np.zeros((0, 7, SLOTS_PER_DAY), np.uint8), np.zeros(0)
)


def joined(parts: Sequence[Profiles]) -> Profiles:
    """Where two hold the same segment, the later one counts."""
    areas = joined_areas([part.areas for part in parts])
    parts = [part for part in parts if len(part.segments)] or [NO_PROFILES]
    if len(parts) == 1:
        return parts[0]._replace(areas=areas)
    starts = np.cumsum([0, *(len(part.curves) for part in parts)]).tolist()
    shifted = (
        part._replace(week=part.week + at)[:4] for part, at in zip(parts, starts, strict=False)
    )
    segments, week, evidence, curves = map(np.concatenate, zip(*shifted, strict=True))
    return Profiles(segments, week, evidence, curves, areas)


def compacted(profiles: Profiles) -> Profiles:
    """With each segment once, in order, and each curve that is in use once."""
    _, from_the_end = np.unique(profiles.segments[::-1], return_index=True)
    rows = len(profiles.segments) - 1 - from_the_end
    used, in_used = np.unique(profiles.week[rows], return_inverse=True)
    curves, which = distinct_rows(profiles.curves[used])
    week = which[in_used].astype(np.int32).reshape(-1, 7)
    return Profiles(profiles.segments[rows], week, profiles.evidence[rows], curves, profiles.areas)


def combined(many: Profiles, few: Profiles) -> Profiles:
    """Both sets. In the slots that both know, their times are averaged by weight of evidence."""
    _, in_many, in_few = np.intersect1d(many.segments, few.segments, return_indices=True)
    tables = np.stack((many.table(in_many), few.table(in_few)))
    evidence = np.stack((many.evidence[in_many], few.evidence[in_few])).astype(np.float32)
    mean = mean_time_codes(tables, np.maximum(evidence, 1)[:, :, None, None])
    both = profiles_from_table(few.segments[in_few], mean, np.minimum(evidence.sum(0), 255))
    return joined([many, few, both])


def mean_time_codes(codes: Array, weights: Array) -> Array:
    """Along the first axis, leaving out those with no evidence."""
    weights = weights * (codes != NO_EVIDENCE)
    seconds = (weights * _PACES[codes]).sum(0)
    return code_of(weights.sum(0) / np.maximum(seconds, 1e-9)) * (seconds > 0)
