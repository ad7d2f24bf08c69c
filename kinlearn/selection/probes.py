"""Whether physics outside the dictionary explains the data better than the terms chosen.

Enough small terms can mimic nearly anything down to the noise, so a small residual proves little. The
evidence is therefore compared with that of a wider model, which has coefficients that depend on x, and
fractional derivatives.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.dictionary import Dictionary, PiecewiseBasis
from kinlearn.equations.equation import Entry
from kinlearn.equations.terms import Field, Function, Imaginary, Operator
from kinlearn.grids.grid import Grid
from kinlearn.likelihood.problem import Problem
from kinlearn.selection.refinement import Refined
from kinlearn.selection.stepwise import stepwise
from kinlearn.selection.subsets import Linearisation, SubsetFit

# A fit is probed if one of its terms alone explains less than this share of the change. Beyond this many
# values, where the probe would double the fit's time, the second share holds.
_WEAK, _MANY_VALUES, _VERY_WEAK = 0.08, 500_000, 0.02
DEPENDS_ON_X = "A coefficient that depends on x explains it better: try model.coefficients=spline."
_POWERS, _PIECES, _DEGREE = (0.5, 1.0, 1.5), 6, 3


def _fractional(power: float, u: Tensor, grid: Grid, fields: Mapping[str, Tensor]) -> Tensor:
    """(-∇²)^(power / 2) u, with the field mirrored at open ends."""
    dims = tuple(range(-len(grid.axes), 0))
    for dim, axis in zip(dims, grid.axes, strict=True):
        u = u if axis.periodic else torch.cat([u, u.flip(dim)], dim)
    steps = zip(u.shape[dims[0] :], grid.axes, strict=True)
    size = np.sqrt(
        sum(np.square(k) for k in np.ix_(*(np.fft.fftfreq(n, a.spacing) for n, a in steps)))
    )
    found = torch.fft.ifftn(
        torch.fft.fftn(u, dim=dims) * torch.as_tensor(size**power).to(u), dim=dims
    )
    return found.real[(..., *map(slice, grid.shape))]


def _nonlocal_terms(problem: Problem) -> list[Entry]:
    operators = [
        Operator(f"fractional_{10 * power:.0f}", partial(_fractional, power)) for power in _POWERS
    ]
    terms = [
        (field, Function(Field(field), op))
        for field in problem.observed[0].fields
        for op in operators * bool(problem.datasets[0].grid.axes)
    ]
    return [
        *terms,
        *((field, Imaginary(term)) for field, term in terms if problem.datasets[0].grid.in_parts),
    ]


def _wider(problem: Problem, fit: SubsetFit) -> tuple[Dictionary, list[int]]:
    """The wider dictionary, and the places in the problem's of the entries that it starts with."""
    entries, x = problem.dictionary.entries, problem.datasets[0].grid.x
    simple = [
        index
        for index, (field, term) in enumerate(entries)
        if term.degree <= 1 and term.fields <= {field} and term.order <= 2 and term.axes <= {"x"}
    ]
    taken = problem.dictionary.parts(fit.support)
    kept = sorted(
        fit.support | {i for i in simple if not problem.dictionary.parts(frozenset([i])) & taken}
    )
    varying = tuple(place for place, index in enumerate(kept) if index in simple)
    basis = PiecewiseBasis(x[0], x[-1], _PIECES, _DEGREE, smooth=True)
    chosen = (*(entries[index] for index in kept), *_nonlocal_terms(problem))
    return replace(problem.dictionary, entries=chosen, sums={}, varying=varying, basis=basis), kept


def nonlocal_misfit(problem: Problem) -> float:
    """What a linear equation with fractional derivatives leaves beyond the noise, as a share of the change."""
    linear = (
        entry
        for entry in problem.dictionary.entries
        if entry[1].degree <= 1 and entry[1].order <= 2
    )
    dictionary = Dictionary((*linear, *_nonlocal_terms(problem)))
    objective, theta = problem.variant(dictionary).starter(), np.zeros(dictionary.size)
    for _ in range(2):
        fit = Linearisation(objective.weighted(theta), dictionary, theta).fit(dictionary.allowed)
        theta = fit.theta
    return float(fit.misfits.max())


def has_weak_term(problem: Problem, refined: Refined) -> bool:
    """Whether a fit of the weak form may be mimicking other physics."""
    fit, plain = refined.fit, problem.scheme == "weak" and not problem.dictionary.varying
    shown = [
        share
        for group, share in zip(fit.without, fit.shares, strict=True)
        if group not in refined.numerical
    ]
    many = sum(u.size for data in problem.datasets for u in data.fields.values()) > _MANY_VALUES
    return plain and not fit.exact and min(shown, default=1) <= (_VERY_WEAK if many else _WEAK)


def missing_physics(problem: Problem, fit: SubsetFit) -> str | None:
    """What the data favours over the fit's terms, if anything."""
    if not problem.datasets[0].grid.axes:
        return None
    dictionary, kept = _wider(problem, fit)
    theta, count = np.pad(fit.theta[kept], (0, dictionary.size - len(kept))), len(kept)
    objective = problem.variant(dictionary).starter().weighted(theta)
    objective = objective.reweighted(theta) or objective  # or a term would win by having less noise
    model = Linearisation(objective, dictionary, theta, fit.model.evidence.candidates)
    narrow = stepwise(
        model, model.everything & frozenset(range(count)), [dictionary.support(theta)]
    )
    wide = stepwise(model, model.everything)
    added = [group for group in wide.support if group >= count]
    if not added or wide.score > narrow.score - 1:
        return None
    gains = wide.changes(wide.without)
    if (best := max(added, key=gains.__getitem__)) >= len(dictionary.entries):
        return DEPENDS_ON_X
    field = dictionary.entry(best)[0]
    return f"A nonlocal term in {field}, such as a fractional derivative, explains it better: try the operator convolution."
