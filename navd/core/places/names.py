"""How well some of a query's words spell a name."""

import functools
import re
from collections import Counter
from typing import NamedTuple

from rapidfuzz.distance import OSA

from navd.core.places.query import Word, words_in
from navd.core.places.vocabulary import is_latin, sound_of, vocabulary

SAME, BY_SOUND, MISTYPED, BEGUN = 1.0, 0.97, 0.8, 0.7  # what a word is worth
_MOST_JOINED = 4  # words that may be written as one
_TRIMMINGS = re.compile(r"^[AEIĊL][^\W\d]?-(?=\w{3})| \([^()]*\)$")  # as in Maltese and Arabic


class Spelling(NamedTuple):
    used: frozenset[int]  # of the query's words
    least: float  # worth of any of them
    lost: float  # the worth that all of them fall short by
    omitted: int  # words of the name that matter, and that the query lacks
    omits_type: bool  # such as "Street"
    untidy: int  # small words that are left out, and words that are out of order


name_words = functools.lru_cache(maxsize=4096)(words_in)


def short_names(name: str) -> list[str]:
    """`Ir-Rabat (Victoria)` is also known as `Rabat`: without its article and its brackets."""
    short = _TRIMMINGS.sub("", name)
    return [short] if short and short != name else []


def spelling(query: list[Word], name: str) -> Spelling | None:
    """None unless the query has some word of the name that matters."""
    words, known = name_words(name), vocabulary()
    pairs = [
        (-worth, -size, abs(at - index), at, count, index, size)
        for at, word in enumerate(query)
        for index in range(len(words))
        for worth, count, size in _matches(query, at, words, index)
    ]
    if not pairs:
        return None
    if not words[-1].part:  # a name with no comma lies between two of the query's
        worth_by_part = Counter[int]()
        for (part, _), worth in {
            (query[pair[3]].part, pair[5]): -pair[0] for pair in sorted(pairs, reverse=True)
        }.items():
            worth_by_part[part] += round(100 * worth)
        part = max(sorted(worth_by_part), key=worth_by_part.__getitem__)
        pairs = [pair for pair in pairs if query[pair[3]].part == part]
    used, matched, order, worths = set[int](), set[int](), [], []
    for worth, _, _, at, count, index, size in sorted(pairs):
        if used.isdisjoint(typed := range(at, at + count)) and matched.isdisjoint(
            named := range(index, index + size)
        ):
            used.update(typed)
            matched.update(named)
            order.append((at, index))
            worths.append(-worth)
    is_slight = [
        word.text in known.minor or not word.forms.isdisjoint(known.types) for word in words
    ]
    if all(is_slight[index] for index in matched) and len(matched) < len(words):
        return None
    lacking = [index for index in range(len(words)) if index not in matched]
    order.sort()
    return Spelling(
        frozenset(used),
        min(worths, default=0.0),
        sum(1 - worth for worth in worths),
        sum(not is_slight[index] for index in lacking),
        any(
            not words[index].forms.isdisjoint(known.types) and len(words[index].text) > 1
            for index in lacking
        ),
        len(lacking) + sum(one[1] > other[1] for one, other in zip(order, order[1:], strict=False)),  # noqa: RUF007
    )


def _matches(
    query: list[Word], at: int, words: list[Word], index: int
) -> list[tuple[float, int, int]]:
    """Each way that the words at two positions match: its worth, and how many of each it takes."""
    typed, named = query[at], words[index]
    if not typed.forms.isdisjoint(named.forms):
        return [(SAME, 1, 1)]
    worth = worth_of(typed.text, named.text)
    found = [(worth, 1, 1)] if worth else []
    if typed.text[0] != named.text[0] and typed.is_latin == named.is_latin:
        return found
    if max(map(len, typed.forms)) > len(named.text):
        for size, text in _run_together(words, index):
            found += [(worth, 1, size)] if (worth := _worth_joined(typed, text)) else []
    if len(named.text) > len(typed.text):
        for count, text in _run_together(query, at):
            found += [(worth, count, 1)] if (worth := _worth_joined(named, text)) else []
    return found


def _run_together(words: list[Word], first: int) -> list[tuple[int, str]]:
    text, runs = words[first].text, []
    for size, word in enumerate(words[first + 1 : first + _MOST_JOINED], 2):
        if word.part != words[first].part or (word.text[0].isdigit() and text.isdigit()):
            break
        runs += [(size, text + form) for form in word.forms]
        text += word.text
    return runs


def _worth_joined(word: Word, text: str) -> float:
    if text in word.forms:
        return SAME
    if is_latin(text) != is_latin(word.text):
        return BY_SOUND * (sound_of(text) == sound_of(word.text))
    return 0.9 * MISTYPED * (len(text) > 6 and _is_a_typo(word.text, text, 1))


@functools.lru_cache(maxsize=16_384)
def worth_of(typed: str, named: str) -> float:
    if typed[0].isdigit() or named[0].isdigit():
        return 0.0
    if is_latin(typed) != is_latin(named):
        typed, named = sound_of(typed), sound_of(named)
        if typed == named:
            return BY_SOUND * bool(typed)
    if typed + "s" == named or named + "s" == typed:
        return 0.9 * (len(typed) > 3)
    longest = max(len(typed), len(named))
    if longest > 3 and _is_a_typo(typed, named, 1):
        return MISTYPED
    if named.startswith(typed):
        return BEGUN * (1 if len(typed) > 1 else 0.9)
    return (MISTYPED - 0.15) * (longest > 8 and _is_a_typo(typed, named, 2))


def _is_a_typo(one: str, other: str, most: int) -> bool:
    """Never in a number, where it would be another number."""
    return OSA.distance(one, other, score_cutoff=most) <= most and (one + other).isalpha()
