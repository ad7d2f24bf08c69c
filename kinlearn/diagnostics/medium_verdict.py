"""In words, for transport through a medium: what was found of its set-up, what was assumed, and what not to trust."""

from collections.abc import Iterator

from kinlearn.diagnostics.medium_estimates import MediumEstimates
from kinlearn.diagnostics.notes import of_failures
from kinlearn.diagnostics.outcome import FitWarning
from kinlearn.diagnostics.warnings import rival_geometries
from kinlearn.equations.medium import LAW, Constant
from kinlearn.likelihood.hypothesis import Makeup
from kinlearn.likelihood.media.problem import MediumProblem
from kinlearn.likelihood.media.shapes import KNOTS
from kinlearn.selection.adequacy import MATTERS
from kinlearn.selection.estimate import Estimate

# A speed or a cross section is loose from this relative error, and a number stands out from 0 by this many errors.
_LOOSE, _SIGMAS = 0.2, 4
_OTHER_PHYSICS = (
    "Particles may also have several speeds within a group, or leave along another axis."
)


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
    if problem.stated.emits and not problem.scan.amplitudes():
        return "The start or the source has no free factor. Give it one, as in A*box(x,-1,1), unless its size is certain."
    if keys := " and ".join(what for what, lacks in lacking.items() if lacks):
        return f"The search could not settle {keys}. State that if you know it."
    return "Check the stated start, source and walls. data.domain says where the walls are."


def _advice(best: Estimate, problem: MediumProblem) -> str:
    return f"{_unsettled(problem, _makeup(best))} {_OTHER_PHYSICS}"


def _where(best: Estimate, problem: MediumProblem) -> str:
    place = problem.worst_place(best.refined.theta)
    return f"It is largest near {' and '.join(f'{name} = {value:.3g}' for name, value in place.items())}."


def _poor_fit(best: Estimate, problem: MediumProblem, found: MediumEstimates) -> Iterator[str]:
    if beyond := best.adequacy.beyond:
        yield (
            f"Transport through this medium does not explain the data: beyond the noise, the residual is "
            f"{100 * max(beyond.values()):.2g} % of the change. {_where(best, problem)} {_advice(best, problem)}"
        )
    elif (apart := best.adequacy.disagreement) and apart.share > MATTERS:
        role, name = list(problem.unknowns.facts)[apart.worst]
        what = name if role in ("medium", "stated") else f"the {role}"
        yield (
            f"Parts of the data disagree: {what} differs between {apart.parts}. The error bars span both. "
            f"{_advice(best, problem)}"
        )
    for name, (value, error) in found.medium.items():
        kind, margin = Constant.named(name).kind, _SIGMAS * error
        if (kind == "scattering" and value < -margin) or (kind in LAW and abs(value) > 1 + margin):
            yield f"The fit needs {name} = {value:.3g}, which no medium has."


def _loose(found: MediumEstimates) -> Iterator[str]:
    """A cross section that is small beside the others of its group and layer may have a large relative error."""
    values = {Constant.named(name): abs(value) for name, (value, _) in found.medium.items()}
    cross_sections = [one for one in values if one.kind in ("scattering", "absorption")]
    for constant, value in values.items():
        alike = (
            one
            for one in cross_sections
            if (one.layers, one.passage[0]) == (constant.layers, constant.passage[0])
        )
        scale = value if constant.kind == "speed" else sum(map(values.__getitem__, alike))
        is_rate = constant.kind == "speed" or constant in cross_sections
        if value and is_rate and not found.medium[constant.name][1] <= _LOOSE * scale:
            yield constant.name


def _unidentifiable(
    best: Estimate, problem: MediumProblem, found: MediumEstimates
) -> Iterator[str]:
    if loose := list(_loose(found)):
        yield (
            f"The data hardly determines {', '.join(loose)}. It takes bins that resolve the flight between two collisions, "
            "and enough particles in each layer and group. In a dense medium, only the diffusivity shows."
        )
    if lost := [name for name, one in found.parameters.items() if one.value is None]:
        yield f"The data does not determine {' and '.join(lost)}. Give one a value, or leave it out."
    ours = _makeup(best).layers
    for layers in sorted(
        {_makeup(other).layers for other in best.not_ruled_out(best.rivals)} - {ours}
    ):
        yield f"A medium of {layers} layer(s) fits about as well as this one of {ours}."
    yield from rival_geometries(best)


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
        if name in found.medium and constant.kind == LAW[0] and found.medium[scattering][0]:
            yield f"{name} fitted too, {scattering} would have an error of {errors[scattering]:.2g}"


def _of_sharper_laws(found: MediumEstimates) -> Iterator[str]:
    """A collision that hardly turns a particle cannot be seen."""
    if any(value and name.startswith(LAW[0]) for name, (value, _) in found.medium.items()):
        yield (
            "Moments of the scattering law that are not listed were taken to be 0. A law with a sharper forward peak, such "
            "as Henyey and Greenstein's, fits nearly as well with more scattering. The product scattering × "
            "(1 − mean_cosine) holds for both."
        )


def notes(best: Estimate, problem: MediumProblem, found: MediumEstimates) -> Iterator[str]:
    makeup = _makeup(best)
    if any(value == 0 for value, _ in found.medium.values()):
        widened = "; with ".join(_of_isotropy(found))
        yield (
            "A constant of 0 did not show in the data, and has the error that it would have had."
            + f" With {widened}." * bool(widened)
        )
    yield from _of_sharper_laws(found)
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
        name.startswith("absorption") and value < 0 for name, (value, _) in found.medium.items()
    ):
        yield "A negative absorption is a gain, as by fission. The error bars do not allow for the chains that this makes."
    if best.geometries:
        yield f"Of a cylinder and a sphere, a {best.hypothesis.geometry} fits best. geometry states another."
    yield from of_failures(best)
