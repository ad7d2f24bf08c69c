"""Means over intervals of time, as values at the intervals' centres."""

from dataclasses import replace

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.grids.grid import Array


def _curvature(u: Array, t: Array) -> Array:
    """u_tt, along the first axis. It is 0 beside a missing value."""
    t = t.reshape(-1, *[1] * (u.ndim - 1))
    inner = 2 * np.diff(np.diff(u, axis=0) / np.diff(t, axis=0), axis=0) / (t[2:] - t[:-2])
    return np.nan_to_num(np.concatenate([inner[:1], inner, inner[-1:]]))


def at_centres(data: Dataset) -> Dataset:
    """A mean over Δt is u + Δt² u_tt / 24. With one Δt, means obey a linear equation just as u does, and stay as they are.
    With several, each would be off by another amount."""
    widths = data.bins.get("t")
    if (
        widths is None
        or data.sampling
        or len(data.t) < 3
        or np.allclose(widths, widths[0], 1e-3, 0)
    ):
        return data
    excess = np.square(widths) / 24
    fields = {
        name: u - excess.reshape(-1, *[1] * (u.ndim - 1)) * _curvature(u, data.t)
        for name, u in data.fields.items()
    }
    return replace(data, fields=fields, bins={a: w for a, w in data.bins.items() if a != "t"})
