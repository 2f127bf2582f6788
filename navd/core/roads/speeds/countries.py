"""The speeds that cars have been measured at in each country, waits included."""

import functools
from importlib import resources

import numpy as np

from navd.core.roads.model import Kind
from navd.support.jit import Array

PLAIN, RAMP, RING = range(3)

_PLACES = ("rural", "suburban", "urban")
_FIRST_COLUMNS = (0, 8, 13, 21)  # of plain roads, ramps and roundabouts in the table
# For each kind of road, the table's kind.
_MEASURED_AS = [
    {Kind.LIVING_STREET: 7, Kind.SERVICE: 7, Kind.TRACK: 7, Kind.FERRY: 6}.get(kind, kind.value)
    for kind in Kind
]
# A figure further than this from the world's, as a factor, rests on a few odd measurements.
_MOST_APART = 2.0


@functools.cache
def measured_kmh(country: str | None) -> Array:
    """By place from rural to urban, by `PLAIN`, `RAMP` or `RING`, and by kind of road."""
    text = resources.files(__package__).joinpath("countries.csv").read_text("utf-8")
    world, national = tables = np.zeros((2, len(_PLACES), _FIRST_COLUMNS[-1]))
    for table, name in zip(tables, ("world", country), strict=True):
        for line in text.splitlines():
            if line.startswith(f"{name},"):
                _, place, *figures = line.split(",")
                table[_PLACES.index(place)] = figures
    kmh = np.where(national > 0, national.clip(world / _MOST_APART, world * _MOST_APART), world)
    kmh = np.minimum.accumulate(kmh)  # a town is never faster than the country round it
    forms = [kmh[:, _FIRST_COLUMNS[form] : _FIRST_COLUMNS[form + 1]] for form in range(3)]
    return np.stack([form.take(_MEASURED_AS, axis=1, mode="clip") for form in forms], axis=1)
