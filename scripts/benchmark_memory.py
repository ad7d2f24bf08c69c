"""The peak memory of whole commands, in bytes for each value of a file that is read whole. It sets the default of
`data.max_values`.

usage: benchmark_memory.py [VALUES OF A SNAPSHOT]. Runs on Linux, with the address space capped at 12 GB. A figure is
the growth of the peak from a short record to a long one.
"""

import sys
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from large_records import write
from tabulate import tabulate
from timing import command

CAP = 12 * 10**9
SNAPSHOTS = 100, 400
# No record is large to this program.
WHOLE = "import kinlearn.settings.limits as limits; limits.LARGE = 2**62; import kinlearn.__main__"


def measured(problem: str, values: int, snapshots: int, spoiled: bool) -> np.ndarray:
    """The values, and the peaks of `train` with its page and of `predict`."""
    with TemporaryDirectory() as folder:
        path, run = Path(folder, "data.h5"), Path(folder, "run")
        size = write(path, problem, values, np.linspace(0, 2, snapshots), spoiled)
        tasks = (
            ["train", f"hydra.run.dir={run}"],
            ["predict", f"run={run}", f"hydra.run.dir={run / 'out'}"],
        )
        peaks = [command(*task, f"data.path={path}", cap=CAP, program=WHOLE)[1] for task in tasks]
    return np.array([size, *peaks])


if __name__ == "__main__":
    values, rows = int(sys.argv[1]) if sys.argv[1:] else 80_000, []
    for problem, spoiled in product(("plane", "transport"), (False, True)):
        short, long = (measured(problem, values, count, spoiled) for count in SNAPSHOTS)
        size, *peaks = long - short
        rows.append([problem, spoiled, *np.divide(peaks, size), long[1:].max() / 1e9])
    headers = ["record", "gaps and outliers", "train", "predict", "largest peak, GB"]
    print(tabulate(rows, headers, floatfmt=".2g"))
