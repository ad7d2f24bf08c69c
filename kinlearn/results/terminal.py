"""One run as text."""

import re
from collections.abc import Iterator, Mapping
from textwrap import fill

import numpy as np
from tabulate import tabulate

from kinlearn.diagnostics.outcome import Fit, Macroscopic
from kinlearn.equations.equation import Coefficient
from kinlearn.equations.metrics import alike
from kinlearn.equations.transport import SYMBOLS
from kinlearn.results.density import macroscopic_run
from kinlearn.results.functions import definition_lines, formula_lines, function_rows
from kinlearn.results.medium import medium_rows, setup_lines
from kinlearn.results.notation import measured, written
from kinlearn.results.run import Run

_WIDTH = 100


def _signed(value: complex) -> str:
    real, imag = f"{value.real:+.2g}", f"{value.imag:+.2g}i" * bool(value.imag)
    return re.sub("(?<!e)-", "−", imag if imag and not value.real else real + imag)


def coefficient_rows(run: Run) -> list[dict[str, str]]:
    """One row for each term of the learned or the true equation."""
    fit, rows, units = run.fit, [], run.units
    errors = fit.std_errors.named if fit.std_errors else {}
    truth = None if fit.functions else run.truth
    for field, side in fit.equation.terms.items():
        exact, learned = alike(truth.terms.get(field, {}) if truth else {}, side)
        for name in {**learned, **exact}:
            value = learned.get(name, 0.0)
            row = {
                "equation": field,
                "term": name,
                "learned": measured(value, errors.get(field, {}).get(name)),
            }
            if any(units.values()):
                row["unit"] = units[field].get(name, "")
            if truth and field in truth.terms:
                gaps = np.ravel(np.subtract(value, exact.get(name, 0.0)))
                row |= {
                    "exact": measured(exact.get(name, 0.0)),
                    "difference": _signed(gaps[np.abs(gaps).argmax()]),
                }
            rows.append(row)
    return rows


def _inverse(value: Coefficient, error: Coefficient | None) -> str:
    text = measured(
        1 / value, None if error is None else np.maximum(error / value**2, 1e-4 / value)
    )
    return f" (1/{text.partition(' ±')[0]})"


def physics_lines(run: Run) -> list[str]:
    """The form's parameters, and the physics that the coefficients give."""
    lines = [
        f"{name} = {'not determined' if value is None else measured(value, error)}"
        for name, (value, error) in run.fit.parameters.items()
    ]
    for name, value in run.fit.physics.items():
        text = (
            "not determined" if value is None else measured(value, run.fit.physics_errors.get(name))
        )
        inverse = (
            _inverse(value, run.fit.physics_errors.get(name))
            if name == "eps" and value is not None
            else ""
        )
        symbol = name if run.fit.motion else SYMBOLS.get(name, name)
        lines.append(f"{symbol} = {text}{inverse} {run.physics_units.get(name, '')}".rstrip())
    return lines


def noise_lines(run: Run) -> list[str]:
    return [
        f"Noise in {name}: {float(f'{100 * n.level:.2g}'):g} %, {n.description}."
        for name, n in run.fit.noise.items()
    ]


def alternative_lines(run: Run) -> list[str]:
    """Each equation that fits as well as the one shown."""
    shown = run.fit.equation.terms
    return [
        f"Fits as well: {left} = {right}"
        for other in run.fit.alternatives
        for field, (left, right) in written(other).items()
        if set(other.terms[field]) != set(shown[field])
    ]


def solver_lines(run: Run) -> list[str]:
    """The terms that were fitted beside each equation, and put down to the data's solver."""
    solver = run.fit.solver
    sides = written(solver.terms, errors=solver.std_errors, bars=True) if solver else {}
    return [
        f"The data's solver adds to {left}: {right}"
        for field, (left, right) in sides.items()
        if solver and solver.terms.terms[field]
    ]


def validity(limit: Macroscopic, units: Mapping[str, str]) -> str:
    """On which times and lengths a macroscopic limit holds."""
    if not limit.time:
        return "The learned equation is macroscopic itself."
    time = f"{limit.time:.3g} {units.get('t', '')}".strip()
    length = f"{limit.length:.3g} {units.get('x', '')}".strip()
    text = f"It holds over times well above the relaxation time, {time}"
    if not limit.length:
        return f"{text}."
    text += f", and on lengths well above {length}, which the density diffuses in that time."
    if any(term.given for _, term, _ in limit.equation):
        text += " The given fields have to change as slowly, and any drift in that time has to be far below that length."
    return text


def _equation_lines(fit: Fit) -> str:
    return "\n".join(
        fill(f"{left} = {right}", _WIDTH, initial_indent="  ", subsequent_indent="      ")
        for left, right in written(fit.equation, errors=fit.std_errors).values()
    )


def _macroscopic_parts(run: Run) -> list[str]:
    if not run.fit.macroscopic:
        return []
    limit = macroscopic_run(run)
    return [
        "Macroscopic limit (Chapman-Enskog, to second order in the gradients):",
        _equation_lines(limit.fit),
        tabulate(coefficient_rows(limit), headers="keys", disable_numparse=True),
        fill(validity(run.fit.macroscopic, run.ends[0].units), _WIDTH),
    ]


def _function_parts(fit: Fit) -> Iterator[str]:
    for label, table in fit.functions.items():
        yield tabulate(function_rows(label, table), headers="keys", disable_numparse=True)
        yield "\n  ".join(formula_lines(label, table))


def describe(run: Run) -> str:
    """The equations, their coefficients, errors, implied physics, notes and warnings."""
    fit = run.fit
    how = [f"method {fit.method}", *([f"scheme {fit.scheme}"] if fit.scheme else [])]
    how += [f"stages {' → '.join(fit.stages)}"] if fit.stages else []
    parts = [
        f"Learned equation ({', '.join(how)}):",
        "\n  ".join([_equation_lines(fit), *definition_lines(fit)]),
        "\n".join(fill(line, _WIDTH, subsequent_indent="      ") for line in solver_lines(run)),
        tabulate(coefficient_rows(run), headers="keys", disable_numparse=True),
        "\n".join(
            f"{field}-equation: Type-I error {pair.type_1:.3g} %, Type-II error {pair.type_2:.3g} %"
            for field, pair in (run.errors or {}).items()
        ),
        "\n".join(physics_lines(run)),
        *_function_parts(fit),
        tabulate(medium_rows(fit, run.data_units), headers="keys", disable_numparse=True),
        "\n".join(setup_lines(fit)),
        *_macroscopic_parts(run),
        "\n".join(fill(note, _WIDTH) for note in (*noise_lines(run), *fit.notes)),
        "\n".join(fill(f"Warning ({w.code}): {w.message}", _WIDTH) for w in fit.warnings),
        "\n".join(
            fill(line, _WIDTH, subsequent_indent="      ") for line in alternative_lines(run)
        ),
    ]
    return "\n\n".join(part for part in parts if part)
