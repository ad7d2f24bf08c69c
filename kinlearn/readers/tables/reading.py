"""A table's text as variables, whether it is long, wide, in blocks or a bare matrix."""

import re
from dataclasses import replace

from kinlearn.data.variables import Contents, ReadOptions, Variable
from kinlearn.errors import InputError
from kinlearn.grids.grid import SPACE_AXES
from kinlearn.readers.particles.trackers import are_tracks, identity_in
from kinlearn.readers.tables import blocks, long, sensors, wide
from kinlearn.readers.tables.columns import Table, columns_of
from kinlearn.readers.tables.delimited import Cells, read_cells
from kinlearn.readers.tables.matrix import as_matrix


def _is_profile(cells: Cells, table: Table) -> bool:
    """Whether a table with no header is two columns, of which the first is in order within each block."""
    if len(table.names) != 2 or table.faults:
        return False
    steps = table.frame["1"].groupby(blocks.numbered(cells, table)[0]).diff().dropna()
    return bool((steps > 0).all() or (steps < 0).all())


def _without_index(cells: Cells, table: Table) -> Table:
    """Blocks of a counter, a position and a value, without the counter."""
    which, titles = blocks.numbered(cells, table)
    if len(table.names) != 3 or table.faults or len(titles) < 2:
        return table
    frame = table.frame.set_axis(["index", "1", "2"], axis=1)
    counts = frame["index"].groupby(which).diff().dropna().eq(1).all()
    placed = frame.groupby("index")["1"].nunique().eq(1).all()
    return replace(table, frame=frame[["1", "2"]]) if counts and placed else table


def _arranged(cells: Cells, table: Table, options: ReadOptions) -> Contents:
    """Without a header it is a matrix, unless the user names its columns by their numbers."""
    if options.sensors:
        return long.arranged(
            sensors.listed_readings(table, options),
            replace(options, names={}, fields=None, particles=False),
        )
    if cells.headings is None and not any(str(name).isdigit() for name in options.names.values()):
        if not _is_profile(cells, profile := _without_index(cells, table)):
            return as_matrix(cells, table, options)
        table = replace(table, frame=profile.frame.set_axis(["x", "u"], axis=1))
    title = "\n".join(cells.between.values())
    if re.search(r"X_Dimension\W+Time", title):  # LabVIEW's X_Value
        table = replace(table, units={**table.units, table.names[0]: "s"})
    table = blocks.with_blocks(cells, table, options)
    contents = long.arranged(wide.lengthened(table, options, cells.headings is not None), options)
    variables = contents.variables
    if length := re.search(r"Length unit:\s*(\S+)", title):
        spatial = {name: one for name, one in variables.items() if one.label in SPACE_AXES}
        variables |= {n: replace(one, unit=one.unit or length[1]) for n, one in spatial.items()}
    if not any(one.label == "t" for one in variables.values()):
        variables |= blocks.instant(title, options)
    return contents


def _tracks(table: Table, options: ReadOptions) -> Contents:
    """An identity may be text."""
    identity = str(identity_in(table.names, options))
    variables = {name: table.variable(name) for name in table.names}
    variables[identity] = Variable(table.frame[identity].to_numpy())
    return Contents(variables, notes=table.notes)


def read_table(text: str, options: ReadOptions) -> Contents:
    """Columns that cannot be arranged come as they are, with the refusal, so that they can be inspected."""
    cells = read_cells(text, {*options.names.values(), *(options.fields or ())})
    table = columns_of(cells, options)
    try:
        tracked = are_tracks(table.names, options)
        contents = _tracks(table, options) if tracked else _arranged(cells, table, options)
    except InputError as error:
        contents = Contents({}, refusal=str(error))
    for name in (name for name in table.names if table.axis(name) == "t"):
        table = long.with_packed_times(table, name, options)
    return contents._replace(columns={name: table.variable(name) for name in table.names})
