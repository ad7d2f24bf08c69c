"""From a term's name back to its tree, for stored results and for what users type.

product := power ("*" power)*        power := factor ("^" integer)?
factor  := atom ("_" axes)?          atom  := 1 | field | velocity | (product) | <product> | operator
"""

import re
from collections.abc import Collection, Iterable
from typing import NoReturn

from kinlearn.equations.operators import FUNCTIONS, isotropic
from kinlearn.equations.terms import (
    SOURCE,
    Average,
    Derivative,
    Field,
    Function,
    Operator,
    Power,
    Product,
    Term,
    Velocity,
)
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import SPACE_AXES

MAX_CHARACTERS = 200
_MAX_ORDER = 32


class _Parser:
    def __init__(
        self,
        text: str,
        fields: Collection[str],
        axes: tuple[str, ...],
        operators: Iterable[Operator],
    ) -> None:
        self.text, self.position, self.axes = text, 0, "".join(axes)
        self.operators = [*FUNCTIONS.values(), *(isotropic(axes) if axes[1:] else ()), *operators]
        self.leaves: dict[str, Term] = {f"v{axis}": Velocity(axis) for axis in ("", *SPACE_AXES)}
        self.leaves |= {name: Field(name) for name in fields}
        self.expected = f"one of {', '.join(fields)}, a bracket or an operator"

    def take(self, pattern: str) -> str:
        """The text that matches next, if any, which is then passed."""
        match = re.compile(rf"\s*({pattern})").match(self.text, self.position)
        self.position = match.end() if match else self.position
        return match[1] if match else ""

    def refuse(self, expected: str) -> NoReturn:
        raise InputError(
            f"{self.text} is not a term: expected {expected} at character {self.position + 1}."
        )

    def closed(self, term: Term, bracket: str) -> Term:
        return term if self.take(re.escape(bracket)) else self.refuse(bracket)

    def product(self) -> Term:
        factors = [self.power()]
        while self.take(r"\*"):
            factors.append(self.power())
        return Product(tuple(factors)) if factors[1:] else factors[0]

    def power(self) -> Term:
        term = self.atom()
        if along := self.take(rf"_[{self.axes}]+(?!\w)"):
            term = Derivative(term, "".join(sorted(along[1:])))
        if not self.take(r"\^|\*\*"):
            return term
        exponent = self.take(r"[1-9][0-9]?(?![\w.])") or self.refuse("a whole power from 1 to 99")
        return term if exponent == "1" else Power(term, int(exponent))

    def atom(self) -> Term:
        for operator in self.operators:
            before, mark, after = re.split("([#@])", operator.template("plain"))
            if self.take(re.escape(before)):
                return Function(
                    self.closed(self.product() if mark == "#" else self.atom(), after), operator
                )
        if self.take(r"\("):
            return self.closed(self.product(), ")")
        if self.take("<"):
            return Average(self.closed(self.product(), ">"))
        if self.take(r"1(?![\w.])"):
            return SOURCE
        names = "|".join(map(re.escape, sorted(self.leaves, key=len, reverse=True)))
        name = self.take(rf"(?:{names})(?=(?:_[{self.axes}]+)?(?!\w))")
        return self.leaves[name] if name else self.refuse(self.expected)


def parse(
    text: str,
    fields: Collection[str],
    axes: tuple[str, ...] = ("x",),
    operators: Iterable[Operator] = (),
) -> Term:
    """The term as it is written, not simplified. `operators` are those beyond the built-in ones."""
    require(len(text) <= MAX_CHARACTERS, f"A term is longer than {MAX_CHARACTERS} characters.")
    parser = _Parser(text.strip(), fields, axes, operators)
    term = parser.product()
    require(term.order <= _MAX_ORDER, f"{text} has over {_MAX_ORDER} derivatives.")
    return term if parser.position == len(parser.text) else parser.refuse("* or the end")
