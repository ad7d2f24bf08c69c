"""What the data cannot tell apart, and what data would settle it."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
import torch

from kinlearn.diagnostics.outcome import ToEquation
from kinlearn.equations.dictionary import Support
from kinlearn.equations.equation import Equation
from kinlearn.equations.evaluation import Values
from kinlearn.equations.functions import MAXWELLIAN
from kinlearn.equations.transport import SYMBOLS
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.refinement import Refined
from kinlearn.selection.stepwise import rivals
from kinlearn.selection.subsets import SubsetFit

# A coefficient c(x) is undetermined where its error is above this share of its typical size.
_LOOSE_PROFILE = 0.2
# A mode keeps one shape if the rest is within this factor of the noise, or this share of it.
_NOISE_EDGE, _ONE_SHAPE = 1.25, 1e-5
# An equation whose every term is within this many standard errors of zero is not determined.
_SIGMAS = 3.5
_ROUND_OFF = 1e-10
# Noise hides the shortest waves of a true equation, but they make less than this share of its right side.
_HARMONICS = 0.1
_SNAPSHOTS = 4


def _names(fit: SubsetFit, groups: Support) -> str:
    dictionary = fit.model.dictionary
    names = (
        dictionary.entry(g)[1].name + "(x)" * (g >= len(dictionary.entries)) for g in sorted(groups)
    )
    return ", ".join(dict.fromkeys(names))


def _is_relaxed(observed: Experiment) -> bool:
    """Whether each Fourier mode keeps one shape in velocity throughout, to within the noise."""
    data, layout = observed.data, observed.layout
    if not data.grid.periodic or not data.grid.kinetic or len(observed.fourier) == 1:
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
    field, names = problem.model.balance
    for entry in (e for e in problem.dictionary.entries if e[0] == field and e[1].name in names):
        (matrices,) = observed.terms.each(np.array([problem.dictionary.entries.index(entry)]))
        rows, states = observed.layout.slices[field], observed.states
        drive, u = (matrices @ states)[:, rows], states[:, rows]
        if ratio := float((u.conj() * drive).real.sum() / u.abs().square().sum()):
            relation = (
                f"{field} ≈ {1 / ratio:.3g} {entry[1].name} throughout, so of those two terms it fixes only "
                f"c[{field}] {ratio:+.3g} c[{entry[1].name}] ≈ 0, which gives σS but not ε"
            )
    yield (
        f"The data is fully relaxed: {relation}. Many equations fit such data, and the one shown need "
        "not be the true one. Snapshots from the first few relaxation times would settle it."
    )


def _single_wavelength(problem: Problem) -> Iterator[str]:
    """Such data has too few values for the comparison of fits to be relied on under noise."""
    if not all(data.grid.periodic for data in problem.datasets):
        return
    waves = {
        float(f"{k:.9g}") for observed in problem.observed for k in observed.fourier.wavenumbers[1:]
    }
    second = "∇²" if problem.datasets[0].grid.axes[1:] else "∂xx"
    if len(waves) == 1:
        yield (
            f"The data has a single wavelength, on which {second} is a factor of {-(waves.pop() ** 2):.4g}, so it "
            f"fixes only sums of terms that differ by {second}. Data with more wavelengths would settle it."
        )


def _ambiguity(problem: Problem, fit: SubsetFit, other: SubsetFit, to_equation: ToEquation) -> str:
    dictionary = problem.dictionary
    ours, theirs = fit.support - other.support, other.support - fit.support
    fields = " and ".join(dict.fromkeys(dictionary.entry(g)[0] for g in sorted(ours | theirs)))
    text = f"In the {fields}-equation, {_names(fit, theirs)} fits as well as {_names(fit, ours)}."
    closer = fit.score - fit.cost <= other.score - other.cost
    simpler = len(ours) < len(theirs) or (fit.cost < other.cost and not closer)
    text += f" The one shown {'is the simpler' if simpler else 'fits a little better'}."
    if len(ours) == len(theirs) == 1 and not dictionary.varying:
        pairs = (fit, dictionary.entry(*ours)), (other, dictionary.entry(*theirs))
        kept, rival = (
            to_equation(one.theta).in_parts().terms[field][term] for one, (field, term) in pairs
        )
        text += (
            f" The data fixes only c[{_names(fit, ours)}] {kept / rival:+.4g} "
            f"c[{_names(fit, theirs)}] = {kept:.6g}."
        )
    if not any(term.axes for _, term in dictionary.entries):
        return f"{text} Further trajectories, from other starts, would settle it."
    if len(other.support) > len(fit.support):
        return f"{text} Data that changes its shape, such as two waves of different heights, would settle it."
    if len(frozenset().union(*(dictionary.entry(g)[1].fields for g in ours | theirs))) > 1:
        return f"{text} Data in which the fields are further from equilibrium would settle it."
    return f"{text} Data with more wavelengths in it, or with less noise, would settle it."


def _makes_harmonics(observed: Experiment, other: SubsetFit) -> bool:
    """Whether the equation would put waves into periodic data that it does not have. The fit sees only those that it has."""
    if not observed.data.grid.periodic or observed.dictionary.varying:
        return False
    values, modes = (
        Values(observed.space, observed.smoothed(observed.sample(_SNAPSHOTS))),
        observed.fourier,
    )
    for field in observed.fields:
        own = [c for c in other.columns if observed.dictionary.entries[c][0] == field]
        parts = [other.theta[c] * values(observed.dictionary.entries[c][1]) for c in own]
        rate = reduce(torch.add, parts) if parts else None
        if (
            rate is not None
            and (rate - modes.restore(modes.transform(rate))).norm() > _HARMONICS * rate.norm()
        ):
            return True
    return False


def alternatives(problem: Problem, refined: Refined) -> list[SubsetFit]:
    """The best fit in the place of each of the terms shown, where the data does not rule it out. Each balance of two
    terms that replaces a whole equation is other physics, so all of those are given."""
    fit, said, found = refined.fit, set(refined.numerical), []
    dictionary = fit.model.dictionary
    for other in sorted(rivals(fit), key=lambda other: len(other.support - fit.support) > 2):
        ours, theirs = fit.support - other.support, other.support - fit.support
        if len(theirs) > 1 and any(
            _makes_harmonics(observed, other) for observed in problem.observed
        ):
            continue
        field = dictionary.entry(min(ours))[0] if ours else ""
        whole = all(dictionary.entry(group)[0] != field for group in fit.support & other.support)
        if not said & ours or (whole and len(theirs) == 2 and not ours & refined.numerical):
            said |= ours
            found.append(other)
    return found


def _undetermined(
    problem: Problem, fit: SubsetFit, equation: Equation, errors: Equation
) -> Iterator[str]:
    for field, terms in equation.terms.items():
        if all(np.all(np.abs(c) < _SIGMAS * errors.terms[field][t]) for t, c in terms.items()):
            yield (
                f"No term of the {field}-equation stands out from the noise and the misfit, so any "
                "term shown is a guess. A longer record, or less noise, would settle it."
            )
        elif (
            field in problem.model.moments
            and not fit.exact
            and not any(term.order for term in terms)
        ):
            yield (
                f"No transport of {field} stands out from the noise, which does not show that there is none. "
                "A longer record, or less noise, would settle it."
            )
    lacking = [
        SYMBOLS.get(n, n) for n, value in problem.model.physics(equation).items() if value is None
    ]
    if lacking and problem.model.moments and all(data.noisy for data in problem.datasets):
        yield f"The terms that stand out from the noise do not determine {' or '.join(lacking)}."


def _unseen_collisions(problem: Problem, fit: SubsetFit) -> Iterator[str]:
    """Near equilibrium, f - M is lost in the noise, and an equation without it is not shown to be collisionless."""
    dictionary, span = problem.dictionary, max(np.ptp(data.t) for data in problem.datasets)
    places = {
        (field, term.name): g
        for g, (field, term) in enumerate(dictionary.entries)
        if g in dictionary.allowed
    }
    for field in problem.datasets[0].fields:
        pair = [places.get((field, name), -1) for name in (f"{MAXWELLIAN.name}({field})", field)]
        if min(pair) >= 0 and pair[0] not in fit.support:
            wider = fit.model.fit(fit.support.union(pair), near=fit)
            error = np.linalg.norm(wider.covariance_root()[:, list(wider.columns).index(pair[0])])
            if (most := wider.theta[pair[0]] + _SIGMAS * error) * span > 1:
                yield (
                    f"Relaxation of {field} to its Maxwellian at a rate of up to {most:.2g} would go unseen. "
                    "Data further from equilibrium, or with less noise, would settle it."
                )


def unidentifiable(
    problem: Problem,
    refined: Refined,
    others: Sequence[SubsetFit],
    to_equation: ToEquation,
    errors: Equation,
) -> Iterator[str]:
    fit, equation = refined.fit, to_equation(refined.theta)
    searched = bool(problem.dictionary.allowed.difference(problem.dictionary.stated))
    # At round-off, even slaved data decides.
    if searched and not fit.exact and problem.kind.complete:
        yield from _relaxed(problem)
        yield from _unseen_collisions(problem, fit)
    yield from (_ambiguity(problem, fit, other, to_equation) for other in others)
    if searched and not others and problem.kind.solver_made:
        yield from _single_wavelength(problem)
    yield from _undetermined(problem, fit, equation, errors)
    for field, term, value in equation:
        loose = errors.terms[field][term] > _LOOSE_PROFILE * np.median(np.abs(value))
        if np.ndim(value) and np.any(loose):
            yield (
                f"The coefficient of {term.name} in the {field}-equation is not determined at "
                f"{100 * np.mean(loose):.2g} % of the points; see its std_error. Data that moves over "
                "the whole domain would settle it."
            )
