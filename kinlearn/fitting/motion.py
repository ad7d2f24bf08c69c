"""From an estimate of forces, friction and diffusion to the Fit that a user sees."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kinlearn.diagnostics import motion_verdict as verdict
from kinlearn.diagnostics.camera import camera
from kinlearn.diagnostics.outcome import Fit, Macroscopic, Motion, NoiseSummary
from kinlearn.diagnostics.parameters import parameter_report
from kinlearn.diagnostics.uncertainty import spread_of, term_evidence, uncertainty
from kinlearn.equations.equation import Equation
from kinlearn.equations.models import Model
from kinlearn.equations.motion import Scope, motion_physics, overdamped
from kinlearn.fitting.functions import with_functions
from kinlearn.likelihood.history import History
from kinlearn.likelihood.motion.records import Findings
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.motion import MotionProblem
from kinlearn.selection.statement import given_axes
from kinlearn.selection.stepwise import rivals
from kinlearn.selection.subsets import SubsetFit


def _limit(equation: Equation, moved: Sequence[Equation], scope: Scope) -> Macroscopic | None:
    if not (scope.kinetic and (limit := overdamped(equation, scope))):
        return None
    others = [(overdamped(one, scope) or limit).terms["rho"] for one in moved]
    errors = {term: spread_of(c, [one[term] for one in others]) for _, term, c in limit}
    physics = motion_physics(equation)
    time = 1 / physics["friction"]
    return Macroscopic(
        limit,
        Equation({"rho": errors}),
        time,
        abs(time * physics["diffusivity"]) ** 0.5,
        scope.field,
    )


def _noise(problem: MotionProblem, found: Findings) -> NoiseSummary:
    data = problem.datasets[0]
    assert data.sampling
    level = float(
        np.sqrt(data.sampling.variance.mean()) / (data.spread[problem.scope.field] or 1.0)
    )
    kind = (
        "each snapshot is a fresh sample"
        if found.fresh == 1
        else "the same particles are in every snapshot"
    )
    return NoiseSummary(level, f"from counting particles; {kind}")


def _alternatives(fit: SubsetFit) -> list[SubsetFit]:
    """The best one in the place of each of the terms shown."""
    found: dict[frozenset[int], SubsetFit] = {}
    for other in rivals(fit):
        found.setdefault(fit.support - other.support, other)
    return list(found.values())


def motion_summary(estimate: Estimate, history: History) -> Fit:
    problem, theta = estimate.problem, estimate.refined.theta
    assert isinstance(problem, MotionProblem)
    data, findings = problem.datasets[0], problem.findings(theta)
    assert data.particles
    to_equation = partial(problem.dictionary.equation, x=data.grid.x)
    equation, physics = to_equation(theta), partial(motion_physics, heat=data.particles.heat)
    errors = uncertainty(estimate, to_equation, Model(physics=physics), trained=False)
    report = parameter_report(estimate.parameters, estimate, errors.shifts)
    others, spreading = _alternatives(estimate.refined.fit), findings[0].spreading
    filmed = camera(spreading) if spreading and not data.particles.code else {}
    ends = {axis: side.kind for axis, side in problem.sources[0].arena.items()}
    fit = Fit(
        equation=equation,
        method="search",
        scheme=problem.scheme,
        stages=estimate.stages,
        std_errors=errors.coefficients,
        physics={**physics(equation), **{name: one.value for name, one in filmed.items()}},
        physics_errors=errors.physics | {name: one.std_error for name, one in filmed.items()},
        warnings=(
            *verdict.warnings(estimate, problem, others, errors.coefficients, findings),
            *report.warnings,
        ),
        notes=tuple(dict.fromkeys(verdict.notes(estimate, problem, equation, findings))),
        history=history.rows,
        weights={"names": np.array([term.name for term in problem.terms]), "values": theta},
        model="kinetic" if problem.scope.kinetic else "scalar",
        noise={problem.scope.field: _noise(problem, findings[0])},
        evidence=term_evidence(estimate),
        alternatives=tuple(to_equation(other.theta) for other in others),
        parameters=report.values,
        given=given_axes(problem.datasets),
        covariance=report.covariance,
        motion=Motion(ends, spreading and spreading._asdict()),
    )
    fit = replace(fit, macroscopic=_limit(equation, errors.moved, problem.scope))
    return with_functions(fit, estimate, report)
