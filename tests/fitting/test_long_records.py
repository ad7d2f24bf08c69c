"""The fits to particles go through the record one snapshot at a time."""

import gc
import os
from contextlib import suppress

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from particles import counts, particles
from scipy.linalg import expm

import kinlearn
from kinlearn.data import tape
from kinlearn.likelihood.kinds import particles as kind
from kinlearn.likelihood.output_error.particles import of_particles
from kinlearn.noise.kalman import KalmanFilter, Trial
from kinlearn.noise.particles import Population, dependence

SHAPES = st.lists(st.integers(0, 4), min_size=1, max_size=3)


@given(st.lists(st.lists(SHAPES, max_size=3), max_size=4), st.integers(0, 4), st.integers(0, 6))
def test_a_tape_gives_back_what_it_was_given(shapes, start, stop):
    random, kept, records = np.random.default_rng(0), tape.Tape(), []
    for record in shapes:
        kinds = float, np.complex64, complex
        records.append(
            [random.random(s[::-1]).T.astype(k) for s, k in zip(record, kinds, strict=False)]
        )
        kept.append(*records[-1])
        kept.read(0)
    for index, record in enumerate(records):
        for found, array in zip(kept.read(index, slice(start, stop)), record, strict=True):
            np.testing.assert_array_equal(found, array[start:stop], strict=True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")  # noqa: PTH110
def test_a_full_disk_is_named(monkeypatch):
    with suppress(OSError), open("/dev/full", "w+b") as full:  # noqa: PTH123
        monkeypatch.setattr(tape, "TemporaryFile", lambda: full)
        with pytest.raises(OSError, match="No space left.*TMPDIR"):
            tape.Tape().append(np.ones(3))


def test_a_fit_leaves_no_file_open(monkeypatch, request):
    files, opened = [], tape.TemporaryFile
    monkeypatch.setattr(tape, "TemporaryFile", lambda: files.append(opened()) or files[-1])
    request.addfinalizer(gc.enable)
    gc.disable()
    result = kinlearn.fit(kinlearn.load(counts(particles(5000, 0.01 * np.arange(6)), (32, 8))))
    assert result.equations and files and all(file.closed for file in files)


def test_slopes_on_uneven_snapshots_are_those_of_the_sum_of_squares(monkeypatch):
    made = []
    monkeypatch.setattr(kind, "of_particles", lambda o: made.append(o) or of_particles(o))
    t = np.array([0, 1, 2, 4, 5, 8, 9]) * 0.008
    result = kinlearn.fit(kinlearn.load(counts(particles(20_000, t), (32, 8))))
    theta = np.array(
        [result.equations[f].get(term.name, 0.0) for f, term in made[0].dictionary.entries]
    )
    objective, columns = of_particles(made[0]).weighted(theta), np.flatnonzero(theta)

    def squares(point):
        return np.square(objective.factors(point, columns[:0])[0]).sum()

    (factor,) = objective.factors(theta := 1.02 * theta, columns)
    steps = 1e-5 * np.eye(len(theta))[columns]
    differences = [(squares(theta + step) - squares(theta - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(2 * factor[:, -1] @ factor[:, :-1], differences, rtol=1e-4)
    assert np.square(factor[:, -1]).sum() == pytest.approx(squares(theta))


def population_and_covariance(count):
    """Of the density of two modes, where all of the noise is carried along."""
    t = np.sort(np.random.default_rng(0).random(count))
    rates = np.zeros((2, 3, 3))
    rates[:, :2, :2] = [[0, 0], [0, -3]], [[0, -9], [9, -3]]
    nothing, nodes = np.zeros((count, 1, 1)), np.array([[1.0, -1], [1, 1]])
    noise = (
        np.full(2, 0.5),
        np.zeros(2, int),
        np.ones((count, 2)),
        None,
        nothing,
        np.zeros((2, count)),
    )
    population = Population(
        t, np.eye(1, 3), 1, nodes, *noise, np.ones(2), np.array([1, 2]), 1e-6, 1
    )
    lags = np.abs(t[:, None] - t)[..., None, None]
    return population, torch.tensor(rates), np.array([expm(lags * one)[..., 0, 0] for one in rates])


def test_the_kalman_filter_makes_carried_noise_white():
    population, rates, covariance = population_and_covariance(40)
    draws = np.linalg.cholesky(covariance + 1e-6 * np.eye(40))[:, :, None] + 0j
    deviations = draws @ np.random.default_rng(1).normal(size=(40, 2)) @ [1, 1j]
    kalman = KalmanFilter(population, Trial(rates, deviations[..., :0], deviations))
    # The first draw is the start of the density, which a fit has as its own unknown.
    white = kalman.whitened(draws[..., 1:], slice(None))[1, 1:, 0]
    assert kalman.persistence == 1
    np.testing.assert_allclose(white @ white.conj().T, np.eye(39), atol=0.05)


def test_the_variance_of_a_mean_over_time():
    population, rates, covariance = population_and_covariance(25)
    np.testing.assert_allclose(dependence(population, rates), covariance.sum(axis=2).mean(axis=1))


def test_more_snapshots_of_the_same_positions_leave_the_error_bars_as_they_are():
    arrays, errors = particles(10_000, np.linspace(0, 0.171, 161), 0.3, 1.4), []
    for step in 8, 1:
        result = kinlearn.fit(kinlearn.load({name: arrays[name][::step] for name in "tx"}))
        errors.append(result.physics_std_errors["sigma_s"])
        assert result.physics["sigma_s"] == pytest.approx(1.4, abs=4 * errors[-1])
    assert errors[1] == pytest.approx(errors[0], rel=0.15)


def test_a_few_snapshots_of_flights_are_not_taken_for_a_drift():
    arrays = particles(2000, np.linspace(0, 0.171, 11), 0.3, 1.4)
    result = kinlearn.fit(kinlearn.load({name: arrays[name] for name in "tx"}))
    assert abs(result.physics["sigma_s"] - 1.4) < 4 * result.physics_std_errors["sigma_s"]


def test_a_window_keeps_the_noise_that_persists():
    arrays = particles(3000, 0.01 * np.arange(8), walls="absorbing")
    result = kinlearn.fit(kinlearn.load({name: arrays[name] for name in "tx"}, periodic=False))
    assert "the same particles" in result.noise["rho"]["description"]
    assert abs(result.physics["sigma_s"] - 1) < 4 * result.physics_std_errors["sigma_s"]
