"""The figures of a tally beside its fitted medium."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from kinlearn.data.dataset import Dataset
from kinlearn.data.observation.transport import Seen
from kinlearn.equations.medium import Medium
from kinlearn.grids.grid import Array
from kinlearn.results.figures import axis_label, panels

# The profiles that are drawn, and the decades that the colours span.
_PROFILES, _DECADES = 5, 4


def _quantity(data: Dataset, group: int, groups: int) -> str:
    return ("flux" if data.tally and data.tally.flux else "density") + f" of group {group + 1}" * (
        groups > 1
    )


def _densities(data: Dataset, fitted: Dataset) -> tuple[Array, Array]:
    """Each of shape (groups, t, x)."""
    seen = Seen(data)
    ours, theirs = (seen.density(seen.stacked(own.fields)).swapaxes(0, 1) for own in (data, fitted))
    return ours, theirs


def maps(data: Dataset, fitted: Dataset, medium: Medium) -> Figure:
    """A row for each group: the data, the fit, and their difference."""
    figure, axes = panels(3, medium.groups, width=3.9)
    for group, (seen, found) in enumerate(zip(*_densities(data, fitted), strict=True)):
        peak, gap = np.nanmax(seen), seen - found
        colours = {"norm": LogNorm(peak / 10**_DECADES, peak), "cmap": "viridis"}
        limit = np.nanmax(np.abs(gap)) or 1.0
        shown = {
            f"Data: {_quantity(data, group, medium.groups)}": (seen, colours),
            "Fit": (np.where(found > peak / 10**_DECADES, found, np.nan), colours),
            "Data minus fit": (gap, {"vmin": -limit, "vmax": limit, "cmap": "RdBu_r"}),
        }
        for panel, (title, (values, style)) in zip(axes[3 * group :], shown.items(), strict=False):
            figure.colorbar(panel.pcolormesh(data.grid.x, data.t, values, **style), ax=panel)  # type: ignore[arg-type]
            panel.set(title=title, xlabel=axis_label(data.grid.names[0], data.units))
            panel.grid(False)
            for interface in medium.interfaces:
                panel.axvline(interface, color="0.4", ls="--", lw=0.8)
        axes[3 * group].set_ylabel(axis_label("t", data.units))
    return figure


def profiles(data: Dataset, fitted: Dataset, medium: Medium) -> Figure:
    """A panel for each group. Data with directions has one more, of the current at the same times."""
    seen = Seen(data)
    directed = seen.bins.v is not None and not seen.is_split
    pairs = {
        _quantity(data, g, medium.groups): pair
        for g, pair in enumerate(zip(*_densities(data, fitted), strict=True))
    }
    if directed and seen.bins.v is not None:
        weights = seen.bins.shares * seen.bins.v.centres
        ours, theirs = (
            np.einsum("tgvx,v->tx", seen.stacked(own.fields), weights) for own in (data, fitted)
        )
        pairs["current along x"] = ours, theirs
    figure, axes = panels(min(len(pairs), 3), -(-len(pairs) // 3), share=False)
    snapshots = np.unique(
        np.round(np.linspace(0, 1, _PROFILES) ** 1.5 * (len(data.t) - 1)).astype(int)
    )
    for panel, (name, (values, found)) in zip(axes, pairs.items(), strict=False):
        for colour, n in enumerate(snapshots):
            panel.plot(data.grid.x, values[n], ".", ms=3, color=f"C{colour}")
            panel.plot(
                data.grid.x, found[n], lw=1, color=f"C{colour}", label=f"t = {data.t[n]:.3g}"
            )
        panel.set(xlabel=axis_label(data.grid.names[0], data.units), ylabel=name)
    axes[0].legend(frameon=False, fontsize=8)
    return figure
