"""From the model's settings and the data to the dictionary of candidate terms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations, product

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations.algebra import replaced
from kinlearn.equations.conditions import config_key
from kinlearn.equations.defaults import takes_given_simply, usual_operators
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.evaluation import Values
from kinlearn.equations.expansion import Expansion
from kinlearn.equations.geometry import curved
from kinlearn.equations.independence import Shape
from kinlearn.equations.models import MODELS, model_name
from kinlearn.equations.operators import along_paths, base_words, given_terms
from kinlearn.equations.readout import Readout, algebra_for, readout
from kinlearn.equations.terms import (
    HOLE,
    Derivative,
    Field,
    Given,
    Power,
    Product,
    Rate,
    Term,
    rate_name,
)
from kinlearn.errors import require
from kinlearn.grids.grid import Array, Grid
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.kinds.choice import presumed
from kinlearn.likelihood.settings import Settings
from kinlearn.selection.many_fields import MOST_SEARCHED_WHOLE, PATTERN_FIELDS, screened
from kinlearn.selection.parameters import Formed, Parameters
from kinlearn.selection.profiles import with_profiles
from kinlearn.selection.starts import first_fit
from kinlearn.selection.statement import Statement, given_axes, shapes_of
from kinlearn.settings.progress import Progress

# The layers that are always built whole.
FULL_LAYERS = 2
# As a factor, a field is nearly constant if its standard deviation is below this share of its mean.
_NEARLY_CONSTANT = 0.1


def is_pruned(settings: Settings) -> bool:
    return settings.model.prune and settings.model.layers > FULL_LAYERS


def _rate_terms(fields: Sequence[str], grid: Grid) -> list[Term]:
    """Damping, a moving medium, and viscous damping: `u_t`, `u_xt` and `u_xxt`."""
    rates = [Rate(rate_name(field)) for field in fields]
    return [
        *rates,
        *(Derivative(r, n * axis) for r in rates for axis in grid.names for n in (1, 2)),
    ]


def _offset_fields(datasets: Sequence[Dataset]) -> frozenset[str]:
    """Those that are nearly constant, within each experiment and from one to the next."""
    found = set()
    for name in datasets[0].fields:
        means = [data.fields[name].mean() for data in datasets]
        spread = np.hypot(np.std(means), max(data.spread[name] for data in datasets))
        if spread < _NEARLY_CONSTANT * abs(np.mean(means)):
            found.add(name)
    return frozenset(found)


def _inputs(datasets: Sequence[Dataset], stated: Statement) -> dict[str, tuple[str, ...]]:
    """The given and the derived fields, with their axes."""
    return given_axes(datasets) | {node.label: datasets[0].grid.names for node in stated.derived}


def _readout(
    expansion: Expansion,
    datasets: Sequence[Dataset],
    stated: Statement,
    fields: list[str],
    rates: list[Term],
) -> Readout:
    """A derived field enters terms as a given one does. As a stream function, it also carries the others along its
    contours."""
    grid, shapes = expansion.grid, shapes_of(datasets, stated.second)
    algebra = algebra_for(grid, shapes)
    shapes |= {node.label: Shape(not algebra.is_flat(node)) for node in stated.derived}
    derived: dict[Term, Term] = {Given(node.label): node for node in stated.derived}
    carried = (
        Product((Derivative(stream, across), Derivative(Field(field), along)))
        for stream, field, (across, along) in product(derived, fields, permutations(grid.names, 2))
    )
    extra = [
        *given_terms(_inputs(datasets, stated), grid),
        *rates,
        *(algebra.simplified(term)[1] for term in carried),
    ]
    found = readout(expansion, fields, shapes, extra)
    return found.mapped(partial(replaced, changes=derived)) if derived else found


def _expansion(
    datasets: Sequence[Dataset],
    grid: Grid,
    settings: Settings,
    stated: Statement,
    survivors: dict[int, set[Term]],
    fields: list[str],
) -> Expansion:
    """The compositions of the base operators and of the given fields."""
    options = settings.model
    model, axes = MODELS[model_name(options.name, grid)], _inputs(datasets, stated)
    known = presumed(datasets)
    by_form = (
        known.may_be_linear and stated.ties and all(term.linear for _, term in stated.ties.entries)
    )
    linear = by_form or (known.linear and options.name != "kinetic")
    usual = usual_operators(grid) if by_form else model.operators(grid)
    base = base_words(options.operators or usual, grid, fields, options.kernel)
    # The network's inputs stay as they are, since its checkpoints have a weight for each.
    taxis = along_paths(axes, grid) if settings.method_name == "search" else []
    factors = [Product((term, HOLE)) for term in (*given_terms(axes, grid), *taxis)]

    def is_candidate(word: Term) -> bool:
        if not takes_given_simply(word):
            return False
        return bool(options.operators) or (
            model.common(word, len(fields)) and (word.linear or not linear)
        )

    return Expansion(
        (*base, *factors), options.layers, grid, options.max_degree, survivors, is_candidate
    )


def _are_many(datasets: Sequence[Dataset], settings: Settings, stated: Statement) -> bool:
    """Whether the fields are too many to search all terms, and are alike and measured, so that those can be screened."""
    first, options = datasets[0], settings.model
    usual = (
        not options.operators
        and options.layers == FULL_LAYERS
        and options.max_degree <= PATTERN_FIELDS
    )
    alike = not (first.grid.kinetic or stated.derived)
    quick = settings.method_name == "search" and not presumed(datasets).solved
    return len(first.fields) > MOST_SEARCHED_WHOLE and usual and alike and quick


def _between_readings(hypothesis: Hypothesis, term: Term) -> Term | None:
    """The candidate that takes this term's place, if any. Of the higher derivatives, those of linear terms are tried."""
    if term.order > 2 and not (hypothesis.higher and term.linear):
        return None
    if any(isinstance(node, Power) and node.order > 1 for node in term.nodes):
        return None  # such as (u_xx)^2, with which one condition at a wall fixes no solution
    return curved(term, hypothesis.geometry)


class Candidates(Formed):
    """The problem of all the terms that the network reaches on this data, and of the stated ones."""

    def __init__(
        self,
        datasets: Sequence[Dataset],
        settings: Settings,
        progress: Progress | None = None,
        stated: Statement = Statement(),  # noqa: B008
        hypothesis: Hypothesis = Hypothesis(),  # noqa: B008
    ) -> None:
        options, first = settings.model, datasets[0]
        model, fields = MODELS[model_name(options.name, first.grid)], list(first.fields)
        grid = next((data.grid for data in datasets if not data.grid.periodic), first.grid)
        self._survivors: dict[int, set[Term]] = {}
        if hypothesis.pruned and is_pruned(settings) and not presumed(datasets).hidden:
            fewer = replace(settings, model=replace(options, layers=options.layers - 1))
            shallower = Candidates(datasets, fewer, progress, stated, hypothesis._replace(fine=()))
            self._survivors = {**shallower._survivors, options.layers: shallower._words_in_use()}
        many = _are_many(datasets, settings, stated)
        own = sorted(fields)[:PATTERN_FIELDS] if many else fields
        self.expansion = _expansion(datasets, grid, settings, stated, self._survivors, own)
        rates = _rate_terms([field for field in fields if field in stated.second], grid)
        reached = _readout(self.expansion, datasets, stated, own, [] if many else rates)
        reached = reached.with_imaginary_parts() if grid.in_parts else reached
        reached = screened(reached, datasets, stated.second, rates) if many else reached
        if hypothesis.linear:
            reached = reached.mapped(lambda term: term if term.modal else None)
        if presumed(datasets).between:
            reached = reached.mapped(partial(_between_readings, hypothesis))
        self.readout, barred = stated.applied(reached)
        constant = Dictionary(
            self.readout.entries,
            sums=self.readout.sums,
            moments=model.moments,
            second=stated.second,
            ties=stated.ties if stated.ties and stated.ties.entries else None,
            barred=barred,
            offset=_offset_fields(datasets),
            conditions=stated.conditions,
            steady=presumed(datasets).steady,
        )
        super().__init__(
            datasets,
            with_profiles(constant, datasets, options, model.varying_order, hypothesis.fine),
            settings,
            progress,
            hypothesis,
        )
        self.first, self.stated = stated.first, stated
        self._require_finite_form()
        self._require_scale()

    def on_plane(self, parameters: Parameters, theta: Array) -> "Candidates":
        stated = replace(self.stated, ties=parameters.ties)
        if stated.first is not None:
            stated = replace(stated, first=self.dictionary.equation(theta, self.datasets[0].grid.x))
        other = Candidates(self.datasets, self.settings, self.progress, stated, self.hypothesis)
        other.parameters, other.reason, other.failures = parameters, self.reason, self.failures
        return other

    def _require_scale(self) -> None:
        """Any multiple of a steady equation is as true."""
        dictionary = self.dictionary
        for field in self.observed[0].fields if dictionary.steady else ():
            require(
                dictionary.plane[0][dictionary.columns(field)].any(),
                f"A steady state fixes only the ratios of its coefficients. "
                f"State one, as in form.{field}=lap({field}) + ...",
            )

    def _require_finite_form(self) -> None:
        stated = [self.dictionary.entries[index] for index in self.dictionary.stated]
        for observed in self.observed if stated else ():
            for span in observed.spans():
                values = Values(observed.space, observed.at(span))
                for field, term in stated:
                    finite = values(term).abs().max() < 1e100
                    require(
                        finite,
                        f"{config_key(field)}: {term.name} is not finite on all of the data.",
                    )

    @property
    def trainable(self) -> Array:
        """Which entries a network starts with."""
        dictionary, count = self.dictionary, len(self.dictionary.entries)
        start = self.readout.start & np.isin(np.arange(count), list(dictionary.allowed))
        start[dictionary.stated] = True
        return start

    def _words_in_use(self) -> set[Term]:
        """The words behind the terms that a quick fit keeps: the sub-trees that are not small."""
        used = np.unique(self.dictionary.owner[first_fit(self) != 0])
        reached = sum(
            np.abs(matrix[:, used]).sum(axis=1) for matrix in self.readout.matrices.values()
        )
        return {self.expansion.words[index] for index in np.flatnonzero(reached)}
