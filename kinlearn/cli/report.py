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

Prints the errors of every run below DIR, and writes them there as report.html, .md, .csv, .tex, .png."""

LEGEND = (
    "Errors and equations are those of the first field. A true term is (exact value ± difference)."
)


def report(folder: Path) -> "list[Run | Failure]":
    from kinlearn.data.atomic import replacing, write_text
    from kinlearn.results import figures, tables
    from kinlearn.results.folders import find_runs, load_outcome
    from kinlearn.results.page import report_page
    from kinlearn.results.run import Run
    from kinlearn.results.sweeps import Sweep

    outcomes = [load_outcome(run) for run in find_runs(folder)]
    require(outcomes, f"There is no run below {folder}.")
    sweep = Sweep(outcomes)
    table = sweep.table()
    write_text(folder / "report.md", tables.markdown(table))
    typeset, runs = (
        sweep.table("latex"),
        [outcome for outcome in outcomes if isinstance(outcome, Run)],
    )
    write_text(folder / "report.tex", tables.latex(typeset, math=["equation"]))
    write_text(
        folder / "report.html", report_page(typeset.to_dict("records"), sweep.curves(), runs)
    )
    write_text(folder / "report.csv", tables.csv(sweep.numbers))
    if curves := sweep.curves():
        with replacing(folder / "report.png") as temporary:
            figures.errors_against(curves, "ε").savefig(temporary)
    print(f"\n{tables.text(table)}\n\n{LEGEND}\nSaved as {folder / 'report'}.*")
    return outcomes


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
