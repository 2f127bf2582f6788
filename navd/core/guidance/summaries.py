"""The one or two roads that a leg is known by."""

from collections.abc import Collection

from navd.protocol import RouteLeg, Step


def summary_of(steps: list[Step]) -> str:
    """The two longest roads, in the order driven."""
    metres = _metres_by_road(steps)
    return _in_order(metres, sorted(metres, key=metres.__getitem__)[-2:])


def tell_apart(legs: list[RouteLeg]) -> None:
    """An alternative that would read like an earlier route names the road that is most its own."""
    roads = [_metres_by_road(leg.steps) for leg in legs]
    for number, (leg, metres) in enumerate(zip(legs, roads, strict=True)):
        taken = [set(other.summary.split(", ")) for other in legs[:number]]
        if not (metres and set(leg.summary.split(", ")) in taken):
            continue
        gains = {
            name: length - max(other.get(name, 0) for other in roads[:number])
            for name, length in metres.items()
        }
        longest = max(metres, key=metres.__getitem__)
        by_gain = sorted(gains, key=gains.__getitem__, reverse=True)
        choices = (_in_order(metres, {longest, name}) for name in by_gain)
        leg.summary = next(
            (one for one in choices if set(one.split(", ")) not in taken), leg.summary
        )


def _metres_by_road(steps: list[Step]) -> dict[str, float]:
    metres: dict[str, float] = {}
    for step in steps:
        if name := (step.ref.partition(";")[0] if step.major else "") or step.name or step.ref:
            metres[name] = metres.get(name, 0) + step.distance
    return metres


def _in_order(metres: dict[str, float], chosen: Collection[str]) -> str:
    return ", ".join(name for name in metres if name in chosen)
