"""From an estimate of transport with hidden velocities to the Fit that a user sees."""

from dataclasses import replace

import numpy as np

from kinlearn.diagnostics import density_verdict as verdict
from kinlearn.diagnostics.density_estimates import estimates
from kinlearn.diagnostics.noise_summary import noise_summary
from kinlearn.diagnostics.outcome import Fit, Hidden, Macroscopic
from kinlearn.fitting.medium import with_medium
from kinlearn.likelihood.hidden_solution import solution
from kinlearn.likelihood.hidden_transport import HiddenTransport
from kinlearn.likelihood.history import History
from kinlearn.macroscopic.limit import with_limit
from kinlearn.selection.estimate import Estimate


def density_summary(estimate: Estimate, history: History) -> Fit:
    problem, hypothesis, theta = estimate.problem, estimate.hypothesis, estimate.refined.theta
    assert isinstance(problem, HiddenTransport)
    found, first, state = estimates(estimate, problem), problem.datasets[0], None
    if hypothesis.physics == "transport":
        ends = solution(problem, theta, first.t[[0, -1]], averaged=False)
        state = replace(ends, fields={name: ends.fields[name] for name in ("g", "rho")})
    warnings = tuple(verdict.warnings(estimate, found))
    poor = any(warning.code == "poor_fit" for warning in warnings)
    fields, terms, values = zip(*found.equation, strict=True)
    fit = Fit(
        equation=found.equation,
        method="search",
        scheme=problem.scheme,
        stages=estimate.stages,
        std_errors=found.std_errors,
        physics=found.values,
        physics_errors=found.errors,
        warnings=warnings,
        notes=tuple(verdict.notes(estimate, problem, poor)),
        history=history.rows,
        weights={
            "equations": np.array(fields),
            "terms": np.array([term.name for term in terms]),
            "coefficients": np.array(values),
        },
        noise=noise_summary(problem.datasets, estimate.refined.fit.model.objective.blocks),
        hidden=Hidden(
            hypothesis.physics,
            verdict.odds(estimate),
            hypothesis.moments,
            problem.closure.circle,
            hypothesis.start.kind,
            state,
        ),
    )
    if hypothesis.physics == "diffusion":  # which is its own limit
        return replace(fit, macroscopic=Macroscopic(found.equation, found.std_errors, 0.0, 0.0))
    if state:
        fit = with_medium(fit, found.moved, state.grid)
    return with_limit(
        fit, found.moved, state or replace(first, fields={"rho": first.fields["rho"]})
    )
