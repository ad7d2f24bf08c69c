"""Transport from the density alone, against the solvers of tests/densities.py."""

import numpy as np
import pytest
import torch
from densities import cramer_rao, density, directions, distribution, pulse, waves
from hypothesis import given, settings
from hypothesis import strategies as st
from lottery import _scalar, spoiled
from reference import transport_terms
from scipy.linalg import expm

import kinlearn
from kinlearn.equations.parser import parse
from kinlearn.errors import InputError
from kinlearn.solvers.moments import AlongWaves, Closure

X = np.arange(96) / 96
START = waves(np.random.default_rng(0), X.shape)
V = directions(32, 1)[0].T


def fitted(arrays, noise=0.0, seed=0, **keys):
    data = kinlearn.load(arrays, axes="txyz"[: np.ndim(next(iter(arrays.values())))])
    return kinlearn.fit(data.with_noise(noise, seed), model="micro_macro", **keys)


def line(eps, sigma_s, end, start=START, first=0.0, **keys):
    t = first + np.linspace(0, end, 40)
    return {"rho": density(start, [1], t, eps, sigma_s, **keys), "t": t, "x": X}


def codes(result):
    return [warning.code for warning in result.warnings]


def said(result):
    return " ".join(repr(result).split())


def assert_physics(result, rtol, **truth):
    for name, value in truth.items():
        assert result.physics[name] == pytest.approx(value, rel=rtol), name
    assert not codes(result)


def assert_covered(result, **truth):
    for name, value in truth.items():
        assert abs(result.physics[name] - value) < 4 * result.physics_std_errors[name], name
    assert not codes(result)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.1, 30), st.floats(0, 50), st.floats(-1, 2), st.sampled_from([2, 6, 16]))
def test_the_moments_are_those_of_gauss_nodes(flight, collisions, absorption, count):
    (mu,), w = directions(count, 1)
    matrix = collisions * (w - np.eye(count)) - np.diag(1j * flight * mu + absorption)
    entries = [("f", parse(name, ["f"], ("x",))) for name in ("v*f_x", "<f>", "f")]
    terms = AlongWaves(
        Closure(count), np.ones(1), np.zeros(1), torch.zeros(1, dtype=torch.complex128)
    ).terms(entries)
    rates = terms.matrix(
        torch.tensor([-flight, collisions, -collisions - absorption], dtype=torch.float64)
    )
    found = expm(0.7 * rates[0].numpy())[:2, 0]
    f = expm(0.7 * matrix).sum(axis=1)
    assert found == pytest.approx([(w @ f).real, (1j * 3**0.5 * (w * mu) @ f).real], abs=1e-7)


@pytest.mark.parametrize(
    ("eps", "sigma_s", "sigma_a", "end", "count"),
    [
        (2.5, 1.0, 0, 2, 32),
        (1, 0.7, -0.4, 0.8, 40),
        (1 / 8, 2.0, 3, 0.1, 64),
        (1 / 64, 1.3, 0, 0.03, 32),
    ],
)
def test_exact_data_gives_both_equations(eps, sigma_s, sigma_a, end, count):
    result = fitted(line(eps, sigma_s, end, sigma_a=sigma_a, velocities=directions(count, 1)))
    assert_physics(result, 1e-7, eps=eps, sigma_s=sigma_s, sigma_a=sigma_a)
    for field, terms in transport_terms(eps, sigma_s, sigma_a).items():
        assert result.equations[field] == pytest.approx(terms, rel=1e-6)
    assert "needs full transport" in said(result)
    assert "isotropic at the start. That is an assumption" in said(result)


def test_noisy_errors_reach_the_cramer_rao_bound_and_their_bars_cover():
    against_bound, scores = [], []
    for index, (eps, end) in enumerate([(1 / 4, 0.15), (1 / 16, 0.04), (1 / 40, 0.015)]):
        arrays = line(eps, 1.2, end)
        bound = cramer_rao(START, arrays["t"], eps, 1.2, 0.01 * arrays["rho"].std())
        for seed in range(20 * index, 20 * index + 20):
            result = fitted(arrays, 0.01, seed)
            errors = np.array([result.physics["eps"] - eps, result.physics["sigma_s"] - 1.2])
            against_bound.append(errors / bound)
            scores.append(errors / [result.physics_std_errors[name] for name in ("eps", "sigma_s")])
    assert (np.sqrt(np.mean(np.square(against_bound), axis=0)) < 1.3).all()
    assert 0.88 <= np.mean(np.abs(scores) < 1.96) <= 0.99


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"start": START + 0.3 * V * np.sin(4 * np.pi * X)}, "2 of its moments were fitted"),
        (
            {
                "start": START
                - V / 16 * np.fft.irfft(np.fft.rfft(START) * 2j * np.pi * np.arange(49))
            },
            "Fick's law",
        ),
        ({"first": 0.003}, "isotropic at t = 0"),
        ({"velocities": directions(6, 1)}, "6 Gauss velocities"),
        ({"symbol": lambda k: 96 * np.sin(k / 96)}, "stencil=central2"),
        ({"velocities": directions(2, 1)}, "needs the telegraph equation"),
    ],
)
def test_the_start_and_the_solver_are_recognised(keys, words):
    result = fitted(line(1 / 16, 1.0, 0.04, **keys))
    assert_physics(result, 1e-6, eps=1 / 16, sigma_s=1.0)
    assert words in said(result)


def test_the_telegraph_equation_is_shown_as_such():
    result = fitted(line(1 / 16, 1.0, 0.04, velocities=directions(2, 1), sigma_a=10))
    assert result.time_order == {"rho": 2}
    assert result.equations["rho"] == pytest.approx(
        {"rho_xx": 256 / 3, "rho_t": -276, "rho": -2660}
    )


def test_a_free_start_under_noise_has_wider_bars_that_cover():
    plain, beam = (
        fitted(line(1 / 16, 1.0, 0.04, start=start), 0.005)
        for start in (START, START * np.exp(2 * V))
    )
    assert_covered(beam, eps=1 / 16, sigma_s=1.0)
    assert beam.physics_std_errors["eps"] > 1.5 * plain.physics_std_errors["eps"]


def test_a_source_and_free_flight():
    assert_physics(
        fitted(line(1 / 8, 1.0, 0.1, sigma_a=4, source=7)), 1e-6, eps=1 / 8, sigma_a=4, source=7
    )
    assert_physics(fitted(line(1 / 8, 0.0, 0.05)), 1e-6, eps=1 / 8, sigma_s=0)


def test_further_moments_narrow_the_bars():
    t = np.linspace(0, 0.02, 40)
    f, (v,), w = distribution(START, [1], t, 1 / 40, 1.0)
    rho, flux, pressure = (np.tensordot(w * v**n, f, (0, 1)) for n in range(3))
    alone = fitted({"rho": rho, "t": t, "x": X}, 0.01)
    for others in {"flux": 40 * flux}, {"J": flux, "P": pressure}:
        result = fitted({**others, "phi": rho, "t": t, "x": X}, 0.01)
        assert_covered(result, eps=1 / 40, sigma_s=1.0)
        assert result.physics_std_errors["eps"] < alone.physics_std_errors["eps"] / 3


@pytest.mark.parametrize("kind", ["blurred", "persistent", "proportional", "outliers", "missing"])
def test_real_noise(kind):
    arrays = line(1 / 16, 1.0, 0.04)
    arrays["rho"] = spoiled(np.random.default_rng(1), arrays["rho"], kind, 0.01)
    assert_covered(fitted(arrays), eps=1 / 16, sigma_s=1.0)


def test_averages_over_uneven_bins_in_time():
    edges = np.append(0, np.geomspace(0.002, 0.05, 16))
    rho = density(START, [1], edges[:-1], 1 / 16, 1.0, 5.0, 3.0, widths=np.diff(edges))
    data = kinlearn.load({"rho": rho, "t": edges, "x": X}, averaged="t")
    result = kinlearn.fit(data, model="micro_macro")
    assert_physics(result, 1e-6, eps=1 / 16, sigma_s=1.0, sigma_a=5.0, source=3.0)
    assert "averaged over the bins in t." in said(result)


def test_averages_over_uneven_bins_in_a_window():
    edges = np.cumsum(np.random.default_rng(0).uniform(0.008, 0.018, 50))
    arrays, k = line(1 / 24, 1.0, 0.02), 2 * np.pi * np.arange(1, 49)
    modes = np.fft.rfft(arrays["rho"], norm="forward")
    integrals = (
        modes[:, :1].real * edges
        + 2 * (modes[:, 1:] / (1j * k) @ np.exp(1j * np.outer(k, edges))).real
    )
    data = kinlearn.load(
        {"rho": np.diff(integrals) / np.diff(edges), "x": edges, "t": arrays["t"]}, dt=None
    )
    assert not data.grid.periodic
    result = kinlearn.fit(data, model="micro_macro")
    assert_physics(result, 1e-4, eps=1 / 24, sigma_s=1.0)
    assert "no boundary condition was assumed" in said(result)


@pytest.mark.parametrize(("sigma_s", "sigma_a"), [(0.8, 0.2), (1.0, -0.1)])
def test_a_pulse_with_absorption_or_gain(sigma_s, sigma_a):
    x, t = np.linspace(-15.5, 15.5, 122), np.arange(16.0)
    result = kinlearn.fit(
        kinlearn.load({"phi": pulse(x, t, 1, sigma_s, sigma_a), "x": x, "t": t}),
        model="micro_macro",
    )
    assert_physics(result, 3e-3, eps=1, sigma_s=sigma_s, sigma_a=sigma_a)


def test_the_published_pulse(shared):
    data = kinlearn.load(shared / "azurv1.npz", names={"rho": "phi"})
    result = kinlearn.fit(data, model="micro_macro")
    assert_physics(result, 3e-3, eps=1, sigma_s=1)
    assert abs(result.physics["sigma_a"]) < 1e-3
    assert result.predict(data).errors["rho"] < 0.5


def test_the_shared_case(shared):
    data = kinlearn.load(shared.parent / "cases/equations/density_alone.npz")
    assert_physics(kinlearn.fit(data, model="micro_macro"), 1e-6, eps=1 / 24, sigma_s=1.2)


@pytest.mark.parametrize(
    ("shape", "count", "dimensions"), [((24, 20), 32, 2), ((20, 20), 10, 3), ((10, 10, 10), 8, 3)]
)
def test_more_dimensions(shape, count, dimensions):
    lengths, t, (v, w) = (
        [1, 1.3, 0.9][: len(shape)],
        np.linspace(0, 0.02, 20),
        directions(count, dimensions),
    )
    start = waves(np.random.default_rng(0), shape, most=3)
    arrays = {
        "rho": density(start, lengths, t, 1 / 32, 1.2, velocities=(v[: len(shape)], w)),
        "t": t,
    }
    arrays |= {
        name: length * np.arange(n) / n
        for name, length, n in zip("xyz", lengths, shape, strict=False)
    }
    result = fitted(arrays)
    assert_physics(result, 1e-4, eps=1 / 32, sigma_s=1.2)
    assert set(result.equations["g"]) == {"g", "v.grad(g)", "<v.grad(g)>", "v.grad(rho)"}
    assert ("sphere" in said(result)) == (dimensions == 3)


def test_two_records_share_one_equation():
    records = [
        line(1 / 16, 1.0, end, start=start)
        for end, start in ((0.04, START), (0.01, START[::-1] ** 2))
    ]
    data = [kinlearn.load(arrays).with_noise(0.01, seed) for seed, arrays in enumerate(records)]
    one, both = (kinlearn.fit(some, model="micro_macro") for some in (data[0], data))
    assert_covered(both, eps=1 / 16, sigma_s=1.0)
    assert both.physics_std_errors["eps"] < one.physics_std_errors["eps"]


def test_the_heat_equation_gives_no_eps():
    t, k = np.linspace(0, 0.05, 40), 2 * np.pi * np.arange(49)
    result = fitted(
        {"u": np.fft.irfft(np.fft.rfft(START) * np.exp(-0.2 * np.outer(t, k**2))), "t": t, "x": X},
        0.005,
    )
    assert codes(result) == ["unidentifiable"]
    assert result.physics["eps"] is None
    assert result.physics["sigma_s"] == pytest.approx(1 / 0.6, rel=0.01)
    assert result.equations == {"rho": {"rho_xx": pytest.approx(0.2, rel=0.01)}}
    assert result.physics["diffusivity"] == pytest.approx(0.2, rel=0.01)


def test_the_limit_on_eps_holds_and_its_advice_resolves_eps():
    coarse = fitted(line(1 / 200, 1.0, 0.05), 0.01)
    assert coarse.physics["eps"] is None
    assert 1 / 200 < coarse.physics["eps_limit"] < 1 / 20
    assert "less than ε²/σS apart" in coarse.warnings[0].message
    t = np.append(np.arange(60) / 200**2 / 2, np.linspace(0.001, 0.05, 40))
    short = np.cos(40 * np.pi * X) / 2 + START
    assert_covered(
        fitted({"rho": density(short, [1], t, 1 / 200, 1.0), "t": t, "x": X}, 0.01), eps=1 / 200
    )


@pytest.mark.parametrize(
    ("family", "outside"), [("burgers", None), ("advection", None), ("heat", "varying")]
)
def test_a_density_that_is_no_transport_is_a_poor_fit(family, outside):
    arrays = _scalar(np.random.default_rng(0), family, "spectral", outside).arrays
    result = fitted(arrays, 0.002)
    assert "poor_fit" in codes(result)
    assert ("use model=scalar" in said(result)) == (outside is None)


def test_a_poor_local_fit_points_to_transport_only_where_that_explains_it():
    transport = kinlearn.fit(kinlearn.load(line(1 / 16, 1.0, 0.04)))
    assert "Use model=micro_macro" in said(transport)
    other = kinlearn.fit(
        kinlearn.load(_scalar(np.random.default_rng(0), "heat", "spectral", "varying").arrays)
    )
    assert "poor_fit" in codes(other)
    assert "micro_macro" not in said(other)


def test_absorption_can_be_excluded():
    result = fitted(line(1 / 16, 1.0, 0.04, sigma_a=10), exclude=["rho"])
    assert result.physics["sigma_a"] == 0
    assert codes(result) == ["poor_fit"]


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        ({}, {"scheme": "imex_ars"}, "takes no DC-RNN"),
        ({}, {"form": {"rho": "a*rho_xx"}}, "needs form.g"),
        ({"b": np.outer(np.arange(40), X**2)}, {}, "takes one density"),
        ({"rho": np.tile(START, (40, 1))}, {}, "does not change"),
        ({"rho": np.array([START, START**2]), "t": np.arange(2.0)}, {}, "at least 3 snapshots"),
    ],
)
def test_refusals(change, keys, words):
    with pytest.raises(InputError, match=words):
        fitted({**line(1 / 16, 1.0, 0.04), **change}, **keys)
