"""A short name for the content of data, whatever its files are called."""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.grids.grid import Array

OF_SAMPLE = "sample-"


def fingerprint(datasets: Sequence[Dataset]) -> str:
    """It changes with any value of a field or a coordinate, and with the particles' sums. Of a large record on disk, it
    covers all times and a sample of the snapshots."""
    digest = blake2b(digest_size=8)
    sampled = any(data.is_on_disk and data.is_large for data in datasets)
    for data in datasets:
        if sampled:
            digest.update(data.t.tobytes())
        data = data.thinned() if data.is_on_disk else data
        grid, sampling = data.grid, data.sampling
        arrays = [data.t, *(axis.points for axis in grid.axes), *grid.velocities.values(), grid.w]
        for named in data.fields, data.given, data.bins:
            digest.update(repr(sorted(named)).encode())
            arrays += [named[name] for name in sorted(named)]
        if data.points:
            arrays += [
                data.points.places,
                *data.points.fields.values(),
                *data.points.given.values(),
            ]
        arrays += [data.mask, np.array(data.domain) if data.domain else None]
        if sampling:
            arrays += [sampling.variance, sampling.sums.values if sampling.sums else None]
        if data.tally:
            arrays += data.tally.variances.values()
        for array in (array for array in arrays if array is not None):
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
    return OF_SAMPLE * sampled + digest.hexdigest()


def have_same_ends(stored: Sequence[Dataset], fresh: Sequence[Dataset]) -> bool:
    """Whether the first and last snapshots of a run folder are these, up to round-off."""

    def arrays(data: Dataset) -> list[Array]:
        return [data.t, *(axis.points for axis in data.grid.axes), *data.fields.values()]

    ours, theirs = ([u for data in ends for u in arrays(data)] for ends in (stored, fresh))
    return [u.shape for u in ours] == [u.shape for u in theirs] and all(
        np.allclose(a, b, 1e-12, 0, equal_nan=True) for a, b in zip(ours, theirs, strict=True)
    )
