"""Pictures of a distribution f(t, v, x) beside the fit: its phase space, and its first moments."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Fit
from kinlearn.equations.transport import joined
from kinlearn.grids.grid import Array
from kinlearn.results.figures import literal, panels

_MOST_POINTS = 500


class Distribution(NamedTuple):
    """`values` has the shape (t, v, x), and `w` the weights of the velocities `v` along x."""

    name: str
    t: Array
    v: Array
    w: Array
    x: Array
    values: Array


def distribution(fit: Fit, data: Dataset) -> Distribution | None:
    """The first field with velocities, or f = ρ + ε g, at three times.

    In more dimensions it is cut through the middle of y and z, and averaged over the other components of v.
    """
    data = data.at(np.unique([0, len(data.t) // 4, len(data.t) - 1]))
    grid, fields = data.grid, data.fields
    names = [name for name, kinetic in data.kinetic.items() if kinetic]
    if not names or grid.v is None or grid.w is None:
        return None
    if set(fields) == {"g", "rho"} and fit.physics.get("eps"):
        fields, names = joined(fields, grid, fit.physics, ["f"]), ["f"]
    kept = slice(None, None, 1 + (len(grid.x) - 1) // _MOST_POINTS)
    values = fields[names[0]][:, :, kept]
    for axis in grid.axes[1:]:
        values = values[:, :, :, len(axis) // 2]
    size = np.abs(grid.v).max() or 1.0
    v, places = np.unique(np.round(grid.v / size, 6) * size, return_inverse=True)
    shares = (places == np.arange(len(v))[:, None]) * grid.w
    w = shares.sum(axis=1)
    return Distribution(names[0], data.t, v, w, grid.x[kept], shares / w[:, None] @ values)


def phase_space(data: Distribution, fitted: Distribution) -> Figure:
    figure, axes = panels(3, len(data.t), width=3.8)
    figure.set_figheight(2.5 * len(data.t))
    for row, (time, seen, found) in enumerate(zip(data.t, data.values, fitted.values, strict=True)):
        limit = np.abs(found - seen).max() or 1.0
        shown = {
            f"{data.name} at t = {time:.3g}": (seen, "viridis", seen.min(), seen.max()),
            "Fit": (found, "viridis", seen.min(), seen.max()),
            "Fit − data": (found - seen, "RdBu_r", -limit, limit),
        }
        for panel, (title, (values, colours, low, high)) in zip(
            axes[3 * row :], shown.items(), strict=False
        ):
            mesh = panel.pcolormesh(data.x, data.v, values, cmap=colours, vmin=low, vmax=high)
            figure.colorbar(mesh, ax=panel)
            panel.set(xlabel="x", ylabel="v", title=literal(title))
            panel.grid(False)
    return figure


def moments(data: Distribution, fitted: Distribution) -> Figure:
    figure, axes = panels(3, width=3.8, share=False)
    for power, (panel, factor) in enumerate(zip(axes, ("", "v ", "v² "), strict=True)):
        seen, found = ((one.w * one.v**power) @ one.values for one in (data, fitted))
        for index, time in enumerate(data.t):
            panel.plot(data.x, seen[index], f"C{index}", lw=4, alpha=0.3)
            panel.plot(data.x, found[index], f"C{index}", lw=1, label=f"t = {time:.3g}")
        panel.set(xlabel="x", title=literal(f"⟨{factor}{data.name}⟩"))
    axes[0].legend(frameon=False, fontsize=8)
    return figure
