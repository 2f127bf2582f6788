"""Lines as SVG, in the two colours of two logs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navd.field.replay.quality import GAP_PERIODS
from navd.support.display import local_time_text
from navd.support.jit import Array

COLOURS = ("#1769e0", "#c9570a")
_WIDTH, _HEIGHT, _LEFT, _TOP = 900, 110, 44, 24
_SIDE = 360


class Series(NamedTuple):
    times: Array
    values: Array  # NaN where there is none


def time_plot(title: str, series: Sequence[Series], span: tuple[float, float], zone: str) -> str:
    """Empty if there is nothing to draw."""
    if all(np.isnan(one.values).all() for one in series):
        return ""
    most = max(float(np.nanmax(np.concatenate([one.values for one in series]))), 1.0)
    parts, floor = [f'<text x="{_LEFT}" y="14" font-weight="600">{title}</text>'], _TOP + _HEIGHT
    for value in (0, most / 2, most):
        y = floor - _HEIGHT * value / most
        parts.append(f'<path d="M{_LEFT} {y}H{_WIDTH}" stroke="#d9dee3"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y + 4}" text-anchor="end">{value:.3g}</text>')
    for time, left, anchor in zip(span, (_LEFT, _WIDTH), ("start", "end"), strict=True):
        label = f"{local_time_text(time, zone)[11:]} {zone}"
        parts.append(f'<text x="{left}" y="{floor + 16}" text-anchor="{anchor}">{label}</text>')
    for one, colour in zip(series, COLOURS if len(series) > 1 else ["#17212b"], strict=True):
        x = _LEFT + (_WIDTH - _LEFT) * (one.times - span[0]) / max(span[1] - span[0], 1.0)
        parts.append(_line(one.times, x, floor - _HEIGHT * one.values / most, colour))
    return f'<svg viewBox="0 0 {_WIDTH} {floor + 24}" role="img">{"".join(parts)}</svg>'


def track_plot(tracks: Sequence[Series]) -> str:
    """Their values are metres east and north."""
    points = np.concatenate([track.values for track in tracks])
    low, high = points.min(axis=0), points.max(axis=0)
    side_m = max(float((high - low).max()) * 1.1, 10.0)
    parts = [f'<text x="6" y="16">North is up, and the square is {side_m:,.0f} m wide.</text>']
    for track, colour in zip(tracks, COLOURS, strict=True):
        east, north = ((track.values - (low + high) / 2) * _SIDE / side_m).T
        parts.append(_line(track.times, _SIDE / 2 + east, _SIDE / 2 - north, colour))
    return f'<svg id="tracks" viewBox="0 0 {_SIDE} {_SIDE}" role="img">{"".join(parts)}</svg>'


def _line(times: Array, x: Array, y: Array, colour: str) -> str:
    """It breaks at each gap."""
    steps = np.diff(times, prepend=times[0])
    is_first = (steps > GAP_PERIODS * max(np.median(steps), 1.0)) | np.isnan(
        np.append(np.nan, y[:-1])
    )
    points = zip(is_first.tolist(), x.tolist(), y.tolist(), strict=True)
    path = "".join(f"{'LM'[first]}{a:.1f} {b:.1f}" for first, a, b in points if not np.isnan(b))
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.2" opacity="0.85"/>'
