"""A data set as the schemes use it: tensors, and the Fourier modes that carry signal."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from kinlearn.dataset import Dataset
from kinlearn.dictionary import Dictionary
from kinlearn.grid import Array
from kinlearn.operators.space import FourierSpace, Space
from kinlearn.stepping.systems import Layout, ModalTerms

# A mode this much weaker than the strongest cannot change a fit, even at round-off.
_WEAKEST_MODE = 1e-9
# Rough data fills every mode; the strongest of them hold nearly all that it can tell.
MAX_MODES = 160
_SNAPSHOTS_FOR_SPECTRUM = 32


class Observations:
    """One experiment, with the dictionary to be fitted to it. Fields have shape (t, v or 1, x)."""

    def __init__(
        self, data: Dataset, dictionary: Dictionary, stencil: str = "auto", device: str = "cpu"
    ) -> None:
        self.data, self.dictionary = data, dictionary
        self.space = Space(data.grid, stencil, device, bool(dictionary.varying))
        self.fields = {
            name: self.space.tensor(u if u.ndim == 3 else u[:, None])
            for name, u in data.fields.items()
        }
        self.layout = Layout.of(self.fields)

    @property
    def modal(self) -> bool:
        """Whether the problem splits into one small linear system for each Fourier mode."""
        linear = all(term.modal for _, term in self.dictionary.entries)
        return self.data.grid.periodic and linear and not self.dictionary.varying

    def sample(self, count: int) -> dict[str, Tensor]:
        """About `count` snapshots, evenly spread."""
        stride = max(1, len(self.data.t) // count)
        return {name: u[stride // 2 :: stride] for name, u in self.fields.items()}

    @cached_property
    def fourier(self) -> FourierSpace:
        """The mean, and the modes in which some field stands clear of its noise."""
        count = len(self.data.grid.x)
        strength, clear = np.zeros((count + 1) // 2 - 1), np.zeros((count + 1) // 2 - 1, dtype=bool)
        for name, u in self.sample(_SNAPSHOTS_FOR_SPECTRUM).items():
            power = sum(torch.view_as_real(torch.fft.rfft(s)).square().sum((0, 2)) for s in u)
            samples = u.shape[0] * u.shape[1]
            power = torch.as_tensor(power).cpu().numpy()[1 : (count + 1) // 2] / (samples * count)
            relative = power / max(power.max(), np.finfo(float).tiny)
            floor = self.data.noise[name] ** 2 * (1.05 + 5 / np.sqrt(samples))
            clear |= (power > floor) & (relative > _WEAKEST_MODE**2)
            strength = np.maximum(strength, relative)
        if (
            self.dictionary.basis
        ):  # a mode that stays empty says that a coefficient has no such wave
            clear[: self.dictionary.basis.size // 2] = True
        ranked = np.argsort(-strength, kind="stable")
        kept = (ranked[clear[ranked]] if clear.any() else ranked)[:MAX_MODES]
        return FourierSpace(self.space, np.concatenate([[0], np.sort(kept) + 1]))

    @cached_property
    def spectra(self) -> dict[str, Tensor]:
        """Each field on those modes."""
        return {name: self.fourier.transform(u) for name, u in self.fields.items()}

    @cached_property
    def terms(self) -> ModalTerms:
        return ModalTerms(self.fourier, self.layout, self.dictionary.entries)

    @cached_property
    def states(self) -> Tensor:
        """The modal states, of shape (modes, rows + 1, t)."""
        return self.terms.state(self.layout.pack(self.spectra)).contiguous()

    def real_values(self, field: str) -> int:
        """How many real numbers the kept modes of one snapshot of the field hold."""
        return self.layout.rows[field] * (2 * len(self.fourier.modes) - 1)

    @cached_property
    def coarseness(self) -> float:
        """k Δx of the roughest field."""
        return max(self._turn(name, np.diff(self.data.grid.x), -1) for name in self.fields)

    @cached_property
    def pace(self) -> float:
        """Rate × Δt of the fastest field. Near 1 where snapshots do not resolve the motion."""
        return max(self._turn(name, np.diff(self.data.t), 0) for name in self.fields)

    def _turn(self, name: str, steps: Array, axis: int) -> float:
        """The size of second differences against first along an axis, with noise discounted."""
        if len(steps) < 2:
            return 1.0
        lines = self.fields[name].movedim(axis, -1)
        lines = (
            lines[:: max(1, lines.numel() // 100_000)]
            if axis
            else lines[:, :: max(1, lines.numel() // 100_000)]
        )
        relative = self.space.tensor(steps / steps.mean())
        slope = lines.diff() / relative
        noise = self.data.noise[name] ** 2 * float((relative**-2).mean())
        first = float(slope.square().mean()) - 2 * noise
        second = float(slope.diff().square().mean()) - 6.5 * noise
        return min(1.0, float(np.sqrt(second / first))) if first > noise and second > 0 else 0.0
