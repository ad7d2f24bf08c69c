"""The functions of position and velocity that are summed over particles without identities.

Along an open axis they are polynomials, which a linear force maps to each other. Around a periodic one they are waves.
Between walls they vanish at the walls, with their slopes, so that nothing is assumed of what happens there.
"""

from collections.abc import Callable
from itertools import product
from math import comb

import numpy as np

from kinlearn.equations.generator import Along, Swarm
from kinlearn.grids.grid import Array
from kinlearn.likelihood.motion.arena import Arena, Side

# The highest degree of a polynomial, and that of the velocity beside a wave.
_DEGREE, _BESIDE_WAVE = 4, 2
# With velocities and without: the most periods of a wave around an axis.
_HARMONICS = {True: 3, False: 5}

# From a variable's values and the order of a derivative, to that derivative of each of its functions.
Table = Callable[[Array, int], list[Array | float]]


def _powers(like: Array) -> Table:
    centre, size = like.mean(), like.std() or 1.0

    def table(values: Array, order: int) -> list[Array | float]:
        found: list[Array | float] = [1.0]
        scaled = (values - centre) / size
        for _ in range(_DEGREE):
            found.append(found[-1] * scaled)
        factors = [comb(n, order) * max(order, 1) / size**order for n in range(order, _DEGREE + 1)]
        return [
            *[0.0] * order,
            *(factor * own for factor, own in zip(factors, found, strict=False)),
        ]

    return table


def _waves(side: Side, count: int) -> Table:
    """1 and the sines and cosines. Between walls, sin² of the half wave times each of its cosines."""
    turns = 2 if side.kind == "periodic" else 1

    def table(values: Array, order: int) -> list[Array | float]:
        share = side.share(values)
        wave = np.exp(1j * np.pi * turns * (share if turns == 2 else share.clip(0, 1)))
        waves = [np.ones_like(wave)]
        for _ in range(count if turns == 2 else 2 * count + 2):
            waves.append(waves[-1] * wave)
        waves = [
            own * (1j * np.pi * turns * n / side.length) ** order for n, own in enumerate(waves)
        ]
        if turns == 2:
            return [float(not order), *(part for own in waves[1:] for part in (own.real, own.imag))]
        inside = (share > 0) & (share < 1)
        return [
            inside * (2 * waves[n] - waves[n + 2] - waves[abs(n - 2)]).real / 4
            for n in range(2 * count + 1)
        ]

    return table


class Basis:
    """Each function is a product of one from each variable's table. It varies along one axis, but for the first of the
    table of any other axis with walls."""

    def __init__(self, arena: Arena, sample: Swarm) -> None:
        kinetic = "vx" in sample
        self._tables: dict[str, Table] = {}
        self.factors: list[dict[str, int]] = []
        tapers = {axis: 0 for axis, side in arena.items() if side.kind == "walls"}
        for axis, side in arena.items():
            is_open, harmonics = side.kind == "open", _HARMONICS[kinetic]
            self._tables[axis] = _powers(sample[axis]) if is_open else _waves(side, harmonics)
            self._tables |= {f"v{axis}": _powers(sample[f"v{axis}"])} if kinetic else {}
            for place, power in product(
                range(1 + (_DEGREE if is_open else 2 * harmonics)), range(1 + _DEGREE * kinetic)
            ):
                if power <= (_DEGREE - place if is_open or not place else _BESIDE_WAVE):
                    own = {name: n for name, n in ((axis, place), (f"v{axis}", power)) if n}
                    self.factors += [tapers | own] * (tapers | own not in self.factors)

    def __len__(self) -> int:
        return len(self.factors)

    def at(self, swarm: Swarm) -> Callable[[Along], tuple[list[int], Array]]:
        """For a derivative, the functions for which it is not 0, and its values, of shape (functions, ...)."""
        plain = {name: table(swarm[name], 0) for name, table in self._tables.items()}

        def derivative(along: Along) -> tuple[list[int], Array]:
            tables = plain | {
                name: self._tables[name](swarm[name], len(along)) for name in along[:1]
            }
            kept = [n for n, own in enumerate(self.factors) if set(along) <= own.keys()]
            found = np.ones((len(kept), *swarm["t"].shape))
            for row, index in zip(found, kept, strict=True):
                for name, place in self.factors[index].items():
                    row *= tables[name][place]
            return kept, found

        return derivative
