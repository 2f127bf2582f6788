"""A later version of an extract, as some weeks of mapping would leave it."""

import random

import osmium

_NEW_IDS = 20_000_000_000


def write_edited(extract, output, one_in=170, seed=0):
    """Each chosen street is renamed, given a limit, made one-way, moved, deleted or given a spur.

    Returns the number of streets that changed, and of all streets.
    """
    chance, streets = random.Random(seed), {}
    for way in osmium.FileProcessor(extract, osmium.osm.WAY):
        if "highway" in way.tags and len(way.nodes) > 1:
            streets[way.id] = way.nodes[len(way.nodes) // 2].ref
    kinds = "name", "maxspeed", "oneway", "move", "delete", "spur"
    edits = {
        id_: chance.choice(kinds) for id_ in chance.sample(sorted(streets), len(streets) // one_in)
    }
    moved, spurred = ({streets[w] for w in edits if edits[w] == kind} for kind in ("move", "spur"))
    ends = {}
    output.unlink(missing_ok=True)
    with osmium.SimpleWriter(output) as writer:
        for node in osmium.FileProcessor(extract, osmium.osm.NODE):
            aside = (
                (node.location.lon + 0.0002, node.location.lat + 0.0001)
                if node.id in moved or node.id in spurred
                else None
            )
            writer.add(node.replace(location=aside) if node.id in moved else node)
            if node.id in spurred:
                ends[node.id] = aside
        for number, place in enumerate(ends.values()):
            writer.add_node(osmium.osm.mutable.Node(id=_NEW_IDS + number, location=place))
        for way in osmium.FileProcessor(extract, osmium.osm.WAY):
            kind = edits.get(way.id)
            value = {"name": f"New Street {way.id}", "maxspeed": "35", "oneway": "yes"}.get(kind)
            if kind != "delete":
                writer.add(way.replace(tags={**dict(way.tags), kind: value}) if value else way)
        for number, node in enumerate(ends):
            tags = {"highway": "residential", "name": f"Spur {number}"}
            new = _NEW_IDS + number
            writer.add_way(osmium.osm.mutable.Way(id=new, nodes=[node, new], tags=tags))
        for relation in osmium.FileProcessor(extract, osmium.osm.RELATION):
            writer.add(relation)
    return len(edits), len(streets)
