"""Forces, friction and diffusion of particles, as a problem for the search."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from kinlearn.data.dataset import Dataset
from kinlearn.equations import unknown
from kinlearn.equations.dictionary import Dictionary
from kinlearn.equations.generator import combined, evaluated, generator
from kinlearn.equations.models import MODELS
from kinlearn.equations.motion import Scope, algebra
from kinlearn.equations.terms import Field, Term
from kinlearn.errors import require
from kinlearn.grids.grid import Array
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.kinds.fields import Fields, Unmade
from kinlearn.likelihood.motion.records import Findings, Record, record_of
from kinlearn.likelihood.motion.white import White
from kinlearn.likelihood.objective import Joint, Objective
from kinlearn.likelihood.settings import Settings
from kinlearn.likelihood.smoothness import smoothed
from kinlearn.selection.parameters import Formed, Parameters
from kinlearn.selection.statement import Statement, statement
from kinlearn.selection.subsets import Linearisation
from kinlearn.settings.progress import Progress

# The weights are those of a first fit of the usual terms, after this many rounds.
_FIRST_ROUNDS = 2
_VELOCITIES = (("vx",), ("vy",), ("vz",))


def _stated_terms(stated: Statement) -> list[Term]:
    form = stated.form
    return [term for _, term in form.at(form.generic(np.random.default_rng(0)))] if form else []


def _statement(datasets: Sequence[Dataset], settings: Settings) -> Statement | None:
    """None where the settings ask for another kind of equation, or another method."""
    options, (field, *others) = settings.model, datasets[0].fields
    asked = (
        others or not all(data.particles for data in datasets),
        options.name not in ("auto", "kinetic" if datasets[0].grid.kinetic else "scalar"),
        options.operators or options.coefficients != "constant" or settings.definitions,
        settings.method_name != "search" or settings.scheme != "auto" or settings.loss_name != "l2",
        settings.starts
        or settings.walls
        or settings.ends
        or settings.geometry not in (None, "auto", "slab"),
        str(settings.time_order) not in ("auto", "1") or settings.stencil != "auto",
    )
    if any(asked) or set(settings.forms([field])) - {field}:
        return None
    if field == "u" and "<" in str(settings.form):
        return None
    stated = statement(datasets, settings, algebra=algebra())
    terms = _stated_terms(stated)
    local = all(map(generator, terms)) and not stated.second
    turning = [
        term.name
        for term in terms
        if any(along[:1] in _VELOCITIES for along in generator(term) or ())
    ]
    rest = dict.fromkeys(unknown.whole(term).name for term in terms if not generator(term))
    require(
        local or not turning,
        f"For particles, a form with {', '.join(turning)} takes only forces, friction, diffusion and loss. "
        f"It cannot also have {', '.join(rest)}.",
    )
    return stated if local else None


class MotionProblem(Formed):
    """It puts no field on a grid into an equation, so it has no experiments, and keeps a `Record` of each data set."""

    def __init__(
        self,
        datasets: Sequence[Dataset],
        settings: Settings,
        progress: Progress | None,
        stated: Statement,
    ) -> None:
        first = datasets[0]
        self.datasets, self.settings, self.progress = datasets, settings, progress
        self.observed, self.failures, self.first, self.reason = [], {}, None, ""
        self.hypothesis = Hypothesis(scheme="weak", stencil="auto", motion=True)
        self.model = MODELS["kinetic" if first.grid.kinetic else "scalar"]
        self.sources: list[Record] = [record_of(data, progress) for data in datasets]
        periods = {
            axis: side.length if side.kind == "periodic" else None
            for axis, side in self.sources[0].arena.items()
        }
        self.scope = Scope(periods, first.grid.kinetic, list(first.given))
        self._state(stated)

    @property
    def identified(self) -> bool:
        return all(source.identified for source in self.sources)

    def _state(self, stated: Statement) -> None:
        """A stated term bars the sums and the parts that would change it."""
        terms, sums = self.scope.candidates()
        terms += [Field(self.scope.field)] * all(source.shows_loss for source in self.sources)
        own = [term for _, term in stated.ties.entries] if stated.ties else []
        for term in own:
            require(
                term not in stated.excluded, f"{term.name} is in the form, and also in exclude."
            )
            self._require_seen(term)
        terms = list(dict.fromkeys([*own, *terms]))
        closed = {*own, *stated.excluded}
        barred = set(terms) if stated.form and stated.form.complete else set(stated.excluded)
        for whole, parts in sums.items():
            barred |= (
                {whole, *parts} if whole in closed else {whole} if closed & set(parts) else set()
            )
        barred -= set(own)
        self.stated = stated
        self.dictionary = Dictionary(
            tuple((self.scope.field, term) for term in terms),
            sums={
                terms.index(whole): frozenset(map(terms.index, parts))
                for whole, parts in sums.items()
                if not (barred | closed) & {whole, *parts}
            },
            ties=stated.ties if own else None,
            barred=frozenset((self.scope.field, term) for term in barred),
        )
        vars(self).pop("_objectives", None)

    def _require_seen(self, term: Term) -> None:
        found = generator(term) or {}
        require(
            any(found) or not self.identified,
            f"Tracks end for many reasons, so they do not show the term {term.name}. Leave it out of the form.",
        )
        with np.errstate(all="ignore"):
            values = (
                evaluated(own, source.sample)
                for along, own in found.items()
                if along
                for source in self.sources
            )
            require(
                all(np.isfinite(own).all() for own in values),
                f"form: {term.name} is not finite for all particles.",
            )

    def on_plane(self, parameters: Parameters, theta: Array | None = None) -> "MotionProblem":
        other = copy(self)
        other._state(replace(self.stated, ties=parameters.ties))
        other.parameters = parameters
        return other

    def variant(self, dictionary: Dictionary, hypothesis: Hypothesis | None = None) -> Self:
        other = copy(self)
        other.dictionary = dictionary
        vars(other).pop("_objectives", None)
        return other

    @property
    def kind(self) -> Fields:
        return Unmade()

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for _, term in self.dictionary.entries)

    def _unweighted(self, quick: bool) -> list[White]:
        return [
            one.objective(self.terms, self.settings.tolerance or 0, quick) for one in self.sources
        ]

    @cached_property
    def _objectives(self) -> list[White]:
        found, dictionary = self._unweighted(quick=False), self.dictionary
        usual = dictionary.where(self.scope.usual().__contains__)
        for _ in range(_FIRST_ROUNDS):
            theta = (
                Linearisation(Joint(found), dictionary, np.zeros(dictionary.size)).fit(usual).theta
            )
            found = [one.at(theta) for one in found]
        return found

    def objective(self) -> Objective:
        return smoothed(Joint(self._objectives), self.dictionary)

    def starter(self) -> Objective:
        return Joint(self._unweighted(quick=True))

    def resolved(self, theta: Array, evidence: object) -> None:
        return None

    @property
    def excused_misfit(self) -> float:
        return 0.0

    def ill_posedness(self, theta: Array) -> str | None:
        for along, coefficient in combined(
            dict(zip(self.terms, theta.tolist(), strict=True))
        ).items():
            if along[1:] and np.mean(evaluated(coefficient, self.sources[0].sample)) < 0:
                return f"The diffusion along {along[0]} is negative."
        return None

    def findings(self, theta: Array) -> list[Findings]:
        """Those of each data set, under this equation."""
        pairs = zip(self.sources, self._objectives, strict=True)
        return [source.findings(one.at(theta), self.terms, theta) for source, one in pairs]


def motion_problem(
    datasets: Sequence[Dataset], settings: Settings, progress: Progress | None
) -> MotionProblem | None:
    """None unless the data is lists of particles, and the settings allow such an equation."""
    if not (stated := _statement(datasets, settings)):
        return None
    problem = MotionProblem(datasets, settings, progress, stated)
    return problem.on_plane(Parameters(stated.form, lambda: problem)) if stated.form else problem
