"""A verdict on the paper follows from its evidence."""

import pytest

from kinlearn.diagnostics.outcome import Fit
from kinlearn.equations.equation import Equation
from kinlearn.equations.terms import Derivative, Field
from kinlearn.paper.claims import judge
from kinlearn.paper.index import write_index
from kinlearn.paper.plan import Description, Experiment
from kinlearn.results.run import Run


def equation(large, small):
    return Equation({"g": {Field("g"): large, Derivative(Field("g"), "x"): small}})


def run(large, small):
    """With these errors in percent. Type-I follows the large coefficient, and Type-II is their mean."""
    learned = equation(1e6 * (1 + large / 100), 1 + small / 100)
    return Run(Fit(learned, "dcrnn"), equation(1e6, 1.0), {"model": {"layers": 1}})


def experiment(name, runs):
    description = Description(name, "dcrnn", {"eps": tuple(runs)})
    return Experiment(name, description, [({"eps": eps}, one) for eps, one in runs.items()])


def verdict(**runs):
    (row,) = judge({name: experiment(name, one) for name, one in runs.items()}).itertuples()
    return row.Here, row.Evidence


@pytest.mark.parametrize(
    ("errors", "expected"),
    [((1, 1), "holds"), ((1, 19), "in part"), ((5, 1), "in part"), ((3.9, 3.9), "does not hold")],
)
def test_a_claim_is_judged_by_both_errors(errors, expected):
    found, evidence = verdict(
        imex1_multiscale={"1/256": run(*errors)}, forward_euler_multiscale={"1/256": run(4, 4)}
    )
    assert found == expected and f"{errors[0]:g} / {sum(errors) / 2:g} against 4 / 4" in evidence


def test_a_win_at_some_eps_holds_in_part():
    found, evidence = verdict(
        imex_ars_multiscale={"1/16": run(2, 2), "1/256": run(2, 2)},
        lasso={"1/16": run(1, 1), "1/256": run(3, 3)},
    )
    assert found == "in part" and "at 1 of 2 ε" in evidence


@pytest.mark.parametrize(
    ("bias", "why"), [(0.0138, "the paper's digits"), (0.02, "below the bias")]
)
def test_a_published_error_is_below_the_bias_only_beyond_its_rounding(tmp_path, bias, why):
    """The paper prints 0.01 for this row."""
    runs = {"adam": run(0.02, 0.02), "gauss_newton": run(bias, bias)}
    description = Description("BDF2", "dcrnn", {"eps": ("1/64",), "optimizer": tuple(runs)})
    outcomes = [({"eps": "1/64", "optimizer": name}, one) for name, one in runs.items()]
    write_index([Experiment("imex_bdf2", description, outcomes)], tmp_path)
    for name in "tables/not_met.csv", "tables.tex":
        assert why in (tmp_path / name).read_text()


@pytest.mark.parametrize(("small", "expected"), [(1, "holds"), (19, "does not hold")])
def test_the_ansatz_has_to_lower_both_errors_with_every_seed(small, expected):
    runs = {(0, 0): run(4, 4), (0, 1): run(4, 4), (2, 0): run(1, 1), (2, 1): run(1, small)}
    where = {"model.scaling": "raw", "scheme": "imex_ars", "eps": "1/256"}
    outcomes = [({**where, "model.multiscale": m, "seed": s}, one) for (m, s), one in runs.items()]
    description = Description("", "ansatz", {"model.multiscale": (0, 2), "seed": (0, 1)})
    assert list(judge({"ansatz": Experiment("ansatz", description, outcomes)}).Here) == [expected]
