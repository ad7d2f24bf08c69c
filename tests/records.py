"""The record of programs.py in its plainest forms, and the check that a Dataset holds it."""

import numpy as np
from programs import ROWS, T, U, X, joined, saved

LONG = [["t", "x", "u"], *ROWS]
WIDE = [["t", *X], *np.column_stack([T, U]).tolist()]
NOISE = np.random.default_rng(0).normal(size=U.shape)


def holds(data, t=T, x=X, u=U):
    """Up to the origin of each axis."""
    (found,) = data.fields.values()
    pairs = (np.diff(data.t), np.diff(t)), (np.diff(data.grid.x), np.diff(x)), (found, u)
    return all(a.shape == b.shape and np.allclose(a, b, 1e-6, equal_nan=True) for a, b in pairs)


def npz(folder, **arrays):
    np.savez(folder / "d.npz", **arrays)
    return folder / "d.npz", {}


def timed(folder, times, **options):
    rows = ([time, *u] for time, u in zip(times, U, strict=True))
    return saved(folder, joined([["time", *X], *rows]), **options)
