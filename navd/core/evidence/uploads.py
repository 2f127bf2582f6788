"""What a car that shares its speeds sends. docs/formats.md describes it."""

import hmac
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from navd.core.roads.packing import from_planes, to_planes
from navd.core.traffic import feed
from navd.core.traffic.codes import FASTEST_CODE
from navd.core.traffic.road_keys import KEY_WAY
from navd.support.errors import DamagedError
from navd.support.jit import Array
from navd.support.versions import Versioned

VERSION = 1
PATH = "v1/speeds"
CONTENT_TYPE = "application/vnd.navd.speeds"
REFUSAL_HEADER = "Navd-Error"  # on a reply that says the upload will never be taken
REFUSAL = "The upload is unusable"  # cars of version 0.2.0 look for these words instead
LARGEST_BODY = 64 << 10
MOST_BATCHES = 200  # in one upload
MOST_PASSES = 200  # in one batch
NAME_BYTES = 8


class Batch(NamedTuple):
    """Passes of roads by one car."""

    name: int  # random, so that a batch that is sent twice counts once
    keys: Array
    minutes: Array  # since 1970, when the car left each road
    codes: Array  # its speed there, with the wait at the road's end
    tags: Array  # empty from a car of version 0.2.0


class _Batch(Versioned):
    name: Annotated[bytes, msgspec.Meta(min_length=NAME_BYTES, max_length=NAME_BYTES)]
    keys: bytes
    minutes: bytes
    codes: Annotated[bytes, msgspec.Meta(max_length=MOST_PASSES)]
    tags: bytes = b""


_Body = Annotated[list[bytes], msgspec.Meta(max_length=MOST_BATCHES)]


def encode_batch(
    name: bytes, keys: Array, times: Array, codes: Array, secret: bytes = b""
) -> bytes:
    """In the order of the keys, which says nothing of the order in which they were driven.

    With a `secret`, each road has a tag. A car's tag for one way is always the same, so a server
    can count the cars on it. Its tags for two ways have nothing in common.
    """
    order = np.lexsort(keys.T[::-1])
    columns = feed.pack_keys(keys[order]), to_planes(times[order] // 60), codes[order].tobytes()
    ways = keys[order, KEY_WAY].tolist() if secret else []
    tags = b"".join(hmac.digest(secret, str(way).encode(), "sha256")[:2] for way in ways)
    return feed.pack(_Batch(VERSION, name, *columns, tags))


def encode_body(batches: list[bytes]) -> bytes:
    return msgspec.msgpack.encode(batches)


def decode_body(body: bytes) -> list[Batch]:
    try:
        return [_decode_batch(content) for content in msgspec.msgpack.decode(body, type=_Body)]
    except msgspec.DecodeError as error:
        raise DamagedError(f"it is not a list of up to {MOST_BATCHES} batches") from error


def _decode_batch(content: bytes) -> Batch:
    batch = feed.unpack(content, _Batch, LARGEST_BODY)
    keys, codes = feed.unpack_keys(batch.keys), np.frombuffer(batch.codes, np.uint8)
    if not len(keys) == len(codes) == len(batch.minutes) / 8 or len(batch.tags) not in (
        0,
        2 * len(keys),
    ):
        raise DamagedError("its speeds do not match its roads")
    if len(codes) and not 1 <= codes.min() <= codes.max() <= FASTEST_CODE:
        raise DamagedError("it holds something other than speeds")
    name, tags = int.from_bytes(batch.name, signed=True), np.frombuffer(batch.tags, "<u2")
    return Batch(name, keys, from_planes(batch.minutes), codes, tags)
