"""`kinlearn report DIR`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from kinlearn.cli.paths import with_home
from kinlearn.errors import FitError, InputError, require

if TYPE_CHECKING:
    from kinlearn.results.run import Failure, Run

USAGE = """\
usage: kinlearn report DIR

Prints the errors, parameters and equations of every run below DIR, and writes them there as report.html, .md,
.csv, .tex and .png."""


def report(folder: Path) -> "list[Run | Failure]":
    from kinlearn.results.folders import find_runs, load_outcome
    from kinlearn.results.report import as_text, write_report
    from kinlearn.results.sweeps import Sweep

    outcomes = {run: load_outcome(run) for run in find_runs(folder)}
    require(outcomes, f"There is no run below {folder}.")
    sweep = Sweep(outcomes, folder)
    print(f"\n{as_text(sweep)}", flush=True)
    write_report(sweep, folder)
    print(f"Saved as {folder / 'report'}.*")
    return list(outcomes.values())


def raise_failures(outcomes: "Sequence[Run | Failure]") -> None:
    """End with status 2 if wrong settings stopped every run, and with 1 if any run failed."""
    from kinlearn.results.run import Failure

    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    if failures:
        wrong = len(failures) == len(outcomes) and all(f.status == 2 for f in failures)
        message = (
            f"{len(failures)} of {len(outcomes)} runs failed. The first: {failures[0].message}"
        )
        raise (InputError if wrong else FitError)(message)


def main(arguments: Sequence[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(USAGE)
        return
    require(len(arguments) == 1, "report takes one folder: kinlearn report DIR")
    report(Path(with_home(arguments[0])))
