"""The error of a solver's long steps on one record, as a force that the weak form can allow for."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from kinlearn.equations.equation import Equation
from kinlearn.grids.grid import Indices
from kinlearn.likelihood.experiment import Experiment
from kinlearn.solvers.long_steps import ESTIMATES, LongSteps
from kinlearn.solvers.splitting import ModalSplit

# The size of the force is judged on up to this many steps and values.
_SAMPLE, _SAMPLED_VALUES = 4, 2**17


class StepForce:
    """Step n leads from snapshot n to the next."""

    def __init__(self, observed: Experiment, equation: Equation) -> None:
        split = ModalSplit(equation, observed.space, observed.layout, observed.inputs)
        self._observed, self._steps = observed, LongSteps(split, observed.data.dt)
        self._all = np.arange(len(observed.data.t) - 1)

    def _snapshots(self, places: Indices) -> tuple[Tensor, Tensor]:
        observed = self._observed
        fields = observed.smoothed(observed.at(places))
        return observed.layout.pack(fields), observed.space.tensor(observed.data.t[places])

    def _force(self, steps: Indices, estimates: Sequence[int] = ESTIMATES) -> Tensor:
        """Each starts from the end of the step before, so that the force does not share a snapshot's noise."""
        (u, t), earlier = self._snapshots(steps), self._snapshots(np.maximum(steps - 1, 0))
        has_earlier = self._observed.space.tensor(steps > 0)[:, None, None]
        return self._steps.force(
            torch.where(has_earlier, self._steps.stepped(*earlier), u), t, estimates
        )

    def share(self) -> float:
        """The force beside the change, in the field where it is largest."""
        count = int(np.clip(_SAMPLED_VALUES // self._observed.data.each, 1, _SAMPLE))
        steps = self._all[1:][:: -(-len(self._all) // count)]
        change = self._snapshots(steps + 1)[0] - self._snapshots(steps)[0]
        sizes = (
            one.square().sum(dim=(0, 2)).sqrt()
            for one in (self._force(steps, ESTIMATES[:1]), change)
        )
        return self._observed.data.dt * float(torch.div(*sizes).nan_to_num().max())

    def at_snapshots(self) -> dict[str, Tensor]:
        pieces = self._observed.spans(len(self._all))
        force = torch.cat([self._force(self._all[piece]) for piece in pieces])
        padded = torch.cat([2 * force[:1] - force[1:2], force, 2 * force[-1:] - force[-2:-1]])
        return self._observed.layout.unpack((padded[1:] + padded[:-1]) / 2)
