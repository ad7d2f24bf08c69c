"""The paper's form of multiscale hierarchical deep learning (MS-HDL).

Each time scale Δt_j = Δt / εʲ has a forward-Euler map u(t + Δt_j) = u(t) + Δt_j F_j(u(t)), with
F_j linear in the dictionary. The equation is Σ F_j.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from kinlearn.baselines import regression
from kinlearn.baselines.contract import Terms, as_equation, check_data
from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.grids.space import Space
from kinlearn.likelihood.history import Stage
from kinlearn.settings import formula
from kinlearn.settings.checks import Formula, Whole, checked

_MOST_SCALES = 3


def _remainders(data: Dataset, terms: Terms, known: Mapping[str, Array]) -> dict[str, Array]:
    """Each field less what `known` explains, by Euler steps from snapshot to snapshot."""
    space = Space(data.grid)
    remainders = {name: np.array(values, dtype=float) for name, values in data.fields.items()}
    if any(values.any() for values in known.values()):
        explained = {name: np.zeros_like(u[0]) for name, u in remainders.items()}
        for n, dt in enumerate(np.diff(data.t)):
            matrices = regression.columns(space, terms, regression.snapshot(data, n))
            for name, total in explained.items():
                total += dt * (matrices[name] @ known[name]).reshape(total.shape)
                remainders[name][n + 1] -= total
    return remainders


def _fit_scale(
    datasets: Sequence[Dataset], terms: Terms, stride: int, known: Mapping[str, Array]
) -> dict[str, Array]:
    """`known` plus the Euler map of what it leaves, between snapshots `stride` apart."""
    blocks: dict[str, list[Array]] = {name: [] for name in terms}
    for data in datasets:
        space, remainders = Space(data.grid), _remainders(data, terms, known)
        for n in range(len(data.t) - stride):
            dt = data.t[n + stride] - data.t[n]
            matrices = regression.columns(space, terms, regression.snapshot(data, n))
            for name, u in remainders.items():
                slope = (u[n + stride] - u[n]) / dt
                blocks[name].append(regression.triangle(matrices[name], slope))
    return {name: known[name] + regression.least_squares(blocks[name]) for name in terms}


def strides(eps: float, scales: int, snapshots: int) -> list[int]:
    """Each Δt_j in snapshots, without repeats or scales that the record cannot hold twice over."""
    longest = max(1, (snapshots - 1) // 2)
    return sorted({round(eps**-j) for j in range(scales) if eps**j * (longest + 0.5) > 1})


@checked
class MSHDL:
    """`eps=None` reads ε from the finest scale's fit, where v ∂x ρ has the coefficient -1/ε²."""

    name: str = "mshdl"
    eps: Formula | None = None
    scales: Whole = 3

    def __post_init__(self) -> None:
        require(
            self.eps is None or 0 < formula.number("method.eps", self.eps) <= 1,
            f"method.eps={self.eps} is out of range. Allowed: 0 < eps <= 1, or null.",
        )
        require(
            1 <= self.scales <= _MOST_SCALES,
            f"method.scales={self.scales} is out of range. Allowed: 1 to {_MOST_SCALES}.",
        )

    def fit(
        self,
        datasets: Sequence[Dataset],
        seed: int = 0,
        device: str = "cpu",
        record: Stage | None = None,
    ) -> Equation:
        check_data(self.name, datasets, 3)
        terms = regression.dictionary(datasets)
        nothing = {name: np.zeros(len(side)) for name, side in terms.items()}
        total = _fit_scale(datasets, terms, 1, nothing)
        if self.eps is None:
            drive = as_equation(self.name, terms, total).named["g"].get("v*rho_x", 0.0)
            eps = max(1.0, float(np.abs(drive))) ** -0.5
        else:
            eps = formula.number("method.eps", self.eps)
        held = strides(eps, _MOST_SCALES, max(len(data.t) for data in datasets))
        if record and len(held) < _MOST_SCALES and len(held) <= self.scales:
            record.notes.append(
                f"The record holds {len(held)} of the time scales Δt/εʲ, so method.scales counts only up "
                f"to {len(held)}. More take a longer record."
            )
        for stride in strides(eps, self.scales, max(len(data.t) for data in datasets))[1:]:
            total = _fit_scale(datasets, terms, stride, total)
        return as_equation(self.name, terms, total)
