"""Where the fit of θ starts. A wave that rings gives the residual several valleys, so θ is scanned first."""

from collections.abc import Iterator

import numpy as np

from kinlearn.grids.grid import Array
from kinlearn.likelihood.hidden.objective import ABSORPTION, COLLISIONS, Hypothesis
from kinlearn.selection.hidden.comparison import Candidate, Comparison

# The values of θ₀ for diffusion, the step of θ₁, and the shifts of θ₀ in a first scan and in a wide one.
_SPREADINGS, _STEP = np.arange(-6.0, 9, 2), 0.8
_NEAR, _WIDE = (0, 1.5), (-1, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3)
# From this many collisions while the density changes, it spreads as in diffusion.
_DIFFUSIVE = 3
# Where diffusion leaves less than this misfit, θ₀ is fitted for each θ₁ of a scan.
_NARROW = 0.05


def _absorption(comparison: Comparison) -> float:
    """σA T, as the mean density suggests it."""
    first = comparison.experiments[0]
    before, after = (first.data.fields["rho"][n].mean() for n in (0, -1))
    return (
        float(np.log(before / after) * comparison.scales.time / first.t[-1])
        if before * after > 0
        else 0.0
    )


def for_diffusion(comparison: Comparison) -> list[Array]:
    return [np.array([s, 0, a, 0]) for s in _SPREADINGS for a in {0.0, _absorption(comparison)}]


def for_transport(
    comparison: Comparison, diffusion: Candidate, wide: bool
) -> Iterator[list[Array]]:
    """For each collision rate, speeds near the one that spreads the density as far as that diffusion does."""
    spreading, others = (
        np.clip(diffusion.theta[0], *_SPREADINGS[[0, -1]]),
        list(diffusion.theta[2:4]),
    )
    others = (
        [_absorption(comparison), 0]
        if wide and comparison.experiments[0].data.grid.periodic
        else others
    )
    shortest = min(np.diff(one.t).min() for one in comparison.experiments) / comparison.scales.time
    span = min(1, np.exp(-spreading) / diffusion.hypothesis.closure.mean_square)
    for collisions in np.arange(_STEP / 2, np.arcsinh(_DIFFUSIVE / shortest), _STEP):
        flights = np.sinh(collisions) * span
        slowed = (1 + np.expm1(-flights) / flights) / np.tanh(collisions)
        shifts = (_WIDE if wide else _NEAR) if flights < _DIFFUSIVE else (0, 0.5)[: 1 + wide]
        yield [
            np.array([spreading - np.log(slowed) + shift, collisions, *others]) for shift in shifts
        ]


def scanned(
    comparison: Comparison, hypothesis: Hypothesis, diffusion: Candidate
) -> Iterator[Candidate]:
    """The fits from the best guess of a wide scan, and from the best with few collisions."""

    def size(candidate: Candidate) -> float:
        return float((candidate.squares / comparison.evidence.energy).sum())

    rows = for_transport(comparison, diffusion, wide=True)
    support, best = frozenset({COLLISIONS, ABSORPTION}), []
    for row in rows:
        guess = min(comparison.evaluated(hypothesis, row), key=size)
        # The valley of precise data is too narrow for a scan to hit.
        narrow = comparison.misfit(diffusion) < _NARROW
        best.append(
            comparison.fitted(
                hypothesis, [guess.theta], support, collisions=guess.theta[COLLISIONS]
            )
            if narrow
            else guess
        )
    for guess in dict.fromkeys(min(part, key=size) for part in (best, best[: 1 + len(best) // 2])):
        yield comparison.fitted(hypothesis, [guess.theta], support)
