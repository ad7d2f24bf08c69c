"""A run's macroscopic limit as a run of its own, which can be printed, exported and integrated as any other."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import Fit, Macroscopic
from kinlearn.equations.conditions import Boundary
from kinlearn.errors import InputError
from kinlearn.grids.grid import Array, Grid
from kinlearn.macroscopic.limit import NO_LIMIT, with_limit
from kinlearn.results import prediction
from kinlearn.results.comparison import Prediction
from kinlearn.results.prediction import in_fields_of, observed_fields
from kinlearn.results.run import Run


def _limit(run: Run) -> Macroscopic:
    """A run that was stored without its limit gets one without error bars."""
    if run.fit.macroscopic:
        return run.fit.macroscopic
    reasons = [note for note in run.fit.notes if note.startswith(NO_LIMIT)]
    if not reasons and run.states.grid.kinetic:
        derived = with_limit(replace(run.fit, notes=()), [], in_fields_of(run.fit, run.states))
        if derived.macroscopic:
            return derived.macroscopic
        reasons = list(derived.notes)
    raise InputError(reasons[0] if reasons else f"{NO_LIMIT} it has no velocities.")


def density(fit: Fit, limit: Macroscopic, data: Dataset) -> Dataset:
    """The data's density as `rho`, with the given fields that do not depend on velocity."""
    data = observed_fields(fit, data.without_gaps())
    if data.grid.kinetic or len(data.fields) > 1:
        fields = data if fit.hidden and not data.grid.kinetic else in_fields_of(fit, data)
        name = limit.field
    else:
        fields, (name,) = data, data.fields
    rho = fields.fields[name]
    if fields.kinetic[name]:
        rho = np.tensordot(rho, np.asarray(data.grid.w), axes=(1, 0))
    given = {name: u for name, u in data.given.items() if "v" not in data.dims(name)}
    units = {n: unit for n, unit in data.units.items() if n not in data.fields}
    own = [unit for n, unit in data.units.items() if n in data.fields and n in (name, "f")]
    units |= {"rho": own[0]} if own else {}
    return Dataset(Grid(data.grid.axes), data.t, {"rho": rho}, data.notes, given, units)


def macroscopic_run(run: Run) -> Run:
    """The run with the limit as its equation, and the density as its data."""
    limit, kinetic = _limit(run), run.fit
    fit = Fit(
        limit.equation,
        kinetic.method,
        std_errors=limit.std_errors,
        warnings=kinetic.warnings,
        given={name: axes for name, axes in kinetic.given.items() if "v" not in axes},
        macroscopic=limit,
    )
    ends = tuple(density(kinetic, limit, ends) for ends in run.ends)
    return replace(run, fit=fit, truth=None, ends=ends)


def start(run: Run, values: Mapping[str, Any]) -> Dataset:
    """One snapshot, from the kinetic equation's fields or from `rho` alone."""
    if set(values) == {"rho"} and "rho" not in run.fit.equation.terms:
        limit = macroscopic_run(run)
        return prediction.state(limit.fit, limit.states, values)
    return prediction.state(run.fit, run.states, values)


def predict(
    run: Run,
    data: Dataset,
    t: Array | None,
    boundary: Boundary | None,
    given: Mapping[str, Any],
    with_truth: bool = False,
) -> Prediction:
    """The limit's solution from the density of the data's first snapshot.

    It is compared with the data's density. If there is one snapshot, `with_truth` compares it with
    the density under the true kinetic equation.
    """
    fit = macroscopic_run(run).fit
    assert fit.macroscopic
    truth = run.truth if with_truth and len(data.t) == 1 and not boundary else None
    if truth and data.grid.kinetic and set(truth.terms) == set(data.fields):
        data = prediction.predict(replace(run.fit, equation=truth), data, t, given=given).data
    scalars = {
        name: value for name, value in given.items() if "v" not in run.fit.given.get(name, ())
    }
    return prediction.predict(
        fit, density(run.fit, fit.macroscopic, data), t, boundary, given=scalars
    )
