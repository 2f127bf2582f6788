"""From an OpenStreetMap extract to a snapshot's arrays."""

from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from navd.core.layers.order import contraction_ranks
from navd.core.places.index import PlaceArrays, index_places
from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.graph import Graph, derive_graph, road_ways
from navd.core.roads.model import (
    DEFAULT_CLASS_SPEEDS_KMH,
    LABEL_NAME,
    LABEL_REF,
    LINK,
    MapInfo,
    Stored,
    road_of,
)
from navd.core.roads.packing import pack_node_ids
from navd.core.roads.reach import reach_marks
from navd.core.roads.snapshot import VERSION
from navd.core.roads.turns import derive_turns
from navd.maps.cameras import camera_arrays
from navd.maps.features import feature_arrays
from navd.maps.osm.extract import Extract
from navd.maps.osm.locale import country_names, locale_at, way_locales
from navd.maps.osm.sites import postcode_sites
from navd.maps.osm.topology import Topology, cut_into_roads
from navd.maps.road_rules import with_road_rules
from navd.maps.zones import low_emission_roads
from navd.support.errors import NavdError
from navd.support.jit import Array

STAGES = (
    "Finding junctions",
    "Ordering layers",
    "Applying turn restrictions",
    "Indexing places",
    "Drawing water and land",
)


def build_map(
    extract: Extract,
    name: str,
    own_speeds_kmh: Sequence[float] | None,
    report: Callable[[str], None],
) -> tuple[MapInfo, Stored]:
    if not extract.way_ids:
        raise NavdError(f"{name} holds no road that a car may drive; use an extract with roads.")
    class_speeds_kmh = own_speeds_kmh or DEFAULT_CLASS_SPEEDS_KMH
    report(STAGES[0])
    topology = cut_into_roads(extract)
    report(STAGES[1])
    rank, arcs = contraction_ranks(topology.junctions, topology.tail.reshape(-1, 2))
    stored = _road_arrays(extract, topology, rank)
    topology = topology._replace(point_nodes=rank[:0])  # packed now, and large
    middle = (stored.points[len(stored.points) // 2] / UNITS_PER_DEGREE).tolist()
    locale, spans = locale_at(*middle), stored.first_point[stored.way_first_road]
    locales, way_locale = way_locales(stored.points[(spans[:-1] + spans[1:]) // 2], locale)
    stored = stored._replace(way_locale=way_locale)
    graph = derive_graph(stored, topology.junctions, class_speeds_kmh, locales or (locale,))

    report(STAGES[2])
    stored, restrictions = with_road_rules(
        extract, stored, graph, topology.tail_nodes, locales or (locale,)
    )
    marks = reach_marks(graph, derive_turns(graph, stored))

    report(STAGES[3])
    exits = _exit_numbers(extract, stored, graph, topology.tail_nodes)
    del topology, rank
    places = _places(extract, stored, road_ways(stored), locale.country)
    regions = sorted(
        {
            *extract.regions,
            *(name for part in (locale, *locales) for name in country_names(part.country)),
        }
    )
    region_texts = np.array([extract.texts(name) for name in regions], np.int32)
    border_names = np.array([extract.texts(names) for names, _ in extract.borders], np.int32)
    edges = [edges for _, edges in extract.borders]
    texts = [text.encode(errors="replace") for text in extract.texts.numbers]
    stored = stored._replace(
        marks=stored.marks | marks,
        exits=exits,
        regions=region_texts,
        border_names=border_names,
        border_first=np.cumsum([0, *map(len, edges)]).astype(np.int32),
        border_edges=np.array([edge for part in edges for edge in part], np.int32).reshape(-1, 4),
        text_first=np.cumsum([0, *map(len, texts)]).astype(np.int32),
        text_bytes=np.frombuffer(bytearray(b"".join(texts)), np.uint8),
        **places._asdict(),
    )
    report(STAGES[4])
    features, lines = feature_arrays(extract, graph, sum(array.nbytes for array in stored))
    cameras, camera_kinds = camera_arrays(extract, graph)
    stored = stored._replace(
        features=features,
        feature_lines=lines,
        cameras=cameras,
        camera_kinds=camera_kinds,
        low_emission_roads=low_emission_roads(extract, graph),
    )
    corners = np.append(stored.points.min(axis=0), stored.points.max(axis=0)) / UNITS_PER_DEGREE
    return MapInfo(
        name=name,
        **msgspec.structs.asdict(locale),
        locales=locales,
        class_speeds_kmh=tuple(map(float, class_speeds_kmh)),  # type: ignore[arg-type]
        bounds=tuple(corners.tolist()),
        junctions=len(graph.first_out) - 1,
        roads=len(graph.length),
        arcs=arcs,
        turn_restrictions=restrictions,
        places=len(places.places),
        addresses=len(places.houses),
        dropped=dict(sorted(extract.dropped.items())),
        format=VERSION,
        has_own_speeds=bool(own_speeds_kmh),
        data_date=extract.data_date,
    ), stored


def _road_arrays(extract: Extract, topology: Topology, rank: Array) -> Stored:
    """The arrays that a graph is derived from. The others are left empty."""
    node_ids, blocks = pack_node_ids(topology.point_nodes)
    return Stored(*[np.zeros(0, np.int32)] * len(Stored._fields))._replace(
        way_ids=np.array(extract.way_ids, np.int64)[topology.way_order],
        way_style=np.array(extract.way_style, np.int32)[topology.way_order],
        way_label=np.array(extract.way_label, np.int32)[topology.way_order],
        way_first_road=topology.way_first_road,
        styles=np.array(list(extract.styles.numbers), np.int32),
        labels=np.array(list(extract.labels.numbers), np.int32),
        tail=rank[topology.tail],
        delay=topology.delay,
        marks=topology.marks,
        first_point=topology.first_point,
        points=topology.points,
        node_ids=node_ids,
        node_id_blocks=blocks,
    )


def _exit_numbers(extract: Extract, stored: Stored, graph: Graph, tail_nodes: Array) -> Array:
    """From the node where a ramp leaves, or else from the ramp."""
    way_ids = np.repeat(stored.way_ids, 2 * np.diff(stored.way_first_road))
    on_ways = np.flatnonzero(np.isin(way_ids, list(extract.exit_numbers)) & (graph.speed > 0))
    numbers = {segment: extract.exit_numbers[way_ids[segment]] for segment in on_ways.tolist()}
    numbered = [node for node, meaning in extract.nodes.items() if meaning.exit_number]
    is_ramp = np.repeat(graph.flags & LINK != 0, 2) & (graph.speed > 0)
    for segment in np.flatnonzero(is_ramp & np.isin(tail_nodes, numbered)).tolist():
        numbers[segment] = extract.nodes[tail_nodes[segment]].exit_number
    rows = [(segment, extract.texts(text)) for segment, text in sorted(numbers.items())]
    return np.array(rows, np.int32).reshape(-1, 2)


def _places(extract: Extract, stored: Stored, road_way: Array, country: str | None) -> PlaceArrays:
    """A road is found by its name, and by its number if that has a letter, as A1 does."""
    labels, texts = (
        stored.labels[:, : LABEL_REF + 1][stored.way_label[road_way]],
        list(extract.texts.numbers),
    )
    refs = labels[:, LABEL_REF]
    is_lettered = np.array([not text.isdigit() for text in texts])
    others = np.array([extract.other_names.get(way, 0) for way in stored.way_ids.tolist()])
    points = np.vstack(
        (
            _along(stored, labels[:, LABEL_NAME], others.astype(np.int32)[road_way]),
            _along(stored, refs * is_lettered[refs], np.zeros_like(refs)),
        )
    )
    sites = extract.sites + postcode_sites(extract.postcodes)
    return index_places(sites, points, texts, extract.texts, country)


def _along(stored: Stored, road_text: Array, road_other_names: Array) -> Array:
    road = np.repeat(np.arange(len(road_text), dtype=np.int32), np.diff(stored.first_point))
    is_named = road_text[road] != 0
    is_named[stored.first_point[1:] - 1] = False
    # Between two points, not on one: at a junction, a street would be mistaken for another.
    step = np.flatnonzero(is_named)
    start, end = stored.points[step], stored.points[step + 1]
    between = road_of(start) + road_of(end) + (start & end & 1)  # their mean, within 32 bits
    return np.column_stack((between, road_text[road[step]], road_other_names[road[step]]))
