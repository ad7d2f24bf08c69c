"""What every baseline asks of its data, and what it hands back."""

from collections.abc import Mapping, Sequence

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.equations.terms import Term
from kinlearn.errors import FitError, require
from kinlearn.grids.grid import Array

KINETIC = {"g": True, "rho": False}

Terms = Mapping[str, Sequence[Term]]


def check_data(method: str, datasets: Sequence[Dataset], snapshots: int) -> None:
    """Raise an `InputError` unless each data set has g, ρ and at least this many snapshots."""
    require(datasets, f"method={method} needs at least one data set.")
    first = datasets[0].grid
    for data in datasets:
        require(
            data.kinetic == KINETIC and data.grid.names == ("x",),
            f"method={method} needs exactly the fields g(t, v, x) and rho(t, x). "
            "Use method=auto for other data.",
        )
        require(
            len(data.t) >= snapshots,
            f"method={method} needs at least {snapshots} snapshots; the data have {len(data.t)}.",
        )
        require(
            np.array_equal(np.array([data.grid.v, data.grid.w]), np.array([first.v, first.w])),
            f"method={method} needs the same velocities in every data set.",
        )
        for name, values in data.fields.items():
            require(np.isfinite(values).all(), f"method={method} needs finite values of {name}.")
        require(
            any(np.ptp(values, axis=0).any() for values in data.fields.values()),
            f"method={method} needs data that change in time.",
        )


def as_equation(method: str, terms: Terms, coefficients: Mapping[str, Array]) -> Equation:
    """The terms whose coefficients are not zero, if all are finite."""
    if not all(np.isfinite(values).all() for values in coefficients.values()):
        raise FitError(f"method={method} gave coefficients that are not finite.")
    return Equation(
        {
            field: {term: float(c) for term, c in zip(side, coefficients[field], strict=True) if c}
            for field, side in terms.items()
        }
    )
