"""What words mean to search, from every language's table, and when two are the same word."""

import functools
import re
import tomllib
from collections import defaultdict
from importlib import resources

from anyascii import anyascii

from navd.core.places.words import is_ideograph, words_of

_ROMAN = re.compile("(x{0,3})(ix|iv|v?i{0,3})")
_ROMAN_ONES = ("", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix")
_ORDINAL = re.compile(r"(\d{1,3})(?:st|nd|rd|th|er|e|eme|o|я|и|ая|ыи|ya|y)")
# Latin spellings of other scripts differ in these ways, so each is reduced to one.
_SPELLINGS = tuple(
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        ("[^a-z0-9]", ""), ("sh?ch", "sh"), ("kh", "h"), ("x", "ks"), ("t[sz]|c(?!h)", "ts"),
        ("w", "v"), ("[jy]", "i"), ("i[eo]", "e"), (r"([a-z])\1+", r"\1"),
    )
)  # fmt: skip
_UMLAUTS = re.compile("(?<=[aou])e")  # as in Mueller


class Vocabulary:
    """Phrases are held as their words run together."""

    def __init__(self) -> None:
        folder = resources.files(__package__).joinpath("languages")
        files = sorted(folder.iterdir(), key=lambda file: (file.name != "en.toml", file.name))
        self._tables = [tomllib.loads(file.read_text("utf-8")) for file in files]
        self.types, self.minor, self.near, self.units, self.exits = map(
            self._words, ("types", "minor", "near", "units", "exits")
        )
        self.crossings = sorted({word for table in self._tables for word in table["crossings"]})
        self.crossing_ends = tuple(
            w for table in self._tables for w in table.get("crossing_ends", ())
        )
        self.states = {  # by country: pairs of a code and a name
            country: [(code.lower(), joined(name)) for code, name in names.items()]
            for table in self._tables
            for country, names in table.get("states", {}).items()
        }
        self.saved = {word: name for name in ("home", "work") for word in self._words(name)}
        self.short, self.first, self.buildings, countries = map(
            self._table, ("short", "first", "buildings", "countries")
        )
        self.countries = {name: code.upper() for code, names in countries.items() for name in names}
        self.kinds: defaultdict[str, set[str]] = defaultdict(set)
        for table in self._tables:
            for kind, names in table["kinds"].items():
                for name in names:
                    self.kinds[joined(name)].add(kind)
        self.sought_kinds = {kind for kinds in self.kinds.values() for kind in kinds}

    def _words(self, key: str) -> frozenset[str]:
        return frozenset(joined(word) for table in self._tables for word in table[key])

    def _table(self, key: str) -> dict[str, frozenset[str]]:
        merged: defaultdict[str, frozenset[str]] = defaultdict(frozenset)
        for table in self._tables:
            for word, meanings in table.get(key, {}).items():
                merged[joined(word)] |= set(map(joined, meanings))
        return dict(merged)


vocabulary = functools.cache(Vocabulary)


def joined(text: str) -> str:
    return "".join(words_of(text))


@functools.lru_cache(maxsize=8192)
def forms_of(word: str, is_first: bool = False) -> frozenset[str]:
    """Two words are the same if they share a form."""
    known = vocabulary()
    table = known.first if is_first and word in known.first else known.short
    forms = {word, *table.get(word, ())}
    if ordinal := _ORDINAL.fullmatch(word):
        forms.add(ordinal[1])
    if (roman := _ROMAN.fullmatch(word)) and word:
        forms.add(str(10 * len(roman[1]) + _ROMAN_ONES.index(roman[2])))
    if word.endswith("str") and len(word) > 5:
        forms.add(word + "asse")
    if is_ideograph(word):
        forms.add(_simplified().get(word, word))
    elif len(word) > 4:
        forms.add(_UMLAUTS.sub("", word))
    return frozenset(forms)


@functools.lru_cache(maxsize=8192)
def sound_of(word: str) -> str:
    """What a word in another script and its Latin spellings have in common."""
    text = anyascii(word).lower()
    for pattern, replacement in _SPELLINGS:
        text = pattern.sub(replacement, text)
    return text


def is_latin(word: str) -> bool:
    return word.isascii() or max(word) < "\u0250"


@functools.cache
def _simplified() -> dict[str, str]:
    """For each traditional Chinese character, from OpenCC's table."""
    text = resources.files("opencc").joinpath("dictionary", "TSCharacters.txt").read_text("utf-8")
    return {line[0]: line[2] for line in text.splitlines()}
