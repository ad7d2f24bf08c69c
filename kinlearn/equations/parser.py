"""From text to a tree: the names in stored results, and what users type. Nothing is evaluated.

sum     := product (("+" | "-") product)*         product := signed (("*" | "/") signed)*
signed  := "-"? power                             power   := atom ("_" axes)? ("^" signed)?
atom    := number | name | (sum) | <sum> | operator
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import isfinite, pi
from typing import NoReturn

from kinlearn.equations.algebra import substituted
from kinlearn.equations.arithmetic import Number, Parameter, Raised, Sum
from kinlearn.equations.functions import STEP, velocity_derivative
from kinlearn.equations.geometry import radial_advection, radial_laplacian
from kinlearn.equations.operators import FUNCTIONS, in_velocity, isotropic, laplacian
from kinlearn.equations.poisson import INVERSE_LAPLACIAN
from kinlearn.equations.terms import (
    SOURCE,
    Average,
    Derivative,
    Derived,
    Field,
    Function,
    Given,
    Operator,
    Power,
    Product,
    Rate,
    Term,
    Velocity,
    rate_name,
)
from kinlearn.equations.unknown import UnknownFunction
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import RADIUS, SPACE_AXES

MAX_CHARACTERS, MAX_FORM_CHARACTERS = 200, 2000
_MAX_ORDER, _MAX_DEPTH, _MAX_POWER = 32, 30, 99
_NUMBER, _NAME = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?[ij]?", r"[^\W\d]\w*"
_MINUS, _MORE = "[-−]", r"\.\.\.|…"
# An error shows this many characters on each side of its place.
_CONTEXT = 40


@dataclass(frozen=True)
class Vocabulary:
    """The names that a text may use. `operators` are those beyond the built-in ones. Unless `functions` is None, a new name
    with arguments is an unknown function, and becomes what that has for the name, if anything."""

    fields: Collection[str]
    axes: tuple[str, ...] = ("x",)
    operators: Iterable[Operator] = ()
    given: Collection[str] = ()
    geometry: str = "slab"
    derived: Mapping[str, Derived] = field(default_factory=dict)
    functions: Mapping[str, UnknownFunction] | None = None

    @property
    def all_fields(self) -> list[str]:
        return [*self.fields, *self.given, *self.derived]


def pointing(key: str, text: str, position: int, problem: str) -> InputError:
    """The error of the setting `key`, with a mark under the place in its text."""
    start = max(position - _CONTEXT, 0)
    shown = re.sub(r"\s", " ", text[start : position + _CONTEXT])
    return InputError(
        f"{key}: {problem} at character {position + 1}.\n  {shown}\n  {' ' * (position - start)}^"
    )


def _negated(term: Term) -> Term:
    first, *rest = term.factors if isinstance(term, Product) and term.factors else (term,)
    first = Number(1) if first is SOURCE else first
    factors = (
        (Number(-first.value), *rest) if isinstance(first, Number) else (Number(-1), first, *rest)
    )
    return Product(factors) if factors[1:] else factors[0]


class _Parser:
    def __init__(self, text: str, names: Vocabulary) -> None:
        self.text, self.position, self.depth, self.axes = text, 0, 0, "".join(names.axes)
        # A lone radius may also be called x, as other lone axes are.
        self.letters = "rx" if names.axes == (RADIUS,) else self.axes
        own = isotropic(names.axes)[not names.axes[1:] :] if names.axes else ()
        if names.geometry != "slab":
            own = radial_laplacian(self.axes, names.geometry), radial_advection(names.geometry)
        self.operators: list[Operator] = [
            *names.operators,
            *FUNCTIONS.values(),
            *own,
            *in_velocity(names.axes),
            STEP,
            INVERSE_LAPLACIAN,
        ]
        self.leaves: dict[str, Term] = {f"v{axis}": Velocity(axis) for axis in ("", *SPACE_AXES)}
        self.leaves |= {name: Given(name) for name in names.given}
        self.leaves |= {name: Field(name) for name in names.fields}
        self.leaves |= names.derived
        self.known, self.functions = ", ".join(names.all_fields), names.functions

    def take(self, pattern: str) -> str:
        """The text that matches next, if any, which is then passed."""
        match = re.compile(rf"\s*({pattern})").match(self.text, self.position)
        self.position = match.end() if match else self.position
        return match[1] if match else ""

    def refuse(self, problem: str, back: int = 0) -> NoReturn:
        raise InputError(
            f"{self.text} is not a term: {problem} at character {self.position - back + 1}."
        )

    def enclosed(self, bracket: str) -> Term:
        term = self.sum()
        return term if self.take(re.escape(bracket)) else self.refuse(f"expected {bracket}")

    def sum(self) -> Term:
        summands = [self.product()]
        while sign := self.take(rf"(?:\+|{_MINUS})(?!\s*(?:{_MORE}))"):
            summands.append(self.product() if sign == "+" else _negated(self.product()))
        return Sum(tuple(summands)) if summands[1:] else summands[0]

    def product(self) -> Term:
        factors = [self.signed()]
        while sign := self.take(r"[*/]"):
            factors.append(self.signed() if sign == "*" else Raised(self.signed(), Number(-1)))
        return Product(tuple(factors)) if factors[1:] else factors[0]

    def signed(self) -> Term:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            self.refuse(f"more than {_MAX_DEPTH} levels of brackets and powers")
        negative = self.take(rf"\+|{_MINUS}").strip("+")
        term, self.depth = self.power(), self.depth - 1
        return _negated(term) if negative else term

    def power(self) -> Term:
        term = self.atom()
        if along := self.take(rf"_[{self.letters}tv]+(?!\w)"):
            term = self.derivative(term, along[1:])
        if not self.take(r"\^|\*\*"):
            return term
        exponent = self.signed()
        if isinstance(exponent, Number) and exponent.value in range(2, _MAX_POWER + 1):
            return Power(term, int(exponent.value.real))
        return term if exponent is SOURCE else Raised(term, exponent)

    def derivative(self, term: Term, along: str) -> Term:
        if not term.fields:
            self.refuse("a derivative of what holds no field", len(along) + 1)
        if len(along) + term.order > _MAX_ORDER:
            self.refuse(f"over {_MAX_ORDER} derivatives", len(along))
        if "t" in along:
            if along.count("t") > 1 or type(term) is not Field:
                self.refuse("a time derivative other than the first of a learned field", len(along))
            term = Rate(rate_name(term.name))
        along = along.replace("x", RADIUS) if self.axes == RADIUS else along
        for axis in self.axes if self.axes[1:] else ():
            if order := along.count(f"v{axis}"):
                term = Function(term, velocity_derivative(order, axis))
                along = along.replace(f"v{axis}", "")
        if in_space := "".join(sorted(axis for axis in along if axis in self.axes)):
            term = Derivative(term, in_space)
        return Function(term, velocity_derivative(along.count("v"))) if "v" in along else term

    def function(self) -> Term | None:
        for operator in self.operators:
            before, mark, after = re.split("([#@])", operator.template("plain"))
            if operator.name == "div_v":
                if not self.take(r"div_v\s*\("):
                    continue
                if not self.take(r"v\s*\*"):
                    self.refuse("expected v*, as in div_v(v*f),")
                operand = self.enclosed(")")
            elif self.take(rf"{re.escape(operator.name)}\s*\("):
                operand = self.enclosed(")")
            elif mark == "#" and self.take(re.escape(before)):
                operand = self.enclosed(after)
            else:
                continue
            match operator.name, operand:
                case "exp", Product((Number(-1), Power(base, 2))):
                    return Function(base, FUNCTIONS["gaussian"])
                case "lap", _ if len(operator.words) == 1 and not operator.geometry:
                    return laplacian((self.axes,), operand)
                case "div_v" | "lap_v", _ if len(operator.words) == 1:
                    return substituted(operator.words[0], operand)
            return Function(operand, operator)
        return None

    def atom(self) -> Term:
        if term := self.function():
            return term
        if self.take(r"box\s*\("):
            operand, start, end = self.enclosed(","), self.enclosed(","), self.enclosed(")")
            rise, fall = (Function(Sum((operand, _negated(edge))), STEP) for edge in (start, end))
            return Sum((rise, _negated(fall)))
        if self.take(r"\("):
            return self.enclosed(")")
        if self.take("<"):
            return Average(self.enclosed(">"))
        if digits := self.take(_NUMBER):
            if not isfinite(value := float(digits.rstrip("ij"))):
                self.refuse("a number that is too large", len(digits))
            return SOURCE if digits == "1" else Number(value * 1j if digits[-1] in "ij" else value)
        names = "|".join(map(re.escape, sorted(self.leaves, key=len, reverse=True)))
        name = self.take(rf"(?:{names})(?=(?:_[{self.letters}tv]+)?(?!\w))")
        return self.leaves[name] if name else self.unknown_function() or self.unknown()

    def unknown_function(self) -> Term | None:
        """Such as `D(u)` or `a(x,y)`."""
        call = re.compile(rf"\s*({_NAME})\s*\(\s*({_NAME})\s*(?:,\s*({_NAME})\s*)?\)")
        if self.functions is None or not (match := call.match(self.text, self.position)):
            return None
        label, *names = filter(None, match.groups())
        for group, name in enumerate(names, 2):
            if name not in self.leaves or isinstance(self.leaves[name], Number):
                self.position = match.start(group)
                allowed = (n for n, leaf in self.leaves.items() if not isinstance(leaf, Number))
                self.refuse(
                    f"{label} is no known function, and as an unknown one it takes {', '.join(allowed)}, but not {name},"
                )
        self.position = match.end()
        arguments = tuple(self.leaves[name] for name in names)
        node = self.functions.get(label) or UnknownFunction(label, (), match.start(1))
        return replace(node, arguments=arguments)

    def unknown(self) -> Term:
        self.take("")
        self.refuse(f"expected one of {self.known}, a bracket or an operator")


class _FormParser(_Parser):
    """A form also has coordinates, and any other name is a parameter."""

    def __init__(
        self, key: str, text: str, names: Vocabulary, in_parts: bool, kinetic: bool
    ) -> None:
        super().__init__(text, names)
        own = {
            name: leaf
            for name, leaf in self.leaves.items()
            if kinetic or not isinstance(leaf, Velocity)
        }
        numbers = {"pi": Number(pi)} | ({"i": Number(1j)} if in_parts else {})
        coordinates = {c: Given(c) for c in ("t", *names.axes)}
        coordinates |= {"x": Given(RADIUS)} if self.axes == RADIUS else {}
        self.key, self.leaves = key, {**numbers, **coordinates, **own}
        self.fields = "|".join(map(re.escape, names.all_fields))

    def refuse(self, problem: str, back: int = 0) -> NoReturn:
        raise pointing(self.key, self.text, self.position - back, problem)

    def unknown(self) -> Term:
        self.take("")
        name = self.take(_NAME) or self.refuse("expected a number, a name or a bracket")
        if re.match(r"\s*\(", self.text[self.position :]):
            hint = " (an unknown one takes one or two names)" * (self.functions is not None)
            self.refuse(
                f"{name} is no known function{hint}, or a * is missing after it,", len(name)
            )
        if re.fullmatch(rf"(?:{self.fields})(?:_\w*|[xyzt]+)", name):
            self.refuse(
                f"{name} is no derivative; one is written as u_xx, along {', '.join(self.axes)},",
                len(name),
            )
        # `sigma_t` and `D_x` are parameters.
        if stem := re.fullmatch(r"(.*)_[xyz][xyzt]+", name) or re.fullmatch(
            "([uvwfg]|rho)_[xyzt]", name
        ):
            self.refuse(
                f"{stem[1]} is none of the fields {self.known}, and has a derivative", len(name)
            )
        return Parameter(name, self.position - len(name))


def parse(
    text: str,
    fields: Collection[str],
    axes: tuple[str, ...] = ("x",),
    operators: Iterable[Operator] = (),
    given: Collection[str] = (),
    geometry: str = "slab",
) -> Term:
    """The term as it is written, not simplified. `operators` are those beyond the built-in ones."""
    return parse_term(text, Vocabulary(fields, axes, operators, given, geometry))


def parse_term(text: str, names: Vocabulary) -> Term:
    require(len(text) <= MAX_CHARACTERS, f"A term is longer than {MAX_CHARACTERS} characters.")
    parser = _Parser(text.strip(), names)
    term = parser.product()
    factors = term.factors if isinstance(term, Product) else (term,)
    require(
        not any(isinstance(factor, Number | Sum) for factor in factors),
        f"{text} is not a term: it has a number or a sum as a factor.",
    )
    return term if parser.position == len(parser.text) else parser.refuse("expected * or the end")


def parse_form(
    key: str, text: str, names: Vocabulary, in_parts: bool = False, kinetic: bool = False
) -> tuple[Term, bool]:
    """A right-hand side, and whether it has `...` among its summands."""
    if len(text) > MAX_FORM_CHARACTERS:
        raise pointing(
            key,
            text,
            MAX_FORM_CHARACTERS,
            f"the limit of {MAX_FORM_CHARACTERS} characters is passed",
        )
    parser, summands, more = _FormParser(key, text, names, in_parts, kinetic), list[Term](), False
    while True:
        if parser.take(rf"(?:\+|{_MINUS})?\s*(?:{_MORE})"):
            more = True
        else:
            summands.append(parser.sum())
        parser.take("")
        if parser.position == len(text):
            return Sum(tuple(summands)), more
        if not re.match(rf"\+|{_MINUS}", text[parser.position]):
            parser.refuse("expected +, -, *, / or the end")
