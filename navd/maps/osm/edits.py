"""What an XML extract says that osmium passes over: deletions, and that it is not whole."""

import bz2
import codecs
import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from navd.support.errors import NavdError
from navd.support.text import marked_encoding

_OPENERS: dict[str, Callable[..., Any]] = {"osm": open, "osm.gz": gzip.open, "osm.bz2": bz2.open}
_MARK = re.compile(
    r"""action\s?=\s?["']delete|visible\s?=\s?["']false|<remark>|<error>|<osmChange"""
)
_OBJECT = re.compile(r"""<(node|way|relation)\b[^<>]{0,1000}?\sid\s?=\s?["'](-?\d{1,19})["']""")
_FAILURE = re.compile(r"<remark>\s*runtime error|<error>")  # Overpass's, and the editing API's
_BLOCK = 1 << 20
_LONGEST_TAG = 2000


def deleted_objects(path: Path, file_format: str) -> set[tuple[str, int]]:
    """The types' first letters and the ids. Raises if the file is only a part of its map."""
    deleted = set()
    for text in _texts(path, file_format) if file_format in _OPENERS else ():
        for mark in _MARK.finditer(text):
            if _FAILURE.match(text, mark.start()):
                raise NavdError(
                    f"{path} is partial: it says that its download timed out or failed; "
                    "download a smaller area, or allow the query more time."
                )
            if mark[0] == "<osmChange":
                raise NavdError(f"{path} holds changes, not a map; apply them to an extract.")
            start = text.rfind("<", max(mark.start() - _LONGEST_TAG, 0), mark.start() + 1)
            if start >= 0 and (found := _OBJECT.match(text, start)):
                deleted.add((found[1][0], int(found[2])))
    return deleted


def _texts(path: Path, file_format: str) -> Iterator[str]:
    """Overlapping, so that each tag is whole in one of them. osmium names any damage."""
    text, decoder = "", None
    try:
        with _OPENERS[file_format](path, "rb") as file:
            while block := file.read(_BLOCK):
                encoding = marked_encoding(block) or "utf-8"
                decoder = decoder or codecs.getincrementaldecoder(encoding)("replace")
                text = text[-_LONGEST_TAG:] + decoder.decode(block)
                yield text
    except (OSError, EOFError, zlib.error):
        return
