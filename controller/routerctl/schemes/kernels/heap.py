"""Binary min-heaps in parallel arrays. A heap begins at `base`, so one array can hold many."""

from routerctl.arrays import Ints
from routerctl.compiled import inlined


@inlined
def push(keys: Ints, items: Ints, base: int, size: int, key: int, item: int) -> None:
    """Add to a heap of `size` items."""
    hole = size
    while hole:
        above = (hole - 1) >> 1
        if keys[base + above] <= key:
            break
        keys[base + hole], items[base + hole] = keys[base + above], items[base + above]
        hole = above
    keys[base + hole], items[base + hole] = key, item


@inlined
def replace_least(keys: Ints, items: Ints, base: int, size: int, key: int, item: int) -> None:
    hole, below = 0, 1
    while below < size:
        if below + 1 < size and keys[base + below + 1] < keys[base + below]:
            below += 1
        if key <= keys[base + below]:
            break
        keys[base + hole], items[base + hole] = keys[base + below], items[base + below]
        hole, below = below, 2 * below + 1
    keys[base + hole], items[base + hole] = key, item


@inlined
def remove_least(keys: Ints, items: Ints, base: int, size: int) -> None:
    """Remove from a heap of `size` items."""
    last = base + size - 1
    replace_least(keys, items, base, size - 1, keys[last], items[last])
