"""The density of transport in a uniform medium, with any further moments, and with no velocities."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.moments import moments_of
from kinlearn.equations.transport import ABSENT
from kinlearn.errors import require
from kinlearn.likelihood import pulses
from kinlearn.likelihood.experiment import Experiment
from kinlearn.likelihood.kinds.fields import Fields
from kinlearn.likelihood.settings import Settings

if TYPE_CHECKING:
    from kinlearn.likelihood.problem import Problem

_FEWEST_SNAPSHOTS = 3


def is_uniform_transport(datasets: Sequence[Dataset], settings: Settings) -> bool:
    """Whether nothing sets the density's equation apart from transport in a uniform medium.

    A wide gap in a plain density is left to the grid, which can leave it out.
    """
    first = datasets[0]
    if settings.form or settings.starts or first.given or settings.model.coefficients != "constant":
        return False
    plain = first.grid.periodic and len(first.fields) == 1 and not (first.sampling or first.bins)
    gaps = (
        data.repaired.models
        for data in datasets
        if any(np.isnan(u.sum()) for u in data.fields.values())
    )
    return not (plain and any(noise.wide_gaps for models in gaps for noise in models.values()))


def densities(datasets: Sequence[Dataset]) -> list[Dataset]:
    """Without any further moments."""
    return [
        pulses.prepared(data).converted(lambda fields: {"rho": fields["rho"]}) for data in datasets
    ]


def require_possible(datasets: Sequence[Dataset], settings: Settings) -> None:
    first, usual = datasets[0], Settings()
    refused = {
        "DC-RNN": settings.method_name != "search",
        f"scheme={settings.scheme}": settings.scheme not in ("auto", "trajectory"),
        f"loss={settings.loss}": settings.loss_name != usual.loss_name,
        "time_order=2": settings.time_order == 2,
        "complex data": first.is_complex,
        f"exclude, but for {' and '.join(ABSENT.values())}": not set(
            map(str, settings.exclude or ())
        )
        <= set(ABSENT.values()),
        f"stencil={settings.stencil} on this grid": settings.stencil != "auto"
        and not all(
            data.grid.periodic and not (data.grid.axes[1:] and "upwind" in settings.stencil)
            for data in datasets
        ),
    }
    for what, asked in refused.items():
        require(
            not asked,
            f"The data has no velocities, so model=micro_macro fits a hidden g. That takes no {what}.",
        )
    for data in datasets:
        require(
            len(data.t) >= _FEWEST_SNAPSHOTS,
            f"With g hidden, a fit needs at least {_FEWEST_SNAPSHOTS} snapshots.",
        )
        require(
            np.ptp(
                data.repaired.fields[next(iter(moments_of(data.fields, data.grid.names)))], axis=0
            ).any(),
            "The density does not change, so it shows no transport.",
        )


class DensityAlone(Fields):
    """Its stencils are among its own hypotheses."""

    solver_made = complete = False

    def check(self, scheme: str, observed: Experiment, loss: str) -> None:
        pass

    def remarks(self, problem: "Problem") -> Iterator[str]:
        datasets = problem.datasets
        names = ("t", *datasets[0].grid.names)
        if binned := [axis for axis in names if any(axis in data.bins for data in datasets)]:
            yield f"The model was averaged over the bins in {' and '.join(binned)}."
        if not all(data.grid.periodic for data in datasets):
            yield "The domain is open: the start was fitted outside it too, and no boundary condition was assumed."
