"""The further nodes that a stated form has: numbers, parameters, sums and general powers.

Multiplied out, a form keeps them only inside functions, as in `u*(0.4+u)^-1`.
"""

from dataclasses import dataclass

from kinlearn.equations.terms import Style, Term, field_symbol

# A term's name holds its numbers to this many digits, and a formula shows this many.
DIGITS, _SHOWN = 9, 5


@dataclass(frozen=True, eq=False, repr=False)
class Number(Term):
    """A real or an imaginary one."""

    value: complex
    _modal, _atomic = False, True

    def written(self, style: Style) -> str:
        digits, unit = (DIGITS, "j") if style == "plain" else (_SHOWN, "i")
        return f"{self.value.imag or self.value.real:.{digits}g}" + unit * bool(self.value.imag)


@dataclass(frozen=True, eq=False, repr=False)
class Parameter(Term):
    """An unknown number. `position` is where it stands in the text."""

    label: str
    position: int = 0
    _modal, _atomic = False, True

    def written(self, style: Style) -> str:
        return field_symbol(self.label, style)


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Term):
    summands: tuple[Term, ...]
    _modal, _atomic = False, True

    @property
    def children(self) -> tuple[Term, ...]:
        return self.summands

    def written(self, style: Style) -> str:
        return (
            "(" + "+".join(part.written(style) for part in self.summands).replace("+-", "-") + ")"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Raised(Term):
    """A power that need not be a whole number. A quotient has the power -1."""

    base: Term
    exponent: Term
    _modal = False

    @property
    def children(self) -> tuple[Term, ...]:
        return self.base, self.exponent

    def written(self, style: Style) -> str:
        base, exponent = (child.bracketed(style) for child in self.children)
        return f"{base}^{{{exponent}}}" if style == "latex" else f"{base}^{exponent}"

    @property
    def _exponent(self) -> int:
        return 2
