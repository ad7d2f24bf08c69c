"""Solutions found without kinlearn's solvers, and checks shared by the tests."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from kinlearn.dataset import Dataset
from kinlearn.grid import Grid
from kinlearn.metrics import coefficient_errors

SMALL = ("simulation.nx=96", "simulation.nv=8", "simulation.nt=16")


def spectral_dx(u, length=1.0):
    k = 2j * np.pi * np.fft.rfftfreq(u.shape[-1], length / u.shape[-1])
    return np.fft.irfft(k * np.fft.rfft(u), u.shape[-1])


def density(s):
    return 1 + 0.3 * np.exp(np.sin(2 * np.pi * s)) * np.cos(4 * np.pi * s + 0.4)


def transport(eps, t, sigma_s=1.0, sigma_a=0.0, source=0.0, nx=64, nv=8, length=1.0, **more):
    """The kinetic equation for f itself, by SciPy's DOP853, split into g and ρ afterwards.

    `dx` replaces the spectral derivative, `collision(f, v, w)` the isotropic scattering, and
    `initial(x / length, v)` the initial state.
    """
    x = length * np.arange(nx) / nx
    v, w = np.polynomial.legendre.leggauss(nv)
    w = w / 2
    dx = more.get("dx", lambda u: spectral_dx(u, length))
    collision = more.get("collision", lambda f, v, w: w @ f - f)
    start = more.get("initial", lambda s, v: density(s))(x / length, v[:, None]) + np.zeros(
        (nv, nx)
    )

    def slope(_, flat):
        f = flat.reshape(nv, nx)
        scattering = sigma_s / eps**2 * collision(f, v, w)
        return (-v[:, None] * dx(f) / eps + scattering - sigma_a * f + source).ravel()

    # Each snapshot ends a step: near its stability limit, DOP853 interpolates to 1e-8 only.
    states = [start.ravel()]
    for span in pairwise([0, *t]):
        states.append(solve_ivp(slope, span, states[-1], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1])
    f = np.reshape(states[1:], (len(t), nv, nx))
    rho = w @ f
    return Dataset(Grid(x, True, v, w), t, {"g": (f - rho[:, None]) / eps, "rho": rho})


def transport_terms(eps, sigma_s=1.0, sigma_a=0.0, source=0.0):
    g = {"g": -sigma_s / eps**2 - sigma_a, "v*g_x": -1 / eps, "<v*g_x>": 1 / eps}
    rho = {"<v*g_x>": -1.0, "rho": -sigma_a, "1": source}
    return {
        "g": {**g, "v*rho_x": -1 / eps**2},
        "rho": {name: value for name, value in rho.items() if np.any(value)},
    }


def assert_recovers(equation, exact, percent):
    """Exactly the true terms, and both errors within `percent`, in every equation given."""
    for field, terms in exact.items():
        learned = equation.named[field]
        assert set(learned) == set(terms)
        assert max(coefficient_errors(terms, learned)) <= percent


def staggered(eps, dt, steps, every, nx, nv=8):
    """The paper's first-order scheme: upwind g at x + dx/2, and ρ at x. Returns named arrays."""
    x, (v, w) = np.arange(nx) / nx, np.polynomial.legendre.leggauss(nv)
    column, w = v[:, None], w / 2
    g, rho, kept = np.zeros((nv, nx)), density(x), []
    for step in range(steps + 1):
        if step % every == 0:
            kept.append((g, rho))
        flux = nx * column * np.where(column > 0, g - np.roll(g, 1, 1), np.roll(g, -1, 1) - g)
        force = nx * column * (np.roll(rho, -1) - rho)
        g = (g - dt * ((flux - w @ flux) / eps + force / eps**2)) / (1 + dt / eps**2)
        rho = rho - dt * nx * (w * v) @ (g - np.roll(g, 1, 1))
    gs, rhos = map(np.array, zip(*kept, strict=True))
    return {"g": gs, "rho": rhos, "x": x, "v": v, "dt": dt * every}


def slab(eps, t, inflow, nx=200, nv=8, order=3, start=lambda x: 0 * x):
    """Finite volumes on [0, 1], upwind of order 1 or 3, with `inflow(t)` on the left and vacuum on
    the right. Returns named arrays of f."""
    x, (v, w) = (np.arange(nx) + 0.5) / nx, np.polynomial.legendre.leggauss(nv)

    def rightwards(f, edge):
        padded = np.hstack([2 * edge - f[:, :1], f, 2 * f[:, -1:] - f[:, -2:-1]])
        faces = f if order == 1 else (-padded[:, :-2] + 5 * f + 2 * padded[:, 2:]) / 6
        return nx * np.diff(faces, prepend=edge, axis=1)

    def slope(time, flat):
        f = flat.reshape(nv, nx)
        gradient = np.where(
            v[:, None] > 0, rightwards(f, inflow(time)), rightwards(f[:, ::-1], 0.0)[:, ::-1]
        )
        return (-np.abs(v[:, None]) * gradient / eps + (w / 2 @ f - f) / eps**2).ravel()

    solution = solve_ivp(slope, (0, t[-1]), np.tile(start(x), nv), t_eval=t, rtol=1e-9, atol=1e-11)
    return {"f": solution.y.T.reshape(len(t), nv, nx), "x": x, "v": v, "t": t}
