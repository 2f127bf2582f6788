"""What a route is asked for, as one value."""

import functools
from collections.abc import Iterable
from typing import Self

import msgspec
from msgspec.structs import asdict, replace

from navd import protocol
from navd.core.roads.areas import Polygon

_SINGULAR = {"tolls": "toll", "motorways": "motorway", "ferries": "ferry", "borders": "border"}
_USUAL_ALTERNATIVES = 2
# The others change how a route is sought or described, but not what any road costs.
_METRIC = ("avoid", "vehicle", "avoid_areas")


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
    avoids_nothing: bool = False  # whatever the settings say
    instructions: bool = False
    language: str | None = None
    units: protocol.Units | None = None
    prompts: protocol.Prompts | None = None

    @classmethod
    def of(cls, request: protocol.RouteParams | protocol.MatrixParams) -> Self:
        """Each field takes the request's parameter of the same name."""
        given = {name: getattr(request, name, None) for name in cls.__struct_fields__}
        given["avoid"], given["avoids_nothing"] = singular(request.avoid or ()), request.avoid == ()
        given["avoid_areas"] = tuple(area.rings for area in request.avoid_areas)
        wanted = given["alternatives"]
        given["alternatives"] = _USUAL_ALTERNATIVES if wanted is True else int(wanted or 0)
        return cls(**{name: value for name, value in given.items() if value is not None})

    def with_defaults(self, defaults: "RouteOptions") -> Self:
        """The driver's settings give what to avoid, and each measure, that the request left out."""
        if defaults == DEFAULT_OPTIONS:
            return self
        given = {name: value for name, value in asdict(self.vehicle).items() if value}
        avoid = self.avoid if self.avoid or self.avoids_nothing else defaults.avoid
        return replace(self, avoid=avoid, vehicle=replace(defaults.vehicle, **given))

    def without(self, names: Iterable[str]) -> Self:
        """So that the settings of these names hold."""
        names = [*names, *(["avoids_nothing"] if "avoid" in names else [])]
        return replace(self, **{name: getattr(DEFAULT_OPTIONS, name) for name in names})


DEFAULT_OPTIONS = RouteOptions()


def singular(avoid: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted({_SINGULAR.get(name, name) for name in avoid}))


@functools.lru_cache(maxsize=16)
def metric_of(options: RouteOptions) -> RouteOptions:
    """Options with the same metric give each road the same cost, and so share their caches."""
    return RouteOptions(**{name: getattr(options, name) for name in _METRIC})
