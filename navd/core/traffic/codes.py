"""Speeds and congestion levels in one byte."""

import math

import msgspec
import numpy as np

from navd.core.settings import Congestion
from navd.support.jit import Array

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


def speeds_of(codes: Array, free_mps: Array, congestion: Congestion) -> Array:
    """Metres a second; 0 for a closed road."""
    share = np.zeros(256)
    share[FIRST_LEVEL:CLOSED] = msgspec.structs.astuple(congestion)
    return CODE_MPS[codes] + share[codes] * free_mps


def code_of(mps: Array) -> Array:
    steps = np.log(np.maximum(mps * 3.6, 1.0)) / LOG_STEP
    return np.minimum(np.rint(steps) + 1, FASTEST_CODE).astype(np.uint8)
