"""Excel's .xlsx. Each sheet is read as a table, and with several, each is a group."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any
from zipfile import ZipFile

from kinlearn.data.names import stem
from kinlearn.data.variables import Contents, ReadOptions
from kinlearn.errors import InputError, require
from kinlearn.readers.formats.source import Source, text_bytes
from kinlearn.readers.tables.cells import UNCOMPUTED
from kinlearn.readers.tables.reading import read_table
from kinlearn.settings.limits import max_values

# A cell takes about this many times the bytes in XML that it takes in a table.
_MARKUP = 4
_NO_RESULT = re.compile(rb"(?:</f>|<f [^>]*/>)\s*(?:<v\s*/>|<v></v>)?\s*</c>")
# A date before this year is a duration in a format such as h:mm.
_FIRST_YEAR = 1906


def _text(value: Any, epoch: datetime) -> str:
    from openpyxl.utils.datetime import to_excel

    if isinstance(value, datetime) and value.year < _FIRST_YEAR:
        value = timedelta(milliseconds=round(86_400_000 * to_excel(value, epoch)))
    if isinstance(value, timedelta | datetime | time):
        return str(value)
    if isinstance(
        value, float
    ):  # with an exponent, its point cannot be taken for one between thousands
        return f"{value!r}e0" if re.search(r"\.\d{3}$", repr(value)) else repr(value)
    return "" if value is None else " ".join(str(value).split())


def _rows(sheet: Any, formulas: Any) -> Iterator[list[str]]:
    """With the stored results of the formulas. `formulas` is the same sheet with the formulas themselves, or None."""
    for one in filter(None, (sheet, formulas)):
        one.reset_dimensions()
    written = formulas.iter_rows(values_only=True) if formulas else None
    for row in sheet.iter_rows(values_only=True):
        own = next(written) if written else row
        yield [
            UNCOMPUTED if value is None and other is not None else _text(value, sheet.parent.epoch)
            for value, other in zip(row, own, strict=True)
        ]


def _as_text(title: str, rows: Iterator[list[str]], limit: int) -> str:
    """Separated by tabs, with as many in each line."""
    refusal = f"The sheet {title} is over the size limit of {limit:,} bytes."
    writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
    for row in rows:
        writer.writerow(row if any(row) else [])
        require(text.tell() <= limit, refusal)
    lines = text.getvalue().split("\n")
    tabs = max(line.count("\t") for line in lines)
    require(tabs * len(lines) <= limit, refusal)
    return "\n".join(line and line + "\t" * (tabs - line.count("\t")) for line in lines)


def _sheets(source: Source, limit: int) -> dict[str, str]:
    import openpyxl

    # It warns of styles that it does not know.
    with source.open() as file, source.open() as again, warnings.catch_warnings(action="ignore"):
        archive = ZipFile(file)
        size = sum(member.file_size for member in archive.infolist())
        require(
            size <= _MARKUP * limit,
            f"It unpacks to {size:,} bytes, over the size limit of {_MARKUP * limit:,}.",
        )
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        formulas = (
            openpyxl.load_workbook(again, read_only=True)
            if any(map(_NO_RESULT.search, parts))
            else None
        )
        return {
            sheet.title: _as_text(
                sheet.title, _rows(sheet, formulas and formulas[sheet.title]), limit
            )
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        }


def _within(title: str, options: ReadOptions) -> ReadOptions:
    """The options with the names that this sheet has for itself."""

    def own(name: str) -> str:
        return name.removeprefix(f"{title}/")

    return replace(
        options,
        names={role: name and own(name) for role, name in options.names.items()},
        fields=options.fields and tuple(map(own, options.fields)),
        given=options.given and tuple(map(own, options.given)),
    )


def read_xlsx(source: Source, options: ReadOptions) -> Contents:
    texts = _sheets(source, text_bytes(max_values(options.max_values)))
    require(texts, "It has no sheet.")
    stated = [*options.names.values(), *(options.fields or ())]
    named = [title for title in texts if any(f"{name}".startswith(f"{title}/") for name in stated)]
    sheets = {}
    for title in named or texts:
        try:
            sheet = read_table(texts[title], _within(title, options))
        except InputError as error:
            sheet = Contents({}, refusal=str(error))
        sheets[title] = sheet._replace(refusal=sheet.refusal and f"Sheet {title}: {sheet.refusal}")
    largest = max(sheets, key=lambda title: len(texts[title]))
    # To go on without the largest sheet would fit a side table in silence.
    if sheets[largest].refusal and (
        sheets[largest].columns or all(one.refusal for one in sheets.values())
    ):
        return sheets[largest]
    skipped = [
        f"{one.refusal} It was left out."
        for title, one in sheets.items()
        if one.refusal and texts[title].strip()
    ]
    tables = {title: one for title, one in sheets.items() if not one.refusal}
    tables = {title: one for title, one in tables.items() if len(one.variables) > 1} or tables
    notes = (*dict.fromkeys(note for one in tables.values() for note in one.notes), *skipped)
    if len(tables) == 1 and not named:
        return next(iter(tables.values()))._replace(notes=notes)
    variables = {
        f"{title}/{name}": replace(one, label=one.label or stem(name)[0])
        for title, table in tables.items()
        for name, one in table.variables.items()
    }
    # Sheets that head their field alike are runs. Wide ones may each hold another quantity.
    long = all(table.variables.keys() <= table.columns.keys() for table in tables.values())
    return Contents(variables, {"sheets": long}, notes)
