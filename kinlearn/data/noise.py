"""The level of white noise in a field, from its high-order differences."""

import numpy as np

from kinlearn.grids.grid import Array, Grid

# An eighth difference leaves round-off of any well-resolved signal.
_ORDER = 8
# Enough values to fix the variance within about 1.5 %.
_SAMPLES = 60_000
# Noise is at most this many times its typical estimate in time. More is a rough start, which fades.
_ABOVE_TYPICAL = 1.5


def _roughness(lines: Array, points: Array) -> Array:
    """The rms divided difference at each place on the last axis; unit white noise gives 1."""
    order = min(_ORDER, len(points) - 1)
    windows = np.lib.stride_tricks.sliding_window_view(points, order + 1)
    gaps = (windows[:, :, None] - windows[:, None, :]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    count = len(windows)
    centre = lines[..., :count]  # subtracted first, so that a large mean leaves no round-off
    total = sum(weights[:, i] * (lines[..., i : i + count] - centre) for i in range(1, order + 1))
    return np.sqrt(np.square(total).reshape(-1, count).mean(axis=0))


def noise_level(values: Array, t: Array, grid: Grid) -> float:
    """The standard deviation of the noise in `values`, of shape (t, ..., x, y, z).

    Signal that an estimate cannot tell from noise adds to it, so the lowest is taken: from
    differences along each axis, and from the top quarter of a periodic spectrum.
    """
    stride = max(1, values.size // _SAMPLES)
    snapshots = values[min(stride, len(t)) // 2 :: stride]
    columns = values.reshape(len(t), -1, values.shape[-1])
    along_last = min(stride, values.shape[-1] // 2)
    estimates = [
        _roughness(np.moveaxis(columns[:, :: stride // along_last, ::along_last], 0, -1), t)
    ]
    estimates.append(_ABOVE_TYPICAL * np.median(estimates[0], keepdims=True))
    for position, axis in enumerate(grid.axes, -len(grid.axes)):
        lines = np.moveaxis(snapshots, position, -1)
        estimates.append(_roughness(lines, axis.points))
        if axis.periodic:
            estimates.append(np.abs(np.fft.rfft(lines, norm="ortho")[..., 3 * len(axis) // 8 :]))
    return float(np.sqrt(min(np.square(estimate).mean() for estimate in estimates)))
