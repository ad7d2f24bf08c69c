"""From an estimate of transport through a medium to the Fit that a user sees."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics import medium_verdict as verdict
from kinlearn.diagnostics.medium_estimates import MediumEstimates, medium_estimates
from kinlearn.diagnostics.noise_summary import noise_summary
from kinlearn.diagnostics.outcome import Fit, Measurement, NoiseSummary
from kinlearn.diagnostics.uncertainty import spread_of
from kinlearn.equations.equation import Equation
from kinlearn.equations.medium_equation import constants_of
from kinlearn.equations.models import MODELS
from kinlearn.equations.transport import micro_macro_physics
from kinlearn.grids.grid import RADIUS, Grid, gauss_velocities
from kinlearn.likelihood.history import History
from kinlearn.likelihood.media.problem import MediumProblem
from kinlearn.macroscopic.limit import with_limit
from kinlearn.selection.estimate import Estimate

_VELOCITIES = 16


def _noise(problem: MediumProblem) -> dict[str, NoiseSummary]:
    record = problem.records[0]
    if not record.weighed.block.masked:
        deviations = record.seen.unstacked(record.deviations)
        description = "from counting histories, each of which scores in many bins"
        levels = {
            name: np.sqrt(np.mean(np.square(u[np.isfinite(u)]))) for name, u in deviations.items()
        }
        spread = record.seen.data.spread
        return {
            name: NoiseSummary(float(level / spread[name]), description)
            for name, level in levels.items()
        }
    return noise_summary(
        problem.datasets, [replace(record.weighed.block, field=name) for name in record.seen.names]
    )


def with_velocities(fit: Fit, data: Dataset) -> Dataset:
    """A stand-in for the fields of a medium's equation, for what needs only their axes."""
    v, w = gauss_velocities(_VELOCITIES)
    axis = replace(data.grid.axes[0], name="x" if fit.equation.geometry == "slab" else RADIUS)
    rho = np.ones((2, len(axis)))
    fields = {
        name: v[:, None] * rho[:, None] if name.startswith("g") else rho
        for name in fit.equation.terms
    }
    return Dataset(Grid((axis,), {"v": v}, w), np.arange(2.0), fields)


def with_medium(fit: Fit, moved: Sequence[Equation], grid: Grid) -> Fit:
    """The fit of any equation, with its medium if it is transport. `moved` are as for `with_limit`."""
    physics = MODELS[fit.model].physics
    if not (centre := constants_of(fit.equation, fit.physics, grid)):
        return fit
    others = [constants_of(other, physics(other), grid) for other in moved]
    errors = {
        name: spread_of(c, [other.get(name, c) for other in others]) if moved else None
        for name, c in centre.items()
    }
    if (
        not np.any(centre["absorption"])
        and (limit := fit.physics_errors.get("sigma_a")) is not None
    ):
        errors["absorption"] = limit / centre["speed"]
    if not np.any(centre["mean_cosine"]):
        errors["mean_cosine"] = None
    return replace(fit, medium={name: Measurement(c, errors[name]) for name, c in centre.items()})


def _with_physics(fit: Fit, found: MediumEstimates, data: Dataset) -> Fit:
    """ε, σS, σA and the macroscopic limit, for one group."""
    if "g" not in fit.equation.terms:
        return fit
    physics, moved = micro_macro_physics(fit.equation), list(map(micro_macro_physics, found.moved))
    errors = {
        name: spread_of(
            value,
            [
                np.broadcast_to(np.asarray(other[name], dtype=float), np.shape(value))
                for other in moved
            ],
        )
        for name, value in physics.items()
        if value is not None and np.any(value)
    }
    fit = replace(fit, physics=physics, physics_errors=errors)
    if fit.equation.geometry != "slab" or fit.equation.varies:
        return fit
    return with_limit(fit, found.moved, with_velocities(fit, data))


def medium_summary(estimate: Estimate, history: History) -> Fit:
    problem, theta = estimate.problem, estimate.refined.theta
    assert isinstance(problem, MediumProblem)
    found = medium_estimates(estimate, problem)
    fit = Fit(
        equation=found.equation,
        method="search",
        scheme=problem.scheme,
        stages=estimate.stages,
        std_errors=found.std_errors,
        warnings=tuple(verdict.warnings(estimate, problem, found)),
        notes=tuple(verdict.notes(estimate, problem, found)),
        history=history.rows,
        weights={
            "names": np.array([f"{role} {name}" for role, name in problem.unknowns.facts]),
            "values": theta,
        },
        noise=_noise(problem),
        parameters=found.parameters,
        covariance=found.covariance,
        medium={name: Measurement(*pair) for name, pair in found.medium.items()},
        arrangement=problem.realised(theta)[1],
    )
    return _with_physics(fit, found, problem.datasets[0])
