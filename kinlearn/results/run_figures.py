"""The figures of one run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Table
from kinlearn.equations.equation import Coefficient
from kinlearn.equations.transport import SYMBOLS
from kinlearn.grids.grid import Array
from kinlearn.results.figures import in_decades, literal, panels
from kinlearn.results.functions import call_of
from kinlearn.results.run import Run

_MOST_POINTS = 500
_MOST_PROFILES = 9


def _at_one_velocity(data: Dataset, name: str, like: Dataset | None = None) -> tuple[Array, str]:
    """A field at the velocity where it, or `like`, changes most, and its title."""
    if not data.kinetic[name]:
        return data.fields[name], name
    u = (like or data).fields[name]
    row = np.linalg.norm((u[-1] - u[0]).reshape(u.shape[1], -1), axis=1).argmax()
    velocity = ", ".join(f"{v[row]:.3g}" for v in data.grid.velocities.values())
    return data.fields[name][:, row], f"{name} at v = {velocity}"


def pictures(data: Dataset, predicted: Dataset | None = None) -> Figure:
    """For each field, the first and last snapshot, and any prediction of the last with its residual.

    Three dimensions are cut through the middle of the last axis.
    """
    columns = 4 if predicted else 2
    figure, axes = panels(columns, len(data.fields), width=3.4, share=False)
    figure.set_figheight(2.9 * len(data.fields))
    across, up, *depth = data.grid.axes
    kept = [slice(None, None, 1 + (len(axis) - 1) // _MOST_POINTS) for axis in (across, up)]
    cut, points = (
        (*kept, *(len(axis) // 2 for axis in depth)),
        (across.points[kept[0]], up.points[kept[1]]),
    )
    where = "".join(f", {axis.name} = {axis.points[len(axis) // 2]:.3g}" for axis in depth)
    for row, name in enumerate(data.fields):
        seen, title = _at_one_velocity(data, name)
        last = seen[-1][cut]
        shown: dict[str, tuple[Array, str, float | None, float | None]] = {
            f"{title}{where}\nt = {data.t[0]:.3g}": (seen[0][cut], "viridis", None, None),
            f"t = {data.t[-1]:.3g}": (last, "viridis", None, None),
        }
        if predicted:
            guess = _at_one_velocity(predicted, name, data)[0][-1][cut]
            limit = np.abs(guess - last).max() or 1.0
            shown["Prediction"] = guess, "viridis", last.min(), last.max()
            shown["Residual"] = guess - last, "RdBu_r", -limit, limit
        for panel, (heading, (values, colours, low, high)) in zip(
            axes[columns * row :], shown.items(), strict=False
        ):
            figure.colorbar(
                panel.pcolormesh(*points, values.T, cmap=colours, vmin=low, vmax=high), ax=panel
            )
            panel.set(xlabel=across.name, ylabel=up.name)
            panel.set_title(heading, fontsize=10)
            panel.grid(False)
    return figure


def _in_time(data: Dataset, predicted: Dataset) -> Figure:
    """Each variable of ordinary differential equations."""
    names = list(data.fields)[:_MOST_PROFILES]
    figure, axes = panels(1, len(names), width=9, share=False)
    figure.set_figheight(0.6 + 2 * len(names))
    for name, panel in zip(names, axes, strict=True):
        panel.plot(data.t, data.fields[name], "C0", lw=4, alpha=0.3, label="data")
        panel.plot(predicted.t, predicted.fields[name], "C3", lw=1, label="prediction")
        panel.set(xlabel="t", ylabel=literal(name))
    axes[0].legend(frameon=False, fontsize=8)
    return figure


def comparison(data: Dataset, predicted: Dataset) -> Figure:
    """On a line: for each field, three snapshots with their predictions, and the residual everywhere."""
    if len(data.grid.axes) != 1:
        return (pictures if data.grid.axes else _in_time)(data, predicted)
    figure, axes = panels(2, len(data.fields), share=False, plain=True)
    kept = slice(None, None, 1 + (len(data.grid.x) - 1) // _MOST_POINTS)
    x, t = data.grid.x[kept], data.t
    for name, lines, plane in zip(data.fields, axes[::2], axes[1::2], strict=True):
        seen, title = _at_one_velocity(data, name)
        seen, found = seen[:, kept], _at_one_velocity(predicted, name, data)[0][:, kept]
        for colour, index in enumerate(np.unique([0, len(t) // 4, len(t) - 1])):
            lines.plot(x, seen[index], f"C{colour}", lw=4, alpha=0.3)
            lines.plot(x, found[index], f"C{colour}", lw=1, label=f"t = {t[index]:.3g}")
        lines.set(xlabel="x", title=f"{title}: data (wide), prediction")
        lines.legend(frameon=False, fontsize=8)
        limit = np.abs(found - seen).max() or 1.0
        mesh = plane.pcolormesh(x, t, found - seen, cmap="RdBu_r", vmin=-limit, vmax=limit)
        plane.set(xlabel="x", ylabel="t", title="Residual")
        plane.grid(False)
        figure.colorbar(mesh, ax=plane)
    return figure


def histograms(data: Dataset, predicted: Dataset) -> Figure:
    """Particles along x at three times: all of them, and those that move forward and backward."""
    ((name, seen),), grid = data.fields.items(), data.grid
    shares = {"all particles": np.ones(1) if grid.w is None else grid.w}
    if grid.v is not None and grid.w is not None:
        shares |= {
            "moving forward": grid.w * (grid.v > 0),
            "moving backward": grid.w * (grid.v < 0),
        }
    figure, axes = panels(len(shares), width=3.8, share=False)
    for panel, (title, w) in zip(axes, shares.items(), strict=True):
        for colour, index in enumerate(np.unique([0, len(data.t) // 4, len(data.t) - 1])):
            bars, line = (
                w @ u[index].reshape(len(w), len(grid.x), -1).mean(axis=2)
                for u in (seen, predicted.fields[name])
            )
            panel.step(grid.x, bars, f"C{colour}", where="mid", lw=1, alpha=0.5)
            panel.plot(grid.x, line, f"C{colour}", lw=1.3, label=f"t = {data.t[index]:.3g}")
        panel.set(xlabel="x", title=title)
    axes[0].legend(frameon=False, fontsize=8)
    return figure


def hidden(solution: Dataset) -> Figure:
    """g over x and v at three times, or in more dimensions at one velocity."""
    if solution.grid.axes[1:]:
        later = solution.at(slice(len(solution.t) // 4, None))
        return pictures(replace(later, fields={"g": later.fields["g"]}))
    times = np.unique(
        [min(1, len(solution.t) - 1), max(1, len(solution.t) // 4), len(solution.t) - 1]
    )
    figure, axes = panels(len(times), width=3.6, share=False)
    kept = slice(None, None, 1 + (len(solution.grid.x) - 1) // _MOST_POINTS)
    for panel, index in zip(axes, times, strict=True):
        g = solution.fields["g"][index][:, kept]
        limit = np.abs(g).max() or 1.0
        mesh = panel.pcolormesh(
            solution.grid.x[kept],
            solution.grid.velocity("v"),
            g,
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
        )
        panel.set(xlabel="x", ylabel="v", title=f"g at t = {solution.t[index]:.3g}")
        panel.grid(False)
        figure.colorbar(mesh, ax=panel)
    return figure


def profiles(run: Run) -> Figure:
    """σS, σA and G where they vary, and every other coefficient that does."""
    fit, x = run.fit, run.fit.equation.x
    assert x is not None
    curves: dict[str, tuple[Coefficient, Coefficient | None]] = {
        SYMBOLS.get(n, n): (v, fit.physics_errors.get(n))
        for n, v in fit.physics.items()
        if isinstance(v, np.ndarray)
    }
    for field, term, value in fit.equation.in_parts():
        if np.ndim(value) and (term.order or not fit.physics):
            error = fit.std_errors.terms[field].get(term) if fit.std_errors else None
            curves[f"{term.name} in the {field}-equation"] = value, error
    shown = list(curves.items())[:_MOST_PROFILES]
    figure, axes = panels(
        min(max(len(shown), 1), 3), (len(shown) + 2) // 3 or 1, width=3.6, share=False
    )
    for panel, (title, (values, errors)) in zip(axes, shown, strict=False):
        line, band = np.array(values), 2 * np.array(0.0 if errors is None else errors)
        panel.plot(x, line)
        panel.set(xlabel="x", title=literal(title), ylim=panel.get_ylim())
        panel.fill_between(x, line - band, line + band, alpha=0.25)
    return figure


def functions(tables: Mapping[str, Table]) -> Figure:
    """A curve with its band for one argument. For two, a map of the values and one of their standard errors."""
    count = sum(table.value.ndim for table in tables.values())
    columns = min(count, 2)
    figure, axes = panels(columns, -(-count // columns), share=False)
    free = iter(axes)
    for label, table in tables.items():
        title, names = literal(call_of(label, table)), list(map(literal, table.points))
        errors = 0 * table.value if table.std_error is None else table.std_error
        if table.value.ndim == 1:
            panel, (s,) = next(free), table.points.values()
            panel.plot(s, table.value)
            panel.fill_between(s, table.value - 2 * errors, table.value + 2 * errors, alpha=0.25)
            panel.set(xlabel=names[0], title=title)
            continue
        for heading, values in (title, table.value), (f"Standard error of {title}", errors):
            panel = next(free)
            figure.colorbar(panel.pcolormesh(*table.points.values(), values.T), ax=panel)
            panel.set(xlabel=names[0], ylabel=names[1], title=heading)
            panel.grid(False)
    for panel in free:
        panel.set_visible(False)
    return figure


def losses(history: Sequence[tuple[str, float]]) -> Figure:
    figure, (panel,) = panels(1, width=6, plain=True)
    done = 0
    for stage, rows in groupby(history, key=lambda row: row[0]):
        values = np.clip([loss for _, loss in rows], 1e-35, None)
        panel.semilogy(
            done + np.arange(len(values)),
            values,
            marker="." * (len(values) < 100),
            label=literal(stage),
        )
        done += len(values)
    panel.set(xlabel="step", ylabel="loss")
    low, high = panel.get_ylim()
    panel.set_ylim(min(low, high / 101), high)
    in_decades(panel.yaxis)
    panel.legend(frameon=False)
    return figure
