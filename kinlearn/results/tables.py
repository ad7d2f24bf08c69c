"""A table as text, Markdown, CSV or LaTeX. Whatever a cell holds stays text."""

import re
from collections.abc import Collection

import pandas as pd
from tabulate import tabulate

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
    **{"±": r"$\pm$", "ε": r"$\varepsilon$", "σ": r"$\sigma$", "ρ": r"$\rho$", "…": r"\dots{}"},
}


def _one_line(value: object) -> str:
    return re.sub(r"[\x00-\x1f\x7f]+", " ", str(value))


def escape_latex(value: object) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(value))


def _tabulate(frame: pd.DataFrame, style: str) -> str:
    return str(tabulate(frame, "keys", style, showindex=False, disable_numparse=True))


def text(frame: pd.DataFrame) -> str:
    return _tabulate(frame.map(_one_line), "simple")


def markdown(frame: pd.DataFrame) -> str:
    def escape(value: object) -> str:
        return re.sub(r"([\\`*|<>\[\]&$])", r"\\\1", _one_line(value))

    return _tabulate(frame.map(escape).rename(columns=escape), "github") + "\n"


def latex(frame: pd.DataFrame, math: Collection[str] = ()) -> str:
    """`math` names the columns that kinlearn itself wrote as LaTeX."""
    cells = {
        escape_latex(name): column.map((lambda c: c and f"${c}$") if name in math else escape_latex)
        for name, column in frame.items()
    }
    return _tabulate(pd.DataFrame(cells), "latex_raw") + "\n"


def csv(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: object) -> object:
        runs = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return (
            f"'{value}"
            if runs and not re.fullmatch(r"[+-][\d./]+(e[+-]?\d+)?", str(value))
            else value
        )

    return str(frame.map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n"))
