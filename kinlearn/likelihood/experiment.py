"""A data set as the schemes use it: tensors, and the Fourier modes that carry signal."""

from collections.abc import Hashable, Iterator, Mapping
from copy import copy
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinlearn.data.dataset import Dataset
from kinlearn.data.noise.correlation import NUGGET
from kinlearn.data.noise.differences import applied
from kinlearn.data.noise.fronts import fronts
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.terms import rate_name
from kinlearn.grids.fourier import Modes, all_waves
from kinlearn.grids.grid import Array, Indices
from kinlearn.grids.interpolation import WIDTH, lagrange_weights, slope_matrix
from kinlearn.grids.space import Space
from kinlearn.settings.progress import Progress
from kinlearn.solvers.inputs import Inputs, sampled
from kinlearn.solvers.modal import ModalTerms
from kinlearn.solvers.systems import Layout

# A mode this much weaker than the strongest cannot change a fit, even at round-off.
_WEAKEST_MODE = 1e-9
# Rough data fills every mode; the strongest of them hold nearly all that it can tell.
MAX_MODES = 160
# From this k Δx or rate × Δt, the data has fronts or layers that interpolation cannot follow.
ROUGH = 0.3
# In an initial layer, the rate of change falls by this factor from one snapshot to the next.
LAYER = 1.6
_SNAPSHOTS_FOR_SPECTRUM = 24
# So that memory follows the data, work is done on this share of the values at once, leaving aside as many
# as a design and its noise take up. Pieces below the first limit are slow, and those above the second are no faster.
_SHARE_AT_ONCE, _DESIGN_VALUES, _VALUES_AT_ONCE = 1 / 8, 750_000, (2**15, 2**18)


class Experiment:
    """One experiment, with the dictionary to be fitted to it. Fields have shape (t, v or 1, points).

    While `remembered` is set, designs share what no stencil changes through it. `force` is what the data's solver
    is taken to have added to each field's equation, at each snapshot and on the modes that carry signal.
    """

    remembered: dict[Hashable, dict[Any, Tensor]] | None = None
    force: dict[str, Tensor] | None = None

    def __init__(
        self,
        data: Dataset,
        dictionary: Dictionary,
        stencil: str = "auto",
        device: str = "cpu",
        progress: Progress | None = None,
    ) -> None:
        self.data, self.dictionary, self._progress = data.repaired, dictionary, progress
        self.noise, self.wants_profiles = self.data.models, bool(dictionary.varying)
        self.space = Space(data.grid, stencil, device, bool(dictionary.varying))
        self.fields = {
            name: self.space.tensor(u.reshape(len(u), -1, data.grid.size))
            for name, u in self.data.fields.items()
        }
        self.layout = Layout.of(self.fields)
        self.given = {
            name: self.space.tensor(u.reshape(len(u), -1, data.grid.size))
            for name, u in self.data.given.items()
        }

    def variant(self, dictionary: Dictionary, stencil: str) -> "Experiment":
        """The same data with other terms or another stencil. What depends on neither is shared."""
        other = copy(self)
        other.dictionary = dictionary
        other.space = Space(self.data.grid, stencil, self.space.device, bool(dictionary.varying))
        vars(other).pop("terms", None)
        if "fourier" in vars(other):
            other.fourier = Modes(other.space, self.fourier.waves)
        return other

    @property
    def modal(self) -> bool:
        """Whether the problem splits into one small linear system for each Fourier mode."""
        return self.data.grid.periodic and self.dictionary.modal and not self.data.indirect

    def pieces(
        self, task: str, count: int, size: int, aside: int = _DESIGN_VALUES
    ) -> Iterator[slice]:
        """Runs of `count` items of `size` values each. Going through them shows the task's progress."""
        share = _SHARE_AT_ONCE * (sum(u.numel() for u in self.fields.values()) - aside)
        stride = max(1, int(np.clip(share, *_VALUES_AT_ONCE)) // max(size, 1))
        for start in range(0, count, stride):
            yield slice(start, min(start + stride, count))
            if self._progress:
                self._progress(task, min(start + stride, count), count)

    def mode_pieces(self, size: int) -> Iterator[slice]:
        """Runs of modes of `size` values each. A fit mode by mode holds no design."""
        return self.pieces("stepping modes", len(self.fourier), size, aside=0)

    def spans(self, count: int | None = None) -> Iterator[slice]:
        """All the snapshots, or the first `count`, in pieces."""
        size = self.layout.size * self.data.grid.size
        return self.pieces("evaluating terms", count or len(self.data.t), size)

    def at(self, snapshots: slice | Indices) -> dict[str, Tensor]:
        """All that terms are made of: the fields, the given ones, and any rates."""
        rates = {rate_name(name): self._rates[name] for name in self.dictionary.second}
        return {name: u[snapshots] for name, u in (self.fields | self.given | rates).items()}

    def known(self, *label: Hashable) -> dict[Any, Tensor] | None:
        """What is remembered of the designs with this label."""
        return None if self.remembered is None else self.remembered.setdefault(label, {})

    @cached_property
    def _rates(self) -> dict[str, Tensor]:
        """By differences. The weak form needs them only inside nonlinear terms."""
        slopes = slope_matrix(self.data.t)
        return {
            n: self.space.tensor(applied(slopes, u.cpu().numpy(), 0))
            for n, u in self.fields.items()
        }

    @cached_property
    def inputs(self) -> Inputs:
        return {n: sampled(self.data.t, u, self.data.grid) for n, u in self.data.given.items()}

    def snapshots(self, span: slice, on_modes: bool) -> Iterator[tuple[slice, dict[str, Tensor]]]:
        """These snapshots in pieces, each with its place among them. For a design `on_modes`, they are
        the spectra wherever no term needs more."""
        first, last, _ = span.indices(len(self.data.t))
        if (
            on_modes
            and self.modal
            and not any(op.action for _, t in self.dictionary.entries for op in t.operators)
        ):
            yield slice(None), {name: u[span] for name, u in self.spectra.items()}
            return
        for piece in self.spans(last - first):
            yield piece, self.at(slice(first + piece.start, first + piece.stop))

    def sample(self, count: int) -> dict[str, Tensor]:
        """About `count` snapshots, evenly spread."""
        stride = max(1, len(self.data.t) // count)
        return self.at(slice(stride // 2, None, stride))

    def lines(self, name: str, axis: int, most: int) -> Tensor:
        """Up to about `most` lines of a field, along time (0) or a space axis counted from the last."""
        moved = self.space.on_axes(self.fields[name]).movedim(axis, -1)
        count = moved.numel() // moved.shape[-1]
        chosen = (
            np.arange(count)
            if count <= most
            else np.sort(np.random.default_rng(0).integers(count, size=most))
        )
        return moved[tuple(map(self.space.tensor, np.unravel_index(chosen, moved.shape[:-1])))]

    def power(self, snapshots: Tensor) -> Array:
        """The mean square of each mode of a real FFT, where white noise gives its variance."""
        shape, total = self.data.grid.shape, snapshots.new_zeros(())
        for span in self.pieces("finding the modes", len(snapshots), snapshots[0].numel()):
            modes = torch.fft.rfftn(snapshots[span].flatten(0, 1).unflatten(-1, shape), shape)
            total = total + torch.view_as_real(modes).square_().sum(0)
        return (total.sum(-1) / snapshots.numel()).cpu().numpy()

    def floor(self, name: str, power: Array, samples: float) -> Array:
        """What a mean square over this many independent samples stays below, if it has only the field's noise at
        this relative power."""
        noise = self.noise[name]
        margin = (1.05 if noise.white else 1.3) + 5.5 * samples**-0.5
        return noise.variance * margin * np.maximum(power, 4 * NUGGET)

    @cached_property
    def fourier(self) -> Modes:
        """The mean, and the modes in which some field stands clear of its noise."""
        waves = all_waves(self.data.grid.shape)
        mean, waves = waves[:1], waves[1:][(2 * waves[1:] != self.data.grid.shape).all(axis=1)]
        strength, clear = np.zeros(len(waves)), np.zeros(len(waves), dtype=bool)
        for name, u in islice(self.sample(_SNAPSHOTS_FOR_SPECTRUM).items(), len(self.fields)):
            power = self.power(u)[tuple(waves.T)]
            relative = power / max(power.max(), np.finfo(float).tiny)
            samples = u.shape[0] * u.shape[1] / self.noise[name].along("t").dependence
            floor = self.floor(name, self.noise[name].power(self.data.grid, waves), samples)
            clear |= (power > floor) & (relative > _WEAKEST_MODE**2)
            strength = np.maximum(strength, relative)
        if basis := self.dictionary.basis:  # an empty mode says that a coefficient has no such wave
            clear |= (np.abs(waves[:, 0]) <= basis.size // 2) & ~waves[:, 1:].any(axis=1)
        candidates = np.flatnonzero(clear if clear.any() else ~clear)
        kept = candidates[np.argsort(-strength[candidates], kind="stable")[:MAX_MODES]]
        return Modes(self.space, np.vstack([mean, waves[np.sort(kept)]]))

    def smoothed(self, fields: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Noisy periodic fields without the other modes. A temperature weighs the noise of the tails by v², and a
        Maxwellian would fold that of every mode into these."""
        if not self.data.noisy or not self.data.grid.periodic or len(self.fourier) > MAX_MODES:
            return fields
        modes = self.fourier
        return {
            **fields,
            **{n: modes.restore(modes.transform(fields[n].double())) for n in self.fields},
        }

    @cached_property
    def spectra(self) -> dict[str, Tensor]:
        """Each field on those modes."""
        found = {}
        for name, u in self.fields.items():
            spans = self.pieces("taking the modes", len(u), u[0].numel(), aside=0)
            found[name] = torch.cat([self.fourier.transform(u[span]) for span in spans])
        return found

    @cached_property
    def terms(self) -> ModalTerms:
        return ModalTerms(self.fourier, self.layout, self.dictionary.entries)

    @cached_property
    def states(self) -> Tensor:
        """The modal states, of shape (modes, rows + 1, t)."""
        return self.terms.state(self.layout.pack(self.spectra)).contiguous()

    def row_variance(self, field: str, weights: Array, on_modes: bool) -> float:
        """The mean variance of sums of successive snapshots with these weights, at a point or in a kept mode."""
        if field in self.dictionary.second:  # the sums are then of central differences
            slope = lagrange_weights(self.data.dt * (np.arange(WIDTH + 1) - WIDTH / 2), 1)
            weights = np.convolve(np.atleast_2d(weights)[0], slope)
        noise, steps = self.noise[field], np.arange(weights.shape[-1])
        in_time = (
            (weights @ noise.along("t").at(steps[:, None] - steps) * weights).sum(axis=-1).mean()
        )
        in_space = noise.power(self.data.grid, self.fourier.waves).mean() if on_modes else 1
        return float(noise.variance * in_time * in_space)

    def real_values(self, field: str) -> int:
        """How many real numbers the kept modes of one snapshot of the field hold."""
        return self.layout.rows[field] * self.fourier.real_values

    @cached_property
    def fronts(self) -> dict[str, Array]:
        """The noise that unresolved fronts amount to, in the fields that have any."""
        return fronts(self.data) if self.k_dx > ROUGH else {}

    @cached_property
    def k_dx(self) -> float:
        """Wavenumber × spacing, of the roughest field and axis. Near 1 where the grid is too coarse."""
        axes = list(enumerate(self.data.grid.axes, -len(self.data.grid.axes)))
        found = (self._curvature(n, np.diff(a.points), i) for n in self.fields for i, a in axes)
        return max(found, default=0.0)

    @cached_property
    def rate_dt(self) -> float:
        """Rate × Δt of the fastest field. Near 1 where the snapshots are too far apart."""
        return max(self._curvature(name, np.diff(self.data.t), 0) for name in self.fields)

    @cached_property
    def initial_layer(self) -> float:
        """How many times as fast a field changes up to the second snapshot as up to the third. One value does not tell."""
        steps, found = np.diff(self.data.t[:3]), 1.0
        for name, u in self.data.fields.items() if len(steps) == 2 and self.data.grid.axes else ():
            noise, changes = (
                2 * self.noise[name].variance + 1e-300,
                np.diff(u[:3], axis=0).reshape(2, -1),
            )
            first, second = (
                np.maximum(np.square(changes).mean(axis=1) - noise, noise / 4) / steps**2
            )
            found = max(found, float(np.sqrt(first / second)))
        return found

    def _curvature(self, name: str, steps: Array, axis: int) -> float:
        """The size of second differences against first along an axis, with noise discounted."""
        if len(steps) < 2:
            return 1.0
        relative = self.space.tensor(steps / steps.mean())
        slope = self.lines(name, axis, max(32, 50_000 // len(steps))).diff() / relative
        model = self.noise[name]
        noise = model.variance * float((relative**-2).mean())
        near, far = model.along(self.data.grid.names[axis] if axis else "t").at(np.array([1, 2]))
        first = float(slope.square().mean()) - (2 - 2 * near) * noise
        second = (
            float(slope.diff().square().mean())
            - model.doubt**0.5 * (6 - 8 * near + 2 * far) * noise
        )
        second -= 6 * noise * 8 * np.sqrt(model.dependence / slope.numel())  # four standard errors
        still = max(noise, (1e-10 * self.data.spread[name]) ** 2)
        return min(1.0, float(np.sqrt(second / first))) if first > still and second > 0 else 0.0
