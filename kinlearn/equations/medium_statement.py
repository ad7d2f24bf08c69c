"""What a user states of transport through a medium: its start, its sources, and perhaps its coefficients."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from kinlearn.equations.algebra import Algebra
from kinlearn.equations.arrangement import VARIABLES, Arrangement, Emission, Wall, Written
from kinlearn.equations.equation import Coefficient, Equation
from kinlearn.equations.forms import Form
from kinlearn.equations.medium import Constant, Medium
from kinlearn.equations.medium_equation import constants_of, equation_of
from kinlearn.equations.parser import Vocabulary
from kinlearn.equations.terms import Term
from kinlearn.equations.transport import kinetic_physics, micro_macro_physics
from kinlearn.errors import InputError, require
from kinlearn.grids.grid import Array, Grid, gauss_velocities
from kinlearn.settings import formula

_FIELD = re.compile(r"(rho|f|g)(?:_([1-9]))?")
_MENTION = re.compile(r"(?<![\w.])(rho|f|g)(_\d)?(_[xr]+)?(?!\w)")
# A sign that begins a summand follows an operand, and is no part of a number such as 1e-3.
_SIGN = re.compile(r"(?<=[\w)>.…])\s*(?<![\d.][eE])[-+]")
_TERMS_OF_F = {"v*f_x", "f", "<f>", "v*<v*f>"}
_GRID = Grid.line(np.arange(2.0), False, *gauss_velocities(8))
_ENDLESS = Arrangement("slab", Wall("open", 0.0), Wall("open", 1.0))


def is_field_of_transport(name: str) -> bool:
    return bool(_FIELD.fullmatch(name))


def _kind(key: str) -> str:
    return key.partition(".")[2].partition("_")[0]


def group_of(key: str, groups: int) -> int:
    """For a key such as initial.rho_2. A field without a number is the fastest group."""
    found = _FIELD.fullmatch(key.partition(".")[2])
    if not found or int(found[2] or 1) > groups:
        numbered = ", ".join(f"rho_{group + 1}" for group in range(groups))
        raise InputError(
            f"{key} is no field of this transport. Allowed: {numbered if groups > 1 else 'rho, f'}."
        )
    return int(found[2] or 1) - 1


def require_numbers(emissions: Iterable[Emission], known: Collection[str] = ()) -> None:
    """Where nothing is fitted, a formula has no parameters but the `known` ones."""
    for one in (one for one in emissions if isinstance(one, Written)):
        unknown = [name for name in one.values if name not in known]
        require(
            not unknown, f"{one.text} has {', '.join(unknown)}, and nothing gives that a value."
        )


def _written(key: str, group: int, text: object, values: Mapping[str, float]) -> Written:
    """Checked, with 1 for any parameter that has no value."""
    parameters = (name for name in formula.names_in(text) if name not in VARIABLES)
    one = Written(
        group,
        key,
        str(text).strip().replace("^", "**"),
        {name: values.get(name, 1.0) for name in parameters},
    )
    formula.require_valid(key, one.text, [*VARIABLES, *one.values])
    return one


def starts_from(
    texts: Mapping[str, object],
    groups: int,
    geometry: str,
    values: Mapping[str, float] | None = None,
) -> tuple[Written, ...]:
    """From the keys of `initial`."""
    found: dict[int, Written] = {}
    for name, text in texts.items():
        key = f"initial.{name}"
        kind, group = _kind(key), group_of(key, groups)
        if kind == "g":
            require(
                text in (0, "0"),
                f"{key} can only be 0 here. For a start that is not isotropic, state initial.f.",
            )
            continue
        require(group not in found, f"{key} states a start that is stated already.")
        found[group] = _written(key, group, text, values or {})
        require(
            found[group].is_isotropic or (kind == "f" and geometry != "cylinder"),
            f"{key} depends on v. Only initial.f may, in a slab or a sphere.",
        )
    return tuple(found.values())


def _summands(text: str) -> Iterator[str]:
    """Each with its sign. A sum in round or in angle brackets stays whole."""
    start = 0
    for sign in _SIGN.finditer(text):
        before = text[: sign.start()]
        averages = re.sub(r"\([^()]*\)", "", before)
        if before.count("(") == before.count(")") and averages.count("<") <= averages.count(">"):
            yield text[start : sign.start()]
            start = sign.start()
    yield text[start:]


def sources_from(
    forms: Mapping[str, str], groups: int
) -> tuple[tuple[Written, ...], dict[str, str]]:
    """The summands of the forms that hold no field, and what else the forms say."""
    sources, rest = [], {}
    for name, text in forms.items():
        key = f"form.{name}"
        kind, group = _kind(key), group_of(key, groups)
        summands = [one for one in _summands(text) if one.strip(" +-") not in ("...", "…")]
        if emitted := "".join(one for one in summands if not _MENTION.search(one)):
            sources.append(_written(key, group, emitted.lstrip(" +"), {}))
            require(
                kind != "g" and sources[-1].is_isotropic,
                f"{key} has a source that is not isotropic.",
            )
        if others := "".join(one for one in summands if _MENTION.search(one)):
            rest[name] = others
    return tuple(sources), rest


@dataclass(frozen=True, eq=False)
class StatedMedium:
    """A uniform medium of one group, whose constants a form gives in terms of its parameters."""

    form: Form

    @classmethod
    def of(cls, texts: Mapping[str, str]) -> "StatedMedium":
        require(
            set(texts) in ({"f"}, {"g", "rho"}),
            "With walls or in a tally, a form states a source alone, as in form.rho=Q*box(x,-1,1)+..., or else the whole "
            "equation of one group, as form.f or as form.g and form.rho.",
        )
        flat = {name: re.sub(r"v\.grad\((\w+)\)", r"v*\1_x", texts[name]) for name in sorted(texts)}
        fields = list(flat)
        algebra = Algebra(_GRID, flat={"rho"}, zero_mean={"g"})
        found = cls(Form(flat, Vocabulary(fields), algebra, _GRID))
        require(
            found._is_transport(np.abs(found.form.generic(np.random.default_rng(0)))),
            "With walls or in a tally, the form has to be linear transport with positive parameters, such as "
            "form.f=-c*v*f_x + s*(<f> - f) - a*f + b*v*<v*f>.",
        )
        return found

    def _equation(self, p: Array) -> Equation:
        sides: dict[str, dict[Term, Coefficient]] = {field: {} for field in self.form.trees}
        for (field, term), value in self.form.at(p).items():
            sides[field][term] = value
        return Equation(sides)

    def constants(self, p: Array) -> dict[Constant, float]:
        """Empty where the form has no speed."""
        equation = self._equation(p)
        physics = (micro_macro_physics if "g" in equation.terms else kinetic_physics)(equation)
        return {
            Constant(name): float(np.asarray(c).real)
            for name, c in constants_of(equation, physics, _GRID).items()
        }

    def _is_transport(self, p: Array) -> bool:
        stated = self._equation(p).named
        if not (constants := self.constants(p)) or "f" in stated:
            return bool(constants) and set(stated["f"]) <= _TERMS_OF_F
        own = equation_of(Medium.of(constants, 1, 1), _ENDLESS, np.zeros(1)).named
        pairs = (
            (stated[f].get(name, 0), own[f].get(name, 0))
            for f in own
            for name in {*own[f], *stated[f]}
        )
        return all(np.allclose(ours, theirs) for ours, theirs in pairs)
