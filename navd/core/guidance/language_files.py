"""The languages that come with navd."""

import functools
import re
import tomllib
from importlib import resources

import msgspec

from navd.core.settings import Language
from navd.support.errors import InvalidValueError

_FOLDER = resources.files(__package__).joinpath("languages")


@functools.cache
def shipped_codes() -> tuple[str, ...]:
    return tuple(sorted(file.name.removesuffix(".toml") for file in _FOLDER.iterdir()))


def language_for(name: str, own: Language | None = None) -> Language:
    """For a code such as de or pt-PT. `own` is the config's, which may be a user's file."""
    code = re.split("[-_]", name.lower())[0]
    if own and own.code.lower() in (name.lower(), code):
        return own
    if code not in shipped_codes():
        raise InvalidValueError(f"There is no language {name!r}; use {', '.join(shipped_codes())}.")
    return _read(code)


@functools.cache
def _read(code: str) -> Language:
    text = _FOLDER.joinpath(f"{code}.toml").read_text("utf-8")
    language = msgspec.convert(tomllib.loads(text), Language)
    words = language.screen if code == "en" else _read("en").screen | language.screen
    return msgspec.structs.replace(language, screen=words)
