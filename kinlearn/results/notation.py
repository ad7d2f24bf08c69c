"""Numbers and equations as mathematics."""

import re
from math import floor, log10

import numpy as np

from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.terms import SOURCE, Style, field_symbol

_MOST_DIGITS = 10
# The minus sign, and what stands between a coefficient and its term.
_SIGNS = {"plain": ("-", "*"), "unicode": ("−", " "), "latex": ("-", r"\,")}
_IN_LATEX = {ord("−"): "-", ord("±"): r"\pm", ord("…"): r"\dots", ord(","): r"\,"}


def _digits(value: float, error: float) -> int:
    """How many significant digits of the value reach the second digit of its error."""
    return max(floor(log10(abs(value))) - floor(log10(float(f"{error:.2g}"))) + 2, 1)


def _rounded(value: float, digits: int) -> str:
    """With thousands separators, and with an exponent only if it is very large or very small."""
    rounded = float(f"{value:.{digits}g}")
    size = floor(log10(abs(rounded))) if rounded else 0
    text = (
        f"{rounded:,.{max(digits - 1 - size, 0)}f}"
        if -5 <= size < 12
        else f"{rounded:.{digits - 1}e}"
    )
    return text.replace("-", "−", 1) if rounded < 0 else text


def measured(value: Coefficient, error: Coefficient | None = None) -> str:
    """`value ± error`, both to the error's second digit; a range for a function of x."""
    if np.iscomplexobj(value):
        real, imag = (measured(part, error).partition(" ±") for part in (value.real, value.imag))
        joint = " + " if np.ndim(value) or value.imag >= 0 else " − "
        size = f"({imag[0]})" if np.ndim(value) else imag[0].lstrip("−")
        text = f"{real[0]}{joint}{size}i" if np.any(value.real) else f"{joint.strip(' +')}{size}i"
        return text + "".join(imag[1:])
    if np.ndim(value):
        spread = "" if error is None else f" ± {np.median(error):.2g}"
        return f"{np.min(value):.6g} … {np.max(value):.6g}{spread}"
    value, error = float(value.real), float(np.max(error if error is not None else 0))
    if not 0 < error < np.inf:
        return f"{value:,.7g}".replace("-", "−", value < 0)
    if value:  # which may round up to the next power of ten
        value = float(f"{value:.{min(_digits(value, error), _MOST_DIGITS)}g}")
    text = _rounded(value, min(_digits(value, error), _MOST_DIGITS)) if value else "0"
    return f"{text} ± {_rounded(error, 2)}"


def typeset(text: str) -> str:
    """What `measured` gives, as LaTeX."""
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    return text.translate(_IN_LATEX)


def _with_bar(value: Coefficient, error: float, style: Style) -> tuple[str, str]:
    """A coefficient's sign, and its size with its standard error in brackets."""
    negative = not np.iscomplexobj(value) and value.real < 0
    text = f"({measured(-value if negative else value, error)})"
    return _SIGNS[style][0] if negative else "+", typeset(text) if style == "latex" else text


def _number(value: float, style: Style, digits: int = 7) -> str:
    text = f"{float(f'{value:.{digits}g}'):.7g}"
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text) if style == "latex" else text


def _signed(value: Coefficient, error: float, style: Style) -> tuple[str, str]:
    """A coefficient's sign, and its size to the digits that the error supports."""
    if np.ndim(value):
        return "+", "c(x)"
    value = complex(value)
    if value.real and value.imag:
        parts = [part for c in (value.real, 1j * value.imag) for part in _signed(c, error, style)]
        return "+", "({}{} {} {})".format(parts[0].strip("+"), *parts[1:])
    size = float(value.real or value.imag)
    digits = _digits(size, error) if size and 0 < error < np.inf else 7
    unit = ("j" if style == "plain" else "i") * bool(value.imag)
    return _SIGNS[style][0] if size < 0 else "+", _number(abs(size), style, min(digits, 7)) + unit


def written(
    equation: Equation, style: Style = "unicode", errors: Equation | None = None, bars: bool = False
) -> dict[str, tuple[str, str]]:
    """The two sides of each field's equation, to the digits that the errors support. A coefficient
    that varies is written c(x). With `bars`, each other one has its standard error beside it."""
    sides = {}
    for field, terms in equation.terms.items():
        text = ""
        for term, value in terms.items():
            error = float(np.max(errors.terms[field].get(term, 0))) if errors else 0
            shows_bar = bars and 0 < error < np.inf and not np.ndim(value)
            sign, size = (_with_bar if shows_bar else _signed)(value, error, style)
            factor = "" if term == SOURCE else _SIGNS[style][1] + term.written(style)
            text += f" {sign} {size}{factor}" if text else f"{sign.strip('+')}{size}{factor}"
        symbol, t = field_symbol(field, style), "t" * equation.time_order[field]
        latex = rf"\partial_{{{t}}}" if t[1:] else r"\partial_t"
        left = {"unicode": f"∂{t} {symbol}", "latex": f"{latex} {symbol}", "plain": f"{symbol}_{t}"}
        sides[field] = "0" if equation.steady else left[style], text or "0"
    return sides


def against_exact(learned: Equation, exact: Equation, field: str, style: Style = "unicode") -> str:
    """One equation in the paper's form: each true term as (exact value ± difference).

    The dots stand for any other terms.
    """
    minus, gap = _SIGNS[style]
    learned, exact = (one.in_parts() for one in (learned, exact))
    text, found = "", learned.terms[field]
    for term, value in exact.terms[field].items():
        sign, size, value = "+", "c(x)", value.real
        if not np.any(value):
            continue
        if not np.ndim(value):
            excess = np.sign(value) * (np.mean(found.get(term, 0.0)) - value).real
            sign = minus if value < 0 else "+"
            whole, part = (
                _number(abs(float(value.real)), style),
                _number(abs(float(excess)), style, 3),
            )
            size = f"({whole} {minus if excess < 0 else '+'} {part})"
        text += f" {sign} {size}" + ("" if term == SOURCE else gap + term.written(style))
    dots = (
        " + " + (r"\cdots" if style == "latex" else "…")
        if set(found) - set(exact.terms[field])
        else ""
    )
    return f"{written(learned, style)[field][0]} ={text.removeprefix(' +')}{dots}"
