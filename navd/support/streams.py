"""Files of any size, read block by block: plain or gzipped, in any Unicode encoding."""

import codecs
import contextlib
import gzip
import itertools
import logging
import sys
import zlib
from collections.abc import Iterator
from io import BufferedReader
from pathlib import Path
from typing import Any

from navd.support.errors import NavdError, reason
from navd.support.text import marked_encoding

_BLOCK = 1 << 14
_START = 512
_ARCHIVES = (
    b"PK\x03\x04",
    b"\xd0\xcf\x11\xe0",
    b"BZh",
    b"\xfd7zXZ",
    b"7z\xbc\xaf",
    b"\x28\xb5\x2f\xfd",
)

log = logging.getLogger(__name__)


def open_stream(path: Path) -> tuple[bytes, Iterator[bytes]]:
    """The first few hundred bytes, and all blocks from the start. `-` is standard input.

    Text with a byte-order mark, or in UTF-16, comes as UTF-8.
    """
    start, blocks = _peek(_blocks(path))
    if start.startswith(_ARCHIVES):
        raise NavdError(
            f"{path} is a workbook, or packed with something other than gzip; "
            "save it as CSV, or unpack it first."
        )
    if encoding := marked_encoding(start):
        texts = codecs.iterdecode(blocks, encoding, errors="replace")
        return _peek(text.encode(errors="replace") for text in texts)
    return start, blocks


def whole_lines(blocks: Iterator[bytes], size: int) -> Iterator[bytes]:
    """Pieces of about `size` bytes that end with a line, and not inside a quoted cell.

    A piece is cut anyway at four times that size.
    """
    held = bytearray()
    for block in blocks:
        held += block
        if len(held) >= size:
            end = held.rfind(b"\n") + 1 or held.rfind(b"\r") + 1
            if len(held) >= 4 * size or (end and held.count(b'"', 0, end) % 2 == 0):
                yield bytes(held[: end or None])
                del held[: end or None]
    if held:
        yield bytes(held)


def lines_of(blocks: Iterator[bytes], longest: int) -> Iterator[bytes | None]:
    """None stands for a line of over `longest` bytes, which is never held whole."""
    parts, size = list[bytes](), 0
    for block in itertools.chain(blocks, (b"\n",)):
        *ends, rest = block.split(b"\n")
        for end in ends:
            yield b"".join((*parts, end)) if size + len(end) <= longest else None
            parts, size = [], 0
        size += len(rest)
        parts += [rest] if size <= longest else []


def _peek(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """A live receiver's first sentence is enough, since more may be long in coming."""
    start = b""
    while len(start) < _START and b"$G" not in start and (block := next(blocks, None)) is not None:
        start += block
    return start, itertools.chain((start,), blocks)


def _blocks(path: Path) -> Iterator[bytes]:
    try:
        with contextlib.ExitStack() as stack:
            raw = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
            assert isinstance(raw, BufferedReader)
            file: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            while block := file.read1(_BLOCK):
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        log.warning("%s is cut short or damaged; what could be unpacked is used.", path)
    except OSError as error:
        raise NavdError(f"Cannot read {path}: {reason(error)}; check the path.") from error
