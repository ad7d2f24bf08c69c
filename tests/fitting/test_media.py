"""Fits of a medium: to another code's tallies, to values at points, and to the files of OpenMC and MC/DC."""

import json

import numpy as np
import pytest
import tallies

import kinlearn as kl
from kinlearn.data.observation.transport import Seen
from kinlearn.diagnostics.medium_estimates import _if_present
from kinlearn.equations.medium_statement import sources_from
from kinlearn.likelihood.hypothesis import Hypothesis
from kinlearn.likelihood.media.problem import MediumProblem
from kinlearn.likelihood.media.record import Record
from kinlearn.likelihood.settings import Settings
from kinlearn.results.medium import medium_of

T, X = np.linspace(0, 4, 25), np.linspace(-3, 3, 31)
VACUUM, OPEN = ({"left": kind, "right": kind} for kind in ("vacuum", "open"))
UNIFORM = {"speed": 1.5, "scattering": 1.2, "absorption": 0.15, "mean_cosine": 0}


def uniform(place, group):
    return 1.2, 0, 0.15, 0


def tally(
    folder, rates=uniform, speeds=(1.5,), x=X, count=30_000, sphere=False, mu=(-1, 1), **keys
):
    sums = tallies.flux(T, x, speeds, rates, (-0.6, 0.9), count, sphere, mu=mu, **keys)
    return kl.load(tallies.write_flux(folder / "statepoint.h5", sums, T, x, count, sphere, mu))


def assert_right(result, truth, within=0.1):
    """Within four standard errors, which are below this share of each value."""
    assert not result.warnings
    found = result.medium | result.parameters
    assert set(found) >= set(truth)
    for name, own in found.items():
        value = truth.get(name, 0 if name in result.medium else own["value"])
        assert abs(own["value"] - value) <= 4 * own["std_error"], name
        assert not value or own["std_error"] < within * abs(value), name


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    data = tally(tmp_path_factory.mktemp("slab"), walls=(-3, 3))
    return data, kl.fit(data, initial={"rho": "A*box(x,-0.6,b)"}, boundary=VACUUM)


def test_a_stated_start_gives_the_medium_and_its_parameters(slab):
    data, result = slab
    assert_right(result, UNIFORM | {"A": 1 / (4 * 1.5), "b": 0.9})
    assert result.equations["g"]["v*g_x"] == pytest.approx(-result.medium["speed"]["value"])
    assert result.macroscopic["rho"]["rho_xx"] == pytest.approx(1.5 / (3 * 1.35), rel=0.15)
    assert "cm/s" in str(result) and "vacuum at -3" in str(result) and "rho" in result.to_sympy()


def test_a_medium_is_stored_and_predicts(slab, tmp_path, kinlearn):
    data, result = slab
    result.save(tmp_path / "run")
    loaded = kl.Result.load(tmp_path / "run")
    assert (
        loaded.medium
        == result.medium
        == json.loads((tmp_path / "run/result.json").read_text())["medium"]
    )
    assert "Data against fit" in (tmp_path / "run/result.html").read_text()
    assert loaded.predict(data).errors["rho"] < 4
    later = loaded.predict(data, t=[5, 6])
    assert later.errors == loaded.predict(data).errors and later.data.fields["rho"].shape == (2, 30)
    rate = result.medium["speed"]["value"] * result.medium["absorption"]["value"]
    closed = loaded.predict(
        {"rho": "2"}, t=[1, 3], boundary={"left": "reflecting", "right": "reflecting"}
    )
    assert np.allclose(
        closed.data.fields["rho"], 2 * np.exp(-rate * np.array([[1], [3]])), rtol=1e-5
    )
    status, out, err = kinlearn(
        "predict",
        "run=run",
        "initial.rho=box(x,-3,3)",
        "boundary.left=reflecting",
        "until=1",
        "output=p.nc",
    )
    assert status == 0, err
    assert kl.load("p.nc").fields["u"][-1, 0] == pytest.approx(np.exp(-rate), rel=1e-3)
    assert kinlearn("predict", "run=run", "boundary.left.rho=1")[0] == 2
    with pytest.raises(kl.InputError, match="no given fields"):
        loaded.predict(data, given={"q": "1"})


def test_the_error_bars_have_the_spread_of_other_seeds(slab, tmp_path):
    """The tally's own standard deviations would give the total less than half of its spread."""
    data, result = slab
    fit, seen = result._run.fit, Seen(data)
    record = Record.first(seen, "slab").renewed(medium_of(fit), fit.arrangement)
    weights = record.white(np.ones_like(record.values) * record.deviations**2)[:, None]
    expected = np.linalg.norm(record.weighed.noise.scores(weights))
    others = (tally(tmp_path, count=1500, walls=(-3, 3), seed=seed) for seed in range(1, 41))
    sums = [record.white(Seen(other).values) @ weights[:, 0] for other in others]
    assert np.std(sums, ddof=1) / 20**0.5 == pytest.approx(expected, rel=0.35)


def test_with_nothing_stated_a_steady_source_and_a_wall_within_the_mesh_are_found(tmp_path):
    result = kl.fit(tally(tmp_path, x=X[::2], walls=(-2.1, 3), steady=True, count=100_000))
    assert_right(result, UNIFORM, within=0.2)
    setup = result._run.fit.arrangement
    assert not setup.starts and setup.sources[0].values["A"] == pytest.approx(
        1 / (4 * 1.5 * 4), rel=0.06
    )
    assert (setup.left.kind, setup.right.kind) == ("vacuum", "vacuum")
    assert setup.left.position == pytest.approx(-2.1, abs=0.03)


def test_bins_of_direction_show_layers_and_forward_scattering(tmp_path):
    def rates(place, group):
        return (
            np.where(place > 1.3, 2.5, 1),
            0,
            np.where(place > 1.3, 0.4, 0.1),
            0.3 * (place < 1.3),
        )

    data = tally(tmp_path, rates, mu=np.linspace(-1, 1, 5), count=60_000)
    result = kl.fit(
        data, initial={"rho": "A*box(x,-0.6,0.9)"}, boundary=OPEN, coefficients="layers"
    )
    first = {"scattering_a": 1, "absorption_a": 0.1, "mean_cosine_a": 0.3}
    assert_right(
        result,
        {"speed": 1.5, **first, "interface_a_b": 1.3, "scattering_b": 2.5, "absorption_b": 0.4},
    )


def test_two_groups_in_a_sphere(tmp_path):
    def rates(place, group):
        return np.where(group, 1.5, 0.5), 0.5 * (group == 0), 0.2 * group, 0

    data = tally(tmp_path, rates, (2, 0.8), np.linspace(0, 3, 16), sphere=True, walls=(-1, 3))
    result = kl.fit(
        data, initial={"rho_1": "A*box(r,0,0.9)", "rho_2": 0}, boundary={"right": "vacuum"}
    )
    truth = {
        "speed_1": 2,
        "speed_2": 0.8,
        "scattering_1": 0.5,
        "scattering_2": 1.5,
        "scattering_1_2": 0.5,
    }
    assert_right(result, truth | {"absorption_2": 0.2, "A": 3 / (4 * np.pi * 0.9**3)}, within=0.15)
    assert result.geometry == "sphere" and list(result.equations) == [
        "g_1",
        "rho_1",
        "g_2",
        "rho_2",
    ]
    result.save(tmp_path / "run")
    assert kl.Result.load(tmp_path / "run").equations == result.equations


def test_groups_with_directions_are_a_medium_too(tmp_path):
    def rates(place, group):
        return 1, 0.5 * (group == 0), 0.2 * group, 0

    data = tally(tmp_path, rates, (2, 1), mu=(-1, 0, 1), count=500)
    assert list(data.fields) == ["f_1", "f_2"]
    with pytest.raises(kl.InputError, match="Allowed: rho_1, rho_2"):
        kl.fit(data, initial={"rho_3": 1})


def test_a_form_gives_the_rates_and_a_wrong_one_is_a_poor_fit(slab):
    keys = {"initial": {"rho": "A*box(x,-0.6,0.9)"}, "boundary": VACUUM}
    result = kl.fit(slab[0], form={"f": "-c*v*f_x + s*(<f> - f) - a*f"}, **keys)
    assert not result.warnings
    for name, value in {"c": 1.5, "s": 1.8, "a": 0.225}.items():
        assert (
            abs(result.parameters[name]["value"] - value)
            < 4 * result.parameters[name]["std_error"]
            < 0.2 * value
        )
    wrong = kl.fit(slab[0], form={"f": "-c*v*f_x + s*(<f> - f) - 0.5*f"}, **keys)
    assert wrong.warnings[0].code == "poor_fit"


def test_parameters_that_stand_in_for_each_other_have_no_value(slab):
    form = {"f": "-c*v*f_x + s*(<f> - f) - a*f"}
    result = kl.fit(slab[0], form=form, initial={"rho": "A*B*box(x,-0.6,0.9)"}, boundary=VACUUM)
    assert "A and B" in result.warnings[0].message and result.parameters["A"]["value"] is None
    assert result.parameters["c"]["value"] == pytest.approx(1.5, rel=0.03)


def test_noisy_f_at_points_starts_from_its_first_snapshot():
    medium, walls = UNIFORM | {"mean_cosine": 0.25}, {"left": "vacuum", "right": "reflecting"}
    keys = {
        "length": 4,
        "nx": 32,
        "nt": 16,
        "dt": 0.2,
        "nv": 6,
        "initial": "exp(-2*(x-2)**2)*(1+v)",
    }
    data = kl.simulate(medium=medium, boundary=walls, whole=True, noise=0.01, **keys)
    assert_right(kl.fit(data, boundary=walls), medium, within=0.02)


def test_a_density_that_scatters_forward_needs_no_free_start():
    keys = {
        "eps": 1 / 2,
        "nx": 32,
        "nt": 24,
        "dt": 0.03,
        "initial": "1+sin(2*pi*x)+cos(4*pi*x)",
        "integrator": "exact",
    }
    result = kl.fit(
        kl.simulate(**keys, nv=32, anisotropy=0.3, density=True, noise=0.002), model="micro_macro"
    )
    assert_right(result, {"speed": 2, "scattering": 2, "mean_cosine": 0.3}, within=0.02)
    assert result._run.fit.hidden.start == "isotropic"


def test_the_papers_equation_has_a_medium_too():
    data = kl.simulate(eps=1 / 8, sigma_s=2, sigma_a=4, nx=128, dt=1e-3, nt=12, integrator="exact")
    found = {name: own["value"] for name, own in kl.fit(data).medium.items()}
    assert found == pytest.approx(
        {"speed": 8, "scattering": 16, "absorption": 0.5, "mean_cosine": 0}, rel=1e-5
    )


@pytest.mark.parametrize(
    ("text", "source", "rest"),
    [
        ("Q*box(x,-1,1) + ...", "Q*box(x,-1,1)", None),
        (
            "-c*v*f_x + 1e-3*exp(-x**2) - s*(f - <f>) - 2",
            "1e-3*exp(-x**2) - 2",
            "-c*v*f_x - s*(f - <f>)",
        ),
        ("k*<f - v*f> + q*(x>0)", "q*(x>0)", "k*<f - v*f>"),
    ],
)
def test_the_summands_without_a_field_are_a_forms_source(text, source, rest):
    (found,), others = sources_from({"f": text}, 1)
    assert (found.text, others.get("f")) == (source, rest)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"geometry": "sphere"}, "mesh is that of a slab"),
        ({"boundary": {"left": "hot"}}, "vacuum, reflecting"),
        ({"boundary": {"top": "vacuum"}}, "left, right"),
        ({"boundary": {"left": {"rho": 0}}}, "formulas at the walls"),
        ({"initial": {"rho_2": 1}}, "no field of this transport"),
        ({"initial": {"rho": "__import__('os')"}}, "not a valid formula"),
        ({"initial": {"rho": "1+v"}}, "depends on v"),
        ({"form": {"f": "-c*v*f_x + D*f_xx"}}, "linear transport"),
        ({"scheme": "imex_ars"}, "DC-RNN"),
        ({"model": "scalar", "coefficients": "layers"}, "are for transport"),
    ],
)
def test_what_has_no_meaning_for_a_medium_is_refused(slab, keys, cause):
    with pytest.raises(kl.InputError, match=cause):
        kl.fit(slab[0], **keys)


PULSE = {"speed": 220_000, "scattering": 1, "absorption": 0.1}
BOX = {"initial": {"rho": "A*box(x,-1,1)"}, "boundary": OPEN}
# The keys, the truth, and the standard errors in percent that a fit from the truth has.
CODES = {
    "mcdc_pulse.h5": ({}, {"speed": 2, "scattering": 1.5, "absorption": 0.2}, ()),
    "openmc_pulse": ({}, PULSE, (0.3, 0.8, 0.5)),
    "openmc_anisotropic": (BOX, PULSE | {"mean_cosine": 0.3}, (0.3, 2.5, 0.5, 5)),
    "openmc_angular": (BOX, PULSE | {"mean_cosine": 0.3}, ()),
    "openmc_slab": (BOX | {"boundary": VACUUM}, PULSE, (0.3, 0.9, 0.5)),
    "openmc_source": (
        {"form": {"rho": "Q*box(x,-1,1)+..."}, "boundary": VACUUM},
        PULSE | {"Q": 500 / 3},
        (1.2, 2.7, 2.2),
    ),
    "openmc_layers": (
        BOX | {"coefficients": "layers"},
        {
            "speed": 220_000,
            "scattering_a": 1,
            "absorption_a": 0.1,
            "scattering_b": 3,
            "absorption_b": 0.3,
            "interface_a_b": 1.5,
        },
        (0.4, 1, 0.7, 1.6, 2),
    ),
    "openmc_groups": (
        BOX | {"initial": {"rho_1": "A*box(x,-1,1)", "rho_2": 0}},
        {
            "speed_1": 660_000,
            "speed_2": 220_000,
            "scattering_1": 0.5,
            "scattering_2": 1,
            "absorption_2": 0.1,
            "scattering_1_2": 0.3,
        },
        (0.3, 0.4, 1.3, 2.7, 1.1, 0.4),
    ),
    "openmc_sphere": ({"initial": {"rho": "A*box(r,0,1)"}}, PULSE, ()),
}


@pytest.mark.parametrize("name", CODES)
def test_the_tallies_of_openmc_and_mcdc(shared, name):
    keys, truth, percents = CODES[name]
    path = shared.parent / "cases/codes" / name
    if not path.exists():
        pytest.skip("The shared cases are not here")
    result = kl.fit(kl.load(path if path.is_file() else path / "statepoint.20.h5"), **keys)
    assert_right(result, truth)
    for (constant, value), percent in zip(truth.items(), percents, strict=False):
        assert 100 * result.medium[constant]["std_error"] / value < 2.5 * percent, constant


def test_a_group_that_starts_empty_gets_no_searched_start(tmp_path):
    def rates(place, group):
        return 1, 0.5 * (group == 0), 0.2 * group, 0

    data = tally(tmp_path, rates, (2, 1), count=500)
    settings = Settings(initial={"rho_1": 0})
    problem = MediumProblem([data], settings, None, Hypothesis())
    _, setup = problem.realised(problem.guesses()[0])
    assert [one.group for one in setup.starts if not one.is_zero] == [1]


@pytest.mark.parametrize(("value", "error"), [(0.02, 0.03), (-0.1, 0.05), (0.1, 0.6), (0.2, 0.04)])
def test_the_size_of_a_hidden_constant_is_that_of_its_posterior(value, error):
    x = np.linspace(0, 3, 300_001)
    density = np.exp(-(((x - value) / error) ** 2 + (x / 0.3) ** 2) / 2)
    expected = np.sqrt(np.trapezoid(x**2 * density) / np.trapezoid(density))
    assert _if_present(value, error, 0.3) == pytest.approx(expected, rel=1e-4)
