"""The paper's claims, each judged by the runs. A claim whose runs are missing is left out."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from kinlearn.paper.plan import Experiment
from kinlearn.paper.sections import AGREEMENT, arms, profile_error, type_1
from kinlearn.results.run import Run

Experiments = Mapping[str, Experiment]
Verdict = tuple[bool, str]

_SMALLEST_EPS = "1/256"


def _need(run: Run | None) -> Run:
    if run is None:
        raise KeyError
    return run


def _type_1(experiment: Experiment, eps: str = _SMALLEST_EPS) -> float:
    return (_need(experiment.run(eps=eps, optimizer="adam", oracle=True)).errors or {})["g"].type_1


def _beats(first: str, second: str, experiments: Experiments) -> Verdict:
    ours, other = _type_1(experiments[first]), _type_1(experiments[second])
    return ours < other, f"Type-I at ε = {_SMALLEST_EPS}: {ours:.3g} % against {other:.3g} %"


def _beats_everywhere(baseline: str, experiments: Experiments) -> Verdict:
    ours, other = experiments["imex_ars_multiscale"], experiments[baseline]
    wins = [_type_1(ours, eps) < _type_1(other, eps) for eps in ours.values("eps")]
    return all(
        wins
    ), f"ARS with the ansatz has the lower Type-I error at {sum(wins)} of {len(wins)} ε"


def _ansatz_improves(scheme: str, scaling: str, experiments: Experiments) -> Verdict:
    """It does if it lowers the error with every seed."""
    both = arms(experiments["ansatz"], scaling, scheme, _SMALLEST_EPS)
    off, on = (np.array([type_1(_need(run)) for run in runs]) for runs in (both[0], both[-1]))
    wins = AGREEMENT * on < off
    return wins.all(), (
        f"mean Type-I at ε = {_SMALLEST_EPS}: {on.mean():.3g} % with it, {off.mean():.3g} % without; "
        f"lower with {wins.sum()} of {len(wins)} seeds"
    )


def _loss_falls_faster(scaling: str, experiments: Experiments) -> Verdict:
    curves = experiments["loss_curves"]

    def typical(run: Run | None) -> float:
        return float(np.exp(np.mean([np.log(loss) for _, loss in _need(run).fit.history])))

    ratios = np.array(
        [
            typical(on) / typical(off)
            for scheme, eps in product(curves.values("scheme"), curves.values("eps"))
            for both in [arms(curves, scaling, scheme, eps)]
            for off, on in zip(both[0], both[-1], strict=True)
        ]
    )
    wins = AGREEMENT * ratios < 1
    return wins.all(), (
        f"the loss's geometric mean over the steps is {ratios.min():.2g} to {ratios.max():.2g} times that "
        f"without it; lower in {wins.sum()} of {len(wins)} pairs"
    )


def _continuity_helps(experiments: Experiments) -> Verdict:
    profiles, key = experiments["space_dependent"], "regularizer.continuity"
    off, on = (profile_error(_need(profiles.run(**{key: w}))).max() for w in profiles.values(key))
    return AGREEMENT * on < off, f"largest error of σS: {on:.2g} % with it, {off:.2g} % without"


def _diffusion(experiments: Experiments) -> Verdict:
    limit = experiments["diffusion_limit"]
    fit = _need(limit.run(eps=limit.values("eps")[-1])).fit
    sides = (equation.named["rho"] for equation in (fit.equation, *fit.alternatives))
    value = next((float(side["rho_xx"].real) for side in sides if list(side) == ["rho_xx"]), 0.0)
    return bool(
        abs(value - 1) < 0.015
    ), f"coefficient {value:.5f}, in a tie with the flux: see that section"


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
            "makes the loss fall faster": partial(_loss_falls_faster),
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
                yield claim, "holds" if holds else "does not hold", evidence

    return pd.DataFrame(rows(), columns=["Claim", "Here", "Evidence"])
