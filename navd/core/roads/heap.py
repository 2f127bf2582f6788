"""A binary min-heap in two arrays. The caller keeps its size, and skips outdated entries."""

from typing import NamedTuple

import numpy as np

from navd.support.jit import Float64Array, Int32Array, inlined


class Heap(NamedTuple):
    keys: Float64Array
    items: Int32Array


def new_heap(capacity: int) -> Heap:
    return Heap(np.empty(capacity, np.float64), np.empty(capacity, np.int32))


@inlined
def push(heap: Heap, size: int, key: float, item: int) -> int:
    """Returns the new size."""
    slot = size
    while slot > 0 and heap.keys[(slot - 1) >> 1] > key:
        parent = (slot - 1) >> 1
        heap.keys[slot], heap.items[slot] = heap.keys[parent], heap.items[parent]
        slot = parent
    heap.keys[slot], heap.items[slot] = key, item
    return size + 1


@inlined
def pop(heap: Heap, size: int) -> tuple[float, int, int]:
    """The least key, its item and the new size."""
    least_key, least_item = heap.keys[0], heap.items[0]
    size -= 1
    key, item = heap.keys[size], heap.items[size]
    slot, child = 0, 1
    while child < size:
        child += heap.keys[child + 1] < heap.keys[child]  # slot `size` still holds `key`
        if heap.keys[child] >= key:
            break
        heap.keys[slot], heap.items[slot] = heap.keys[child], heap.items[child]
        slot, child = child, 2 * child + 1
    heap.keys[slot], heap.items[slot] = key, item
    return least_key, least_item, size
