"""What the benchmarks share."""

from collections.abc import Callable, Mapping
from timeit import repeat


def best_time(task: Callable[[], object], repeats: int) -> float:
    """The shortest of several runs, in seconds."""
    return min(repeat(task, number=1, repeat=repeats))


def best_times(tasks: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The same for tasks that take turns, so that a slow spell of the machine meets them all."""
    rounds = [{name: best_time(task, 1) for name, task in tasks.items()} for _ in range(repeats)]
    return {name: min(one[name] for one in rounds) for name in tasks}
