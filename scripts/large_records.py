"""Large HDF5 records of known equations, in single precision and with 1 % noise, written snapshot by snapshot."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from scipy.linalg import expm

Snapshots = Iterator[dict[str, np.ndarray]]


def line(count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(count) / count


def random_modes(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spectrum of a smooth field of standard deviation 1 in a plane, and its two wavenumbers."""
    kx, ky = np.ix_(np.fft.fftfreq(count, 1 / count), np.arange(count // 2 + 1))
    modes = np.fft.rfft2(np.random.default_rng(1).normal(size=(count, count)))
    modes *= np.exp(-(kx**2 + ky**2) / 30)
    return modes / np.fft.irfft2(modes).std(), kx, ky


def plane(file: h5py.File, values: int, times: np.ndarray) -> Snapshots:
    """Advection and diffusion. Each of these writes its axes, and gives snapshots of about so many values."""
    count = 2 * round(values**0.5 / 2)
    file["x"] = file["y"] = line(count)
    modes, kx, ky = random_modes(count)
    rates = -0.02 * (kx**2 + ky**2) - 0.7j * kx + 0.4j * ky
    for t in times:
        yield {"u": np.fft.irfft2(modes * np.exp(t * rates))}


def transport(file: h5py.File, values: int, times: np.ndarray) -> Snapshots:
    """Flights at speed 1 and collisions at the rate 2, as g and ρ."""
    x, (v, w) = line(values // 16), np.polynomial.legendre.leggauss(16)
    file["x"], file["v"] = x, v
    rates = {k: -1j * k * np.diag(v) + 2 * (w / 2 - np.eye(16)) for k in (1, 2, 3)}
    waves = np.exp(1j * np.outer(list(rates), x))
    for t in times:
        f = 4 + (np.transpose([expm(t * own).sum(axis=1) for own in rates.values()]) @ waves).real
        yield {"g": f - w / 2 @ f, "rho": w / 2 @ f}


def burgers(file: h5py.File, values: int, times: np.ndarray) -> Snapshots:
    """Along the diagonal of a plane. It is solved on a coarse grid, by Runge-Kutta."""
    count, coarse = 2 * round(values**0.5 / 2), 96
    file["x"] = file["y"] = line(count)
    modes, kx, ky = random_modes(coarse)

    def rate(modes: np.ndarray) -> np.ndarray:
        squares = np.fft.rfft2(np.fft.irfft2(modes) ** 2)
        return -0.05 * (kx**2 + ky**2) * modes - 0.15j * (kx + ky) * squares

    now, rows = 0.0, kx.ravel().astype(int)
    for t in times:
        steps = int(np.ceil((t - now) / 0.004))
        for h in np.diff(np.linspace(now, t, steps + 1)):
            a = rate(modes)
            b = rate(modes + h / 2 * a)
            c = rate(modes + h / 2 * b)
            modes = modes + h / 6 * (a + 2 * b + 2 * c + rate(modes + h * c))
        now, fine = t, np.zeros((count, count // 2 + 1), complex)
        fine[rows, : coarse // 2] = modes[:, :-1] * (count / coarse) ** 2
        yield {"u": np.fft.irfft2(fine)}


class Problem(NamedTuple):
    snapshots: Callable[[h5py.File, int, np.ndarray], Snapshots]
    truth: dict[str, dict[str, float]]


PROBLEMS = {
    "plane": Problem(plane, {"u": {"u_x": -0.7, "u_y": 0.4, "lap(u)": 0.02}}),
    "transport": Problem(
        transport,
        {"g": {"g": -2, "v*g_x": -1, "<v*g_x>": 1, "v*rho_x": -1}, "rho": {"<v*g_x>": -1}},
    ),
    "burgers": Problem(burgers, {"u": {"(u^2)_x": -0.15, "(u^2)_y": -0.15, "lap(u)": 0.05}}),
}


def write(path: Path, name: str, values: int, times: np.ndarray, spoiled: bool = False) -> int:
    """Returns the number of values. A `spoiled` record has an outlier and five gaps in each snapshot."""
    random = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        file["t"] = times
        for n, snapshot in enumerate(PROBLEMS[name].snapshots(file, values, times)):
            for field, u in snapshot.items():
                u = u + 0.01 * random.standard_normal(u.shape, "f4")
                if spoiled:
                    u.flat[random.choice(u.size, 6)] = 9, *[np.nan] * 5
                file.require_dataset(field, (len(times), *u.shape), "f4")[n] = u
        return sum(file[field].size for field in snapshot)
