"""What the data cannot tell, as warnings."""

from collections.abc import Iterator

import numpy as np
import torch

from kinlearn.equation import Equation
from kinlearn.grid import Array
from kinlearn.learning.outcome import Caution
from kinlearn.learning.problem import Problem
from kinlearn.learning.refinement import Refined
from kinlearn.learning.selection import rivals
from kinlearn.learning.subsets import Linearisation, SubsetFit, Support
from kinlearn.schemes.observations import Observations

# A good solver leaves less than this share of (rate Δt)³ or (k Δx)³ unexplained, within these limits.
_GOOD_SOLVER, _GOOD_MISFIT = 0.05, (1e-6, 2e-4)
_ROUND_OFF = 1e-10
_SIGMAS = 3.5
# A scheme's own error is worth a warning from this relative size.
_NOTABLE_BIAS = 1e-2
# With more relaxation times than this between snapshots, no snapshot shows the relaxation.
_UNSEEN_RELAXATION = 8
# A coefficient c(x) is undetermined where its error is above this share of its typical size.
_LOOSE_PROFILE = 0.2
# A mode keeps one shape if the rest is within this factor of the noise, or this share of it.
_NOISE_EDGE, _ONE_SHAPE = 1.25, 1e-5


def _names(fit: SubsetFit, groups: Support) -> str:
    dictionary = fit.model.dictionary
    names = (
        dictionary.entry(g)[1].name + "(x)" * (g >= len(dictionary.entries)) for g in sorted(groups)
    )
    return ", ".join(dict.fromkeys(names))


def _misfits(fit: SubsetFit) -> np.ndarray:
    return np.sqrt(fit.model.evidence.excess(fit.squares) / fit.motion)


def _poor_fit(problem: Problem, fit: SubsetFit) -> Iterator[str]:
    objective, worst = fit.model.objective, dict[str, float]()
    good = np.clip(
        _GOOD_SOLVER * max(max(o.pace, o.coarseness) ** 3 for o in problem.observed), *_GOOD_MISFIT
    )
    for block, misfit in zip(objective.blocks, _misfits(fit), strict=True):
        if misfit > max(good, min(3 * objective.truncation, 0.1), worst.get(block.field, 0)):
            worst[block.field] = misfit
    if worst:
        sizes = " and ".join(f"{100 * m:.2g} % of the motion of {f}" for f, m in worst.items())
        yield (
            f"The model does not explain the data: {sizes} is left over, beyond the noise. Terms may "
            "be missing (see model.operators, model.layers and model.coefficients), or the data's "
            "solver may be that inaccurate. Do not trust these terms and coefficients."
        )


def _is_relaxed(observed: Observations) -> bool:
    """Whether each Fourier mode keeps one shape in velocity throughout, to within the noise."""
    data, layout = observed.data, observed.layout
    if not data.grid.periodic or layout.size == 1 or len(observed.fourier.modes) == 1:
        return False
    level = {n: max(data.noise[n], _ROUND_OFF * (data.spread[n] or 1)) for n in data.fields}
    states = layout.pack({name: u[..., 1:] / level[name] for name, u in observed.spectra.items()})
    singular = torch.linalg.svdvals(states.permute(2, 1, 0))
    noise = _NOISE_EDGE * np.sqrt(2) * (np.sqrt(layout.size) + np.sqrt(len(data.t)))
    return bool(singular[:, 1].max() < max(noise, _ONE_SHAPE * float(singular.max())))


def _relaxed(problem: Problem) -> Iterator[str]:
    if not all(map(_is_relaxed, problem.observed)):
        return
    observed, relation = problem.observed[0], "each Fourier mode keeps one shape in v"
    terms = {term.name: term for _, term in problem.dictionary.entries}
    if "v*rho_x" in terms:
        flux, g = observed.fourier.apply(terms["v*rho_x"], observed.spectra), observed.spectra["g"]
        ratio = float((g.conj() * flux).real.sum() / g.abs().square().sum())
        relation = (
            (
                f"g ≈ {1 / ratio:.3g} v*rho_x throughout, so of those two terms it fixes only "
                f"c[g] {ratio:+.3g} c[v*rho_x] ≈ 0, which gives σS but not ε"
            )
            if ratio
            else relation
        )
    yield (
        f"The data is fully relaxed: {relation}. Many equations fit such data, and the one shown need "
        "not be the true one. Snapshots from the first few relaxation times would settle it."
    )


def _ambiguity(problem: Problem, fit: SubsetFit, other: SubsetFit) -> str:
    dictionary = problem.dictionary
    ours, theirs = fit.support - other.support, other.support - fit.support
    fields = " and ".join(dict.fromkeys(dictionary.entry(g)[0] for g in sorted(ours | theirs)))
    text = f"In the {fields}-equation, {_names(fit, theirs)} fits as well as {_names(fit, ours)}."
    if len(ours) == len(theirs) == 1 and max(ours | theirs) < len(dictionary.entries):
        (kept,), (rival,) = ours, theirs
        text += (
            f" The data fixes only c[{_names(fit, ours)}] {fit.theta[kept] / other.theta[rival]:+.4g} "
            f"c[{_names(fit, theirs)}] = {fit.theta[kept]:.6g}."
        )
    if len({dictionary.entry(g)[1].field for g in ours | theirs} - {"1"}) > 1:
        return f"{text} Data in which the fields are further from equilibrium would settle it."
    return f"{text} Data with more wavelengths in it, or with less noise, would settle it."


def _unidentifiable(
    problem: Problem, refined: Refined, equation: Equation, errors: Equation
) -> Iterator[str]:
    fit, tied = refined.selection.fit, refined.selection.tied
    if (fit.squares > _ROUND_OFF**2 * fit.motion).any():  # at round-off, even slaved data decides
        yield from _relaxed(problem)
    if tied:
        yield (
            _ambiguity(problem, fit, tied)
            + " The tie went to the equation closed in its own field."
        )
    said = set(fit.support - tied.support) if tied else set()
    for other in rivals(fit):
        if not said & (fit.support - other.support):
            said |= fit.support - other.support
            yield _ambiguity(problem, fit, other)
    for field, terms in equation.terms.items():
        if all(np.all(np.abs(c) < _SIGMAS * errors.terms[field][t]) for t, c in terms.items()):
            yield (
                f"No term of the {field}-equation stands out from the noise and the misfit, so any "
                "term shown is a guess. A longer record, or less noise, would settle it."
            )
    for field, term, value in equation:
        loose = errors.terms[field][term] > _LOOSE_PROFILE * np.median(np.abs(value))
        if np.ndim(value) and np.any(loose):
            yield (
                f"The coefficient of {term.name} in the {field}-equation is not determined at "
                f"{100 * np.mean(loose):.2g} % of the points; see its std_error. Data that moves over "
                "the whole domain would settle it."
            )


def _biased(problem: Problem, bias: float) -> Iterator[str]:
    if bias > _NOTABLE_BIAS:
        yield (
            f"The snapshots are too far apart for scheme={problem.scheme}: expect a bias of "
            f"{100 * bias:.2g} % or more. Use closer snapshots"
            + (", or scheme=auto." if problem.observed[0].modal else ".")
        )


def _undersampled(problem: Problem, fit: SubsetFit, equation: Equation) -> Iterator[str]:
    yield from _biased(problem, fit.model.objective.truncation)
    dt = min(np.diff(data.t).min() for data in problem.datasets)
    dx = max(data.grid.dx for data in problem.datasets)
    for field, term, value in equation:
        size = float(np.abs(value).mean())
        if term.field == field and not term.word and size * dt > _UNSEEN_RELAXATION:
            yield (
                f"{field} relaxes {size * dt:.3g} times between snapshots, so its rate is inferred and "
                "not seen. Closer snapshots at the start would confirm it."
            )
        lower = [
            np.abs(c).mean() * dx ** (term.order - t.order) / 2 ** (term.order - t.order - 1)
            for t, c in equation.terms[field].items()
            if t.modal and t.field == term.field and 0 < t.order < term.order
        ]
        if (
            term.modal
            and size < max(lower, default=0)
            and (fit.squares > _ROUND_OFF**2 * fit.motion).any()
        ):
            yield (
                f"{term.name} in the {field}-equation is no larger than the error of a low-order solver "
                "on this grid, so it may be numerical. Data from a finer grid would settle it."
            )
    if max(observed.coarseness for observed in problem.observed) >= 1:
        yield "The grid barely resolves the fields in x, so their derivatives are uncertain."


def diagnose(
    problem: Problem, refined: Refined, equation: Equation, errors: Equation
) -> tuple[Caution, ...]:
    fit = refined.selection.fit
    messages = {
        "poor_fit": _poor_fit(problem, fit),
        "unidentifiable": _unidentifiable(problem, refined, equation, errors),
        "undersampled": _undersampled(problem, fit, equation),
        "not_converged": iter(
            [] if refined.converged else ["The refit stopped before it settled."]
        ),
    }
    return tuple(Caution(code, text) for code, texts in messages.items() for text in texts)


def diagnose_network(problem: Problem, theta: Array) -> tuple[Caution, ...]:
    """The warnings for a network's own coefficients, where no terms were chosen."""
    model = Linearisation(problem.objective(), problem.dictionary, theta)
    best, energy = model.fit(model.everything), model.evidence.energy
    reached = np.sqrt(model.squares(model.matrix @ theta - model.target) / energy)
    found = [Caution("poor_fit", text) for text in _poor_fit(problem, best)]
    found += [
        Caution("undersampled", text) for text in _biased(problem, model.objective.truncation)
    ]
    if (reached > _NOTABLE_BIAS + 2 * np.sqrt(best.squares / energy)).any():
        message = (
            f"The network leaves {100 * reached.max():.2g} % of the motion unexplained, far more than its "
            "terms allow. Raise optimizer.steps, or set select=true."
        )
        found.append(Caution("not_converged", message))
    return tuple(found)


def remarks(refined: Refined) -> Iterator[str]:
    """What is worth knowing, short of a warning."""
    fit, discarded = refined.selection.fit, refined.selection.discarded
    if discarded:
        yield (
            f"{len(discarded)} further terms are significant, but as small as the error of a solver or "
            f"of the scheme, and were left out (tolerance=0 keeps a solver's). The fit leaves "
            f"{100 * _misfits(fit).max():.2g} % of the motion unexplained."
        )
