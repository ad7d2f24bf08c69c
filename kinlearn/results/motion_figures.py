"""The figures of particles beside the forces, the friction and the diffusion that were fitted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from kinlearn.data.particles.lists import Particles
from kinlearn.grids.grid import Array
from kinlearn.results.figures import axis_label, literal, panels

_SNAPSHOTS, _MOST_DOTS, _BINS = 4, 3000, 40


def spreading(found: Mapping[str, Any], units: Mapping[str, str]) -> Figure:
    """The mean square displacement with its line, and their difference."""
    figure, (curve, rest) = panels(2, share=False)
    times, measured = np.array(found["times"]), np.array(found["measured"])
    along = np.append(0, times)
    line = found["offset"] + found["growth"] * along
    curve.plot(times, measured, "o", label="data")
    curve.plot(along, line, label="fit")
    curve.legend(frameon=False)
    curve.set_ylabel(literal("mean square displacement" + f" ({units.get('x')}²)" * ("x" in units)))
    rest.plot(times, 100 * (measured / line[1:] - 1), "o-", color="C3")
    rest.set_ylabel("data minus fit (%)")
    for panel in curve, rest:
        panel.set_xlabel(axis_label("t", units))
    return figure


def _shown(particles: Particles) -> Array:
    return np.unique(np.linspace(0, len(particles.t) - 1, _SNAPSHOTS).round().astype(int))


def _dots(particles: Particles, snapshot: int) -> tuple[Array, Array]:
    piece = particles.piece(snapshot)
    chosen = np.random.default_rng(0).permutation(piece.x.shape[1])[:_MOST_DOTS]
    return piece.x[0, chosen], piece.v[0, chosen]


def phase_space(data: Particles, fitted: Particles) -> Figure:
    """A column for each of a few times: the data above, and the fit below."""
    shown = _shown(data)
    figure, axes = panels(len(shown), 2, width=3.0)
    for row, (name, particles) in enumerate({"Data": data, "Fit": fitted}.items()):
        for panel, snapshot in zip(axes[row * len(shown) :], shown, strict=False):
            panel.plot(*_dots(particles, snapshot), ".", ms=1.5, color=f"C{row}")
            panel.set(
                title=f"{name}, t = {data.t[snapshot]:.3g}", xlabel=axis_label("x", data.units)
            )
            if panel is not axes[0]:
                panel.sharex(axes[0])
        axes[row * len(shown)].set_ylabel(axis_label("v", data.units))
    return figure


def densities(data: Particles, fitted: Particles) -> Figure:
    """A panel for each axis, at a few times. Dots are the data, and lines the fit."""
    figure, axes = panels(len(data.axes), share=False)
    for colour, snapshot in enumerate(_shown(data)):
        ours, theirs = data.piece(snapshot), fitted.piece(snapshot)
        for index, panel in enumerate(axes):
            seen, edges = np.histogram(ours.x[index], _BINS, weights=ours.w, density=True)
            found = np.histogram(theirs.x[index], edges, weights=theirs.w)[0]
            total = len(theirs.x[index]) if theirs.w is None else theirs.w.sum()
            centres = (edges[:-1] + edges[1:]) / 2
            panel.plot(centres, seen, ".", color=f"C{colour}")
            panel.plot(
                centres,
                found / total / np.diff(edges),
                color=f"C{colour}",
                label=f"t = {data.t[snapshot]:.3g}",
            )
            panel.set(
                xlabel=axis_label(data.axes[index], data.units),
                ylabel="share of the particles, by length",
            )
    axes[0].legend(frameon=False, fontsize=8)
    return figure
