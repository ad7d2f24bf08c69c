"""Arrays that hold a row for each point, put on their grid: a long table as arrays, and a plane as a list of points."""

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from kinlearn.data.variables import Contents, ReadOptions, Stored, Variable, numbers, sizes
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES, Array, Indices
from kinlearn.readers.roles import label_of, roles_for, unit_of

# The right way to fold a list of points into a plane leaves it this much smoother than any other.
_SMOOTHER = 2
_SNAPSHOTS_TRIED = 8


def _repeats(variable: Variable) -> bool:
    vector = len(sizes(variable)) == 1 and variable.kind in "iuf"
    return vector and len(np.unique(variable.values)) <= sizes(variable)[0] / 2


def _as_table(contents: Contents, roles: dict[str, str], options: ReadOptions) -> Contents:
    import pandas as pd

    from kinlearn.readers.tables import long
    from kinlearn.readers.tables.columns import Table

    length = sizes(contents.variables[roles["t"]])
    own = {
        n: one for n, one in contents.variables.items() if sizes(one) == length and not one.aside
    }
    frame = pd.DataFrame({n: numbers(n, one, gaps=True).ravel() for n, one in own.items()})
    stated = {role: name for role, name in roles.items() if name in own}
    units = {name: one.unit or unit_of(name, one) or "" for name, one in own.items()}
    table = Table(frame[frame[list(stated.values())].notna().any(axis=1)], units, roles=stated)
    table = replace(table, frame=table.frame.dropna(subset=[roles["t"], roles["x"]]))
    found = long.arranged(table, replace(options, names={}, particles=False))
    axes = {name: role for role, name in stated.items() if role in ("t", *SPACE_AXES)}
    gridded = {
        name: replace(one, label=axes.get(name, label_of(name, own[name])), counts=own[name].counts)
        for name, one in found.variables.items()
    }
    return contents._replace(variables=contents.variables | gridded)


def _scattered(variable: Variable, axis: int, cells: Indices, shape: list[int]) -> Array:
    values = np.moveaxis(numbers("", variable, gaps=True), axis, 0)
    whole = np.full((prod(shape), *values.shape[1:]), np.nan, np.result_type(values, float))
    whole[cells] = values
    return np.moveaxis(whole, 0, axis).reshape(
        *variable.shape[:axis], *shape, *variable.shape[axis + 1 :]
    )


def on_cells(variable: Variable, axis: int, cells: Indices, lengths: dict[str, int]) -> Variable:
    """The variable with this axis, which lists some `cells` of a grid, in the place of that grid."""
    shape, dims = list(lengths.values()), variable.dims or [""] * len(variable.shape)
    source = Stored(
        (*variable.shape[:axis], *shape, *variable.shape[axis + 1 :]),
        np.result_type(variable.source.dtype, float),
        partial(_scattered, variable, axis, cells, shape),
    )
    return replace(variable, source=source, dims=(*dims[:axis], *lengths, *dims[axis + 1 :]))


def _folded(contents: Contents, cells: Indices, lengths: dict[str, int]) -> Contents:
    """Each array with an axis as long as the list of `cells`, on their grid."""
    variables = {
        name: on_cells(one, one.shape.index(len(cells)), cells, lengths)
        for name, one in contents.variables.items()
        if one.shape.count(len(cells)) == 1 and one.kind in "iufc"
    }
    note = f"The {len(cells)} points in a row are a grid of {' × '.join(f'{n} in {a}' for a, n in lengths.items())}."
    return contents._replace(
        variables=contents.variables | variables, notes=(*contents.notes, note)
    )


def _by_coordinates(contents: Contents, names: dict[str, str]) -> Contents:
    from kinlearn.readers.tables.grid import distinct

    variables = contents.variables
    axes = {a: distinct(numbers(name, variables[name]).ravel()) for a, name in names.items()}
    lengths = {axis: len(points) for axis, (points, _) in axes.items()}
    cells = np.ravel_multi_index([which for _, which in axes.values()], list(lengths.values()))
    if not len(np.unique(cells)) == len(cells) > prod(lengths.values()) / 2:
        return contents  # they are scattered
    folded = _folded(contents, cells, lengths)
    points = {n: replace(variables[n], source=axes[a][0], dims=(a,)) for a, n in names.items()}
    return folded._replace(variables=folded.variables | points)


def _smoothest(values: Array) -> tuple[int, int]:
    """The shape of the plane that these values, of shape (points, snapshots), fill row by row."""
    count = len(values)
    values = np.nan_to_num(
        values[:, :: 1 + values.shape[1] // _SNAPSHOTS_TRIED] - np.nanmean(values)
    )
    roughness = {
        (count // n, n): sum(
            np.square(np.diff(values.reshape(count // n, n, -1), 2, a)).mean() for a in (0, 1)
        )
        for n in range(3, count // 3 + 1)
        if count % n == 0
    }
    require(roughness, f"{count} points fill no plane. Check data.axes.")
    best, *others = sorted(roughness, key=roughness.__getitem__)
    if others and not _SMOOTHER * roughness[best] < roughness[others[0]]:
        choices = " or ".join(f"data.shape=[{a},{b}]" for a, b in [best, *others[:2]])
        raise InputError(f"The {count} points may fill several planes. Say which with {choices}.")
    return best


def _by_order(contents: Contents, roles: dict[str, str], options: ReadOptions) -> Contents:
    """Where `data.axes` names more space axes than the field has. The last of them changes fastest."""
    variables, letters = contents.variables, options.letters
    main = max(variables.values(), key=lambda one: prod(one.shape))
    space = [axis for axis in letters if axis in SPACE_AXES]
    known = {a: prod(variables[roles[a]].shape) for a in SPACE_AXES if a in roles}
    if not letters and len(known) == 2 == len(sizes(main)) and prod(known.values()) in main.shape:
        both = ["".join(known), "".join(known)[::-1]]
        orders = [f"{two}t" if main.shape[0] == prod(known.values()) else f"t{two}" for two in both]
        require(
            min(known.values()) == 1,
            f"The field lists the points of a plane in a row. Set data.axes={orders[0]} if {both[0][1]} changes "
            f"fastest, or data.axes={orders[1]}.",
        )
    flat = len(space) > 1 and "".join(space) in "".join(letters)
    if not flat or len(main.shape) != len(letters) - len(space) + 1 or len(main.shape) < 2:
        return contents
    count = main.shape[position := letters.index(space[0])]
    shape = options.shape or [known[axis] for axis in space if known.get(axis, count) < count]
    if len(shape) != len(space) and len(space) == 2 and not options.shape:
        shape = _smoothest(
            np.moveaxis(numbers("", main, gaps=True).real, position, 0).reshape(count, -1)
        )
    require(
        len(shape) == len(space) and prod(shape) == count,
        f"The field has {count} points in a row. Give their number along each of {', '.join(space)} as data.shape.",
    )
    rest = {name: one for name, one in variables.items() if not one.counts or one.shape != (count,)}
    return _folded(
        contents._replace(variables=rest), np.arange(count), dict(zip(space, shape, strict=True))
    )


def _in_columns(contents: Contents, options: ReadOptions) -> Contents:
    """A lone matrix as its columns 1, 2 and so on, if the user names some by their numbers."""
    stated = [name for name in options.names.values() if name and name not in contents.variables]
    if len(contents.variables) != 1 or not any(map(str.isdigit, stated)):
        return contents
    ((name, matrix),) = contents.variables.items()
    columns = numbers(name, matrix, gaps=True).T if len(matrix.shape) == 2 else ()
    return contents._replace(
        variables={str(n): Variable(one) for n, one in enumerate(columns, 1)} or contents.variables
    )


def of_sensors(contents: Contents, options: ReadOptions) -> Contents:
    """Arrays that `data.sensors` places: a vector for each sensor, or the columns of a matrix by their numbers."""
    import pandas as pd

    from kinlearn.readers.tables import long, sensors
    from kinlearn.readers.tables.columns import Table

    arrays = {
        n: numbers(n, one, gaps=True).squeeze()
        for n, one in contents.variables.items()
        if one.kind in "iuf" and sizes(one)
    }
    length = max((max(u.shape) for u in arrays.values()), default=0)
    matrices = [
        u if len(u) == length else u.T for u in arrays.values() if u.ndim == 2 and length in u.shape
    ]
    columns = {str(n): column for matrix in matrices[:1] for n, column in enumerate(matrix.T, 1)}
    vectors = {name: u for name, u in arrays.items() if u.shape == (length,)}
    units = {name: unit_of(name, contents.variables[name]) or "" for name in vectors}
    table = sensors.listed_readings(Table(pd.DataFrame(columns | vectors), units), options)
    return long.arranged(table, replace(options, names={}, fields=None, particles=False))


def on_their_grid(contents: Contents, options: ReadOptions) -> Contents:
    """The contents as they are, unless they hold a row for each point."""
    contents = _in_columns(contents, options)
    variables = contents.variables
    try:
        roles = roles_for(variables, options)
    except InputError:  # it is reported when the fields are chosen
        return contents
    if "x" not in roles:
        return _by_order(contents, roles, options) if variables else contents
    length = sizes(variables[roles["x"]])
    alike = {
        a: roles[a]
        for a in ("t", *SPACE_AXES)
        if a in roles and sizes(variables[roles[a]]) == length
    }
    repeating = {axis: name for axis, name in alike.items() if _repeats(variables[name])}
    if {"t", "x"} <= repeating.keys():
        return _as_table(contents, roles, options)
    if len(repeating) > 1 and "t" not in repeating:
        return _by_coordinates(contents, repeating)
    return _by_order(contents, roles, options)
