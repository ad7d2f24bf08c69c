"""The noise that a fit found, in a number and in words."""

from collections.abc import Sequence

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.diagnostics.outcome import NoiseSummary
from kinlearn.likelihood.objective import Block


def _in_time(persistence: float) -> str:
    if persistence == 1:
        return "persistent: the same particles are in every snapshot"
    if persistence == 0:
        return "independent: each snapshot is a fresh sample"
    return f"about {100 * persistence:.0f} % of its variance persists from one snapshot to the next"


def noise_summary(datasets: Sequence[Dataset], blocks: Sequence[Block]) -> dict[str, NoiseSummary]:
    found = {}
    carried = dict.fromkeys(
        _in_time(block.persistence) for block in blocks if block.persistence is not None
    )
    for name in datasets[0].fields:
        models = [data.repaired.models[name] for data in datasets]
        shares = [
            m.level / (d.repaired.spread[name] or 1) for m, d in zip(models, datasets, strict=True)
        ]
        level = np.sqrt(np.average(np.square(shares), weights=[len(data.t) for data in datasets]))
        kinds = dict.fromkeys(
            model.description(any(block.masked for block in blocks)) for model in models
        )
        found[name] = NoiseSummary(
            float(level), "; ".join(" / ".join(part) for part in (kinds, carried) if part)
        )
    return found
