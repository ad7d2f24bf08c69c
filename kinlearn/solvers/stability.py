"""Whether an equation makes small disturbances grow."""

from dataclasses import replace
from itertools import product

import numpy as np
import torch

from kinlearn.data.dataset import Dataset
from kinlearn.equations.equation import Equation
from kinlearn.grids.fourier import Modes
from kinlearn.grids.grid import Axis, Grid, Indices
from kinlearn.grids.space import Space
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.systems import Layout

_MODES = 48
# Growth by less than this fraction over the time of interest is not worth a word.
_NOTABLE = 1e-3


def _waves(grid: Grid, shortest_only: bool) -> Indices:
    """Waves from the longest to the shortest, along each axis and each diagonal."""
    highest = (np.array(grid.shape) - 1) // 2
    shares = np.geomspace(1 / highest.max(), 1, _MODES)[-1 if shortest_only else 0 :]
    signs = np.array(
        [s for s in product((0, 1, -1), repeat=len(highest)) if s[-1] >= 0][shortest_only:]
    )
    return np.unique(
        (shares[:, None, None] * signs * highest).round().reshape(-1, len(highest)).astype(int),
        axis=0,
    )


def instability(equation: Equation, data: Dataset, span: float) -> str | None:
    """What grows within `span` on the data's grid, judged by the mean of the linear terms.

    Nonlinear terms can hold growing long waves, so with those only the shortest waves count.
    """
    grid, entries = data.grid, equation.entries
    even = tuple(Axis(axis.name, axis.spacing * np.arange(len(axis)), True) for axis in grid.axes)
    modal = [i for i, (_, term) in enumerate(entries) if term.modal]
    modes = Modes(
        Space(replace(grid, axes=even)), _waves(grid, any(term.degree > 1 for _, term in entries))
    )
    layout = Layout({name: data.fields[name][0].size // grid.size for name in equation.terms})
    terms = ModalTerms(modes, layout, [entries[i] for i in modal])
    matrices = terms.matrix(torch.tensor(equation.profiles(grid.x).mean(axis=1)[modal]))
    values = torch.linalg.eigvals(matrices[:, :-1, :-1])
    rates = (values.real - 1e-9 * values.abs().amax(dim=1, keepdim=True)).amax(dim=1)
    if rates.max() * span < _NOTABLE:
        return None
    return (
        f"The learned equation is unstable: waves of wavenumber {modes.wavenumbers[rates.argmax()]:.3g} "
        f"grow at a rate of {rates.max():.3g}."
    )
