"""Output error, for every kind of data:

    residual = whiten(observe(solve(θ, start)) - data)

The start is fitted for each θ. Noise never passes through a derivative, so the fit is unbiased.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from kinlearn.grids.grid import Array, Indices
from kinlearn.likelihood.objective import Block, Halves, Objective, gram, root, triangle
from kinlearn.likelihood.output_error.projection import InBlocks, Projection, Responses
from kinlearn.noise import Whitening
from kinlearn.solvers.forward import Flow, ForwardModel

NONE = np.arange(0)
# Where the projection is not exact, the start is corrected up to this often, until the sum of squares is within this
# share of its best. Derivatives that are approximate have to get closer than those of a nonlinear equation.
_CORRECTIONS = {"nonlinear": (3, 0.3), "approximate": (8, 1e-4)}
# Coefficients within this share of each other share a start.
_SIMILAR = 0.2
# The Jacobian of an equation's own terms is kept for the checks, up to this many values, which is 4 MB.
_MOST_KEPT = 2**18

# From a solution's values on a piece of the blocks to the data's rows. It is told θ and the columns that the derivatives
# are by, since an observation may hold parameters too.
Observe = Callable[[Tensor, slice, Array, Indices], Tensor]


class Across(Protocol):
    """A last observation that mixes the blocks, and is the same at all times. All amplitudes are then fitted together."""

    def __call__(self, values: Tensor) -> Tensor: ...

    def responses(self, white: Tensor) -> Responses:
        """From the white responses of each block."""

    def in_blocks(self, amplitudes: Tensor) -> Tensor:
        """From the amplitudes of those responses to the forward model's."""


class Weights(NamedTuple):
    """`rows` are those of each of the objective's blocks. Where whitening leaves them uneven, `precision` has the
    weight of each. `noisy` says that the noise hides the digits which a Gram matrix loses. That is several times as
    fast as a QR."""

    noise: Whitening | None
    rows: Sequence[slice]
    precision: Tensor | None = None
    noisy: bool = False


class Reweighting:
    """How the weights depend on the estimate. These do not."""

    def weighted(self, objective: "OutputError", theta: Array) -> "OutputError":
        return objective

    def reweighted(self, objective: "OutputError", theta: Array) -> "OutputError | None":
        return None


@dataclass
class _Best:
    """The best amplitudes so far, the θ that they suit, and the sum of squares that they promise."""

    amplitudes: Tensor | None = None
    theta: Array = field(default_factory=lambda: np.zeros(1))
    squares: float = np.inf


def _squares(values: Tensor) -> float:
    return float(values.abs().square().sum().nan_to_num(torch.inf))


@dataclass(eq=False)
class OutputError(Objective):
    """`data` has the shape (blocks, t, rows). `prior` is that of a `Projection`. `places` says in words what
    the first and the last blocks are, and the first and the last rows, where they are in any order."""

    model: ForwardModel
    observe: Observe | None
    data: Tensor
    weights: Weights
    blocks: list[Block]
    prior: Tensor | None = None
    across: Across | None = None
    reweighting: Reweighting = field(default_factory=Reweighting)
    places: tuple[str, str] = ("", "")
    _best: _Best = field(default_factory=_Best, init=False)
    _latest: tuple[Array, Indices, list[Tensor]] | None = field(default=None, init=False)

    def weighted(self, theta: Array) -> "OutputError":
        return self.reweighting.weighted(self, theta)

    def reweighted(self, theta: Array) -> "OutputError | None":
        return self.reweighting.reweighted(self, theta)

    def whitened(self, values: Tensor, piece: slice = slice(None)) -> Tensor:
        if self.weights.noise is None:
            return values
        found = self.weights.noise.whitened(values.cpu().numpy(), piece)
        return torch.as_tensor(found, device=values.device)

    def _observed(self, values: Tensor, piece: slice, theta: Array, columns: Indices) -> Tensor:
        return self.observe(values, piece, theta, columns) if self.observe else values

    def _compared(
        self, values: Tensor, piece: slice, theta: Array, columns: Indices = NONE
    ) -> Tensor:
        """[derivatives, residual] from [derivatives, solution]."""
        values = self._observed(values, piece, theta, columns)
        values = self.across(values) if self.across else values
        values[..., -1] -= self.data if self.across else self.data[piece]
        return values

    def _linearised(self, values: Tensor, piece: slice, theta: Array) -> tuple[Projection, Tensor]:
        """The projection and the white residual, from the derivatives by the start and the solution."""
        prior = self.prior if self.prior is None or self.across else self.prior[piece]
        if self.across:
            responses = self.whitened(self._observed(values[..., :-1], piece, theta, NONE), piece)
            residual = self.whitened(self._compared(values[..., -1:], piece, theta), piece)
            return Projection(self.across.responses(responses), prior), residual
        white = self.whitened(self._compared(values, piece, theta), piece)
        projection = Projection(InBlocks(white[..., :-1], self.weights.precision), prior)
        return projection, white[..., -1:].contiguous()

    def _corrected_start(
        self, flow: Flow, piece: slice, theta: Array
    ) -> tuple[Projection | None, Tensor | None]:
        """By Gauss-Newton steps, from the best start so far."""
        # The start that suited a very different equation is worse than the guess.
        if (np.abs(theta - self._best.theta) > _SIMILAR * np.abs(self._best.theta)).any():
            self._best = _Best(theta=theta)
        most, near = _CORRECTIONS["approximate" if flow.linear else "nonlinear"]
        found: tuple[Projection | None, Tensor | None] = None, None
        amplitudes, least = self._best.amplitudes, np.inf
        for _ in range(most):
            if flow.linear and (projection := found[0]):
                values = self._compared(flow.solution(amplitudes), piece, theta)
                residual = self.whitened(values, piece).contiguous()
            else:
                projection, residual = self._linearised(flow.by_start(amplitudes), piece, theta)
            if not (reached := _squares(residual)) < least:
                break
            found, least = (projection, amplitudes), reached
            amplitudes = projection.remove(residual, amplitudes)[0]
            if (hoped := _squares(residual)) < self._best.squares:
                self._best = _Best(amplitudes, theta, hoped)
            # An equation that is far worse than the best needs no better start.
            if reached < (1 + near) * hoped or hoped > 2 * self._best.squares:
                break
        return found

    def _start(
        self, flow: Flow, piece: slice, theta: Array
    ) -> tuple[Projection | None, Tensor | None]:
        """The projection, and the amplitudes around which it holds. There is none if the solution blows up."""
        if not (flow.linear and flow.exact):
            return self._corrected_start(flow, piece, theta)
        projection, residual = self._linearised(flow.by_start(None), piece, theta)
        return projection, -projection.change(residual)

    def _in_blocks(self, amplitudes: Tensor | None) -> Tensor | None:
        return (
            self.across.in_blocks(amplitudes)
            if self.across and amplitudes is not None
            else amplitudes
        )

    def rows(self, theta: Array, columns: Indices) -> Iterator[tuple[Tensor, Tensor]]:
        """For each piece, the white [∂r/∂θ[columns], r] of shape (blocks, t, rows, ·), and the rows of the start's prior."""
        for piece in self.model.pieces(len(columns)):
            flow = self.model.flow(theta, columns, piece)
            projection, amplitudes = self._start(flow, piece, theta)
            if projection is None:
                lost = self.data.new_full((1, 1, self.data.shape[2], len(columns) + 1), torch.nan)
                yield lost, lost[0, 0, :0]
                return
            values = flow.by_theta(self._in_blocks(amplitudes))
            values = self.whitened(
                self._compared(values, piece, theta, columns), piece
            ).contiguous()
            yield values, projection.remove(values, amplitudes)[1]

    def factors(self, theta: Array, columns: Indices) -> list[Array]:
        """They are not finite if the solution blows up."""
        totals: dict[int, Tensor] = {}
        own = np.flatnonzero(theta[columns])
        kept = list[Tensor]() if 0 < self.data.numel() * len(own) <= _MOST_KEPT else None
        with np.errstate(all="ignore"):
            for values, held in self.rows(theta, columns):
                if kept is not None:
                    kept.append(values[..., [*own, -1]] if len(own) < len(columns) else values)
                parts = [values[:, :, rows].flatten(0, 2) for rows in self.weights.rows]
                for index, part in [*enumerate(parts), *[(0, held)] * bool(len(held))]:
                    if self.weights.noisy:
                        totals[index] = gram(part) + totals.get(index, 0)
                    else:
                        totals[index] = triangle(part, totals.get(index))
            self._latest = (theta, columns[own], kept) if kept else self._latest
            found = [total.cpu().numpy() for total in totals.values()]
            return list(map(root, found)) if self.weights.noisy else found

    def _rows_near(self, theta: Array, columns: Indices) -> list[Tensor]:
        """Those of the fit's last step, if they were kept."""
        if self._latest:
            at, own, values = self._latest
            if np.array_equal(own, columns) and np.allclose(at, theta, rtol=1e-2, atol=0):
                return values
        return [values for values, _ in self.rows(theta, columns)]

    def halves(self, theta: Array, columns: Indices) -> list[Halves]:
        """Along the blocks, the times and the rows, each cut where half of the information lies on either side."""
        names, size = (self.places[0], "early and late times", self.places[1]), len(columns) + 1
        values = torch.cat(self._rows_near(theta, columns))
        squares = (values * values.conj()).real[..., :-1]
        found = []
        for axis in (axis for axis, name in enumerate(names) if name):
            firsts, seconds = [], []
            for rows in self.weights.rows:
                by_place = squares[:, :, rows].sum([other for other in range(3) if other != axis])
                information = (by_place / by_place.sum(0).clamp(min=1e-300)).sum(1).cumsum(0)
                cut = 1 + int((information[1:] < information[-1] / 2).sum())
                first, second = values[:, :, rows].tensor_split([cut], axis)
                firsts.append(gram(first.reshape(-1, size)).cpu().numpy())
                seconds.append(gram(second.reshape(-1, size)).cpu().numpy())
            found.append(Halves(names[axis], np.array(firsts), np.array(seconds)))
        return found

    def amplitudes(self, theta: Array) -> Tensor | None:
        """Those of the start that fits best, for the forward model. None leaves the start at its guess."""
        found = []
        for piece in self.model.pieces(0):
            flow = self.model.flow(theta, NONE, piece)
            amplitudes = self._start(flow, piece, theta)[1]
            found.append(amplitudes if flow.linear and flow.exact else self._best.amplitudes)
        known = [one for one in found if one is not None]
        return self._in_blocks(torch.cat(known)) if known else None

    def fitted(self, theta: Array) -> tuple[Tensor, Tensor]:
        """The solution from that start, of shape (blocks, t, state), and what is observed of it, before any mixing of
        blocks."""
        path = self.model.flow(theta, NONE, slice(None)).solution(self.amplitudes(theta))
        return path[..., 0], self._observed(path, slice(None), theta, NONE)[..., 0]
