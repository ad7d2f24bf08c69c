"""A sweep's plots: its errors against ε, and each learned quantity against the swept key."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kinlearn.equations.transport import SYMBOLS
from kinlearn.errors import InputError
from kinlearn.results import pooling
from kinlearn.results.figures import Curves, errors_against, literal, panels
from kinlearn.results.report_tables import coefficients, shown_keys
from kinlearn.results.sweeps import Row, Sweep
from kinlearn.settings import formula

_COLUMNS = 3
# Without parameters, this many coefficients are plotted.
_MOST_COEFFICIENTS = 12
# An axis is logarithmic if its largest value is more than this many times its smallest.
_WIDE_RANGE = 10
# Up to this many swept values fit side by side under a logarithmic axis.
_MOST_TICKS = 6


def _series(row: Row, keys: Sequence[str]) -> str:
    return ", ".join(f"{key}={row.label[key]}" for key in keys)


def errors_figure(sweep: Sweep) -> Figure | None:
    """Both errors against ε, for each combination of the other settings."""
    keys = shown_keys(sweep)
    curves: Curves = {}
    for row in sweep.rows if "eps" in keys else ():
        errors = list(pooling.errors(row.runs).values())
        if errors and row.label["eps"]:
            type_1, type_2 = errors[0].mean(axis=0)
            point = formula.number("eps", row.label["eps"]), type_1, type_2
            curves.setdefault(_series(row, [key for key in keys if key != "eps"]), []).append(point)
    return errors_against(curves, "ε") if curves else None


def _positions(labels: Sequence[str]) -> dict[str, float] | None:
    """The labels as numbers, if all are."""
    try:
        return {label: formula.number("", label) for label in labels}
    except InputError:
        return None


def _quantities(row: Row) -> Iterator[tuple[str, float, float]]:
    """Each one's name, value and standard error."""
    physics = {f"learned {SYMBOLS.get(n, n)}": one for n, one in pooling.physics(row.runs).items()}
    named = list((pooling.parameters(row.runs) | physics).items())
    for name, estimate in named or list(coefficients(row).items())[:_MOST_COEFFICIENTS]:
        value, error = pooling.as_numbers(estimate)
        if isinstance(value, complex):
            yield f"Re {name}", value.real, error
            yield f"Im {name}", value.imag, error
        elif not np.isnan(value):
            yield name, value, error


def _is_wide(values: Sequence[float]) -> bool:
    return min(values) > 0 and max(values) > _WIDE_RANGE * min(values)


def _label_axis(panel: Axes, key: str, places: dict[str, float], numeric: bool) -> None:
    if numeric and _is_wide(list(places.values())):
        panel.set_xscale("log")
        if len(places) <= _MOST_TICKS:
            panel.set_xticks(list(places.values()), list(places))
        panel.tick_params("x", which="minor", bottom=False, labelbottom=False)
    if not numeric:
        names = [literal(label if len(label) <= 30 else f"…{label[-29:]}") for label in places]
        panel.set_xticks(list(places.values()), names, rotation=30, ha="right")
        panel.margins(x=0.15)
    panel.set_xlabel(literal(key))


def parameters_figure(sweep: Sweep) -> Figure | None:
    """Each parameter and physical constant, or else each coefficient, with one standard error.

    The abscissa is the swept key with the most values, a numeric one if there is any. The others label the lines.
    """
    rows = [row for row in sweep.rows if row.runs]
    values = {key: list(dict.fromkeys(row.label[key] for row in rows)) for key in shown_keys(sweep)}
    swept = [key for key in values if len(values[key]) > 1]
    if not swept:
        return None
    across = max(swept, key=lambda key: (bool(_positions(values[key])), len(values[key])))
    numbers = _positions(values[across])
    places = numbers or {label: float(index) for index, label in enumerate(values[across])}
    lines: dict[str, dict[str, list[tuple]]] = defaultdict(lambda: defaultdict(list))
    colours = list(
        dict.fromkeys(_series(row, [key for key in swept if key != across]) for row in rows)
    )
    for row in rows:
        series = _series(row, [key for key in swept if key != across])
        for name, value, error in _quantities(row):
            lines[name][series].append((places[row.label[across]], value, error))
    if not lines:
        return None
    figure, axes = panels(min(len(lines), _COLUMNS), ceil(len(lines) / _COLUMNS), 3.8, share=False)
    handles = {}
    for panel, (name, by_series) in zip(axes, lines.items(), strict=False):
        for series, points in by_series.items():
            x, y, bars = np.transpose(sorted(points))
            style = f"C{colours.index(series) % 10}{'o-' if numbers else 'o'}"
            handles[literal(series)] = panel.errorbar(x, y, bars, fmt=style, ms=4, capsize=3)
        if _is_wide([value for points in by_series.values() for _, value, _ in points]):
            panel.set_yscale("log")
        panel.set_title(literal(name))
        _label_axis(panel, across, places, bool(numbers))
    for panel in axes[len(lines) :]:
        panel.set_visible(False)
    if len(handles) > 1:
        names = list(handles)
        artists: Any = list(handles.values())
        figure.legend(artists, names, loc="outside lower center", ncols=2, frameon=False)
    return figure
