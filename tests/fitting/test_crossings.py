"""Forms, given fields, missing values and several experiments, each with dense fields, the density alone and particles."""

import numpy as np
import pytest
from kinetics import density, dx, gauss, solved
from particles import counts, in_medium

import kinlearn

FORM = "-c*v*f_x + k*(<f> - f)"
T, X = 0.012 * np.arange(12), (np.arange(32) + 0.5) / 32
SPEED, RATE, BIRTHS = 3.0, 15.0, 150_000


def source(x, t):
    return 1 + np.sin(2 * np.pi * x - 30 * t)


def measured(seen, driven, seed):
    """The arrays of a file, and the strength of the source."""
    if seen == "particles":
        births = (BIRTHS, source) if driven else None
        return counts(
            in_medium(40_000, T, SPEED, lambda x: RATE + 0 * x, births, seed), (32, 8)
        ), BIRTHS / 256
    v, w = gauss(16)

    def slope(t, f):
        return -2 * np.pi * SPEED * v * dx(f) + RATE * (w @ f - f) + 4 * driven * source(X, t)

    f = solved(slope, density(2 * np.pi * X + seed) + 0 * v, T)
    arrays = {"rho": w @ f} if seen == "rho" else {"f": f, "v": v[:, 0], "w": w}
    arrays[seen] += 0.0005 * np.random.default_rng(seed).normal(size=arrays[seen].shape)
    return arrays | {"x": X, "t": T}, 4


def loaded(seen, driven, gaps, seed):
    arrays, strength = measured(seen, driven, seed)
    name = "rho" if seen == "rho" else "f"
    if gaps:
        arrays[name] = np.where(
            np.random.default_rng(2).random(arrays[name].shape) < 0.05, np.nan, arrays[name]
        )
    given = {"q": source(X, T[:, None])} if driven else {}
    return kinlearn.load(arrays | given, given=list(given), axes="tvx", periodic=True), strength


def assert_parameters(result, exact, percent=8):
    assert not result.warnings
    for name, value in exact.items():
        found = result.parameters[name]
        assert abs(found["value"] - value) < 4 * found["std_error"] < percent / 100 * value


@pytest.mark.parametrize(
    ("driven", "gaps", "seeds"), [(False, True, [0, 1]), (True, False, [0]), (True, True, [1])]
)
@pytest.mark.parametrize("seen", ["f", "rho", "particles"])
def test_a_form(seen, driven, gaps, seeds):
    datasets, strengths = zip(*(loaded(seen, driven, gaps, seed) for seed in seeds), strict=True)
    result = kinlearn.fit(list(datasets), form={"f": FORM + " + s*q" * driven})
    assert_parameters(result, {"c": SPEED, "k": RATE} | ({"s": strengths[0]} if driven else {}))
    (noise,) = result.noise.values()
    assert ("the same particles" in noise["description"]) == (seen == "particles")
    assert ("missing values" in noise["description"]) == gaps
    if seen != "particles":
        assert max(result.predict(datasets[0]).errors.values()) < 0.2


def test_counts_with_dead_bins():
    arrays = measured("particles", False, 3)[0]
    arrays["f"] = np.where((X > 0.45) & (X < 0.6), np.nan, arrays["f"])
    result = kinlearn.fit(kinlearn.load(arrays))
    assert not result.warnings and "missing values left out" in result.noise["f"]["description"]
    for name, value in {"eps": 1 / SPEED, "sigma_s": RATE / SPEED**2}.items():
        assert abs(result.physics[name] - value) < 4 * result.physics_std_errors[name]


def scattering(x):
    return RATE + 8 * np.sin(2 * np.pi * x)


def test_particles_with_a_form_that_depends_on_x():
    data = kinlearn.load(in_medium(40_000, T[:8], SPEED, scattering))
    result = kinlearn.fit(data, form={"f": "-c*v*f_x + (k + b*sin(2*pi*x))*(<f> - f)"})
    assert_parameters(result, {"c": SPEED, "k": RATE, "b": 8}, percent=20)


def test_counts_with_scattering_that_depends_on_x():
    data = kinlearn.load(counts(in_medium(200_000, T, SPEED, scattering), (32, 8)))
    result = kinlearn.fit(data, coefficients="spline", pieces=2)
    assert not result.warnings and "the same particles" in result.noise["f"]["description"]
    errors = result.physics["sigma_s"] - scattering(X) / SPEED**2
    assert (
        np.abs(errors / result.physics_std_errors["sigma_s"]).max() < 4
        and np.abs(errors).mean() < 0.1
    )


def test_the_density_alone_with_a_wide_gap():
    arrays = measured("rho", False, 0)[0]
    arrays["rho"][3:9, 6:20] = np.nan
    result = kinlearn.fit(kinlearn.load(arrays, periodic=True), model="micro_macro")
    assert not result.warnings
    for name, value in {"eps": 1 / SPEED, "sigma_s": RATE / SPEED**2}.items():
        assert abs(result.physics[name] - value) < 4 * result.physics_std_errors[name]
