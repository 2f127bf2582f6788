"""A typed query as words, each with its place in the text."""

import itertools
import re
from typing import NamedTuple

from navd.core.places.vocabulary import forms_of, is_latin, vocabulary
from navd.core.places.words import words_of

_MOST_WORDS = 32
_PIECE = re.compile(r"([,，、;\n]|[-–/])|[^\s,，、;\n/–-]+")
# As in P.zza and пр-т, a short form with a gap in it.
_GAPPED = re.compile(r"\b([^\W\d]{1,2})[.\-]([^\W\d]{1,4})\b")

_NUMERO = re.compile(r"(?:№|\bn[o°º]\.?)(?= ?\d)", re.IGNORECASE)


class Word(NamedTuple):
    text: str
    forms: frozenset[str]
    part: int  # how many commas come before it
    after: str  # the hyphen or slash before it, if there is one
    is_latin: bool


def words_in(text: str) -> list[Word]:
    """Of a query or of a name."""
    short = vocabulary().short

    def closed_up(found: re.Match[str]) -> str:
        return found[1] + found[2] if (found[1] + found[2]).lower() in short else found[0]

    words: list[Word] = []
    part, after, is_first = 0, "", True
    for piece in _PIECE.finditer(_GAPPED.sub(closed_up, _NUMERO.sub(" ", text))):
        if piece[1] is None:
            for word in words_of(piece[0]):
                words.append(Word(word, forms_of(word, is_first), part, after, is_latin(word)))
                after, is_first = "", is_first and word[0].isdigit()
        elif piece[1] in "-–/":
            after = "/" if piece[1] == "/" else "-"
        else:
            part, after, is_first = part + 1, "", True
    return words[:_MOST_WORDS]


def runs_of(positions: list[int], words: list[Word], longest: int) -> list[tuple[str, range]]:
    """Each row of neighbours within one part, the longest first, with its words run together."""
    free, found = set(positions), []
    for start in positions:
        rows = itertools.takewhile(
            lambda at: at in free and words[at].part == words[start].part,  # noqa: B023
            range(start, start + longest),
        )
        text = ""
        for end in rows:
            text += words[end].text
            found.append((text, range(start, end + 1)))
    return sorted(found, key=lambda run: -len(run[1]))
