"""The paper's two errors of a learned right-hand side, in percent."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.equation import Coefficient
from kinlearn.equations.terms import Term

Side = Mapping[Term, Coefficient]


class Errors(NamedTuple):
    type_1: float
    type_2: float


def alike(exact: Side, learned: Side) -> tuple[dict[str, Coefficient], dict[str, Coefficient]]:
    """Both sides by name, with `lap` and `v.grad` written out by axis where the other side has their parts."""

    def rewritten(side: Side, other: Side) -> dict[str, Coefficient]:
        named: dict[str, Coefficient] = {}
        for term, value in side.items():
            parts = Algebra().components(term)
            for part, weight in (
                parts if any(part in other for part in parts) else {term: 1}
            ).items():
                named[part.name] = named.get(part.name, 0.0) + weight * value
        return named

    return rewritten(exact, learned), rewritten(learned, exact)


def coefficient_errors(exact: Mapping[str, ArrayLike], learned: Mapping[str, ArrayLike]) -> Errors:
    """Type-I = Σ|learned - exact| / Σ|exact| over every term of either; Type-II = the mean of
    |learned - exact| / |exact| over the true terms. Functions of x are measured by their mean |·|.
    """
    gaps = {
        name: np.abs(np.subtract(learned.get(name, 0.0), exact.get(name, 0.0))).mean()
        for name in {**exact, **learned}
    }
    sizes = {name: np.abs(value).mean() for name, value in exact.items() if np.any(value)}
    return Errors(
        float(100 * sum(gaps.values()) / sum(sizes.values())),
        float(100 * np.mean([gaps[name] / size for name, size in sizes.items()])),
    )
