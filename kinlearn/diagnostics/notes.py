"""What a fit noticed and dealt with."""

from collections.abc import Iterator

from kinlearn.diagnostics.misfit import other_model_notes, slight_misfits
from kinlearn.diagnostics.sampling import maybe_numerical
from kinlearn.equations.equation import Equation
from kinlearn.grids.stencils import SPECTRAL, Products
from kinlearn.selection.estimate import Estimate

_LONG_STEPS = (
    "The data fits better if its solver took one step of second order (ETDRK2) from each snapshot to the next, so the "
    "fit allowed for that error. The coefficients are those of the equation that it stepped."
)


def stencil_note(stencil: str, poor: bool, decisive: bool = True) -> str:
    """For a stencil that the fit chose. Beside a wrong equation, it may only make up for missing terms."""
    if poor:
        return (
            "Finite differences came closer than exact derivatives, and were used. The equation does not "
            "explain the data either way, so that says nothing of how the data was made."
        )
    if not decisive:
        return (
            f"stencil={stencil} fits a little better than exact derivatives, and was used. The data allows "
            "both, and the error bars cover both."
        )
    return (
        f"stencil={stencil} explains the data and exact derivatives do not, so a solver with that stencil "
        "probably made it. The coefficients are those of the equation that it solved."
    )


def _of_products(products: Products, poor: bool) -> str:
    if poor and products.margin is None:
        return (
            "The fit came closer with the mean of its nonlinear terms removed. The equation does not explain the "
            "data either way, so that says nothing of how the data was made."
        )
    deeds = ["cut its nonlinear terms at two thirds of the wavenumbers"] * (
        products.margin is not None
    )
    deeds += ["removed the mean of its nonlinear terms"] * products.centred
    return (
        f"A spectral solver that {' and '.join(deeds)} probably made the data, so the fit did the same "
        f"(stencil={products.stencil}). The coefficients are those of the equation that it solved."
    )


def of_failures(found: Estimate) -> Iterator[str]:
    if failures := found.status.failures:
        yield f"No fit was found with {'; '.join(failures)}. That was not compared with the equation shown."


def of_search(found: Estimate) -> Iterator[str]:
    """What it let pass, the wide choices that it made, and the rivals that it could not fit."""
    yield from slight_misfits(found)
    if found.hypothesis.walls:
        yield "The particles do not fit a periodic domain, so its ends were taken for walls."
    if not found.hypothesis.pruned:
        yield "The pruned network fitted poorly, so the whole one was used."
    yield from of_failures(found)


def _of_numerical_terms(found: Estimate) -> Iterator[str]:
    dictionary, refined = found.problem.dictionary, found.refined
    fitted = () if refined.solver is None else dictionary.support(refined.solver)
    kept = "The fit had it, and it is printed as the solver's. tolerance=0 counts it as physics."
    endings = {
        "tolerance=0 keeps a solver's.": refined.numerical.difference(fitted),
        kept: refined.numerical.intersection(fitted),
    }
    for ending, groups in endings.items():
        if names := ", ".join(dict.fromkeys(dictionary.entry(g)[1].name for g in sorted(groups))):
            yield f"Left out {names}: no more than the error of a solver or of the scheme. {ending}"


def remarks(found: Estimate, equation: Equation, poor: bool) -> Iterator[str]:
    """What was noticed and dealt with. `poor` says that the fit has the warning `poor_fit`."""
    problem, stencils, tied = found.problem, found.stencils, found.tied
    if second := [field for field in equation.terms if field in equation.second]:
        yield f"The equation for {' and '.join(second)} is of second order in time."
    if problem.reason:
        yield f"Chose scheme={problem.scheme}: {problem.reason}."
    yield from problem.kind.remarks(problem)
    if tied:
        yield "The data agrees with one speed for the four terms of a particle's flight, so they were given one."
    if stencils and problem.stencil != "auto":
        yield stencil_note(problem.stencil, poor, found.rules_out_exact_derivatives)
    if problem.settings.stencil == "auto" and problem.stencil in SPECTRAL:
        yield _of_products(SPECTRAL[problem.stencil], poor)
    if found.hypothesis.stepped:
        yield _LONG_STEPS
    if problem.scheme == "weak" and any(observed.fronts for observed in problem.observed):
        yield "The data has fronts that the grid does not resolve. Their places count as noise."
    yield from _of_numerical_terms(found)
    yield from of_search(found)
    yield from other_model_notes(found)
    yield from (text for likely, text in maybe_numerical(found, equation) if not likely)
