"""Fits and predictions of records that are taken in pieces."""

import json

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from large import DRIFT, deviations, drift, saved, waves
from systems import line, slope, solved

import kinlearn
from kinlearn.data.fewer_times import FewerTimes
from kinlearn.errors import InputError

pytestmark = pytest.mark.usefixtures("small_pieces")


@pytest.fixture
def on_disk(tmp_path):
    def load(arrays, **how):
        data = kinlearn.load(saved(tmp_path / "u.h5", arrays), **how)
        assert data.is_on_disk
        return data

    return load


def noted(result, text):
    return text in " ".join(result.notes)


@given(st.integers(16, 60), st.integers(3, 30), st.integers(0, 99))
def test_nodes_keep_a_quintic_and_have_the_noise_of_a_mean(count, each, seed):
    random = np.random.default_rng(seed)
    t, quintic = (
        np.linspace(3, 5, count * each),
        np.polynomial.Legendre(random.normal(size=6), (3, 5)),
    )
    times = FewerTimes(t, count)
    matrix = times.from_sums @ times.basis.T
    np.testing.assert_allclose(matrix @ quintic(t), quintic(times.nodes), atol=1e-9)
    middle = each * matrix[count // 2] @ matrix.T
    assert np.abs(middle - np.eye(count)[count // 2]).max() < 0.25


def test_a_slow_record_is_condensed_and_loses_nothing(on_disk, monkeypatch):
    result = kinlearn.fit(on_disk(arrays := drift(1)))
    assert noted(result, "600 snapshots to 32") and not noted(result, "stretches")
    assert deviations(result, DRIFT).max() < 3.5 and not result.warnings
    assert result.noise["u"]["level"] == pytest.approx(0.01 / arrays["u"].std(), rel=0.1)
    monkeypatch.undo()
    whole = kinlearn.fit(kinlearn.load(arrays))
    assert result.std_errors["u"] == pytest.approx(whole.std_errors["u"], rel=0.3)


def test_error_bars_hold_over_many_stretches():
    results = [kinlearn.fit(kinlearn.load(drift(60, 300, seed=seed))) for seed in range(4)]
    assert all(noted(result, "stretches") and not result.warnings for result in results)
    assert 0.5 < np.sqrt(np.mean([deviations(result, DRIFT) ** 2 for result in results])) < 1.5


def test_a_term_that_only_all_stretches_show(on_disk):
    t = np.linspace(0, 200, 1200)
    data = on_disk(waves(t, lambda k: -0.7j * k - 5e-4, noise=0.02))
    assert kinlearn.fit(data.at(slice(32))).equations["u"].keys() == {"u_x"}
    assert deviations(kinlearn.fit(data), {"u": {"u_x": -0.7, "u": -5e-4}}).max() < 3.5


def test_a_law_that_changes_late_is_warned_of(on_disk):
    t = np.linspace(0, 60, 400)
    arrays = waves(t + 0.03 * np.maximum(t - 40, 0), lambda k: -0.7j * k)
    assert "poor_fit" in [
        warning.code for warning in kinlearn.fit(on_disk(arrays | {"t": t})).warnings
    ]


def test_gaps_outliers_and_lost_snapshots(on_disk):
    arrays, random = drift(1), np.random.default_rng(1)
    arrays["u"].flat[random.choice(arrays["u"].size, 330, replace=False)] = [np.nan] * 300 + [
        5
    ] * 30
    arrays["u"][[201, 407]] = np.nan
    result = kinlearn.fit(on_disk(arrays))
    assert deviations(result, DRIFT).max() < 3.5 and not result.warnings
    assert (
        noted(result, "Left out 2 snapshot")
        and "outliers set aside" in result.noise["u"]["description"]
    )


def test_a_wide_gap_is_not_taken_for_data(on_disk):
    arrays = drift(1)
    arrays["u"][200:330, 30:70] = np.nan
    assert deviations(kinlearn.fit(on_disk(arrays)), DRIFT).max() < 3.5


def test_a_bad_value_late_in_the_record_is_named(on_disk):
    arrays = drift(1)
    arrays["u"][411, 5] = np.inf
    with pytest.raises(InputError, match=r"from index 411 on: u is infinite at index \[0, 5\]"):
        kinlearn.fit(on_disk(arrays))


def test_an_initial_layer_keeps_its_snapshots(on_disk):
    problem = {"eps": 0.1, "nx": 16, "nv": 8, "nt": 800, "dt": 1e-3, "integrator": "exact"}
    exact = kinlearn.simulate(**problem, initial_g="v*sin(2*pi*x)", noise=0.003)
    result = kinlearn.fit(on_disk({n: u.values for n, u in exact.to_xarray().variables.items()}))
    assert noted(result, "condensed") and not result.warnings
    assert abs(result.physics["eps"] - 0.1) < 3.5 * result.physics_std_errors["eps"] < 1e-3


def forced_burgers(count):
    x, t = line(64), np.linspace(0, 30, count)

    def force(time):
        return np.sin(x - time) + np.cos(2 * x + 0.7 * time) / 2

    u = solved(lambda time, u: 0.3 * slope(u, 2) - slope(u * u) / 2 + force(time), np.sin(x), t)
    return {"t": t, "x": x, "u": np.random.default_rng(0).normal(u, 0.005), "s": force(t[:, None])}


@pytest.mark.parametrize("form", [None, "a^2*u_xx - a*b*u*u_x + s"])
def test_a_nonlinear_equation_with_a_given_field(on_disk, form):
    data = on_disk(forced_burgers(1200), given=["s"])
    result = kinlearn.fit(data, form=form)
    assert result.equations["u"] == pytest.approx({"(u^2)_x": -0.5, "u_xx": 0.3, "s": 1}, rel=2e-3)
    assert noted(result, "stretches") and not result.warnings


def test_an_unknown_function_takes_the_whole_record(on_disk):
    result = kinlearn.fit(on_disk(drift(30, 400)), form="c(t)*u_x + D*u_xx")
    assert np.ptp(result.functions["c"]["t"]) > 29 and not noted(result, "stretches")
    assert np.median(result.functions["c"]["value"]) == pytest.approx(-0.7, rel=1e-2)


def standing_waves():
    t = np.linspace(0, 8, 300)
    there, back = (waves(t, lambda k, c=c: 1j * c * k, noise=0) for c in (0.8, -0.8))
    return there | {"u": there["u"] + back["u"] / 2}


def schroedinger():
    t, x, k = np.linspace(0, 4, 300), line(128), np.arange(-2, 4)[:, None, None]
    return {"t": t, "x": x, "u": np.exp(1j * k * (x + k) - 0.3j * k**2 * t[:, None]).sum(axis=0)}


def between_walls():
    arrays = drift(4, 300, noise=0)
    return arrays | {"x": arrays["x"][:90], "u": arrays["u"][:, :90]}


@pytest.mark.parametrize("record", [standing_waves, schroedinger, between_walls])
def test_a_prediction_goes_on_from_piece_to_piece(on_disk, record):
    data = on_disk(arrays := record())
    result = kinlearn.fit(data)
    whole = result.predict(data)
    assert not result.warnings and whole.data.is_on_disk and whole.errors["u"] < 1e-2
    np.testing.assert_allclose(whole.data.fields["u"][-1], arrays["u"][-1], atol=1e-3)
    t = [data.t[7], 1.2345, data.t[200]]
    some, held = (result.predict(one, t) for one in (data, data.loaded()))
    np.testing.assert_allclose(some.data.fields["u"], held.data.fields["u"], atol=1e-3)


def test_the_commands(kinlearn, tmp_path):
    saved("u.h5", arrays := drift(3))
    assert kinlearn("train", "data.path=u.h5", "hydra.run.dir=run")[0] == 0
    assert "600 snapshots" in (tmp_path / "run/result.html").read_text()
    command = "predict", "run=run", "data.path=u.h5", "until=4", "output=u.nc", "hydra.run.dir=out"
    status, out, _ = kinlearn(*command)
    assert status == 0 and "the data that was fitted" in out
    with xarray.open_dataset("u.nc") as found:
        later = waves(found["t"].values, lambda k: -0.7j * k - 0.02 * k**2, noise=0)["u"]
        assert found["t"][-1] == 4 and np.abs(found["u"].values - later).max() < 0.02
        error = np.linalg.norm(found["u"][1:600] - arrays["u"][1:]) / np.linalg.norm(
            arrays["u"][1:]
        )
    assert json.loads((tmp_path / "out/prediction.json").read_text())["errors"][
        "u"
    ] == pytest.approx(100 * error)
