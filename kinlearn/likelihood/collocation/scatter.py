"""The noise of readings. Differences of scattered values are mostly signal, so it is taken from the residual: noise is what
differs between neighbours there, and a misfit is what they share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.collocation.meshes import Record
from kinlearn.likelihood.objective import Block

# The factor by which the variance may be off, as a spline shows it and as the residual does.
_DOUBT_OF_SPLINE, _DOUBT = 3.0, 1.2
# Solvers that write readings have errors of their own. A term that explains less than this share of the change may be one.
_SOLVER = 5e-4
# A sensor's record shows its noise's memory at these lags. These memories are tried.
_LAGS, _MEMORIES = (1, 2, 4), (0.15, 0.3, 0.45, 0.6, 0.72, 0.82)
# Noise has a memory only if that gives its differences at all lags to within this share.
_LIKE = 0.15
# Noise is drawn this often, and a third as often for more than so many readings.
_DRAWS, _MANY = 16, 20_000


def _change(record: Record) -> Array:
    """What an equation has to explain of each reading: its distance from its sensor's mean, or else from its field's."""
    readings = record.readings
    sensor = readings.sensors[1]
    group = (
        sensor if len(readings) >= 3 * (sensor.max() + 1) and not record.steady else readings.row
    )
    means = np.bincount(group, readings.values) / np.bincount(group)
    return readings.values - means[group]


def first_blocks(record: Record) -> list[Block]:
    """Before any fit. The residual of a field is in units of its spread, times its weight."""
    names, change, found = np.array(record.rows)[record.readings.row], _change(record), []
    for name, level in record.noise.items():
        unit, own = record.weights[record.rows.index(name)] / record.spreads[name], names == name
        energy = float(np.square(unit * change[own]).sum())
        found.append(
            Block(
                name,
                own.sum(),
                (unit * level) ** 2,
                energy,
                _DOUBT_OF_SPLINE,
                masked=True,
                tolerance=_SOLVER,
            )
        )
    return found


class Scatter:
    """Measures the noise in a residual against simulated noise that has passed through the same fit.

    A sensor's noise may have a **memory**: the correlation of one reading with the next.
    """

    def __init__(self, record: Record) -> None:
        readings = record.readings
        self._record, self._order = record, np.lexsort([readings.places[:, 0], readings.sensors[1]])

    @cached_property
    def _pairs(self) -> list[tuple[Indices, Indices]]:
        """The readings that are compared, for each lag in time. Scattered ones have only their nearest neighbours."""
        readings = self._record.readings
        if not readings.are_records:
            return [(np.arange(len(readings)), readings.neighbours(1)[:, 0])]
        sensor = readings.sensors[1][self._order]
        same = {lag: sensor[lag:] == sensor[:-lag] for lag in _LAGS}
        return [(self._order[lag:][own], self._order[:-lag][own]) for lag, own in same.items()]

    def _simulated(self, memory: float) -> Array:
        """Noise of unit variance, of shape (readings, draws)."""
        from scipy.signal import lfilter

        count = len(self._order)
        white = np.random.default_rng(0).choice(
            [-1.0, 1.0], (count, _DRAWS if count < _MANY else _DRAWS // 3)
        )
        return np.asarray(
            lfilter([(1 - memory**2) ** 0.5], [1, -memory], white, axis=0)[np.argsort(self._order)]
        )

    def _variogram(self, values: Array, own: Array) -> Array:
        """The mean square difference at each lag."""
        return np.array(
            [np.square(values[a[own[a]]] - values[b[own[a]]]).mean() for a, b in self._pairs]
        )

    def measured(
        self, blocks: Sequence[Block], residual: Array, fit: Callable[[Array], Array]
    ) -> list[Block]:
        """`fit` gives what the fit leaves of any values."""
        left = cache(lambda memory: fit(self._simulated(memory)))
        return [
            self._measured(block, self._record.owner == index, residual, left)
            for index, block in enumerate(blocks)
        ]

    def _measured(
        self, block: Block, own: Array, residual: Array, left: Callable[[float], Array]
    ) -> Block:
        record, seen = self._record, self._variogram(residual, own) + 1e-300
        squares = np.square(residual[own]).sum()
        unit = record.weights[record.rows.index(block.field)] / record.spreads[block.field]

        def with_memory(memory: float) -> tuple[float, Block]:
            """With how unlike its differences are to the residual's."""
            ratios = seen / self._variogram(left(memory), own)
            rows = np.square(left(memory)[own]).sum(axis=0).mean()
            inflation = (1 + memory) / (1 - memory)
            most = _DOUBT_OF_SPLINE * inflation**2 * (unit * record.noise[block.field]) ** 2
            gross = squares > _DOUBT * ratios[0] * (1.1 * rows + 4 * np.sqrt(2 * rows * inflation))
            found = replace(block, noise=min(ratios[0], most), doubt=_DOUBT, inflation=inflation)
            return float(np.log(ratios).std()), replace(
                found, spent=block.rows - rows, gross=bool(gross)
            )

        unlike, white = with_memory(0.0)
        # Each ratio is known to a share of about this, and a memory has to stand out from that.
        chance = np.sqrt(2 / block.rows)
        if unlike < chance:
            return white
        least, best = min(map(with_memory, _MEMORIES), key=lambda pair: pair[0])
        # A residual that goes on growing apart is a misfit, and says nothing of the noise's memory.
        return best if least < min(unlike - chance, _LIKE) and not best.gross else white
