import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from reference import spectral_dx

from kinlearn.equations.evaluation import Values
from kinlearn.equations.expansion import Expansion
from kinlearn.equations.independence import Shape
from kinlearn.equations.operators import base_words
from kinlearn.equations.readout import readout
from kinlearn.grids.grid import Grid, gauss_velocities
from kinlearn.grids.space import Space
from kinlearn.network.rnn import SymbolicRNN, eps_interval

LENGTH = 40.0  # so that eight derivatives keep their size
GRID = Grid.line(LENGTH * np.arange(15) / 15, True, *gauss_velocities(6))
KINETIC = {"g": True, "rho": False}
DIRECT = {
    "identity": lambda u: u,
    "advection": lambda u: GRID.v[:, None] * spectral_dx(u, LENGTH),
    "projection": lambda u: np.broadcast_to(GRID.w @ u, u.shape),
    "laplacian": lambda u: spectral_dx(spectral_dx(u, LENGTH), LENGTH),
}
DEFAULT = ("identity", "advection", "projection")


def build(layers, zero_mean=True, names=DEFAULT, seed=0, **options):
    expansion = Expansion(base_words(names, GRID, list(KINETIC)), layers, GRID)
    terms = readout(expansion, list(KINETIC), {"g": Shape(True, zero_mean), "rho": Shape()})
    network = SymbolicRNN(expansion, terms, np.ones(len(terms.entries)), **options)
    network.parameters[:] = np.random.default_rng(seed).normal(size=len(network.parameters))
    return network, terms.entries, list(terms.matrices)


def applied_directly(weights, names, layers, u):
    """The paper's recursion, with operators as functions that act on data."""
    nodes, weights = [DIRECT[name] for name in names], list(weights)

    def mixture(bias):
        terms = [(weights.pop(0), node) for node in nodes + [DIRECT["identity"]] * bias]
        return lambda u: sum(weight * node(u) for weight, node in terms)

    for _ in range(layers):
        first, second = mixture(True), mixture(True)
        nodes = [*nodes, lambda u, first=first, second=second: first(second(u))]
    return mixture(False)(u)


@pytest.mark.parametrize(
    ("layers", "zero_mean", "names"),
    [(k, zero, DEFAULT) for k in (1, 2, 3) for zero in (True, False)] + [(2, True, tuple(DIRECT))],
)
def test_multiplied_out_network_equals_the_network_applied_to_data(layers, zero_mean, names):
    network, entries, pairs = build(layers, zero_mean, names, seed=layers)
    random = np.random.default_rng(1)
    g, rho = random.normal(size=(6, 15)), random.normal(size=(1, 15))
    g -= zero_mean * GRID.w @ g
    network.direct[:] = 0
    fields = {"g": torch.tensor(g), "rho": torch.tensor(rho)}
    expanded = dict.fromkeys(KINETIC, 0)
    for (field, term), value in zip(entries, network(), strict=True):
        expanded[field] = expanded[field] + (value * Values(Space(GRID), fields)(term)).numpy()
    direct = dict.fromkeys(KINETIC, 0)
    for scale, row in enumerate(network.weights):
        for (target, field), weights in zip(pairs, row, strict=True):
            values = applied_directly(weights, names, layers, {"g": g, "rho": rho + 0 * g}[field])
            direct[target] = direct[target] + values / network.eps**scale
    for found, expected in (
        (expanded["g"], direct["g"]),
        (expanded["rho"][0], GRID.w @ direct["rho"]),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-10 * np.abs(expected).max())


def test_two_layers_give_the_papers_18_terms():
    names = [term.name for field, term in build(2)[1] if field == "g"]
    assert len(set(names)) == len(names) == 18
    assert sum("rho" in name for name in names) == 7
    assert {"g", "v*g_x", "<v*g_x>", "v*rho_x", "rho_xx", "v^2*g_xx", "v*<v*g_xx>"} < set(names)


@pytest.mark.parametrize("layers", [1, 2, 3, 4])
def test_the_jacobian_and_the_backward_pass_equal_differences(layers):
    network, random = build(layers)[0], np.random.default_rng(2)
    network.parameters /= layers
    network.kept[::3], network.units = False, random.uniform(1, 2, len(network.units))
    start, direction = network.parameters.copy(), random.normal(size=len(network.parameters))
    theta, by_scale, backward = network.forward()
    probes = random.normal(size=theta.shape), random.normal(size=by_scale.shape)
    slopes, slope = network.jacobian() @ direction, backward(*probes) @ direction
    ends = []
    for step in 1e-6, -1e-6:
        network.parameters[:] = start + step * direction
        ends.append(network.forward()[:2])
    changes = [(up - down) / 2e-6 for up, down in zip(*ends, strict=True)]
    np.testing.assert_allclose(slopes, changes[1], atol=1e-7 * np.abs(slopes).max())
    assert slope == pytest.approx(sum(map(np.vdot, probes, changes)), rel=1e-6)


@given(st.integers(0, 5), st.floats(-30, 30))
def test_eps_stays_in_its_interval(index, weight):
    network = build(1, eps_range=eps_interval(index))[0]
    network.w_eps[...] = weight
    assert 0.999 * 10.0 ** -(index + 1) <= network.eps <= 1.001 * 10.0**-index
