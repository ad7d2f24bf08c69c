"""Of several readings of the same times, the right one is usually the one that spaces them evenly."""

from collections.abc import Mapping

import numpy as np

from kinlearn.grids.grid import Array

# Months count as even: their lengths differ from the usual one by up to this share.
_MONTHS_DIFFER = 0.11
# A record with gaps is even if no more than this share of its steps is odd.
_MOST_ODD = 0.2


def odd_steps(times: Array) -> float:
    """The share of the steps between distinct times that are not of the usual length."""
    steps = np.diff(np.unique(times))
    return (
        float(np.mean(np.abs(steps / np.median(steps) - 1) > _MONTHS_DIFFER)) if len(steps) else 0.0
    )


def agree(first: Array, second: Array) -> bool:
    """Whether they differ by a shift alone."""
    return bool(np.ptp(first - second) <= 1e-6 * np.ptp(first))


def plausible(readings: Mapping[str, Array]) -> list[str]:
    """The most even readings, if they are even. Otherwise all."""
    odd = {name: odd_steps(times) for name, times in readings.items()}
    least = min(odd.values())
    return [name for name in odd if odd[name] == least or least > _MOST_ODD]


def is_more_even(times: Array, others: Array) -> bool:
    return plausible({"these": times, "others": others}) == ["these"]
