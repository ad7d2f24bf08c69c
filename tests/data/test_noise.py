"""The noise model, on noise whose properties are known by construction."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import kinlearn

X, T = np.arange(160) / 160, np.linspace(0, 1, 120)[:, None]
U = (
    1.2
    + np.exp(-T) * np.sin(2 * np.pi * (X - 0.3 * T))
    + 0.2 * np.cos(4 * np.pi * X) * np.exp(-2 * T)
)
WHITE = np.random.default_rng(0).normal(size=U.shape)


def loaded(u, **more):
    return kinlearn.load({"u": u, "x": X, "t": T.ravel()[: len(u)], **more})


def model(u):
    return loaded(u).repaired.models["u"]


def test_white_noise_is_called_white():
    found = model(U + 0.01 * WHITE)
    assert found.level == pytest.approx(0.01, rel=0.03) and found.description() == "white"


@pytest.mark.parametrize("width", [0.7, 1.2, 2])
@pytest.mark.parametrize("mode", ["wrap", "reflect"])
def test_blurred_noise(width, mode):
    noise = gaussian_filter1d(WHITE, width, mode=mode)
    data = loaded(U + 0.01 * noise / noise.std())
    found = data.repaired.models["u"]
    assert data.grid.periodic and list(found.correlations) == ["x"]
    assert found.level == pytest.approx(0.01, rel=0.05)
    # A Gaussian kernel sums to 1, and its squares to 1 / (2 √π width).
    assert found.along("x").spectrum(np.array(0.0)) == pytest.approx(
        2 * np.pi**0.5 * width, rel=0.12
    )


@pytest.mark.parametrize("memory", [0.3, 0.6, 0.8])
def test_noise_that_persists(memory):
    found = model(U + 0.01 * lfilter([np.sqrt(1 - memory**2)], [1, -memory], WHITE, axis=0))
    assert list(found.correlations) == ["t"] and found.level == pytest.approx(0.01, rel=0.08)
    assert found.along("t").at(np.arange(3)) == pytest.approx(memory ** np.arange(3), abs=0.05)


def test_whitening_undoes_a_correlation():
    correlation = model(U + 0.01 * lfilter([1], [1, -0.6], WHITE, axis=0)).along("t")
    root = correlation.on_white(np.eye(30))
    np.testing.assert_allclose(correlation.whitened(root), np.eye(30), atol=1e-12)
    np.testing.assert_allclose((root @ root.T)[10, 11:14], correlation.at(np.arange(1, 4)))


@pytest.mark.parametrize(("power", "words"), [(1, "in proportion"), (0.5, "as for counts")])
def test_noise_that_follows_the_signal(power, words):
    deviation = 0.01 * np.abs(U) ** power
    found = model(U + deviation * WHITE)
    assert words in found.description()
    assert np.abs(found.level * found.scale - deviation).mean() < 0.06 * deviation.mean()


def test_rounding():
    found = model(0.02 * np.round(U / 0.02))
    assert found.rounded and (found.step, found.level) == pytest.approx(
        (0.02, 0.02 / 12**0.5), rel=0.1
    )


def test_heavy_tails():
    noise = np.random.default_rng(0).standard_t(3, U.shape)
    assert "heavy tails" in model(U + 0.01 * noise).description()


@given(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from([0, 1e-3, 1e-2]))
def test_outliers_are_found_wherever_they_are(seed, count, level):
    random, u = np.random.default_rng(seed), U + level * WHITE
    places = random.choice(U.size, count, replace=False)
    u.flat[places] += random.choice([-1, 1], count) * random.uniform(1, 5, count)
    data = loaded(u).repaired
    assert (
        set(places) <= set(data.models["u"].outliers)
        and len(data.models["u"].outliers) <= count + 4
    )
    assert np.abs(data.fields["u"] - U).max() < 12 * level + 1e-3


def test_a_front_and_a_pulse_are_no_outliers():
    front = np.where(X < 0.3 + 0.4 * T, 1.0, 0.0)
    pulse = np.fft.irfft(np.exp(-0.02 * T * (2 * np.pi * np.arange(81)) ** 2 / 10))
    for u in front + 0.01 * WHITE, pulse, pulse + 1e-4 * WHITE:
        assert not len(model(u).outliers)


@given(st.integers(0, 10**6), st.floats(0.001, 0.3))
def test_gaps_in_clean_data_are_filled_to_many_digits(seed, share):
    missing = np.random.default_rng(seed).random(U.shape) < share
    data = loaded(np.where(missing, np.nan, U))
    assert np.array_equal(np.isnan(data.fields["u"]), missing) and data.grid.periodic
    assert np.abs(data.repaired.fields["u"] - U).max() < 1e-5


def test_gaps_in_the_initial_layer_of_a_narrow_pulse_are_filled_along_space():
    u = (1 - np.exp(-180 * T)) * np.exp(-200 * (X - 0.5) ** 2)
    missing = np.random.default_rng(2).random(U.shape) < 0.1
    found = loaded(np.where(missing, np.nan, u + 1e-3 * WHITE)).repaired.fields["u"]
    assert np.abs(found - u)[:3].max() < 1e-2


def test_what_a_gap_lends_is_what_the_fill_uses():
    """A sum over the filled field is the known values' sum, each with its weight."""
    missing = np.random.default_rng(1).random(U.shape) < 0.05
    missing[:4] = missing[-4:] = missing[:, :4] = missing[:, -4:] = False
    data = loaded(np.where(missing, np.nan, U + 0.01 * WHITE))
    weighted = np.nansum(data.repaired.models["u"].scale * data.fields["u"])
    assert weighted == pytest.approx(data.repaired.fields["u"].sum(), rel=1e-5)


def test_empty_snapshots_are_left_out_and_too_many_gaps_refused():
    u = U.copy()
    u[[5, -1]] = np.nan
    data = loaded(u)
    assert len(data.t) == 118 and "Left out 2 snapshot(s)" in data.summary()
    with pytest.raises(kinlearn.InputError, match="u is missing .* at 7. % of its places"):
        loaded(np.where(WHITE > -0.6, np.nan, U))


def test_the_noise_of_f_is_carried_over_to_its_mean():
    v, w = np.polynomial.legendre.leggauss(6)
    f = U[:, None] + 0.01 * np.random.default_rng(0).normal(size=(120, 6, 160))
    data = kinlearn.load({"f": f, "x": X, "t": T.ravel(), "v": v}).repaired
    mean = data.converted(lambda fields: {"rho": np.einsum("v,tv...->t...", w / 2, fields["f"])})
    assert mean.noise["rho"] == pytest.approx((mean.fields["rho"] - U).std(), rel=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_profile_whose_ends_differ_is_not_periodic(seed):
    """It has steeper fronts inside than the step between its ends."""
    x, t = np.linspace(0, 1, 40), np.arange(5.0)[:, None]
    u = (1 + 0.2 * t) * (1.2 - 0.4 * x) * (1 - np.exp(-(((x - 0.5) / 0.2) ** 6)) * (1 - 0.1 * t))
    noisy = u + 0.03 * np.random.default_rng(seed).normal(size=u.shape)
    assert not kinlearn.load({"u": noisy, "x": x, "t": t.ravel()}).grid.periodic


def test_noise_alone_is_no_evidence_of_a_period():
    assert not kinlearn.load({"u": WHITE[:2, :16], "x": X[:16], "t": [0, 1]}).grid.periodic
