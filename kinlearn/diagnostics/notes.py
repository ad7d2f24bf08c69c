"""What a fit noticed and dealt with."""

from collections.abc import Iterator

from kinlearn.diagnostics.sampling import maybe_numerical
from kinlearn.equations.equation import Equation
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.estimate import Estimate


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


def _of_hidden_fields(problem: Problem) -> Iterator[str]:
    data = problem.observed[0].data
    for name in problem.hidden:
        if name in problem.settings.starts:
            start = "It starts as stated."
        elif data.kinetic[name]:
            start = f"The start was taken to be isotropic; initial.{name} states another."
        else:
            start = f"Its start was fitted; initial.{name} states it."
        yield f"{name} is not in the data, so it was solved for as a hidden field. {start}"
    if data.grid.v is not None and not data.measured.data.grid.kinetic:
        where = ("are even on [-1, 1]", "lie on a circle", "lie on a sphere")[
            len(data.grid.axes) - 1
        ]
        yield f"The coefficients are for velocities that {where}. {len(data.grid.v)} of them were used."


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
    problem, _, stencils, tied = found
    if second := [field for field in equation.terms if field in equation.second]:
        yield f"The equation for {' and '.join(second)} is of second order in time."
    if problem.reason:
        yield f"Chose scheme={problem.scheme}: {problem.reason}."
    yield from _of_hidden_fields(problem)
    if tied:
        yield "The data agrees with one speed for the four terms of a particle's flight, so they were given one."
    if not problem.sampled and any(
        d.sampling and (d.sampling.sums or d.grid.kinetic) for d in problem.datasets
    ):
        yield (
            "The histogram was fitted as a field with independent noise, since the noise of particles is followed only "
            "for linear terms with constant coefficients, on even bins, by scheme=trajectory. If the same particles are "
            "in every snapshot, the terms and the error bars can be wrong."
        )
    if stencils and problem.settings.stencil != "auto":
        yield stencil_note(problem.settings.stencil, poor, found.rules_out_exact_derivatives)
    if problem.scheme == "weak" and any(observed.fronts for observed in problem.observed):
        yield "The data has fronts that the grid does not resolve. Their places count as noise."
    yield from _of_numerical_terms(found)
    if failures := found.status.failures:
        yield f"No fit was found with {'; '.join(failures)}. That was not compared with the equation shown."
    yield from (text for likely, text in maybe_numerical(found, equation) if not likely)
