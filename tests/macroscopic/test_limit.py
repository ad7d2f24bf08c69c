"""The equation of the density that a learned kinetic equation tends to."""

import json
from pathlib import Path
from typing import NamedTuple

import kinetics
import numpy as np
import pytest
import reference
import xarray as xr
from kinetics import dx, gauss, line

import kinlearn
from kinlearn import InputError, Result

CHEMOTAXIS = "-c*v*f_x + k*(<f> - f) + b*(v*S_x*f - <v*S_x*f>)"
SEMICONDUCTOR = "-v*f_x - q*E*f_v + gain*<f>*M - k*f"


def assert_limit(result, exact):
    """Exactly these terms, each within four standard errors, which are at most 1 %."""
    found, errors = result.macroscopic["rho"], result.macroscopic_std_errors["rho"]
    assert set(found) == set(exact)
    for term, value in exact.items():
        assert abs(found[term] - value) < 4 * errors[term] < 0.04 * abs(value)


@pytest.mark.parametrize("name", ["chemotaxis", "semiconductor"])
def test_the_shared_cases_with_their_forms(kinlearn, shared, name):
    folder = shared.parent / "cases" / "kinetic"
    case = json.loads((folder / "expected.json").read_text())[name]
    path = f"data.path={folder / case['file']}"
    assert kinlearn("train", path, *case["options"], "page=false", "hydra.run.dir=r")[0] == 0
    assert_limit(Result.load("r"), case["macroscopic"])


def test_the_shared_chemotaxis_without_a_form(shared):
    data = kinlearn.load(shared.parent / "cases/kinetic/chemotaxis.npz", given=["S"])
    result = kinlearn.fit(data)
    assert not result.warnings
    assert_limit(result, {"rho_xx": 1 / 3, "(S_x*rho)_x": -1 / 6})


@pytest.mark.parametrize(("c", "k", "b"), [(3, 10, 1.5), (2, 6, -0.8)])
@pytest.mark.parametrize("form", [CHEMOTAXIS, None])
def test_run_and_tumble_gives_keller_and_segel(c, k, b, form):
    data = kinlearn.load(kinetics.chemotaxis(c, k, b), given=["S"]).with_noise(0.005, 1)
    result = kinlearn.fit(data, form=form and {"f": form})
    assert_limit(result, {"rho_xx": c * c / (3 * k), "(S_x*rho)_x": -b * c / (3 * k)})


@pytest.mark.parametrize(("q", "k", "temperature"), [(0.7, 8, 1), (-1.2, 4, 0.6)])
def test_a_semiconductor_gives_drift_and_diffusion(q, k, temperature):
    arrays = kinetics.semiconductor(q, k, temperature)
    data = kinlearn.load(arrays, given=["E", "M"]).with_noise(0.003, 2)
    result = kinlearn.fit(data, form={"f": SEMICONDUCTOR})
    assert_limit(result, {"rho_xx": temperature / k, "(E*rho)_x": -q / k})


@pytest.mark.parametrize(("mu", "sigma_s", "sigma_a"), [(0.3, 1, 0), (0.3, 1, 20), (-0.2, 2.5, 8)])
def test_forward_scattering_whatever_the_absorption(mu, sigma_s, sigma_a):
    def collision(f, v, w):
        v = v.ravel()
        return w @ f + 3 * mu * np.outer(v, (w * v) @ f) - f

    def initial(s, v):
        return reference.density(s) + 0.2 * v * np.cos(2 * np.pi * s)

    t = np.linspace(0, 0.02, 60)
    data = reference.transport(1 / 16, t, sigma_s, sigma_a, collision=collision, initial=initial)
    operators = ["identity", "advection", "projection", "velocity"]
    result = kinlearn.fit(data.with_noise(0.001, 3), operators=operators, layers=3)
    exact = {"rho_xx": 1 / (3 * sigma_s * (1 - mu))} | ({"rho": -sigma_a} if sigma_a else {})
    assert_limit(result, exact)


class Kind(NamedTuple):
    """∂t f = slope(f) in the diffusive scaling, and how it is fitted."""

    slope: object
    axes: dict
    settings: dict
    given: dict = {}  # noqa: RUF012
    equilibrium: object = 1.0


def on_a_line(eps, collisions, form, given=None, **settings):
    x, (v, w) = line(24), gauss(6)

    def slope(f):
        return -v * dx(f) / eps + collisions(f, x, v, w)

    known = {name: make(x) for name, make in (given or {}).items()}
    axes = {"v": v[:, 0], "w": w, "x": x}
    return Kind(slope, axes, {"form": {"f": f"-c*v*f_x + {form}"}, **settings}, known)


def anisotropic(eps):
    return on_a_line(
        eps,
        lambda f, x, v, w: (w @ f + 0.9 * v * (w @ (v * f)) - f) / eps**2,
        "k*(<f> - f) + m*v*<v*f>",
    )


def fokker_planck(eps):
    def collisions(f, x, v, w):
        legendre, n = np.polynomial.legendre.legvander(v[:, 0], 5), np.arange(6)[:, None]
        return legendre @ (-n * (n + 1) * np.linalg.solve(legendre, f)) / (2 * eps**2)

    return on_a_line(eps, collisions, "k*fokker_planck(f)")


def absorption_and_source(eps):
    return on_a_line(
        eps,
        lambda f, x, v, w: (w @ f - f) / eps**2 - 0.7 * f + 0.5 * (1 + np.cos(x)),
        "k*(<f> - f) - a*f + s*q",
        {"q": lambda x: 1 + np.cos(x)},
    )


def varying_scattering(eps):
    return on_a_line(
        eps,
        lambda f, x, v, w: (1.5 + 0.5 * np.sin(x)) * (w @ f - f) / eps**2,
        "(k + m*sin(x))*(<f> - f)",
    )


def signal(eps):
    def collisions(f, x, v, w):
        turning = (1 / eps**2 - v * np.cos(x) / eps) * f
        return w @ turning - turning

    return on_a_line(eps, collisions, "k*(<f> - f) + b*(v*S_x*f - <v*S_x*f>)", {"S": np.sin})


def force(eps):
    x, v = line(16), 7 * (line(36) / np.pi - 1 + 1 / 36)[:, None]
    M, E = np.exp(-(v**2) / 2), np.sin(x)
    M /= M.mean()

    def slope(f):
        return -(v * dx(f) + E * dx(f, 0) * np.pi / 7) / eps + (f.mean(axis=0) * M - f) / eps**2

    form = {"f": "-c*v*f_x - q*E*f_v + gain*<f>*M - k*f"}
    return Kind(slope, {"v": v[:, 0], "x": x}, {"form": form}, {"E": E, "M": M[:, 0]}, M)


def in_a_box(eps, v):
    names = "xyz"[: v.shape[1]]

    def slope(f):
        slopes = [np.einsum("v,v...->v...", v[:, i], dx(f, i + 1)) for i in range(len(names))]
        return -sum(slopes) / eps + (f.mean(axis=0) - f) / eps**2

    axes = {f"v{name}": v[:, i] for i, name in enumerate(names)}
    axes |= {name: line(8 + i) for i, name in enumerate(names)}
    return Kind(slope, axes, {"form": {"f": "-c*v.grad(f) + k*(<f> - f)"}})


def plane(eps):
    angles = line(6) + 0.3
    return in_a_box(eps, np.stack([np.cos(angles), np.sin(angles)], axis=1))


def space(eps):
    return in_a_box(eps, np.concatenate([np.eye(3), -np.eye(3)]))


def solution(kind, t, disturbed):
    """From a local equilibrium, or from a start whose shape in v shows the collisions."""
    points = np.meshgrid(*(kind.axes[n] for n in "xyz" if n in kind.axes), indexing="ij")
    v = kind.axes.get("v", kind.axes.get("vx")).reshape(-1, *[1] * len(points))
    rho = 1 + sum(0.3 * np.sin(x + 1) + 0.1 * np.cos(2 * x) for x in points)
    shape = 0.3 * v * np.cos(points[0]) + 0.2 * v**2 * np.sin(points[-1])
    start = kind.equilibrium * (rho + disturbed * shape)
    f = kinetics.solved(lambda _, f: kind.slope(f), start, t)
    arrays = {"f": f, "t": t, **kind.axes, **kind.given}
    return kinlearn.load(arrays, given=list(kind.given) or None, periodic=True)


@pytest.mark.parametrize(
    "make",
    [
        anisotropic,
        fokker_planck,
        absorption_and_source,
        varying_scattering,
        signal,
        force,
        plane,
        space,
    ],
)
def test_the_gap_to_the_kinetic_density_is_of_second_order(make):
    """Reversing both ε and v changes none of these equations, so the gap has no odd power of ε."""
    gaps = []
    for eps in 1 / 12, 1 / 24:
        kind = make(eps)
        result = kinlearn.fit(solution(kind, np.linspace(0, 4 * eps**2, 40), True), **kind.settings)
        later = solution(kind, np.linspace(0, 0.5, 5), False)
        gaps.append(result.predict(later, macroscopic=True).final_errors["rho"])
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(2, abs=0.15)


def test_the_error_bars_are_those_of_the_covariance():
    """D = c²/3k, whose variance follows from that of c and k."""
    data = kinlearn.load(kinetics.chemotaxis(3, 10, 1.5), given=["S"]).with_noise(0.01, 4)
    result = kinlearn.fit(data, form={"f": CHEMOTAXIS})
    c, k = (result.parameters[name]["value"] for name in "ck")
    gradient = np.array([2 * c / (3 * k), -c * c / (3 * k * k)])
    variance = gradient @ result.covariance.loc[["c", "k"], ["c", "k"]].to_numpy() @ gradient
    assert result.macroscopic_std_errors["rho"]["rho_xx"] == pytest.approx(variance**0.5, rel=1e-3)
    errors = [result.parameters[name]["std_error"] for name in result.covariance.index]
    assert np.sqrt(np.diag(result.covariance)) == pytest.approx(errors)


def test_the_limit_is_printed_stored_exported_and_integrated(kinlearn):
    np.savez("cells.npz", **kinetics.chemotaxis(3, 10, 1.5))
    data = "data.path=cells.npz", "data.given=[S]"
    _, out, _ = kinlearn(
        "train", *data, "data.noise=0.005", f"form.f={CHEMOTAXIS}", "hydra.run.dir=r"
    )
    assert "Macroscopic limit" in out and "Macroscopic limit" in Path("r/result.html").read_text()
    stored, result = json.loads(Path("r/result.json").read_text()), Result.load("r")
    assert stored["macroscopic"]["rho"]["rho_xx"] == {
        "value": result.macroscopic["rho"]["rho_xx"],
        "std_error": result.macroscopic_std_errors["rho"]["rho_xx"],
    }
    assert stored["macroscopic_details"]["time"] == pytest.approx(1 / 10, rel=0.01)
    assert stored["macroscopic_details"]["length"] == pytest.approx(3 / 10 / 3**0.5, rel=0.01)
    assert set(result.to_dataframe(macroscopic=True).term) == {"rho_xx", "(S_x*rho)_x"}
    assert (
        r"\pm" in result.to_latex(errors=True, macroscopic=True) and r"\pm" not in result.to_latex()
    )
    assert list(result.to_sympy(macroscopic=True)) == ["rho"]

    steady = "initial.rho=1", "until=60", "snapshots=2", "output=steady.nc"
    assert kinlearn("predict", "run=r", "macroscopic=true", *steady)[0] == 0
    with xr.open_dataset("steady.nc") as found:
        boltzmann = np.exp(1.5 / 3 * (np.sin(found.x) + 0.3 * np.cos(2 * found.x))).to_numpy()
        assert found.rho[-1].to_numpy() == pytest.approx(boltzmann / boltzmann.mean(), rel=0.005)


@pytest.mark.parametrize(
    ("collisions", "form", "words"),
    [
        (lambda f, x, v, w: -f, "-a*f", "relax"),
        (lambda f, x, v, w: w @ f - f - 0.3 * f**2, "k*(<f> - f) - a*f^2", "linear"),
    ],
)
def test_a_note_says_why_there_is_no_limit(collisions, form, words):
    kind = on_a_line(1, collisions, form)
    data = solution(kind, np.linspace(0, 1, 40), True)
    result = kinlearn.fit(data, **kind.settings)
    (note,) = [note for note in result.notes if "no macroscopic limit" in note]
    assert result.macroscopic is None and words in note
    with pytest.raises(InputError, match=words):
        result.predict(data, macroscopic=True)
