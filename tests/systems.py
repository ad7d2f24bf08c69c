"""Ordinary differential equations, chains of many fields and equations with unknown functions, solved by SciPy alone."""

import numpy as np
from scipy.integrate import solve_ivp


def solved(rate, start, t):
    shape = np.shape(start)
    found = solve_ivp(
        lambda time, y: np.ravel(rate(time, y.reshape(shape))),
        (t[0], t[-1]),
        np.ravel(start),
        t_eval=t,
        method="DOP853",
        rtol=1e-11,
        atol=1e-12,
    )
    return found.y.T.reshape(len(t), *shape)


def lorenz(random, count=2001, dt=0.005):
    s, r, b = np.array([10, 28, 8 / 3]) * random.uniform(0.9, 1.1, 3)
    t = dt * np.arange(count)

    def rate(time, state):
        x, y, z = state
        return s * (y - x), x * (r - z) - y, x * y - b * z

    x, y, z = solved(rate, [-8, 8, 27] + random.normal(size=3), t).T
    truth = {"x": {"x": -s, "y": s}, "y": {"x": r, "y": -1, "x*z": -1}, "z": {"x*y": 1, "z": -b}}
    return {"t": t, "x": x, "y": y, "z": z}, truth


def van_der_pol(random, count=1001, dt=0.025):
    mu, t = random.uniform(0.5, 2), dt * np.arange(count)
    start = random.uniform(0.3, 1, 2)
    a, b = solved(lambda _, s: (s[1], mu * (1 - s[0] ** 2) * s[1] - s[0]), start, t).T
    return {"t": t, "a": a, "b": b}, {"a": {"b": 1}, "b": {"a": -1, "b": mu, "a^2*b": -mu}}


def line(count):
    return 2 * np.pi * np.arange(count) / count


def slope(u, order=1, axis=-1):
    k = np.fft.fftfreq(u.shape[axis], 1 / u.shape[axis])
    moved = np.fft.fft(np.moveaxis(u, axis, -1))
    return np.moveaxis(np.fft.ifft((1j * k) ** order * moved).real, -1, axis)


def waves(random, x, count=4):
    """Between 0 and 1."""
    u = sum(random.normal() / k * np.sin(k * x + random.uniform(0, 7)) for k in range(1, count + 1))
    return (u - u.min()) / np.ptp(u)


def chain(random, count=10, points=40, snapshots=61):
    """Species that diffuse, each eaten by the next."""
    x, t = line(points), np.linspace(0, 3, snapshots)
    names = [f"c{n + 1}" for n in range(count)]
    spread, eating = random.uniform(0.03, 0.1, count), random.uniform(0.4, 0.9, count - 1)

    def rate(time, c):
        eaten = eating[:, None] * c[:-1] * c[1:]
        reactions = np.pad(eaten, ((1, 0), (0, 0))) - np.pad(eaten, ((0, 1), (0, 0)))
        return spread[:, None] * slope(c, 2) + reactions

    c = solved(rate, [0.5 + waves(random, x) for _ in names], t)
    truth = {name: {f"{name}_xx": own} for name, own in zip(names, spread, strict=True)}
    for prey, eater, own in zip(names, names[1:], eating, strict=False):
        term = "*".join(sorted([prey, eater]))
        truth[prey][term], truth[eater][term] = -own, own
    return {"t": t, "x": x, **dict(zip(names, c.swapaxes(0, 1), strict=True))}, truth


def _on_line(random, rate, until, points=96, snapshots=61):
    x, t = line(points), np.linspace(0, until, snapshots)
    return {"t": t, "x": x, "u": solved(rate, 0.1 + 2 * waves(random, x), t)}


def uptake(random):
    """Each of these gives the data, a form, and its functions."""
    D, V, K = random.uniform([0.03, 0.4, 0.3], [0.08, 0.9, 0.9])
    data = _on_line(random, lambda t, u: D * slope(u, 2) - V * u / (K + u), 3)
    return data, "D*u_xx + R(u)", {"R": lambda u: -V * u / (K + u)}


def diffusivity(random):
    D, a = random.uniform([0.02, 0.6], [0.05, 1.4])
    data = _on_line(random, lambda t, u: slope(D * np.exp(a * u) * slope(u)), 2)
    return data, "(D(u)*u_x)_x", {"D": lambda u: D * np.exp(a * u)}


def swinging(random):
    b, w = random.uniform([0.15, 0.8], [0.4, 2.5])

    def speed(t):
        return -0.5 - b * np.sin(w * t)

    data = _on_line(random, lambda t, u: speed(t) * u * slope(u) + 0.1 * slope(u, 2), 6, 96, 121)
    return data, "c(t)*u*u_x + nu*u_xx", {"c": speed}


def patchy_growth(random):
    a, p, q = random.uniform([0.3, 0, 0], [0.6, 7, 7])
    x, t = line(24), np.linspace(0, 2, 31)

    def growth(x, y):
        return a * np.sin(x + p) * np.cos(y + q) - 0.2

    def rate(time, u):
        return 0.1 * (slope(u, 2, 0) + slope(u, 2, 1)) + growth(x[:, None], x) * u

    start = 1 + np.outer(waves(random, x, 2), waves(random, x, 2))
    data = {"t": t, "x": x, "y": x, "u": solved(rate, start, t)}
    return data, "D*lap(u) + a(x,y)*u", {"a": growth}


WITH_FUNCTIONS = uptake, diffusivity, swinging, patchy_growth


def gaps(table, function):
    """The error at each point of a result's table, and the true values."""
    points = (own for name, own in table.items() if name not in ("value", "std_error"))
    exact = function(*np.ix_(*points))
    return table["value"] - exact, exact


def worst_on_middle_half(table, function):
    """As a share of the function's largest value there."""
    error, exact = gaps(table, function)
    middle = tuple(slice(n // 4, n - n // 4) for n in error.shape)
    return np.abs(error[middle]).max() / np.abs(exact[middle]).max()


def largest_error(found, truth):
    """Of any coefficient, relative to its own size. It is infinite if the terms are others."""
    if any(set(found[field]) != set(side) for field, side in truth.items()):
        return np.inf
    return max(abs(found[f][term] / c - 1) for f, side in truth.items() for term, c in side.items())
