"""OpenStreetMap XML, from points in metres east and north of a centre."""

from collections.abc import Iterable, Mapping
from xml.sax.saxutils import quoteattr

from navd.core.roads.geo import moved

Point = tuple[float, float]
Tags = Mapping[str, str]


class OsmWriter:
    """Ways that pass through the same point share a node."""

    def __init__(self, centre: tuple[float, float]) -> None:
        self.centre = centre
        self._nodes: dict[Point, tuple[int, dict[str, str]]] = {}
        self._ways: list[str] = []
        self._relations: list[str] = []

    def node(self, point: Point, tags: Tags | None = None) -> int:
        key = round(point[0], 1), round(point[1], 1)
        number, node_tags = self._nodes.setdefault(key, (len(self._nodes) + 1, {}))
        node_tags.update(tags or {})
        return number

    def way(self, points: Iterable[Point], tags: Tags) -> int:
        nodes = "".join(f'<nd ref="{self.node(point)}"/>' for point in points)
        self._ways.append(f'<way id="{len(self._ways) + 1}">{nodes}{_tags(tags)}</way>')
        return len(self._ways)

    def relation(self, members: Iterable[tuple[str, int, str]], tags: Tags) -> None:
        listed = "".join(
            '<member type="{}" ref="{}" role="{}"/>'.format(*member) for member in members
        )
        self._relations.append(
            f'<relation id="{len(self._relations) + 1}">{listed}{_tags(tags)}</relation>'
        )

    def xml(self) -> str:
        nodes = []
        for point, (number, tags) in self._nodes.items():
            lat, lon = moved(*self.centre, *point)
            nodes.append(
                f'<node id="{number}" lat="{lat:.7f}" lon="{lon:.7f}">{_tags(tags)}</node>'
            )
        head = '<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6" generator="navd">'
        return "\n".join((*head, *nodes, *self._ways, *self._relations, "</osm>\n"))


def _tags(tags: Tags) -> str:
    return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in tags.items())
