"""Fit the worked examples of docs/, print their results, and draw them into docs/pictures/."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

import kinlearn
from kinlearn import Dataset, Result
from kinlearn.results.figures import as_png, panels
from kinlearn.results.medium import medium_of
from kinlearn.results.medium_figures import maps
from kinlearn.results.reading_figures import readings

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
BURGERS = {
    "terms": {"(u^2)_x": -0.5, "u_xx": 0.1},
    "initial": "exp(-(x - 6)**2)",
    "length": 16,
    "nx": 256,
    "nt": 101,
    "dt": 0.1,
    "integrator": "exact",
}


def snapshots(panel: Axes, data: Dataset, dots: np.ndarray, lines: np.ndarray, title: str) -> None:
    for colour, n in enumerate([0, len(data.t) // 4, -1]):
        panel.plot(data.grid.x, dots[n], ".", ms=3, color=f"C{colour}", alpha=0.6)
        panel.plot(data.grid.x, lines[n], color=f"C{colour}", label=f"t = {data.t[n]:.3g}")
    panel.set(xlabel="x", title=title)
    panel.legend(frameon=False)


def sheet(
    panel: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str, title: str
) -> None:
    panel.grid(False)
    panel.figure.colorbar(panel.pcolormesh(x, y, values, shading="nearest"), ax=panel)
    panel.set(xlabel="x", ylabel=label, title=title)


def of_burgers(data: Dataset) -> tuple[Result, Figure]:
    result, (figure, (left, right)) = kinlearn.fit(data), panels(2, share=False)
    sheet(left, data.grid.x, data.t, data.fields["u"], "t", "The data, u(t, x)")
    learned = result.predict(data).data.fields["u"]
    snapshots(right, data, data.fields["u"], learned, "Data (dots), learned equation (lines)")
    return result, figure


def method() -> tuple[Result, Figure]:
    return of_burgers(kinlearn.simulate(**BURGERS, noise=0.05))


def noise() -> tuple[Result, Figure]:
    data, random = kinlearn.simulate(**BURGERS), np.random.default_rng(0)
    shape = data.fields["u"].shape
    u = data.fields["u"] + 0.02 * gaussian_filter1d(random.normal(size=shape), 1.2, mode="wrap")
    u[random.random(shape) < 0.002] += 0.6
    u[random.random(shape) < 0.03] = np.nan
    return of_burgers(replace(data, fields={"u": u}))


def hidden() -> tuple[Result, Figure]:
    both = kinlearn.simulate(
        terms={
            "a": {"a_xx": 0.05, "a": -0.2, "a^2": 1.2, "a^3": -1, "b": -1},
            "b": {"a": 0.08, "b": -0.04},
        },
        initial={"a": "exp(2*cos(pi*x/4)-2)", "b": 0},
        length=8,
        nx=48,
        nt=40,
        dt=0.5,
        integrator="exact",
        noise=0.005,
    )
    data = replace(both, fields={"a": both.fields["a"]})
    form = {"a": "D*a_xx + a*(a - h)*(1 - a) - b", "b": "r*(a - k*b)"}
    result, (figure, (left, right)) = (
        kinlearn.fit(data, form=form, initial={"b": 0}),
        panels(2, share=False),
    )
    learned = result.predict(data).data.fields
    snapshots(left, data, both.fields["a"], learned["a"], "a: data (dots) and fit (lines)")
    snapshots(right, data, both.fields["b"], learned["b"], "b: never shown to the fit (dots)")
    return result, figure


def density() -> tuple[Result, Figure]:
    data = kinlearn.simulate(
        eps=1 / 32, density=True, nx=200, nv=32, nt=50, dt=3e-4, integrator="exact", noise=0.02
    )
    result, (figure, (left, right)) = (
        kinlearn.fit(data, model="micro_macro"),
        panels(2, share=False),
    )
    learned = result.predict(data).data
    (rho,) = data.fields.values()
    snapshots(left, data, rho, learned.fields["rho"], "ρ: data (dots) and fit (lines)")
    sheet(
        right,
        data.grid.x,
        learned.grid.v,
        learned.fields["g"][5],
        "v",
        f"The hidden g at t = {data.t[5]:.3g}",
    )
    return result, figure


def particles() -> tuple[Result, Figure]:
    start = "exp(-((x - 0.3)/0.08)**2) + 0.7*exp(-((x - 0.7)/0.1)**2)"
    data = kinlearn.simulate(eps=1 / 4, particles=200_000, initial=start, nt=20, dt=0.008)
    result, (figure, (left, right)) = kinlearn.fit(data), panels(2, share=False)
    f, learned = data.fields["f"], result.predict(data).data.fields["f"]
    sheet(left, data.grid.x, data.grid.v, f[5], "v", f"Particles at t = {data.t[5]:.3g}, in bins")
    snapshots(
        right, data, data.grid.w @ f, data.grid.w @ learned, "Density: data (dots) and fit (lines)"
    )
    return result, figure


def macroscopic() -> tuple[Result, Figure]:
    data = kinlearn.simulate(eps=1 / 16, sigma_a=2, dt=1e-4, noise=0.01)
    result, (figure, (panel,)) = kinlearn.fit(data), panels(1, width=5.5)
    start, t = {"rho": "1 + 0.5*sin(2*pi*x)"}, np.linspace(0, 0.1, 9)
    kinetic, limit = (result.predict(start, t, macroscopic=flag).data for flag in (False, True))
    dots = np.where(np.arange(kinetic.grid.size) % 25, np.nan, kinetic.fields["rho"])
    snapshots(
        panel,
        kinetic,
        dots,
        limit.fields["rho"],
        "ρ: kinetic equation (dots) and its limit (lines)",
    )
    return result, figure


def sensors() -> tuple[Result, Figure]:
    hours, depths = np.arange(480) / 2, np.array([5.0, 10, 20, 30, 50])
    rates = 2 * np.pi / np.array([24, 12, 110])
    waves = np.exp(1j * rates * hours[:, None, None] - np.sqrt(1j * rates / 25) * depths[:, None])
    noise = np.random.default_rng(0).normal(0, 0.03, (480, 5))
    u = 12 + waves.real @ [6, 1.5, 3] + noise + [0, 0, 0.3, 0, 0]
    data = kinlearn.load({"t (s)": 3600 * hours, "x": depths, "u": u.round(2)})
    result = kinlearn.fit(data)
    setup = result._run.fit.setup
    assert setup and setup.compared
    return result, readings(setup.compared, data)


def setup() -> tuple[Result, Figure]:
    data = kinlearn.simulate(
        terms={"lap(u)": 0.2},
        geometry="sphere",
        boundary={"right": {"u_r": "-3*u"}},
        initial=80,
        nx=41,
        nt=30,
        dt=0.05,
        skip=1,
        noise=0.005,
    )
    result = kinlearn.fit(data, form="D*lap(u)", boundary={"right": {"u_r": "-h*u"}})
    figure, (panel,) = panels(1, width=5.5)
    learned = result.predict(data).data.fields["u"]
    snapshots(panel, data, data.fields["u"], learned, "Data (dots), learned equation (lines)")
    panel.set(xlabel="r")
    return result, figure


def tallies() -> tuple[Result, Figure]:
    problem = yaml.safe_load((FOLDER.parents[1] / "conf/problem/tally.yaml").read_text())[
        "simulation"
    ]
    data = kinlearn.simulate(**problem)
    start = {"rho": "A*box(x,3,4.5)"}
    result = kinlearn.fit(data, initial=start, boundary=problem["boundary"], coefficients="layers")
    return result, maps(data, result.predict(data).data, medium_of(result._run.fit))


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    examples: list[Callable[[], tuple[Result, Figure]]] = [
        method,
        noise,
        hidden,
        density,
        particles,
        macroscopic,
        sensors,
        setup,
        tallies,
    ]
    for example in examples:
        result, figure = example()
        print(f"== {example.__name__}\n{result}\n", flush=True)
        (FOLDER / f"{example.__name__}.png").write_bytes(as_png(figure))
