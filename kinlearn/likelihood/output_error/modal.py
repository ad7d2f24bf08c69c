"""The parts of output error for whole fields with a detector's noise, under an equation that moves each Fourier mode
alone."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import torch

from kinlearn.data.noise.model import Noise
from kinlearn.grids.grid import Array
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.objective import Block, trusted
from kinlearn.likelihood.output_error.objective import OutputError, Weights
from kinlearn.likelihood.output_error.uneven import UnevenNoise
from kinlearn.noise.detector import ByField, OnWaves
from kinlearn.solvers.modal_flow import ModalModel


def _uneven(observed: Experiment) -> UnevenNoise:
    noises = list(observed.noise.values())

    def scores(snapshot: int, field: int, slopes: Array) -> Array:
        variances = noises[field].local_variances(
            snapshot, (slopes.shape[1], observed.data.grid.size)
        )
        return observed.fourier.weighted_gram(slopes.swapaxes(0, 1), variances)

    return UnevenNoise(scores)


def on_modes(observed: Experiment, noise: Mapping[str, float] | None = None) -> OutputError:
    """`noise` has levels of white noise to take in the place of the data's."""
    data, layout, states = observed.data, observed.layout, observed.states.mT
    levels = noise or {name: model.variance**0.5 for name, model in observed.noise.items()}
    models = dict.fromkeys(levels, Noise(0.0)) if noise else observed.noise
    filters = [OnWaves.of(model, observed.fourier) for model in models.values()]
    rows = list(layout.slices.values())
    precision = np.repeat(trusted(levels, data.spread), list(layout.rows.values())) ** -2.0
    weights = Weights(
        ByField(filters, rows) if any(model.correlations for model in models.values()) else None,
        rows,
        observed.space.tensor(np.append(precision, 0)),
        data.noisy,
    )

    def pieces(columns: int) -> Iterator[slice]:
        _, times, size = states.shape
        return observed.mode_pieces(size * (times + size) * (size // 3 + columns) // 2)

    found = OutputError(ModalModel(observed.terms, data.t, pieces), None, states, weights, [])
    change = found.whitened((states - states.mean(dim=1, keepdim=True))[..., None])
    blocks = [
        Block(
            field,
            (len(data.t) - 1) * observed.real_values(field) * one.share,
            levels[field] ** 2,
            float(torch.view_as_real(change[:, :, own]).square().sum()),
            model.doubt,
            inflation=model.inflation,
        )
        for (field, model), one, own in zip(models.items(), filters, rows, strict=True)
    ]
    if any(model.uneven for model in models.values()):
        found = replace(found, reweighting=_uneven(observed))
    waves = "long and short waves" * (len(data.grid.axes) == 1)
    return replace(found, blocks=blocks, places=(waves, ""))
