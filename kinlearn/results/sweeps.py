"""Many runs as one table: a row for each setting, with seeds pooled."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kinlearn.equations.equation import Equation
from kinlearn.equations.terms import Style
from kinlearn.errors import InputError
from kinlearn.results.figures import Curves
from kinlearn.results.notation import against_exact, written
from kinlearn.results.run import Failure, Run
from kinlearn.settings import formula

_NOT_SETTINGS = ("seed", "overwrite", "output", "page", "experiment", "data.cache")
_PHYSICS = {"eps": "ε", "sigma_s": "σS", "sigma_a": "σA"}
_ERRORS = {"type_1": "Type-I %", "type_2": "Type-II %"}


def _flat(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if prefix + key in _NOT_SETTINGS:
            continue
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield (prefix + key).removesuffix(".name"), value


def _settings(config: Mapping[str, Any]) -> dict[str, str]:
    """Every setting as text. ε means nothing to a run on a file."""
    values = dict(_flat(config))
    if values.get("data.path"):
        values.pop("eps", None)
    with suppress(InputError, KeyError):
        values["eps"] = formula.fraction(formula.number("eps", values["eps"]))
    return {key: "null" if value is None else str(value) for key, value in values.items()}


def _mean(equations: Sequence[Equation]) -> Equation:
    sides: dict[str, dict[Any, Any]] = {field: {} for field in equations[0].terms}
    for field, term, value in (entry for equation in equations for entry in equation):
        sides[field][term] = sides[field].get(term, 0.0) + value / len(equations)
    return Equation(sides, equations[0].x, equations[0].second)


class Sweep:
    """Runs grouped by the settings in which they differ. Errors are the first equation's."""

    def __init__(self, outcomes: Sequence[Run | Failure]) -> None:
        settings = [_settings(outcome.config) for outcome in outcomes]
        keys = dict.fromkeys(key for one in settings for key in one)
        differing = [key for key in keys if len({one[key] for one in settings if key in one}) > 1]
        always = [
            key
            for key in ("eps", "data.path")
            if any(s.get(key, "null") != "null" for s in settings)
        ]
        self.keys = [*(key for key in differing if key not in always), *always]
        self.groups: dict[tuple[str, ...], list[Run | Failure]] = {}
        for one, outcome in zip(settings, outcomes, strict=True):
            self.groups.setdefault(tuple(one.get(key, "") for key in self.keys), []).append(outcome)

    @cached_property
    def numbers(self) -> pd.DataFrame:
        """The settings, then each error's mean and standard deviation over the seeds."""
        rows = []
        for label, outcomes in self.groups.items():
            runs = [outcome for outcome in outcomes if isinstance(outcome, Run)]
            failures = [outcome.message for outcome in outcomes if isinstance(outcome, Failure)]
            errors = pd.DataFrame(
                [next(iter(e.values())) for r in runs if (e := r.errors)], columns=[*_ERRORS]
            )
            row: dict[str, Any] = dict(zip(self.keys, label, strict=True))
            for name, values in errors.items():
                row |= {f"{name}_percent": values.mean(), f"{name}_spread": values.std()}
            for name in _PHYSICS:
                values = [
                    np.mean(v) for run in runs if (v := run.fit.physics.get(name)) is not None
                ]
                row[f"learned_{name}"] = np.mean(values) if values else np.nan
            codes = dict.fromkeys(warning.code for run in runs for warning in run.fit.warnings)
            status = [f"failed: {failures[0]}"] if failures else []
            rows.append(
                row
                | {
                    "runs": len(runs),
                    "failed": len(failures),
                    "status": ", ".join([*status, *codes]) or "ok",
                }
            )
        return pd.DataFrame(rows)

    def table(self, style: Style = "unicode") -> pd.DataFrame:
        """The same for reading, with the mean equation as exact value ± difference."""
        numbers = self.numbers
        table = numbers[self.keys].rename(columns={"eps": "ε"})
        for name, heading in _ERRORS.items():
            table[heading] = [
                ("" if np.isnan(mean) else f"{mean:.3g}")
                + ("" if np.isnan(spread) else f" ± {spread:.2g}")
                for mean, spread in zip(
                    numbers[f"{name}_percent"], numbers[f"{name}_spread"], strict=True
                )
            ]
        if numbers["type_1_percent"].isna().any() and numbers["learned_eps"].notna().any():
            for (
                name,
                symbol,
            ) in _PHYSICS.items():  # with no truth, these are what there is to compare
                table[f"learned {symbol}"] = [
                    "" if np.isnan(v) else f"{v:.6g}" for v in numbers[f"learned_{name}"]
                ]
        if numbers["runs"].max() > 1:
            table["runs"] = numbers["runs"]
        table["status"] = numbers["status"]
        table["equation"] = [self._equation(outcomes, style) for outcomes in self.groups.values()]
        return table

    @staticmethod
    def _equation(outcomes: Sequence[Run | Failure], style: Style) -> str:
        runs = [outcome for outcome in outcomes if isinstance(outcome, Run)]
        if not runs:
            return ""
        learned, truth = _mean([run.fit.equation for run in runs]), runs[0].truth
        field = next(iter(learned.terms))
        if truth and field in truth.terms:
            return against_exact(learned, truth, field, style)
        return " = ".join(written(learned, style)[field])

    def curves(self) -> Curves:
        """Both errors against ε, for each combination of the other settings."""
        known = self.numbers.dropna(subset="type_1_percent")
        known = known[known["eps"] != ""] if "eps" in known else known[:0]
        curves: Curves = {}
        for row in known.to_dict("records"):
            label = ", ".join(f"{key}={row[key]}" for key in self.keys if key != "eps")
            point = formula.number("eps", row["eps"]), row["type_1_percent"], row["type_2_percent"]
            curves.setdefault(label, []).append(point)
        return curves
