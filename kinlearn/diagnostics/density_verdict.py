"""In words: which physics the data needs, what was assumed, and what not to trust."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kinlearn.diagnostics.density_estimates import Estimates
from kinlearn.diagnostics.notes import stencil_note
from kinlearn.diagnostics.outcome import Fit, FitWarning
from kinlearn.equations.transport import SYMBOLS
from kinlearn.selection.hidden.comparison import Comparison

_NAMES = {
    "diffusion": "diffusion",
    "telegraph": "the telegraph equation",
    "transport": "full transport",
}
# Two kinds of physics fit equally well within these odds, as a power of ten.
_TIE = 1.3
# A quantity is loose from this relative error.
_LOOSE = 0.2


def odds(comparison: Comparison, physics: str) -> dict[str, float]:
    """For the best hypothesis against each other physics, as a power of ten, and without the prior."""
    evidence, best = comparison.evidence, comparison.best
    others = {name: comparison.best_of(name) for name in _NAMES if name != physics}
    return {
        name: float(evidence.score(other.squares) - evidence.score(best.squares))
        * evidence.cut
        / 2
        / np.log(10)
        for name, other in others.items()
        if other
    }


def _needs(comparison: Comparison, found: Estimates) -> str:
    against = odds(comparison, found.physics)
    if found.physics == "diffusion":
        return "Diffusion explains the data. It needs neither the telegraph equation nor full transport."
    beaten = " and ".join(
        f"10^{n:.0f} against {_NAMES[name]}" for name, n in against.items() if n > _TIE
    )
    if ties := " and ".join(_NAMES[name] for name, n in against.items() if n <= _TIE):
        return (
            f"The data needs a finite speed, by odds of {beaten or 'a few to one'}. It does not tell "
            f"{_NAMES[found.physics]}, which is shown, from {ties}."
        )
    return f"The data needs {_NAMES[found.physics]}, by odds of {beaten}."


def notes(comparison: Comparison, found: Estimates, poor: bool) -> Iterator[str]:
    best, experiments = comparison.best, comparison.experiments
    (closure, start, stencil), first = best.hypothesis, experiments[0]
    yield f"The data has no velocities, so g was fitted as a hidden field to {' and '.join(first.moments)}."
    if not poor:
        yield _needs(comparison, found)
    shape = [
        "are even on [-1, 1]",
        "lie on a circle" if closure.circle else "lie on a sphere",
        "lie on a sphere",
    ]
    yield f"ε and σS are for velocities that {shape[len(first.data.grid.axes) - 1]}."
    if found.physics == "telegraph":
        front = comparison.rates(best).speed * closure.mean_square**0.5
        yield f"They are those of transport that is cut off after the flux. Its fronts move at {front:.4g}."
    if best.coarse and not poor:
        yield f"The data bears the mark of a solver with {closure.moments} Gauss velocities, and was fitted with them."
    elif found.physics == "transport":
        yield f"g was resolved by {closure.moments} moments in the velocity."
    if found.physics != "diffusion":
        yield start.description + " That is an assumption, which the data does not contradict." * (
            start.moments == 1 and not poor
        )
    if stencil != comparison.stencil:
        yield stencil_note(stencil, poor)
    if binned := dict.fromkeys(
        axis for one in experiments for axis in ("t", *one.data.grid.names) if axis in one.data.bins
    ):
        yield f"The model was averaged over the bins in {' and '.join(binned)}."
    if not all(one.data.grid.periodic for one in experiments):
        yield "The domain is open: the start was fitted outside it too, and no boundary condition was assumed."
    if any(one.folded for one in experiments):
        yield "The grid does not resolve some snapshots. Their finest detail counts as noise."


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


def warnings(
    comparison: Comparison, found: Estimates, tolerance: float, rival: str | None
) -> Iterator[FitWarning]:
    """`rival` is a local equation that explains the data, and that transport cannot give."""
    best = comparison.best
    misfit, advice = (
        comparison.misfit(best),
        f" A local equation in {rival} explains it: use model=scalar." if rival else "",
    )
    if misfit > tolerance or rival:
        size = f": beyond the noise, the residual is {100 * misfit:.2g} % of the change" * (
            misfit > tolerance
        )
        advice = (
            advice
            or " If the data's solver is that inaccurate, give its relative error as tolerance."
        )
        yield FitWarning("poor_fit", f"Linear transport does not explain the data{size}.{advice}")
        return
    if comparison.rates(best).collisions < 0:
        yield FitWarning("poor_fit", "The fit needs a negative σS, which no transport has.")
    loose = [
        SYMBOLS[name]
        for name in ("eps", "sigma_s")
        if (value := found.values[name]) and (found.errors[name] or 0) > _LOOSE * abs(value)
    ]
    free = best.hypothesis.start.moments
    if free > 2 and (loose or found.physics == "diffusion" or not found.values["sigma_s"]):
        yield FitWarning(
            "poor_fit",
            f"Transport explains the data only with {free} free moments at the start, which could mimic any "
            "density. A record that starts isotropic, or that lasts for several collisions, would settle it.",
        )
    elif found.physics == "diffusion":
        yield FitWarning("unidentifiable", _diffusion_limit(found))
    elif loose:
        yield FitWarning(
            "unidentifiable",
            f"The data hardly determines {' and '.join(loose)}. A longer record would help, or the flux.",
        )
    if not best.converged:
        yield FitWarning("not_converged", "The fit stopped before it settled.")


def with_transport_advised(fit: Fit) -> Fit:
    """The local fit of a density that transport explains. The advice takes the place of that in `poor_fit`."""
    hint = "Linear transport with hidden velocities explains this density. Use model=micro_macro."
    poor = next((warning for warning in fit.warnings if warning.code == "poor_fit"), None)
    if not poor:
        return replace(fit, notes=(*fit.notes, hint))
    advised = FitWarning(poor.code, f"{poor.message.partition('. ')[0]}. {hint}")
    return replace(fit, warnings=tuple(advised if w is poor else w for w in fit.warnings))
