import numpy as np
import pytest
import reference
import torch
from reference import assert_recovers, transport_terms

from kinlearn import load
from kinlearn.equations.evaluation import Values
from kinlearn.equations.metrics import coefficient_errors
from kinlearn.errors import FitError
from kinlearn.fitting.fit import fit
from kinlearn.grids.space import Space
from kinlearn.likelihood.settings import ModelOptions, Optimizer, Regularizer, Settings
from kinlearn.solvers.tableaux import TABLEAUX
from kinlearn.solvers.transport import Transport


@pytest.fixture(scope="module")
def mild():
    return reference.transport(0.1, np.linspace(0, 4e-3, 17), nx=48, nv=6)


def type_1(result, eps):
    return coefficient_errors(transport_terms(eps)["g"], result.equation.named["g"]).type_1


@pytest.mark.parametrize("scheme", TABLEAUX)
def test_fitted_coefficients_converge_at_the_schemes_order(scheme):
    errors = []
    for count in 41, 81:
        data = reference.transport(0.1, np.linspace(0, 8e-3, count), nx=48, nv=6)
        errors.append(type_1(fit([data], Settings(scheme)), 0.1))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(TABLEAUX[scheme].order, abs=0.25)


def test_forward_euler_has_its_known_bias():
    z = 4e-6 * 256**2
    result = fit([Transport().simulate()], Settings("forward_euler"))
    assert type_1(result, 1 / 256) == pytest.approx(100 * (1 - (1 - np.exp(-z)) / z), abs=0.3)


@pytest.mark.parametrize(
    ("physics", "span", "grid"),
    [
        ((1.0, 3.0, 0.5, 0.0), 0.05, {"nx": 50, "nv": 6}),
        ((0.3, 0.5, 2.0, 1.5), 0.02, {"nx": 63, "nv": 12, "length": 2.5}),
        (
            (1 / 70, 2.0, 0.0, -4.0),
            1e-4,
            {"initial": lambda s, v: np.exp(np.cos(2 * np.pi * s) + v / 9)},
        ),
    ],
)
def test_other_problems_from_another_solver(physics, span, grid):
    data = reference.transport(physics[0], np.linspace(0, span, 40), *physics[1:], **grid)
    result = fit([data], Settings("imex_ars"))
    assert_recovers(result.equation, transport_terms(*physics), 0.05)
    assert list(result.physics.values()) == pytest.approx(physics, rel=1e-3)


def test_the_authors_file(shared):
    data = load(shared / "transport_eps256.mat")
    assert_recovers(fit([data], Settings("imex_ars")).equation, transport_terms(1 / 256), 0.4)


@pytest.mark.parametrize("intervals", [0, 3])
def test_gauss_newton_trains_the_network_by_itself(mild, intervals):
    result = fit(
        [mild], Settings("imex_ars", select=False, model=ModelOptions(eps_intervals=intervals))
    )
    assert result.stages == ("gauss_newton",) and not result.warnings
    assert type_1(result, 0.1) < 0.1


@pytest.mark.parametrize("loss", ["l1", "huber"])
def test_robust_losses_resist_a_bad_snapshot(loss):
    data = reference.transport(0.1, np.linspace(0, 8e-3, 41), nx=48, nv=6)
    data.fields["g"][-1] *= 1.03
    errors = {name: type_1(fit([data], Settings("imex_bdf2", name)), 0.1) for name in ("l2", loss)}
    assert errors[loss] < errors["l2"] / 2


def test_adam(mild):
    options = {
        "optimizer": Optimizer("adam", steps=1000, decay=1e-3),
        "model": ModelOptions(layers=1),
    }
    assert type_1(fit([mild], Settings("imex_bdf2", **options)), 0.1) < 2


def test_a_network_that_stopped_early_says_so(mild):
    result = fit([mild], Settings("imex_bdf2", optimizer=Optimizer("adam", steps=5, lr=1e-3)))
    assert [warning.code for warning in result.warnings] == ["not_converged"]


def test_sgd_finds_the_leading_term(mild):
    options = {"optimizer": Optimizer("sgd", steps=500), "model": ModelOptions(layers=1)}
    result = fit([mild], Settings("imex_bdf2", "l2", **options))
    assert result.history[-1][1] < result.history[0][1] / 10
    assert result.equation.named["g"]["v*rho_x"] == pytest.approx(-100, rel=0.5)


def test_sparsity_shrinks_the_coefficients(mild):
    def size(weight):
        settings = Settings("imex1", select=False, regularizer=Regularizer(sparsity=weight))
        return abs(fit([mild], settings).equation.named["g"]["g"])

    assert size(1.0) < 0.5 * size(0.0)


def test_zero_mean_penalty_removes_the_mean_of_the_right_side(mild):
    data, space = mild.with_noise(1e-3), Space(mild.grid)
    data.fields["g"][:] -= (mild.grid.w @ data.fields["g"])[:, None]
    fields = {name: torch.tensor(np.atleast_2d(u[8])) for name, u in data.fields.items()}

    def mean(weight):
        settings = Settings("imex1", select=False, regularizer=Regularizer(zero_mean=weight))
        terms = fit([data], settings).equation.terms["g"]
        slope = sum(value * Values(space, fields)(term) for term, value in terms.items())
        return np.linalg.norm(mild.grid.w @ slope.numpy())

    assert mean(100.0) < mean(0.0) / 5


def test_divergence_is_an_error(mild):
    with pytest.raises(FitError, match="diverged"):
        fit([mild], Settings("imex_ars", optimizer=Optimizer("sgd", steps=50, lr=1e6)))
