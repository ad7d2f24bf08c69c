"""Smooth test functions along one axis, as many as the data has detail for."""

from itertools import islice

import numpy as np
import torch
from scipy import sparse
from scipy.linalg import null_space
from torch import Tensor

from kinlearn.equations.functions import differentiates_in_v
from kinlearn.grids.grid import Array
from kinlearn.grids.interpolation import WIDTH, interval_quadrature
from kinlearn.likelihood.experiment import ROUGH, Experiment

_FEWEST, _MOST, _MOST_IN_TIME_ALONE = 6, 100, 300
_FEWEST_LINES, _SAMPLES = 200, 60_000
# At most this many derivatives vanish at an end, and one for every so many points.
_FLATTEST, _POINTS_PER_DERIVATIVE = 12, 8
# Data with less than this share of noise can spare the values near the ends.
_CLEAN = 1e-6
# Interpolation amplifies noise by less than this between even points. It may always raise it to that share of the spread.
_EVEN_GAIN, _SLIGHT_NOISE = 4.0, 1e-4
# Test functions in v need this many velocities, and have this many derivatives that vanish at the ends.
_FEWEST_VELOCITIES, _FLAT_IN_V, _SNAPSHOTS = 24, 3, 12


def is_rough(observed: Experiment) -> bool:
    """Whether the test functions have to be smoother than the noise alone would ask."""
    return max(observed.rate_dt, observed.k_dx) > ROUGH


def flatness(observed: Experiment, points: int, least: int) -> int:
    """How many derivatives of a test function vanish at its ends, on an axis of this many points.

    Away from the ends, interpolation filters all terms alike, and its error cancels. So clean data
    gets flat ends. Noisy data cannot spare the values there.
    """
    return (
        least
        if observed.data.relative_noise > _CLEAN
        else max(least, min(_FLATTEST, points // _POINTS_PER_DERIVATIVE))
    )


def allowed_gain(observed: Experiment) -> float:
    """By how much interpolation between uneven points may amplify the noise."""
    return max(_EVEN_GAIN, _SLIGHT_NOISE / (observed.data.relative_noise + 1e-300))


def count_for(observed: Experiment, axis: int, most: int) -> int:
    """The last cosine in which a field is above its noise, along time (0) or a space axis counted
    from the last. Faster ones than `most` are not tried."""
    points = observed.data.grid.axes[axis].points if axis else observed.data.t
    # With fewer samples for each, a test function would see the interpolation's error.
    samples = 4 if axis and not observed.data.grid.axes[axis].periodic else 2
    limit = _MOST if observed.data.grid.axes else _MOST_IN_TIME_ALONE
    most = min(most, min(limit, len(points) // samples) // (1 + is_rough(observed)))
    most = max(most, min(_FEWEST, len(points) - 1))
    angles = np.outer(points - points[0], np.arange(most + 1)) * np.pi / np.ptp(points)
    # Without a taper, a slope at the ends in x would show in every cosine. Rows of mere noise
    # would follow, and false terms that cancel it. In time, the start holds the initial layer.
    cosines = np.cos(angles) * np.sin(angles[:, 1:2]) ** (4 if axis else 0)
    tests = observed.space.tensor(
        cosines / np.linalg.norm(cosines, axis=0) if axis else np.linalg.qr(cosines)[0]
    )
    count = min(_FEWEST, most)
    for name in observed.fields:
        lines = observed.lines(name, axis, max(_FEWEST_LINES, _SAMPLES // len(points)))
        power = (lines @ tests).square().mean(dim=0).cpu().numpy()
        correlation = observed.noise[name].along(observed.data.grid.names[axis] if axis else "t")
        spectrum = correlation.spectrum(np.pi * np.arange(len(power)) / len(points))
        clear = power > observed.floor(name, spectrum, len(lines) / observed.noise[name].dependence)
        count = max(count, int(np.flatnonzero(clear).max(initial=0)))
    return count


def velocity_tests(observed: Experiment) -> Tensor | None:
    """Orthonormal smooth functions of v as rows, where a term differentiates in v.

    They move that derivative off the noise, and off filaments that the velocities do not resolve.
    """
    v, terms = observed.data.grid.v, (term for _, term in observed.dictionary.entries)
    if (
        v is None
        or len(v) < _FEWEST_VELOCITIES
        or not any(differentiates_in_v(op) for t in terms for op in t.operators)
    ):
        return None
    smooth = weak_derivatives(v, len(v) // 2 - _FLAT_IN_V, _FLAT_IN_V)[0]
    tests, count = observed.space.tensor(np.linalg.qr(smooth.T)[0].T), _FEWEST
    for name, u in islice(observed.sample(_SNAPSHOTS).items(), len(observed.fields)):
        power = (
            (tests @ (u - u.mean(dim=0)).expand(-1, len(v), -1))
            .square()
            .mean(dim=(0, 2))
            .cpu()
            .numpy()
        )
        clear = power > observed.floor(
            name, np.ones(1), u[:, 0].numel() / observed.noise[name].dependence
        )
        count = max(count, 1 + int(np.flatnonzero(clear).max(initial=0)))
    return tests[:count].contiguous()


def weak_derivatives(
    points: Array, count: int, highest: int, width: int = WIDTH, gain: float = np.inf
) -> Array:
    """M[n] with M[n] @ u = ∫ φ ∂ⁿu for n up to `highest`, of shape (highest + 1, count, points).

    The φ are orthonormal sums of sines that vanish at both ends with every derivative below
    `highest`, so the derivatives move onto φ and no boundary value is needed.
    """
    odd = np.arange(1, highest, 2)
    index = np.arange(1, count + 2 * len(odd) + 1)
    ends = [(index / index[-1]) ** n * sign**index for n in odd for sign in (1.0, -1.0)]
    allowed = null_space(np.array(ends), rcond=0).T if ends else np.eye(count)
    mixing = np.linalg.eigh(allowed * index**2 @ allowed.T)[1].T @ allowed  # from slow to fast
    window, nodes, weights = interval_quadrature(points, width, gain)
    k = index * np.pi / np.ptp(points)
    angles = torch.from_numpy((nodes - points[0])[..., None] * k)  # its sines are the faster
    local = weights.mT @ angles.cos().numpy() + 1j * (weights.mT @ angles.sin().numpy())
    gather = sparse.csr_array((np.ones(window.size), (window.ravel(), np.arange(window.size))))
    integrals = (gather @ local.reshape(window.size, -1)).T  # ∫ exp(i k x) u
    matrices = np.array([((-1j * k[:, None]) ** n * integrals).imag for n in range(highest + 1)])
    return mixing @ matrices * np.sqrt(2 * len(points)) / np.ptp(points)
