"""Rough data obeys no equation. It gets the few terms that explain nearly all that the plainest terms can together: the
linear ones, and the field's square.

Beside so large a misfit, a linearisation cannot tell what a term would bring: without diffusion, a little of it only acts
on the noise. So each step is a whole fit.
"""

from kinlearn.equations.dictionary import Support
from kinlearn.equations.terms import Term
from kinlearn.grids.grid import Array
from kinlearn.likelihood.least_squares import Record, Refit, refit
from kinlearn.selection.refinement import Refined
from kinlearn.selection.subsets import Linearisation

# Data is rough if this share of its change is left beyond the noise.
ROUGH = 0.1
# An equation is short with up to this many terms. It explains nearly all if it leaves at most this multiple of the least
# sum of squares, which is 10 % more misfit.
SHORT, _NEARLY = 4, 1.21
# Of the terms that the linearisation finds weakest, this many are dropped in turn.
_TRIED = 2


def _is_plain(term: Term) -> bool:
    return term.order <= 2 if term.linear else term.degree == 2 and not term.order


def nearly_all(result: Refined, first: Array, record: Record) -> Refined:
    """For one field under output error. `first` has values for terms that were dropped."""
    model = result.fit.model
    dictionary, blocks = model.dictionary, model.objective.blocks
    if len({block.field for block in blocks}) > 1 or result.fit.misfits.max() < ROUGH:
        return result
    if dictionary.varying or dictionary.second or not any(block.gross for block in blocks):
        return result

    def size(found: Refit) -> float:
        return float((found.squares / model.evidence.energy).sum())

    def fitted(support: Support, starts: list[Array]) -> Refit:
        columns = model.fit(support).columns
        return refit(model.objective, model.evidence, dictionary, columns, starts, record)

    plain = dictionary.where(_is_plain).union(dictionary.stated)
    found = fitted(plain, [first, result.theta])
    allowed = _NEARLY * size(found)
    if size(Refit(result.theta, True, result.fit.squares)) <= allowed:
        return result
    shortest, support = result, plain
    while there := Linearisation.around(model.objective, dictionary, found.theta):
        fit = there.fit(support)
        shortest, losses = Refined(found.theta, fit, found.converged), fit.changes(fit.without)
        if len(support) == 1 or not losses:
            break
        fewer = [fit.toggled(group) for group in sorted(losses, key=losses.__getitem__)[:_TRIED]]
        fits = {one.support: fitted(one.support, [one.theta, found.theta]) for one in fewer}
        support, found = min(fits.items(), key=lambda pair: size(pair[1]))
        if len(support) < SHORT and size(found) > allowed:
            break
    return shortest
