"""In words, for transport with hidden velocities: which physics the data needs, what was assumed, and what not to trust."""

from collections.abc import Iterator

import numpy as np

from kinlearn.diagnostics.density_estimates import Estimates
from kinlearn.diagnostics.key_notes import unneeded_tolerance
from kinlearn.diagnostics.misfit import parts_disagree
from kinlearn.diagnostics.notes import of_search, stencil_note
from kinlearn.diagnostics.outcome import FitWarning
from kinlearn.equations.transport import SYMBOLS
from kinlearn.likelihood.hidden_transport import HiddenTransport
from kinlearn.likelihood.hypothesis import Start
from kinlearn.likelihood.kinds.indirect import DIRECTIONS
from kinlearn.likelihood.problem import GOOD_MISFIT
from kinlearn.selection.estimate import Estimate

_NAMES = {
    "diffusion": "diffusion",
    "telegraph": "the telegraph equation",
    "transport": "full transport",
}
# Two kinds of physics fit equally well within these odds, as a power of ten.
_TIE = 1.3
# A quantity is loose from this relative error.
_LOOSE = 0.2
# Most of a misfit is gone once it has fallen by this factor.
_MOSTLY = 3


def start_note(start: Start) -> str:
    return {
        "isotropic": "f was taken to be isotropic at the start.",
        "earlier": "f was taken to be isotropic at t = 0, before the first snapshot.",
        "relaxed": "The flux was taken to obey Fick's law at the start.",
        "free": f"f is not isotropic at the start: {start.moments} of its moments were fitted.",
    }[start.kind]


def odds(best: Estimate) -> dict[str, float]:
    """For the best hypothesis against each other physics, as a power of ten, and without the prior."""
    found, digits = dict[str, float](), best.refined.fit.model.evidence.cut / 2 / np.log(10)
    for other in sorted(best.rivals, key=lambda one: one.gap):
        found.setdefault(other.estimate.hypothesis.physics, float(other.misfit * digits))
    return {
        name: found[name] for name in _NAMES if name in found and name != best.hypothesis.physics
    }


def _needs(best: Estimate) -> str:
    against, physics = odds(best), best.hypothesis.physics
    if physics == "diffusion":
        return "Diffusion explains the data. It needs neither the telegraph equation nor full transport."
    beaten = " and ".join(
        f"10^{n:.0f} against {_NAMES[name]}" for name, n in against.items() if n > _TIE
    )
    if ties := " and ".join(_NAMES[name] for name, n in against.items() if n <= _TIE):
        return (
            f"The data needs a finite speed, by odds of {beaten or 'a few to one'}. It does not tell "
            f"{_NAMES[physics]}, which is shown, from {ties}."
        )
    return f"The data needs {_NAMES[physics]}, by odds of {beaten}."


def _of_velocities(best: Estimate, problem: HiddenTransport, poor: bool) -> Iterator[str]:
    hypothesis, closure = best.hypothesis, problem.closure
    shape = 0 if len(problem.datasets[0].grid.axes) == 1 else 1 if closure.circle else 2
    yield f"ε and σS are for velocities that {DIRECTIONS[shape]}."
    if hypothesis.physics == "telegraph":
        front = problem.rates(best.refined.theta).speed * closure.mean_square**0.5
        yield f"They are those of transport that is cut off after the flux. Its fronts move at {front:.4g}."
    if hypothesis.coarse and not poor:
        yield f"The data bears the mark of a solver with {closure.moments} Gauss velocities, and was fitted with them."
    elif hypothesis.physics == "transport":
        yield f"g was resolved by {closure.moments} moments in the velocity."


def notes(best: Estimate, problem: HiddenTransport, poor: bool) -> Iterator[str]:
    hypothesis, settings = best.hypothesis, problem.settings
    fields = " and ".join(problem.datasets[0].fields)
    yield f"The data has no velocities, so g was fitted as a hidden field to {fields}."
    if not poor:
        yield _needs(best)
    yield from _of_velocities(best, problem, poor)
    if hypothesis.physics != "diffusion":
        assumed = hypothesis.start.moments == 1 and not poor
        yield (
            start_note(hypothesis.start)
            + " That is an assumption, which the data does not contradict." * assumed
        )
    if hypothesis.stencil != settings.stencil:
        yield stencil_note(hypothesis.stencil, poor)
    yield from problem.kind.remarks(problem)
    if problem.has_sharp_detail:
        yield "The grid does not resolve some snapshots. Their finest detail counts as noise."
    if settings.tolerance and best.unexplained <= GOOD_MISFIT[1]:
        yield unneeded_tolerance(settings.tolerance)
    yield from of_search(best)


def _diffusion_limit(found: Estimates) -> str:
    limit, sigma_s = found.values["eps_limit"], found.values["sigma_s"]
    text = "The data is pure diffusion. It gives the diffusivity and so σS, but not ε"
    if limit is None or not sigma_s:
        return f"{text}, nor a limit on it. Several wavelengths, or snapshots from an isotropic start, would."
    return (
        f"{text}, which is at most {limit:.2g}. To resolve ε, take snapshots less than ε²/σS apart from the "
        f"start, or resolve wavelengths of 2π ε/σS. For ε = {limit:.2g}, those are Δt = {limit**2 / sigma_s:.2g} "
        f"and a wavelength of {2 * np.pi * limit / sigma_s:.2g}; a smaller ε needs less."
    )


def _local_terms(best: Estimate) -> str:
    """Those of a local equation that explains the density, and is no approximation of transport."""
    local = best.other_model
    if not local or local.adequacy.poor or local.is_symmetric or local.ill_posedness:
        return ""
    return ", ".join(term.name for term in local.terms)


def _poor_fit(best: Estimate) -> str:
    local, too_large = _local_terms(best), best.unexplained > best.problem.excused_misfit
    if not (local or too_large):
        return next(parts_disagree(best), "")
    size = (
        f": beyond the noise, the residual is {100 * best.unexplained:.2g} % of the change"
        * too_large
    )
    advice = (
        "For walls or layers, state boundary.left=vacuum or model.coefficients=layers. If the data's solver is that "
        "inaccurate, give its relative error as tolerance."
    )
    advice = f"A local equation in {local} explains it: use model=scalar." if local else advice
    return f"Linear transport does not explain the data{size}. {advice}"


def _may_be_forward(best: Estimate) -> bool:
    """Whether a free start stands where forward scattering takes away most of the misfit."""
    plain = [one.estimate for one in best.rivals if one.estimate.hypothesis.start.moments == 1]
    misfits = [
        min((one.unexplained for one in plain if one.hypothesis.forward == own), default=np.inf)
        for own in (False, True)
    ]
    return best.hypothesis.start.moments > 1 and misfits[1] < misfits[0] / _MOSTLY


def warnings(best: Estimate, found: Estimates) -> Iterator[FitWarning]:
    if message := _poor_fit(best):
        yield FitWarning("poor_fit", message)
        return
    if (found.values["sigma_s"] or 0) < 0:
        yield FitWarning("poor_fit", "The fit needs a negative σS, which no transport has.")
    loose = [
        SYMBOLS[name]
        for name in ("eps", "sigma_s")
        if (value := found.values[name]) and (found.errors[name] or 0) > _LOOSE * abs(value)
    ]
    free = best.hypothesis.start.moments
    if free > 2 and (loose or not found.values["sigma_s"]):
        yield FitWarning(
            "poor_fit",
            f"Transport explains the data only with {free} free moments at the start, which could mimic any "
            "density. A record that starts isotropic, or that lasts for several collisions, would settle it.",
        )
    elif _may_be_forward(best):
        yield FitWarning(
            "unidentifiable",
            "A start that is not isotropic fits best, but forward scattering explains most of the same. If the start is "
            "isotropic, state the walls, as in boundary.left=periodic boundary.right=periodic, to fit the whole law.",
        )
    elif best.hypothesis.physics == "diffusion":
        yield FitWarning("unidentifiable", _diffusion_limit(found))
    elif loose:
        yield FitWarning(
            "unidentifiable",
            f"The data hardly determines {' and '.join(loose)}. A longer record would help, or the flux.",
        )
    if not best.status.converged:
        yield FitWarning("not_converged", "The fit stopped before it settled.")
