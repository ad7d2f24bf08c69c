import numpy as np
import pytest
import reference
import sympy
from reference import transport_terms

import kinlearn
from kinlearn.equations.metrics import coefficient_errors

T = np.linspace(0, 4e-3, 20)


def other_start(s, v):
    return 2 + np.sin(2 * np.pi * s) ** 3 + 0.02 * v * np.cos(6 * np.pi * s)


def as_f(data, eps):
    f = data.fields["rho"][:, None] + eps * data.fields["g"]
    return {"f": f, "x": data.grid.x, "v": data.grid.v, "t": data.t}


@pytest.fixture(scope="module")
def result():
    return kinlearn.fit(reference.transport(0.05, T, 2.0, 0.5))


@pytest.mark.parametrize("eps", [1 / 16, 1 / 256])
def test_f_alone_in_single_precision(eps):
    arrays = as_f(kinlearn.simulate(eps=eps, sigma_s=1.5, nx=256, nv=8), eps)
    found = kinlearn.fit(kinlearn.load({name: a.astype(np.float32) for name, a in arrays.items()}))
    assert (found.physics["eps"], found.physics["sigma_s"]) == pytest.approx((eps, 1.5), rel=5e-4)
    for field, terms in transport_terms(eps, 1.5).items():
        assert found.equations[field] == pytest.approx(terms, rel=5e-4)


@pytest.mark.parametrize(
    ("eps", "dt", "nx"), [(1 / 64, 5e-7, 1000), (1 / 16, 2e-5, 100), (1 / 4, 1e-4, 200)]
)
def test_staggered_data_is_right_or_warned_of(eps, dt, nx):
    data = kinlearn.load(reference.staggered(eps, dt, 600, 20, nx))
    assert "staggered half a cell to the right" in data.summary()
    found = kinlearn.fit(data)
    errors = coefficient_errors(transport_terms(eps)["g"], found.equations["g"])
    assert max(errors) < (10 if found.warnings else 1)


def test_experiments_of_different_lengths_settle_what_neither_can():
    def wave(k, count, nx):
        return reference.transport(
            0.05, T[:count], nx=nx, initial=lambda s, v: np.sin(2 * np.pi * k * s)
        )

    first, second = wave(1, 20, 32), wave(3, 9, 48)
    assert kinlearn.fit(first).warnings
    both = kinlearn.fit([first, second])
    assert not both.warnings and both.equations["g"] == pytest.approx(transport_terms(0.05)["g"])


@pytest.mark.parametrize("whole", [False, True])
def test_prediction_from_an_unseen_state_over_ten_times_the_span(result, whole):
    unseen = reference.transport(0.05, 10 * T, 2.0, 0.5, nx=40, initial=other_start)
    unseen = kinlearn.load(as_f(unseen, 0.05)) if whole else unseen
    prediction = result.predict(unseen)
    assert max(prediction.final_errors.values()) < 1e-6 and not prediction.unstable
    for name, values in unseen.fields.items():
        np.testing.assert_allclose(prediction.data.fields[name], values, atol=1e-8)


def test_noise_in_the_first_snapshot_is_not_amplified(result):
    clean = reference.transport(0.05, T, 2.0, 0.5, nx=256)
    predicted = result.predict(clean.with_noise(0.01)).data.fields["g"]
    assert np.std(predicted - clean.fields["g"]) < 0.01 * np.std(clean.fields["g"])


def test_prediction_from_a_formula(result):
    rho = result.predict({"rho": "3"}, t=[0.5, 2]).data.fields["rho"]
    np.testing.assert_allclose(rho[:, 0], 3 * np.exp(-0.5 * np.array([0, 0.5, 2])), rtol=1e-6)


def test_an_unstable_equation_is_reported():
    growing = reference.transport(0.05, T, sigma_a=-30.0)
    prediction = kinlearn.fit(growing).predict(growing)
    assert prediction.unstable and "rate of 30" in prediction.notes[-1]


def test_a_saved_result_loads_whole(result, tmp_path):
    result.save(tmp_path)
    loaded = kinlearn.Result.load(tmp_path)
    assert (loaded.equations, loaded.std_errors, repr(loaded)) == (
        result.equations,
        result.std_errors,
        repr(result),
    )
    with pytest.raises(kinlearn.InputError, match="finished run"):
        result.save(tmp_path)


def test_exports(result):
    assert (
        r"\partial_t \rho &= -1\,\langle v \partial_{x} g\rangle - 0.5\,\rho" in result.to_latex()
    )
    assert "<math" in result._repr_html_()
    frame = result.to_dataframe().set_index(["equation", "term"])
    assert frame.loc[("g", "v*g_x"), "value"] == pytest.approx(-20)
    t, v, x = sympy.symbols("t v x")
    state = {sympy.Function("g")(t, v, x): v * x**2, sympy.Function("rho")(t, x): x}
    assert float(result.to_sympy()["rho"].rhs.subs(state).doit().subs(x, 3)) == pytest.approx(
        -2 - 1.5
    )


def test_wrong_arguments_say_what_is_allowed():
    with pytest.raises(kinlearn.InputError, match="schema is not a setting. Allowed: scheme"):
        kinlearn.fit(reference.transport(0.5, T), schema="weak")
