"""A term of a right-hand side, as an expression tree, and how it is written.

The leaves are fields, their rates, given and derived fields, and velocities. The nodes are derivatives, products,
powers, the average over velocity, and named operators. Two terms are equal if their names are.
"""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from torch import Tensor

from kinlearn.grids.grid import Array, Grid

Style = Literal["plain", "unicode", "latex"]
Action = Callable[[Tensor, Grid, Mapping[str, Tensor]], Tensor]

_STYLES: tuple[Style, ...] = ("plain", "unicode", "latex")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_GREEK = re.compile(
    "alpha|beta|gamma|delta|zeta|eta|theta|mu|nu|xi|rho|sigma|tau|phi|chi|psi|omega"
)


def field_symbol(name: str, style: Style) -> str:
    if style != "plain" and _GREEK.fullmatch(name):
        return "\\" + name if style == "latex" else unicodedata.lookup(f"GREEK SMALL LETTER {name}")
    return r"\mathrm{" + name.replace("_", r"\_") + "}" if style == "latex" and name[1:] else name


@dataclass(frozen=True, eq=False)
class Operator:
    """A named function in a term. One of `action`, `matrix` and `words` defines it.

    `action` takes the operand, of shape (..., v, x, y, z), the grid and all fields. An operand that
    does not depend on velocity has one row. `matrix` mixes the velocities. `words` are terms in
    `HOLE` whose sum it is. In a curved `geometry`, they are only its highest derivatives.

    `axis` is "x" for a linear operator that acts alike at every point and velocity, "v" for one
    that commutes with all those, "r" for a linear one that commutes with none, and None for any other. `degree` is n
    where op(c u) = cⁿ op(u), and None where there is no such n. `kinetic` says that it can make a dependence on velocity,
    and `of_velocity` that it cannot do without velocities.

    `notation` has its plain, Unicode and LaTeX forms, where `#` is the operand and `@` the operand
    in brackets if it needs them. `symbolic` takes the SymPy module, the operand and the fields.
    """

    name: str
    action: Action | None = None
    matrix: Callable[[Grid], Array] | None = None
    words: tuple["Term", ...] = ()
    axis: Literal["x", "v", "r"] | None = None
    degree: int | None = 1
    kinetic: bool = False
    notation: tuple[str, str, str] | None = None
    symbolic: Callable[[Any, Any, Mapping[str, Any]], Any] | None = None
    kernel: str | None = None
    of_velocity: bool = False
    geometry: str = ""

    def template(self, style: Style) -> str:
        latex = self.name.replace("_", r"\_")
        call = (f"{self.name}(#)", f"{self.name}(#)", rf"\operatorname{{{latex}}}(#)")
        return (self.notation or call)[_STYLES.index(style)]


class Term(ABC):
    """A node of the tree. Subclasses say what the node itself adds to each property."""

    _modal, _atomic = True, False

    @abstractmethod
    def written(self, style: Style) -> str: ...

    @property
    def children(self) -> tuple["Term", ...]:
        return ()

    @cached_property
    def name(self) -> str:
        """As a physicist types it: `v*g_x`, `<v.grad(g)>`, `a^2*b`."""
        return self.written("plain")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return self.name

    @cached_property
    def nodes(self) -> tuple["Term", ...]:
        """Every node, from the outside in."""
        return (self, *(node for child in self.children for node in child.nodes))

    @cached_property
    def operators(self) -> tuple[Operator, ...]:
        return tuple(node.operator for node in self.nodes if isinstance(node, Function))

    @cached_property
    def powers(self) -> Counter[str]:
        """The polynomial degree in each field. An operator that is no polynomial counts as a square."""
        total: Counter[str] = Counter()
        for child in self.children:
            for name, power in child.powers.items():
                total[name] += self._exponent * power
        return total

    @cached_property
    def fields(self) -> frozenset[str]:
        return frozenset(self.powers)

    @cached_property
    def given(self) -> frozenset[str]:
        """Those of its fields that are known inputs."""
        own = frozenset(node.field for node in self.nodes if isinstance(node, Given))
        return own.union(*(node.definition.given for node in self.derived))

    @cached_property
    def derived(self) -> tuple["Derived", ...]:
        """The derived fields that it holds, each after those in its own definition."""
        own = (node for node in self.nodes if isinstance(node, Derived))
        return tuple(dict.fromkeys(one for node in own for one in (*node.definition.derived, node)))

    @cached_property
    def rates(self) -> frozenset[str]:
        """The fields whose time derivative it holds."""
        return frozenset(node.of for node in self.nodes if isinstance(node, Rate))

    @cached_property
    def degree(self) -> int:
        return self.powers.total()

    @cached_property
    def order(self) -> int:
        """The number of derivatives."""
        return sum(node._order for node in self.nodes)

    @cached_property
    def axes(self) -> frozenset[str]:
        """The axes that it differentiates along."""
        own = (node.along for node in self.nodes if isinstance(node, Derivative))
        words = [word for operator in self.operators for word in operator.words]
        inner = (term.axes for term in (*words, *(node.definition for node in self.derived)))
        return frozenset().union(*own, *inner)

    @cached_property
    def modal(self) -> bool:
        """Whether it acts linearly on each Fourier mode by itself."""
        plain = all(node._modal for node in self.nodes)
        return plain and self.degree <= 1 and all(op.axis in ("x", "v") for op in self.operators)

    @cached_property
    def learned(self) -> frozenset[str]:
        """Those of its fields that the equation is for."""
        return self.fields - self.given

    @cached_property
    def linear(self) -> bool:
        """Whether it is linear in those, or free of them. Given fields may enter in any way."""
        functions = (node for node in self.nodes if isinstance(node, Function) and node.learned)
        degree = sum(self.powers[name] for name in self.learned)
        inner = all(node.definition.linear for node in self.derived)
        return degree <= 1 and inner and all(function.operator.axis for function in functions)

    @cached_property
    def needs_velocities(self) -> bool:
        own = any(isinstance(node, Velocity | Average) for node in self.nodes)
        own |= any(node.definition.needs_velocities for node in self.derived)
        return own or any(
            operator.axis == "v" or operator.of_velocity for operator in self.operators
        )

    @cached_property
    def complexity(self) -> int:
        """What orders terms from simple to elaborate."""
        return sum(node._complexity for node in self.nodes)

    @property
    def _exponent(self) -> int:
        return 1

    @property
    def _order(self) -> int:
        return 0

    @property
    def _complexity(self) -> int:
        return 1

    def bracketed(self, style: Style) -> str:
        simple = self._atomic or (
            isinstance(self, Average) and not any(isinstance(n, Average) for n in self.nodes[1:])
        )
        return self.written(style) if simple else f"({self.written(style)})"


@dataclass(frozen=True, eq=False, repr=False)
class Field(Term):
    field: str
    _atomic = True

    def written(self, style: Style) -> str:
        return field_symbol(self.field, style)

    @cached_property
    def powers(self) -> Counter[str]:
        return Counter([self.field])

    @property
    def _complexity(self) -> int:
        return 0


@dataclass(frozen=True, eq=False, repr=False)
class Given(Field):
    """A known input, or a coordinate. It enters terms, and has no equation."""

    _modal = False


@dataclass(frozen=True, eq=False, repr=False)
class Rate(Field):
    """∂t of a field, in an equation of second order in time. To a solver it is one more field, `u_t`."""

    @property
    def of(self) -> str:
        return self.field.removesuffix("_t")

    def written(self, style: Style) -> str:
        start = ("", "∂t ", r"\partial_t ")[_STYLES.index(style)]
        return start + field_symbol(self.of, style) if start else self.field

    def bracketed(self, style: Style) -> str:
        return self.field if style == "plain" else f"({self.written(style)})"

    @property
    def _complexity(self) -> int:
        return 1


@dataclass(frozen=True, eq=False, repr=False)
class Derived(Term):
    """A field that is computed from the others at each time, such as a stream function. `text` is its definition as
    it was stated."""

    label: str
    definition: Term
    text: str
    _modal, _atomic = False, True

    def written(self, style: Style) -> str:
        return field_symbol(self.label, style)

    @cached_property
    def powers(self) -> Counter[str]:
        return self.definition.powers

    @property
    def _complexity(self) -> int:
        return 0


class Named(Term):
    """A function that the user names. As a factor, it stands first, as a coefficient does."""

    _modal, _atomic = False, True


def rate_name(field: str) -> str:
    return f"{field}_t"


@dataclass(frozen=True, eq=False, repr=False)
class Velocity(Term):
    """The coordinate `v`, or its component along an axis."""

    axis: str = ""
    _atomic = True

    def written(self, style: Style) -> str:
        return f"v_{self.axis}" if style == "latex" and self.axis else f"v{self.axis}"


@dataclass(frozen=True, eq=False, repr=False)
class Unary(Term):
    operand: Term

    @property
    def children(self) -> tuple[Term, ...]:
        return (self.operand,)


@dataclass(frozen=True, eq=False, repr=False)
class Derivative(Unary):
    """`along` has an axis's letter for each derivative, as in "xxy"."""

    along: str

    def written(self, style: Style) -> str:
        operand = self.operand.bracketed(style)
        if isinstance(self.operand, Rate):
            if style == "plain":
                return f"{self.operand.of}_{self.along}t"
            operand = self.operand.written(style)
        if style == "plain":
            return f"{operand}_{self.along}"
        return (
            f"∂{self.along} {operand}"
            if style == "unicode"
            else rf"\partial_{{{self.along}}} {operand}"
        )

    @property
    def _order(self) -> int:
        return len(self.along)

    @property
    def _complexity(self) -> int:
        return 2 * len(self.along)


@dataclass(frozen=True, eq=False, repr=False)
class Average(Unary):
    """⟨u⟩ = Σ w u, over the velocities."""

    def written(self, style: Style) -> str:
        left, right = (("<", ">"), ("⟨", "⟩"), (r"\langle ", r"\rangle"))[_STYLES.index(style)]
        return left + self.operand.written(style) + right


@dataclass(frozen=True, eq=False, repr=False)
class Imaginary(Unary):
    """i times a term. Its real coefficient is the imaginary part of that term's."""

    def written(self, style: Style) -> str:
        return ("i*" if style == "plain" else "i ") + self.operand.written(style)

    @property
    def _complexity(self) -> int:
        return 0


@dataclass(frozen=True, eq=False, repr=False)
class Power(Unary):
    exponent: int

    def written(self, style: Style) -> str:
        n = str(self.exponent)
        return (
            self.operand.bracketed(style)
            + (f"^{n}", n.translate(_SUPERSCRIPTS), f"^{{{n}}}")[_STYLES.index(style)]
        )

    @property
    def _exponent(self) -> int:
        return self.exponent

    @property
    def _complexity(self) -> int:
        return (self.exponent - 1) * (2 if self.fields else 1)


@dataclass(frozen=True, eq=False, repr=False)
class Function(Unary):
    operator: Operator

    def written(self, style: Style) -> str:
        template = self.operator.template(style)
        if "@" in template:
            return template.replace("@", self.operand.bracketed(style))
        return template.replace("#", self.operand.written(style))

    def bracketed(self, style: Style) -> str:
        barred = self.operator.template("plain").startswith("|")
        return self.written(style) if barred else super().bracketed(style)

    @property
    def _exponent(self) -> int:
        return self.operator.degree or 2

    @property
    def _order(self) -> int:
        return max((word.order for word in self.operator.words), default=0)

    @property
    def _complexity(self) -> int:
        return max(
            (word.complexity for word in self.operator.words),
            default=1 if self.operator.axis else 2,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Product(Term):
    """The empty product is the constant 1."""

    factors: tuple[Term, ...]

    @property
    def children(self) -> tuple[Term, ...]:
        return self.factors

    def written(self, style: Style) -> str:
        if style == "plain":
            return "*".join(factor.name for factor in self.factors) or "1"
        # A derivative comes last, or it would seem to act on what follows it.
        factors = sorted(self.factors, key=lambda f: f.written("unicode").startswith("∂"))
        return " ".join(factor.written(style) for factor in factors) or "1"

    @cached_property
    def speeds(self) -> tuple[Term, ...]:
        """The factors that are velocities or their powers."""
        return tuple(
            f for f in self.factors if all(isinstance(n, Velocity | Power) for n in f.nodes)
        )

    @cached_property
    def rest(self) -> Term:
        """The product of the other factors."""
        others = tuple(factor for factor in self.factors if factor not in self.speeds)
        return others[0] if len(others) == 1 else Product(others)

    @property
    def _complexity(self) -> int:
        return 2 * max(len(self.factors) - len(self.speeds) - 1, 0)


SOURCE = Product(())
# A **word** is a term in this field, and so an operator: it acts by substitution.
HOLE = Field("□")
