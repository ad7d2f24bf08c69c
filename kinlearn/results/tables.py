"""A table as text, Markdown or CSV. Whatever a cell holds stays text."""

import re
from dataclasses import dataclass

import pandas as pd
from tabulate import tabulate

# Marks of Markdown. An underscore is none between two letters or digits, as in `sigma_s`.
_MARKDOWN = re.compile(r"[\\`*|<>\[\]&$~]|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class Math:
    """A cell or a heading that kinlearn itself wrote, as text and as LaTeX."""

    text: str
    latex: str

    def __str__(self) -> str:
        return self.text


def one_line(value: object) -> str:
    """Without control characters, and without the bytes of a file name that are no text."""
    return re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]+", " ", str(value))


def escape_markdown(value: object) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", one_line(value))


def _tabulate(frame: pd.DataFrame, style: str) -> str:
    return str(tabulate(frame, "keys", style, showindex=False, disable_numparse=True))


def text(frame: pd.DataFrame) -> str:
    return _tabulate(frame.map(one_line).rename(columns=one_line), "simple")


def markdown(frame: pd.DataFrame) -> str:
    return _tabulate(frame.map(escape_markdown).rename(columns=escape_markdown), "github") + "\n"


def csv(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: object) -> object:
        value = str(value) if isinstance(value, Math) else value
        runs = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return (
            f"'{value}"
            if runs and not re.fullmatch(r"[+-][\d./]+(e[+-]?\d+)?", str(value))
            else value
        )

    return str(frame.map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n"))
