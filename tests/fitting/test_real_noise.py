"""Fits to data as it is measured or solved for, from solvers that share no code with the package."""

import json
import re

import lottery
import numpy as np
import pytest
import reference
from reference import assert_recovers, spectral_dx, transport_terms

import kinlearn
from kinlearn.selection import stencil_odds

CASES = (
    "blurred_heat blurred_transport hot_pixels_transport hot_pixels_burgers proportional eight_bit gaps "
    "coarse_solver coarse_solver_noisy stiff_white loud_spike loud_box shock two_files weak_term"
)
X = np.arange(128) / 128
K = 2 * np.pi * np.arange(65)
BUMP = np.exp(2 * np.cos(2 * np.pi * X)) / 4 + 0.3 * np.sin(4 * np.pi * X)


def by_modes(symbol, t, start=BUMP, x=X):
    return {"u": np.fft.irfft(np.fft.rfft(start) * np.exp(np.outer(t, symbol))), "x": x, "t": t}


def stepped(slope, t, start=BUMP):
    return {"u": reference.integrated(slope, start, t), "x": X, "t": t}


def fitted(arrays, noise=0.0, seed=0, **settings):
    return kinlearn.fit(kinlearn.load(arrays).with_noise(noise, seed), **settings)


def assert_right(result, truth):
    assert lottery.judged(result, truth)[:2] == (True, frozenset()), result


def messages(result, code):
    return " ".join(w.message for w in result.warnings if w.code == code)


@pytest.mark.parametrize("name", CASES.split())
def test_the_shared_cases(shared, name):
    folder = shared.with_name("cases") / "noise"
    if not folder.is_dir():
        pytest.skip("the cases are not beside the data")
    case = json.loads((folder / "expected.json").read_text())[name]
    result = kinlearn.fit([kinlearn.load(folder / file) for file in case["files"]])
    assert_right(result, case["equations"])
    if "noise" in case:
        levels = [entry["level"] for entry in result.noise.values()]
        assert levels == pytest.approx([case["noise"]] * len(levels), rel=0.2)


def test_the_scratch_assay(shared):
    data = kinlearn.load(shared / "scratch_assay.npz")
    result = kinlearn.fit(data)
    prediction = result.predict(data)
    assert not data.grid.periodic and len(result.equations["u"]) <= 4
    assert (
        prediction.errors["u"] <= 13
        and not prediction.unstable
        and not messages(result, "unstable")
    )


def test_a_draw_of_the_lottery():
    outcomes = [lottery.play(lottery.ticket(seed)[2]) for seed in range(5000, 5055)]
    assert np.mean([outcome.right and not outcome.warnings for outcome in outcomes]) >= 0.85
    assert all(outcome.right or outcome.warnings for outcome in outcomes)
    assert 0.88 <= np.mean(np.abs(np.concatenate([o.scores for o in outcomes])) < 1.96) <= 0.99


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(900018, id="gaps in an initial layer"),
        pytest.param(900360, id="five false terms mimic a stencil"),
        pytest.param(900373, id="u_xxxx cancels the blurred noise of u_xx"),
    ],
)
def test_hard_tickets(seed):
    outcome = lottery.play(lottery.ticket(seed)[2])
    assert outcome.right and not outcome.warnings


def test_a_draw_with_physics_outside_the_dictionary():
    outcomes = [lottery.play(lottery.ticket(seed, outside=True)[2]) for seed in range(5000, 5022)]
    assert sum("poor_fit" in outcome.warnings for outcome in outcomes) >= 20


@pytest.mark.parametrize("kind", lottery.KINDS[1:-1])
def test_each_kind_of_noise_in_a_plane(kind):
    arrays, truth = reference.brusselator((40, 36))
    random = np.random.default_rng(0)
    assert_right(
        fitted(arrays | {n: lottery.spoiled(random, arrays[n], kind, 0.01) for n in "ab"}), truth
    )


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize("window", [1, 0.7])
def test_a_second_order_stencil_is_found_and_fitted_with(noise, window):
    def slope(u):
        right, left = np.roll(u, -1), np.roll(u, 1)
        return -0.25 * 128 * (right**2 - left**2) + 0.02 * 128**2 * (right - 2 * u + left)

    data = kinlearn.load(stepped(slope, np.linspace(0, 0.1, 60))).with_noise(noise)
    result = kinlearn.fit(data.window(0, window) if window < 1 else data)
    assert_recovers(result._run.fit.equation, {"u": {"(u^2)_x": -0.5, "u_xx": 0.02}}, 0.01)
    assert "stencil=central2" in str(result) and not result.warnings


def test_an_upwind_solver_for_f_is_found():
    v = np.polynomial.legendre.leggauss(8)[0][:, None]

    def upwind(f):
        return 96 * np.where(v > 0, f - np.roll(f, 1, -1), np.roll(f, -1, -1) - f)

    result = kinlearn.fit(reference.transport(0.2, np.linspace(0, 0.06, 30), nx=96, dx=upwind))
    assert_recovers(result._run.fit.equation, transport_terms(0.2), 1e-4)
    assert "stencil=upwind1" in str(result)


def test_error_bars_cover_a_stencil_that_the_noise_hides():
    """Taken for exact, this solver's derivatives put the diffusivity about three standard errors off."""
    x = X[::2]
    arrays, scores = (
        by_modes(
            0.02 * 2 * 64**2 * (np.cos(K[:33] / 64) - 1), np.linspace(0, 0.6, 60), BUMP[::2], x
        ),
        {},
    )
    for stencil in "auto", "spectral":
        fits = [fitted(arrays, 0.01, seed, stencil=stencil) for seed in range(12)]
        scores[stencil] = np.mean(
            [abs(f.equations["u"]["u_xx"] - 0.02) / f.std_errors["u"]["u_xx"] for f in fits]
        )
    assert scores["auto"] < 1.5 and scores["spectral"] > 2


def test_the_simplest_explicit_solver_adds_no_term():
    u = [BUMP]
    for _ in range(600):
        u.append(u[-1] + 0.4 * (np.roll(u[-1], 1) - 2 * u[-1] + np.roll(u[-1], -1)))
    result = fitted({"u": np.array(u[::10]), "x": X, "t": np.arange(61) * 10 * 0.4 / 128**2})
    assert_recovers(result._run.fit.equation, {"u": {"u_xx": 1}}, 0.2)


@pytest.mark.parametrize(
    ("term", "value", "noise"), [("u_xx", 1e-4, 0), ("u_xx", 1e-4, 1e-5), ("u_xxx", 3e-6, 0)]
)
def test_a_true_term_is_kept_however_small(term, value, noise):
    symbol = -0.9j * K + value * (1j * K) ** (len(term) - 2)
    assert_right(
        fitted(by_modes(symbol, np.linspace(0, 0.2, 80)), noise), {"u": {"u_x": -0.9, term: value}}
    )


def test_a_shock():
    """Inviscid Burgers from a sine, exactly, by the Hopf-Lax formula."""
    y, t = np.linspace(-1, 2, 12001), np.linspace(1e-9, 0.5, 60)
    potential = 0.2 * y - np.cos(2 * np.pi * y) / (2 * np.pi)
    feet = [y[np.argmin(potential + (X[:, None] - y) ** 2 / (2 * now), axis=1)] for now in t]
    result = fitted({"u": 0.2 + np.sin(2 * np.pi * np.array(feet)), "x": X, "t": t}, 0.01)
    assert_right(result, {"u": {"(u^2)_x": -0.5}})
    assert "fronts" in str(result)


def test_a_sharp_start_that_is_over_within_a_few_snapshots():
    result = fitted(
        by_modes(-0.3 * K**2, np.linspace(0, 0.8, 50), 1.0 * (np.abs(X - 0.4) < 0.1)), 0.1
    )
    assert_right(result, {"u": {"u_xx": 0.3}})


@pytest.mark.parametrize("window", [1, 0.7])
def test_few_snapshots_of_a_nonlinear_equation(window):
    def slope(u):
        return 0.004 * spectral_dx(spectral_dx(u)) + 1.5 * u * (1 - u)

    data = kinlearn.load(stepped(slope, np.linspace(0, 1.6, 5), 0.35 * BUMP + 0.1)).with_noise(
        0.005
    )
    result = kinlearn.fit(data.window(0, window) if window < 1 else data)
    assert_right(result, {"u": {"u_xx": 0.004, "u": 1.5, "u^2": -1.5}})
    assert result._run.fit.scheme == "trajectory"


def test_a_short_record_far_apart_does_not_spoil_a_long_one():
    symbol = -0.6j * K - 0.02 * K**2
    long, short = (
        by_modes(symbol, np.linspace(0, 0.4, 80)),
        by_modes(symbol, np.array([0, 0.3, 0.6]), np.roll(BUMP, 9)),
    )
    both = [
        kinlearn.load(arrays).with_noise(0.01, seed) for seed, arrays in enumerate((long, short))
    ]
    together, alone = kinlearn.fit(both), kinlearn.fit(both[0])
    assert_right(together, {"u": {"u_x": -0.6, "u_xx": 0.02}})
    assert together.std_errors["u"]["u_x"] < alone.std_errors["u"]["u_x"]


def test_an_ill_posed_equation_is_warned_of_and_not_integrated_for_long():
    def slope(u):
        return -0.5 * spectral_dx(u * u) + 0.05 * spectral_dx(spectral_dx(u))

    arrays = stepped(slope, np.linspace(0, 0.2, 50))
    backwards = kinlearn.load({**arrays, "u": arrays["u"][::-1]})
    result = kinlearn.fit(backwards)
    assert result.equations["u"] == pytest.approx({"(u^2)_x": 0.5, "u_xx": -0.05}, rel=1e-3)
    assert messages(result, "unstable")
    with pytest.raises(kinlearn.FitError, match="unstable"):
        result.predict(backwards)


@pytest.mark.parametrize("window", [1, 0.7])
def test_a_blow_up_in_finite_time_is_called_one(window):
    data = kinlearn.load(
        stepped(lambda u: 0.01 * spectral_dx(spectral_dx(u)) + u * u, np.linspace(0, 0.2, 40))
    )
    edges = {side: {"u": 1} for side in ("left", "right")} if window < 1 else None
    with pytest.raises(kinlearn.FitError, match="^The solution blew up: "):
        kinlearn.fit(data).predict(data.window(0, window) if edges else data, [5.0], edges)


def second(u):
    return spectral_dx(spectral_dx(u))


@pytest.mark.parametrize(
    ("slope", "words"),
    [
        (
            lambda u: 0.02 * (1 + 0.5 * np.sin(2 * np.pi * X)) * second(u),
            "x.*model.coefficients=spline",
        ),
        (lambda u: 0.01 * second(u) + np.sin(7 * u), r"follows u.*F1\(u\)"),
        (lambda u: np.fft.irfft(-0.2 * K**0.8 * np.fft.rfft(u)), "nonlocal"),
    ],
)
def test_missing_physics_is_named(slope, words):
    result = fitted(stepped(slope, np.linspace(0, 0.4, 60)), 0.001)
    assert re.search(words, messages(result, "poor_fit"))


def test_a_misfit_at_the_ends_is_named():
    data = kinlearn.load(by_modes(-0.02 * K**2, np.linspace(0, 0.4, 60))).window(0, 0.8)
    arrays = {"u": data.fields["u"], "x": data.grid.x, "t": data.t}
    assert "ends of x: try data.periodic=false" in messages(
        kinlearn.fit(kinlearn.load(arrays, periodic=True)), "poor_fit"
    )


def test_the_noise_the_evidence_and_rivals_are_stored_and_shown(tmp_path):
    arrays = by_modes(-0.02 * K**2, np.linspace(0, 0.6, 60), np.sin(2 * np.pi * X))
    u = kinlearn.load(arrays).with_noise(0.01).fields["u"]
    u[20, 30], u[40, 50] = 9, np.nan
    data = kinlearn.load({**arrays, "u": u})
    (result := kinlearn.fit(data)).save(tmp_path)
    stored, again = (
        json.loads((tmp_path / "result.json").read_text()),
        kinlearn.Result.load(tmp_path),
    )
    description = "white; 1 outlier set aside; 1 missing value interpolated"
    assert (
        stored["noise"]
        == again.noise
        == {"u": {"level": pytest.approx(0.01, rel=0.05), "description": description}}
    )
    # On one wavelength, diffusion and decay are the same. The simpler is shown.
    assert (
        again.equations["u"] == pytest.approx({"u": -0.02 * K[1] ** 2}, rel=0.01)
        and stored["evidence"]["u"]["u"] > 10
    )
    assert again.alternatives == [{"u": pytest.approx({"u_xx": 0.02}, rel=0.01)}]
    page = (tmp_path / "result.html").read_text()
    assert all(
        words in page
        for words in ("Spectrum of the residual", "Outliers", "Evidence for each", "Fits as well")
    )
    assert result.predict(data).errors["u"] < 20


def test_a_stencil_under_which_the_solution_blows_up_is_ruled_out(monkeypatch):
    tried, usual = [], stencil_odds._fitted

    def failing(problem, refined, stencil):
        tried.append(stencil)
        if stencil == "central2":
            raise kinlearn.FitError("The fit diverged.")
        return usual(problem, refined, stencil)

    monkeypatch.setattr(stencil_odds, "_fitted", failing)
    result = fitted(by_modes(-0.02 * K**2, np.linspace(0, 0.2, 40)), 0.01)
    assert {"central2", "central4"} <= set(tried)
    assert result.equations["u"] == pytest.approx({"u_xx": 0.02}, rel=0.01)


def test_stencils_that_share_their_sums_give_the_same_fit(monkeypatch):
    arrays, _ = reference.brusselator((20, 18), count=24)
    shared = fitted(arrays, 0.002)
    monkeypatch.setattr(stencil_odds, "options", stencil_odds._options)
    apart = fitted(arrays, 0.002)
    for field, errors in apart.std_errors.items():
        assert shared.std_errors[field] == pytest.approx(errors, rel=1e-6)
