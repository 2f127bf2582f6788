"""Speeds and congestion levels in one byte."""

import math

import msgspec
import numpy as np

from navd.jit import Array

NO_EVIDENCE = 0
FASTEST_CODE = 250
FASTEST_KMH = 250.0
LEVELS = ("unobstructed", "general", "jam", "heavy_jam", "closed")
FIRST_LEVEL = FASTEST_CODE + 1
CLOSED = FIRST_LEVEL + LEVELS.index("closed")

# Code 1 is 1 km/h, and each is 2.2% faster than the last.
LOG_STEP = math.log(FASTEST_KMH) / (FASTEST_CODE - 1)
CODE_MPS = np.zeros(256)
CODE_MPS[1:FIRST_LEVEL] = np.exp(np.arange(FASTEST_CODE) * LOG_STEP) / 3.6
CRAWL_MPS = 5 / 3.6


class Congestion(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Each level's share of a road's speed. The paper's 0 for a heavy jam closes the road."""

    unobstructed: float = 1.0
    general: float = 0.7
    jam: float = 0.2
    heavy_jam: float = 0.08

    def __post_init__(self) -> None:
        if not all(0 <= share <= 1 for share in msgspec.structs.astuple(self)):
            raise ValueError("each coefficient must be from 0 to 1")

    def speeds(self, codes: Array, free_mps: Array) -> Array:
        """Metres a second; 0 for a closed road."""
        share = np.zeros(256)
        share[FIRST_LEVEL:CLOSED] = msgspec.structs.astuple(self)
        return CODE_MPS[codes] + share[codes] * free_mps


def code_of(mps: Array) -> Array:
    steps = np.log(np.maximum(mps * 3.6, 1.0)) / LOG_STEP
    return np.minimum(np.rint(steps) + 1, FASTEST_CODE).astype(np.uint8)
