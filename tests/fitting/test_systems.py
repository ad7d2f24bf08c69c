"""Ordinary differential equations, and many fields."""

import json

import numpy as np
import pandas as pd
import pytest
import systems
from systems import largest_error, solved

import kinlearn
from kinlearn import InputError, Result


@pytest.fixture(scope="module")
def oscillator():
    return systems.van_der_pol(np.random.default_rng(0), 301, 0.05)


@pytest.mark.parametrize(("noise", "limit"), [(0, 1e-7), (0.01, 0.03)])
@pytest.mark.parametrize("family", [systems.lorenz, systems.van_der_pol])
def test_the_terms_are_found_with_nothing_stated(family, noise, limit):
    arrays, truth = family(np.random.default_rng(1))
    result = kinlearn.fit(kinlearn.load(arrays).with_noise(noise))
    assert largest_error(result.equations, truth) < limit and not result.warnings


def test_one_variable_of_second_order():
    t = np.linspace(0, 15, 301)
    data = kinlearn.load({"t": t, "x": np.exp(-0.1 * t) * np.cos(2 * t)}).with_noise(1e-3)
    result = kinlearn.fit(data)
    assert largest_error(result.equations, {"u": {"u": -4.01, "u_t": -0.2}}) < 0.01
    named = kinlearn.fit(data, form="-k*x - c*x_t").parameters
    assert named["c"]["value"] == pytest.approx(0.2, rel=0.01)


def test_a_control_input():
    t = np.linspace(0, 15, 301)
    x = solved(lambda time, x: 2 * np.sin(1.3 * time) - 0.5 * x, [1.0], t)[:, 0]
    result = kinlearn.fit(kinlearn.load({"t": t, "x": x, "u": np.sin(1.3 * t)}, given=["u"]))
    assert largest_error(result.equations, {"x": {"x": -0.5, "u": 2}}) < 1e-6
    assert "poor_fit" in {w.code for w in kinlearn.fit(kinlearn.load({"t": t, "x": x})).warnings}


def test_noisy_values_at_random_times():
    t = np.sort(np.random.default_rng(5).uniform(0, 20, 600))
    q, p = solved(lambda _, s: (s[1], -s[0] - 0.2 * s[1] - s[0] ** 3), [2, 0], t).T
    result = kinlearn.fit(kinlearn.load({"t": t, "q": q, "p": p}).with_noise(0.005))
    truth = {"q": {"p": 1}, "p": {"q": -1, "p": -0.2, "q^3": -1}}
    assert largest_error(result.equations, truth) < 0.02 and not result.warnings


def test_gaps_and_an_outlier(oscillator):
    arrays, truth = oscillator
    a, b = arrays["a"].copy(), arrays["b"].copy()
    a[[5, 40, 41, 100]], b[77] = np.nan, 5
    result = kinlearn.fit(kinlearn.load({**arrays, "a": a, "b": b}).with_noise(0.003))
    assert largest_error(result.equations, truth) < 0.01 and not result.warnings
    assert "1 outlier" in result.noise["b"]["description"]


def test_a_result_is_stored_predicted_and_exported(oscillator, tmp_path):
    arrays, _ = oscillator
    kinlearn.fit(kinlearn.load(arrays)).save(tmp_path)
    result = Result.load(tmp_path)
    found = result.predict({"a": arrays["a"][0], "b": arrays["b"][0]}, arrays["t"]).data
    assert found.fields["a"] == pytest.approx(arrays["a"], abs=1e-5)
    assert str(result.to_sympy()["a"].lhs) == "Derivative(a(t), t)"


@pytest.mark.parametrize(
    ("names", "reading"),
    [
        (["a", "b"], {}),
        (["x", "y"], {}),
        (["x", "v"], {}),
        (["x", "u"], {}),
        (["S", "I", "R"], {}),
        (["x1", "x2", "x3"], {}),
        (["c1", "c2", "c3"], {"axes": "t"}),
        (["T1", "T2", "T3"], {"fields": ["T1", "T2", "T3"]}),
    ],
)
def test_a_table_has_a_column_for_each_variable(oscillator, tmp_path, names, reading):
    arrays, _ = oscillator
    columns = dict(zip(names, (arrays["a"], arrays["b"], arrays["a"] ** 2), strict=False))
    table = pd.DataFrame({"time (s)": arrays["t"], **columns}).sample(frac=1, random_state=0)
    table.to_csv(tmp_path / "series.csv")
    data = kinlearn.load(tmp_path / "series.csv", **reading)
    assert list(data.fields) == names and not data.grid.axes and data.units == {"t": "s"}
    assert data.fields[names[1]] == pytest.approx(arrays["b"])


def test_numbered_columns_may_be_sensors_so_the_refusal_offers_both(oscillator, tmp_path):
    arrays, _ = oscillator
    table = pd.DataFrame({"t": arrays["t"], **dict.fromkeys(("T1", "T2", "T3"), arrays["a"])})
    table.to_csv(tmp_path / "series.csv", index=False)
    with pytest.raises(InputError, match="data.dx.*data.axes=t"):
        kinlearn.load(tmp_path / "series.csv")


def test_runs_and_matrices(oscillator):
    arrays, _ = oscillator
    runs = pd.concat([pd.DataFrame(arrays).assign(run=n) for n in (1, 2)])
    assert [list(data.fields) for data in kinlearn.load(runs)] == [["a", "b"]] * 2
    matrix = {"t": arrays["t"], "q": np.column_stack([arrays["a"], arrays["b"]])}
    assert kinlearn.load(matrix, axes="tc").fields["q2"] == pytest.approx(arrays["b"])


@pytest.mark.parametrize(
    "settings",
    [{"coefficients": "spline"}, {"boundary": {"left": {"a": 0}}}, {"model": "micro_macro"}],
)
def test_what_needs_a_space_axis_is_refused(oscillator, settings):
    with pytest.raises(InputError, match="no space axis"):
        kinlearn.fit(kinlearn.load(oscillator[0]), **settings)


@pytest.mark.parametrize(("count", "noise"), [(10, 0), (6, 0.01)])
def test_a_chain_of_many_fields(count, noise):
    arrays, truth = systems.chain(np.random.default_rng(7), count)
    result = kinlearn.fit(kinlearn.load(arrays).with_noise(noise))
    assert largest_error(result.equations, truth) < 1e-6 + 3 * noise and not result.warnings


def test_many_variables_without_a_space_axis():
    """Lorenz's system of 1996."""
    t, names = np.linspace(0, 8, 801), list("abcdefg")
    start = 8 + np.random.default_rng(0).normal(size=7)
    x = solved(lambda _, x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8, start, t)
    result = kinlearn.fit(kinlearn.load({"t": t, **dict(zip(names, x.T, strict=True))}))
    truth = {"c": {"b*d": 1, "a*b": -1, "c": -1, "1": 8}}
    assert largest_error(result.equations, truth) < 1e-6 and not result.warnings


@pytest.mark.parametrize("case", ["ode", "many_fields"])
def test_the_shared_reports(shared, case):
    folder = shared.parent / "cases/reports"
    expected = json.loads((folder / "expected.json").read_text())[case]
    result = kinlearn.fit(kinlearn.load(folder / expected["file"]))
    assert largest_error(result.equations, expected["truth"]) < 1e-5 and not result.warnings


@pytest.mark.parametrize("problem", ["lorenz", "nonlinear_diffusion", "vorticity", "food_chain"])
def test_the_gallery_through_a_file(kinlearn, tmp_path, problem):
    assert kinlearn("simulate", f"problem={problem}", "output=data.nc")[0] == 0
    status, printed, _ = kinlearn(
        "train", f"problem={problem}", "data.path=data.nc", "hydra.run.dir=run"
    )
    assert status == 0 and "Warning" not in printed
    assert kinlearn("predict", "run=run", "data.path=data.nc", "hydra.run.dir=later")[0] == 0
    assert (
        max(json.loads((tmp_path / "later/prediction.json").read_text())["errors"].values()) < 0.01
    )
