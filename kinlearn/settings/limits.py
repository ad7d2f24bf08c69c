"""How many values may be held in memory, and from how many a record is taken in pieces."""

import os
from contextlib import suppress
from pathlib import Path

# A fit or a prediction takes up to 55 bytes for each value, by scripts/benchmark_memory.py. The rest is left over.
_BYTES_PER_VALUE = 96
# For a system that does not tell its memory.
_ASSUMED_BYTES = 8 * 2**30
# A record of more values is large. It is worked on in pieces of half as many, which have at least this many snapshots.
# Half of those still show an equation of second order in time.
LARGE, _FEWEST_SNAPSHOTS = 2**24, 18
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _memory() -> int:
    """The machine's bytes of memory, or a container's where that has fewer."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(path).read_text()))
    return min((size for size in sizes if size > 0), default=_ASSUMED_BYTES)


def max_values(stated: int | None = None) -> int:
    """The key `data.max_values`, or its default."""
    return stated or _memory() // _BYTES_PER_VALUE


def is_large(values: int) -> bool:
    return values > LARGE


def snapshots_in_piece(each: int) -> int:
    """For snapshots of this many values."""
    return max(_FEWEST_SNAPSHOTS, LARGE // 2 // each)


def values_held(values: int, snapshots: int) -> int:
    """Those of a large record that are in memory at once: a piece, beside the one that the terms are chosen on."""
    each = max(values // snapshots, 1)
    return min(2 * each * snapshots_in_piece(each), values)
