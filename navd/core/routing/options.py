"""What a route is asked for, as one value."""

import functools
from typing import Self

import msgspec
from msgspec.structs import asdict, replace

from navd import protocol
from navd.core.roads.areas import Polygon

_SINGULAR = {"tolls": "toll", "motorways": "motorway", "ferries": "ferry", "borders": "border"}
_USUAL_ALTERNATIVES = 2
# These change how a route is sought or described, but not what any road costs.
_NOT_IN_THE_METRIC = (
    *("alternatives", "algorithm", "geometries", "annotations"),
    *("continue_straight", "strict_headings"),
)


class RouteOptions(msgspec.Struct, frozen=True, omit_defaults=True, cache_hash=True):
    """Made once from a request, and carried whole by the trip, the query and the caches."""

    avoid: tuple[str, ...] = ()
    vehicle: protocol.Vehicle = protocol.Vehicle()
    avoid_areas: tuple[Polygon, ...] = ()
    alternatives: int = 0
    algorithm: protocol.Algorithm = "layered"
    geometries: str = "polyline6"
    annotations: bool = False
    continue_straight: bool = False  # at a stop
    strict_headings: bool = False  # the car leaves and arrives facing each place's heading

    @classmethod
    def of(cls, request: protocol.RouteParams) -> Self:
        """Each field takes the request's parameter of the same name."""
        given = {name: getattr(request, name, None) for name in cls.__struct_fields__}
        given["avoid"] = tuple(sorted({_SINGULAR.get(name, name) for name in request.avoid}))
        given["avoid_areas"] = tuple(area.rings for area in request.avoid_areas)
        is_any_number = request.alternatives is True
        given["alternatives"] = _USUAL_ALTERNATIVES if is_any_number else int(request.alternatives)
        return cls(**{name: value for name, value in given.items() if value is not None})

    def with_defaults(self, vehicle: protocol.Vehicle) -> Self:
        """The config's vehicle gives each measure that the request left out."""
        if vehicle == DEFAULT_OPTIONS.vehicle:
            return self
        given = {name: value for name, value in asdict(self.vehicle).items() if value}
        return replace(self, vehicle=replace(vehicle, **given))


DEFAULT_OPTIONS = RouteOptions()


@functools.lru_cache(maxsize=16)
def metric_of(options: RouteOptions) -> RouteOptions:
    """Options with the same metric give each road the same cost, and so share their caches."""
    return replace(options, **{name: getattr(DEFAULT_OPTIONS, name) for name in _NOT_IN_THE_METRIC})
