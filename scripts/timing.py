"""What the benchmarks share."""

import resource
import subprocess
import sys
from collections.abc import Callable, Mapping
from time import perf_counter
from timeit import repeat

# A child's own count of its peak would start from that of its parent.
_PEAK = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]))"


def best_time(task: Callable[[], object], repeats: int) -> float:
    """The shortest of several runs, in seconds."""
    return min(repeat(task, number=1, repeat=repeats))


def best_times(tasks: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The same for tasks that take turns, so that a slow spell of the machine meets them all."""
    rounds = [{name: best_time(task, 1) for name, task in tasks.items()} for _ in range(repeats)]
    return {name: min(one[name] for one in rounds) for name in tasks}


def command(
    *arguments: str, cap: int, program: str = "import kinlearn.__main__"
) -> tuple[float, int]:
    """The seconds and the peak memory of a kinlearn command, with its address space capped. For Linux."""
    start = perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-c", f"{_PEAK}; {program}", *arguments],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)),
    )
    return perf_counter() - start, 1024 * int(output.split()[-1])
