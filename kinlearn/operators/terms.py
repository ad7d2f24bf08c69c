"""A term of a right-hand side, and how it is written."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from math import prod
from typing import Literal

from kinlearn.operators.primitives import GRADIENT, VELOCITY, Primitive, Word, split

Style = Literal["plain", "unicode", "latex"]
_STYLES: tuple[Style, ...] = ("plain", "unicode", "latex")

# How a step wraps its operand, in each style. `#` is the operand and `@` the operand in
# brackets where it needs them. A step that is not listed is written name(operand).
# `§` is the model's first field.
_NOTATION = {
    "projection": ("<#>", "⟨#⟩", r"\langle #\rangle"),
    "square": ("@^2", "@²", "@^{2}"),
    "cube": ("@^3", "@³", "@^{3}"),
    "gaussian": ("exp(-@^2)", "exp(−@²)", r"\exp(-@^{2})"),
    "g_squared": ("§^2*#", "§² #", "§^{2} #"),
    "fokker_planck": ("fokker_planck(#)", "∂v(1−v²)∂v(#)", r"\partial_v (1-v^{2}) \partial_v (#)"),
    "convolution": ("convolution(#)", "K∗@", r"K \ast @"),
}
_SYMBOLS = {"rho": ("rho", "ρ", r"\rho")}
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def field_symbol(name: str, style: Style) -> str:
    return _SYMBOLS.get(name, (name,) * 3)[_STYLES.index(style)]


def _power(base: str, power: int, style: Style) -> str:
    if power == 1:
        return base
    exponent = {"plain": f"^{power}", "latex": f"^{{{power}}}"}
    return base + exponent.get(style, str(power).translate(_SUPERSCRIPTS))


def _bracket(text: str) -> str:
    return text if re.fullmatch(r"\\?[^\W\d_²³]+|<[^<>]*>|⟨[^⟨⟩]*⟩", text) else f"({text})"


def _wrap(step: Primitive, operand: str, style: Style) -> str:
    latex_name = step.name.replace("_", r"\_")
    call = (f"{step.name}(#)", f"{step.name}(#)", rf"\operatorname{{{latex_name}}}(#)")
    template = _NOTATION.get(step.name, call)[_STYLES.index(style)]
    return template.replace("@", _bracket(operand)).replace("#", operand)


def _write(word: Word, field: str, style: Style) -> str:
    derivatives, along_x, along_v, inner = split(word)
    text = _write(inner[1:], field, style) if inner else field_symbol(field, style)
    if inner:
        text = _wrap(inner[0], text, style)
    if derivatives and style == "plain":
        text = f"{_bracket(text)}_{'x' * derivatives}"
    elif derivatives:
        xs = "x" * derivatives
        text = (f"∂{xs} " if style == "unicode" else rf"\partial_{{{xs}}} ") + _bracket(text)
    for step, run in groupby(reversed(along_v + along_x)):
        count = len(list(run))
        if step == VELOCITY:
            text = _power("v", count, style) + ("*" if style == "plain" else " ") + text
        else:
            for _ in range(count):
                text = _wrap(step, text, style)
    return text


@dataclass(frozen=True)
class Term:
    """A word in normal form, applied to a field. The field "1" is the constant source."""

    word: Word
    field: str

    @cached_property
    def name(self) -> str:
        """As a physicist types it: `v*g_x`, `<v*g_x>`, `rho_xx`."""
        return self.written("plain")

    def written(self, style: Style) -> str:
        return _write(self.word, self.field, style).replace("§", "u" if self.field == "u" else "g")

    @property
    def order(self) -> int:
        """The number of derivatives in x."""
        return self.word.count(GRADIENT)

    @property
    def modal(self) -> bool:
        """Whether the term acts linearly on each Fourier mode by itself."""
        return all(step.axis for step in self.word)

    @property
    def complexity(self) -> int:
        """What orders terms from simple to elaborate."""
        return len(self.word) + self.order + sum(step.axis is None for step in self.word)


def degree(word: Word) -> int:
    """The polynomial degree of a word. A step that is no polynomial counts as a square."""
    return prod(step.degree or 2 for step in word)


SOURCE = Term((), "1")
