"""Densities of linear transport, from solvers on discrete velocities that share no code with the package."""

import numpy as np
from scipy.linalg import expm


def directions(count, dimensions):
    """Gauss nodes on a line, even angles in a plane, and their product on a sphere."""
    mu, w = np.polynomial.legendre.leggauss(count)
    angles = 2 * np.pi * (np.arange(count) + 0.3) / count
    if dimensions == 1:
        return mu[None], w / 2
    if dimensions == 2:
        return np.array([np.cos(angles), np.sin(angles)]), np.full(count, 1 / count)
    radius = np.sqrt(1 - mu**2)
    rows = (
        np.outer(radius, np.cos(angles)),
        np.outer(radius, np.sin(angles)),
        np.outer(mu, 1 + 0 * angles),
    )
    return np.reshape(rows, (3, -1)), np.repeat(w / 2 / count, count)


def distribution(
    start,
    lengths,
    t,
    eps,
    sigma_s,
    sigma_a=0.0,
    source=0.0,
    velocities=None,
    symbol=None,
    widths=None,
):
    """f(t, v, x, ...) on a periodic grid from f(0), which is a density or has velocities too.

    `symbol` turns wavenumbers into those of a stencil. With `widths`, f is averaged from t to t + width.
    """
    shape = start.shape[-len(lengths) :]
    v, w = velocities or directions(32, len(shape))
    modes = np.fft.rfftn(start + np.zeros((len(w), *shape)), axes=range(1, 1 + len(shape)))
    k = [
        2 * np.pi * np.fft.fftfreq(n, length / n) for n, length in zip(shape, lengths, strict=True)
    ]
    k[-1] = np.abs(k[-1][: modes.shape[-1]])
    k = np.stack(np.meshgrid(*(symbol(one) if symbol else one for one in k), indexing="ij"), -1)
    found, count = np.zeros((len(t), *modes.shape), complex), len(w)
    for index in zip(
        *np.nonzero(np.abs(modes).max(axis=0) > 1e-15 * np.abs(modes).max()), strict=True
    ):
        matrix = np.zeros(
            (count + 2, count + 2), complex
        )  # then the source, and the start for an integral
        matrix[:count, :count] = sigma_s / eps**2 * (w - np.eye(count)) - np.diag(
            1j * k[index] @ v / eps + sigma_a
        )
        matrix[:count, count] = source * np.prod(shape) * (not any(index))
        state, steps = np.append(modes[:, *index], [1, 0]), {}
        for n, step in enumerate(np.diff(t, prepend=0)):
            if (key := float(f"{step:.13g}")) not in steps:
                steps[key] = expm(step * matrix)
            value = state = steps[key] @ state
            if widths is not None:
                value = (
                    expm(widths[n] * (matrix + np.outer(state, np.eye(count + 2)[-1])))[:, -1]
                    / widths[n]
                )
            found[n, :, *index] = value[:count]
    return np.fft.irfftn(found, shape, axes=range(2, 2 + len(shape))), v, w


def density(*arguments, **keywords):
    f, _, w = distribution(*arguments, **keywords)
    return np.tensordot(w, f, axes=(0, 1))


def waves(random, shape, most=5):
    """A positive, periodic density with random waves."""
    x = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in shape), indexing="ij")
    ks = (
        [[k] for k in range(1, most + 1)]
        if len(shape) == 1
        else random.integers(-3, 4, (2 * most, len(shape)))
    )
    parts = [
        random.uniform(0.3, 1)
        * np.cos(np.tensordot(k, x, 1) + random.uniform(0, 7))
        / max(np.linalg.norm(k), 1)
        for k in ks
    ]
    return 1 + 0.8 * sum(parts) / np.abs(sum(parts)).max()


def pulse(x_edges, t_edges, speed, collisions, absorption=0.0):
    """The bin averages of a plane pulse at x = 0, t = 0 on an open line. It starts a fifth of a bin wide."""
    fine, bins = 12, len(x_edges) - 1
    width, pad = x_edges[1] - x_edges[0], bins // 2 * 2
    count = fine * (bins + pad)
    x = x_edges[0] + width * (np.arange(count) / fine - pad // 2)
    k, (mu, w) = 2 * np.pi * np.fft.rfftfreq(count, width / fine), directions(48, 1)
    start = np.fft.rfft(np.exp(-np.square(x / (width / 5)) / 2) / (width / 5 * np.sqrt(2 * np.pi)))
    matrices = collisions * (w - np.eye(len(w))) - np.eye(len(w)) * (
        1j * speed * np.outer(k, mu)[:, None] + absorption
    )
    rates, vectors = np.linalg.eig(matrices)
    weights = (w @ vectors) * np.linalg.solve(vectors, np.ones((len(k), len(w), 1)))[..., 0]
    rates, found = rates + 1e-9, []
    for early, late in zip(t_edges, t_edges[1:], strict=False):
        mean = (weights * np.exp(rates * early) * np.expm1(rates * (late - early)) / rates).sum(
            axis=1
        ) / (late - early)
        found.append(
            np.fft.irfft(
                start * mean * np.exp(0.5j * k * width) * np.sinc(k * width / (2 * np.pi)), count
            )
        )
    return np.array(found)[:, fine * (pad // 2) :: fine][:, :bins]


def cramer_rao(start, t, eps, sigma_s, noise):
    """The least standard errors of ε and σS from a density on the unit line, with an isotropic start that is unknown."""
    present = np.flatnonzero(np.abs(np.fft.rfft(start)[1:]) > 1e-9) + 1

    def modes(*physics):
        return np.fft.rfft(density(start, [1], t, *physics), norm="ortho")[:, present]

    middle, physics = modes(eps, sigma_s), np.array([eps, sigma_s])
    slopes = np.array([modes(*physics * (1 + 1e-6 * unit)) - middle for unit in np.eye(2)]) / 1e-6
    slopes -= (
        middle
        * ((middle.conj() * slopes).sum(axis=1) / np.square(np.abs(middle)).sum(axis=0))[:, None]
    )
    information = 2 * np.einsum("atk,btk->ab", slopes.conj(), slopes).real / noise**2
    return np.sqrt(np.linalg.inv(information).diagonal()) * physics
