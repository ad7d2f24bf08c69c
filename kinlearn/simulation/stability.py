"""Whether an equation makes small disturbances grow."""

import numpy as np
import torch

from kinlearn.dataset import Dataset
from kinlearn.equation import Equation
from kinlearn.grid import Grid
from kinlearn.operators.space import FourierSpace, Space
from kinlearn.stepping.systems import Layout, ModalTerms

_MODES = 48
# Growth by less than this fraction over the time of interest is not worth a word.
_NOTABLE = 1e-3


def instability(equation: Equation, data: Dataset, span: float) -> str | None:
    """What grows within `span` on the data's grid, judged by the mean of the linear terms.

    Nonlinear terms can hold growing long waves, so with those only the shortest waves count.
    """
    grid, entries = data.grid, equation.entries
    x = grid.x[0] + grid.dx * np.arange(len(grid.x))
    highest = (len(x) - 1) // 2
    modes = np.unique([0, *np.geomspace(1, highest, _MODES).round().astype(int)])
    modal = [i for i, (_, term) in enumerate(entries) if term.modal]
    if any(step.degree != 1 for _, term in entries for step in term.word):
        modes = modes[-1:]
    fourier = FourierSpace(Space(Grid(x, True, grid.v, grid.w)), modes)
    layout = Layout({name: len(np.atleast_2d(data.fields[name][0])) for name in equation.terms})
    terms = ModalTerms(fourier, layout, [entries[i] for i in modal])
    matrices = terms.matrix(torch.tensor(equation.profiles(grid.x).mean(axis=1)[modal]))
    values = torch.linalg.eigvals(matrices[:, :-1, :-1])
    rates = (values.real - 1e-9 * values.abs().amax(dim=1, keepdim=True)).amax(dim=1)
    if rates.max() * span < _NOTABLE:
        return None
    return (
        f"The learned equation is unstable: waves of wavenumber {fourier.grid.wavenumbers[modes[rates.argmax()]]:.3g} "
        f"grow at a rate of {rates.max():.3g}."
    )
