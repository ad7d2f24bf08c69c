"""The two solvers of transport through a medium, against closed forms and against other codes."""

import numpy as np
import pytest
import tallies
from hypothesis import given
from hypothesis import strategies as st

import kinlearn as kl
from kinlearn.data.observation.bins import Bins
from kinlearn.equations.arrangement import Arrangement, Wall, Written
from kinlearn.equations.medium import Medium
from kinlearn.grids.elements import Spans
from kinlearn.solvers.media.histories import histories
from kinlearn.solvers.media.meshes import Resolution
from kinlearn.solvers.media.solution import solved

FINE = Resolution(16, 2, 3)


def spans(edges):
    return Spans(edges[:-1], edges[1:])


def setup(geometry, wall, ends, start="box(x,-1,1)", steady=False):
    own = (Written(0, "start", start),)
    return Arrangement(
        geometry, Wall(wall, ends[0]), Wall(wall, ends[1]), 0.0, own * (not steady), own * steady
    )


def test_a_periodic_medium_is_the_papers_transport():
    keys = {"nx": 32, "nt": 8, "dt": 0.05, "nv": 8}
    modal = kl.simulate(
        eps=0.5,
        sigma_s=0.75,
        sigma_a=0.4,
        anisotropy=0.3,
        initial="1+sin(2*pi*(x+1/64))",
        whole=True,
        integrator="exact",
        **keys,
    )
    medium = {"speed": 2, "scattering": 1.5, "absorption": 0.2, "mean_cosine": 0.3}
    ring = {"left": "periodic", "right": "periodic"}
    data = kl.simulate(medium=medium, boundary=ring, initial="1+sin(2*pi*x)", whole=True, **keys)
    assert np.abs(data.fields["f"] - modal.fields["f"]).max() < 3e-4


@given(
    st.sampled_from(["slab", "cylinder", "sphere"]),
    st.lists(st.floats(0.1, 30), min_size=6, max_size=6),
    st.floats(0.3, 1.9),
)
def test_mirrors_and_scattering_lose_no_particle(geometry, rates, interface):
    names = [
        "speed_1",
        "speed_2",
        "scattering_1",
        "scattering_1_2",
        "scattering_2_1",
        "scattering_2_b",
    ]
    medium = Medium.named(
        dict(zip(names, rates, strict=True)) | {"interface_a_b": interface, "mean_cosine_1": 0.3}
    )
    own = setup(geometry, "reflecting", (0, 2), "box(x,0,0.77)")
    bins = Bins(spans(np.linspace(0, 1, 4)), spans(np.linspace(0, 2, 6)))
    totals = (solved(medium, own, bins, Resolution(8, 1, 1)) @ bins.x.volumes(own.power)).sum(
        axis=(1, 2)
    )
    assert np.allclose(totals, 0.77 ** (own.power + 1) / (own.power + 1), rtol=1e-8)


@pytest.mark.parametrize("geometry", ["slab", "cylinder", "sphere"])
def test_the_mean_square_distance_grows_as_the_flux_decays(geometry):
    """Each axis adds 2 (λt - 1 + exp(-λt)) c² / 3λ², with λ = c σs (1 - μ̄)."""
    t, x = np.linspace(0, 2, 5), np.linspace(0, 5, 201)
    medium = Medium.named({"speed": 1.5, "scattering": 2, "mean_cosine": 0.3})
    own = setup(geometry, "reflecting", (0, 5), "exp(-4*x**2)")
    bins = Bins(Spans(t, t), spans(x))
    amounts = solved(medium, own, bins, FINE)[:, 0, 0] * bins.x.volumes(own.power)
    squares = amounts @ bins.x.centres**2 / amounts.sum(axis=1)
    expected = (own.power + 1) * 2 * (2.1 * t + np.expm1(-2.1 * t)) * 1.5**2 / (3 * 2.1**2)
    assert np.allclose(squares - squares[0], expected, rtol=3e-4, atol=3e-4)


def test_a_dense_medium_diffuses_on_cells_of_many_free_paths():
    t, x = np.array([0, 0.5, 1]), np.linspace(-6, 6, 41)
    medium = Medium.named({"speed": 3e4, "scattering": 2e4})
    found = solved(
        medium, setup("slab", "open", (-6, 6), "exp(-x**2)"), Bins(Spans(t, t), Spans(x, x)), FINE
    )
    assert np.allclose(found[-1, 0, 0], np.exp(-(x**2) / 3) / 3**0.5, atol=3e-4)


@pytest.mark.parametrize(("sphere", "steady"), [(False, False), (False, True), (True, False)])
def test_both_solvers_agree_with_another_monte_carlo_code(sphere, steady):
    t, x, mu = (
        np.linspace(0, 3, 7),
        np.linspace(0 if sphere else -2, 2, 9),
        np.array([-1, 1] if sphere else [-1, -0.2, 0.5, 1]),
    )

    def rates(place, group):
        dense = np.where(place > 1.2, 2.5, 1)
        return np.where(group, dense, 0.5), 0.4 * (group == 0), 0.2 * group, 0.3 * group

    sums = tallies.flux(t, x, (2, 1), rates, (-1, 1), 40_000, sphere, (-2, 2), steady, mu)
    named = {
        "speed_1": 2,
        "speed_2": 1,
        "scattering_1": 0.5,
        "scattering_1_2": 0.4,
        "scattering_2": 1,
        "scattering_2_b": 2.5,
    }
    medium = Medium.named(named | {"absorption_2": 0.2, "mean_cosine_2": 0.3, "interface_a_b": 1.2})
    own = setup("sphere" if sphere else "slab", "vacuum", (x[0], 2), steady=steady)
    bins = Bins(spans(t), spans(x), None if sphere else spans(mu), flux=True)
    scale = bins.sizes(own.power) / (1 / 3 if sphere else 2) / (3 if steady else 1)
    mean, error = sums.mean(axis=0), sums.std(axis=0, ddof=1) / np.sqrt(len(sums))
    filled = error < 0.1 * mean
    scores = histories(medium, own, bins, 40_000, 0).mean(axis=0).reshape(mean.shape)
    for found, variance in (solved(medium, own, bins, FINE), 1), (scores, 2):
        gaps = (found * scale - mean)[filled] / error[filled]
        assert filled.sum() > 50 and np.mean(gaps**2) < 2 * variance


@pytest.mark.parametrize("geometry", ["slab", "cylinder", "sphere"])
def test_histories_are_mirrored_and_may_score_at_collisions(geometry):
    medium, own = (
        Medium.named({"speed": 2, "scattering": 1.5}),
        setup(geometry, "reflecting", (0, 1.5)),
    )
    bins = Bins(spans(np.linspace(0, 3, 4)), spans(np.linspace(0, 1.5, 4)), flux=True)
    expected = solved(medium, own, bins, Resolution(8, 2, 3)).ravel()
    for at_collisions in False, True:
        assert np.allclose(
            histories(medium, own, bins, 20_000, 0, at_collisions).mean(axis=0), expected, rtol=0.08
        )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"medium": {"scattering": 1}}, "lacks speed"),
        ({"medium": {"speed": 1, "density": 1}}, "no constant of a medium"),
        ({"medium": {"speed": 1, "scattering_b": 1}}, "lacks interface_a_b"),
        ({"medium": {"speed": -1}}, "above 0"),
        (
            {"medium": {"speed": 1}, "boundary": {"left": "periodic"}},
            "periodic on the left and on the right",
        ),
        ({"medium": {"speed": 1}, "boundary": {"left": "hot"}}, "vacuum"),
        ({"medium": {"speed": 1}, "initial": "A*box(x,0,1)"}, "nothing gives that a value"),
        ({"medium": {"speed": 1e9, "scattering": 1e3}, "particles": 1000}, "steps"),
        ({"boundary": {"left": "vacuum", "right": "vacuum"}}, "takes simulation.medium"),
    ],
)
def test_a_wrong_medium_is_refused_with_the_cause(keys, cause):
    with pytest.raises(kl.InputError, match=cause):
        kl.simulate(nx=16, **keys)
