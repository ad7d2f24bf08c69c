"""Random experiments that fill no periodic grid: sensors, scattered points, walls and radii. The solver is Chebyshev
collocation, and shares no code with kinlearn."""

from typing import NamedTuple

import lottery
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator

import kinlearn

FAMILIES = ("sensors", "scattered", "walls", "radii")
NOISES = ("white", "proportional", "white", "heavy", "outliers", "rounded", "persistent")
CLOSED, HELD = (0, 1, lambda t: 0), (1, 0, lambda t: 0)


def solved(terms, start, left, right, span, length=1.0, power=0, nodes=48):
    """u(t, x) at pairs of points, for u_t = Σ c · term. A wall (a, b, g) has a u + b u_x = g(t). With `power` 1 or 2, x
    is the radius of a cylinder or a sphere."""
    x = length * (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2
    signs = (-1.0) ** np.arange(nodes + 1) * np.r_[2, np.ones(nodes - 1), 2]
    slope = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(nodes + 1))
    slope -= np.diag(slope.sum(axis=1))
    bend = slope @ slope + power * slope / np.where(x, x, 1)[:, None]
    walls = np.array(
        [a * np.eye(nodes + 1)[i] + b * slope[i] for i, (a, b, _) in ((0, left), (-1, right))]
    )
    inverse = np.linalg.inv(walls[:, [0, -1]])

    def whole(t, inner):
        first, last = inverse @ ([left[2](t), right[2](t)] - walls[:, 1:-1] @ inner)
        return np.r_[first, inner, last]

    def rate(t, inner):
        u = whole(t, inner)
        values = {
            "1": 1,
            "u": u,
            "u^2": u**2,
            "u^3": u**3,
            "u_x": slope @ u,
            "(u^2)_x": slope @ u**2,
        }
        values |= dict.fromkeys(("u_xx", "lap(u)", "u_rr"), bend @ u)
        return sum(c * values[name] for name, c in terms.items())[1:-1]

    path = solve_ivp(
        rate, (0, span), start(x)[1:-1], "LSODA", dense_output=True, rtol=1e-8, atol=1e-10
    ).sol
    basis = BarycentricInterpolator(x, np.eye(nodes + 1))

    def solution(t, at):
        t, at = np.broadcast_arrays(t, at)
        times, which = np.unique(t, return_inverse=True)
        states = np.array(
            [whole(time, inner) for time, inner in zip(times, path(times).T, strict=True)]
        )
        return (states[which.ravel()] * basis(at.ravel())).sum(axis=1).reshape(t.shape)

    return solution


class Experiment(NamedTuple):
    """`settings` are what the fit is told, and `parameters` the true values of those in them."""

    arrays: dict
    truth: dict
    settings: dict
    parameters: dict


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _bumps(random, length, count=2):
    heights, centres = random.uniform(0.3, 1, count), random.uniform(0.2, 0.8, count)
    widths = random.uniform(0.08, 0.2, count)
    return lambda x: np.exp(-np.square((x[:, None] / length - centres) / widths)) @ heights


def _sensors(random):
    """A rod or a soil that is driven at one end. The depth to which the slowest wave reaches is 0.3 to 0.7 of its length."""
    length, period = _between(random, 0.1, 50), _between(random, 0.5, 100)
    rate = 2 * np.pi / period
    terms = {"u_xx": rate * (length * random.uniform(0.3, 0.7)) ** 2 / 2}
    extra = random.integers(3)
    if extra == 1:
        terms["u"] = -rate * random.uniform(0.1, 0.6)
    if extra == 2:
        terms["u_x"] = -terms["u_xx"] / length * random.uniform(0.7, 3) * random.choice([-1, 1])
    rates = rate * np.array([1, random.uniform(1.7, 2.6), random.uniform(3.2, 5)])
    heights, phases = random.uniform(0.3, 1, 3), random.uniform(0, 2 * np.pi, 3)
    driven = (1, 0, lambda t: heights @ np.sin(rates * t + phases) * np.tanh(2 * rate * t))
    far = (CLOSED, HELD, (random.uniform(1, 4) / length, 1, lambda t: 0))[random.integers(3)]
    span, count = period * random.uniform(2.5, 5), random.integers(5, 9)
    solution = solved(terms, np.zeros_like, driven, far, span, length)
    x = (
        length
        * random.uniform(0.6, 1)
        * (np.arange(count) + random.uniform(0.05, 0.6, count))
        / (count - 0.4)
    )
    t = np.linspace(span * random.choice([0, 0.2]), span, random.integers(200, 500))
    return Experiment({"t": t, "x": x, "u": solution(t[:, None], x)}, terms, {}, {})


def _scattered(random):
    length, span = _between(random, 1, 10), _between(random, 0.5, 10)
    terms = {"u_xx": length**2 / span * _between(random, 0.008, 0.03)}
    speed, rate = length / span * random.uniform(0.2, 0.5), random.uniform(1.5, 4) / span
    terms |= (
        {},
        {"u_x": -speed},
        {"(u^2)_x": -speed},
        {"u": rate, "u^2": -rate},
        {"u": -rate / 2},
    )[random.integers(5)]
    solution = solved(terms, _bumps(random, length), CLOSED, CLOSED, 1.05 * span, length, nodes=64)
    count = random.integers(1500, 4000)
    t = random.uniform(0, 1, count) if random.integers(2) else random.integers(0, 31, count) / 30
    t, x = span * (0.05 + t), random.uniform(0, length, count)
    return Experiment({"t": t, "x": x, "u": solution(t, x)}, terms, {}, {})


def _walls(random):
    """A slab that cools through one wall, and is closed or heated at the other."""
    length, span = _between(random, 0.1, 10), _between(random, 0.5, 100)
    terms = {"u_xx": length**2 / span * _between(random, 0.1, 0.6)}
    terms |= {"u": -random.uniform(0.5, 2) / span} if random.integers(2) else {}
    parameters = {"h": _between(random, 0.5, 8) / length}
    boundary, left = {"right": {"u_x": "-h*u"}}, CLOSED
    if random.integers(2):
        parameters["q"] = random.uniform(0.5, 2) / length
        boundary["left"], left = {"u_x": "-q"}, (0, 1, lambda t: -parameters["q"])
    bumps = _bumps(random, length)
    solution = solved(
        terms,
        lambda x: 0.5 + bumps(x),
        left,
        (parameters["h"], 1, lambda t: 0),
        1.02 * span,
        length,
    )
    t, x = (
        span * np.linspace(0.02, 1.02, random.integers(25, 60)),
        np.linspace(0, length, random.integers(15, 50)),
    )
    return Experiment(
        {"t": t, "x": x, "u": solution(t[:, None], x)}, terms, {"boundary": boundary}, parameters
    )


def _radii(random):
    """A cylinder or a sphere, with nothing stated. The points are nodes with r = 0, or the centres of cells."""
    length, span, power = (
        _between(random, 0.1, 10),
        _between(random, 0.5, 100),
        random.integers(1, 3),
    )
    terms = {"lap(u)": length**2 / span * _between(random, 0.01, 0.08)}
    rate = random.uniform(2, 5) / span
    terms |= ({}, {"u": -rate / 3}, {"u": rate, "u^2": -rate})[random.integers(3)]
    width, ring = length * random.uniform(0.2, 0.4), length * random.uniform(0.3, 0.7)

    def start(r):
        return np.exp(-np.square(r / width)) + 0.5 * np.exp(
            -np.square((r**2 - ring**2) / (ring * width))
        )

    far = (CLOSED, HELD, (random.uniform(1, 4) / length, 1, lambda t: 0))[random.integers(3)]
    solution = solved(terms, start, CLOSED, far, 1.02 * span, length, power)
    t, count = span * np.linspace(0.02, 1.02, random.integers(25, 60)), random.integers(20, 70)
    r = (
        np.linspace(0, length, count)
        if random.integers(2)
        else length * (np.arange(count) + 0.5) / count
    )
    arrays = {"t": t, "r": r, "u": solution(t[:, None], r)}
    return Experiment(arrays, terms, {}, {"geometry": ("cylinder", "sphere")[power - 1]})


def _noisy(random, u, kind):
    """`persistent` noise is correlated in time, which scattered points have no place for."""
    level = _between(random, 1e-3, 0.03) * u.std()
    noise = (
        random.standard_t(4, u.shape) / 2**0.5 if kind == "heavy" else random.normal(size=u.shape)
    )
    if kind == "proportional":
        noise *= np.abs(u) / np.sqrt(np.square(u).mean())
    if kind == "outliers":
        noise += (random.random(u.shape) < 0.003) * random.normal(size=u.shape) * u.std() / level
    if kind == "persistent" and u.ndim > 1:
        share = random.uniform(0.3, 0.7)
        for index in range(1, len(u)):
            noise[index] = share * noise[index - 1] + (1 - share**2) ** 0.5 * noise[index]
    if kind == "rounded":
        return 2 * level * np.round((u + level * noise / 2) / (2 * level))
    return u + level * noise


def ticket(seed):
    """The family, the kind of noise, and the experiment."""
    random = np.random.default_rng(seed)
    family, noise = FAMILIES[seed % len(FAMILIES)], NOISES[seed % len(NOISES)]
    found = {"sensors": _sensors, "scattered": _scattered, "walls": _walls, "radii": _radii}[
        family
    ](random)
    found.arrays["u"] = _noisy(random, found.arrays["u"], noise)
    return family, noise, found


def judged(result, experiment):
    """As in the lottery. The geometry and the parameters of the walls have to be right too."""
    outcome, truth = lottery.judged(result, {"u": experiment.truth}), dict(experiment.parameters)
    if result.geometry != truth.pop("geometry", "slab"):
        return outcome._replace(right=False, scores=[])
    for name, value in truth.items() if outcome.scores else ():
        error, bar = result.parameters[name]["value"] - value, result.parameters[name]["std_error"]
        close = abs(error) <= max(0.01 * abs(value), 4 * bar)
        outcome = outcome._replace(
            right=outcome.right and close, scores=[*outcome.scores, error / bar]
        )
    return outcome


def play(experiment):
    data = kinlearn.load(experiment.arrays, axes="tx" if experiment.arrays["u"].ndim > 1 else None)
    try:
        return judged(kinlearn.fit(data, **experiment.settings), experiment)
    except kinlearn.FitError:
        return lottery.Outcome(False, frozenset({"failed"}), [])
