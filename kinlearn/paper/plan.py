"""An experiment: a grid of runs, and what they gave."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from kinlearn.equations.metrics import Errors
from kinlearn.results.run import Failure, Run
from kinlearn.settings.checks import checked

# The paper's figures, for display only.
PUBLISHED = pd.read_csv(Path(__file__).with_name("published_errors.csv"), dtype=str).set_index(
    ["experiment", "eps"]
)


@checked
class Description:
    """The `experiment` key of a file in conf/experiment. `kind` names its section of the index,
    and `grid` lists the values of each key that it sweeps. `where` has further settings for the runs
    at one `key=value` of the grid. `handed` says what a baseline is told of the truth, and `source` which
    table or figure of the paper is reproduced. With `may_diverge`, a fit that diverges is a finding, and no fault."""

    title: str
    kind: str
    grid: dict[str, tuple[Any, ...]]
    text: str = ""
    where: dict[str, Any] = field(default_factory=dict)
    handed: str = ""
    source: str = ""
    may_diverge: bool = False


@dataclass(frozen=True)
class Experiment:
    """`outcomes` pairs each point of the grid with what its run gave."""

    name: str
    description: Description
    outcomes: list[tuple[Mapping[str, Any], Run | Failure]]

    def values(self, key: str) -> tuple[Any, ...]:
        return self.description.grid.get(key, ())

    def runs(self, where: Mapping[str, Any]) -> list[Run]:
        """The finished runs at the points that agree with `where` in the keys that they have."""
        return [
            outcome
            for point, outcome in self.outcomes
            if isinstance(outcome, Run)
            and all(point.get(key, value) == value for key, value in where.items())
        ]

    @property
    def expected_failures(self) -> list[Failure]:
        failures = [outcome for _, outcome in self.outcomes if isinstance(outcome, Failure)]
        diverged = [one for one in failures if one.message.startswith("The fit diverged")]
        return diverged if self.description.may_diverge else []

    @property
    def heading(self) -> str:
        """Such as "Table 2: IMEX1, without the multiscale ansatz (1 layer)"."""
        source, title = self.description.source, self.description.title
        networks = [run for run in self.runs({}) if run.fit.method == "dcrnn"]
        depths = sorted({int(run.config["model"]["layers"]) for run in networks})
        layers = f" ({' or '.join(map(str, depths))} layer{'s' * (depths != [1])})"
        return f"{source}{': ' * bool(source)}{title}{layers * bool(depths)}"

    def run(self, **where: Any) -> Run | None:
        return next(iter(self.runs(where)), None)

    def errors(self, **where: Any) -> Errors | None:
        """The g-equation's errors in the first such run."""
        run = self.run(**where)
        return run.errors["g"] if run and run.errors else None

    def as_published(self, eps: str) -> Errors | None:
        """The errors of the run that follows the paper's recipe."""
        return self.errors(eps=eps, optimizer="adam", oracle=True)

    def published(self, eps: str) -> Errors | None:
        """The paper's errors. Its ">99" counts as 99."""
        if (self.name, eps) not in PUBLISHED.index:
            return None
        return Errors(*(float(text.lstrip(">")) for text in PUBLISHED.loc[self.name, eps]))
