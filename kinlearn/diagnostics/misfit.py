"""`poor_fit`: how large the misfit is, where it sits, and what to try."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from kinlearn.diagnostics.contradiction import contradiction
from kinlearn.diagnostics.residual_pattern import advice
from kinlearn.likelihood.hidden_transport import COLLISIONS
from kinlearn.selection.adequacy import MATTERS
from kinlearn.selection.estimate import Estimate
from kinlearn.selection.function_probe import form_to_try
from kinlearn.selection.probes import DEPENDS_ON_X

_TOLERANCE = "If the data's solver is that inaccurate, give its relative error as tolerance."
_TRANSPORT = "Linear transport with hidden velocities explains this density. Use model=micro_macro."
_PERHAPS = "Linear transport with hidden velocities may explain it. Use model=micro_macro to see."
# A term barely shows if it explains less than this many times what it has to, as at five times the least size.
_BARELY, _CROWD = 25, 3
# A term leads its equation from this share of the change.
_LEADING = 0.1


def _points_to_transport(found: Estimate) -> bool:
    """Whether transport explains the density, with a finite speed and a positive σS."""
    other = found.other_model
    if (
        not other
        or other.hypothesis.moments < 2
        or other.unexplained > other.problem.excused_misfit
    ):
        return False
    return bool(other.refined.theta[COLLISIONS] >= 0)


def _is_lenient(transport: Estimate | None) -> bool:
    """With a free start, or with sharp detail counted as noise, transport mimics much else."""
    if not transport:
        return False
    return transport.hypothesis.start.moments > 1 or transport.problem.has_sharp_detail


def _sizes(misfits: Mapping[str, float]) -> str:
    return " and ".join(f"{100 * m:.2g} % of the change of {f}" for f, m in misfits.items())


def parts_disagree(found: Estimate) -> Iterator[str]:
    apart = found.adequacy.disagreement
    if apart and apart.share > MATTERS:
        field, term = found.problem.dictionary.entries[apart.worst]
        yield (
            f"Parts of the data disagree: between {apart.parts}, the coefficient of {term.name} in the {field}-equation "
            f"differs by about {100 * apart.share:.2g} %. So the equation lacks something, such as a coefficient that "
            "changes, or a term that is no candidate. The error bars span both parts."
        )


def _crowded(found: Estimate) -> Iterator[str]:
    """Enough terms mimic any misfit down to the noise, and the last of them then barely show. True terms have no reason to
    gather there."""
    fit, dictionary = found.refined.fit, found.problem.dictionary
    faint, least = defaultdict(list), fit.model.evidence.threshold(fit.squares)
    for (group, squares), share in zip(fit.without.items(), fit.shares, strict=True):
        gain = ((squares - fit.squares) / least).sum()
        shown = (
            group not in found.refined.numerical
            and not dictionary.in_family[dictionary.groups[group]].any()
        )
        if shown and share < MATTERS and gain < _BARELY:
            field, term = dictionary.entry(group)
            faint[field].append(term.name)
    for field, names in faint.items():
        # Where all the terms of an equation balance each other, none explains much alone.
        shares = zip(fit.without, fit.shares, strict=True)
        leading = max(share for group, share in shares if dictionary.entry(group)[0] == field)
        if len(names) >= _CROWD and leading > _LEADING:
            yield (
                f"{', '.join(names)} in the {field}-equation each explain under {100 * MATTERS:g} % of the change, and "
                "barely show. So many such terms more likely mimic the error of a solver, or physics that is no candidate. "
                "That can shift the other terms too. Data with less noise would settle it."
            )


def slight_misfits(found: Estimate) -> Iterator[str]:
    """Notes on those that get no warning."""
    widened = f"That moves no coefficient by {100 * MATTERS:g} %, and the error bars allow for it."
    if found.adequacy.harmless:
        yield f"Beyond the noise, the residual is {_sizes(found.adequacy.beyond)}. {widened}"
    if (apart := found.adequacy.disagreement) and apart.share <= MATTERS:
        yield f"The coefficients differ a little between {apart.parts}. {widened}"


def other_model_notes(found: Estimate) -> Iterator[str]:
    """For a local equation that takes a `u_xxxx` to be good."""
    if _points_to_transport(found) and not found.adequacy.poor:
        yield _TRANSPORT


def _with_functions(found: Estimate, fields: Iterable[str]) -> str:
    """The forms to try, if each of these equations has one."""
    problem, forms = found.problem, {}
    for field in fields:
        if not (own := form_to_try(problem, found.refined.fit, field)):
            return ""
        forms[field] = own
    arguments = list(dict.fromkeys(name for own in forms.values() for name in own.arguments))
    keys = " ".join(f'form.{field}="{own.form}"' for field, own in forms.items())
    spline = ", or model.coefficients=spline" * (arguments == ["x"])
    return (
        f"It follows {' and '.join(arguments)}, as an unknown function would: try {keys}{spline}."
    )


def _in_any_equation(found: Estimate) -> str:
    """The same, where no misfit shows which equation is at fault."""
    problem = found.problem
    if not problem.kind.complete or problem.dictionary.varying:
        return ""
    forms = (_with_functions(found, [field]) for field in problem.observed[0].fields)
    return next(filter(None, forms), "")


def _better(found: Estimate, missing: str) -> str:
    """A form says more than that a coefficient varies. It was not compared with a nonlocal term, so then both are given."""
    if not (form := _in_any_equation(found)):
        return missing
    return form if missing == DEPENDS_ON_X else f"{missing} There is a second explanation. {form}"


def poor_fit(found: Estimate) -> Iterator[str]:
    problem, fit = found.problem, found.refined.fit
    excused, beyond, harmless, missing, _ = found.adequacy
    transport = _TRANSPORT * _points_to_transport(found)
    if wanted := contradiction(fit, excused):
        size = f" Beyond the noise, the residual is {_sizes(beyond)}." * bool(beyond)
        yield f"The data contradicts what was stated. {wanted}{size}"
    elif missing:
        yield f"The terms shown only mimic the data. {transport or _better(found, missing)}"
    elif beyond and not harmless:
        certain = transport and not _is_lenient(found.other_model)
        hints = [problem.kind.advice(problem)]
        if problem.kind.complete and not (problem.dictionary.varying or certain):
            worst = max(beyond, key=beyond.__getitem__)
            hints.append(advice(problem, worst, fit.theta, partial(_with_functions, found, beyond)))
        hints.append(_PERHAPS if transport else _TOLERANCE * problem.kind.solver_made)
        yield (
            f"The model does not explain the data: beyond the noise, the residual is {_sizes(beyond)}, so the terms "
            f"shown can be far off. {transport if certain else ' '.join(filter(None, hints))}"
        )
    elif apart := next(parts_disagree(found), ""):
        yield f"{apart} {transport or _in_any_equation(found)}".strip()
    elif "select" in found.stages:
        yield from _crowded(found)
