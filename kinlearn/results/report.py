"""The report of a sweep, as files in its folder."""

from pathlib import Path

from kinlearn.data.atomic import write_bytes, write_text
from kinlearn.results import latex, report_tables, tables
from kinlearn.results.figures import as_png
from kinlearn.results.page import report_page
from kinlearn.results.report_figures import errors_figure, parameters_figure
from kinlearn.results.sweeps import Sweep


def _write_pictures(sweep: Sweep, folder: Path) -> dict[str, bytes]:
    """report.png has the errors against ε if there are any, and otherwise the parameters too."""
    figures = {
        "Errors against ε": errors_figure(sweep),
        "Learned values against the swept key, with one standard error": parameters_figure(sweep),
    }
    errors, parameters = (as_png(figure) if figure else None for figure in figures.values())
    for name, picture in (
        ("report.png", errors or parameters),
        ("report-parameters.png", parameters),
    ):
        if picture:
            write_bytes(folder / name, picture)
        else:
            (folder / name).unlink(missing_ok=True)
    return {title: one for title, one in zip(figures, (errors, parameters), strict=True) if one}


def as_text(sweep: Sweep) -> str:
    frames = report_tables.values(sweep), report_tables.equations(sweep)
    parts = [tables.text(frame) for frame in frames if len(frame)]
    return "\n\n".join([*parts, "\n".join(report_tables.notes(sweep))]).strip("\n")


def write_report(sweep: Sweep, folder: Path) -> None:
    named = {"values": report_tables.values(sweep), "equations": report_tables.equations(sweep)}
    frames, notes = [frame for frame in named.values() if len(frame)], report_tables.notes(sweep)
    paragraphs = (f"{tables.escape_markdown(note)}\n" for note in notes)
    write_text(folder / "report.md", "\n".join([*map(tables.markdown, frames), *paragraphs]))
    write_text(folder / "report.csv", tables.csv(report_tables.numbers(sweep)))
    write_text(
        folder / "report.tex",
        latex.document([*map(latex.table, frames), *map(latex.escaped, notes)]),
    )
    for name, frame in named.items():
        write_text(folder / f"report-{name}.tex", latex.document([latex.table(frame)]))
    pictures = _write_pictures(sweep, folder)
    write_text(folder / "report.html", report_page(frames, notes, pictures, sweep))
