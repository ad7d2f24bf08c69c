"""`dcrnn` prints its network's own equation, and `search` uses no network."""

import json
from pathlib import Path

import numpy as np
import pytest
import reference
from reference import SMALL, assert_recovers, transport_terms

import kinlearn as kl
from kinlearn.equations.metrics import coefficient_errors
from kinlearn.likelihood.settings import ModelOptions, Settings
from kinlearn.network.ansatz import networks
from kinlearn.network.rnn import SymbolicRNN
from kinlearn.selection.candidates import Candidates


@pytest.fixture(scope="module")
def mild():
    return reference.transport(0.1, np.linspace(0, 8e-3, 17), 1.5, nx=32, nv=4)


def stored(folder):
    with np.load(Path(folder, "weights.npz")) as file:
        return json.loads(Path(folder, "result.json").read_text()), dict(file)


def rebuilt(weights, data, **model):
    """The coefficients of a new network with these weights, by equation and term."""
    (network,) = networks(Candidates([data], Settings(model=ModelOptions(**model), seed=99)))
    for name in "weights", "direct", "w_eps", "units", "kept":
        getattr(network, name)[...] = weights[f"network.{name}"]
    names = zip(weights["equations"], weights["terms"], strict=True)
    return {name: value for name, value in zip(names, network(), strict=True) if value}


def printed(result):
    sides = result["equations"].items()
    return {(field, term): c["value"] for field, side in sides for term, c in side.items()}


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("optimizer", ["gauss_newton", "adam"])
def test_the_stored_weights_expand_to_the_printed_equation(mild, tmp_path, optimizer, whole):
    f = mild.fields["rho"][:, None] + 0.1 * mild.fields["g"]
    data = kl.load({"f": f, "x": mild.grid.x, "v": mild.grid.v, "t": mild.t}) if whole else mild
    steps = {"name": optimizer, "steps": 1000 if optimizer == "adam" else None}
    kl.fit(data, scheme="imex_bdf2", optimizer=steps).save(tmp_path)
    result, weights = stored(tmp_path)
    assert result["method"] == "dcrnn" and result["stages"] == [optimizer, "select", "refit"]
    assert rebuilt(weights, mild) == pytest.approx(printed(result), rel=1e-10)
    for field, terms in transport_terms(0.1, 1.5).items():
        assert set(result["equations"][field]) == set(terms)
        for name, c in result["equations"][field].items():
            assert abs(c["value"] - terms[name]) < 4 * c["std_error"] < 0.05 * abs(terms[name])


@pytest.mark.parametrize("optimizer", ["gauss_newton", "adam"])
def test_one_step_shows_the_barely_trained_network(kinlearn, optimizer):
    arguments = "scheme=imex_ars", f"optimizer={optimizer}", "optimizer.steps=1", *SMALL
    status, out, _ = kinlearn("train", *arguments, "hydra.run.dir=run")
    result, weights = stored("run")
    assert status == 0 and "method dcrnn" in out and "Warning (not_converged)" in out
    assert min(result["errors"]["g"].values()) > 5
    data = kl.simulate(nx=96, nv=8, nt=16)
    assert rebuilt(weights, data) == pytest.approx(printed(result), rel=1e-10)


def test_the_search_builds_no_network_and_stores_its_coefficients(mild, tmp_path, monkeypatch):
    monkeypatch.delattr(SymbolicRNN, "__init__")
    kl.fit(mild).save(tmp_path)
    result, weights = stored(tmp_path)
    rows = zip(weights["equations"], weights["terms"], weights["coefficients"], strict=True)
    assert {(field, term): value for field, term, value in rows if value} == printed(result)
    assert result["method"] == "search" and result["stages"] == ["select", "refit"]


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ("scheme=weak", "search"),
        ("scheme=imex1", "dcrnn"),
        ("select=false", "dcrnn"),
        ("optimizer=sgd optimizer.steps=3", "dcrnn"),
        ("optimizer=adam optimizer.steps=3 select=true", "dcrnn"),
        ("method=search scheme=imex1", "search"),
        ("method=dcrnn", "dcrnn"),
    ],
)
def test_the_result_names_the_method_that_ran(kinlearn, keys, method):
    assert kinlearn("train", *keys.split(), *SMALL, "page=false", "hydra.run.dir=run")[0] == 0
    assert stored("run")[0]["method"] == method


@pytest.mark.parametrize("keys", [{"optimizer": "adam"}, {"select": False}])
def test_the_search_refuses_the_networks_keys(mild, keys):
    with pytest.raises(kl.InputError, match="trains no network.*method=dcrnn"):
        kl.fit(mild, method="search", **keys)


@pytest.mark.parametrize(
    ("scheme", "noise"), [("exponential", 0), ("trajectory", 0.003), ("weak", 0.003)]
)
def test_the_network_trains_on_the_other_schemes(mild, scheme, noise):
    result = kl.fit(mild.with_noise(noise), method="dcrnn", scheme=scheme)
    assert_recovers(result._run.fit.equation, transport_terms(0.1, 1.5), 1e-6 + 300 * noise)


@pytest.mark.parametrize(("eps", "sigma_s", "z"), [(1 / 16, 0.4, 0.05), (1 / 256, 2.5, 0.25)])
def test_adam_without_the_ansatz_on_another_solvers_data(eps, sigma_s, z):
    data = reference.transport(eps, z * eps**2 / sigma_s * np.arange(24), sigma_s, nx=32, nv=4)
    result = kl.fit(
        data, optimizer={"name": "adam", "steps": 2500}, multiscale=0, scheme="imex_ars"
    )
    assert max(coefficient_errors(transport_terms(eps, sigma_s)["g"], result.equations["g"])) < 1


@pytest.mark.parametrize("scaling", ["data", "raw"])
def test_the_arms_of_the_ansatz_have_one_scaling(mild, scaling):
    def fastest(m):
        (network,) = networks(
            Candidates([mild], Settings(model=ModelOptions(multiscale=m, scaling=scaling)))
        )
        return network.units * (network.scales[-1] if scaling == "data" else 1)

    np.testing.assert_allclose(fastest(0), fastest(2))
    assert (fastest(0) == 1).all() == (scaling == "raw")
