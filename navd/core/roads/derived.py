"""Arrays that follow from a map's stored ones. Each is worked out once, unless it is given."""

from collections.abc import Callable
from typing import Any, TypeVar

from navd.core.roads.model import Stored
from navd.support.jit import Array

T = TypeVar("T", bound=tuple[Any, ...])


class Derived:
    def __init__(self, stored: Stored, arrays: dict[str, Array]) -> None:
        self._stored, self.arrays = stored, arrays

    def array(self, name: str, work_out: Callable[[], Array]) -> Array:
        if name not in self.arrays:
            self.arrays[name] = work_out()
        return self.arrays[name]

    def group(self, kind: type[T], work_out: Callable[[], T]) -> T:
        """A named tuple of arrays. One that is the stored array of that name is not held twice."""
        names = {field: f"{kind.__name__}.{field}" for field in kind._fields}  # type: ignore[attr-defined]
        if self.arrays.keys().isdisjoint(names.values()):
            for (field, name), array in zip(names.items(), work_out(), strict=True):
                if array is not getattr(self._stored, field, None):
                    self.arrays[name] = array
        held: list[Any] = [
            self.arrays.get(name, getattr(self._stored, field, None))
            for field, name in names.items()
        ]
        return kind(*held)
