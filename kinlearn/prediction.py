"""Integrate a learned equation, and compare it with data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kinlearn import formula
from kinlearn.dataset import Dataset, forms
from kinlearn.dictionary import Dictionary
from kinlearn.equation import Equation
from kinlearn.errors import FitError, InputError, require, require_choice
from kinlearn.grid import Array
from kinlearn.learning.outcome import Fit
from kinlearn.schemes.observations import MAX_MODES, Observations
from kinlearn.simulation.bounded import Edges, edges_of, solve_bounded
from kinlearn.simulation.exponential import Effort
from kinlearn.simulation.problem import MAX_VALUES
from kinlearn.simulation.solver import solve
from kinlearn.simulation.stability import instability

# For "left" and "right", each field's value as a number or a formula in t and v.
Boundary = Mapping[str, Mapping[str, float | str]]

# Noise is told from detail only over several snapshots.
_FEWEST_TO_FILTER = 9


@dataclass(frozen=True, eq=False)
class Prediction:
    """`errors` holds each field's relative L2 error in percent, over all the times that were
    compared, and `final_errors` that at the last. Both are empty with nothing to compare with."""

    data: Dataset
    errors: dict[str, float]
    final_errors: dict[str, float]
    notes: tuple[str, ...] = ()
    unstable: bool = False


def state(fit: Fit, like: Dataset, values: Mapping[str, Any]) -> Dataset:
    """One snapshot on the grid of `like`, from arrays or from formulas in x and v.

    The fields are those of `like` or of the equation. A g that is not given is 0.
    """
    grid, fields = like.grid, {}
    kinetic = like.kinetic if set(values) <= set(like.fields) else in_fields_of(fit, like).kinetic
    for name in values:
        require_choice("initial field", name, kinetic)
    for name, is_kinetic in kinetic.items():
        require(
            name in values or name == "g", f"The initial state lacks {name}. Give initial.{name}."
        )
        variables = {"x": grid.x} | (
            {"v": grid.v[:, None]} if is_kinetic and grid.v is not None else {}
        )
        shape, value = (
            np.broadcast_shapes(*map(np.shape, variables.values())),
            values.get(name, 0.0),
        )
        value = (
            np.asarray(value, dtype=float)
            if np.ndim(value)
            else formula.evaluate(f"initial.{name}", value, **variables)
        )
        require(
            value.shape in (shape, shape[-1:], (), (shape[0], 1)),
            f"initial {name} has shape {value.shape}, not {shape}.",
        )
        require(np.isfinite(value).all(), f"initial {name} is not finite everywhere.")
        fields[name] = (value + np.zeros(shape))[None]
    return Dataset(grid, np.zeros(1), fields)


def _stated_edges(boundary: Boundary, data: Dataset) -> Edges:
    def value(side: str, name: str, time: float) -> Array:
        key = f"boundary.{side}.{name}"
        require(name in (boundary.get(side) or {}), f"{key} is not given.")
        v = {"v": data.grid.v} if data.kinetic[name] and data.grid.v is not None else {}
        return formula.evaluate(key, boundary[side][name], t=np.array(time), **v) + 0 * v.get(
            "v", np.zeros(1)
        )

    return lambda time: {
        name: np.column_stack([value(s, name, time) for s in ("left", "right")])
        for name in data.fields
    }


def _without_noise(data: Dataset) -> tuple[dict[str, Array], tuple[str, ...]] | None:
    """The first snapshot of noisy periodic data, without the modes in which the record has only noise."""
    if len(data.t) < _FEWEST_TO_FILTER or not data.noisy:
        return None
    fourier = Observations(data, Dictionary(())).fourier
    if len(fourier.modes) > MAX_MODES:  # the signal may go on beyond them
        return None
    start = {
        name: fourier.restore(fourier.transform(fourier.tensor(u[0])), len(data.grid.x)).numpy()
        for name, u in data.fields.items()
    }
    return start, (
        "The data is noisy: the start keeps only the modes above the noise, and the errors include it.",
    )


def integrate(
    equation: Equation,
    data: Dataset,
    t: Array,
    boundary: Boundary | None = None,
    effort: Effort | None = None,
) -> Dataset:
    """The solution at the times `t`, from the data's first snapshot at `t[0]`."""
    start, effort = {name: values[0] for name, values in data.fields.items()}, effort or Effort()
    if data.grid.periodic and not boundary:
        start, notes = _without_noise(data) or (start, ())
        found = solve(equation, data.grid, start, t, effort=effort)
        return replace(found, notes=("The domain is taken to be periodic.", *notes))
    if boundary:
        edges, note = _stated_edges(boundary, data), "Boundary values are the stated ones."
    elif len(data.t) > 1 and t[-1] <= data.t[-1] + 1e-9 * np.ptp(t):
        edges, note = edges_of(data), "Boundary values are the data's own."
    else:
        raise InputError(
            "The domain is not periodic, and there are no boundary values for these times. Give data "
            f"that covers them, or boundary.left.{next(iter(start))}=VALUE and so on, for each side and field."
        )
    return replace(
        solve_bounded(equation, replace(data.grid, periodic=False), start, t, edges, effort),
        notes=(note,),
    )


def in_fields_of(fit: Fit, data: Dataset) -> Dataset:
    """The data in the fields that the fit's equation has."""
    wanted = list(fit.equation.terms)
    if forms.is_whole(data) and wanted == ["g", "rho"]:
        return forms.split(data, float(fit.physics.get("eps") or 1.0))
    if len(wanted) == len(data.fields) == 1:
        data = replace(data, fields=dict(zip(wanted, data.fields.values(), strict=True)))
    require(
        list(data.fields) == wanted,
        f"The equation is for {', '.join(wanted)}, and the data has {', '.join(data.fields)}.",
    )
    needs_v = any(step.axis == "v" for _, term in fit.equation.entries for step in term.word)
    require(
        data.grid.v is not None or not needs_v,
        "The equation needs velocities, and the data has none.",
    )
    return data


def _errors(found: Dataset, expected: Dataset, ours: Array, theirs: Array) -> dict[str, float]:
    pairs = {name: (found.fields[name][ours], u[theirs]) for name, u in expected.fields.items()}
    return {
        name: float(100 * np.linalg.norm(a - b) / np.linalg.norm(b))
        for name, (a, b) in pairs.items()
        if b.any()
    }


def predict(
    fit: Fit,
    data: Dataset,
    t: Array | None = None,
    boundary: Boundary | None = None,
    truth: Equation | None = None,
    effort: Effort | None = None,
) -> Prediction:
    """From the data's first snapshot, at the times `t` or the data's own.

    The errors are against the data's later snapshots or, if it has none, the solution of `truth`.
    Data that is f is split with the learned ε, and predicted as f.
    """
    t = data.t if t is None else np.atleast_1d(np.asarray(t, dtype=float))
    ascending = t.ndim == 1 and np.isfinite(t).all() and (np.diff(t) > 0).all()
    require(
        ascending and len(t) and data.t[0] <= t[0] and data.t[0] < t[-1],
        f"The times must ascend from {data.t[0]:g}.",
    )
    require(
        len(t) * sum(u[0].size for u in data.fields.values()) <= MAX_VALUES,
        f"Over {MAX_VALUES:,} values asked for.",
    )
    t = np.union1d(data.t[:1], t)
    given, x = in_fields_of(fit, data), fit.equation.x
    if fit.equation.varies and x is not None:
        margin = 2 * np.diff(x).max()
        require(
            x[0] - margin <= data.grid.x[0] and data.grid.x[-1] <= x[-1] + margin,
            f"The coefficients were learned for x from {x[0]:g} to {x[-1]:g} only.",
        )
    warning = instability(fit.equation, given, float(np.ptp(t)))
    try:
        found = integrate(fit.equation, given, t, boundary, effort)
    except FitError as error:
        raise FitError(f"{warning or ''} {error}".strip()) from None
    if len(given.fields) > len(data.fields):
        found = forms.joined(found, float(fit.physics.get("eps") or 1.0), *data.fields)
    found = replace(found, fields=dict(zip(data.fields, found.fields.values(), strict=True)))
    if len(data.t) == 1 and truth and list(truth.terms) == list(data.fields):
        data = integrate(truth, data, t, boundary, effort)
    ours = np.searchsorted(t, data.t[1:] - 1e-9 * np.ptp(t)).clip(max=len(t) - 1)
    theirs = np.flatnonzero(np.abs(t[ours] - data.t[1:]) <= 1e-9 * np.ptp(t))
    errors = (_errors(found, data, ours[part], 1 + part) for part in (theirs, theirs[-1:]))
    return Prediction(
        found, next(errors), next(errors), (*found.notes, *filter(None, [warning])), bool(warning)
    )
