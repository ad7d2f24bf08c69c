"""The report of a sweep, as files in its folder."""

from pathlib import Path

import pandas as pd

from kinlearn.data.atomic import write_bytes, write_text
from kinlearn.equations.terms import field_symbol
from kinlearn.results import latex, pooling, report_tables, tables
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


def _write_latex(sweep: Sweep, values: pd.DataFrame, equations: pd.DataFrame, folder: Path) -> None:
    """report.tex is for a wide page, and the other two files are for a manuscript's."""
    parameters = filter(str.isascii, pooling.parameters(sweep.runs))
    symbols = {name: tables.Math(name, field_symbol(name, "latex")) for name in parameters}

    def typeset(frame: pd.DataFrame) -> str:
        return latex.table(frame.rename(columns=symbols))

    notes = map(latex.escaped, report_tables.notes(sweep))
    blocks = latex.in_blocks(values, report_tables.telling_columns(sweep))
    files = {
        "report.tex": [typeset(values), latex.table(equations), *notes],
        "report-values.tex": list(map(typeset, blocks)),
        "report-equations.tex": [latex.table(equations)],
    }
    for name, parts in files.items():
        write_text(folder / name, latex.document(parts))


def as_text(sweep: Sweep) -> str:
    frames = report_tables.values(sweep), report_tables.equations(sweep)
    parts = [tables.text(frame) for frame in frames if len(frame)]
    return "\n\n".join([*parts, "\n".join(report_tables.notes(sweep))]).strip("\n")


def write_report(sweep: Sweep, folder: Path) -> None:
    values, equations = report_tables.values(sweep), report_tables.equations(sweep)
    frames = [frame for frame in (values, equations) if len(frame)]
    notes = report_tables.notes(sweep)
    paragraphs = (f"{tables.escape_markdown(note)}\n" for note in notes)
    write_text(folder / "report.md", "\n".join([*map(tables.markdown, frames), *paragraphs]))
    write_text(folder / "report.csv", tables.csv(report_tables.numbers(sweep)))
    _write_latex(sweep, values, equations, folder)
    pictures = _write_pictures(sweep, folder)
    write_text(folder / "report.html", report_page(frames, notes, pictures, sweep))
