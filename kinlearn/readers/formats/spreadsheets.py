"""Excel's .xlsx. Each sheet is read as a table, and with several, each is a group."""

import csv
import io
import warnings
from dataclasses import replace
from zipfile import ZipFile

from kinlearn.data.names import stem
from kinlearn.data.variables import Contents, ReadOptions, Variable
from kinlearn.errors import InputError, require
from kinlearn.readers.formats.source import Source, text_bytes
from kinlearn.readers.formats.tables import read_table
from kinlearn.settings.limits import max_values

# A cell takes about this many times the bytes in XML that it takes in a table.
_MARKUP = 4


def _sheets(source: Source, limit: int) -> dict[str, str]:
    """Each as tab-separated text, with the stored results of its formulas."""
    import openpyxl

    with (
        source.open() as file,
        warnings.catch_warnings(action="ignore"),
    ):  # of styles that it does not know
        size = sum(member.file_size for member in ZipFile(file).infolist())
        require(
            size <= _MARKUP * limit,
            f"It unpacks to {size:,} bytes, over the size limit of {_MARKUP * limit:,}.",
        )
        found = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
            for row in sheet.iter_rows(values_only=True):
                writer.writerow(
                    " ".join(cell.split()) if isinstance(cell, str) else cell for cell in row
                )
                require(
                    text.tell() <= limit,
                    f"The sheet {sheet.title} is over the size limit of {limit:,} bytes.",
                )
            lines = text.getvalue().split("\n")
            tabs = max(line.count("\t") for line in lines)
            require(
                tabs * len(lines) <= limit,
                f"The sheet {sheet.title} is over the size limit of {limit:,} bytes.",
            )
            found[sheet.title] = "\n".join(
                line and line + "\t" * (tabs - line.count("\t")) for line in lines
            )
        return found


def read_xlsx(source: Source, options: ReadOptions) -> Contents:
    tables, errors = {}, {}
    for title, text in _sheets(source, text_bytes(max_values(options.max_values))).items():
        names = {
            role: name and name.removeprefix(f"{title}/") for role, name in options.names.items()
        }
        try:
            tables[title] = read_table(text, replace(options, names=names))
        except InputError as error:
            errors[title] = len(text), InputError(f"Sheet {title}: {error}")
    tables = {title: table for title, table in tables.items() if len(table.variables) > 1} or tables
    if not tables:
        raise max(
            errors.values(), key=lambda pair: pair[0], default=(0, InputError("It has no sheet."))
        )[1]
    skipped = tuple(f"{error} It was left out." for size, error in errors.values() if size)
    if len(tables) == 1:
        (table,) = tables.values()
        return table._replace(notes=(*table.notes, *skipped))
    variables: dict[str, Variable] = {
        f"{title}/{name}": replace(one, label=one.label or stem(name)[0])
        for title, table in tables.items()
        for name, one in table.variables.items()
    }
    return Contents(variables, notes=skipped)
