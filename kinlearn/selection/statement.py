"""What the user states of the equation, read against the data: a form, excluded terms and the order in time."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from kinlearn.data.dataset import Dataset, Repaired
from kinlearn.equations.algebra import Algebra, replaced
from kinlearn.equations.arithmetic import Parameter
from kinlearn.equations.conditions import START, condition, is_condition, require_well_posed
from kinlearn.equations.derived import with_derived
from kinlearn.equations.dictionary import Ties
from kinlearn.equations.equation import Entry, Equation
from kinlearn.equations.forms import Form
from kinlearn.equations.independence import Shape
from kinlearn.equations.multiplication import Multiplication
from kinlearn.equations.operators import base_words
from kinlearn.equations.parser import Vocabulary, parse_form, pointing
from kinlearn.equations.readout import Readout, algebra_for
from kinlearn.equations.terms import Derived, Imaginary, Product, Term, rate_name
from kinlearn.equations.unknown import unknown_in
from kinlearn.errors import require
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.kinds.choice import presumed
from kinlearn.likelihood.settings import Settings
from kinlearn.selection.function_splines import splines_for

# An unknown function takes the place of the monomials of its arguments up to this degree in each.
_ABSORBED_DEGREE = 4


def given_axes(datasets: Sequence[Dataset]) -> dict[str, tuple[str, ...]]:
    """The axes along which each given field changes in some experiment. Coordinates are left out."""
    names = datasets[0].grid.names
    return {
        name: tuple(
            a for a in ("t", "v", *names) if any(a in data.given_axes[name] for data in datasets)
        )
        for name in datasets[0].given
        if name not in ("t", *names)
    }


def shapes_of(datasets: Sequence[Dataset], second: frozenset[str]) -> dict[str, Shape]:
    """Those of the fields, of the rates of the fields of second order, and of the given ones."""
    first, axes = datasets[0], datasets[0].grid.names
    shapes = {
        n: Shape(k, all(d.has_zero_mean(n) for d in datasets)) for n, k in first.kinetic.items()
    }
    shapes |= {rate_name(name): shapes[name] for name in first.fields if name in second}
    return shapes | {
        name: Shape("v" in own, uniform=tuple(axis for axis in axes if axis not in own))
        for name, own in given_axes(datasets).items()
    }


def _base(term: Term) -> Term:
    return term.operand if isinstance(term, Imaginary) else term


def _absorbed(form: Form) -> set[Entry]:
    """The terms that an unknown function can stand for, as `R(u)` can for `u^2`."""
    found = set()
    for field, term in form.stated(np.ones(form.size)) if form.functions else ():
        if not (node := unknown_in(term)):
            continue
        for powers in product(range(_ABSORBED_DEGREE + 1), repeat=len(node.arguments)):
            factors = tuple(Counter(dict(zip(node.arguments, powers, strict=True))).elements())
            found.add((field, form.algebra.simplified(replaced(term, {node: Product(factors)}))[1]))
    return found


@dataclass(frozen=True)
class Statement:
    """`second` are the fields of second order in time, and `ties` the form's coefficients, to first
    order in its parameters. `optional` says which terms may stand for its `...`. Where a field is hidden, the fit starts
    from the equation `first`. `derived` are the fields of `define`."""

    second: frozenset[str] = frozenset()
    excluded: frozenset[Term] = frozenset()
    form: Form | None = None
    ties: Ties | None = None
    optional: Callable[[Term], bool] = lambda term: True
    first: Equation | None = None
    derived: tuple[Derived, ...] = ()

    @property
    def conditions(self) -> tuple[str, ...]:
        """The names of the form's equations for the walls and the start."""
        return tuple(filter(is_condition, self.form.trees)) if self.form else ()

    def applied(self, readout: Readout) -> tuple[Readout, frozenset[Entry]]:
        """The readout with the stated terms, and the entries that may not appear.

        Those are the excluded ones, all others in a complete form, and any that would change a stated
        coefficient: the other part of a complex one, and a sum such as `lap(u)` or its parts.
        """
        stated = self.ties.entries if self.ties else ()
        readout, complete = readout.extended(stated), self.form.complete if self.form else ()
        entries, named = readout.entries, {(field, _base(term)) for field, term in stated}
        for field, term in named:
            require(
                term not in self.excluded, f"{term.name} is in form.{field}, and also in exclude."
            )
        named |= _absorbed(self.form) if self.form else set()
        closed = {
            index
            for index, (field, term) in enumerate(entries)
            if field in complete
            or _base(term) in self.excluded
            or (field, _base(term)) in named
            or not self.optional(term)
        }
        sums = {s: parts for s, parts in readout.sums.items() if closed.isdisjoint({s, *parts})}
        parts = (
            p
            for s in closed & readout.sums.keys()
            if entries[s][1].operators
            for p in readout.sums[s]
        )
        closed |= {*parts, *(readout.sums.keys() - sums.keys())}
        sums = {s: parts for s, parts in sums.items() if closed.isdisjoint(parts)}
        barred = frozenset(entries[index] for index in closed).difference(stated)
        return replace(
            readout,
            sums=sums,
            composed=readout.composed & ~np.isin(np.arange(len(entries)), list(closed)),
        ), barred

    def on(self, data: Repaired) -> Repaired:
        """The data with each coordinate that the form or a definition uses as a given field."""
        trees = (*self.derived, *(self.form.trees.values() if self.form else ()))
        return data.with_coordinates(frozenset().union(*(tree.given for tree in trees)))


def _excluded(text: str, names: Vocabulary, data: Dataset, algebra: Algebra) -> list[Term]:
    tree, _ = parse_form("exclude", text, names, data.grid.in_parts, data.grid.kinetic)
    for node in tree.nodes:
        if isinstance(node, Parameter):
            known = ", ".join(names.all_fields)
            raise pointing(
                "exclude", text, node.position, f"{node.label} is none of the fields {known}"
            )
    require(
        data.grid.kinetic or not tree.needs_velocities,
        f"exclude: {text} needs velocities, and the data has none.",
    )
    return list(Multiplication("exclude", algebra, {})(tree))


def _conditions(datasets: Sequence[Dataset], settings: Settings) -> dict[str, str]:
    """Those that are part of the form. On a full grid, a start without parameters is part of the data."""
    if not presumed(datasets).between:
        return {}
    starts = {f"{START}.{name}": text for name, text in settings.starts.items()}
    return {key: str(text) for key, text in (settings.walls | starts).items()}


def _require_conditions(form: Form, data: Dataset, second: frozenset[str], steady: bool) -> None:
    """Where no form gives a field's order in space, its conditions do."""
    stated = form.at(form.generic(np.random.default_rng(0)))
    names = [*data.fields, *map(rate_name, second)]
    conditions = [condition(key, names, data.grid) for key in filter(is_condition, form.trees)]
    for name in data.fields:
        order = max((term.order for field, term in stated if field == name), default=0)
        most = max(Counter(one[:2] for one in conditions if one.field == name).values(), default=0)
        order = order if name in form.complete else max(order, 2, 2 * most * (order > 2))
        require_well_posed(conditions, {name: order}, data.grid)
    require(
        not (steady and any(one.place == START for one in conditions)),
        "A steady state has no start, so initial does not apply.",
    )


def statement(
    datasets: Sequence[Dataset],
    settings: Settings,
    hypothesis: Hypothesis = Hypothesis(),  # noqa: B008
    algebra: Algebra | None = None,
) -> Statement:
    """Terms are simplified by what the fields' shapes allow, unless an `algebra` is given."""
    first, fields = datasets[0], list(datasets[0].fields)
    second = frozenset(fields if settings.time_order == 2 else ())
    texts, conditions = settings.forms(fields), _conditions(datasets, settings)
    if not (texts or conditions or settings.exclude or settings.definitions):
        return Statement(second)
    for field in texts:
        require(
            field in fields,
            f"form.{field}: the model has no field {field}. Allowed: {', '.join(fields)}."
            + " f itself is learned by model=kinetic." * (field == "f"),
        )
    listed = settings.model.operators
    words = base_words(listed, first.grid, fields, settings.model.kernel) if listed else ()
    own = [op for word in words for op in word.operators if op.action and not op.symbolic]
    names = Vocabulary(
        fields, first.grid.names, own, list(first.given), hypothesis.geometry or "slab"
    )
    names = with_derived(names, settings.definitions, first.grid.in_parts, first.grid.kinetic)
    algebra = algebra or algebra_for(first.grid, shapes_of(datasets, frozenset(fields)))
    splines = partial(
        splines_for, datasets=datasets, model=settings.model, doublings=hypothesis.doublings
    )
    texts |= conditions
    form = Form(texts, names, algebra, first.grid, splines) if texts else None
    rates = (
        frozenset().union(*(tree.rates for tree in form.trees.values())) if form else frozenset()
    )
    require(
        not rates or settings.time_order not in (0, 1),
        f"The form has a time derivative, so it cannot have time_order={settings.time_order}.",
    )
    if form and conditions:
        _require_conditions(form, first, second | rates, settings.is_steady(first))
    excluded = (
        term
        for text in settings.exclude or ()
        for term in _excluded(str(text), names, first, algebra)
    )
    return Statement(
        second | rates, frozenset(excluded), form, derived=tuple(names.derived.values())
    )
