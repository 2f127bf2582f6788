"""Which of a road's numbers a driver can see on signs."""

import re

# By country: the numbers that are only the road authority's own.
_UNSIGNED = {
    country: re.compile(pattern)
    for country, pattern in {
        "MT": r"\d+\w?",
        "GB": r"[CDU] ?\d+.*",
        "DE": r"K ?\d+.*",
        "FR": r"(?:VC|CR|C) ?\d+.*",
        "PT": r"(?:EM|CM) ?\d+.*",
        "CH": r"K ?\d+.*",
        "LI": r"[HL] ?\d+.*",
    }.items()
}


def signed_ref(refs: str, country: str | None) -> str:
    """The first, or nothing."""
    unsigned = _UNSIGNED.get(country or "")
    if unsigned is None:
        return refs.partition(";")[0]
    return next((ref for ref in refs.split("; ") if not unsigned.fullmatch(ref)), "")
