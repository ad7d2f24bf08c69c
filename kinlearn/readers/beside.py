"""Why an array that is shaped like a field is none: a copy, a flag, an error estimate, a derivative or a mesh grid."""

import re

import numpy as np

from kinlearn.data.names import words_of
from kinlearn.data.variables import Variables, sizes
from kinlearn.grids.grid import Array
from kinlearn.readers.roles import label_of
from kinlearn.readers.sentinels import sentinels_in

_FLAGS = {"flag", "flags", "qc", "qf", "qa", "quality", "status", "mask", "valid"}
_ERRORS = {
    "err",
    "error",
    "errors",
    "std",
    "stdev",
    "stddev",
    "stderr",
    "sem",
    "unc",
    "uncertainty",
    "residual",
}
# These are fields too, unless they stand beside another variable's name, as in u_var.
_OF_ANOTHER = {
    "sd",
    "se",
    "sigma",
    "var",
    "variance",
    "rms",
    "ci",
    "min",
    "max",
    "count",
    "hat",
    "fft",
}
_DERIVATIVES = {"der", "deriv", "derivative", "ddt"}
_MEANS = {"avg", "ave", "average", "mean", "smp"}
_VARIANTS = {
    "exact",
    "analytic",
    "analytical",
    "true",
    "truth",
    "ref",
    "reference",
    "clean",
    "noisy",
    "smooth",
    "smoothed",
    "fit",
}
# A flag takes no more than so many values.
_CODES = 8
_SAMPLES = 4000
# Two arrays are one quantity if one gives the other to this share of its spread. Rounding alone leaves less.
_SAME = 1e-2


def by_name(name: str, variables: Variables) -> str:
    """What its name, or the file, says it is."""
    own = variables[name]
    label = label_of(name, own)
    others = {
        label_of(n, one) for n, one in variables.items() if n != name and sizes(one) == sizes(own)
    }
    if own.aside or not others:
        return own.aside
    stem = re.fullmatch(r"(.+)_[txyz]+|(.+?)(?:t|x+|y+)", label)
    quotient = re.fullmatch(r"d2?(.+?)[_/]?d[txyz]2?", label)
    if (stem and (stem[1] or stem[2]) in others) or (quotient and quotient[1] in others):
        return "named like a derivative"
    words = set(words_of(label))
    if words & _DERIVATIVES:
        return "named like a derivative"
    beside = any(set(words_of(other)) - _MEANS < words for other in others - {label})
    if words & _FLAGS:
        return "a flag"
    if words & _ERRORS or (beside and words & _OF_ANOTHER) or re.search(r"±|\+/?-", label):
        return "an error estimate or a statistic"
    return ""


def _samples(first: Array, second: Array) -> tuple[Array, Array]:
    """Some pairs of values, in the order of the first's."""
    chosen = np.linspace(0, first.size - 1, min(first.size, _SAMPLES)).astype(int)
    a, b = (values.flat[chosen].real.astype(float) for values in (first, second))
    known = np.flatnonzero(
        np.isfinite(a + b) & ~np.isin(a, sentinels_in(a)) & ~np.isin(b, sentinels_in(b))
    )
    order = known[np.argsort(a[known])]
    return a[order], b[order]


def _varying_count(values: Array) -> int:
    """Along how many axes the values change. A missing one is no change."""
    return sum(
        bool((np.fmax.reduce(values, axis) > np.fmin.reduce(values, axis)).any())
        for axis in range(values.ndim)
    )


def by_values(values: Array) -> str:
    if not np.nanmax(values) > np.nanmin(values):
        return "constant"
    if _varying_count(values) == 1 < np.squeeze(values).ndim:
        return "a mesh grid"
    return "mostly empty" if np.isnan(values).mean() > 0.9 else ""


def is_slight(values: Array) -> bool:
    """Whether it takes too few values, or changes along too few axes, to be the main field."""
    return len(np.unique(_samples(values, values)[0])) <= _CODES or bool(by_values(values))


def is_flag(values: Array, field: Array) -> bool:
    """Whether it takes a few whole numbers, beside a field that takes many values."""
    own, other = _samples(values, field)
    few = not (own % 1).any() and len(np.unique(own)) <= _CODES
    return (
        few
        and len(np.unique(other)) > 10 * _CODES
        and len(np.unique(values[np.isfinite(values)])) <= _CODES
    )


def likeness(values: Array, field: Array) -> str:
    """`copy` if they differ by their unit at most, and `function` if one rises or falls with the other."""
    if values.shape != field.shape:
        values = values.T if values.T.shape == field.shape else values.squeeze()
    if values.size != field.size or np.iscomplexobj(values) or np.iscomplexobj(field):
        return "copy" if np.array_equal(values, field) else ""
    a, b = _samples(field, values)
    if len(a) < _CODES or not (np.ptp(a) and np.ptp(b)):
        return ""
    if 1 - np.corrcoef(a, b)[0, 1] ** 2 < _SAME**2:
        return "copy"
    # Along a function that only rises or only falls, the steps add up to the range.
    steps = np.abs(np.diff(b)).sum()
    return "function" if steps < (1 + _SAME / 10) * np.ptp(b) else ""


def is_variant(name: str, main: str, variables: Variables, values: Array, field: Array) -> bool:
    """Whether it is the field once more, as u_exact or u_old beside u."""
    own, other = (set(words_of(label_of(one, variables[one]))) for one in (name, main))
    named = other < own or (own ^ other) & _VARIANTS
    if not named or values.shape != field.shape:
        return False
    a, b = _samples(field, values)
    return bool(np.std(a - b) < 0.3 * np.std(a))
