"""The snapshot: one msgpack map whose arrays can be used where they lie.

Its keys come in a fixed order: `format`, `version`, `info`, `arrays`, `checksum`. Each array is
`[dtype, shape, crc32, padding, data]`, where the padding puts the data on a 64-byte boundary.
The last checksum covers every byte before it that is not array data. An array that has a default
in `Stored` may be missing, and one that is not known is passed over.
"""

import hashlib
import math
import zlib
from collections.abc import Iterator
from typing import Any

import msgpack
import msgspec
import numpy as np

from navd.core.roads.model import MapInfo, Stored
from navd.core.roads.validation import validate
from navd.support.errors import DamagedError
from navd.support.jit import Array
from navd.support.versions import check_version

VERSION = 3
MAGIC = b"\x85" + msgpack.packb("format") + msgpack.packb("navd-map")
_ALIGNMENT = 64
_BIN8, _BIN32, _UINT32, _MAP16 = b"\xc4", b"\xc6", b"\xce", b"\xde"
_USUAL_VALUE, _LARGEST_VALUE = 256, 1 << 16  # bytes, for anything but array data


def encode(info: MapInfo, stored: Stored) -> Iterator[bytes | memoryview]:
    pack = msgpack.Packer()
    fields = {name: value for name, value in msgspec.to_builtins(info).items() if name != "id"}
    head = MAGIC + b"".join(map(pack.pack, ("version", VERSION, "info", fields, "arrays")))
    head += pack.pack_map_header(len(stored))
    position = checksum = 0
    for name, array in stored._asdict().items():
        data = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        head += pack.pack(name) + pack.pack_array_header(5)
        head += b"".join(map(pack.pack, (array.dtype.str, array.shape, zlib.crc32(data))))
        padding = -(position + len(head) + 2 + 5) % _ALIGNMENT  # 2 and 5: the two bin headers
        head += _BIN8 + bytes([padding]) + bytes(padding) + _BIN32 + len(data).to_bytes(4, "big")
        yield head
        yield data
        position += len(head) + len(data)
        checksum = zlib.crc32(head, checksum)
        head = b""
    head = pack.pack("checksum")
    yield head + _UINT32 + zlib.crc32(head, checksum).to_bytes(4, "big")


def decode(buffer: memoryview, checks_arrays: bool = True) -> tuple[MapInfo, Stored]:
    """Views into the buffer, checked so that no kernel can read outside them.

    Only a file that has passed the checks before may go without.
    """
    try:
        info, stored = _read(_Cursor(buffer, checks_arrays))
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise DamagedError("its structure is broken or cut short") from error
    if checks_arrays:
        validate(info, stored)
    return info, stored


def _read(cursor: "_Cursor") -> tuple[MapInfo, Stored]:
    cursor.expect(MAGIC + msgpack.packb("version"))
    version = cursor.value()
    if not isinstance(version, int) or version < 1:
        raise DamagedError("its format version is not valid")
    check_version(version, VERSION)
    cursor.expect(msgpack.packb("info"))
    info = cursor.value()
    cursor.expect(msgpack.packb("arrays") + _MAP16)
    arrays = dict(cursor.array() for _ in range(cursor.number(2)))
    stored = Stored(**{name: arrays[name] for name in Stored._fields if name in arrays})
    cursor.expect(msgpack.packb("checksum"))
    checksum = cursor.checksum
    if cursor.value() != checksum or not cursor.at_end():
        raise DamagedError("its checksum is wrong")
    try:
        described = msgspec.convert(info, MapInfo)
    except msgspec.ValidationError as error:
        raise DamagedError(f"its description is not valid ({error})") from error
    content = msgpack.packb((info | {"name": ""}, cursor.array_headers))
    return msgspec.structs.replace(described, id=hashlib.sha256(content).hexdigest()[:16]), stored


class _Cursor:
    """Walks the document, since msgpack's own reader would copy the arrays."""

    def __init__(self, buffer: memoryview, checks_arrays: bool) -> None:
        self._rest, self._checks_arrays = buffer, checks_arrays
        self.checksum, self.array_headers = 0, list[object]()

    def at_end(self) -> bool:
        return not self._rest

    def _take(self, count: int) -> memoryview:
        if count > len(self._rest):
            raise DamagedError("it is cut short")
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken

    def _take_summed(self, count: int) -> memoryview:
        taken = self._take(count)
        self.checksum = zlib.crc32(taken, self.checksum)
        return taken

    def expect(self, wanted: bytes) -> None:
        if self._take_summed(len(wanted)) != wanted:
            raise DamagedError("its structure is broken")

    def value(self) -> Any:
        unpacker = msgpack.Unpacker(max_buffer_size=_LARGEST_VALUE)
        unpacker.feed(self._rest[:_USUAL_VALUE])
        try:
            value = unpacker.unpack()
        except msgpack.OutOfData:
            unpacker.feed(self._rest[_USUAL_VALUE:_LARGEST_VALUE])
            value = unpacker.unpack()
        self._take_summed(unpacker.tell())
        return value

    def number(self, size: int) -> int:
        return int.from_bytes(self._take_summed(size))

    def array(self) -> tuple[str, Array]:
        name = str(self.value())[:40]
        self.expect(b"\x95")
        dtype, shape, checksum, _padding = (self.value() for _ in range(4))
        self.array_headers.append((name, dtype, shape, checksum))
        self.expect(_BIN32)
        data = self._take(self.number(4))
        if self._checks_arrays and zlib.crc32(data) != checksum:
            raise DamagedError(f"the checksum of `{name}` is wrong")
        if dtype not in ("|u1", "<i4", "<i8") or math.prod(shape) < 0:
            raise DamagedError(f"`{name}` has an unknown type")
        return name, np.frombuffer(data, dtype).reshape(shape)
