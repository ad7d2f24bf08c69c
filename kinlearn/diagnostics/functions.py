"""A form's unknown functions: their tables and error bands, the formulas that fit as well, and the warnings about them."""

import re
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from kinlearn.diagnostics.formulas import Formula, simplest
from kinlearn.diagnostics.outcome import FitWarning, Table
from kinlearn.diagnostics.parameters import ParameterReport
from kinlearn.equations.forms import Form
from kinlearn.equations.splines import tabulation
from kinlearn.grids.grid import Array
from kinlearn.likelihood.evidence import HARMLESS
from kinlearn.likelihood.smoothness import Smoothed
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.parameters import Parameters

# The points of a table along each argument, for one argument and for two.
_POINTS = (101, 41)
# A function can stand in for another term if it leaves less than this share of that term's effect.
_STANDS_IN = 1e-4
# A function is loose where its error is above this share of its size. One that is near zero has the size at which it would
# make the second share of the change.
_LOOSE, _NOTABLE = 0.2, 0.1
# A frequency above this is written into a form as a guess.
_HIGH_FREQUENCY = 10


class _Effects(NamedTuple):
    """What the data alone says, without the smoothness: the weighted `residual`, and a column of its derivatives for each
    element of p and each further term, whose `names` are given. `change` is the weighted sum of squares to explain."""

    columns: Array
    residual: Array
    names: Array
    change: float


def _effects(parameters: Parameters, found: Estimate, objective: Smoothed) -> _Effects:
    fit, dictionary = found.refined.fit, found.problem.dictionary
    factors = objective.rough.factors(fit.theta, fit.columns)
    rows = np.vstack([weight * one for weight, one in zip(fit.weights, factors, strict=True)])
    by_p = parameters.picked(found).T[fit.columns] @ parameters.chart.slopes(parameters.p)
    further = ~np.isin(fit.columns, dictionary.stated)
    names = [dictionary.entries[dictionary.owner[c]][1].name for c in fit.columns[further]]
    return _Effects(
        np.hstack([rows[:, :-1] @ by_p, rows[:, :-1][:, further]]),
        rows[:, -1],
        np.array([*parameters.form.owners, *names]),
        float(fit.weights**2 @ fit.model.evidence.energy),
    )


def _beyond(columns: Array, others: Array) -> Array:
    """What the others cannot do of these columns."""
    units = others / np.maximum(np.linalg.norm(others, axis=0), 1e-300)
    return np.asarray(columns - units @ np.linalg.lstsq(units, columns, rcond=1e-9)[0])


def _stood_in_for(label: str, effects: _Effects, form: Form) -> list[str]:
    own = effects.names == label
    single = ~np.isin(effects.names, list(form.functions))
    others = effects.columns[:, single]
    left = np.linalg.norm(_beyond(others, effects.columns[:, own]), axis=0)
    return effects.names[single][left < _STANDS_IN * np.linalg.norm(others, axis=0)].tolist()


def _hides_constant(label: str, effects: _Effects) -> bool:
    own = effects.columns[:, effects.names == label]
    return bool(np.linalg.norm(own.sum(axis=1)) < _STANDS_IN * np.linalg.norm(own))


def _formula(label: str, parameters: Parameters, effects: _Effects, spare: float) -> Formula | None:
    """It may leave what a term has to explain, the noise that the spline has taken up, and a solver's error."""
    own, form = effects.names == label, parameters.form
    rows = np.column_stack([effects.columns[:, own], effects.residual])
    rows = np.asarray(np.linalg.qr(_beyond(rows, effects.columns[:, ~own]), mode="r"))
    target = rows[:, :-1] @ parameters.p[form.weights(label)] - rows[:, -1]
    allowed = np.square(rows[:, -1]).sum() + 1 + spare + HARMLESS**2 * effects.change
    return simplest(form.splines[label], rows[:, :-1], target, allowed)


def _stating(label: str, formula: Formula, form: Form) -> dict[str, str]:
    """The forms that have the function, with the formula in its place."""
    taken = set(re.findall(r"\w+", " ".join(form.texts.values())))
    free = (name for n in count(1) if (name := f"{label}{n}") not in taken)
    *factors, inner = islice(free, len(formula.factors) + 1)
    if formula.oscillates and formula.inner > _HIGH_FREQUENCY:
        inner = f"{formula.inner:.4g}*{inner}"

    def stated(call: re.Match[str]) -> str:
        text = formula.written([name.strip() for name in call[1].split(",")], factors, inner)
        return f"({text})" if formula.factors[1:].size else text

    pattern = re.compile(rf"(?<!\w){re.escape(label)}\s*\(([^()]*)\)")
    changed = {field: pattern.sub(stated, text) for field, text in form.texts.items()}
    return {field: text for field, text in changed.items() if text != form.texts[field]}


def _loose(name: str, table: Table, least: float) -> Iterator[str]:
    assert table.std_error is not None
    middle = tuple(slice(n // 4, n - n // 4) for n in table.value.shape)
    size = max(np.sqrt(np.square(table.value[middle]).mean()), least)
    if (loose := table.std_error[middle] > _LOOSE * size).any():
        yield (
            f"{name} is not determined on {100 * loose.mean():.2g} % of the middle half of its range; see its "
            "std_error. Data that covers that range better, or has less noise, would settle it."
        )


def function_report(
    parameters: Parameters, found: Estimate, report: ParameterReport
) -> tuple[dict[str, Table], tuple[FitWarning, ...]]:
    form, fit = parameters.form, found.refined.fit
    objective = fit.model.objective
    assert isinstance(objective, Smoothed)
    effects = _effects(parameters, found, objective)
    freedom = {penalty.label: penalty.freedom for penalty in objective.penalties}
    tables, messages = {}, list[str]()
    for label, node in form.functions.items():
        splines, weights = form.splines[label], form.weights(label)
        shape = (_POINTS[len(splines) - 1],) * len(splines)
        matrix = tabulation(splines, shape[0])
        points = {a.name: s.points(shape[0]) for a, s in zip(node.arguments, splines, strict=True)}
        table = tables[label] = Table(points, (matrix @ parameters.p[weights]).reshape(shape), None)
        if _hides_constant(label, effects):
            messages.append(
                f"Only the slope of {node.name} enters, so the data does not show its constant part. Make the slope "
                "the unknown function, as in c(u)*u_x for (F(u))_x."
            )
        if label in report.unknown or not parameters.settled:
            continue
        if others := _stood_in_for(label, effects, form):
            messages.append(
                f"{node.name} can stand in for {' and '.join(others)}, so the data fixes only their sum. Leave one out."
            )
            continue
        errors = np.linalg.norm(matrix @ report.moves[weights], axis=1).reshape(shape)
        table = table._replace(std_error=errors)
        effect = np.linalg.norm(effects.columns[:, effects.names == label].sum(axis=1)) + 1e-300
        loose = list(_loose(node.name, table, _NOTABLE * effects.change**0.5 / effect))
        messages += loose
        spare = freedom.get(label, 0) / fit.model.evidence.cut
        judged = not (loose or found.adequacy.poor)
        if judged and (formula := _formula(label, parameters, effects, spare)):
            numbers = [f"{factor:.4g}" for factor in formula.factors]
            text = formula.written(list(points), numbers, f"{formula.inner:.4g}")
            table = table._replace(formula=text, forms=_stating(label, formula, form))
        tables[label] = table
    return tables, tuple(FitWarning("unidentifiable", text) for text in messages)
