"""The paper's claims, each judged by the runs. A claim whose runs are missing is left out."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from kinlearn.equations.metrics import Errors
from kinlearn.paper.plan import Experiment
from kinlearn.paper.sections import AGREEMENT, arms, final_loss, pair, profile_error, standing
from kinlearn.results.notation import measured
from kinlearn.results.run import Run

Experiments = Mapping[str, Experiment]
# Whether the claim holds, or a word for what lies between, and the evidence.
Verdict = tuple[bool | str, str]
_WORDS: dict[bool | str, str] = {True: "holds", False: "does not hold"}

_SMALLEST_EPS = "1/256"


def _need(run: Run | None) -> Run:
    if run is None:
        raise KeyError
    return run


def _by_count(wins: Iterable[bool], between: str) -> bool | str:
    outcomes = set(map(bool, wins))
    return between if len(outcomes) > 1 else True in outcomes


def _errors(run: Run | None) -> Errors:
    return (_need(run).errors or {})["g"]


def _as_published(experiment: Experiment, eps: str) -> Errors:
    return _errors(experiment.run(eps=eps, optimizer="adam", oracle=True))


def _lower(ours: Errors, other: Errors) -> list[bool]:
    """For Type-I and for Type-II, whether ours is lower by more than what counts as agreeing."""
    return [standing(*both) == "lower" for both in zip(ours, other, strict=True)]


def _beats(first: str, second: str, experiments: Experiments) -> Verdict:
    ours, other = (_as_published(experiments[name], _SMALLEST_EPS) for name in (first, second))
    evidence = f"Type-I / Type-II at ε = {_SMALLEST_EPS}: {pair(ours)} against {pair(other)}"
    return _by_count(_lower(ours, other), "in part"), evidence


def _beats_everywhere(baseline: str, experiments: Experiments) -> Verdict:
    ours, other = experiments["imex_ars_multiscale"], experiments[baseline]
    wins = np.array(
        [_lower(_as_published(ours, eps), _as_published(other, eps)) for eps in ours.values("eps")]
    )
    by_type_1, by_type_2 = wins.sum(axis=0)
    evidence = (
        f"ARS with the ansatz has the lower Type-I error at {by_type_1} of {len(wins)} ε, "
        f"and the lower Type-II error at {by_type_2}"
    )
    return _by_count(wins.ravel(), "in part"), evidence


def _ansatz_improves(scheme: str, scaling: str, experiments: Experiments) -> Verdict:
    """It does if it lowers both errors with every seed."""
    both = arms(experiments["ansatz"], scaling, scheme, _SMALLEST_EPS)
    off, on = (list(map(_errors, runs)) for runs in (both[0], both[-1]))
    wins = [all(_lower(*seed)) for seed in zip(on, off, strict=True)]
    mean_off, mean_on = (pair(Errors(*np.mean(errors, axis=0))) for errors in (off, on))
    return all(wins), (
        f"mean Type-I / Type-II at ε = {_SMALLEST_EPS}: {mean_on} with it, {mean_off} without; "
        f"both are lower with {sum(wins)} of {len(wins)} seeds"
    )


def _typical_loss(run: Run) -> float:
    """The geometric mean over the steps, which is low if the loss falls early."""
    return float(np.exp(np.mean([np.log(loss) for _, loss in run.fit.history])))


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{value:.2g}" for value in (values.min(), values.max())))


def _loss_falls(scaling: str, experiments: Experiments) -> Verdict:
    """Runs are paired by scheme, ε and seed. The claim holds if the ansatz wins every pair on both counts."""
    curves = experiments["loss_curves"]

    def pairs(figure: Callable[[Run], float], *eps: str) -> np.ndarray:
        """The figure without the ansatz and with it, as two rows."""
        cases = [arms(curves, scaling, *case) for case in product(curves.values("scheme"), eps)]
        return np.array(
            [[figure(_need(run)) for both in cases for run in both[m]] for m in (0, -1)]
        )

    everywhere = curves.values("eps")
    faster, further = (
        AGREEMENT * on < off
        for off, on in (pairs(figure, *everywhere) for figure in (_typical_loss, final_loss))
    )
    ends = [
        f"at ε = {eps}, {_span(on)} with it and {_span(off)} without"
        for eps in everywhere
        for off, on in [pairs(final_loss, eps)]
    ]
    evidence = (
        f"the final loss is lower in {further.sum()} of {len(further)} pairs: {'; '.join(ends)}. "
        f"Its geometric mean over all steps, which is low if it falls early, is lower in {faster.sum()} pairs"
    )
    wins = np.concatenate([faster, further])
    return _by_count(wins, "in part"), evidence


def _continuity_helps(experiments: Experiments) -> Verdict:
    profiles, key = experiments["space_dependent"], "regularizer.continuity"
    off, on = (profile_error(_need(profiles.run(**{key: w}))).max() for w in profiles.values(key))
    return bool(
        AGREEMENT * on < off
    ), f"largest error of σS: {on:.2g} % with it, {off:.2g} % without"


def _diffusion(experiments: Experiments) -> Verdict:
    """It is a tie if the diffusion equation and another one fit equally well."""
    limit = experiments["diffusion_limit"]
    eps = limit.values("eps")[-1]
    fit = _need(limit.run(eps=eps)).fit
    sides = [equation.named["rho"] for equation in (fit.equation, *fit.alternatives)]
    diffusive = [list(side) == ["rho_xx"] for side in sides]
    forms = dict.fromkeys(" + ".join(side) for side in sides)
    evidence = f"at ε = {eps} the data is fitted by {' and by '.join(forms)}"
    if fit.macroscopic and (value := fit.macroscopic.equation.named["rho"].get("rho_xx")):
        errors = fit.macroscopic.std_errors
        error = errors.named["rho"].get("rho_xx") if errors else None
        evidence += f"; the macroscopic limit has the diffusivity {measured(value, error)}"
    return _by_count(diffusive, "a tie"), evidence


_CLAIMS: dict[str, Callable[[Experiments], Verdict]] = {
    "IMEX1 beats forward Euler at small ε": partial(
        _beats, "imex1_multiscale", "forward_euler_multiscale"
    ),
    "BDF2 beats first order": partial(_beats, "imex_bdf2_multiscale", "imex1_multiscale"),
    "ARS beats first order": partial(_beats, "imex_ars_multiscale", "imex1_multiscale"),
    **{
        f"The ansatz {claim}, on {terms}": partial(test, scaling)
        for scaling, terms in {"raw": "raw operators", "data": "terms scaled by the data"}.items()
        for claim, test in {
            "improves BDF2 at small ε": partial(_ansatz_improves, "imex_bdf2"),
            "improves ARS at small ε": partial(_ansatz_improves, "imex_ars"),
            "makes the loss fall faster and further": partial(_loss_falls),
        }.items()
    },
    "The continuity penalty improves σS(x)": _continuity_helps,
    "The ρ-equation turns into diffusion as ε → 0": _diffusion,
    **{
        f"The DC-RNN beats {title}": partial(_beats_everywhere, name)
        for name, title in {
            "lasso": "Lasso",
            "stridge": "STRidge",
            "pinn": "the PINN",
            "mshdl": "MS-HDL",
        }.items()
    },
}


def judge(experiments: Experiments) -> pd.DataFrame:
    def rows() -> Iterator[tuple[str, str, str]]:
        for claim, test in _CLAIMS.items():
            with suppress(KeyError):
                holds, evidence = test(experiments)
                yield claim, _WORDS.get(holds, str(holds)), evidence

    return pd.DataFrame(rows(), columns=["Claim", "Here", "Evidence"])
