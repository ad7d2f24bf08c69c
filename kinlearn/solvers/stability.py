"""Whether an equation makes small disturbances grow."""

from dataclasses import replace
from itertools import product

import numpy as np
import torch
from torch import Tensor

from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.equations.terms import rate_name
from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Array, Axis, Grid, Indices
from kinlearn.grids.space import Space
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.splitting import uniform_response
from kinlearn.solvers.systems import Layout

_MODES = 48
# Growth by less than this fraction over the time of interest is not worth a word.
_NOTABLE = 1e-3
# Short waves that grow by the exponential of this would have shown in any data.
_ILL_POSED = 2


def _waves(grid: Grid, count: int) -> Indices:
    """This many waves from the longest to the shortest, along each axis and each diagonal."""
    highest = (np.array(grid.shape) - 1) // 2
    shares = np.geomspace(1 / highest.max(), 1, count)
    signs = np.array([s for s in product((0, 1, -1), repeat=len(highest)) if s[-1] >= 0])
    return np.unique(
        (shares[:, None, None] * signs * highest).round().reshape(-1, len(highest)).astype(int),
        axis=0,
    )


def _linearised(equation: Equation, data: Dataset, modes: Modes) -> Tensor:
    """Each mode's matrix, for small waves on the data's mean values and with the coefficients' means."""
    grid, entries, space = data.grid, equation.entries, modes.space
    arrays = {rate_name(name): 0 * u[:1] for name, u in data.fields.items()} | {
        **data.fields,
        **data.given,
    }
    layout = Layout({name: arrays[name][0].size // grid.size for name in equation.terms})
    means = torch.tensor(equation.profiles(grid.x).mean(axis=1))
    modal = [i for i, (_, term) in enumerate(entries) if term.modal]
    matrices = ModalTerms(modes, layout, [entries[i] for i in modal]).matrix(means[modal])[
        :, :-1, :-1
    ]
    if len(modal) < len(entries):
        some = {name: u[:: 1 + len(data.t) // 8] for name, u in arrays.items()}
        levels = {
            n: u.reshape(len(u), -1, grid.size).mean(axis=(0, 2))[:, None] for n, u in some.items()
        }
        level = layout.pack({name: space.tensor(u) for name, u in levels.items()})
        sizes = [
            data.spread.get(name) or 1 for name, rows in layout.rows.items() for _ in range(rows)
        ]
        given = {name: levels[name] for name in data.given}
        matrices += uniform_response(equation, modes, layout, level, sizes, given)
    return matrices


def _growth(equation: Equation, data: Dataset, count: int) -> tuple[Array, Array]:
    """Wavenumbers from 0 to the grid's highest, and the rate at which each grows."""
    even = tuple(Axis(a.name, a.spacing * np.arange(len(a)), True) for a in data.grid.axes)
    modes = Modes(Space(replace(data.grid, axes=even)), _waves(data.grid, count))
    values = torch.linalg.eigvals(_linearised(equation.as_system(), data, modes))
    rates = (values.real - 1e-9 * values.abs().amax(dim=1, keepdim=True)).amax(dim=1)
    return modes.wavenumbers, rates.numpy()


def _message(wavenumbers: Array, rates: Array) -> str:
    return (
        f"The learned equation is unstable: waves of wavenumber {wavenumbers[rates.argmax()]:.3g} "
        f"grow at a rate of {rates.max():.3g}."
    )


def ill_posedness(equation: Equation, data: Dataset, span: float) -> str | None:
    """Says so if the shortest waves on the grid grow within `span`, and far faster than the longest."""
    if not data.grid.axes:
        return None
    wavenumbers, rates = _growth(equation, data, 2)
    short = wavenumbers > wavenumbers.max() / 4
    if rates[short].max() * span < _ILL_POSED + 2 * max(rates[~short].max(), 0) * span:
        return None
    return _message(wavenumbers, rates)


def instability(equation: Equation, data: Dataset, span: float) -> str | None:
    """What grows within `span` on the data's grid.

    Nonlinear terms can hold growing long waves, so with those only ill-posedness counts.
    """
    if not data.grid.axes or not all(
        term.modal or term.degree <= 1 and not term.operators for _, term in equation.entries
    ):
        return ill_posedness(equation, data, span)
    wavenumbers, rates = _growth(equation, data, _MODES)
    return None if rates.max() * span < _NOTABLE else _message(wavenumbers, rates)
