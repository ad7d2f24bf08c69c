"""A fit, with what is known of it from outside the learner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np

from kinlearn import __version__
from kinlearn.data.dataset import Dataset
from kinlearn.data.rates import end_rate
from kinlearn.diagnostics.outcome import Fit
from kinlearn.equations.equation import Equation
from kinlearn.equations.metrics import Errors, alike, coefficient_errors
from kinlearn.equations.terms import rate_name
from kinlearn.results.prediction import observed_fields
from kinlearn.results.units import coefficient_units, units_in_medium, units_in_motion
from kinlearn.settings.limits import snapshots_in_piece


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("torch", "numpy", "scipy")}
    return {"kinlearn": __version__, "python": python_version(), **libraries}


def _near_ends(data: Dataset, fit: Fit) -> Dataset:
    """Of a large record, only the snapshots that its ends need."""
    if not data.is_large or data.sampling or data.tally or data.points:
        return data.loaded()
    count = snapshots_in_piece(data.each) // 2 if fit.equation.second else 1
    places = np.arange(len(data.t))
    return data.at(np.union1d(places[:count], places[-count:])).loaded()


def ends_of(datasets: Sequence[Dataset], fit: Fit) -> tuple[Dataset, ...]:
    """The first and last snapshots. The rate of a field of second order stands among the given fields."""
    found = []
    for data in (observed_fields(fit, _near_ends(data, fit)) for data in datasets):
        ends, names = (
            data.at(np.array([0, -1])),
            dict(zip(fit.equation.terms, data.fields, strict=False)),
        )
        rates = {
            rate_name(field): np.array(
                [end_rate(data, names[field], last) for last in (False, True)]
            )
            for field in fit.equation.second
            if not fit.setup
        }
        found.append(replace(ends, given={**ends.given, **rates}))
    return tuple(found)


@dataclass(frozen=True)
class Failure:
    """A run of a sweep that gave no result, with the exit status that it would have had alone."""

    config: Mapping[str, Any]
    message: str
    status: int = 1


@dataclass(frozen=True, eq=False)
class Run:
    """`truth` is the exact equation where it is known, and `config` repeats the run.

    `ends` holds the first and last snapshot of each experiment, which a prediction can start from.
    `score` is that of `results/score.py`, where a sweeper asked for it. `fingerprint` names the content of the
    data, before any noise was added. Simulated data has none, since its settings fix it.
    """

    fit: Fit
    truth: Equation | None = None
    config: Mapping[str, Any] = field(default_factory=dict)
    seconds: float | None = None
    ends: tuple[Dataset, ...] = ()
    versions: Mapping[str, str] = field(default_factory=_versions)
    score: float | None = None
    fingerprint: str | None = None

    @property
    def states(self) -> Dataset:
        """The first experiment's first and last snapshot, with any hidden field."""
        return self.fit.state or self.ends[0]

    @property
    def units(self) -> dict[str, dict[str, str]]:
        """Those of the coefficients, by field and term, as far as the data has units."""
        if not self.ends:
            return {}
        return (units_in_medium if self.fit.arrangement else coefficient_units)(
            self.fit.equation, self.ends[0]
        )

    @property
    def physics_units(self) -> dict[str, str]:
        """For the friction, the diffusivity and the like of particles."""
        return units_in_motion(self.fit.physics, self.data_units) if self.fit.motion else {}

    @property
    def data_units(self) -> Mapping[str, str]:
        return self.ends[0].units if self.ends else {}

    @property
    def errors(self) -> dict[str, Errors] | None:
        """Type-I and Type-II errors of each equation that both the fit and the truth have. An unknown function has no
        coefficient to compare."""
        if self.truth is None or self.fit.functions:
            return None
        learned = self.fit.equation.terms
        return {
            name: coefficient_errors(*alike(exact, learned[name]))
            for name, exact in self.truth.terms.items()
            if name in learned and any(np.any(value) for value in exact.values())
        }
