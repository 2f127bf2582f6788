"""The likeliest road for each fix, once the whole drive is known (Viterbi's algorithm)."""

from navd.core.matching.lattice import BEARING, COST, PARENT
from navd.core.matching.matcher import Spot, spot_of
from navd.support.jit import Array


class Hindsight:
    """A fix is settled some hundreds of fixes later, when its road is long beyond doubt."""

    _SETTLE_EVERY = 256

    def __init__(self) -> None:
        self._settled: list[Spot | None] = []
        self._tables: list[Array] = []
        self._repeats: list[int] = []  # how many fixes each table stands for

    def note(self, candidates: Array) -> None:
        """Call with the matcher's candidates after each fix."""
        if self._tables and candidates is self._tables[-1]:
            self._repeats[-1] += 1
            return
        if len(self._tables) >= 2 * self._SETTLE_EVERY:
            self._settle(self._SETTLE_EVERY)
        self._tables.append(candidates)
        self._repeats.append(1)

    def spots(self) -> list[Spot | None]:
        self._settle(len(self._tables))
        return self._settled

    def _settle(self, count: int) -> None:
        row, path = -1, []
        for table in reversed(self._tables):
            row = int(table[:, COST].argmin()) if row < 0 else row
            path.append(spot_of(table[row, : BEARING + 1].tolist()))
            row = int(table[row, PARENT])
        for spot, repeats in zip(reversed(path), self._repeats[:count], strict=False):
            self._settled += [spot] * repeats
        del self._tables[:count], self._repeats[:count]
