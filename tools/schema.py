"""Prints the socket's JSON Schema: python -m tools.schema > docs/protocol.schema.json."""

import json

import msgspec

from navd.protocol import METHODS, PROTOCOL, TOPICS


def schema():
    kinds = [*(kind for pair in METHODS.values() for kind in pair), *TOPICS]
    schemas, definitions = msgspec.json.schema_components(kinds, ref_template="#/$defs/{name}")
    listed = iter(schemas)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"navd's socket, protocol {PROTOCOL}",
        "methods": {name: {"params": next(listed), "result": next(listed)} for name in METHODS},
        "notifications": {topic: next(listed) for topic in TOPICS.values()},
        "$defs": definitions,
    }


if __name__ == "__main__":
    print(json.dumps(schema(), indent=1))
