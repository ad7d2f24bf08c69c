"""A field that is a histogram already: counts on bins, or tallies with their standard deviations."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.data.noise.gaps import filled
from kinlearn.data.noise.model import smooth_axes
from kinlearn.data.sampling import Sampling
from kinlearn.data.variables import ReadOptions, Variables, sizes
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid, evenly_spaced, gauss_velocities
from kinlearn.grids.velocity_sets import Directions, Discrete, Independent, VelocitySet
from kinlearn.readers.roles import label_of

_DEVIATION = "std|sd|stdev|stddev|stderr|stderror|standarddeviation|sigma|unc|uncertainty"
# Beside a solver's output, these would be its error. So they count only beside bins.
_ERROR = "err|errors?"
_RELATIVE = f"rel(?:ative)?(?:{_DEVIATION}|{_ERROR})"
# The velocities within bins are resolved by twice as many test functions, within these limits.
_FUNCTIONS = (24, 40)
# The noise of a density is that of counts to within this factor.
_POISSON = 2.0


def deviations_in(variables: Variables, options: ReadOptions) -> tuple[str, bool] | None:
    """The variable with a field's standard deviations, and whether they are relative ones.

    It is called `f_std`, `err_f`, `std`, `rel_err` or the like, and has the shape of another variable.
    """
    bare = {
        n: re.sub(r"[\s_.-]", "", label_of(n, one).lower())
        for n, one in variables.items()
        if sizes(one)[1:]
    }
    for name, label in bare.items():
        fields = [
            re.escape(own)
            for n, own in bare.items()
            if n != name and sizes(variables[n]) == sizes(variables[name])
        ]
        either = f"(?:{'|'.join(fields)})"
        binned = any(
            [size + 1] == sizes(one)
            for size in sizes(variables[name])
            for one in variables.values()
        )
        kinds = f"{_DEVIATION}|{_ERROR}" if binned else _DEVIATION
        for words, relative in (f"rel(?:ative)?(?:{kinds})", True), (kinds, False):
            # Alone, a Greek letter may be a field of its own.
            pattern = f"{either}(?:{words})|(?:{words}){either}|(?!sigma)(?:{words})"
            taken = name in (
                *options.names.values(),
                *(options.fields or ()),
                *(options.given or ()),
            )
            if fields and not taken and not options.std and re.fullmatch(pattern, label):
                return name, relative
    return (
        (options.std, bool(re.search(_RELATIVE, bare.get(options.std, ""))))
        if options.std
        else None
    )


def _within_cells(grid: Grid, edges: Array | None, binned: bool) -> tuple[VelocitySet, Array]:
    """The velocities that particles in these cells can have, and the mean of each test function over each cell.

    Even velocities and even directions are taken for the centres of bins, if the data is `binned` in space.
    """
    v, (nodes, w) = np.array(list(grid.velocities.values())), gauss_velocities(_FUNCTIONS[1])
    count = int(np.clip(2 * v.shape[1], *_FUNCTIONS))
    velocities: VelocitySet
    if edges is None and binned and len(v) == 1 and v.size > 3 and evenly_spaced(v[0]):
        edges = v[0, 0] + np.ptp(v) / (v.size - 1) * (np.arange(v.size + 1) - 0.5)
    turns = v[0] + 1j * v[-1]
    step = np.exp(2j * np.pi / len(turns))
    if edges is not None:
        centre, radius = (edges[[-1]] + edges[[0]]) / 2, (edges[[-1]] - edges[[0]]) / 2
        velocities = Independent(centre, radius, degree=count - 1)
        points = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)[None]
    elif (
        binned
        and len(v) == 2
        and len(turns) > 4
        and (np.abs(turns * step / turns[:, None] - 1).min(axis=1) < 1e-3).all()
    ):
        velocities = Directions(float(np.abs(turns).mean()), 2, False, count // 2)
        around = turns[:, None] * step ** (nodes / 2)
        points = np.array([around.real, around.imag])
    else:
        velocities = Discrete(v, np.asarray(grid.w))
        return velocities, velocities.functions(v).T
    return velocities, (
        velocities.functions(points.reshape(len(v), -1)).reshape(-1, v.shape[1], len(w)) @ w
    ).T


def _relative_volumes(data: Dataset, edges: Array | None) -> Array:
    grid, volumes = data.grid, np.ones(())
    widths = [np.diff(edges)] if edges is not None else []
    for own in (*widths, *(data.bins.get(axis.name, np.ones(len(axis))) for axis in grid.axes)):
        volumes = np.multiply.outer(
            volumes, own / own.mean() if np.ptp(own) > 1e-4 * own.mean() else own**0
        )
    return volumes


def _without_gaps(data: Dataset, values: Array) -> Array:
    """For values that cannot be negative."""
    if not np.isnan(values.sum()):
        return values
    return np.maximum(filled(values, smooth_axes(data.t, data.grid)).values, 0)


def _is_counts(data: Dataset, values: Array) -> bool:
    """Whole numbers on bins are. A density may also be in a detector's units, so its shortest waves have to agree."""
    known = values[~np.isnan(values)] if np.isnan(values.sum()) else values
    if np.iscomplexobj(values) or not known.min() >= 0 or (known % 1).any() or not known.any():
        return False
    if data.grid.kinetic:
        return True
    values = _without_gaps(data, values)
    taper = np.hanning(values.shape[-1] + 2)[1:-1]
    waves, expected = np.fft.rfft(values * taper)[..., len(taper) // 3 :], values @ taper**2
    shares = np.square(np.abs(waves[expected > 0])) / expected[expected > 0, None]
    return bool(1 / _POISSON < np.median(shares) / np.log(2) < _POISSON)


def with_sampling(data: Dataset, edges: Array | None, deviations: Mapping[bool, Array]) -> Dataset:
    """`edges` are those of the velocities' bins. `deviations` has any standard deviations, by whether they are relative.

    Counts are divided by the volumes of their bins, relative to the mean one.
    """
    (name, values), *others = data.fields.items()
    if others:
        unused = ["Standard deviations are used for a lone field only."] * bool(deviations)
        return replace(data, notes=(*data.notes, *unused))
    binned = bool(data.bins.keys() - {"t"})
    if deviations:
        ((relative, std),) = deviations.items()
        variance = np.square(std * values if relative else std)
        require(
            not np.iscomplexobj(values) and not (std < 0).any() and np.nansum(variance),
            f"The standard deviations of {name} must be 0 or more, and not all 0, and {name} must be real.",
        )
        kind = "tallies"
    elif (binned or edges is not None) and _is_counts(data, values):
        volumes = _relative_volumes(data, edges)
        kind, values, variance = "counts", values / volumes, values / volumes**2
    else:
        return data
    velocities, means = (
        _within_cells(data.grid, edges, binned) if data.grid.kinetic else (None, None)
    )
    note = f"The field is {'counts of particles' if kind == 'counts' else 'tallies with their standard deviations'}."
    note += f" Their velocities {velocities.description}." if velocities else ""
    unseen = np.isnan(values) if np.isnan(values.sum()) else None
    sampling = Sampling(kind, _without_gaps(data, variance), velocities, means, unseen=unseen)
    return replace(data, fields={name: values}, notes=(*data.notes, note), sampling=sampling)
