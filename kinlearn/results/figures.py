"""Plots. They use no global state and no display."""

import io
import warnings
from collections.abc import Collection, Mapping
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from kinlearn.settings.formula import fraction

# For each label, points (abscissa, Type-I error, Type-II error).
Curves = dict[str, list[tuple[float, float, float]]]

# A curve whose label ends with this takes the colour of the curve without it.
PUBLISHED = ", published"
# Errors of exactly zero have no place on a logarithmic axis.
_SMALLEST = 1e-15
# In inches: a panel's height, its margins, and the room for the numbers of a colour bar.
_HEIGHT, _LEFT, _RIGHT, _BELOW, _ABOVE, _BESIDE_BAR = 3.5, 0.8, 0.05, 0.55, 0.35, 0.35
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _margins(columns: int, rows: int, width: float) -> dict[str, float]:
    across, up = _LEFT + _RIGHT, _BELOW + _ABOVE
    return {
        "left": _LEFT / (width * columns),
        "right": 1 - (_RIGHT + _BESIDE_BAR) / (width * columns),
        "bottom": _BELOW / (_HEIGHT * rows),
        "top": 1 - _ABOVE / (_HEIGHT * rows),
        "wspace": across / (width - across),
        "hspace": up / (_HEIGHT - up),
    }


def _fix_labels(panel: Axes, width: float) -> None:
    """Matplotlib would measure every number to find room for them. Numbers take most of the time to draw."""
    panel.xaxis.set_label_coords(0.5, -0.6 * _BELOW / (_HEIGHT - _BELOW - _ABOVE))
    panel.yaxis.set_label_coords(-0.75 * _LEFT / (width - _LEFT - _RIGHT), 0.5)
    panel.set_title("", y=1)
    panel.locator_params(nbins=5)


def panels(
    columns: int, rows: int = 1, width: float = 4.6, share: bool = True, plain: bool = False
) -> tuple[Figure, list[Axes]]:
    """`plain` panels have no more than numbers and a line of text on each side. Fixed margins hold those, and halve the time
    to draw them."""
    figure = Figure(
        (width * columns, _HEIGHT * rows), dpi=110, layout=None if plain else "constrained"
    )
    margins = _margins(columns, rows, width) if plain else None
    grid = figure.subplots(rows, columns, sharey=share, squeeze=False, gridspec_kw=margins)
    axes = list(grid.ravel())
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.ticklabel_format(scilimits=(-2, 4) if plain else None)
        panel.spines[["top", "right"]].set_visible(False)
        if plain:
            _fix_labels(panel, width)
    return figure, axes


def _power_of_ten(value: float, _: object) -> str:
    return f"10{str(round(np.log10(abs(value)))).translate(_SUPERSCRIPTS)}" if value else "0"


def in_decades(axis: Axis) -> None:
    """Labels a logarithmic axis in plain text, if it spans several decades. Mathematics and minor ticks take most of the
    time to draw one."""
    low, high = axis.get_view_interval()
    if high > 100 * max(low, 0) and high > 10 * (low <= 0):
        axis.set_major_formatter(_power_of_ten)
        axis.set_minor_locator(NullLocator())
        cast(LogLocator, axis.get_major_locator()).set_params(numticks=6)


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # a name in another script shows as boxes
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def axis_label(name: str, units: Mapping[str, str]) -> str:
    return literal(f"{name} ({units[name]})" if name in units else name)


def errors_against(curves: Curves, abscissa: str, dashed: Collection[str] = ()) -> Figure:
    """Type-I and Type-II errors side by side, on logarithmic axes."""
    figure, axes = panels(2)
    families = list(dict.fromkeys(label.removesuffix(PUBLISHED) for label in curves))
    figure.set_figheight(3.6 + 0.22 * ((len(curves) + 1) // 2))
    for column, (panel, title) in enumerate(zip(axes, ("Type-I", "Type-II"), strict=True), 1):
        for label, points in curves.items():
            values = np.array(sorted(points))
            style = "--" if label in dashed else "o-"
            colour = f"C{families.index(label.removesuffix(PUBLISHED))}"
            panel.loglog(
                values[:, 0],
                values[:, column].clip(_SMALLEST),
                style,
                ms=4,
                color=colour,
                label=literal(label),
            )
        ticks = sorted({point[0] for points in curves.values() for point in points})
        if abscissa == "ε" and len(ticks) <= 9:
            panel.set_xticks(ticks, [fraction(tick) for tick in ticks])
            panel.set_xticks([], minor=True)
        panel.set(xlabel=abscissa, title=title)
    axes[0].set_ylabel("error (%)")
    if any(curves):
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
        )
    return figure
