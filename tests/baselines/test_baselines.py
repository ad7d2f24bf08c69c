from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
import reference
import torch
import yaml

from kinlearn.baselines import lasso, regression
from kinlearn.baselines.mshdl import MSHDL, strides
from kinlearn.baselines.pinn import PINN
from kinlearn.baselines.registry import BASELINES
from kinlearn.baselines.stridge import STRidge
from kinlearn.baselines.surrogate import Surrogate
from kinlearn.equations.metrics import coefficient_errors
from kinlearn.errors import InputError
from kinlearn.likelihood.history import Stage
from kinlearn.settings.checks import build

EPS = 0.25
EXACT = reference.transport_terms(EPS)


def solution(t):
    return reference.transport(EPS, t, nx=32)


@pytest.fixture(scope="module")
def data():
    return solution(np.linspace(0, 0.02, 41))


def error(equation, field="g"):
    return coefficient_errors(EXACT[field], equation.named[field]).type_1


def test_the_dictionary_has_18_terms_and_the_true_ones(data):
    names = [term.name for term in regression.dictionary([data])["g"]]
    assert len(set(names)) == 18
    assert set(EXACT["g"]) <= set(names)


def test_the_lasso_path_meets_the_optimality_conditions():
    random = np.random.default_rng(0)
    matrix, target = random.normal(size=(30, 6)) / 5, random.normal(size=30) / 5
    alphas = np.array([0.1, 1e-2, 1e-8])
    for alpha, solution in zip(alphas, lasso.path(matrix, target, alphas), strict=True):
        pull, active = matrix.T @ (target - matrix @ solution) / alpha, solution != 0
        np.testing.assert_allclose(pull[active], np.sign(solution[active]), rtol=1e-4)
        assert (np.abs(pull[~active]) <= 1).all()


def test_lasso_is_second_order_in_time(data):
    coarse = solution(np.linspace(0, 0.02, 21))
    errors = [error(lasso.Lasso(alpha=1e-9).fit([d])) for d in (coarse, data)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_lasso_finds_both_equations_from_the_data_alone(data):
    equation = lasso.Lasso().fit([data])
    assert max(error(equation), error(equation, "rho")) < 0.1


def test_stridge_keeps_exactly_the_true_terms_of_uneven_records(data):
    uneven = solution(0.02 * np.linspace(0, 1, 30) ** 1.3)
    reference.assert_recovers(STRidge().fit([data, uneven]), EXACT, 0.1)


def test_mshdl_is_first_order_in_time(data):
    coarse = solution(np.linspace(0, 0.02, 21))
    errors = [error(MSHDL(scales=1).fit([d])) for d in (coarse, data)]
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)


def test_mshdl_counts_the_dynamics_once_and_reads_eps_from_the_data(data):
    equation = MSHDL().fit([data])
    assert error(equation) < 2
    assert equation.named == MSHDL(eps="1/4").fit([data]).named != MSHDL(scales=1).fit([data]).named


def test_scales_that_the_record_cannot_hold_are_skipped():
    assert strides(1 / 4, 3, 56) == [1, 4, 16]
    assert strides(1 / 16, 3, 56) == [1, 16]
    assert strides(1e-200, 3, 56) == strides(1, 3, 56) == [1]


def test_the_network_derivatives_match_finite_differences():
    data = reference.transport(1.0, np.linspace(0, 0.4, 201), nx=256, nv=2, length=3.0)
    torch.manual_seed(0)
    network = Surrogate(data, "g", 8, 2)
    jet = network(torch.tensor([100, 99, 101, 100, 100]), torch.tensor([50, 50, 50, 49, 51]))
    torch.testing.assert_close(jet.u_t[0], (jet.u[2] - jet.u[1]) / 0.004, rtol=0.02, atol=0)
    torch.testing.assert_close(jet.u_x[0], (jet.u[4] - jet.u[3]) / (6 / 256), rtol=0.02, atol=0)


def test_pinn_approaches_the_true_coefficients():
    stage = Stage()
    method = PINN(steps=500, batch=64, width=32, depth=2, learning_rate=0.02)
    equation = method.fit([solution(np.linspace(0, 0.1, 21))], record=stage)
    assert len(stage.losses) == 500
    assert error(equation) < 25


def test_pinn_depends_on_its_seed_alone(data):
    first, again, other = (PINN(steps=2, width=4).fit([data], seed).named for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize("name", BASELINES)
def test_the_yaml_file_lists_the_defaults(name):
    values = yaml.safe_load((Path(__file__).parents[2] / f"conf/method/{name}.yaml").read_text())
    assert values == asdict(BASELINES[name]())
    assert build(BASELINES[name], values).name == name


@pytest.mark.parametrize("name", BASELINES)
def test_unusable_data_are_refused(name, data):
    short = replace(data, t=data.t[:2], fields={k: u[:2] for k, u in data.fields.items()})
    still = replace(data, fields={k: 0 * u for k, u in data.fields.items()})
    scalar = replace(data, fields={"rho": data.fields["rho"]})
    for bad, message in [(short, "snapshots"), (still, "change in time"), (scalar, "fields g")]:
        with pytest.raises(InputError, match=message):
            BASELINES[name]().fit([bad])


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("lasso", "alpha", 0),
        ("stridge", "validation", 1),
        ("pinn", "steps", 0),
        ("mshdl", "eps", 2),
    ],
)
def test_settings_out_of_range_are_refused(name, key, value):
    with pytest.raises(InputError, match=f"method.{key}"):
        build(BASELINES[name], {key: value})
