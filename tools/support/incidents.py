"""Made-up DATEX II records on a real map's roads, as rough as publishers' are."""

import random
from xml.sax.saxutils import escape

import numpy as np

from navd.core.roads.geo import moved
from navd.core.roads.model import LINK, Kind, reverse, road_of


def stretches(road_map, count, kinds=(Kind.MOTORWAY,), metres=(500, 8000), seed=0):
    """Runs of extents that keep to one road."""
    graph, chance = road_map.graph, random.Random(seed)
    is_main = np.isin(graph.kind, kinds) & (graph.flags & LINK == 0)
    segments = np.flatnonzero(np.repeat(is_main, 2) & (graph.speed > 0))
    weights, found = graph.length[road_of(segments)].tolist(), []
    for first in chance.choices(segments.tolist(), weights, k=20 * count):
        run, left_m = [(first, chance.random(), 1.0)], chance.uniform(*metres)
        while True:
            segment, start, _ = run[-1]
            length, junction = graph.length.item(road_of(segment)), graph.tail[reverse(segment)]
            if (1 - start) * length >= left_m:
                found.append([*run[:-1], (segment, start, start + left_m / length)])
                break
            left_m -= (1 - start) * length
            onward = [
                other
                for other in graph.out[
                    graph.first_out[junction] : graph.first_out[junction + 1]
                ].tolist()
                if graph.speed[other] and is_main[road_of(other)] and other != reverse(segment)
                if name_of(road_map, other) == name_of(road_map, first)
            ]
            if len(onward) != 1:
                break
            run.append((onward[0], 0.0, 1.0))
        if len(found) == count:
            break
    return found


def name_of(road_map, segment):
    label = road_map.label(segment)
    return label.ref.partition(";")[0] or label.name


def blurred(point, error_m, chance):
    return moved(*point, chance.gauss(0, error_m), chance.gauss(0, error_m))


def tpeg(points, road="", direction=""):
    """Two ends, or one point."""
    name = (
        f"<name><descriptor><values><value>{escape(road)}</value></values></descriptor>"
        "<tpegOtherPointDescriptorType>linkName</tpegOtherPointDescriptorType></name>"
    ) * bool(road)
    tags = ("from", "to") if len(points) == 2 else ("point",)
    places = "".join(
        f"<{tag}><pointCoordinates><latitude>{lat:.6f}</latitude><longitude>{lon:.6f}</longitude>"
        f"</pointCoordinates>{name}</{tag}>"
        for tag, (lat, lon) in zip(tags, points, strict=True)
    )
    outer = "tpegLinearLocation" if len(points) == 2 else "tpegPointLocation"
    return f"<{outer}><tpegDirection>{direction or 'unknown'}</tpegDirection>{places}</{outer}>"
