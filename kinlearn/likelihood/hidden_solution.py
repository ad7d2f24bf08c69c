"""The hidden g of transport, and the fields at any times, from the start that fits a record."""

import numpy as np
from torch import Tensor

from kinlearn.data.dataset import Dataset
from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.likelihood.hidden_transport import HiddenTransport
from kinlearn.likelihood.output_error.density import Density
from kinlearn.likelihood.output_error.objective import NONE
from kinlearn.likelihood.output_error.some_moments import directions_of
from kinlearn.settings.limits import max_values

# g is given with at most this many moments: on a line, on a circle and on a sphere.
_MOST_MOMENTS = (32, 16, 6)


def solution(problem: HiddenTransport, theta: Array, t: Array, averaged: bool) -> Dataset:
    """g, ρ and any further moments of the first record. With `averaged`, they are averages over the data's bins."""
    record, transport = problem.records[0], problem.transport
    record = Density(record.observed, record.margin, whole=True) if record.folded else record
    data, closure = record.data, transport.closure
    most = _MOST_MOMENTS[0 if not data.grid.axes[1:] else 1 if closure.circle else 2]
    closure = closure._replace(moments=min(closure.moments, most))
    grid = closure.on(data.grid)
    v = np.array(list(grid.velocities.values()))
    require(
        len(t) * v.shape[1] * grid.size <= max_values(), f"Over {max_values():,} values asked for."
    )
    widths = np.interp(t, data.t, record.widths) * averaged
    timing = record.timing(transport.start, t - widths / 2 - record.origin, widths)
    amplitudes = record.objective(transport).amplitudes(theta)

    def solved(count: int) -> Tensor:
        return (
            record.model(transport, timing, count)
            .flow(theta, NONE, slice(None))
            .solution(amplitudes)
        )

    observe = record.observation(transport, timing)
    waves = observe(solved(observe.count), slice(None), theta, NONE)[..., 0].numpy().T
    seen = record.summed(waves, averaged).reshape(len(waves), len(t), *grid.shape)
    moments = timing(solved(closure.moments), closure.moments)[..., 1:, 0].numpy().swapaxes(0, 1)
    mu = directions_of(record.wave_vectors(transport.stencil)[0]) @ v
    shapes = problem.rates(theta).speed * (closure.polynomials(mu) * closure.phases)[..., 1:]
    g = [record.summed(np.einsum("kn,kvn->vk", y, shapes), averaged) for y in moments]
    fields = {
        "g": np.reshape(g, (len(t), -1, *grid.shape)),
        **dict(zip(data.fields, seen, strict=True)),
    }
    return Dataset(grid, t, fields, units=data.units)
