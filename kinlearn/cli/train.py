"""`kinlearn train`."""

from collections.abc import Sequence
from pathlib import Path
from time import perf_counter

from kinlearn.cli.launch import Config, launch


def train(config: Config, folder: Path) -> None:
    """Learn an equation, print it and fill the run folder."""
    from kinlearn.cli import config as objects
    from kinlearn.cli.progress import progress_bar
    from kinlearn.io.runs import require_unused, save_run
    from kinlearn.learning.fit import fit
    from kinlearn.report.terminal import describe
    from kinlearn.run import Run

    settings = objects.settings(config)
    require_unused(folder, config["overwrite"])
    datasets, truth = objects.data(config)
    print("\n".join(data.summary() for data in datasets), end="\n\n", flush=True)
    start = perf_counter()
    with progress_bar() as progress:
        learned = fit(datasets, settings, progress)
    run = Run(learned, truth, config, perf_counter() - start)
    save_run(run, folder)
    print(f"{describe(run)}\n\nFitted in {run.seconds:.1f} s. Saved in {folder}")


def main(arguments: Sequence[str]) -> None:
    launch("config", train, arguments)
