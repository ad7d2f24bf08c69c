"""A fit, with what is known of it from outside the learner."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kinlearn.equation import Equation
from kinlearn.learning.outcome import Fit
from kinlearn.metrics import Errors, coefficient_errors


@dataclass(frozen=True, eq=False)
class Run:
    """`truth` is the exact equation where it is known, and `config` repeats the run."""

    fit: Fit
    truth: Equation | None = None
    config: Mapping[str, Any] = field(default_factory=dict)
    seconds: float | None = None

    @property
    def errors(self) -> dict[str, Errors] | None:
        """Type-I and Type-II errors of each equation that both the fit and the truth have."""
        if self.truth is None:
            return None
        learned = self.fit.equation.named
        return {
            name: coefficient_errors(exact, learned[name])
            for name, exact in self.truth.named.items()
            if name in learned and any(np.any(value) for value in exact.values())
        }
