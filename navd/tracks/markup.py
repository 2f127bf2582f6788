"""Reads GPX and KML as apps really write them.

An XML parser stops for good at an undeclared prefix or a bare `&`. This reads only the wanted
elements, each on its own, so a flaw costs one at most.
"""

import codecs
import html
import re
from collections.abc import Iterator, Set

_TAG = re.compile(r"<(?:!--|!\[CDATA\[|(/?)(?:[\w.-]{1,40}:)?([\w.-]{1,60})([^<>]{0,2000})>)")
_ATTRIBUTE = re.compile(r"(?<![\w:.-])([\w:.-]{1,40})\s*=\s*[\"']([^\"']*)[\"']")
_ENCODING = re.compile(
    rb"<\?xml[^>]{0,100}encoding=[\"']((?:iso-8859|windows)-\d{1,4})", re.IGNORECASE
)
_ENDINGS = {"<!--": "-->", "<![CDATA[": "]]>"}
_LONGEST_TAG = 2200
_LONGEST_TEXT = 1 << 24


def elements(blocks: Iterator[bytes], wanted: Set[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Each one's name, with its attributes and the first text of each element in it, by name."""
    name, inner, fields = "", "", dict[str, str]()
    for closes, tag, rest, text in _tags(blocks):
        if name and inner and text.strip():
            fields.setdefault(inner, text.strip())
        if name and (tag == name or (tag in wanted and not closes)):
            yield name, fields
            name = ""
        if tag in wanted and not closes:
            name, fields = tag, {key.lower(): value for key, value in _ATTRIBUTE.findall(rest)}
            if rest.endswith("/"):
                yield name, fields
                name = ""
        inner = "" if closes else tag
    if name and not inner:
        yield name, fields  # the file breaks off here


def _tags(blocks: Iterator[bytes]) -> Iterator[tuple[str, str, str, str]]:
    """Whether each closes, its name in lower case, its attributes, and the text before it."""
    held, ending, texts, size = "", "", list[str](), 0
    for more in _decoded(blocks):
        held, at = held + more, 0
        while True:
            tag = None if ending else _TAG.search(held, at)
            end = held.find(ending, at) if ending else tag.start() if tag else -1
            upto = end if end >= 0 else max(len(held) - _LONGEST_TAG, at)
            if ending != "-->" and size < _LONGEST_TEXT:
                texts.append(html.escape(held[at:upto]) if ending else held[at:upto])
                size += upto - at
            if end < 0:
                held = held[upto:]
                break
            at, ending = (tag.end(), _ENDINGS.get(tag[0], "")) if tag else (end + len(ending), "")
            if tag and not ending:
                yield tag[1], tag[2].lower(), tag[3], html.unescape("".join(texts))
                texts, size = [], 0


def _decoded(blocks: Iterator[bytes]) -> Iterator[str]:
    first = next(blocks, b"")
    declared = _ENCODING.match(first)
    try:
        decoder = codecs.getincrementaldecoder(declared[1].decode() if declared else "utf-8")(
            "replace"
        )
    except LookupError:
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
    yield decoder.decode(first)
    yield from map(decoder.decode, blocks)
