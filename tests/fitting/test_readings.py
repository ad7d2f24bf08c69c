"""Data that fills no periodic grid, against exact solutions and the solver of experiments.py."""

import json
from dataclasses import replace
from pathlib import Path

import experiments
import numpy as np
import pytest
from experiments import CLOSED, HELD, solved
from hypothesis import given, settings
from hypothesis import strategies as st
from lottery import judged
from scipy.special import j0

import kinlearn
from kinlearn import InputError, Result

SOIL_PROBE = ",".join(f"T_1_{n}_1:{x}" for n, x in enumerate((5, 10, 20, 30, 40, 50, 60), 1))
DEPTHS = np.array([0.05, 0.2, 0.4, 0.65, 1.0])


def soil(t, x, diffusivity=0.4, loss=0.0):
    """Three waves that enter a half space."""
    waves = (1.0, 2.0), (0.6, 4.7), (0.4, 9.1)
    return sum(
        a * np.exp(1j * w * t - np.sqrt((loss + 1j * w) / diffusivity) * x).real for a, w in waves
    )


def noisy(u, level=0.005, seed=0):
    return u + level * np.nanstd(u) * np.random.default_rng(seed).normal(size=u.shape)


def logged(x=DEPTHS, offsets=0.0, **physics):
    t = np.linspace(0, 8, 240)
    return {"t": t, "x": x, "u": noisy(soil(t[:, None], x, **physics)) + offsets}


def is_right(result, truth):
    return judged(result, {"u": truth})[:2] == (True, set())


def close(result, **truth):
    found = {name: result.parameters[name]["value"] for name in truth}
    return not result.warnings and found == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_each_family_of_the_lottery(seed):
    assert experiments.play(experiments.ticket(seed)[2])[:2] == (True, set())


def test_three_sensors_are_enough_for_a_form():
    result = kinlearn.fit(kinlearn.load(logged(np.array([0.1, 0.3, 0.7]))), form="D*u_xx")
    assert close(result, D=0.4)


def test_offsets_are_fitted_only_where_there_are_some():
    plain = kinlearn.fit(kinlearn.load(logged(loss=0.5)))
    shifted = kinlearn.fit(kinlearn.load(logged(loss=0.5, offsets=[0, 0.05, -0.08, 0.04, 0])))
    for result, has_offsets in (plain, False), (shifted, True):
        assert is_right(result, {"u_xx": 0.4, "u": -0.5})
        assert any("offsets" in note for note in result.notes) == has_offsets


def test_the_surroundings_of_a_rod_do_not_pass_for_offsets():
    """It loses heat to air at 20 degrees. One sensor also has a wrong gain, so no equation is exact."""
    arrays = logged(loss=0.5, offsets=20 + np.array([0, 0.05, -0.08, 0.04, 0]))
    arrays["u"][:, 2] += 0.1 * (arrays["u"][:, 2] - 20)
    found = kinlearn.fit(kinlearn.load(arrays), form="D*u_xx - k*u + ...").equations["u"]
    assert -found["1"] / found["u"] == pytest.approx(20, abs=1)


def test_a_long_string_of_sensors_with_offsets():
    """It has enough points for derivatives, which would turn the offsets into terms."""
    offsets = np.random.default_rng(2).normal(0, 0.02, 20)
    result = kinlearn.fit(kinlearn.load(logged(np.linspace(0, 1, 20), offsets)))
    assert is_right(result, {"u_xx": 0.4})


def test_a_burst_of_bad_readings_is_set_aside():
    arrays = logged()
    arrays["u"][100:112, 2] += 0.4
    result = kinlearn.fit(kinlearn.load(arrays))
    assert is_right(result, {"u_xx": 0.4}) and "outliers" in result.noise["u"]["description"]


def test_each_sensor_may_have_its_own_times():
    random = np.random.default_rng(1)
    t, x = random.uniform(0, 8, 1000), random.choice(DEPTHS, 1000)
    data = kinlearn.load({"t": t, "x": x, "u": noisy(soil(t, x))})
    assert is_right(kinlearn.fit(data), {"u_xx": 0.4})


@settings(max_examples=4)
@given(*[st.floats(-3, 3).map(lambda power: 10**power)] * 3, st.floats(-300, 300))
def test_units_and_origins_do_not_matter(second, metre, degree, zero):
    own = logged()
    arrays = {
        "t": second * (own["t"] + abs(zero)),
        "x": metre * own["x"],
        "u": degree * (own["u"] + zero),
    }
    found = kinlearn.fit(kinlearn.load(arrays), form="D*u_xx").parameters["D"]
    assert found["value"] * second / metre**2 == pytest.approx(0.4, rel=0.003)
    assert 1e-4 < found["std_error"] / found["value"] < 2e-3


def test_a_layered_medium_is_a_poor_fit_with_a_short_equation():
    """The lower layer conducts five times as well. The wave and its flux are continuous at x = 0.5."""
    t, u = np.linspace(0, 8, 240), 0
    x = np.linspace(0, 1, 7)
    for w in 2.0, 4.7:
        upper, lower = np.sqrt(1j * w / 0.2), np.sqrt(1j * w / 1.0)
        ratio = lower / (0.2 * upper)
        above = np.cosh(upper * (x - 0.5)) - ratio * np.sinh(upper * (x - 0.5))
        shape = np.where(x < 0.5, above, np.exp(-lower * (x - 0.5)))
        u = u + (np.exp(1j * w * t[:, None]) * shape / shape[0]).real
    result = kinlearn.fit(kinlearn.load({"t": t, "x": x, "u": noisy(u)}))
    assert [warning.code for warning in result.warnings][:1] == ["poor_fit"]
    assert len(result.equations["u"]) <= 4


@pytest.fixture(scope="module")
def cooling():
    """A ball with D = 0.2 that is at 1 at first, and cools through a wall with h = 3."""
    solution = solved({"lap(u)": 0.2}, np.ones_like, CLOSED, (3, 1, lambda t: 0), 1.6, power=2)
    t, r = np.linspace(0.05, 1.5, 30), np.linspace(0, 1, 21)
    data = kinlearn.load({"t": t, "r": r, "u": noisy(solution(t[:, None], r))})
    result = kinlearn.fit(data, form="D*lap(u)", boundary={"right": {"u_r": "-h*u"}})
    return data, result, solution


def test_a_ball_that_cools_through_a_robin_wall(cooling):
    _, result, _ = cooling
    assert result.geometry == "sphere" and close(result, D=0.2, h=3)


def test_a_stored_run_predicts_with_its_geometry_and_its_wall(cooling, tmp_path):
    data, result, _ = cooling
    result.save(tmp_path / "run")
    stored, t = Result.load(tmp_path / "run"), np.linspace(0, 1, 5)
    assert (stored.geometry, stored.parameters) == ("sphere", result.parameters)
    truth = solved({"lap(u)": 0.2}, lambda r: 5 - 3 * r**2, CLOSED, (3, 1, lambda t: 0), 1, power=2)
    found = stored.predict({"u": "5 - 3*r**2"}, t).data
    assert found.fields["u"][1:] == pytest.approx(truth(t[1:, None], data.grid.x), rel=0.01)


@pytest.mark.parametrize("snapshots", [1, 20])
def test_prediction_from_the_centres_of_cells_keeps_the_wall_in_its_place(cooling, snapshots):
    _, result, solution = cooling
    t, r = np.linspace(0.3, 1.5, 20), (np.arange(16) + 0.5) / 16
    data = kinlearn.load({"t": t, "r": r, "u": solution(t[:, None], r)})
    found = result.predict(data.at(slice(snapshots)), t).data
    assert found.fields["u"] == pytest.approx(solution(t[:, None], found.grid.x), rel=0.01)


def test_the_command_predicts_a_file_with_a_radius(kinlearn, cooling):
    data, _, _ = cooling
    data.to_xarray().to_netcdf("ball.nc", engine="h5netcdf")
    stated = "form.u=D*lap(u)", "geometry=sphere", "boundary.right.u_r=-h*u"
    assert kinlearn("train", "data.path=ball.nc", *stated, "hydra.run.dir=r")[0] == 0
    assert kinlearn("predict", "run=r", "data.path=ball.nc", "hydra.run.dir=p")[0] == 0
    assert json.loads(Path("p/prediction.json").read_text())["errors"]["u"] < 0.5


def test_simulate_takes_a_cylinder():
    """The first mode of a disc with a held rim decays at D j², where J₀(j) = 0."""
    data = kinlearn.simulate(
        terms={"lap(u)": 0.1},
        geometry="cylinder",
        boundary={"right": {"u": 0}},
        initial="1 - r**2",
        nx=41,
        nt=11,
        dt=0.5,
    )
    u, root = data.fields["u"], 2.404825558
    assert u[-1] / u[-1, 0] == pytest.approx(j0(root * data.grid.x), abs=1e-4)
    assert u[-1, 0] / u[-2, 0] == pytest.approx(np.exp(-0.05 * root**2), rel=1e-4)


def test_a_driven_wall_gives_its_amplitude_and_its_frequency():
    driven = (1, 0, lambda t: 1.5 * np.sin(5.3 * t))
    solution = solved({"u_xx": 0.4}, np.zeros_like, driven, HELD, 5)
    t, x = np.linspace(0, 5, 150), np.array([0.15, 0.3, 0.5, 0.8])
    data = kinlearn.load({"t": t, "x": x, "u": noisy(solution(t[:, None], x))}, domain=[0, 1])
    walls = {"left": {"u": "A*sin(w*t)"}, "right": {"u": 0}}
    result = kinlearn.fit(data, form="D*u_xx", boundary=walls)
    assert close(result, D=0.4, A=1.5, w=5.3)


def test_a_stated_start_gives_its_height():
    """A block that spreads between held walls, as a sine series."""
    t, x, k = np.linspace(0, 0.6, 40), np.linspace(0, 1, 9), np.pi * np.arange(1, 4000)
    heights = 2 * 2.5 * (np.cos(0.3 * k) - np.cos(0.6 * k)) / k
    u = (heights * np.exp(-0.2 * k**2 * t[:, None])) @ np.sin(np.outer(k, x))
    data = kinlearn.load({"t": t, "x": x, "u": noisy(u, 0.01)})
    result = kinlearn.fit(data, form="D*u_xx", initial={"u": "A*box(x,0.3,0.6)"})
    assert close(result, D=0.2, A=2.5)


def test_an_end_that_is_not_stated_is_chosen_and_printed():
    solution = solved({"u_xx": 0.1}, lambda x: np.cos(x * np.pi / 2) ** 9, CLOSED, HELD, 3)
    t, x = np.linspace(0, 3, 80), np.linspace(0, 1, 8)
    result = kinlearn.fit(kinlearn.load({"t": t, "x": x, "u": noisy(solution(t[:, None], x))}))
    assert is_right(result, {"u_xx": 0.1})
    assert "The left end is closed, and the right end is held at one value." in result.notes


def test_nothing_under_a_mask_matters():
    t, x = np.linspace(0, 4, 60), np.linspace(0, 1, 31)
    u, inside = noisy(soil(t[:, None], x)), np.abs(x - 0.5) < 0.12
    found = [
        kinlearn.fit(
            kinlearn.load(
                {"t": t, "x": x, "u": np.where(inside, junk, u)}, mask="abs(x - 0.5) - 0.12"
            )
        )
        for junk in (0.0, 50 * np.sin(7 * t[:, None]))
    ]
    assert found[0].equations == found[1].equations and is_right(found[0], {"u_xx": 0.4})


def test_a_steady_state_with_a_known_source():
    x = np.linspace(0, 2, 60)
    u, source = np.sin(3 * x) + x, 0.3 * 9 * np.sin(3 * x) + 0.7 * (3 * np.cos(3 * x) + 1)
    data = kinlearn.load({"x": x, "u": noisy(u, 0.002), "q": source}, given=["q"])
    result = kinlearn.fit(data, form="D*u_xx - c*u_x + q", time_order=0)
    assert close(result, D=0.3, c=0.7) and str(result).count("0 = ") == 1
    assert result.predict(data).errors["u"] < 0.3
    with pytest.raises(InputError, match="no start"):
        result.predict({"u": 0}, [0, 1])


def test_prediction_tells_the_fitted_record_from_another():
    data = kinlearn.load(logged())
    result = kinlearn.fit(data)
    # The noise is 0.5 %, and the two free ends absorb up to two fifths of its variance.
    assert 0.5 * 0.6**0.5 < result.predict(data).errors["u"] < 0.5
    other = replace(data, fields={"u": soil(data.t[:, None], DEPTHS, diffusivity=0.8)})
    assert result.predict(other).errors["u"] > 2


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (["data.periodic=true", "boundary.left.u=0"], "periodic"),
        (["form.u=D*u_xx", "boundary.left.u=0", "boundary.left.u_x=0"], "too many conditions"),
        (["form.u=D*u_xxxx", "boundary.left.u=0"], "too few conditions"),
        (["boundary.top.u=0"], "boundary side"),
        (["data.domain=[0.2,1]"], "outside data.domain"),
        (["data.mask=x-5"], "leaves no value"),
        (["geometry=cone"], "cylinder"),
        (["geometry=sphere", "method=dcrnn"], "DC-RNN"),
        (["time_order=0", "form.u=a*u_xx + b*u"], "State one"),
    ],
)
def test_bad_input_gets_its_cause(kinlearn, keys, cause):
    t, x = np.linspace(0, 2, 20), np.linspace(0, 1, 16)
    np.savez("rod.npz", t=t, x=x, u=soil(t[:, None], x))
    status, _, err = kinlearn("train", "data.path=rod.npz", *keys, "page=false")
    assert status == 2 and cause in err


# Other people's data.


@pytest.fixture
def trained(kinlearn, shared):
    def run(path, *keys):
        arguments = f"data.path={shared.parent / path}", *keys, "page=false", "hydra.run.dir=r"
        assert kinlearn("train", *arguments)[0] == 0
        return Result.load("r")

    return run


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("sensors", []),
        ("scattered", []),
        ("subsampled", []),
        ("hole_nan", []),
        ("hole_zero", ["data.mask=x**2+y**2-0.25"]),
    ],
)
def test_reported_cases(trained, shared, name, keys):
    expected = json.loads((shared.parent / "cases/reports/expected.json").read_text())[name]
    result = trained(f"cases/reports/{expected['file']}", *keys)
    assert not result.warnings
    assert result.equations["u"] == pytest.approx(expected["truth"]["u"], rel=0.01)


def test_the_reported_cylinder(trained):
    result = trained("cases/reports/radial.npz")
    assert result.geometry == "cylinder" and is_right(result, {"lap(u)": 0.05})


def test_the_reported_steady_state(trained):
    keys = "data.given=[q]", "form.u=D*lap(u) - c*u_x + q"
    assert close(trained("cases/reports/steady.npz", *keys), D=0.3, c=0.7)


@pytest.mark.parametrize(
    ("file", "keys", "reference"),
    [
        ("soil_probe.dat", [f"data.sensors={{{SOIL_PROBE}}}"], 28),
        (
            "streambed.csv",
            [
                "data.sensors={3:10,4:20,5:30,6:40}",
                "data.times=[2016-06-27T13:00,2016-07-12T09:15]",
            ],
            30,
        ),
    ],
)
def test_measured_temperatures(trained, file, keys, reference):
    result = trained(f"data/measured/{file}", *keys)
    assert len(result.equations["u"]) <= 3 and result.time_order == {"u": 1}
    assert 3600 * result.equations["u"]["u_xx"] == pytest.approx(reference, rel=0.15)


def test_the_measured_droplet(trained):
    frames = "data.dt=1", "data.divide_by=[0,3]", "data.times=[4,99]"
    mask = "data.mask=12**2-(x-27.7)**2-(y-28.8)**2"
    result = trained("data/measured/frap_droplet.tif", *frames, mask, "form.u=D*lap(u) - k*u")
    assert result.parameters["D"]["value"] == pytest.approx(0.20, rel=0.2)
