"""Forced, wave, complex and kinetic problems, from solvers that share no code with the package.

Each takes a random generator, and returns named arrays and the true terms.
"""

import numpy as np
from scipy.integrate import solve_ivp


def profile(random, count):
    """A few bumps or a few waves, from 0 to 1."""
    angle = 2 * np.pi * np.arange(count) / count
    if random.random() < 0.5:
        u = sum(
            random.uniform(0.4, 1)
            * np.exp((np.cos(angle - random.uniform(0, 7)) - 1) / random.uniform(0.2, 0.5) ** 2)
            for _ in range(random.integers(1, 4))
        )
    else:
        u = sum(
            random.uniform(0.4, 1) / n * np.cos(n * angle + random.uniform(0, 7))
            for n in range(1, random.integers(5, 9))
        )
    return (u - u.min()) / np.ptp(u)


def symbols(count, length, stencil="spectral"):
    """What the first four derivatives multiply each mode of a real FFT by."""
    return _symbols(2 * np.pi * np.fft.rfftfreq(count, length / count), length / count, stencil)


def _symbols(k, h, stencil):
    s, c = (np.array([f(n * k * h) for n in range(4)]) for f in (np.sin, np.cos))
    if stencil == "spectral":
        return [(1j * k) ** n for n in range(5)]
    if stencil == "central4":
        return [
            c[0],
            1j * (8 * s[1] - s[2]) / (6 * h),
            (16 * c[1] - c[2] - 15) / (6 * h**2),
            1j * (8 * s[2] - 13 * s[1] - s[3]) / (4 * h**3),
            (28 - 39 * c[1] + 12 * c[2] - c[3]) / (3 * h**4),
        ]
    second = 2 * (c[1] - 1) / h**2
    return [c[0], 1j * s[1] / h, second, 1j * s[1] / h * second, second**2]


def line(count, length, stencil="spectral"):
    """The points of a periodic line, and d(u, n) for the n-th derivative along the last axis."""
    table = _symbols(2 * np.pi * np.fft.fftfreq(count, length / count), length / count, stencil)

    def d(u, n=1):
        found = np.fft.ifft(table[n] * np.fft.fft(u))
        return found if np.iscomplexobj(u) else found.real

    return length * np.arange(count) / count, d


def solved(slope, start, t, tolerance=1e-10):
    """The solution of u' = slope(t, u), by SciPy's Runge-Kutta method of order 8."""
    found = solve_ivp(
        lambda time, u: np.ravel(slope(time, u.reshape(np.shape(start)))),
        t[[0, -1]],
        np.ravel(start),
        "DOP853",
        t_eval=t,
        rtol=tolerance,
        atol=tolerance,
    )
    return found.y.T.reshape(len(t), *np.shape(start))


def _forcing(random, length, size):
    """A function of t and x: travelling and standing waves, or a steady one."""
    k, phases = (
        2 * np.pi * random.choice([1, 2, 3], 2, replace=False) / length,
        random.uniform(0, 7, 3),
    )
    rates = random.uniform(0.8, 3, 2) * (random.random() < 0.8)
    return lambda t, x: (
        size
        * (
            np.sin(k[0] * x - rates[0] * t + phases[0])
            + 0.6 * np.cos(k[1] * x + phases[1]) * np.cos(rates[1] * t + phases[2])
        )
    )


def forced(random, stencil="spectral"):
    length, nu, gain = random.uniform(6, 10), random.uniform(0.07, 0.15), random.uniform(0.5, 1.5)
    (x, d), t = (
        line(random.choice([96, 128, 160]), length, stencil),
        np.linspace(0, 3, random.integers(50, 140)),
    )
    q, start = _forcing(random, length, random.uniform(0.15, 0.3)), profile(random, len(x)) - 0.4
    u = solved(lambda time, u: -0.5 * d(u * u) + nu * d(u, 2) + gain * q(time, x), start, t)
    return {"u": u, "q": q(t[:, None], x), "t": t, "x": x}, {
        "u": {"(u^2)_x": -0.5, "u_xx": nu, "q": gain}
    }


def wave(random, stencil="spectral"):
    length, speed, damping = (
        random.uniform(8, 12),
        random.uniform(0.7, 1.6),
        random.uniform(0.2, 0.8),
    )
    (x, d), t = (
        line(random.choice([96, 128, 192]), length, stencil),
        np.linspace(0, 4, random.integers(70, 160)),
    )
    mass, push = (
        random.choice([0, 0, random.uniform(1, 3)]),
        random.choice([0, 1]) * (profile(random, len(x)) - 0.5),
    )
    u = solved(
        lambda _, u: [u[1], speed**2 * d(u[0], 2) - damping * u[1] - mass * u[0]],
        [profile(random, len(x)), push],
        t,
    )
    terms = {"u_xx": speed**2, "u_t": -damping} | ({"u": -mass} if mass else {})
    return {"u": u[:, 0], "t": t, "x": x}, {"u": terms}


def schrodinger(random, stencil="spectral"):
    length, dispersion = random.uniform(16, 24), 1j * random.uniform(0.4, 1)
    cubic = 1j * random.uniform(0.6, 1.4) * random.choice([-1, 1])
    (x, d), t = (
        line(random.choice([128, 192]), length, stencil),
        np.linspace(0, 2, random.integers(70, 160)),
    )
    start = (0.1 + profile(random, len(x))) * np.exp(
        1j * (profile(random, len(x)) + 2 * np.pi * random.integers(3) * x / length)
    )
    u = solved(lambda _, u: dispersion * d(u, 2) + cubic * np.abs(u) ** 2 * u, start, t)
    return {"u": u, "t": t, "x": x}, {"u": {"u_xx": dispersion, "|u|^2*u": cubic}}


def _velocities(random, count):
    """Even or Gauss nodes on a range that need not be symmetric, and the weights of ∫ dv."""
    reach, middle = random.uniform(6.5, 7.5), random.choice([0, 0.4])
    if random.random() < 0.3:
        nodes, weights = np.polynomial.legendre.leggauss(count * 4 // 3)
    else:
        nodes, weights = (2 * np.arange(count) + 1) / count - 1, np.full(count, 2 / count)
    return middle + reach * nodes, reach * weights


def gaussian(v, density, drift, temperature):
    return (
        density / np.sqrt(2 * np.pi * temperature) * np.exp(-((v - drift) ** 2) / (2 * temperature))
    )


def vlasov(random, stencil="spectral"):
    """Exactly, along the characteristics of f_t + v f_x = charge E f_v. So it has no stencil."""
    length, charge = random.uniform(9, 14), random.uniform(0.7, 1.3) * random.choice([-1, 1])
    (x, _), (v, _) = (
        line(random.choice([32, 40]), length),
        _velocities(random, random.choice([48, 64])),
    )
    t, field = (
        np.linspace(0, random.uniform(1.2, 2), random.integers(30, 50)),
        _forcing(random, length, 0.3),
    )
    depth, drift, temperature = random.uniform([0.15, -0.4, 0.7], [0.4, 0.4, 1.1])
    mesh = np.broadcast_arrays(t[:, None, None], v[:, None], x)

    def backwards(share, state):
        return [-mesh[0] * state[1], mesh[0] * charge * field(mesh[0] * (1 - share), state[0])]

    place, speed = solved(backwards, [mesh[2], mesh[1]], np.array([0.0, 1.0]))[-1]
    f = gaussian(speed, 1 + depth * np.cos(2 * np.pi * place / length), drift, temperature)
    return {"f": f, "E": field(t[:, None], x), "t": t, "v": v, "x": x}, {
        "f": {"v*f_x": -1.0, "E*f_v": charge}
    }


def bgk(
    random, stencil="spectral", rates=(3, 25), points=(48, 64), speeds=(32, 40), times=(40, 60)
):
    """The Knudsen number is the inverse of the rate."""
    length, rate = random.uniform(4, 8), np.exp(random.uniform(*np.log(rates)))
    x, d = line(random.choice(points), length, stencil)
    v, w = _velocities(random, random.choice(speeds))
    t, column = np.linspace(0, random.uniform(0.3, 0.6), random.integers(*times)), v[:, None]

    def slope(_, f):
        density = w @ f
        drift = (w * v) @ f / density
        maxwellian = gaussian(column, density, drift, (w * v**2) @ f / density - drift**2)
        return rate * (maxwellian - f) - column * d(f)

    density, drift, heat = (
        np.sin(2 * np.pi * n * x / length + random.uniform(0, 7)) for n in (1, 1, 2)
    )
    gap = random.uniform(0, 1)  # between two beams
    start = sum(
        gaussian(column, 1 + 0.3 * density, 0.3 * drift + side * gap, 0.7 + 0.15 * heat)
        for side in (-1, 1)
    )
    arrays = {"f": solved(slope, start / 2, t), "t": t, "v": v, "x": x}
    return arrays, {"f": {"v*f_x": -1.0, "f": -rate, "maxwellian(f)": rate}}


FAMILIES = {family.__name__: family for family in (forced, wave, schrodinger, vlasov, bgk)}
