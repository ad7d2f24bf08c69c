"""Records that are large for the fixture `small_pieces`, from closed forms."""

import h5py
import numpy as np
from systems import line

DRIFT = {"u": {"u_x": -0.7, "u_xx": 0.02}}


def waves(t, rate, points=128, noise=0.01, seed=0):
    """The arrays of a linear equation whose mode k grows by `rate(k)`."""
    x, k = line(points), np.arange(1, 6)[:, None, None]
    u = (np.exp(rate(k) * t[:, None] + 1j * k * (x + k)) / k).real.sum(axis=0)
    return {"t": t, "x": x, "u": np.random.default_rng(seed).normal(u, noise)}


def drift(span, count=600, **others):
    return waves(np.linspace(0, span, count), lambda k: -0.7j * k - 0.02 * k**2, **others)


def saved(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def deviations(result, truth):
    """Each coefficient's error over its standard error."""
    assert {n: set(side) for n, side in result.equations.items()} == {
        n: set(side) for n, side in truth.items()
    }
    return np.array(
        [
            abs(result.equations[name][term] - value) / abs(result.std_errors[name][term])
            for name, side in truth.items()
            for term, value in side.items()
        ]
    )
