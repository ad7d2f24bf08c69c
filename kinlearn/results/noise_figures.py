"""The figures of a run's noise and evidence."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from kinlearn.data.dataset import Dataset
from kinlearn.data.noise.model import Noise
from kinlearn.grids.grid import Array
from kinlearn.results.figures import in_decades, literal, panels

_MOST_FIELDS, _MOST_MARKS, _MOST_LINES = 4, 3000, 4000


def _lines(values: Array, axis: int) -> Array:
    """Those along an axis, as rows, or a sample of them."""
    moved, count = np.moveaxis(values, axis, -1), values.size // values.shape[axis]
    chosen = np.random.default_rng(0).choice(count, min(count, _MOST_LINES), replace=False)
    return np.asarray(moved[np.unravel_index(chosen, moved.shape[:-1])])


def _power(lines: Array, tapered: bool) -> Array:
    """The mean square of each wave along these rows, where white noise gives its variance."""
    taper = np.hanning(lines.shape[1] + 2)[1:-1] if tapered else np.ones(lines.shape[1])
    return np.square(np.abs(np.fft.rfft(lines * taper))).mean(axis=0) / np.square(taper).sum()


def spectra(data: Dataset, predicted: Dataset, models: Mapping[str, Noise]) -> Figure:
    """For each field, the spectra of the data, the residual and the noise model, in x and in time."""
    names, x = list(data.fields)[:_MOST_FIELDS], data.grid.axes[0]
    figure, axes = panels(2, len(names), share=False, plain=True)
    for row, name in enumerate(names):
        u, noise = data.fields[name], models[name]
        views = ("x", -len(data.grid.axes), x.spacing, not x.periodic), ("t", 0, data.dt, True)
        for panel, (along, axis, step, tapered) in zip(axes[2 * row :], views, strict=False):
            angles = 2 * np.pi * np.fft.rfftfreq(u.shape[axis])
            seen, found = _lines(u, axis), _lines(predicted.fields[name], axis)
            curves = {
                "data": _power(seen - seen.mean(), tapered),
                "residual": _power(seen - found, tapered),
                "noise model": noise.level**2 * noise.along(along).spectrum(angles),
            }
            least = 1e-3 * min(curves["residual"].min(), noise.level**2) + 1e-300
            for (label, power), style in zip(curves.items(), ("C7", "C0", "C3--"), strict=True):
                panel.semilogy(angles / step, np.maximum(power, least), style, label=label)
            panel.set(xlabel="wavenumber in x" if axis else "frequency", title=literal(name))
            in_decades(panel.yaxis)
    axes[0].legend(frameon=False, fontsize=8)
    return figure


def outliers(data: Dataset) -> Figure:
    """Where the outliers are, in x and t, and how far off."""
    names = [name for name, model in data.repaired.models.items() if len(model.outliers)][
        :_MOST_FIELDS
    ]
    figure, axes = panels(len(names), share=False)
    for panel, name in zip(axes, names, strict=True):
        u, noise = data.fields[name], data.repaired.models[name]
        shown = noise.outliers[:: 1 + len(noise.outliers) // _MOST_MARKS]
        places = np.unravel_index(shown, u.shape)
        errors = u[places] - data.repaired.fields[name][places]
        limit, x = np.abs(errors).max(), data.grid.x[places[-len(data.grid.axes)]]
        marks = panel.scatter(
            x, data.t[places[0]], 12, errors, cmap="coolwarm", vmin=-limit, vmax=limit
        )
        panel.set(
            xlabel="x", ylabel="t", title=literal(f"{name}: {len(noise.outliers):,} outliers")
        )
        figure.colorbar(marks, ax=panel)
    return figure


def evidence(odds: Mapping[str, Mapping[str, float]]) -> Figure:
    bars = {
        f"{term} in {field}": digits
        for field, terms in odds.items()
        for term, digits in terms.items()
    }
    figure, (panel,) = panels(1, width=6)
    figure.set_figheight(1 + 0.28 * len(bars))
    panel.barh(list(map(literal, bars)), list(bars.values()))
    panel.set_xscale("symlog", linthresh=1)
    panel.set(xlabel="log₁₀ of the odds")
    in_decades(panel.xaxis)
    panel.invert_yaxis()
    return figure
