"""What the benchmarks share."""

from collections.abc import Callable
from timeit import repeat


def best_time(task: Callable[[], object], repeats: int) -> float:
    """The shortest of several runs, in seconds."""
    return min(repeat(task, number=1, repeat=repeats))
