"""Forces, friction and diffusion from particles, against the codes of tests/walkers.py and the files of LAMMPS and WarpX."""

import json

import numpy as np
import particles
import pytest
import sympy
import walkers
from scipy.linalg import expm, toeplitz

import kinlearn as kl

T = 0.15 * np.arange(25)
LANGEVIN = {"v*f_x": -1, "(v*f)_v": 0.6, "f_vv": 0.45}


def gas(count=2500, force=lambda x, t: -1.5 * x, axes=1, relaxed=False, t=T, seed=0, **physics):
    x, v = np.random.default_rng([seed, 1]).normal(size=(2, axes, count))
    x, v = (x * 0.5**0.5, v * 0.75**0.5) if relaxed else (2 + 0.3 * x, 1 + 0.4 * v)
    physics = {"friction": 0.6, "diffusion": 0.45} | physics
    return walkers.langevin(x, v, t, force=force, seed=seed, substeps=8, **physics)


def colloids(count=400, frames=60, diffusivity=0.4, seed=0, **camera):
    x = np.random.default_rng([seed, 1]).uniform(0, 100, (2, count))
    t = 0.05 * np.arange(frames)
    return t, walkers.brownian(
        x, t, diffusivity, lambda x: np.array([[1.0], [0]]), seed=seed, **camera
    )


def fitted(*arrays, identities=True, seen=None, **settings):
    return kl.fit(kl.load(walkers.table(*arrays, identities=identities, seen=seen)), **settings)


def assert_right(result, truth, within=0.05):
    assert not result.warnings
    ((field, side),) = result.equations.items()
    assert side == pytest.approx(truth, rel=within)
    for name, value in truth.items():
        assert abs(side[name] - value) <= 4 * result.std_errors[field][name], name


def poor_fit(result):
    return " ".join(one.message for one in result.warnings if one.code == "poor_fit")


@pytest.fixture(scope="module")
def trap():
    data = kl.load(walkers.table(T, *gas()))
    return data, kl.fit(data)


def test_a_trap_gives_its_physics_and_its_overdamped_limit(trap):
    result = trap[1]
    assert_right(result, LANGEVIN | {"x*f_v": 1.5})
    physics = {"friction": 0.6, "kT_over_m": 0.75, "diffusivity": 1.25, "omega_squared": 1.5}
    assert result.physics == pytest.approx(physics | {"velocity_diffusion": 0.45}, rel=0.06)
    assert result.macroscopic["rho"] == pytest.approx({"rho_xx": 1.25, "(x*rho)_x": 2.5}, rel=0.06)


def test_without_identities_the_bars_are_wider_and_equilibrium_shows_nothing(trap):
    result = fitted(T, *gas(), identities=False)
    assert_right(result, LANGEVIN | {"x*f_v": 1.5})
    assert result.std_errors["f"]["x*f_v"] > 0.7 * trap[1].std_errors["f"]["x*f_v"]
    assert_right(fitted(T, *gas(relaxed=True)), LANGEVIN | {"x*f_v": 1.5}, within=0.08)


def test_fresh_samples_of_a_trap():
    runs = [gas(3000, t=T[: n + 1], seed=n) for n in range(16)]
    result = fitted(T[:16], *np.swapaxes([run[:, -1] for run in runs], 0, 1), identities=False)
    assert_right(result, LANGEVIN | {"x*f_v": 1.5}, within=0.1)
    assert "fresh sample" in result.noise["f"]["description"]


def test_the_friction_is_as_precise_as_it_can_be():
    """In equilibrium, N particles over a time T give it the relative error √(2 / (γ T N)) at best."""
    fits = [fitted(T, *gas(500, lambda x, t: 0, relaxed=True, seed=seed)) for seed in range(12)]
    bound = 0.6 * np.sqrt(2 / (0.6 * T[-1] * 500))
    assert np.median([one.physics_std_errors["friction"] for one in fits]) < 1.3 * bound
    assert np.sqrt(np.mean([(one.physics["friction"] - 0.6) ** 2 for one in fits])) < 1.7 * bound


@pytest.mark.parametrize("identities", [True, False])
def test_a_periodic_plane_with_a_force_along_one_axis(identities):
    x, v = gas(force=lambda x, t: np.array([[0], [0.8]]), axes=2)
    truth = {"v.grad(f)": -1, "div_v(v*f)": 0.6, "lap_v(f)": 0.45, "f_vy": -0.8}
    result = fitted(T, x % 6, v, identities=identities)
    assert_right(result, truth, within=0.07)
    equation = result.to_sympy()["f"]
    assert equation.rhs.has(sympy.Derivative(equation.lhs.expr, sympy.Symbol("vy"), 2))


def test_walls_bias_nothing():
    x, v = gas(force=lambda x, t: 0)
    folded, signs = 3 - np.abs(x % 6 - 3), np.sign(3 - x % 6)
    assert_right(fitted(T, folded, signs * v), LANGEVIN, within=0.08)


def test_a_given_field_at_the_particles():
    def field(x, t):
        return np.sin(2 * x) * np.cos(t)

    x, v = gas(force=lambda x, t: 2 * field(x, t))
    arrays = walkers.table(T, x, v)
    data = kl.load(arrays | {"E": field(arrays["x"], arrays["t"])}, given=["E"])
    result = kl.fit(data)
    assert_right(result, LANGEVIN | {"E*f_v": -2})
    assert result.physics["charge_over_mass"] == pytest.approx(2, rel=0.02)
    assert result.predict(data).errors["f"] < 40


def test_forms(trap):
    data = trap[0]
    result = kl.fit(data, form="-v*f_x + g*((v*f)_v + T*f_vv) + w^2*x*f_v")
    assert not result.warnings and result.equations["f"]["v*f_x"] == -1
    found = {name: abs(own["value"]) for name, own in result.parameters.items()}
    assert found == pytest.approx({"g": 0.6, "T": 0.75, "w": 1.5**0.5}, rel=0.05)
    assert "x*f_v would help" in poor_fit(kl.fit(data, form="-v*f_x + g*(v*f)_v + D*f_vv"))
    assert_right(kl.fit(data, form="-c*v*f_x + ..."), LANGEVIN | {"x*f_v": 1.5})
    assert "x*f_v" not in kl.fit(data, exclude="x*f_v").equations["f"]
    for form, cause in {
        "-v*f_x + D*f_vv + k*<f>": "cannot also have <f>",
        "D*f_vv - a*f": "Tracks end",
    }.items():
        with pytest.raises(kl.InputError, match=cause):
            kl.fit(data, form=form)


def test_a_force_that_is_no_candidate_is_a_poor_fit_until_a_form_states_it():
    data = kl.load(walkers.table(T, *gas(force=lambda x, t: 3 * np.sin(2.5 * x))))
    assert "No candidate term" in poor_fit(kl.fit(data))
    result = kl.fit(data, form="-v*f_x + g*(v*f)_v + D*f_vv - a*sin(k*x)*f_v")
    found = {name: abs(own["value"]) for name, own in result.parameters.items()}
    assert not result.warnings
    assert found == pytest.approx({"g": 0.6, "D": 0.45, "a": 3, "k": 2.5}, rel=0.05)


def test_a_force_as_an_unknown_function(tmp_path):
    data = kl.load(walkers.table(T, *gas(force=lambda x, t: -np.tanh(2 * x) - 0.5 * x)))
    kl.fit(data, form="-v*f_x + g*(v*f)_v + D*f_vv - F(x)*f_v").save(tmp_path)
    result = kl.Result.load(tmp_path)
    x, force, error = (own[25:76] for own in result.functions["F"].values())
    assert np.abs((force + np.tanh(2 * x) + 0.5 * x) / error).max() < 4 and error.max() < 0.1
    assert not result.warnings and "[0/" not in str(result)
    assert result.predict(data).errors["f"] < 100


def test_a_diffusivity_that_depends_on_the_place():
    random, t = np.random.default_rng(0), 0.02 * np.arange(60)
    x = [random.uniform(1, 3, (1, 1500))]
    for _ in t[1:]:  # u_t = D (x² u)_xx is a geometric Brownian motion
        x.append(x[-1] * np.exp(np.sqrt(0.2 * t[1]) * random.normal(size=x[0].shape) - 0.1 * t[1]))
    result = fitted(t, np.array(x), form="D*(x^2*u)_xx")
    assert result.parameters["D"]["value"] == pytest.approx(0.1, rel=0.05)


def test_snapshots_too_far_apart_are_undersampled():
    t = 1.1 * np.arange(15)
    result = kl.fit(kl.load(walkers.table(t, *gas(t=t))), form="-c*v*f_x + g*(v*f)_v + ...")
    assert "undersampled" in [one.code for one in result.warnings]


@pytest.mark.parametrize(("error", "exposure"), [(0.3, 0.1), (0, 1)])
def test_a_camera_does_not_bias_the_diffusivity(error, exposure):
    t, x = colloids(error=error, exposure=exposure)
    seen = (np.random.default_rng(0).random(x[:, 0].shape) > 0.1) & (np.abs(x - 50) < 45).all(
        axis=1
    )
    result = fitted(t, x, seen=seen)
    assert_right(result, {"lap(u)": 0.4, "u_x": -1}, within=0.1)
    for name, value in {"position_error": error, "exposure": 0.05 * exposure}.items():
        assert abs(result.physics[name] - value) < 3 * result.physics_std_errors[name]
    assert result.physics_std_errors["position_error"] < 0.03


def test_a_cameras_memory_leaves_out_the_first_lags():
    t, x = colloids(800, 100)
    for now in range(1, len(t)):
        x[now] = 0.7 * x[now] + 0.3 * x[now - 1]
    result = fitted(t[8:], x[8:])
    assert_right(result, {"lap(u)": 0.4, "u_x": -1})
    assert any("correlated over" in note for note in result.notes)


def test_one_long_track():
    t = 0.1 * np.arange(4000)
    x = walkers.brownian(np.zeros((1, 1)), t, 0.5, lambda x: -x, substeps=4)
    result = fitted(t, x)
    assert_right(result, {"u_xx": 0.5, "(x*u)_x": 1}, within=0.25)
    assert kl.fit(kl.load({"t": t, "x": x.ravel()}, particles=True)).equations == result.equations


def test_walkers_that_are_not_alike():
    assert "not alike" in poor_fit(fitted(*colloids(diffusivity=np.tile([0.2, 0.9], 200))))
    assert "not alike" in poor_fit(fitted(T, *gas(diffusion=np.tile([0.2, 0.9], 1250))))


@pytest.mark.parametrize(("power", "cause"), [(0.7, "more slowly"), (1.4, "faster")])
def test_a_displacement_that_is_not_diffusive(power, cause):
    n = np.arange(60)
    covariance = toeplitz((np.abs(n + 1) ** power + np.abs(n - 1) ** power) / 2 - n**power)
    random = np.random.default_rng(0)
    steps = np.tensordot(np.linalg.cholesky(covariance), random.normal(size=(60, 2, 300)), 1)
    message = poor_fit(fitted(1.0 * n, steps.cumsum(axis=0) + random.uniform(0, 500, (2, 300))))
    assert "not diffusive" in message and cause in message


def test_jumps_and_inertia_are_not_diffusive():
    random = np.random.default_rng(0)
    steps = random.standard_t(2.5, (50, 1, 400)).clip(-40, 40)
    assert "far larger" in poor_fit(fitted(np.arange(50.0), steps.cumsum(axis=0)))
    assert "keep their direction" in poor_fit(fitted(T, gas(force=lambda x, t: 0, relaxed=True)[0]))


def test_identities_that_are_only_row_numbers_are_not_used():
    x, v = gas()
    order = np.random.default_rng(0).random(x.shape).argsort(axis=-1)
    result = fitted(T, *(np.take_along_axis(own, order, -1) for own in (x, v)))
    assert_right(result, LANGEVIN | {"x*f_v": 1.5})
    assert any("were not used" in note for note in result.notes)


def test_collisions_with_identities_are_transport():
    t = 0.008 * np.arange(16)
    result = fitted(t, *particles.followed(10_000, t, 0.25, 1.0))
    assert not result.warnings and result.physics["eps"] == pytest.approx(0.25, rel=0.01)


def test_several_runs_share_one_equation(trap):
    other = kl.load(walkers.table(T, *gas(seed=1), identities=False))
    result = kl.fit([trap[0], other])
    assert_right(result, LANGEVIN | {"x*f_v": 1.5})
    assert result.std_errors["f"]["f_vv"] < trap[1].std_errors["f"]["f_vv"]
    assert poor_fit(kl.fit([trap[0], kl.load(walkers.table(T, *gas(friction=1.2)))]))


@pytest.mark.pictures
def test_a_result_is_stored_and_predicts_the_exact_moments(trap, tmp_path, kinlearn):
    data, result = trap
    result.save(tmp_path / "run")
    loaded = kl.Result.load(tmp_path / "run")
    assert (loaded.equations, loaded.physics) == (result.equations, result.physics)
    assert "Phase space" in (tmp_path / "run/result.html").read_text()
    assert loaded.predict(data).errors["f"] < 100 * result.noise["f"]["level"]
    found = loaded.predict({"f": "exp(-4*(x-1)**2 - 4*v**2)"}, t=[0, 2]).data
    f, side = found.fields["f"][-1], loaded.equations["f"]
    matrix = np.array([[0, -side["v*f_x"]], [-side["x*f_v"], -side["(v*f)_v"]]])
    means = [f.sum(axis=0) @ found.grid.x / f.sum(), f.sum(axis=1) @ found.grid.v / f.sum()]
    assert means == pytest.approx(expm(2 * matrix)[:, 0], abs=0.02)
    for keys in ([], ["macroscopic=true", "boundary.left.rho=0", "boundary.right.rho=0"]):
        status, _, err = kinlearn("predict", "run=run", "until=4", "snapshots=3", *keys)
        assert status == 0, err


@pytest.mark.parametrize("problem", ["langevin", "tracks"])
def test_the_gallery_is_simulated_saved_and_fitted(kinlearn, tmp_path, problem):
    assert kinlearn("simulate", f"problem={problem}", "output=p.nc")[0] == 0
    status, out, err = kinlearn("train", "data.path=p.nc", "hydra.run.dir=run")
    assert status == 0 and "Warning" not in out, err
    stored = json.loads((tmp_path / "run/result.json").read_text())
    assert stored["terms"].keys() == stored["exact"]["terms"].keys()
    assert next(iter(stored["errors"].values()))["type_2"] < 4
    title = "Phase space" if problem == "langevin" else "Mean square displacement"
    assert title in (tmp_path / "run/result.html").read_text()


CODES = {
    "lammps_langevin.lammpstrj.gz": {"v.grad(f)": -1, "div_v(v*f)": 0.5, "lap_v(f)": 0.375},
    "lammps_trap.lammpstrj.gz": {"v*f_x": -1, "(v*f)_v": 0.5, "f_vv": 0.375, "x*f_v": 1.5},
    "lammps_brownian.lammpstrj.gz": {"lap(u)": 0.3, "u_x": -0.8},
    "warpx_two_stream/openpmd_*.h5": {"v*f_x": -1, "E*f_v": 1.75882e11},
}


@pytest.mark.parametrize("name", CODES)
def test_the_files_of_lammps_and_warpx(shared, name):
    folder = shared.parent / "cases/codes"
    if not folder.exists():
        pytest.skip("The shared cases are not here")
    data = kl.load(folder / name, **{"dt": 0.005} if "lammps" in name else {})
    assert_right(kl.fit(data), CODES[name], within=0.02)


def test_measured_colloids(shared):
    result = kl.fit(kl.load(shared / "measured/colloid_tracks.csv", dt=1 / 24, dx=1 / 2.85))
    assert_right(result, {"lap(u)": 0.425, "u_x": -0.56, "u_y": -0.18}, within=0.1)
