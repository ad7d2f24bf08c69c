"""In words, for transport through a medium: what was found of its set-up, what was assumed, and what not to trust."""

from collections.abc import Iterator

import numpy as np

from kinlearn.diagnostics.medium_estimates import MediumEstimates
from kinlearn.diagnostics.outcome import FitWarning
from kinlearn.equations.medium import LAW, Constant
from kinlearn.likelihood.hypothesis import Makeup
from kinlearn.likelihood.media.problem import MediumProblem
from kinlearn.likelihood.media.shapes import KNOTS
from kinlearn.selection.adequacy import MATTERS
from kinlearn.selection.estimate import Estimate

# A speed or a cross section is loose from this relative error, and a number stands out from 0 by this many errors.
_LOOSE, _SIGMAS = 0.2, 4
# Another hypothesis is ruled out below these odds.
_RIVAL_ODDS = 0.05


def _makeup(best: Estimate) -> Makeup:
    assert best.hypothesis.medium
    return best.hypothesis.medium


def _unsettled(problem: MediumProblem, makeup: Makeup) -> str:
    """What to state, or else what to check."""
    lacking = {
        "the start (initial.rho) or the source (form.rho)": makeup.start not in ("", "measured")
        or makeup.source,
        "the walls (boundary.left and boundary.right)": not problem.settings.ends,
    }
    if keys := " and ".join(what for what, lacks in lacking.items() if lacks):
        return f"The search could not settle {keys}. State that if you know it."
    return "Check the stated start, source and walls. data.domain says where the walls are."


def _where(best: Estimate, problem: MediumProblem) -> str:
    """The tenth of the times and of the places with the largest residual."""
    record = problem.records[0]
    residual = record.white(record.solution(*problem.realised(best.refined.theta)) - record.values)
    bins = record.seen.bins
    squares = np.square(residual).reshape(len(bins.t.lower), len(bins.x.lower), -1).sum(axis=2)
    t, x = np.unravel_index(squares.argmax(), squares.shape)
    return f"It is largest near t = {bins.t.centres[t]:.3g} and {record.seen.data.grid.names[0]} = {bins.x.centres[x]:.3g}."


def _poor_fit(best: Estimate, problem: MediumProblem, found: MediumEstimates) -> Iterator[str]:
    advice = f"{_unsettled(problem, _makeup(best))} Particles may also have several speeds within a group, or leave along another axis."
    if beyond := best.adequacy.beyond:
        yield (
            f"Transport through this medium does not explain the data: beyond the noise, the residual is "
            f"{100 * max(beyond.values()):.2g} % of the change. {_where(best, problem)} {advice}"
        )
    elif (apart := best.adequacy.disagreement) and apart.share > MATTERS:
        role, name = list(problem.unknowns.facts)[apart.worst]
        what = name if role in ("medium", "stated") else f"the {role}"
        yield f"Parts of the data disagree: {what} differs between {apart.parts}. The error bars span both. {advice}"
    for name, (value, error) in found.medium.items():
        kind, margin = Constant.named(name).kind, _SIGMAS * np.real(error or 0)
        if (kind == "scattering" and np.real(value or 0) < -margin) or (
            kind in LAW and abs(value or 0) > 1 + margin
        ):
            yield f"The fit needs {name} = {value:.3g}, which no medium has."


def _loose(found: MediumEstimates) -> list[str]:
    """A cross section that is small beside the others of its layer may have a large relative error."""
    sizes = {
        Constant.named(name): (abs(value or 0), float(np.real(error or 0)))
        for name, (value, error) in found.medium.items()
    }

    def scale(constant: Constant) -> float:
        alike = (
            one
            for one in sizes
            if one.layers == constant.layers and one.passage[0] == constant.passage[0]
        )
        total = sum(
            float(sizes[one][0]) for one in alike if one.kind in ("scattering", "absorption")
        )
        return float(sizes[constant][0]) if constant.kind == "speed" else total

    rates = (
        one for one in sizes if one.kind in ("speed", "scattering", "absorption") and sizes[one][0]
    )
    return [one.name for one in rates if not sizes[one][1] <= _LOOSE * scale(one)]


def _unidentifiable(
    best: Estimate, problem: MediumProblem, found: MediumEstimates
) -> Iterator[str]:
    if loose := _loose(found):
        yield (
            f"The data hardly determines {', '.join(loose)}. It takes bins that resolve the flight between two collisions, "
            "and enough particles in each layer and group. In a dense medium, only the diffusivity shows."
        )
    evidence, ours = best.refined.fit.model.evidence, _makeup(best)
    for other, gap, _ in best.rivals:
        if evidence.odds(gap) > _RIVAL_ODDS and _makeup(other).layers != ours.layers:
            yield f"A medium of {_makeup(other).layers} layer(s) fits about as well as this one of {ours.layers}."
            break
    for other, gap, _ in best.geometries:
        if evidence.odds(gap) > _RIVAL_ODDS:
            yield f"A {other.hypothesis.geometry} fits as well as a {best.hypothesis.geometry}. State the geometry."


def warnings(
    best: Estimate, problem: MediumProblem, found: MediumEstimates
) -> Iterator[FitWarning]:
    poor = list(_poor_fit(best, problem, found))
    yield from (FitWarning("poor_fit", text) for text in poor)
    yield from (
        FitWarning("unidentifiable", text)
        for text in _unidentifiable(best, problem, found)
        if not poor
    )
    if not best.status.converged:
        yield FitWarning("not_converged", "The fit stopped before it settled.")


def _of_isotropy(found: MediumEstimates) -> Iterator[str]:
    """A slight forward bias and fewer collisions look nearly alike."""
    for name, errors in found.freed.items():
        constant = Constant.named(name)
        scattering = constant._replace(kind="scattering").name
        if name in found.medium and constant.kind == LAW[0] and found.medium[scattering].value:
            yield f"{name} fitted too, {scattering} would have an error of {errors[scattering]:.2g}"


def notes(best: Estimate, problem: MediumProblem, found: MediumEstimates) -> Iterator[str]:
    makeup = _makeup(best)
    if any(value == 0 for value, _ in found.medium.values()):
        widened = "; with ".join(_of_isotropy(found))
        yield (
            "A constant of 0 did not show in the data, and has the error that it would have had."
            + f" With {widened}." * bool(widened)
        )
    if makeup.layers > 1 and problem.settings.model.coefficients != "layers":
        yield f"The data needs {makeup.layers} layers."
    elif makeup.layers == 1 and problem.settings.model.coefficients == "layers":
        yield "The data shows no interface, so the medium has one layer."
    if makeup.start == "measured":
        yield "The start is the first snapshot, with a smooth correction that was fitted."
    elif makeup.start in KNOTS:
        yield "The start was not stated, and has no simple shape. It was fitted as an isotropic spline."
    elif makeup.start or makeup.source:
        yield f"The {'source' if makeup.source else 'start'} was not stated. The one shown fits best, and is isotropic."
    if any(
        name.startswith("absorption") and np.real(value or 0) < 0
        for name, (value, _) in found.medium.items()
    ):
        yield "A negative absorption is a gain, as by fission. The error bars do not allow for the chains that this makes."
    if best.geometries:
        yield f"Of a cylinder and a sphere, a {best.hypothesis.geometry} fits best. geometry states another."
    if failures := best.status.failures:
        yield f"No fit was found with {'; '.join(failures)}. That was not compared with the medium shown."
