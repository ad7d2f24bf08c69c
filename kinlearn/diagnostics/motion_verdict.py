"""In words, for the forces, the friction and the diffusion of particles: what was assumed, and what not to trust."""

from collections.abc import Iterator, Sequence

from kinlearn.diagnostics.contradiction import contradiction
from kinlearn.diagnostics.notes import of_failures
from kinlearn.diagnostics.outcome import FitWarning
from kinlearn.equations.equation import Equation
from kinlearn.likelihood.motion.records import Findings
from kinlearn.selection.choices.motion import CLEAR_LEAD
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.motion import MotionProblem
from kinlearn.selection.motion_faults import UNLIKE, faults
from kinlearn.selection.subsets import SubsetFit

# A term stands out from the noise by this many standard errors.
_SIGMAS = 3.5
# A velocity that carries a particle this much more or less far than it says gets a note.
_OTHER_UNITS = 0.02
_FORM = "A form can state any force, as in form.f=-c*v*f_x + k*sin(q*x)*f_v + ..., or form.u=-(b*x^5*u)_x + ..."


def _cause(fault: str, found: Findings) -> str:
    dispersion, kurtosis = found.walkers
    if fault == "unlike":
        return (
            f"The walkers are not alike: their diffusion coefficients scatter by about {100 * dispersion:.0f} % of the "
            "mean, which is what is shown. Fit each kind by itself, and leave out particles that are stuck."
        )
    if fault == "jumps":
        return (
            f"The displacement is not diffusive: a few steps are far larger than the others "
            f"(excess kurtosis {kurtosis:.2g}). Those are jumps or collisions, or else wrong links between frames."
        )
    if fault == "drift":
        return (
            f"No candidate term gives the mean change of {' and '.join(found.unexplained)}. {_FORM}"
        )
    shape = (
        "faster than the time, as for particles that keep their direction"
        if (found.bend or 1) < 1
        else "more slowly than the time, as for particles that are caged or tethered"
    )
    return f"The displacement is not diffusive: its mean square grows {shape}. So no one diffusion coefficient holds."


def _poor_fit(
    best: Estimate, problem: MotionProblem, findings: Sequence[Findings]
) -> Iterator[str]:
    causes = [
        _cause(fault, one) for one in findings for fault in faults(one) if fault != "too fast"
    ]
    if wanted := contradiction(best.refined.fit, 0.0):
        yield f"The data contradicts what was stated. {wanted}"
    elif best.adequacy.poor and not causes:
        fit = best.refined.fit
        ratio = fit.squares.sum() / fit.model.evidence.rows.sum()
        apart = " The data sets may differ from each other." * (len(problem.datasets) > 1)
        yield (
            f"These forces do not explain the particles: the residual has {ratio:.2g} times the variance of the noise."
            f"{apart} {_FORM}"
        )
    yield from dict.fromkeys(causes)


def _unidentifiable(
    problem: MotionProblem,
    best: Estimate,
    rivals: Sequence[SubsetFit],
    errors: Equation,
    findings: Sequence[Findings],
) -> Iterator[str]:
    fit, names = best.refined.fit, [term.name for term in problem.terms]
    bars = errors.terms[problem.scope.field]
    clear = (
        abs(c) > _SIGMAS * bars[term]
        for term, c in zip(problem.terms, best.refined.theta, strict=True)
        if c
    )
    advice = "More particles, or a longer record, would settle it."
    if not problem.identified:
        advice = "Identities would settle it, or a start that is further from equilibrium."
    if not any(clear):
        yield f"No term stands out from the noise. {advice}"
    elif (
        not problem.stated.form
        and not problem.scope.kinetic
        and all(term.order < 2 for term in best.terms)
    ):
        yield f"No diffusion stands out from the noise, which does not show that there is none. {advice}"
    for other in rivals:
        ours, theirs = (
            ", ".join(names[n] for n in sorted(a.support - b.support))
            for a, b in ((fit, other), (other, fit))
        )
        yield f"{theirs} fits as well as {ours}. {advice}"
    if sum(one.lead for one in findings) < CLEAR_LEAD and not problem.stated.form:
        yield f"Collisions fit about as well as friction and diffusion. model=micro_macro fits those. {advice}"


def warnings(
    best: Estimate,
    problem: MotionProblem,
    rivals: Sequence[SubsetFit],
    errors: Equation,
    findings: Sequence[Findings],
) -> Iterator[FitWarning]:
    poor = list(_poor_fit(best, problem, findings))
    yield from (FitWarning("poor_fit", text) for text in poor)
    if message := best.ill_posedness:
        yield FitWarning("unstable", f"{message} Terms may be missing.")
    for text in () if poor else _unidentifiable(problem, best, rivals, errors, findings):
        yield FitWarning("unidentifiable", text)
    if any("too fast" in faults(one) for one in findings):
        yield FitWarning(
            "undersampled",
            "The forces change too much between two snapshots. That may move the coefficients by "
            f"{100 * max(one.rule_error for one in findings):.0f} % or more. Save the particles more often.",
        )


def _of_noise(found: Findings, listed: bool) -> Iterator[str]:
    """`listed` says that the file has identities."""
    if found.fresh is None:
        yield "Each particle was followed from one snapshot to the next."
    elif listed:
        yield "The identities tie no particle to its next place, so they were not used."
    if found.spreading and found.spreading.memory > 1:
        yield (
            f"The steps are correlated over {found.spreading.memory} frames, as where a camera carries an image over. "
            f"So the diffusivity is that of displacements over {found.spreading.memory} frames and more."
        )
    if 0 < found.walkers.dispersion <= UNLIKE:
        yield (
            f"The walkers' diffusion coefficients scatter by about {100 * found.walkers.dispersion:.0f} %. "
            "Their mean is shown."
        )


def notes(
    best: Estimate, problem: MotionProblem, equation: Equation, findings: Sequence[Findings]
) -> Iterator[str]:
    for data, found in zip(problem.datasets, findings, strict=True):
        yield from _of_noise(found, bool(data.particles and data.particles.identified))
    side = equation.named[problem.scope.field]
    speed = -float(side.get("v*f_x", side.get("v.grad(f)", -1.0)).real)
    if abs(speed - 1) > _OTHER_UNITS:
        yield f"The particles fly {speed:.4g} times as far as their velocities say. Check data.dt and the units."
    particles = problem.datasets[0].particles
    if particles and particles.code == "openPMD" and set(equation.given) & set(particles.given):
        yield (
            "The fields were interpolated from the file's mesh. A code smooths them in its own way, which can move their "
            "coefficients by a few percent more than the error bars."
        )
    yield from of_failures(best)
