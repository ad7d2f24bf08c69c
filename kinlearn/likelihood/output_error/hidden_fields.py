"""Data that lacks some of an equation's fields, or whose start is stated."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset, Indirect, Repaired
from kinlearn.data.noise.model import Noise
from kinlearn.data.observation import Channel
from kinlearn.data.observation.density import Density
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.equation import Equation
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.output_error.grid import GridParts
from kinlearn.likelihood.output_error.plan import plan_for
from kinlearn.settings import formula

Initial = Mapping[str, float | str]


def _stated(name: str, text: float | str, grid: Grid, kinetic: bool) -> Array:
    values = formula.evaluate(f"initial.{name}", text, **grid.coordinates(kinetic))
    require(np.isfinite(values).all(), f"initial.{name} is not finite everywhere.")
    return values + np.zeros(grid.field_shape(kinetic))


def with_hidden_fields(
    data: Repaired, kinetic: Mapping[str, bool], grid: Grid, initial: Initial
) -> Repaired:
    """The data as a part of these fields, each with velocities or without, on a grid that has any velocities.

    If none of the fields is in the data, that is the density of the first. Unless `initial` has it, a hidden distribution
    starts isotropic, and so g at zero.
    """
    channels = {name: Channel(name) for name in data.fields}
    fields, starts = dict(data.fields), {}
    hidden = tuple(name for name in kinetic if name not in fields)
    if fields.keys().isdisjoint(kinetic):
        ((density, values),) = fields.items()
        whole = next(name for name in hidden if kinetic[name])
        channels = {density: Channel(whole, (Density(grid),))}
        fields = {whole: values[:, None] + np.zeros(grid.field_shape(True))}
        starts[whole] = "isotropic"
    for name in (name for name in hidden if name not in fields):
        fields[name] = np.zeros((len(data.t), *grid.field_shape(kinetic[name])))
        starts |= {name: "known"} if kinetic[name] else {}
    for name, text in initial.items():
        later = fields[name][1:] if name in data.fields else None
        first = _stated(name, text, grid, kinetic[name])[None]
        fields[name] = (
            np.broadcast_to(first, fields[name].shape).copy()
            if later is None
            else np.vstack([first, later])
        )
        starts[name] = "known"
    # What noise would hide in the data, it hides in a field that is known through the data.
    models = {
        name: data.models.get(name) or Noise(data.relative_noise * float(fields[name].std()))
        for name in kinetic
    }
    indirect = Indirect(data, channels, hidden, starts)
    return replace(
        data,
        grid=grid,
        fields={name: fields[name] for name in kinetic},
        models=models,
        indirect=indirect,
    )


def reconstructed(equation: Equation, data: Repaired, fit_start: bool = True) -> Dataset:
    """All fields, from the start with which the equation comes closest to what was measured, or else from its guess."""
    dictionary = Dictionary(tuple(equation.entries))
    observed = Experiment(data, dictionary)
    plan = plan_for(observed)
    require(plan, "The grid is too large to fit the start of the hidden fields.")
    assert plan
    parts = GridParts(observed, plan, equation)
    fields = parts.solution(
        parts.plain if fit_start else parts.pinned(np.ones(len(parts.plain.blocks)))
    )
    return Dataset(data.grid, data.t, fields, given=data.given, units=data.units)
