"""XML and JSON as one kind of tree, with no namespaces, so that one reader serves both."""

import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree.ElementTree import Element, SubElement
from xml.parsers import expat

_DEEPEST = 100
_MOST_NODES = 1_000_000  # in one tree that is kept
_TEXT_KEYS = ("#text", "_text", "$")  # under which converters from XML put an element's text
# Some publishers' JSON names a list in the plural.
_PLURAL = re.compile(
    "(situation|situationRecord|generalPublicComment|validPeriod|exceptionPeriod|applicableDay)s$"
)


class Pruner:
    """Builds a tree for each element of one name as the XML streams by, and keeps no more."""

    def __init__(self, wanted: str, encoding: str | None) -> None:
        self.outline: dict[str, str] = {}  # the first type or text of each element outside them
        self._wanted, self._open, self._done = wanted, list[Element](), list[Element]()
        self._nodes = 0  # in the tree that is being built
        self._parser = parser = expat.ParserCreate(encoding)
        parser.buffer_text, parser.StartDoctypeDeclHandler = True, _refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text

    def trees(self, blocks: Iterable[bytes]) -> Iterator[Element]:
        """Raises ValueError with a clause."""
        try:
            for block in blocks:
                self._parser.Parse(block)
                yield from self._done
                self._done.clear()
            self._parser.Parse(b"", True)
        except (expat.ExpatError, LookupError) as error:
            raise ValueError(f"its XML is broken or cut short ({error})") from error
        yield from self._done

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        node = Element(_local(name), {_local(key): value for key, value in attributes.items()})
        if self._nodes:
            self._open[-1].append(node)
        self._nodes += bool(self._nodes) or node.tag == self._wanted
        self._open.append(node)
        if len(self._open) > _DEEPEST or self._nodes > _MOST_NODES:
            raise ValueError("its XML is nested deeper, or has larger records, than any real feed")

    def _text(self, text: str) -> None:
        self._open[-1].text = (self._open[-1].text or "") + text

    def _end(self, _name: str) -> None:
        node = self._open.pop()
        if node.tag == self._wanted and all(outer.tag != node.tag for outer in self._open):
            self._done.append(node)
            self._nodes = 0
        elif not self._nodes and len(self.outline) < _DEEPEST**2:
            self.outline.setdefault(node.tag, _local(node.get("type", "")) or text_of(node)[:80])


def _refuse_doctype(*_: object) -> None:
    """Entities and outside references can only be declared there."""
    raise ValueError("it has a DOCTYPE, as a web page does and no traffic feed needs")


def tree_of(name: str, value: Any, parent: Element | None = None) -> Element:
    """Of decoded JSON. Each item of a list becomes an element of the list's name."""
    node = Element(name) if parent is None else SubElement(parent, name)
    if not isinstance(value, dict):
        node.text = str(value).lower() if isinstance(value, bool) else str(value)
        return node
    for key, inner in value.items():
        tag = _PLURAL.sub(r"\1", _local(key).lstrip("@"))
        if key in _TEXT_KEYS:
            node.text = str(inner)
        elif tag == "posList" and isinstance(inner, list):
            tree_of(tag, " ".join(map(str, inner)), node)
        else:
            for item in inner if isinstance(inner, list) else [inner]:
                if item is not None:
                    tree_of(tag, item, node)
    return node


def text_of(node: Element | None) -> str:
    """The first text within it, since a value may be wrapped, or given in several languages."""
    for inner in () if node is None else node.iter():
        if (text := (inner.text or "").strip()) and text != "extendedG" and inner.tag != "lang":
            return text
    return ""


def texts(node: Element, *names: str) -> list[str]:
    """Of all the elements within it that have one of these names."""
    return [text for name in names for inner in node.iter(name) if (text := text_of(inner))]


def first(node: Element, *names: str) -> str:
    return next(iter(texts(node, *names)), "")


def attribute(node: Element, *names: str) -> str:
    """JSON has no attributes, and gives them as members."""
    return next(filter(None, (node.get(name) or text_of(node.find(name)) for name in names)), "")


def _local(name: str) -> str:
    return name.rpartition(":")[2]
