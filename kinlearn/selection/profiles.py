"""Coefficients that depend on x: which may, and on what basis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.dictionary import Dictionary, PiecewiseBasis
from kinlearn.errors import require, require_choice
from kinlearn.grids.grid import Array
from kinlearn.likelihood.kinds.choice import presumed
from kinlearn.likelihood.problem import Problem
from kinlearn.likelihood.settings import ModelOptions
from kinlearn.selection.subsets import SubsetFit

MAX_WEIGHTS = 2500
# Terms are chosen on the coarse pieces, where it is cheap, and then tried on the fine ones.
# The second pair is for the smooth splines in which a perceptron's output is expanded.
_PIECES = {"spline": (16, 40), "mlp": (48, 96)}
# Noisy data, or data that lacks a field, has detail for only a quarter as many pieces.
_NOISY_SHARE = 4
_POINTS_PER_WEIGHT = 1.25


def _basis(datasets: Sequence[Dataset], model: ModelOptions, fine: bool) -> PiecewiseBasis:
    points, smooth = max(len(data.grid.x) for data in datasets), model.coefficients == "mlp"
    most = int(points / _POINTS_PER_WEIGHT / (2 if smooth else model.degree + 1))
    usual = _PIECES[model.coefficients][fine] // (
        _NOISY_SHARE if any(data.noisy for data in datasets) or presumed(datasets).hidden else 1
    )
    pieces = model.pieces or max(1, min(usual, most))
    require(
        pieces <= most,
        f"{points} points in x cannot fix {pieces} pieces. Lower model.pieces or model.degree.",
    )
    start, end = min(d.grid.x[0] for d in datasets), max(d.grid.x[-1] for d in datasets)
    return PiecewiseBasis(start, end, pieces, model.degree, smooth)


def with_profiles(
    dictionary: Dictionary,
    datasets: Sequence[Dataset],
    model: ModelOptions,
    order: int,
    fine: tuple[int, ...],
) -> Dictionary:
    """The dictionary with the coefficients that may vary: those named, or else those of the linear
    terms with up to `order` derivatives. Or else the entries that are on `fine` pieces."""
    if model.coefficients == "constant":
        return dictionary
    require(
        datasets[0].grid.axes,
        f"model.coefficients={model.coefficients} is for functions of x, and the data has no space axis. "
        "State a function of t in a form, as in c(t)*u.",
    )
    if fine:
        return replace(dictionary, varying=fine, basis=_basis(datasets, model, fine=True))
    entries = dictionary.entries
    usual = (
        t for f, t in entries if t.order <= order and t.degree <= 1 and dictionary.is_optional(f, t)
    )
    names = model.varying or [term.name for term in usual]
    for name in names:
        require_choice("model.varying", name, dict.fromkeys(term.name for _, term in entries))
    varying = tuple(i for i, (_, term) in enumerate(entries) if term.name in names)
    basis = _basis(datasets, model, fine=False)
    require(
        len(varying) * basis.size <= MAX_WEIGHTS,
        f"Over {MAX_WEIGHTS} spline weights. Lower model.pieces, or shorten model.varying.",
    )
    return replace(dictionary, varying=varying, basis=basis)


def finer(problem: Problem, fit: SubsetFit, theta: Array) -> tuple[Problem, Array] | None:
    """The problem on finer pieces and θ in its basis, if this fit leaves more than noise.

    The entries stay as they are, and only those that vary in the fit may vary.
    """
    old = problem.dictionary
    varying = np.unique(old.owner[fit.columns[fit.columns >= len(old.entries)]])
    if not len(varying) or not fit.model.evidence.excess(fit.squares).any():
        return None
    basis = _basis(problem.datasets, problem.settings.model, fine=True)
    if basis == old.basis or len(varying) * basis.size > MAX_WEIGHTS:
        return None
    new, x = replace(old, varying=tuple(varying.tolist()), basis=basis), problem.datasets[0].grid.x
    return problem.variant(new, problem.hypothesis._replace(fine=new.varying)), new.nearest(
        old.profiles(theta, x), x
    )


def is_better(fine: SubsetFit, coarse: SubsetFit) -> bool:
    """Whether the evidence prefers the fit on finer pieces."""
    evidence = coarse.model.evidence
    return bool(evidence.score(fine.squares) <= evidence.score(coarse.squares) - 0.5)
