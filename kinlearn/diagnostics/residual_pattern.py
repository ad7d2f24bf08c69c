"""What a misfit follows: x, t, the field, the velocity or the wavelength, or whether it sits at the ends.

The residual is regressed on the equation's terms times a few smooth functions of each in turn.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.problem import Problem

# The functions are polynomials up to this degree, and are fitted on this many values.
_DEGREE, _MOST_ROWS = 8, 12_000
# The ends are this share of an axis on each side. A pattern has to hold this share of the misfit.
_ENDS, _MOST_OF_IT = 0.06, 0.5


def _polynomials(values: Array) -> list[Array]:
    scaled = 2 * (values - values.min()) / (np.ptp(values) or 1) - 1
    return list(np.moveaxis(legendre.legvander(scaled, _DEGREE), -1, 0)[1:])


def _by_wavelength(u: Array, periodic: bool) -> Iterator[Array]:
    """A field of shape (t, v, x, ...), split into bands of wavenumber."""
    from scipy.fft import dctn, idctn

    axes = tuple(range(2, u.ndim))
    modes = np.fft.fftn(u, axes=axes) if periodic else dctn(u, axes=axes)
    steps = (np.fft.fftfreq(n, 1 / n) if periodic else np.arange(n) / 2 for n in u.shape[2:])
    size = np.sqrt(sum(np.square(k) for k in np.ix_(*steps)))
    for low, high in pairwise([0, 0.5, 1.5, 2.5, 3.5, 4.5, 6.5, 9.5, np.inf]):
        band = modes * ((low <= size) & (size < high))
        yield np.fft.ifftn(band, axes=axes).real if periodic else idctn(band, axes=axes)


def advice(problem: Problem, field: str, theta: Array, form: Callable[[], str]) -> str:
    """What the residual of this field's equation shows, and what to try. `form` gives one that explains it, if any."""
    dictionary, grid = problem.dictionary, problem.datasets[0].grid
    own = [c for c in dictionary.columns(field) if c < len(dictionary.entries)]
    terms = {c: dictionary.entries[c][1] for c in own}
    simple = [
        c for c in own if terms[c].degree <= 1 and terms[c].order <= (1 if grid.kinetic else 2)
    ]
    columns = np.array(sorted({*simple, *(c for c in own if theta[c])}), dtype=int)
    observed, (*values, change) = problem.pointwise(field, columns)
    grid = observed.data.grid
    residual = change + sum(theta[c] * value for c, value in zip(columns, values, strict=True))
    rows = np.random.default_rng(0).permutation(residual.size)[:_MOST_ROWS]

    def left(further: Iterable[Array], rows: Indices = rows) -> float:
        matrix = np.array(
            [np.broadcast_to(c, residual.shape).ravel()[rows] for c in (*values, *further)]
        ).T
        matrix /= np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        target = residual.ravel()[rows]
        return float(
            np.square(target - matrix @ np.linalg.lstsq(matrix, target, rcond=1e-9)[0]).sum()
        )

    def times(functions: list[Array]) -> Iterator[Array]:
        return (
            f * value
            for f in functions
            for c, value in zip(columns, values, strict=True)
            if c in simple
        )

    whole = left([])
    for axis, places in zip(grid.axes, np.unravel_index(rows, residual.shape)[2:], strict=True):
        inside = np.minimum(places, len(axis) - 1 - places) >= _ENDS * len(axis)
        if left([], rows[inside]) < (1 - _MOST_OF_IT) ** 3 * whole:
            cure = "data.periodic=false" if axis.periodic else "a window without them"
            return f"It sits at the ends of {axis.name}: try {cure}."
    if explained := form():
        return explained
    level = next(
        (v for c, v in zip(columns, values, strict=True) if terms[c].name == field), change
    )
    lengths = next((v for c, v in zip(columns, values, strict=True) if not terms[c].fields), 1)
    size = np.linalg.norm(level, axis=1, keepdims=True) if grid.in_parts else level / lengths
    time = np.arange(len(residual)).reshape(-1, *(1 for _ in residual.shape[1:]))
    patterns = {
        f"{name}: try model.coefficients=spline"
        if name == "x"
        else f"{name}: try a form with an unknown function, such as c({name})*{field}": times(
            _polynomials(points)
        )
        for name, points in grid.coordinates().items()
    }
    patterns[
        f"{field} itself: try other model.operators, a higher model.max_degree, or R({field}) in a form"
    ] = times(_polynomials(size))
    patterns[
        "t, as a forcing or a drifting coefficient would: list it in data.given, or state c(t) in a form"
    ] = times(_polynomials(time))
    if grid.axes:
        nonlocal_term = "the wavelength, as a nonlocal term would: try the operator convolution"
        patterns[nonlocal_term] = _by_wavelength(level, grid.periodic)
    if grid.v is not None and residual.shape[1] > 1:
        speeds = _polynomials(grid.v.reshape(-1, *(1 for _ in grid.axes)))
        patterns["the velocity: try more model.operators, such as velocity"] = times(speeds)
    remaining = {text: left(further) for text, further in patterns.items()}
    best = min(remaining, key=remaining.__getitem__)
    if remaining[best] < (1 - _MOST_OF_IT) * whole:
        return f"It follows {best}."
    kinetic = " For forces or nonlinear collisions, try model=kinetic." * bool(dictionary.moments)
    return (
        f"It follows no simple pattern: try other model.operators, or more model.layers.{kinetic}"
    )
