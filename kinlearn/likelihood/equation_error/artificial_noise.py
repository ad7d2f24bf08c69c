"""Noise like the data's own, added to it to see how the terms respond."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property

import numpy as np
import torch
from torch import Tensor

from kinlearn.data.noise.correlation import NUGGET
from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.equation_error.design import Place, design, left_part, term_part
from kinlearn.likelihood.equation_error.projections import Projection
from kinlearn.likelihood.experiment import Experiment

# Clean data is probed with noise of this fraction of each field's spread.
_SMALLEST = 1e-7
# A response changes slowly in time, so evenly spread snapshots stand for a long record.
_MOST_SNAPSHOTS = 256
# Noisy data is weighted more than once, so this many draws are kept for the next set of coefficients.
_KEPT_DRAWS = 2
# Noise from this fraction of a field hides the round-off of single precision, whose range has this
# many decades to spare on either side of 1.
_SINGLE_NOISE, _SINGLE_DECADES = 5e-4, 30


@cache
def _quantiles() -> Array:
    shares = (torch.arange(2**16, dtype=torch.float64) + 0.5) / 2**16
    return np.asarray(torch.special.ndtri(shares), np.float32)


def _normal(count: int, random: np.random.BitGenerator) -> Tensor:
    """Standard normal values, from 16 random bits each. That takes less than half the time of `randn`."""
    bits = random.random_raw(count // 4 + 1).view(np.uint16)
    return torch.from_numpy(_quantiles().take(bits[:count]))


def _single_suffices(observed: Experiment, levels: Mapping[str, float]) -> bool:
    """Whether the terms can be evaluated on noisy fields in single precision, which halves the work."""
    sizes = {
        name: max(float(u.max()), -float(u.min())) or 1.0 for name, u in observed.fields.items()
    }
    of_field = np.abs(np.log10(list(sizes.values()))).max()
    of_slope = max((abs(np.log10(np.pi / a.spacing)) for a in observed.data.grid.axes), default=0)
    of_rate = (1 + bool(observed.dictionary.second)) * abs(np.log10(observed.data.dt))
    return all(levels[name] > _SINGLE_NOISE * size for name, size in sizes.items()) and all(
        term.degree * (of_field + term.order * of_slope) + of_rate < _SINGLE_DECADES
        and not any(operator.action for operator in term.operators)
        for _, term in observed.dictionary.entries
    )


class ArtificialNoise:
    """Numbered draws. Draws n and -n are opposite, and draw 0 adds nothing.
    Responses are found on at `most` so many snapshots."""

    def __init__(
        self, observed: Experiment, tests: Projection, most: int = _MOST_SNAPSHOTS
    ) -> None:
        self._observed, self._tests, data = observed, tests, observed.data
        self.levels = {
            name: max(data.noise[name], _SMALLEST * (data.spread[name] or 1.0))
            for name in data.fields
        }
        given = {
            n: m for n, m in data.given_noise.items() if m.level > _SMALLEST * np.ptp(data.given[n])
        }
        self._models = {**observed.noise, **given}
        self.levels |= {name: model.level for name, model in given.items()}
        self.snapshots = slice(None, None, 1 + (len(data.t) - 1) // most)
        self._tested: dict[int, dict[int | str, Tensor]] = {}

    @cached_property
    def precision(self) -> torch.dtype:
        return torch.float32 if _single_suffices(self._observed, self.levels) else torch.float64

    def _drawn(self, name: str, span: slice, random: np.random.BitGenerator) -> Tensor:
        """Noise of level 1 with the field's correlation in space, and its scale. It is white in time."""
        model, grid, like = (
            self._models[name],
            self._observed.data.grid,
            self._observed.at(span)[name],
        )
        noise = _normal(like.numel(), random).view(like.shape).to(like.device, self.precision)
        for position, axis in enumerate(grid.axes, -len(grid.axes)):
            if correlation := model.along(axis.name):
                power = correlation.spectrum(2 * np.pi * np.fft.rfftfreq(len(axis))) + NUGGET / 2
                lines = torch.fft.rfft(noise.unflatten(-1, grid.shape).movedim(position, -1))
                lines = torch.fft.irfft(lines * torch.as_tensor(power**0.5).to(noise), len(axis))
                noise = lines.movedim(-1, position).reshape(like.shape)
        if model.scale is not None:
            noise *= torch.as_tensor(model.scale[span]).reshape(like.shape).to(noise)
        return noise

    def alone(self, span: slice, draw: int, names: Iterable[str]) -> dict[str, Tensor]:
        """The draw's noise in these fields, on these snapshots."""
        random = np.random.PCG64([abs(draw), span.start])
        return {
            name: self._drawn(name, span, random).mul_(np.sign(draw) * self.levels[name])
            for name in names
        }

    def added(self, span: slice, draw: int) -> dict[str, Tensor]:
        """These snapshots with the draw's noise, in the precision that suffices."""
        fields = {name: u.to(self.precision) for name, u in self._observed.at(span).items()}
        for name, noise in self.alone(span, draw, self.levels).items() if draw else ():
            fields[name] = noise.add_(fields[name])
        return fields

    def _sampled(self, draw: int) -> Iterator[tuple[dict[str, Tensor], Place]]:
        """The snapshots on which responses are found, in pieces, with the draw's noise and that of fronts."""
        observed, stride = self._observed, self.snapshots.step
        for rows in observed.spans(total := len(observed.data.t[self.snapshots])):
            span = slice(stride * rows.start, stride * rows.stop, stride)
            fields = self.added(span, draw)
            for name, sizes in observed.fronts.items() if draw else ():
                signs = np.random.default_rng([draw, span.start]).choice([-1, 1], sizes[span].shape)
                fields[name] += observed.space.tensor(signs * sizes[span]).view_as(fields[name])
            yield fields, Place(rows, total)

    def _values(self, columns: Indices, draw: int) -> dict[int | str, Tensor]:
        """The tested values of these columns of θ and of minus each field."""
        observed, known = self._observed, self._tested.get(draw, {})
        missing = np.array([c for c in columns.tolist() if c not in known], dtype=int)
        if len(missing) or not known:
            sums = observed.known(draw, self.snapshots.step, self.precision)
            found = design(observed, self._tests, self._sampled(draw), missing, known=sums)
            for field, values in found.items():
                own = np.intersect1d(missing, observed.dictionary.columns(field)).tolist()
                known |= zip([*own, field], values, strict=True)
        if observed.data.noisy and len(self._tested) < _KEPT_DRAWS:
            self._tested[draw] = known
        return known

    def responses(self, theta: Array, draws: range) -> dict[str, Tensor]:
        """How what each part of a rule in time acts on changes: shape (draws, parts, snapshots, v, tests)."""
        dictionary, active = self._observed.dictionary, np.flatnonzero(theta)
        base, shape = self._values(active, 0), (len(draws), 2 + bool(dictionary.second))
        found = {
            field: base[field].new_zeros(*shape, *base[field].shape, dtype=torch.float64)
            for field in self._observed.fields
        }
        for index, moved in enumerate(self._values(active, draw) for draw in draws):
            for field, sides in found.items():
                sides[index, left_part(dictionary, field)] = moved[field] - base[field]
            for column in active.tolist():
                field, term = dictionary.entries[dictionary.owner[column]]
                found[field][index, term_part(term)].add_(
                    moved[column] - base[column], alpha=theta[column]
                )
        return found
