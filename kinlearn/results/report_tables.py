"""A sweep's tables: its values and its equations for reading, and all its numbers for programs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from kinlearn.diagnostics.outcome import Measurement
from kinlearn.equations.transport import SYMBOLS
from kinlearn.grids.grid import Array
from kinlearn.results import pooling
from kinlearn.results.idle_keys import explained, idle_keys
from kinlearn.results.notation import against_exact, measured, typeset, written
from kinlearn.results.pooling import Pooled
from kinlearn.results.run import Run
from kinlearn.results.sweeps import NO_PATH, Row, Sweep
from kinlearn.results.tables import Math

# The CSV always has these, as `learned_eps` and so on.
_TRANSPORT = ("eps", "sigma_s", "sigma_a")
_ERRORS = {"type_1": "Type-I %", "type_2": "Type-II %"}

Cells = dict[Any, Any]


def _idle(runs: Sequence[Run], key: str) -> bool:
    """Whether a key had no effect in any of these runs."""
    return bool(runs) and all({key, f"{key}.name"} & idle_keys(run).keys() for run in runs)


def shown_keys(sweep: Sweep) -> list[str]:
    """Those that differ between rows, and those that say what was fitted."""

    def says_something(key: str) -> bool:
        values = {row.label[key] for row in sweep.rows}
        return len(values) > 1 or not (values == {NO_PATH} or _idle(sweep.runs, key))

    return list(filter(says_something, sweep.keys))


def _labels(sweep: Sweep) -> list[Cells]:
    keys = shown_keys(sweep)
    return [{"ε" if key == "eps" else key: row.label[key] for key in keys} for row in sweep.rows]


def telling_columns(sweep: Sweep) -> list[str]:
    """The headings of the settings that differ between rows."""
    labels = _labels(sweep)
    return [name for name in labels[0] if len({label[name] for label in labels}) > 1]


def _methods(sweep: Sweep, suffix: str) -> list[Cells]:
    """The method and the scheme that ran, where they differ between rows and no key shows them already."""
    cells: list[Cells] = [{} for _ in sweep.rows]
    for key in "method", "scheme":
        used = [
            ", ".join(dict.fromkeys(getattr(run.fit, key) or "" for run in row.runs))
            for row in sweep.rows
        ]
        finished = [(one, row) for one, row in zip(used, sweep.rows, strict=True) if row.runs]
        differs = len({one for one, _ in finished}) > 1
        if differs and any(one != row.label.get(key) for one, row in finished):
            for own, one in zip(cells, used, strict=True):
                own[key + suffix * (key in sweep.keys)] = one
    return cells


def _status(sweep: Sweep, row: Row) -> str:
    parts = [f"failed: {sweep.shortened(one.message)}" for one in row.failures[:1]]
    parts += dict.fromkeys(warning.code for run in row.runs for warning in run.fit.warnings)
    if (count := len(pooling.agreeing(row.runs))) < len(row.runs):
        parts.append(f"the terms differ: {count} of {len(row.runs)} runs have those shown")
    return ", ".join(parts) or "ok"


def _spread(values: Array) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan


def _as_math(text: str) -> Math:
    return Math(text, typeset(text))


def _shown(estimate: Measurement) -> Math | str:
    value, error = estimate
    return "not determined" if value is None else _as_math(measured(value, error))


def _error_cells(row: Row) -> Cells:
    cells = {}
    for index, (field, errors) in enumerate(pooling.errors(row.runs).items()):
        for heading, values in zip(_ERRORS.values(), errors.T, strict=True):
            spread = f" ± {_spread(values):.2g}" if len(values) > 1 else ""
            cells[f"{heading} ({field})" if index else heading] = _as_math(
                f"{values.mean():.3g}{spread}"
            )
    return cells


def _frame(*parts: Sequence[Cells]) -> pd.DataFrame:
    """Each part has cells for each row. Its columns stay together, and any that is empty is left out."""
    columns: dict[Any, list[Any]] = {}
    for part in parts:
        for name in dict.fromkeys(name for cells in part for name in cells):
            values = [cells.get(name, "") for cells in part]
            if set(map(str, values)) - {"", "not determined"} or name in columns:
                columns[f"learned {name}" if name in columns else name] = values
    return pd.DataFrame(columns, dtype=object)


def _each(sweep: Sweep, cells: Callable[[Row], Cells]) -> list[Cells]:
    return list(map(cells, sweep.rows))


def values(sweep: Sweep) -> pd.DataFrame:
    """A row for each setting: its errors, parameters and physical constants."""

    def constants(row: Row) -> Cells:
        return {
            f"learned {SYMBOLS.get(n, n)}": _shown(e) for n, e in pooling.physics(row.runs).items()
        }

    pooled = max(len(row.runs) for row in sweep.rows) > 1
    return _frame(
        _labels(sweep),
        _methods(sweep, " used"),
        _each(sweep, lambda row: {"status": _status(sweep, row)}),
        _each(sweep, _error_cells),
        _each(sweep, lambda row: {n: _shown(e) for n, e in pooling.parameters(row.runs).items()}),
        _each(sweep, constants),
        _each(sweep, lambda row: {"runs": len(row.runs)} if pooled else {}),
    )


def equation_cells(found: Pooled) -> list[Math]:
    """Each field's equation, with the standard error of each coefficient."""
    text, latex = (
        written(found.equation, style, found.std_errors, bars=True)
        for style in ("unicode", "latex")
    )
    return [Math(" = ".join(text[field]), " = ".join(latex[field])) for field in text]


def _equations_of(row: Row) -> Iterator[tuple[str, Math]]:
    if not (found := pooling.equation(row.runs)):
        return
    yield from (("learned", cell) for cell in equation_cells(found))
    if limit := pooling.macroscopic(row.runs):
        yield from (("macroscopic", cell) for cell in equation_cells(limit))
    truth, field = row.runs[0].truth, next(iter(found.equation.terms))
    if truth and field in truth.terms:
        both = (
            against_exact(found.equation, truth, field, style) for style in ("unicode", "latex")
        )
        yield "exact ± difference", Math(*both)


def equations(sweep: Sweep) -> pd.DataFrame:
    """A row for each equation of each setting."""
    labels = zip(_labels(sweep), sweep.rows, strict=True)
    rows = [(label, *pair) for label, row in labels for pair in _equations_of(row)]
    several = len({kind for _, kind, _ in rows}) > 1
    return _frame(
        [label for label, _, _ in rows],
        [{"kind": kind} if several else {} for _, kind, _ in rows],
        [{"equation": cell} for _, _, cell in rows],
    )


def coefficients(row: Row) -> dict[str, Measurement]:
    """By names such as `u: u_xx`, and `macroscopic: rho_xx`."""
    found = {}
    for prefix, pooled in (
        ("", pooling.equation(row.runs)),
        ("macroscopic", pooling.macroscopic(row.runs)),
    ):
        errors = pooled.std_errors.terms if pooled and pooled.std_errors else {}
        for field, term, value in pooled.equation if pooled else ():
            found[f"{prefix or field}: {term.name}"] = Measurement(
                value, errors.get(field, {}).get(term)
            )
    return found


def _number_cells(estimates: Mapping[str, Measurement]) -> Cells:
    cells: Cells = {}
    for name, estimate in estimates.items():
        value, error = pooling.as_numbers(estimate)
        cells[name] = value.real
        if isinstance(value, complex):
            cells[f"{name}_imag"] = value.imag
        cells[f"{name}_std_error"] = error
    return cells


def _error_numbers(row: Row) -> tuple[Cells, Cells]:
    """Those of the first field, which are always there, and those of the others."""
    found = list(pooling.errors(row.runs).items()) or [("", np.full((1, 2), np.nan))]
    cells: tuple[Cells, Cells] = {}, {}
    for index, (field, errors) in enumerate(found):
        for name, values in zip(_ERRORS, errors.T, strict=True):
            start = f"{field}: {name}" if index else name
            cells[bool(index)].update(
                {f"{start}_percent": values.mean(), f"{start}_spread": _spread(values)}
            )
    return cells


def numbers(sweep: Sweep) -> pd.DataFrame:
    """The settings, the first field's errors, the constants of transport, the counts and the status. Then `NAME`
    and `NAME_std_error` for each parameter, further constant and coefficient."""
    rows = []
    for row, methods in zip(sweep.rows, _methods(sweep, "_used"), strict=True):
        first, others = _error_numbers(row)
        physics = pooling.physics(row.runs)
        transport = {f"learned_{n}": physics.pop(n) for n in _TRANSPORT if n in physics}
        cells = {**row.label, **first, **{f"learned_{name}": np.nan for name in _TRANSPORT}}
        cells |= {"runs": len(row.runs), "failed": len(row.failures), "status": _status(sweep, row)}
        cells |= methods | others | _number_cells(transport)
        for prefix, named in ("parameter_", pooling.parameters(row.runs)), ("learned_", physics):
            cells |= _number_cells({prefix * (n in cells) + n: one for n, one in named.items()})
        rows.append(cells | _number_cells(coefficients(row)))
    frame = pd.DataFrame(rows)
    always = list(frame.columns).index("status") + 1
    return frame.iloc[:, :always].join(frame.iloc[:, always:].dropna(axis=1, how="all"))


def notes(sweep: Sweep) -> list[str]:
    """How to read the tables, and which of the swept keys had no effect."""
    found = ["A value ± is a standard error."] * any(run.fit.std_errors for run in sweep.runs)
    has_truth = any(run.errors for run in sweep.runs)
    if has_truth:
        found.append(
            "Type-I and Type-II are errors against the true equation, those of the first field unless another is named."
        )
    if max(len(row.runs) for row in sweep.rows) > 1:
        pooled = "Seeds are pooled: a value is their mean, with the standard error of one run."
        spread = " Type-I and Type-II have the standard deviation between the seeds."
        found.append(pooled + spread if has_truth else pooled)
    if sweep.data_differs:
        found.append("Runs with the same settings had different data, and are kept apart.")
    swept = [key for key in sweep.keys if len({row.label[key] for row in sweep.rows}) > 1]
    for key in (key for key in swept if _idle(sweep.runs, key)):
        rules = idle_keys(sweep.runs[0])
        found += explained({key: rules.get(key) or rules[f"{key}.name"]})
    return found
