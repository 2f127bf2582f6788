"""Makes a large map by repeating a real one, with motorways between the copies."""

import itertools
import re

import numpy as np
import osmium

from navd.core.roads.graph import tail_points
from navd.core.roads.model import CAN_ARRIVE, CAN_LEAVE, LINK, Kind
from navd.core.roads.packing import node_ids_at

_ID_STRIDE = 20_000_000_000
_GAP = 1.15  # tiles are this much further apart than they are wide
_JOINS = 3  # motorways between two neighbours
_NODE = re.compile(r"n(\d+) (T\S*) x(\S+) y(\S+)")


def gates(road_map):
    """For each axis, pairs of nodes on main roads near the low and the high edge."""
    graph, both = road_map.graph, CAN_LEAVE | CAN_ARRIVE
    is_main = np.repeat((graph.kind <= Kind.SECONDARY) & (graph.flags & LINK == 0), 2)
    points = tail_points(graph)[
        is_main & (graph.speed > 0) & (road_map.stored.marks & both == both)
    ]
    ids, places = node_ids_at(road_map.stored, points), graph.points[points]
    for axis in (0, 1):
        bands = np.array_split(np.argsort(places[:, 1 - axis]), _JOINS)
        yield [
            [ids[band[pick(places[band, axis])]].item() for pick in (np.argmin, np.argmax)]
            for band in bands
        ]


def write_tiled(extract, road_map, rows, columns, path):
    """The first tile lies where the original does. It goes through OPL, osmium's text format."""
    south, west, north, east = road_map.info.bounds
    text = path.with_suffix(".opl")
    _convert(extract, osmium.io.File(str(text), "opl,add_metadata=false"))
    lines = text.read_text().splitlines()
    nodes = [_NODE.fullmatch(line).groups() for line in lines if line[0] == "n"]
    nodes = [(int(number), tags, float(x), float(y)) for number, tags, x, y in nodes]
    tiles = list(enumerate(itertools.product(range(rows), range(columns))))
    with text.open("w") as file:
        for number, (row, column) in tiles:
            shift = number * _ID_STRIDE
            up, across = _GAP * row * (north - south), _GAP * column * (east - west)
            file.writelines(
                [
                    f"n{own + shift} {tags} x{x + across:.7f} y{y + up:.7f}\n"
                    for own, tags, x, y in nodes
                ]
            )
        file.writelines(_copies(lines, "w", len(tiles)))
        ids = itertools.count(len(tiles) * _ID_STRIDE)
        for (number, at), (axis, pairs) in itertools.product(tiles, enumerate(gates(road_map))):
            for low, high in pairs if at[axis] + 1 < (rows, columns)[axis] else ():
                ends = (
                    high + number * _ID_STRIDE,
                    low + (number + (1 if axis else columns)) * _ID_STRIDE,
                )
                file.write("w{} Thighway=motorway,oneway=no Nn{},n{}\n".format(next(ids), *ends))
        file.writelines(_copies(lines, "r", len(tiles)))
    _convert(text, osmium.io.File(str(path)))
    text.unlink()


def _copies(lines, kind, count):
    ids, template = [], []
    for name, tags, members in (line.split(" ") for line in lines if line[0] == kind):
        pieces = re.split(r"(?<=[NM,][nwr])(\d+)", members.replace("%", "%%"))
        ids += [name[1:], *pieces[1::2]]
        template.append(f"{kind}%d {tags.replace('%', '%%')} {'%d'.join(pieces[::2])}\n")
    whole, numbers = "".join(template), np.array(ids, np.int64)
    return (whole % tuple((numbers + tile * _ID_STRIDE).tolist()) for tile in range(count))


def _convert(source, target):
    with (
        osmium.io.Reader(str(source)) as reader,
        osmium.SimpleWriter(target, overwrite=True) as writer,
    ):
        osmium.apply(reader, writer)
