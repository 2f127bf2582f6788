"""msgspec's validation errors, in words that give the remedy."""

import difflib
import re
from typing import Any

import msgspec
from msgspec import inspect


def explain(error: msgspec.ValidationError, kind: type) -> str:
    """A phrase such as "an unknown key `x`; did you mean `y`"."""
    problem, _, where = str(error).partition(" - at `$.")
    where = where.rstrip("`")
    options = _types_at(inspect.type_info(kind), re.findall(r"[a-z_]+", where))
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        keys = [field.encode_name for one in options for field in getattr(one, "fields", ())]
        close = difflib.get_close_matches(unknown[1], keys, 1)
        remedy = f"perhaps you meant `{close[0]}`" if close else f"use {', '.join(keys) or 'none'}"
        return f"an unknown key `{unknown[1][:80]}`{where and f' in `{where}`'}; {remedy}"
    if missing := re.fullmatch(r"Object missing required field (.*)", problem):
        return f"no {missing[1]}{where and f' in `{where}`'}; add it"
    if not where and "; " in problem:  # a rule about several keys, with its own remedy
        return problem
    words = [
        value for one in options if isinstance(one, inspect.LiteralType) for value in one.values
    ]
    remedy = f"use {', '.join(map(str, words))}" if words else "correct it"
    return f"a wrong value for `{where}` ({problem[0].lower()}{problem[1:120]}); {remedy}"


def _types_at(info: Any, path: list[str]) -> list[Any]:
    """What may stand at a path of keys, through any unions and lists."""
    inner = getattr(info, "types", None) or [
        getattr(info, key) for key in ("item_type", "type") if hasattr(info, key)
    ]
    if inner:
        return [found for one in inner for found in _types_at(one, path)]
    if not path:
        return [info]
    named = (field for field in getattr(info, "fields", ()) if field.encode_name == path[0])
    return [found for field in named for found in _types_at(field.type, path[1:])]
