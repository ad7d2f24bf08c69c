"""Fields of a form that are not in the data, crossed with given fields, missing values and several experiments."""

from pathlib import Path

import numpy as np
import pytest
from kinetics import density, dx, gauss, line, solved

import kinlearn
from kinlearn import InputError, Result, load

RECOVERY = {"a": "D*a_xx + a*(1 - a) - b", "b": "r*(a - b)"}
TRANSPORT = {"g": "-(v*g_x - <v*g_x>)/eps - v*rho_x/eps^2 - s/eps^2*g", "rho": "-<v*g_x>"}


def recovery(phase=0.0, b=0.0):
    x, t = line(24), np.linspace(0, 4, 12)

    def slope(_, u):
        return np.array([0.05 * dx(dx(u[0])) + u[0] * (1 - u[0]) - u[1], 0.4 * (u[0] - u[1])])

    start = np.array([0.5 + 0.3 * np.sin(x + phase) + 0.1 * np.cos(3 * x), b * (1 + np.cos(x))])
    both = solved(slope, start, t)
    return {"a": both[:, 0], "x": x, "t": t}, both[:, 1]


def transport(source=0.0, scattering=lambda x: 1.5):
    """At the speed 2 and the collision rate 4 σS."""
    x, (v, w), t = line(24), gauss(32), np.linspace(0, 1.2, 16)

    def q(t):
        return 1 + np.sin(2 * x - 3 * t)

    def slope(t, f):
        return -2 * v * dx(f) + 4 * scattering(x) * (w @ f - f) + source * q(t)

    f = solved(slope, density(x) + 0 * v, t)
    return {"rho": w @ f, "q": q(t[:, None]), "x": x, "t": t}, {"f": f, "v": v[:, 0], "w": w}


def assert_parameters(result, exact, percent=5):
    assert not result.warnings
    for name, value in exact.items():
        found = result.parameters[name]
        assert abs(found["value"] - value) < 4 * found["std_error"] < percent / 100 * value


def test_a_hidden_field_is_fitted_stored_and_predicted(kinlearn):
    arrays, b = recovery()
    np.savez("a.npz", **arrays)
    forms = (f"form.{name}={text}" for name, text in RECOVERY.items())
    status, out, _ = kinlearn(
        "train", "data.path=a.npz", *forms, "initial.b=0", "data.noise=0.002", "hydra.run.dir=r"
    )
    assert status == 0 and "b is not in the data" in out
    assert "Relative L2 difference: a 0.0" in Path("r/result.html").read_text()
    assert_parameters(result := Result.load("r"), {"D": 0.05, "r": 0.4})
    assert (
        kinlearn("predict", "run=r", "data.path=a.npz")[0]
        == kinlearn("predict", "run=r", "until=5.2")[0]
        == 0
    )
    prediction = result.predict(load(arrays))
    assert prediction.errors["a"] < 0.1 and prediction.data.fields["b"] == pytest.approx(
        b, abs=2e-3
    )


def test_a_start_that_is_not_stated_is_fitted_for_each_experiment():
    datasets = [
        kinlearn.load(recovery(*how)[0]).with_noise(0.001, 1) for how in ((0, 0.05), (2, 0.1))
    ]
    assert_parameters(kinlearn.fit(datasets, form=RECOVERY), {"D": 0.05, "r": 0.4})


def test_a_wrong_start_is_not_taken_in_silence():
    data = kinlearn.load(recovery(b=0.1)[0]).with_noise(0.002)
    result = kinlearn.fit(data, form=RECOVERY, initial={"b": 0})
    assert "poor_fit" in {warning.code for warning in result.warnings}


def test_the_density_alone_with_a_form():
    arrays = {name: u for name, u in transport()[0].items() if name != "q"}
    result = kinlearn.fit(
        kinlearn.load(arrays, axes="tx").with_noise(0.001), model="micro_macro", form=TRANSPORT
    )
    assert_parameters(result, {"eps": 0.5, "s": 1.5})
    assert result.macroscopic["rho"] == pytest.approx({"rho_xx": 1 / 4.5}, rel=0.01)


def test_the_density_alone_with_a_known_source():
    data = kinlearn.load(transport(source=0.6)[0], given=["q"], axes="tx").with_noise(0.001)
    result = kinlearn.fit(data, model="micro_macro")
    assert not result.warnings and not result.parameters
    assert result.equations["rho"] == pytest.approx({"<v*g_x>": -1, "q": 0.6}, rel=0.005)
    assert (result.physics["eps"], result.physics["sigma_s"]) == pytest.approx((0.5, 1.5), rel=0.01)


def test_the_density_alone_with_scattering_that_depends_on_x():
    arrays = transport(scattering=lambda x: 1.5 + 0.5 * np.sin(x))[0]
    data = kinlearn.load({name: arrays[name] for name in ("rho", "x", "t")}, axes="tx").with_noise(
        0.0002
    )
    result = kinlearn.fit(data, model="micro_macro", coefficients="spline", pieces=2)
    assert not result.warnings
    assert result.physics["sigma_s"] == pytest.approx(1.5 + 0.5 * np.sin(arrays["x"]), rel=0.02)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"form": {"a": "D*a_xx", "b": "-b"}}, "no field b"),
        ({"form": RECOVERY, "initial": {"c": 0}}, "initial field=c"),
        ({"form": RECOVERY, "initial": {"b": "sin("}}, "initial.b"),
        ({"form": RECOVERY, "scheme": "weak"}, "b is not in the data, so scheme=weak"),
        ({"form": RECOVERY, "method": "dcrnn"}, "takes no DC-RNN"),
        ({"form": {"rho": "-<v*g_x>"}, "model": "micro_macro"}, "needs form.g"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        kinlearn.fit(kinlearn.load(recovery()[0]), **settings)
