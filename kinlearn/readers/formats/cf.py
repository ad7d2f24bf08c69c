"""What the variables of a file are to each other, by the CF conventions and by HDF5's dimension scales.

`coordinates`, `axis` and `standard_name` say which variable places the points. `bounds` and `cell_methods` say that values
are means. Ragged arrays and gathering store a grid as a list.
"""

import posixpath
import re
from collections import defaultdict
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from kinlearn.data import units
from kinlearn.data.names import axis_of, is_counter, role_of, roles_of, stem
from kinlearn.data.variables import Contents, Stored, Variable, numbers
from kinlearn.grids.grid import SPACE_AXES, Array
from kinlearn.readers.rows import on_cells

Variables = dict[str, Variable]

# The attributes that name variables which are no fields, and what those are.
_ATTACHED = {
    "ancillary_variables": "ancillary to",
    "bounds": "the bounds of",
    "climatology": "the bounds of",
    "cell_measures": "the cells' sizes of",
    "formula_terms": "a term of",
    "grid_mapping": "the map of",
}
_STATISTIC = re.compile(
    r" (?:standard_error|standard_deviation|variance|number_of_observations|status_flag)\b"
)
_BAD_FLAG = re.compile(r"(?!not?_)(?:\w*_)?(?:bad|fail\w*|missing|invalid)(?:_\w*)?", re.IGNORECASE)
# So many values of a coordinate show whether it is constant, and whether it repeats.
_GLIMPSE = 4096


def _named(variables: Variables, owner: str, attribute: str) -> list[str]:
    """The variables that an attribute lists: in the owner's group, or in the nearest above it."""
    found = []
    for word in str(variables[owner].attributes.get(attribute, "")).split():
        groups = owner.split("/")[:-1]
        paths = (posixpath.join("/", *groups[:n], word) for n in range(len(groups), -1, -1))
        found += [name for path in paths if (name := posixpath.normpath(path)[1:]) in variables][:1]
    return found


def _without_bad(variable: Variable, flags: Variable, bad: list[Any], masks: bool) -> Array:
    codes = np.nan_to_num(flags.values).astype(np.int64)
    marked = codes & np.bitwise_or.reduce(np.array(bad, np.int64)) if masks else np.isin(codes, bad)
    return np.where(marked, np.nan, variable.values)


def _flagged(variable: Variable, flags: Variable) -> Variable:
    """Values that a flag calls bad are missing."""
    codes = flags.attributes.get("flag_values", flags.attributes.get("flag_masks", ()))
    meanings = str(flags.attributes.get("flag_meanings", "")).split()
    pairs = zip(np.atleast_1d(codes), meanings, strict=False)
    bad = [code for code, meaning in pairs if _BAD_FLAG.fullmatch(meaning)]
    if not bad or flags.shape != variable.shape or np.asarray(codes).dtype.kind not in "iuf":
        return variable
    read = partial(_without_bad, variable, flags, bad, "flag_values" not in flags.attributes)
    return replace(variable, source=Stored(variable.shape, float, read))


def _set_aside(variables: Variables) -> None:
    for owner in list(variables):
        attached = _ATTACHED | {"coordinates": "a coordinate of"}
        for attribute, relation in attached.items():
            for name in _named(variables, owner, attribute):
                if name != owner and (attribute in _ATTACHED or len(variables[name].shape) > 1):
                    variables[name] = replace(variables[name], aside=f"{relation} {owner}")
        for name in _named(variables, owner, "ancillary_variables"):
            variables[owner] = _flagged(variables[owner], variables[name])
        if variables[owner].attributes.keys() & {"flag_values", "flag_masks"}:
            variables[owner] = replace(variables[owner], aside="a flag")
        said = (
            str(variables[owner].attributes.get(key)) for key in ("standard_name", "cell_methods")
        )
        if _STATISTIC.search(" ".join(said)):
            variables[owner] = replace(variables[owner], aside="an error estimate or a statistic")


def _is_index(name: str, variable: Variable) -> bool:
    said = " ".join(str(variable.attributes.get(key, "")) for key in ("standard_name", "long_name"))
    counts = is_counter(stem(name)[0]) or re.search(r"(?i)\bindex\b|level[_ ]number", said)
    return bool(counts) and not units.is_unit(units.plain(variable.unit) or "none")


def _merit(name: str, variable: Variable, dim: str) -> tuple[bool, ...]:
    """How well it measures the dimension. A forecast's reference time and a clock on the wall do not."""
    standard, label = str(variable.attributes.get("standard_name", "")), stem(name)[0]
    unit = units.plain(variable.unit) or ""
    return (
        not _is_index(name, variable),
        standard == "time",
        not re.search("reference|wall|world|cpu", standard + label),
        bool(units.TIME.fullmatch(unit) or units.LENGTH.fullmatch(unit)),
        "axis" in variable.attributes,
        label == dim,
        _axis(name, variable) is not None,
    )


def _axis(name: str, variable: Variable) -> str | None:
    stated = str(variable.attributes.get("axis", "")).lower()
    own = [role for role in roles_of(stem(name)[0]) if role in ("t", *SPACE_AXES)]
    if own or stated in ("t", *SPACE_AXES):
        return own[0] if own else stated
    if "positive" in variable.attributes:
        return "z"
    # NAME is that of an HDF5 dimension scale.
    said = (stem(str(variable.attributes.get(key, ""))) for key in ("standard_name", "NAME"))
    hints = (axis_of(*named) for named in (*said, (stem(name)[0], variable.unit)))
    return next(filter(None, hints), None)


def _with_lengths(variables: Variables) -> list[str]:
    """Those that measure a place by their name and their unit, whether or not `coordinates` lists them."""
    lengths = (n for n, one in variables.items() if units.LENGTH.fullmatch(one.unit or ""))
    return [name for name in lengths if axis_of(stem(name)[0])]


def _candidates(variables: Variables) -> dict[tuple[str, ...], str]:
    """The vectors that may place the points along one dimension, and that dimension's name."""
    found = {}
    for owner, one in variables.items():
        listed = _named(variables, owner, "coordinates")
        if one.aside or not one.dims or not (listed or one.dims[1:]):
            continue
        scales = dict(zip(one.dims, one.attributes.get("scales", ()), strict=False))
        for dim in {*one.dims, *(dim for name in listed for dim in variables[name].dims or ())} - {
            ""
        }:
            own = posixpath.join(posixpath.dirname(owner), dim)
            unlisted = (
                _with_lengths(variables)
                if own in variables and _is_index(own, variables[own])
                else []
            )
            along = [
                n
                for n in (own, *listed, *unlisted)
                if n in variables and variables[n].dims == (dim,)
            ]
            names = dict.fromkeys(n for n in (*scales.get(dim, ()), *along) if n in variables)
            if vectors := tuple(n for n in names if variables[n].kind in "iufmM"):
                found[vectors] = dim
    return found


def _choose_coordinates(variables: Variables) -> dict[str, str]:
    """Label the one that measures each dimension, and set the others aside. Along a dimension that lists rows, all that
    vary count. Gives the name of the coordinate for each dimension whose own name would mislead."""
    renamed = {}
    for names, dim in _candidates(variables).items():
        if role_of(dim, {}) not in (None, "t", *SPACE_AXES):
            continue
        counts = {name: len(np.unique(variables[name].part((slice(_GLIMPSE),)))) for name in names}
        varying = [name for name in names if counts[name] > 1] or list(names)
        best = max(varying, key=lambda name: _merit(name, variables[name], dim))
        rows = counts[best] < min(_GLIMPSE, variables[best].shape[0])
        for name in names:
            one = variables[name]
            if name == best or (rows and name in varying and not _is_index(name, one)):
                axis = _axis(name, one) or role_of(dim, {})
                variables[name] = replace(one, label=axis or one.label, counts=_is_index(name, one))
            elif _axis(name, one) or _is_index(name, one) or role_of(dim, {}):
                variables[name] = replace(one, aside=f"another coordinate of {dim}")
        if not rows and role_of(dim, {}) != variables[best].label:
            renamed[dim] = posixpath.basename(best)
    return renamed


def _method(field: Variable, name: str, coordinate: Variable) -> str | None:
    """`mean` or `sum`, if the field's values are that over the coordinate's cells."""
    called = {
        posixpath.basename(name),
        coordinate.attributes.get("standard_name"),
        *(coordinate.dims or ()),
    }
    called |= {"area"} if coordinate.label in ("x", "y") else set()
    text = re.sub(r"\(.*?\)", "", str(field.attributes.get("cell_methods", "")))
    methods = re.findall(r"((?:\w+:\s*)+)(mean|sum)\b", text)
    return next(
        (method for words, method in methods if called & set(re.findall(r"\w+", words))), None
    )


def _as_mean(field: Variable, dim: str, widths: Array) -> Variable:
    """A sum, as it would be over cells of the mean width."""
    shares = (widths / widths.mean()).reshape([-1 if own == dim else 1 for own in field.dims or ()])
    return replace(field, source=Stored(field.shape, float, lambda: field.values / shares))


def _centre_means(variables: Variables) -> None:
    """A mean over a cell belongs to the cell's centre, wherever the coordinate stamps it."""
    for name, one in list(variables.items()):
        bounds = [variables[own] for own in _named(variables, name, "bounds")]
        if not bounds or bounds[0].shape != (*one.shape, 2) or one.shape[1:]:
            continue
        methods = {owner: _method(field, name, one) for owner, field in variables.items()}
        if not any(methods.values()):
            continue
        ends = numbers(name, bounds[0]).astype(float)
        widths = np.abs(ends[..., 1] - ends[..., 0])
        variables[name] = replace(one, source=ends.mean(axis=-1), widths=widths)
        for owner in (owner for owner, method in methods.items() if method == "sum"):
            if one.dims and one.dims[0] in (variables[owner].dims or ()):
                variables[owner] = _as_mean(variables[owner], one.dims[0], widths)


def _taken(variable: Variable, index: Array) -> Any:
    return np.asarray(variable.values)[index]


def _unpack_ragged(variables: Variables) -> None:
    """What is stored once for each profile or station, repeated for each of its samples."""
    for name, one in list(variables.items()):
        if "sample_dimension" in one.attributes and one.dims:
            counts = numbers(name, one).astype(int)
            instances, samples = one.dims[0], str(one.attributes["sample_dimension"])
            if counts.min() < 0 or counts.sum() > max(
                prod(other.shape) for other in variables.values()
            ):
                continue
            index = np.repeat(np.arange(len(counts)), counts)
        elif "instance_dimension" in one.attributes and one.dims:
            instances, samples = str(one.attributes["instance_dimension"]), one.dims[0]
            index = numbers(name, one).astype(int)
        else:
            continue
        del variables[name]
        for other, own in variables.items():
            if own.dims == (instances,):
                source = Stored(index.shape, own.source.dtype, partial(_taken, own, index))
                variables[other] = replace(own, source=source, dims=(samples,))


def _unpack_gathered(variables: Variables) -> None:
    """Points that are stored as a list of their places on a grid, put back on it."""
    lengths = defaultdict(
        int,
        {
            dim: size
            for one in variables.values()
            for dim, size in zip(one.dims or (), one.shape, strict=False)
        },
    )
    for name, listing in list(variables.items()):
        grid = {dim: lengths[dim] for dim in str(listing.attributes.get("compress", "")).split()}
        if grid and all(grid.values()) and listing.dims:
            cells = numbers(name, variables.pop(name)).astype(int)
            for other, one in variables.items():
                if one.dims and listing.dims[0] in one.dims:
                    variables[other] = on_cells(one, one.dims.index(listing.dims[0]), cells, grid)


def _spread(variable: Variable, lengths: dict[str, int]) -> Array:
    own = variable.dims or ()
    values = np.transpose(variable.values, [own.index(dim) for dim in lengths if dim in own])
    shape = [size if dim in own else 1 for dim, size in lengths.items()]
    return np.broadcast_to(values.reshape(shape), list(lengths.values())).ravel()


def _unpack_incomplete(variables: Variables) -> None:
    """Profiles or stations that each have their own levels or times, as a row for each sample."""
    for name, one in list(variables.items()):
        axis = _axis(name, one) if one.aside.startswith("a coordinate") else None
        if axis in ("t", "z") and one.dims and len(one.dims) == 2:
            lengths = dict(zip(one.dims, one.shape, strict=True))
            variables[name] = replace(one, aside="", label=axis)
            for other, own in variables.items():
                if own.dims and set(own.dims) <= set(lengths) and not own.counts:
                    source = Stored((prod(one.shape),), float, partial(_spread, own, lengths))
                    variables[other] = replace(own, source=source, dims=("sample",))
            return


def resolved(contents: Contents) -> Contents:
    """The contents with each coordinate labelled by its axis, and with what is no field set aside."""
    variables = dict(contents.variables)
    _set_aside(variables)
    _unpack_gathered(variables)
    renamed = _choose_coordinates(variables)
    _centre_means(variables)
    _unpack_ragged(variables)
    if str(contents.attributes.get("featureType", "")).lower() in ("profile", "timeseries"):
        _unpack_incomplete(variables)
    kept = {
        name: replace(one, dims=one.dims and tuple(renamed.get(dim, dim) for dim in one.dims))
        for name, one in variables.items()
        if not one.aside.startswith(_ATTACHED["bounds"])
    }
    return contents._replace(variables=kept)
