"""Random problems with random noise, from solvers that share no code with the package."""

from typing import NamedTuple

import numpy as np
from densities import density
from families import FAMILIES, profile, symbols
from reference import transport_terms
from scipy.linalg import expm
from scipy.ndimage import gaussian_filter, gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter

import kinlearn

KINDS = (
    *("white", "blurred", "persistent", "smeared", "proportional", "counts"),
    *("heavy tails", "outliers", "rounded", "missing", "coarse solver"),
)
SCALAR = ("heat", "advection", "burgers", "kdv", "fisher", "allen-cahn", "kuramoto")
# Physics that the dictionary lacks.
OUTSIDE = ("fractional", "varying")


class Ticket(NamedTuple):
    family: str
    arrays: dict
    truth: dict


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _transport(random, stencil):
    eps, sigma_s = _between(random, 1 / 512, 1), random.uniform(0.4, 2.5)
    nx, nv, nt = random.choice([64, 96, 128]), random.choice([6, 8, 12]), random.integers(30, 80)
    dt = min(_between(random, 0.05, 2) * eps**2 / sigma_s, random.uniform(0.005, 0.02) * eps)
    sigma_a = (random.random() < 0.3) * random.uniform(0.1, 0.6) / (nt * dt)
    x, (v, w) = np.arange(nx) / nx, np.polynomial.legendre.leggauss(nv)
    d, w = symbols(nx, 1, stencil), w / 2
    flight = np.outer(d[1], v) - (stencil == "upwind1") * np.outer(d[2], np.abs(v)) / (2 * nx)
    # Each part of the micro-macro equations is discretised as it stands.
    matrix = np.zeros((len(flight), nv + 1, nv + 1), complex)
    matrix[:, :nv, :nv] = (w - np.eye(nv)) * flight[:, None] / eps - np.eye(nv) * sigma_s / eps**2
    matrix[:, :nv, nv], matrix[:, nv, :nv] = -np.outer(d[1], v) / eps**2, -w * flight
    if stencil == "upwind1":  # that of f itself
        matrix[:, :nv, nv] = ((flight @ w)[:, None] - flight) / eps**2
        matrix[:, nv, nv] = -flight @ w / eps
    step = expm(dt * (matrix - sigma_a * np.eye(nv + 1)))
    state = np.zeros((len(flight), nv + 1, 1), complex)
    state[:, nv, 0] = np.fft.rfft(random.uniform(0.1, 1) + profile(random, nx))
    states = [state] + [state := step @ state for _ in range(nt - 1)]
    fields = np.fft.irfft(np.array(states)[..., 0].swapaxes(1, 2), nx)
    arrays = {"g": fields[:, :nv], "rho": fields[:, nv], "t": dt * np.arange(nt), "x": x, "v": v}
    return Ticket("transport", arrays, transport_terms(eps, sigma_s, sigma_a))


def _density(random, stencil):
    """Transport of which only ρ is seen, over the time that its longest wave needs to fade."""
    eps, sigma_s = _between(random, 1 / 32, 1), random.uniform(0.4, 2.5)
    nx, nt = random.choice([64, 96, 128]), random.integers(30, 80)
    t = np.linspace(0, random.uniform(0.5, 2) * max(0.02 * sigma_s, 0.3 * eps), nt)
    sigma_a = (random.random() < 0.3) * random.choice([-1, 1]) * random.uniform(0.1, 0.6) / t[-1]
    start, k = random.uniform(0.1, 1) + profile(random, nx), symbols(nx, 1, stencil)[1].imag
    rho = density(start, [1], t, eps, sigma_s, sigma_a, symbol=lambda _: k)
    return Ticket(
        "density",
        {"rho": rho, "t": t, "x": np.arange(nx) / nx},
        transport_terms(eps, sigma_s, sigma_a),
    )


def _integrated(linear, rest, start, t, substeps):
    """By Lawson's integrating-factor Runge-Kutta method."""
    dt, count = t[1] / substeps, len(start)
    half, u, found = np.exp(dt / 2 * linear), np.fft.rfft(start), [start]
    for _ in t[1:]:
        for _ in range(substeps):
            a = dt * rest(np.fft.irfft(u, count))
            b = dt * rest(np.fft.irfft(half * (u + a / 2), count))
            c = dt * rest(np.fft.irfft(half * u + b / 2, count))
            d = dt * rest(np.fft.irfft(half * (half * u + c), count))
            u = half * (half * (u + a / 6) + (b + c) / 3) + d / 6
        found.append(np.fft.irfft(u, count))
    return np.array(found)


def _equation(random, family, start):
    """The terms, the length, the duration and the start."""
    uniform = random.uniform
    flux, rate = -uniform(0.3, 0.7), uniform(0.7, 2)
    speed, slow, height = (
        uniform(0.3, 1.2) * random.choice([-1, 1]),
        uniform(0.02, 0.1),
        uniform(1, 1.5),
    )
    short, middle, odd = uniform(4, 8), uniform(6, 10), start - start.mean()
    return {
        "heat": ({"u_xx": slow}, short, 2, start),
        "advection": ({"u_x": speed, "u_xx": slow}, short, 2, start),
        "burgers": ({"(u^2)_x": flux, "u_xx": slow + 0.04}, middle, 3, height * (start - uniform(0, 0.5))),
        "kdv": ({"(u^2)_x": flux, "u_xxx": -slow - 0.02}, middle + 7, 3, height * start),
        "fisher": ({"u_xx": slow, "u": rate, "u^2": -rate}, middle, 2.5, 0.02 + 0.6 * start),
        "allen-cahn": ({"u_xx": slow, "u": rate, "u^3": -rate}, middle, 2.5, odd),
        "kuramoto": ({"(u^2)_x": flux, "u_xx": -height, "u_xxxx": -uniform(1, 1.5)}, middle + 23, 25, 3 * odd),
    }[family]  # fmt: skip


def _scalar(random, family, stencil, outside):
    nx, nt = random.choice([96, 128, 192, 256]), random.integers(50, 160)
    terms, length, end, start = _equation(random, family, profile(random, nx))
    x, t, d = length * np.arange(nx) / nx, np.linspace(0, end, nt), symbols(nx, length, stencil)
    linear = sum(terms.get(f"u_{'x' * n}", 0) * d[n] for n in range(1, 5)) + terms.get("u", 0)
    drift = 0 * x
    if outside == "fractional":
        linear = linear + random.uniform(0.1, 0.3) * -(np.abs(d[1]) ** random.uniform(0.7, 1.5))
    if outside == "varying":
        drift = random.uniform(0.1, 0.3) * np.sin(2 * np.pi * x / length + random.uniform(0, 7))

    def rest(u):
        reaction = terms.get("u^2", 0) * u**2 + terms.get("u^3", 0) * u**3
        if drift.any():
            reaction += drift * np.fft.irfft(d[1] * np.fft.rfft(u), nx)
        return np.fft.rfft(reaction) + terms.get("(u^2)_x", 0) * d[1] * np.fft.rfft(u * u)

    substeps = 1 if family in SCALAR[:2] and not outside else 20 if family == "kuramoto" else 8
    arrays = {"u": _integrated(linear, rest, start, t, substeps), "t": t, "x": x}
    if random.random() < 0.2:  # the camera sees only a part
        arrays |= {name: arrays[name][..., : int(0.7 * nx)] for name in "ux"}
        family += ", window"
    return Ticket(family, arrays, {"u": terms})


def spoiled(random, u, kind, level):
    """`u` with noise of this kind, whose standard deviation is `level` times its own."""
    if np.iscomplexobj(u):
        return spoiled(random, u.real, kind, level) + 1j * spoiled(random, u.imag, kind, level)
    size, noise = level * u.std(), random.normal(size=u.shape)
    if kind == "rounded":
        step = size * 12**0.5
        return step * np.round(u / step + random.choice([0, 0, 0.3]) * noise)
    if kind == "counts" and u.min() >= 0:
        return random.poisson(u * u.mean() / size**2) * size**2 / u.mean()
    if kind == "blurred" and random.random() < 0.3:
        noise = uniform_filter1d(noise, random.integers(2, 5), mode="wrap")
    elif kind == "blurred":
        noise = gaussian_filter1d(
            noise, random.uniform(0.6, 2), mode=random.choice(["wrap", "reflect"])
        )
    elif kind == "persistent":
        memory = random.uniform(0.3, 0.85)
        noise[0] /= np.sqrt(1 - memory**2)
        noise = lfilter([1], [1, -memory], noise, axis=0)
    elif kind == "smeared":
        noise = gaussian_filter(noise, random.uniform(0.5, 1.2, 2), mode="wrap", axes=(0, -1))
    elif kind in ("proportional", "counts"):
        noise *= np.abs(u) ** (1 if kind == "proportional" else 0.5)
    elif kind == "heavy tails":
        noise = random.standard_t(random.uniform(2.5, 5), u.shape)
    noisy = u + size * noise / noise.std()
    if kind == "outliers":
        hit = random.random(u.shape) < _between(random, 3e-4, 1e-2)
        noisy[hit] += (
            u.std() * random.uniform(1, 6, hit.sum()) * random.choice([1, 1, -1], hit.sum())
        )
    if kind == "missing":
        noisy[random.random(u.shape) < _between(random, 0.005, 0.15)] = np.nan
        noisy[..., random.integers(u.shape[-1], size=random.integers(2))] = np.nan  # a dead pixel
    return noisy


def ticket(seed, outside=False):
    """The kind of noise, and a problem with it. The kinds take turns."""
    random, kind = np.random.default_rng([seed, outside]), KINDS[seed % len(KINDS)]
    further = not outside and np.random.default_rng([seed, 2]).random() < 1 / 3
    transport = not outside and not further and random.random() < 0.4
    stencils = ["central2", "central2", "central4", *["upwind1"] * transport]
    stencil = random.choice(stencils) if kind == "coarse solver" else "spectral"
    if not outside and np.random.default_rng([seed, 3]).random() < 1 / 12:
        problem = _density(random, stencil.replace("upwind1", "central2"))
    elif transport:
        problem = _transport(random, stencil)
    elif further:
        family = random.choice(list(FAMILIES))
        problem = Ticket(family, *FAMILIES[family](random, stencil))
    else:
        family = random.choice(SCALAR[:-1] if outside else SCALAR)
        problem = _scalar(random, family, stencil, random.choice(OUTSIDE) if outside else None)
    level = 0.005 if outside else _between(random, 0.001, 0.05)
    for name in (name for name in problem.truth if name in problem.arrays):
        problem.arrays[name] = spoiled(random, problem.arrays[name], kind, level)
    return kind, level, problem


class Outcome(NamedTuple):
    """`right`: exactly the true terms, each within 1 % or four standard errors. `scores` are the
    errors of the coefficients, in standard errors, where the terms are the true ones."""

    right: bool
    warnings: frozenset
    scores: list


def judged(result, truth):
    codes = frozenset(warning.code for warning in result.warnings)
    orders = {field: 1 + (f"{field}_t" in terms) for field, terms in truth.items()}
    if result.time_order != orders or any(
        set(result.equations[f]) != set(terms) for f, terms in truth.items()
    ):
        return Outcome(False, codes, [])
    errors, sizes, bars = np.transpose(
        [
            (result.equations[field][name] - value, value, result.std_errors[field][name])
            for field, terms in truth.items()
            for name, value in terms.items()
        ]
    )
    right = (np.abs(errors) <= np.maximum(0.01 * np.abs(sizes), 4 * bars.real)).all()
    return Outcome(
        bool(right), codes, list((errors.real + errors.imag)[bars != 0] / bars.real[bars != 0])
    )


def fitted(arrays, **settings):
    """With no setting but which arrays are given and, for f or ρ alone, the model."""
    data = kinlearn.load(arrays, axes="tvx", given=[name for name in "qE" if name in arrays])
    model = "kinetic" if "f" in arrays else "micro_macro" if "rho" in arrays else "auto"
    return kinlearn.fit(data, model=model, **settings)


def play(problem):
    """A fit that gives up counts as wrong, with a warning."""
    try:
        return judged(fitted(problem.arrays), problem.truth)
    except kinlearn.FitError:
        return Outcome(False, frozenset({"failed"}), [])
