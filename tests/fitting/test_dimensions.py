"""Two and three dimensions and several fields, from solvers that share no code with the package."""

import json

import numpy as np
import pytest
import reference
from reference import box_transport, box_transport_terms, circle
from scipy.linalg import expm

import kinlearn
from kinlearn.equations.metrics import coefficient_errors
from kinlearn.grids.grid import unit_directions
from kinlearn.solvers.tableaux import TABLEAUX

T = 2e-3 * np.arange(20)


def assert_learns(data, exact, percent, **settings):
    result = kinlearn.fit(
        data if isinstance(data, kinlearn.Dataset) else kinlearn.load(data), **settings
    )
    for field, terms in exact.items():
        assert set(result.equations[field]) == set(terms)
        assert max(coefficient_errors(terms, result.equations[field])) <= percent
    return result


def stepped(slope, start, end, lengths, names="u"):
    points, derivative = reference.box(start.shape[1:], lengths)
    t = np.linspace(0, end, 41)
    fields = reference.integrated(lambda u: np.array(slope(derivative, *u)), start, t).swapaxes(
        0, 1
    )
    return kinlearn.load({**dict(zip(names, fields, strict=True)), "t": t, **points})


@pytest.mark.parametrize(("name", "percent"), [("plane_transport", 1e-6), ("brusselator", 0.01)])
def test_the_shared_cases(shared, name, percent):
    folder = shared.with_name("cases") / "equations"
    if not folder.is_dir():
        pytest.skip("the cases are not beside the data")
    exact = json.loads((folder / "expected.json").read_text())[name]["equations"]
    for field, terms in exact.items():  # the file writes the Laplacian out
        if f"{field}_xx" in terms:
            assert terms[f"{field}_xx"] == terms.pop(f"{field}_yy")
            terms[f"lap({field})"] = terms.pop(f"{field}_xx")
    assert not assert_learns(folder / f"{name}.npz", exact, percent).warnings


def _uneven_directions():
    random = np.random.default_rng(0)
    v, w = random.normal(size=(2, 7)), random.dirichlet(np.full(7, 9))
    return (v - (v @ w)[:, None]) / 2, w


@pytest.mark.parametrize(
    ("eps", "v", "w"),
    [
        (1 / 4, circle(12), None),
        (1 / 200, circle(4, 0), None),
        (0.1, circle(3), None),
        (0.1, *_uneven_directions()),
    ],
)
def test_transport_in_a_plane_along_any_directions(eps, v, w):
    arrays = box_transport(eps, 0.2 * eps**2 * np.arange(20), (18, 15), v, w, 1.5, 2.0, (1, 1.4))
    result = assert_learns(arrays, box_transport_terms(eps, 1.5, 2.0), 1e-6)
    assert not result.warnings
    assert list(result.physics.values()) == pytest.approx([eps, 1.5, 2, 0], rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_noisy_transport_in_a_plane(seed):
    data = kinlearn.load(
        box_transport(1 / 32, 2e-4 * np.arange(30), (40, 40), circle(12), seed=seed)
    )
    assert not assert_learns(data.with_noise(0.01, seed), box_transport_terms(1 / 32), 0.5).warnings


def test_a_density_that_hardly_moves_is_learned_at_the_cramer_rao_bound():
    """With the true terms given, the flux's coefficient still has a standard error of over 0.5 %."""
    eps, v, t = 1 / 200, circle(12), 5e-6 * np.arange(30)[:, None, None]
    data = kinlearn.load(box_transport(eps, t.ravel(), (40, 40), v))
    g, rho = (np.fft.fft2(u[0], norm="ortho") for u in data.fields.values())
    levels, rows = np.repeat(list(data.spread.values()), [12, 1]) / 100, []
    for index in zip(*np.nonzero(np.abs(rho) > 1e-9), strict=True):
        flight = 2j * np.pi * np.fft.fftfreq(40, 1 / 40)[list(index)] @ v
        terms = np.zeros((5, 13, 13), complex)
        terms[:3, :12, :12] = (
            -np.eye(12) / eps**2,
            -np.diag(flight) / eps,
            np.tile(flight, (12, 1)) / 12 / eps,
        )
        terms[3, :12, 12], terms[4, 12, :12] = -flight / eps**2, -flight / 12
        up, down = (
            expm(t * (terms.sum(0) + h * terms[:, None])) / levels[:, None] for h in (1e-4, -1e-4)
        )
        slopes = ((up - down) / 2e-4 @ [*g[(..., *index)], rho[index]]).reshape(5, -1).T
        starts = (up[0] + down[0]).reshape(-1, 13)
        rows.append(slopes - starts @ np.linalg.lstsq(starts, slopes)[0])
    bound = np.linalg.inv((np.vstack(rows).conj().T @ np.vstack(rows)).real)[4, 4] ** 0.5
    assert bound > 0.005
    errors = kinlearn.fit(data.with_noise(0.01)).std_errors
    assert errors["rho"]["<v.grad(g)>"] == pytest.approx(bound, rel=0.1)


def test_transport_in_a_box():
    arrays = box_transport(0.1, T[:14], (10, 9, 8), *unit_directions(18, 3))
    assert not assert_learns(arrays, box_transport_terms(0.1), 1e-6).warnings


def test_transport_from_f_between_walls():
    arrays = box_transport(0.1, T, (32, 30), circle(8))
    arrays["f"] = arrays.pop("rho")[:, None] + 0.1 * arrays.pop("g")
    assert_learns(kinlearn.load(arrays).window(0, 0.7, "y"), box_transport_terms(0.1), 1e-3)


@pytest.mark.parametrize("scheme", ["imex1", "imex_ars", "imex_bdf3"])
def test_the_network_converges_at_a_schemes_order_in_a_plane(scheme):
    errors, exact = [], box_transport_terms(0.1)
    for count in 41, 81:
        arrays = box_transport(0.1, np.linspace(0, 8e-3, count), (14, 13), circle(6))
        result = assert_learns(arrays, exact, 3, scheme=scheme)
        errors.append(coefficient_errors(exact["g"], result.equations["g"]).type_1)
    assert result._run.fit.method == "dcrnn"
    assert np.log2(errors[0] / errors[1]) == pytest.approx(TABLEAUX[scheme].order, abs=0.3)


def test_adam_in_a_plane():
    arrays = box_transport(0.1, T / 4, (14, 13), circle(6))
    assert_learns(
        arrays,
        box_transport_terms(0.1),
        1,
        optimizer={"name": "adam", "steps": 2000},
        scheme="imex_bdf2",
    )


@pytest.mark.parametrize("scheme", ["auto", "imex_ars"])
def test_advection_splits_where_the_axes_have_other_units(scheme):
    arrays = box_transport(0.1, T, (14, 13), circle(6))
    g = {
        "g": -100,
        "vx*g_x": -10,
        "vy*g_y": -20,
        "<vx*g_x>": 10,
        "<vy*g_y>": 20,
        "vx*rho_x": -100,
        "vy*rho_y": -200,
    }
    assert_learns(
        {**arrays, "y": 2 * arrays["y"]},
        {"g": g, "rho": {"<vx*g_x>": -1, "<vy*g_y>": -2}},
        1,
        scheme=scheme,
    )


@pytest.mark.parametrize(("noise", "percent"), [(0, 0.01), (0.01, 0.3)])
@pytest.mark.parametrize("shape", [(128,), (40, 36)])
def test_the_brusselator(shape, noise, percent):
    arrays, exact = reference.brusselator(shape)
    assert not assert_learns(kinlearn.load(arrays).with_noise(noise), exact, percent).warnings


@pytest.mark.parametrize(("noise", "percent"), [(0, 1e-3), (0.01, 1)])
def test_the_spiral_of_pde_find(noise, percent):
    arrays, exact = reference.lambda_omega()
    assert_learns(kinlearn.load(arrays).with_noise(noise), exact, percent)


@pytest.mark.parametrize(("noise", "percent"), [(0, 0.01), (0.01, 0.3)])
@pytest.mark.parametrize(
    ("rates", "exact"),
    [((0.5, 1, 2), {"u_xx": 0.5, "u_yy": 1, "u_zz": 2}), ((0.7, 0.7, 0.7), {"lap(u)": 0.7})],
)
def test_diffusion_between_walls_shares_a_coefficient_only_if_it_is_isotropic(
    rates, exact, noise, percent
):
    data = kinlearn.load(reference.cold_box(rates, (22, 21, 20))).with_noise(noise)
    assert not any(axis.periodic for axis in data.grid.axes)
    assert not assert_learns(data, {"u": exact}, percent).warnings


@pytest.mark.parametrize(("metres", "seconds", "amount"), [(1e-9, 1e-12, 1e20), (1e6, 1e3, 1e-15)])
def test_units_do_not_matter(metres, seconds, amount):
    arrays, exact = reference.brusselator((24, 22))
    noisy = kinlearn.load(arrays).with_noise(0.01)
    units = {"x": metres, "y": metres, "t": seconds, "a": amount, "b": amount}
    found = kinlearn.fit(
        kinlearn.load({n: a * units[n] for n, a in {**arrays, **noisy.fields}.items()})
    )
    factors = {"1": amount, "a^2*b": amount**-2, "lap(a)": metres**2, "lap(b)": metres**2}
    for field, terms in kinlearn.fit(noisy).equations.items():
        assert set(terms) == set(exact[field])
        scaled = {name: c * factors.get(name, 1) / seconds for name, c in terms.items()}
        assert found.equations[field] == pytest.approx(scaled, rel=1e-4, abs=0)


@pytest.mark.parametrize("count", [20, 27, 34])
def test_the_error_of_the_quadrature_in_time_becomes_no_term(count):
    assert_learns(*reference.brusselator((24, 22), count=count), 0.01)


def test_five_noisy_fields():
    names, start = "abcde", np.array([1 + 0.3 * reference.waves((96,), seed) for seed in range(5)])
    data = stepped(
        lambda d, *u: 0.2 * d(np.array(u), "xx") - u * np.roll(u, 1, 0), start, 1, (9,), names
    )
    exact = {
        n: {f"{n}_xx": 0.2, "*".join(sorted([n, names[i - 1]])): -1} for i, n in enumerate(names)
    }
    assert_learns(data.with_noise(0.003), exact, 1)


def lap(d, u):
    return d(u, "xx") + d(u, "yy")


@pytest.mark.parametrize("scheme", ["auto", "imex_bdf4"])
@pytest.mark.parametrize(
    ("slope", "shape", "exact"),
    [
        (
            lambda d, u: [0.1 * lap(d, u) + u - u**3],
            (40, 36),
            {"u": {"lap(u)": 0.1, "u": 1, "u^3": -1}},
        ),
        (
            lambda d, u: [0.1 * d(u, "xx") + 0.05 * d(u, "xy") + 0.2 * d(u, "yy") - d(u, "y")],
            (20, 18),
            {"u": {"u_xx": 0.1, "u_xy": 0.05, "u_yy": 0.2, "u_y": -1}},
        ),
        (
            lambda d, u: [0.1 * d(u, "xx") - d(u**3, "x")],
            (96,),
            {"u": {"u_xx": 0.1, "(u^3)_x": -1}},
        ),
        (
            lambda d, a, b: [-d(a * b, "x") + 0.1 * d(a, "xx"), 0.1 * d(b, "xx") - a * d(b, "x")],
            (96,),
            {"a": {"(a*b)_x": -1, "a_xx": 0.1}, "b": {"b_xx": 0.1, "a*b_x": -1}},
        ),
    ],
)
def test_cubic_mixed_and_coupled_terms_need_no_setting(slope, shape, exact, scheme):
    start = 0.3 * np.array([reference.waves(shape, seed) for seed in range(len(exact))])
    assert_learns(stepped(slope, start, 1, (9, 8)[: len(shape)], exact), exact, 0.1, scheme=scheme)


def test_a_coefficient_that_varies_with_x_in_a_plane():
    x = 9 * np.arange(64)[:, None] / 64
    rate = 1 + 0.5 * np.sin(2 * np.pi * x / 9)
    data = stepped(
        lambda d, u: [0.1 * lap(d, u) - rate * u], reference.waves((64, 20))[None], 1, (9, 8)
    )
    found = kinlearn.fit(data, coefficients="spline", varying=["u"]).equations["u"]
    assert set(found) == {"lap(u)", "u"}
    np.testing.assert_allclose(found["u"], -rate[:, 0], rtol=0.01)


def test_a_users_operator_and_a_convolution_in_a_plane():
    def shifted(u, grid):
        return np.roll(u, 3, axis=-1)

    x, y = np.ix_(np.fft.fftfreq(24) * 9, np.fft.fftfreq(20) * 8)
    kernel = np.fft.fft2(np.exp(-(x**2) - 2 * y**2)) * 9 * 8 / 480

    def slope(d, u):
        return [0.3 * np.roll(u, 3, axis=1) - np.fft.ifft2(kernel * np.fft.fft2(u)).real]

    data = stepped(slope, reference.waves((24, 20))[None], 1, (9, 8))
    settings = {"operators": [shifted, "convolution"], "kernel": "exp(-x**2 - 2*y**2)", "layers": 1}
    assert_learns(data, {"u": {"shifted(u)": 0.3, "convolution(u)": -1}}, 1e-6, **settings)


@pytest.mark.parametrize("name", ["lap", "product"])
def test_a_users_operator_keeps_a_name_that_was_free_in_the_release(name, tmp_path):
    def own(u, grid):
        return np.roll(u, 3, axis=-1)

    own.__name__ = name
    data = stepped(lambda d, u: [0.3 * np.roll(u, 3)], reference.waves((24,))[None], 1, (9,))
    result = kinlearn.fit(data, operators=["gradient", own], layers=1)
    result.save(tmp_path / "run")
    for found in (result, kinlearn.Result.load(tmp_path / "run", operators=[own])):
        assert found.equations["u"] == pytest.approx({f"{name}(u)": 0.3})


def test_a_users_lap_is_refused_in_a_plane():
    def lap(u, grid):
        return np.roll(u, 3, axis=-1)

    data = stepped(lambda d, u: [-u], reference.waves((24, 20))[None], 1, (9, 8))
    with pytest.raises(kinlearn.InputError, match="another operator called lap"):
        kinlearn.fit(data, operators=[lap])
