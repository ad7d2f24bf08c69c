"""Solutions found without kinlearn's solvers, and checks shared by the tests."""

from functools import reduce
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from kinlearn.data.dataset import Dataset
from kinlearn.equations.metrics import coefficient_errors
from kinlearn.grids.grid import Grid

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
    return Dataset(Grid.line(x, True, v, w), t, {"g": (f - rho[:, None]) / eps, "rho": rho})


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


def box(shape, lengths):
    """The points of a periodic box, by axis, and a function that differentiates along named axes."""
    points = {name: L * np.arange(n) / n for name, n, L in zip("xyz", shape, lengths, strict=False)}
    k = np.ix_(
        *(2j * np.pi * np.fft.fftfreq(n, L / n) for n, L in zip(shape, lengths, strict=True))
    )
    axes = range(-len(shape), 0)

    def derivative(u, along):
        symbol = np.prod([k["xyz".index(axis)] + 0 * sum(k) for axis in along], axis=0)
        return np.fft.ifftn(symbol * np.fft.fftn(u, axes=axes), axes=axes).real

    return points, derivative


def waves(shape, seed=0, highest=3):
    """A smooth random periodic field of standard deviation 1."""
    k = np.ix_(*(np.fft.fftfreq(n, 1 / n) for n in shape))
    size = sum(part**2 for part in k)
    modes = np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]
    u = np.fft.ifftn(modes * (size > 0) * (size <= highest**2) / (1 + size)).real
    return u / u.std()


def integrated(slope, start, t):
    """Snapshots of u' = slope(u), by SciPy's DOP853."""
    states = [start.ravel()]
    for span in pairwise(t):
        found = solve_ivp(
            lambda _, u: slope(u.reshape(start.shape)).ravel(),
            span,
            states[-1],
            "DOP853",
            rtol=1e-11,
            atol=1e-12,
        )
        states.append(found.y[:, -1])
    return np.reshape(states, (len(t), *start.shape))


def circle(count, offset=0.3):
    angles = 2 * np.pi * (np.arange(count) + offset) / count
    return np.array([np.cos(angles), np.sin(angles)])


def box_transport(eps, t, shape, v, w=None, sigma_s=1.0, sigma_a=0.0, lengths=(1, 1, 1), seed=0):
    """Transport of f in a periodic box along the directions `v`, by SciPy's matrix exponential on
    each Fourier mode. Returns named arrays of g and ρ."""
    lengths, count = lengths[: len(shape)], v.shape[1]
    w = np.full(count, 1 / count) if w is None else w
    start = np.fft.fftn(1 + 0.2 * waves(shape, seed))
    modes = np.zeros((len(t), count, *shape), complex)
    for index in zip(*np.nonzero(np.abs(start) > 1e-9), strict=True):
        k = [
            2 * np.pi * np.fft.fftfreq(n, L / n)[i]
            for i, n, L in zip(index, shape, lengths, strict=True)
        ]
        matrix = np.diag(-1j * (k @ v) / eps - sigma_a) + sigma_s / eps**2 * (w - np.eye(count))
        modes[(..., *index)] = expm(t[:, None, None] * matrix).sum(axis=2) * start[index]
    f = np.fft.ifftn(modes, axes=range(2, modes.ndim)).real
    rho = np.einsum("v,tv...->t...", w, f)
    speeds = dict(zip(("vx", "vy", "vz"), v, strict=False))
    return {
        "g": (f - rho[:, None]) / eps,
        "rho": rho,
        "t": t,
        "w": w,
        **speeds,
        **box(shape, lengths)[0],
    }


def box_transport_terms(*physics):
    names = {"v*g_x": "v.grad(g)", "<v*g_x>": "<v.grad(g)>", "v*rho_x": "v.grad(rho)"}
    return {
        f: {names.get(n, n): c for n, c in side.items()}
        for f, side in transport_terms(*physics).items()
    }


def reaction_diffusion(reaction, diffusivities, start, t, lengths):
    """Fields a and b in a periodic box, as named arrays."""
    points, d = box(start.shape[1:], lengths)

    def slope(u):
        spread = sum(d(u, 2 * axis) for axis in points)
        return np.array(
            [D * s + r for D, s, r in zip(diffusivities, spread, reaction(*u), strict=True)]
        )

    a, b = integrated(slope, start, t).swapaxes(0, 1)
    return {"a": a, "b": b, "t": t, **points}


def brusselator(shape, feed=1.0, rate=3.0, diffusivities=(0.03, 0.1), count=40, seed=0):
    """Named arrays, and the true terms."""
    start = np.array(
        [feed + 0.25 * waves(shape, seed), rate / feed + 0.3 * waves(shape, seed + 100)]
    )
    arrays = reaction_diffusion(
        lambda a, b: (feed - (rate + 1) * a + a * a * b, rate * a - a * a * b),
        diffusivities,
        start,
        np.linspace(0, 2.5, count),
        (7.0, 6.0, 5.0)[: len(shape)],
    )
    lap = "lap({})" if shape[1:] else "{}_xx"
    return arrays, {
        "a": {lap.format("a"): diffusivities[0], "1": feed, "a": -rate - 1, "a^2*b": 1},
        "b": {lap.format("b"): diffusivities[1], "a": rate, "a^2*b": -1},
    }


def lambda_omega(points=64, count=41, end=4.0):
    """The spiral of Rudy, Brunton, Proctor and Kutz (2017), as named arrays, and the true terms."""
    x, y = np.ix_(*[20 * np.arange(points) / points - 10] * 2)
    radius, angle = np.hypot(x, y), np.arctan2(y, x)
    start = np.tanh(radius) * np.array([np.cos(angle - radius), np.sin(angle - radius)])

    def reaction(u, v):
        size = u * u + v * v
        return (1 - size) * u + size * v, (1 - size) * v - size * u

    arrays = reaction_diffusion(reaction, (0.1, 0.1), start, np.linspace(0, end, count), (20, 20))
    arrays["u"], arrays["v"] = arrays.pop("a"), arrays.pop("b")
    return arrays, {
        "u": {"lap(u)": 0.1, "u": 1, "u^3": -1, "u*v^2": -1, "u^2*v": 1, "v^3": 1},
        "v": {"lap(v)": 0.1, "v": 1, "u^3": -1, "u*v^2": -1, "u^2*v": -1, "v^3": -1},
    }


def cold_box(diffusivities, shape, lengths=(1.0, 1.3, 0.8), count=24):
    """Diffusion between cold walls, as a sum of decaying sines. Returns named arrays."""
    points = {n: np.linspace(0, L, size) for n, size, L in zip("xyz", shape, lengths, strict=False)}
    t, random = np.linspace(0, 0.03 / max(diffusivities), count), np.random.default_rng(0)
    time, *mesh = np.ix_(t, *points.values())
    u = 0
    for index in np.ndindex(*[3] * len(shape)):
        k = np.pi * (1 + np.array(index)) / lengths[: len(shape)]
        sines = reduce(np.multiply, (np.sin(a * x) for a, x in zip(k, mesh, strict=True)))
        u = u + random.normal() / (1 + sum(index)) * np.exp(-(k**2 @ diffusivities) * time) * sines
    return {"u": u, "t": t, **points}
