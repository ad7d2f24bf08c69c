"""Kinetic equations for f(t, v, x) on [0, 2π), solved with NumPy and SciPy alone."""

import numpy as np
from scipy.integrate import solve_ivp


def line(count):
    return 2 * np.pi * np.arange(count) / count


def dx(u, axis=-1):
    k = np.fft.fftfreq(u.shape[axis], 1 / u.shape[axis])
    return np.fft.ifft(1j * k * np.fft.fft(u.swapaxes(axis, -1))).real.swapaxes(axis, -1)


def gauss(count):
    v, w = np.polynomial.legendre.leggauss(count)
    return v[:, None], w / 2


def density(x):
    return 1 + 0.4 * np.sin(x) + 0.25 * np.cos(2 * x + 1) + 0.1 * np.sin(3 * x)


def solved(slope, start, t):
    def flat(time, u):
        return slope(time, u.reshape(start.shape)).ravel()

    found = solve_ivp(flat, t[[0, -1]], start.ravel(), "DOP853", t, rtol=1e-9, atol=1e-11)
    return found.y.T.reshape(len(t), *start.shape)


def chemotaxis(c, k, b):
    """Run and tumble at the rate k - b v S_x."""
    x, (v, w), t = line(48), gauss(10), np.linspace(0, 1, 70)
    S = np.sin(x) + 0.3 * np.cos(2 * x)

    def slope(_, f):
        turning = (k - b * v * dx(S)) * f
        return -c * v * dx(f) + w @ turning - turning

    start = density(x) + 0.3 * v * np.cos(x) + 0.3 * v**2 * np.sin(2 * x)
    return {"f": solved(slope, start, t), "S": S, "t": t, "v": v[:, 0], "w": w, "x": x}


def semiconductor(q, k, temperature):
    """A force q E, and relaxation at the rate k to a Maxwellian M."""
    x, t, half = line(32), np.linspace(0, 1, 50), 6.5 * temperature**0.5
    v = (half * (line(44) / np.pi - 1 + 1 / 44))[:, None]
    M = np.exp(-(v**2) / (2 * temperature)) / np.sqrt(2 * np.pi * temperature)
    E = 0.8 * np.sin(x) + 0.3 * np.cos(2 * x)

    def slope(_, f):
        force = q * E * dx(f, 0) * np.pi / half
        return -v * dx(f) - force + k * (2 * half * f.mean(axis=0) * M - f)

    start = M * (density(x) + 0.3 * v * np.cos(x) / temperature**0.5)
    return {"f": solved(slope, start, t), "E": E, "M": M[:, 0], "t": t, "v": v[:, 0], "x": x}
