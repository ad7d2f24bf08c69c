"""Particles or counts as moments: for each Fourier mode, data = H · state + noise.

The state has the coefficients of f in the test functions of velocity. After them come ⟨g⟩, if the model splits f, and
the constant 1 that a source multiplies. A list of particles shows all coefficients, and counts their sums over cells.
"""

from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
import torch
from scipy.linalg import block_diag, null_space
from torch import Tensor

from kinlearn.equations import transport
from kinlearn.grids.fourier import Modes, all_waves
from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.space import Space
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import Block
from kinlearn.noise.particles import Population
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.stepping import distinct_steps
from kinlearn.solvers.systems import Layout

# Cells show a combination of test functions if they keep this share of its size.
_SHOWN = 0.3
# The modes times the cube of the state's size, which the time of a fit follows, stays below this.
_WORK, _MOST_MODES = 2e6, 100
# A mode has signal from this many times the power of its noise, in one moment over the whole record or the
# first snapshots. The longest waves are kept in any case.
_CLEAR, _EARLY, _LONGEST = 4.0, 3, 3
# Between walls, waves have up to this many periods, in one, two and three dimensions.
_AT_WALLS = (16, 6, 3)
# Waves shorter than this many bins are largely aliases.
_SHORTEST = 3
# Detail beyond the bins has at most this many times the power of the shortest waves.
_FOLDED = 4.0
# Up to this many times the noise, a start has no detail within the cells. Beyond, it counts as this many times what
# shows: a beam is the same detail in every mode, so its errors add up.
_QUIET, _SHARP = 3.0, 3000.0
# The noise is known to within this factor. What is unsure is its dependence on the equation, and where the particles are.
_DOUBT = 1.25
# The `nugget` of the population.
_NUGGET = 1e-4


def can_sample(observed: Experiment) -> bool:
    """Whether the data has particles, and the terms are linear, as they are for particles that do not interact. Between
    walls, they have to leave the Fourier modes uncoupled."""
    dictionary, data = observed.dictionary, observed.data
    if not data.sampling or dictionary.second or not all(axis.uniform for axis in data.grid.axes):
        return False
    return dictionary.modal or (
        data.grid.periodic and all(term.linear for _, term in dictionary.entries)
    )


class Moments:
    """`values` has the shape (modes, t, rows), and `seen` is H. `cell_noise` is the mean over space of
    each snapshot's `intensity`. `smoothing` is the share of a mode's
    variance that bins in space keep, and `folded` what unresolved detail adds to the rest."""

    def __init__(self, observed: Experiment) -> None:
        data, sampling = observed.data, observed.data.sampling
        assert sampling
        self.t, self.sampling, self.grid = data.t, sampling, data.grid
        self.steps, self.which = distinct_steps(data.t)
        velocities, self._split = sampling.velocities, len(data.fields) > 1
        self.w = velocities.w if velocities else np.ones(1)
        self.functions = velocities.functions(velocities.nodes).T if velocities else np.ones((1, 1))
        self.shares = shares = np.ones(1) if data.grid.w is None else data.grid.w
        self.cells, sizes, turned = np.linalg.svd(
            shares[:, None] ** 0.5 * (self.functions if sampling.means is None else sampling.means),
            full_matrices=False,
        )
        self.cells, self.sizes = self.cells[:, sizes > _SHOWN], np.minimum(sizes[sizes > _SHOWN], 1)
        shown = self.sizes[:, None] * turned[sizes > _SHOWN]
        self.seen = block_diag(shown, np.eye(int(self._split)), np.zeros((0, 1)))
        self.cell_noise = np.array([self.intensity(now).mean(axis=1) for now in range(len(data.t))])
        self.level = float(np.mean(self.cell_noise @ shares))
        grid = replace(
            data.grid, axes=tuple(replace(axis, periodic=True) for axis in data.grid.axes)
        )
        space = Space(velocities.on(grid) if velocities else grid, "spectral")
        self.field, self._shown = observed.layout.first, shown
        # ρ and f - ρ, or the lone field
        self._histogram = (
            None if sampling.sums else reduce(torch.add, observed.fields.values()).cpu()
        )
        waves, values = self._on_modes(space)
        self.folded = self._folded(waves, values)
        kept = self._kept(waves, values)
        self.modes, self.values = (
            Modes(space, waves[kept]),
            np.pad(values[kept], [(0, 0), (0, 0), (0, self._split)]),
        )
        binned = [axis in data.bins and not sampling.sums for axis in grid.names]
        self.smoothing = np.square(np.sinc(self.modes.waves * binned / grid.shape)).prod(axis=1)
        self.layout, self.reduction, self.expansion = self._basis()
        self.terms = ModalTerms(self.modes, self.layout, observed.dictionary.entries).projected(
            self.reduction, self.expansion
        )

    def _in_cells(self, histogram: Tensor, modes: Modes) -> Array:
        return modes.transform(histogram).numpy().transpose(2, 0, 1) * self.shares**0.5 @ self.cells

    def _on_modes(self, space: Space) -> tuple[Indices, Array]:
        waves, sums, shown = all_waves(self.grid.shape), self.sampling.sums, self._shown
        if not sums:
            assert self._histogram is not None
            return waves, self._in_cells(self._histogram, Modes(space, waves))
        places = {tuple(wave): index for index, wave in enumerate(sums.waves)}
        waves = np.array([wave for wave in waves if tuple(wave) in places])
        values = (
            sums.values[..., [places[tuple(wave)] for wave in waves]]
            * Modes(space, waves).scale.numpy()
        )
        return waves, values.transpose(2, 0, 1) @ shown.T

    def _folded(self, waves: Indices, values: Array) -> Array:
        short = np.abs(waves / self.grid.shape).max(axis=1) > 1 / _SHORTEST
        if self.sampling.sums or not short.any():
            return 0 * self.t
        power, samples = (
            np.square(np.abs(values[short])).mean(axis=(0, 2)) / 2,
            values[short, 0].size,
        )
        return _FOLDED * np.maximum(
            power - (1.2 + 8 * samples**-0.5) * self.cell_noise.mean(axis=1), 0
        )

    def _kept(self, waves: Indices, values: Array) -> Indices:
        """The mean, and the strongest modes that have signal. A wall puts signal into all, so there they are the longest."""
        if not self.grid.periodic:
            orders = np.abs(waves).max(axis=1)
            longest = np.abs(waves / self.grid.shape).max(axis=1) <= 1 / _SHORTEST
            return np.flatnonzero(longest & (orders <= _AT_WALLS[len(self.grid.axes) - 1]))
        low = values @ np.linalg.pinv(self.seen[: values.shape[2]])[: 1 + 2 * len(self.grid.axes)].T
        power = np.square(np.abs(low)) / (2 * self.level)
        strength = np.maximum(power.mean(axis=1), power[:, :_EARLY].mean(axis=1) / 2).max(axis=1)
        strength[np.abs(waves / self.grid.shape).max(axis=1) > 1 / _SHORTEST] = 0
        longest = np.argsort(np.linalg.norm(waves, axis=1), kind="stable")[
            : 1 + _LONGEST * len(self.grid.axes)
        ]
        strength[longest] += _CLEAR
        strength[0], most = np.inf, min(_MOST_MODES, int(_WORK / self.seen.shape[1] ** 3))
        return np.argsort(-strength, kind="stable")[
            : min(np.sum(strength >= _CLEAR), max(most, len(longest)))
        ]

    def _basis(self) -> tuple[Layout, Array, Array]:
        """The rows of the fields at the nodes, and the matrices from those to the state and back."""
        grid, functions = self.modes.space.grid, self.functions
        parts = (
            transport.split({"f": functions.T}, grid, {})
            if self._split
            else {self.field: functions.T}
        )
        expansion = np.vstack([np.atleast_2d(part.T) for part in parts.values()])
        layout = Layout({name: part[0].size for name, part in parts.items()})
        basis, reduction = (
            block_diag(m, np.eye(int(self._split))) for m in (functions, functions.T * self.w)
        )
        within = reduction @ expansion
        turn = np.hstack([within, null_space(within.T)])
        return layout, turn.T @ reduction, basis @ turn

    def refilled(self, seen: Array) -> Array:
        """`values`, with the bins that were not measured taken from these values of a solution."""
        assert self._histogram is not None and self.sampling.unseen is not None
        cells = seen[..., : len(self.sizes)] @ self.cells.T / self.shares**0.5
        solution = self.modes.restore(torch.from_numpy(cells).permute(1, 2, 0))
        unseen = torch.from_numpy(self.sampling.unseen).reshape(solution.shape)
        values = self._in_cells(torch.where(unseen, solution, self._histogram), self.modes)
        return np.pad(values, [(0, 0), (0, 0), (0, self._split)])

    @cached_property
    def population(self) -> Population:
        velocities, sums = self.sampling.velocities, self.sampling.sums
        rest = self.cells * np.sqrt(1 - self.sizes**2)  # what is finer than the test functions
        within_cells = rest.T * self.cell_noise[:, None] @ rest
        if (
            unseen := self.sampling.unseen
        ) is not None:  # a bin that was filled lacks its fluctuation
            lost = (
                (self.sampling.variance * unseen).reshape(*self.cell_noise.shape, -1).mean(axis=2)
            )
            within_cells += self.cells.T * (self.shares * lost)[:, None] @ self.cells
        return Population(
            self.t,
            self.seen,
            self.free,
            self.functions,
            self.w,
            velocities.degrees if velocities else np.zeros(1, dtype=np.intp),
            self._node_noise(),
            sums.squares if sums else None,
            np.pad(within_cells, [(0, 0), (0, self._split), (0, self._split)]),
            np.outer(1 - self.smoothing, self.folded),
            self.smoothing,
            self.modes.parts,
            _NUGGET,
            fitted=self.functions.shape[1],
        )

    def block(self) -> Block:
        """Under even weights."""
        change = np.square(np.abs(self.values - self.values.mean(axis=1, keepdims=True))).sum()
        return Block(self.field, 2 * self.values.size, 1.0, float(change) / self.level, _DOUBT)

    def intensity(self, snapshot: int) -> Array:
        """Each cell's variance, in the shape (cells, points), where an even distribution gives all cells the same."""
        return self.shares[:, None] * self.sampling.variance[snapshot].reshape(len(self.shares), -1)

    def _node_noise(self) -> Array:
        """`cell_noise` at the nodes of the test functions."""
        if not (velocities := self.sampling.velocities):
            return self.cell_noise
        centres = np.array(list(self.grid.velocities.values()))
        cells = np.linalg.norm(velocities.nodes[..., None] - centres[:, None], axis=0).argmin(
            axis=1
        )
        found = self.cell_noise[:, cells]
        return found * (self.cell_noise @ self.shares / (found @ self.w + 1e-300))[:, None]

    def local_noise(self, snapshot: int, persistence: float) -> Array:
        """The variance of what is new in each cell at each point, over its mean in space. A collision takes a
        particle from one velocity to any, so its noise follows f + ρ."""
        local = self.intensity(snapshot)
        local += persistence * self.shares @ local
        return local / (local.mean(axis=1, keepdims=True) + 1e-300)

    @cached_property
    def free(self) -> int:
        """How many coefficients one snapshot fixes. On a line, even cells fix about twice the root of their number."""
        count, shown = self.functions.shape[1], len(self.sizes)
        on_line = len(self.grid.axes) == 1
        return (
            count
            if self.sizes.min() > 1 - 1e-6 and shown == count
            else min(shown, int(2 * shown**0.5))
            if on_line
            else shown - 1 + shown % 2
        )

    @property
    def states(self) -> Array:
        """For each mode and snapshot, the state with only free coefficients that fits it."""
        states = np.zeros((*self.values.shape[:2], self.seen.shape[1]), complex)
        states[..., : self.free] = self.values @ np.linalg.pinv(self.seen[:, : self.free]).T
        states[..., -1] = self.ones[:, None]
        return states

    @cached_property
    def detail(self) -> Array:
        """For each mode, the variance that is expected of the start's other coefficients. They are taken to be as
        large as the last free one and as what the free ones leave, and far larger if that is more than noise."""
        first = self.states[:, 0]
        left = np.column_stack([first[:, self.free - 1], self.values[:, 0] - first @ self.seen.T])
        power = (
            np.square(np.abs(left)).sum(axis=1)
            / self.modes.parts
            / (1 + len(self.sizes) - self.free)
        )
        return self.level + _SHARP * np.maximum(power - _QUIET * self.level, 0)

    @property
    def ones(self) -> Array:
        """The last entry of each mode's state."""
        return self.modes.one.numpy()
