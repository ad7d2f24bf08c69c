"""The figures of readings beside their fitted values."""

import numpy as np
from matplotlib.figure import Figure

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Comparison
from kinlearn.grids.grid import Array
from kinlearn.results.figures import axis_label, literal, panels

_MOST_SENSORS, _MOST_POINTS = 12, 20_000


def _sensors(compared: Comparison, data: Dataset, sensors: Array, which: Array) -> Figure:
    """A row for each: its record with the fitted curve, and its residual."""
    figure, axes = panels(2, len(sensors), width=5.5, share=False)
    figure.set_figheight(0.6 + 1.45 * len(sensors))
    residual = compared.values - compared.fitted
    for index, (record, rest) in enumerate(zip(axes[::2], axes[1::2], strict=True)):
        own = np.flatnonzero(which == index)
        own = own[np.argsort(compared.places[own, 0])]
        t, field = compared.places[own, 0], str(compared.fields[own[0]])
        where = ", ".join(
            f"{name} = {x:g}" for name, x in zip(data.grid.names, sensors[index, 1:], strict=True)
        )
        record.plot(t, compared.values[own], ".", ms=2.5, color="0.55")
        record.plot(t, compared.fitted[own], lw=1)
        record.set_title(literal(f"{field} at {where}"), fontsize=9, loc="left")
        rest.plot(t, residual[own], lw=0.7, color="C3")
        limit = 1.05 * np.abs(residual[compared.fields == field]).max() or 1.0
        rest.set(ylim=(-limit, limit))
        rest.set_title("Data minus fit", fontsize=9, loc="left")
    for panel in axes[-2:]:
        panel.set(xlabel=axis_label("t", data.units))
    return figure


def _points(compared: Comparison, data: Dataset) -> Figure:
    """A row for each field: its values and its residual where they were taken, and the one against the other."""
    names = list(dict.fromkeys(compared.fields.tolist()))
    figure, axes = panels(3, len(names), width=3.9, share=False)
    coordinates = ["t", *data.grid.names]
    across, up = (1, 2) if data.grid.axes[1:] else (1, 0)
    for row, name in enumerate(names):
        own = np.flatnonzero(compared.fields == name)
        own = np.random.default_rng(0).permutation(own)[:_MOST_POINTS]
        own = own[np.argsort(-compared.places[own, 0], kind="stable")]
        values, residual = compared.values[own], (compared.values - compared.fitted)[own]
        limit = np.abs(residual).max() or 1.0
        shown = {
            name: (values, "viridis", None, None),
            "Data minus fit": (residual, "RdBu_r", -limit, limit),
        }
        for panel, (title, (colours, scale, low, high)) in zip(
            axes[3 * row :], shown.items(), strict=False
        ):
            x, y = compared.places[own, across], compared.places[own, up]
            dots = panel.scatter(x, y, s=9, c=colours, cmap=scale, vmin=low, vmax=high)
            figure.colorbar(dots, ax=panel)
            panel.set(
                xlabel=axis_label(coordinates[across], data.units),
                ylabel=axis_label(coordinates[up], data.units),
                title=literal(title),
            )
            panel.grid(False)
        axes[3 * row + 2].plot(compared.fitted[own], values, ".", ms=2)
        axes[3 * row + 2].axline((values.mean(),) * 2, slope=1, color="0.3", lw=0.8)
        axes[3 * row + 2].set(xlabel="fit", ylabel="data")
    return figure


def readings(compared: Comparison, data: Dataset) -> Figure:
    fields = np.unique(compared.fields, return_inverse=True)[1]
    sensors, which = np.unique(
        np.column_stack([fields, compared.places[:, 1:]]), axis=0, return_inverse=True
    )
    few = len(sensors) <= _MOST_SENSORS and not data.is_complex
    return _sensors(compared, data, sensors, which) if few else _points(compared, data)
